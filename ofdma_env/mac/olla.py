"""Outer-loop link adaptation (OLLA): a margin for each UE that steers its BLER to a target.

After each acknowledgement, with `failed` the share of a flow's blocks that were not decoded,

    margin_db += STEP_DB x (failed - target) / (1 - target)

within `MARGIN_RANGE_DB`, and the SNR estimate is multiplied by 10^(-margin_db / 10). An error
raises the margin by `STEP_DB` and a success lowers it by target / (1 - target) of that (Sampath,
Kumar and Holtzman, 1997), so it rests only where the BLER is the target. The default target is
ours.
"""

from typing import NamedTuple

import numpy as np

from ofdma_env.compiled.jit import inline
from ofdma_env.compiled.simd import SIMD_WIDTH, load, maximum, minimum, splat, store
from ofdma_env.compiled.stages import stage
from ofdma_env.core.arrays import Doubles, Record, Records, Singles, record
from ofdma_env.core.state import Fixed
from ofdma_env.mac.harq import feedback_delay_frames
from ofdma_env.phy.fading.rayleigh import SPEED_OF_LIGHT
from ofdma_env.phy.link import MAX_SNR, Link
from ofdma_env.scenario import Scenario
from ofdma_env.traffic.flows import segment_flow_tables

STEP_DB = 0.5
LEAST_TARGET, FRESH_TARGET, STALE_TARGET = 0.001, 0.03, 0.25
MARGIN_RANGE_DB = (-10.0, 30.0)
ERROR_WINDOW = 20.0  # acknowledgements

LOOP = record(margin_db=float, error_rate=float)


class Olla(NamedTuple):
    """The settings of the loops."""

    targets: Fixed[Doubles]  # [user]; with 0, the loop only tracks the BLER
    least_snrs: Fixed[Doubles]  # [user]: what supports the link's lowest rate for each of its flows
    step_db: float


def new_olla(target: float, link: Link, flows: Records, step_db: float = STEP_DB) -> Olla:
    """Return the settings for a link and its `flows[flow]`."""
    lowest = link.mcs_snrs[0] * 1.00001 if len(link.mcs_snrs) else 0.0
    least_snrs = np.zeros(flows["user"][-1] + 1)
    np.maximum.at(least_snrs, flows["user"], lowest / flows["snr_scale"])
    return Olla(np.full(len(least_snrs), float(target)), least_snrs, float(step_db))


def usual_target(scenario: Scenario) -> float:
    """Return one BLER target that suits a scenario, and that all its flows can bear.

    The staler the CSI, the more rate a low target gives away.
    """
    target = FRESH_TARGET + (STALE_TARGET - FRESH_TARGET) * _staleness(scenario)
    return max(min(target, float(bearable_targets(scenario, 0.5).min())), LEAST_TARGET)


def bearable_targets(scenario: Scenario, share: float | Doubles) -> Doubles:
    """Return each flow's BLER at which the tries that it has time for lose this much budget."""
    flows, round_frames = segment_flow_tables(scenario), feedback_delay_frames(scenario) + 1
    tries = np.ceil(flows["deadline_frames"] / round_frames)
    tries = np.minimum(tries, scenario.harq.max_retries + 1 if scenario.harq else np.inf)
    bearable = np.where(flows["max_loss"] < 1, (flows["max_loss"] * share) ** (1 / tries), 1)
    least: Doubles = bearable.min(axis=0)
    return least


def _staleness(scenario: Scenario) -> float:
    """Return about 1 - J0^2: the share of the fading that a report of the mean age misses."""
    reports, radio, channel = scenario.reports, scenario.radio, scenario.channel
    if reports is None or (channel.fading == "none" and not channel.gains):
        return 0.0
    age_s = reports.delay_s + ((reports.period_s or radio.frame_s) - radio.frame_s) / 2
    if channel.memoryless:
        return float(age_s > 0)
    speeds_mps = np.array([np.mean(group.speed_kmh) for group in scenario.user_groups]) / 3.6
    phases = 2 * np.pi * speeds_mps * radio.carrier_hz / SPEED_OF_LIGHT * age_s
    return float(np.mean(-np.expm1(-(phases**2) / 2)))


@inline
def update_olla(olla: Olla, loop: Record, target: float, blocks: float, errors: float) -> None:
    """Take in the acknowledgement of what one of the user's flows was sent in one frame."""
    if (errors or loop.error_rate or target) and blocks > 0:
        failed = errors / blocks
        loop.error_rate += (failed - loop.error_rate) * (1 / ERROR_WINDOW)
        if target > 0:
            margin_db = loop.margin_db + olla.step_db * (failed - target) / (1 - target)
            loop.margin_db = min(max(margin_db, MARGIN_RANGE_DB[0]), MARGIN_RANGE_DB[1])


@stage
def follow_feedback(cell: int, olla: Olla, flows: Records, rows: Records, loops: Records) -> None:
    """Step each user's loop by the `blocks` and `block_errors` of its flows' `rows[cell, flow]`."""
    for flow in range(len(flows)):
        row, user = rows[cell, flow], flows[flow].user
        update_olla(olla, loops[cell, user], olla.targets[user], row.blocks, row.block_errors)


@stage
def apply_margins(cell: int, olla: Olla, loops: Records, snrs: Singles) -> None:
    """Lower `snrs[cell, user, padded resource]` by the margins.

    A margin never takes away the lowest rate, or the user would get no feedback to recover by.
    """
    snr = snrs[cell]
    for user in range(len(snr)):
        scale = splat(10.0 ** (-loops[cell, user].margin_db / 10))
        for start in range(0, snr.shape[1], SIMD_WIDTH):
            reported = load(snr[user], start)
            least = minimum(reported, splat(olla.least_snrs[user]))
            store(snr[user], start, minimum(maximum(reported * scale, least), splat(MAX_SNR)))
