"""CSI reports: measured periodically, averaged over sub-bands, quantised, and delayed.

UEs take turns: user u measures in the frames f for which f + u is a multiple of the period. All
also measure in frame 0, and that report is there at once, so that no episode starts blind.

Ours. Over the n resources of a sub-band, the reported SNR is (product of (1 + snr))^(1 / n) - 1,
rounded down to a CQI's threshold or to a multiple of `step_db` if a quantiser is set.
"""

import math
from typing import NamedTuple

import numpy as np

from ofdma_env.compiled.jit import inline, kernel
from ofdma_env.compiled.simd import copy_row, padded
from ofdma_env.core.arrays import Doubles, Integers, Records, Singles
from ofdma_env.core.rate_tables import CQI_SNRS_DB
from ofdma_env.scenario import Scenario, impairments


class Reports(NamedTuple):
    """The reports of a batch."""

    enabled: bool
    period_frames: int
    delay_frames: int
    subband_resources: int
    step_db: float  # of the uniform quantiser, or 0
    levels: Singles  # of the CQI quantiser, or none
    recent: Singles  # [cell, user, number of the report in a ring, padded resource]
    recent_means: Doubles  # [cell, user, number of the report in the ring]
    mean_snrs: Doubles  # [cell, user]: when the report in use was measured
    ages: Integers  # [cell, user]: frames since the report in use was measured


def new_reports(scenario: Scenario, cells: int) -> Reports:
    """Allocate the reports of a batch."""
    table, radio = scenario.reports or impairments.Reports(), scenario.radio
    levels = [10 ** (db / 10) for db in CQI_SNRS_DB if table.quantiser == "cqi"]
    ring = reports_kept(scenario)
    width = radio.resources if table.wideband else table.subband_resources
    return Reports(
        enabled=scenario.reports is not None,
        period_frames=radio.frames_for(table.period_s or radio.frame_s),
        delay_frames=radio.frames_for(table.delay_s),
        subband_resources=min(width, radio.resources),
        step_db=table.step_db or 0.0,
        levels=np.array(levels, np.float32),
        recent=np.zeros((cells, scenario.num_users, ring, padded(radio.resources)), np.float32),
        recent_means=np.zeros((cells, scenario.num_users, ring)),
        mean_snrs=np.zeros((cells, scenario.num_users)),
        ages=np.zeros((cells, scenario.num_users), np.int64),
    )


def reports_kept(scenario: Scenario) -> int:
    """Return how many of a user's reports can be on their way or in use."""
    table, radio = scenario.reports, scenario.radio
    if table is None:
        return 0
    period_frames = radio.frames_for(table.period_s or radio.frame_s)
    return math.ceil(radio.frames_for(table.delay_s) / period_frames) + 1


@kernel
def report(
    reports: Reports, cell: int, frame: int, resources: int, users: Records, snr: Singles
) -> None:
    """Replace a cell's measured `snr[user, padded resource]` by what has been reported."""
    period, heard_up_to = reports.period_frames, max(frame - reports.delay_frames, 0)
    for user in range(len(snr)):
        recent, phase = reports.recent[cell, user], user % period
        number, since = divmod(frame + phase, period)
        if since == 0 or frame == 0:
            _measure(reports, snr[user][:resources], recent[number % len(recent)])
            reports.recent_means[cell, user, number % len(recent)] = users[user].mean_snr
        number = (heard_up_to + phase) // period
        copy_row(recent[number % len(recent)], snr[user])
        reports.mean_snrs[cell, user] = reports.recent_means[cell, user, number % len(recent)]
        reports.ages[cell, user] = frame - max(number * period - phase, 0)


@kernel
def _measure(reports: Reports, snr: Singles, written: Singles) -> None:
    for start in range(0, len(snr), reports.subband_resources):
        end = min(start + reports.subband_resources, len(snr))
        written[start:end] = _quantise(reports, _effective_snr(snr[start:end]))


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
def _quantise(reports: Reports, snr: float) -> float:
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
