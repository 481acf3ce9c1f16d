"""BLER curves of the LDPC code in white noise, by MCS and code block size.

A code block of K bits, at the modulation order Q and the code rate R, has a logistic curve in dB:

    BLER / (1 - BLER) = (1 / 9) x 10^((threshold_db - sinr_db) / decade_db)
    threshold_db      = 10 log10(2^(Q R) - 1) + GAPS_DB[Q] + (13.75 + 17.6 R^8) / sqrt(K)
    decade_db         = 0.31 + 7.6 / sqrt(K)

with K at most 2000. The form is ours, and its numbers are fitted to the PDSCH tables of Sionna 2.2
(NVIDIA, Apache-2.0), which end at that size. A transport block fails if any code block does.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ofdma_env.compiled.jit import inline
from ofdma_env.core.arrays import Doubles, Record, Records, record
from ofdma_env.core.nr_tables import Mcs
from ofdma_env.phy.nr.sizes import block_sizes

TARGET_BLER = 0.1  # of the inner loop and of CQI, by section 5.2.2.1 of TS 38.214
GAPS_DB = {2: 0.56, 4: 0.97, 6: 1.64, 8: 1.85}
LONGEST_FITTED_BITS = 2000

_ODDS = TARGET_BLER / (1 - TARGET_BLER)

FORMAT = record(  # of a transport block
    bits=float,
    code_blocks=float,
    threshold=float,  # the SINR at which one of its code blocks has the target BLER
    decade=float,  # decade_db / 10
)


def code_block_curves(table: Sequence[Mcs], bits: ArrayLike) -> tuple[Doubles, Doubles]:
    """Return threshold_db and decade_db as `[..., mcs]`, for code blocks of so many bits."""
    orders, code_rates, _ = np.transpose(table)
    rates, shortness = code_rates / 1024, 1 / np.sqrt(np.minimum(bits, LONGEST_FITTED_BITS))
    capacity_db = 10 * np.log10(2 ** (orders * rates) - 1)
    gaps_db = [GAPS_DB[mcs.order] for mcs in table] + (13.75 + 17.6 * rates**8) * shortness
    return capacity_db + gaps_db, 0.31 + 7.6 * shortness


def block_formats(table: Sequence[Mcs], elements: ArrayLike) -> Records:
    """Return `[..., mcs]` of FORMAT, for blocks of so many resource elements."""
    orders, code_rates, _ = np.transpose(table)
    sizes = block_sizes(orders, code_rates, np.expand_dims(elements, -1))
    threshold_db, decade_db = code_block_curves(table, sizes.code_block_bits)
    formats = np.zeros(sizes.bits.shape, FORMAT)
    formats["bits"], formats["code_blocks"] = sizes.bits, sizes.code_blocks
    formats["threshold"], formats["decade"] = 10 ** (threshold_db / 10), decade_db / 10
    return formats


@inline
def sinr_for_bler(bler: float, form: Record) -> float:
    """Return the SINR at which a transport block of a FORMAT has this BLER."""
    odds = bler / (1 - bler) if form.code_blocks == 1 else _code_block_odds(bler, form.code_blocks)
    return float(form.threshold * (_ODDS / odds) ** form.decade)


@inline
def _code_block_odds(bler: float, code_blocks: Any) -> Any:
    return np.expm1(-math.log1p(-bler) / code_blocks)


def target_sinrs(formats: Records) -> Doubles:
    """Return the least SINRs at which transport blocks meet the target BLER."""
    odds = _code_block_odds(TARGET_BLER, formats["code_blocks"])
    sinrs: Doubles = formats["threshold"] * (_ODDS / odds) ** formats["decade"]
    return sinrs
