"""CSI reports: measured periodically, averaged over sub-bands, quantised, and delayed.

UEs take turns: user u measures in the frames f for which f + u is a multiple of the period. All
also measure in frame 0, and that report is there at once, so that no episode starts blind.

Ours. Over the n resources of a sub-band, the reported SNR is (product of (1 + snr))^(1 / n) - 1,
rounded down to a CQI's threshold or to a multiple of `step_db` if a quantiser is set. On the NR
link, a CQI is the highest at which a block on the sub-band meets the target BLER, by its EESM and
its BLER curve, and reports wait for an uplink slot.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ofdma_env.compiled.jit import inline, kernel
from ofdma_env.compiled.simd import copy_row, copy_start, padded
from ofdma_env.compiled.stages import stage
from ofdma_env.core.arrays import Doubles, Integers, Records, Singles
from ofdma_env.core.state import Fixed, PerCell, PerUser, Scratch, zeros
from ofdma_env.phy.nr.eesm import highest_mcs, new_sinr_row
from ofdma_env.phy.nr.tdd import report_waits
from ofdma_env.scenario import Scenario, impairments


class ReportState(NamedTuple):
    """The reports of a batch."""

    period_frames: int
    delay_frames: Fixed[Integers]  # [slot of the TDD pattern]
    subband_resources: int
    step_db: float  # of the uniform quantiser, or 0
    levels: Fixed[Singles]  # of the CQI quantiser, or none
    betas: Fixed[Singles]  # of those levels, if a CQI rests on EESM
    scratch: Scratch[Singles]  # for EESM
    recent: PerUser[Singles]  # [cell, user, number of the report in a ring, padded resource]
    recent_means: PerUser[Doubles]  # [cell, user, number of the report in the ring]
    mean_snrs: PerCell[Doubles]  # [cell, user]: when the report in use was measured
    ages: PerCell[Integers]  # [cell, user]: frames since the report in use was measured
    phases: PerUser[Integers]  # in the period


CqiTable = Callable[[int], tuple[Singles, Singles]]
"""Gives the threshold of each CQI on a sub-band of so many resources, and any betas for EESM."""


def new_reports(
    scenario: Scenario, cqis: CqiTable, mean_snrs: Doubles, ages: Integers
) -> ReportState:
    """Allocate the reports of a batch, which set these two arrays."""
    table, radio = scenario.reports or impairments.Reports(), scenario.radio
    period_frames = radio.frames_for(table.period_s or radio.frame_s)
    delay_frames = radio.frames_for(table.delay_s) + report_waits(scenario)
    kept = math.ceil(delay_frames.max() / period_frames) + 1  # on their way, or in use
    rings = (*ages.shape, kept if scenario.reports else 0)
    width = radio.resources if table.wideband else min(table.subband_resources, radio.resources)
    levels = betas = np.zeros(0, np.float32)
    if table.quantiser == "cqi":
        levels, betas = cqis(width)
    return ReportState(
        period_frames=period_frames,
        delay_frames=delay_frames,
        subband_resources=width,
        step_db=table.step_db or 0.0,
        levels=levels,
        betas=betas,
        scratch=new_sinr_row(width),
        recent=zeros((*rings, padded(radio.resources)), np.float32),
        recent_means=zeros(rings),
        mean_snrs=mean_snrs,
        ages=ages,
        phases=zeros(ages.shape, np.int64),
    )


@stage
def report_csi(
    cell: int, frames: Integers, reports: ReportState, users: Records, resources: int, snrs: Singles
) -> None:
    """Replace the measured `snrs[cell, user, padded resource]` by the reports that are in use."""
    frame, snr = frames[cell], snrs[cell]
    for user in range(len(snr)):
        recent, means = reports.recent[cell, user], reports.recent_means[cell, user]
        if frame == 0:
            reports.phases[cell, user] = user % reports.period_frames
        phase = reports.phases[cell, user]
        measured, heard, age = report_places(reports, frame, phase, len(recent))
        if measured >= 0:
            measure_subbands(reports, snr[user], recent[measured][:resources], True)
            means[measured] = users[cell, user].mean_snr
        copy_row(recent[heard], snr[user])
        reports.mean_snrs[cell, user], reports.ages[cell, user] = means[heard], age


@inline
def report_places(reports: ReportState, frame: int, phase: int, kept: int) -> tuple[int, int, int]:
    """Return where in its ring a user measures now, or -1; where its report is; and its age."""
    period, delays = reports.period_frames, reports.delay_frames
    heard_up_to = max(frame - delays[frame % len(delays)], 0)
    number, since = divmod(frame + phase, period)
    measured = number % kept if since == 0 or frame == 0 else -1
    heard = (heard_up_to + phase) // period
    return measured, heard % kept, frame - max(heard * period - phase, 0)


@kernel
def measure_subbands(reports: ReportState, snr: Singles, written: Singles, quantised: bool) -> None:
    """Fill `written[resource]` with the SNR of each sub-band."""
    for start in range(0, len(written), reports.subband_resources):
        end = min(start + reports.subband_resources, len(written))
        if quantised and len(reports.betas):
            copy_start(snr[start:], reports.scratch, end - start)
            cqi, _ = highest_mcs(reports.scratch, end - start, reports.levels, reports.betas)
            written[start:end] = reports.levels[cqi] if cqi >= 0 else 0.0
        else:
            average = _effective_snr(snr[start:end])
            written[start:end] = _quantise(reports, average) if quantised else average


@inline
def _effective_snr(snr: Singles) -> float:
    """Return the SNR whose capacity is the mean of these capacities."""
    if len(snr) == 1:
        return float(snr[0])
    nats, product = 0.0, 1.0
    for resource in range(len(snr)):
        product *= 1.0 + snr[resource]
        if product > 1e290:
            nats, product = nats + math.log(product), 1.0
    return math.expm1((nats + math.log(product)) / len(snr))


@inline
def _quantise(reports: ReportState, snr: float) -> float:
    """Round down. Below CQI 1 a user reports that it is out of range, which is an SNR of 0."""
    if reports.step_db > 0 and snr > 0:
        steps = math.floor(10 * math.log10(snr) / reports.step_db + 1e-5)
        return math.pow(10.0, steps * reports.step_db / 10)
    if len(reports.levels) == 0:
        return snr
    reported = 0.0
    for level in reports.levels:
        if level <= snr * 1.000001:
            reported = level
    return reported


@stage
def report_means(cell: int, users: Records, known_means: Doubles) -> None:
    """Without CSI reports, tell the scheduler each mean SNR at once."""
    for user in range(users.shape[1]):
        known_means[cell, user] = users[cell, user].mean_snr
