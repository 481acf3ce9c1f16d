"""Every transport block that a cell can send, and the MCS that suits one."""

from typing import NamedTuple

import numpy as np

from ofdma_env.compiled.jit import inline
from ofdma_env.core.arrays import Integers, Record, Records, Singles, record
from ofdma_env.core.errors import InputError
from ofdma_env.core.lte_tables import block_bits
from ofdma_env.core.nr_tables import CQI_TABLES, MCS_TABLES, PRB_HZ_S
from ofdma_env.phy.nr.bler import block_formats, target_sinrs
from ofdma_env.phy.nr.eesm import highest_mcs
from ofdma_env.phy.nr.tdd import feedback_delays, slot_elements
from ofdma_env.scenario import Scenario, ScenarioLike

SLOT = record(
    elements=int,  # for data in a PRB; 0 in the uplink
    kind=int,  # 0 for a whole slot, and 1 for a special one
    feedback_frames=int,
)

_RATE_SLACK = 1e-4  # below the least gap between two efficiencies, and above float32's rounding


class Formats(NamedTuple):
    """The tables of a scenario. An `mcs` is counted from the lowest that it allows."""

    lowest_mcs: int
    snr_scale: float  # 1 / the link's SNR gap
    slots: Records  # [slot of the TDD pattern] of SLOT
    rates: Singles  # [mcs], in bit/s/Hz of a whole slot, after the overhead
    rising_rates: Singles  # those that differ, in order
    rising_mcs: Integers  # the first with each
    betas: Singles  # [mcs]
    blocks: Records  # [`block_kind`, resources, mcs] of FORMAT
    thresholds: Singles  # the same: for the target BLER
    short_resource: int  # the last one if it has fewer PRBs than the others, or else -1
    short_share: float  # its width over theirs
    incremental: bool = False  # whether a retransmission brings new parity bits


def new_formats(scenario: Scenario) -> Formats:
    """Return the tables of a scenario that has the NR link."""
    link, radio, (lowest, highest) = scenario.link, scenario.radio, scenario.link.mcs_range
    table = MCS_TABLES[link.mcs_table][lowest : highest + 1]
    slots = np.zeros(len(link.tdd_pattern), SLOT)
    slots["elements"], slots["feedback_frames"] = slot_elements(scenario), feedback_delays(scenario)
    slots["kind"] = [slot == "S" for slot in link.tdd_pattern]
    sizes = [link.data_elements, link.special_elements][: 1 + slots["kind"].max()]
    prbs: Integers = radio.resource_prbs * np.arange(radio.resources + 1)
    elements, missing = np.outer(sizes, prbs), prbs[-1] - radio.prbs
    if missing:
        elements = np.vstack([elements, np.outer(sizes, np.maximum(prbs - missing, 0))])
    blocks = block_formats(table, elements)
    blocks["bits"][:, 0] = 0
    rates = mcs_rates(scenario)[lowest : highest + 1].copy()
    rising_rates, rising_mcs = np.unique(rates.clip(rates[0]), return_index=True)
    return Formats(
        lowest_mcs=lowest,
        snr_scale=10 ** (-link.snr_gap_db / 10),
        slots=slots,
        rates=rates,
        rising_rates=rising_rates,
        rising_mcs=rising_mcs,
        betas=np.array([mcs.beta for mcs in table], np.float32),
        blocks=blocks,
        thresholds=target_sinrs(blocks).astype(np.float32),
        short_resource=radio.resources - 1 if missing else -1,
        short_share=radio.last_share,
    )


def mcs_rates(scenario: ScenarioLike) -> Singles:
    """Return the rate of each MCS on the NR or LTE link. To ask for it is to set that MCS.

    On the LTE link, MCS 10 and 17 have the rates of 9 and 16, which are then chosen.

    Args:
        scenario: a preset's name, the path of a TOML file, or a `Scenario`.

    Returns:
        `[mcs]` in bit/s/Hz of a whole downlink slot, after the overhead.

    Raises:
        InputError: if the scenario has another link.

    Examples:
        ```python
        import numpy as np
        from ofdma_env import OFDMAEnv, build_allocation, mcs_rates

        env = OFDMAEnv("nr", action="allocation")
        env.reset(seed=0)
        share = np.zeros((env.scenario.num_flows, env.scenario.radio.resources))
        share[0] = 1
        env.step(build_allocation(share, rate=mcs_rates("nr")[12]))
        ```
    """
    scenario = scenario if isinstance(scenario, Scenario) else Scenario.load(scenario)
    link, prbs = scenario.link, scenario.radio.prbs
    if not link.has_blocks:
        raise InputError(f"MCS indices need link.model = 'nr' or 'lte', not {link.model!r}")
    if link.model == "lte":
        return np.array(block_bits(prbs) / prbs / PRB_HZ_S, np.float32)
    orders, code_rates, _ = np.transpose(MCS_TABLES[link.mcs_table])
    return np.array(orders * code_rates / 1024 * link.data_elements / PRB_HZ_S, np.float32)


def resource_rates(formats: Formats) -> tuple[Singles, Singles]:
    """Return the rising thresholds and rates of a block of one resource, for the allocators.

    The first is the lowest MCS at half of the SINR and half of the rate: a user who is that weak
    can still be reached by a larger block, or by two transmissions.
    """
    snrs = np.minimum.accumulate(formats.thresholds[0, 1, ::-1])[::-1]
    rising = formats.rates == np.maximum.accumulate(formats.rates)  # MCS 17 is below MCS 16
    least_snr, least_rate = formats.thresholds[0, 1:, 0].min() / 2, formats.rates[0] / 2
    return np.insert(snrs[rising], 0, least_snr), np.insert(formats.rates[rising], 0, least_rate)


def cqi_thresholds(scenario: Scenario, resources: int) -> tuple[Singles, Singles]:
    """Return the thresholds and betas of CQI 1 to 15, for a block on a sub-band."""
    link, table = scenario.link, CQI_TABLES[scenario.link.mcs_table]
    blocks = block_formats(table, link.data_elements * scenario.radio.resource_prbs * resources)
    return target_sinrs(blocks).astype(np.float32), np.array([c.beta for c in table], np.float32)


@inline
def slot_of(formats: Formats, frame: int) -> Record:
    """Return a frame's SLOT."""
    return formats.slots[frame % len(formats.slots)]


@inline
def block_kind(formats: Formats, slot_kind: int, has_short: bool) -> int:
    """Return the first index of `blocks`, for a block that may include the short resource."""
    return slot_kind + has_short * (len(formats.blocks) // 2)


@inline
def resource_width(formats: Formats, resource: int) -> float:
    """Return a resource's PRBs over the usual number."""
    return formats.short_share if resource == formats.short_resource else 1.0


@inline
def adapt_mcs(formats: Formats, kind: int, sinrs: Singles, count: int) -> tuple[int, float]:
    """Return the highest MCS that meets the target BLER, or else 0, and its threshold / SINR."""
    mcs, sinr = highest_mcs(sinrs, count, formats.thresholds[kind, count], formats.betas)
    return max(mcs, 0), formats.thresholds[kind, count, max(mcs, 0)] / sinr


@inline
def mcs_for_rate(formats: Formats, rate: float) -> int:
    """Return the MCS with the highest rate that is not above this one, or else the lowest."""
    most, reached = np.float32(rate * (1 + _RATE_SLACK)), 0
    for rank in range(len(formats.rising_rates)):  # with no early exit, so that it is vectorised
        reached += formats.rising_rates[rank] <= most
    return int(formats.rising_mcs[max(reached - 1, 0)])
