"""The size of a transport block on one layer, by section 5.1.3.2 of 3GPP TS 38.214."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ofdma_env.core.arrays import Integers
from ofdma_env.core.nr_tables import SMALL_BLOCK_BITS


class Sizes(NamedTuple):
    """A transport block, and its segmentation by section 5.2.2 of TS 38.212."""

    bits: Integers
    code_blocks: Integers
    code_block_bits: Integers  # with their CRCs


def block_sizes(order: ArrayLike, code_rate: ArrayLike, elements: ArrayLike) -> Sizes:
    """Return the sizes for bits of a symbol, code rates times 1024, and resource elements."""
    rate = np.divide(code_rate, 1024)
    info = np.multiply(order, elements) * rate
    is_small = info <= SMALL_BLOCK_BITS[-1]

    step = 2 ** np.maximum(np.floor(np.log2(np.maximum(info, 1))) - 6, 3)
    quantised = np.minimum(step * np.floor(info / step), SMALL_BLOCK_BITS[-1])
    small = np.take(SMALL_BLOCK_BITS, np.searchsorted(SMALL_BLOCK_BITS, quantised))

    step = 2 ** (np.floor(np.log2(np.maximum(info - 24, 1))) - 5)
    with_crc = np.maximum(step * np.floor((info - 24) / step + 0.5), 3840) + 24
    longest = np.where(rate <= 0.25, 3816, np.where(with_crc > 8448, 8424, 8448))
    count = np.where(is_small, 1, np.ceil(with_crc / longest))
    bits = np.where(is_small, small, 8 * count * np.ceil(with_crc / (8 * count)) - 24)

    each = (bits + np.where(is_small, 16, 24)) // count + np.where(count > 1, 24, 0)
    return Sizes(*(np.asarray(values, np.int64) for values in (bits, count, each)))
