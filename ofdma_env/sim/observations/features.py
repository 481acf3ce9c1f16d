"""`observation="features"`: a few numbers between 0 and 1 for each flow, free of size and units.

Amounts of bits are measured in fair shares: what the flow would carry in a frame on an equal part
of the band, at the rate of its mean SNR. An unbounded x appears as x / (1 + x).
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ofdma_env.compiled.jit import inline, kernel
from ofdma_env.compiled.simd import (
    SIMD_WIDTH,
    largest,
    load,
    maximum,
    minimum,
    padded,
    splat,
    store,
    total,
)
from ofdma_env.compiled.stages import stage
from ofdma_env.core.arrays import Record, Records, Singles
from ofdma_env.mac.olla import MARGIN_RANGE_DB
from ofdma_env.phy.link import Link, rate_at
from ofdma_env.sim.feature_names import FEATURE_ROW, NORMALISER
from ofdma_env.sim.scheduler_state import SchedulerState
from ofdma_env.traffic.queues import batch_at, waited_frames

TYPICAL_RATE = 4.0  # bit/s/Hz; a rate feature is 1/2 here
TYPICAL_BACKLOG = 4.0  # fair shares
TYPICAL_DELAY_FRAMES = 100.0  # for a flow that has no requirement on delay
TYPICAL_REPORT_AGE_FRAMES = 10.0
LEAST_RATE = 0.05  # bit/s/Hz; gives a user in outage a fair share too


class Features(NamedTuple):
    """The features of a batch. They have no flows unless they are observed."""

    rows: Records  # [cell, flow] of FEATURE_ROW
    normalisers: Records  # [cell, flow] of NORMALISER
    blank: Records  # [1]: the row of a user who is away
    top_rates: Singles  # [padded resource]: scratch for the cell in hand


def new_features(cells: int, flows: int, resources: int) -> Features:
    """Allocate the features of so many flows in each cell."""
    return Features(
        rows=np.zeros((cells, flows), FEATURE_ROW),
        normalisers=np.zeros((cells, flows), NORMALISER),
        blank=np.zeros(1, FEATURE_ROW),
        top_rates=np.zeros(padded(resources), np.float32),
    )


@stage
def write_features(cell: int, known: SchedulerState, features: Features) -> None:
    """Bring a cell's features up to date."""
    _describe_cell(known, cell, features)
    for index in range(features.rows.shape[1] if known.users_can_leave else 0):
        if not known.present[cell, known.clock.flows[0, index].user]:
            features.rows[cell, index] = features.blank[0]


@inline
def _describe_cell(known: SchedulerState, cell: int, features: Features) -> None:
    link, frame, batches = known.link, known.clock.frames[cell], known.queues.batches[cell]
    segment, rows = known.clock.segments[cell], features.rows[cell]
    flows, depths = known.clock.flows[segment], known.meters.depths[segment]
    equal_part_bits = known.objective.band_bits / len(rows)
    for index in range(len(rows)):
        row, flow, normaliser = rows[index], flows[index], features.normalisers[cell, index]
        mean_snr = known.mean_snrs[cell, flow.user]
        if not (row.present and normaliser.mean_snr == mean_snr and normaliser.segment == segment):
            normaliser.mean_snr, normaliser.segment = mean_snr, segment
            normaliser.fair_bits = _describe_flow(row, flow, link, mean_snr, equal_part_bits)
        fair_bits = normaliser.fair_bits
        row.throughput = squash(known.objective.mean_bits[cell, index], fair_bits)
        _describe_queue(row, flow, known.queues.states[cell, index], batches, frame, fair_bits)
        _describe_link(row, known.report_ages[cell, flow.user], known.loops[cell, flow.user])
        _describe_meters(row, known.meters.levels[cell, index], depths[index])
    _find_top_rates(rows, known.rates[cell], features.top_rates)
    _describe_channels(rows, known.rates[cell], features.top_rates, link.resources)


@kernel
def _describe_flow(
    row: Record, flow: Record, link: Link, mean_snr: float, equal_part_bits: float
) -> float:
    """Write what changes only with the segment or the mean SNR, and return the fair share."""
    rate = rate_at(link, mean_snr * flow.snr_scale)
    fair_bits = max(rate, LEAST_RATE) * equal_part_bits
    row.present, row.full_buffer, row.value = 1.0, flow.full_buffer, squash(flow.value, 1.0)
    row.long_run_rate = squash(rate, TYPICAL_RATE)
    row.load = squash(max(flow.arrival_bits, flow.min_rate_bits), fair_bits)
    return fair_bits


@inline
def _describe_queue(
    row: Record, flow: Record, queue: Record, batches: Records, frame: int, fair_bits: float
) -> None:
    row.backlogged = row.backlog = row.full_buffer
    row.age = row.urgency = row.pressure = row.in_flight = 0.0
    if queue.in_flight_bits > 0:
        row.in_flight = squash(queue.in_flight_bits, TYPICAL_BACKLOG * fair_bits)
    if queue.length:
        row.backlogged = 1.0
        row.backlog = squash(queue.backlog_bits, TYPICAL_BACKLOG * fair_bits)
        waited = waited_frames(queue, batches, frame)
        if flow.deadline_frames < math.inf:
            frames_left = max(flow.deadline_frames - waited, 1.0)  # a deadline may have shrunk
            row.age = min((waited + 1) / flow.deadline_frames, 1.0)
            row.urgency = 1.0 / frames_left
            row.pressure = squash(batch_at(queue, batches, 0).bits, frames_left * fair_bits)
        elif flow.mean_delay_frames < math.inf:
            row.age = squash(waited + 1.0, flow.mean_delay_frames)
        else:
            row.age = squash(waited + 1.0, TYPICAL_DELAY_FRAMES)


@inline
def _find_top_rates(rows: Records, rates: Singles, top_rates: Singles) -> None:
    """Find the best rate that any backlogged flow has on each resource."""
    for start in range(0, len(top_rates), SIMD_WIDTH):
        top = splat(LEAST_RATE)
        for flow in range(len(rows)):
            top = maximum(load(rates[flow], start) * splat(rows[flow].backlogged), top)
        store(top_rates, start, top)


@inline
def _describe_channels(rows: Records, rates: Singles, top_rates: Singles, resources: int) -> None:
    typical, count = np.float32(TYPICAL_RATE), np.float32(resources)
    for flow in range(len(rows)):
        sums = best = standings = best_standing = splat(0.0)
        for start in range(0, len(top_rates), SIMD_WIDTH):
            rate = load(rates[flow], start)
            standing = minimum(rate / load(top_rates, start), splat(1.0))
            sums, best = sums + rate, maximum(rate, best)
            standings, best_standing = standings + standing, maximum(standing, best_standing)
        row = rows[flow]
        row.mean_standing, row.best_standing = total(standings), largest(best_standing)
        row.mean_rate, row.best_rate = total(sums), largest(best)
    for row in rows:  # apart from the sums, so that no division waits for one
        row.mean_standing /= count
        row.mean_rate = squash(row.mean_rate, typical * count)
        row.best_rate = squash(row.best_rate, typical)


@inline
def _describe_link(row: Record, report_age: int, loop: Record) -> None:
    row.report_age = squash(np.float32(report_age), np.float32(TYPICAL_REPORT_AGE_FRAMES))
    low_db, high_db = MARGIN_RANGE_DB
    row.error_rate = loop.error_rate
    row.margin = (loop.margin_db - low_db) * (1 / (high_db - low_db))


@inline
def _describe_meters(row: Record, level: Record, depth: Record) -> None:
    row.rate_meter = _fullness(level.rate, depth.rate)
    row.deviation_meter = _fullness(level.deviation, depth.deviation)
    row.loss_meter = _fullness(level.loss, depth.loss)
    row.delay_meter = _fullness(level.delay, depth.delay)


@inline
def _fullness(level: float, depth: float) -> float:
    return level / depth if level > 0 else 0.0


@inline
def squash(amount: Any, unit: Any) -> Any:
    """Return x / (1 + x), where x is the amount in this unit, at the precision of the two."""
    return amount / (amount + unit)
