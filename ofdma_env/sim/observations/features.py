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
    divide_four,
    fold_four,
    load,
    maximum,
    minimum,
    padded,
    splat,
    store,
    store_four,
)
from ofdma_env.compiled.stages import Stage, stage
from ofdma_env.core.arrays import Doubles, Flags, Integers, Record, Records, Singles, record
from ofdma_env.core.state import Fixed, PerCell, Scratch, zeros
from ofdma_env.mac.olla import MARGIN_RANGE_DB
from ofdma_env.phy.link import Link, rate_at
from ofdma_env.qos.meters import Meters
from ofdma_env.sim.feature_names import FEATURE_ROW, FEATURES, LEAST_RATE
from ofdma_env.sim.scheduler_state import SchedulerState
from ofdma_env.traffic.queues import Queues, batch_at, waited_frames
from ofdma_env.traffic.timeline import Clock, flows_now

TYPICAL_RATE = 4.0  # bit/s/Hz; a rate feature is 1/2 here
TYPICAL_BACKLOG = 4.0  # fair shares
TYPICAL_DELAY_FRAMES = 100.0  # for a flow that has no requirement on delay
TYPICAL_REPORT_AGE_FRAMES = 10.0

NORMALISER = record(fair_bits=float, mean_snr=float, segment=int)  # a fair share, and its basis

_CHANNEL, _METERS = FEATURES.index("mean_rate"), FEATURES.index("rate_meter")  # each starts four


class Features(NamedTuple):
    """The features of a batch."""

    rows: PerCell[Records]  # [cell, flow] of FEATURE_ROW
    normalisers: PerCell[Records]  # [cell, flow] of NORMALISER
    blank: Fixed[Records]  # [1]: the row of a user who is away
    top_rates: Scratch[Singles]  # [padded resource]


def new_features(cells: int, flows: int, resources: int) -> Features:
    """Allocate the features of so many flows in each cell."""
    return Features(
        rows=zeros((cells, flows), FEATURE_ROW),
        normalisers=zeros((cells, flows), NORMALISER),
        blank=zeros(1, FEATURE_ROW),
        top_rates=zeros(padded(resources), np.float32),
    )


def usual_feature_stages(known: SchedulerState, features: Features) -> list[Stage]:
    """Return the stages that write them."""
    rows, clock, objective = features.rows, known.clock, known.objective
    flat = rows.view(np.float32).reshape(*rows.shape, -1)
    means = known.mean_snrs, objective.mean_bits, objective.band_bits
    stages = [
        describe_demand.on(clock, known.link, *means, known.queues, rows, features.normalisers),
        describe_channels.on(known.rates, rows, features.top_rates, _divisors(known.link), flat),
        describe_meters.on(clock.segments, known.meters, flat),
        describe_links.on(clock.flows, known.report_ages, known.loops, rows),
    ]
    if known.users_can_leave:
        stages.append(blank_the_absent.on(clock.flows, known.present, features.blank, rows))
    return stages


def _divisors(link: Link) -> Singles:
    """Return a and b, by which each of the four features of the channel is x / (a x + b)."""
    units = TYPICAL_RATE * link.resources, TYPICAL_RATE, link.resources, 1
    return np.tile(np.array([(1, 1, 0, 0), units], np.float32), 2)


@stage
def describe_demand(
    cell: int,
    clock: Clock,
    link: Link,
    mean_snrs: Doubles,
    mean_bits: Doubles,
    band_bits: float,
    queues: Queues,
    rows: Records,
    normalisers: Records,
) -> None:
    """Write each flow's constants, its throughput and its queue."""
    flows, segment, frame = flows_now(clock, cell), clock.segments[cell], clock.frames[cell]
    batches, equal_part_bits = queues.batches[cell], band_bits / len(flows)
    for index in range(len(flows)):
        row, flow, normaliser = rows[cell, index], flows[index], normalisers[cell, index]
        mean_snr = mean_snrs[cell, flow.user]
        if not (row.present and normaliser.mean_snr == mean_snr and normaliser.segment == segment):
            normaliser.mean_snr, normaliser.segment = mean_snr, segment
            normaliser.fair_bits = _describe_flow(row, flow, link, mean_snr, equal_part_bits)
        row.throughput = squash(mean_bits[cell, index], normaliser.fair_bits)
        _describe_queue(row, flow, queues.states[cell, index], batches, frame, normaliser.fair_bits)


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


@stage
def describe_channels(
    cell: int, rates: Singles, rows: Records, top_rates: Singles, divisors: Singles, flat: Singles
) -> None:
    """Write the mean and the best of each flow's rates, and of their standings."""
    _find_top_rates(rows[cell], rates[cell], top_rates)
    slopes, units = load(divisors[0], 0), load(divisors[1], 0)
    for flow in range(rows.shape[1]):
        sums = best = standings = best_standing = splat(0.0)
        for start in range(0, len(top_rates), SIMD_WIDTH):
            rate = load(rates[cell, flow], start)
            standing = minimum(rate / load(top_rates, start), splat(1.0))
            sums, best = sums + rate, maximum(rate, best)
            standings, best_standing = standings + standing, maximum(standing, best_standing)
        amounts = fold_four(sums, best, standings, best_standing)
        store_four(flat[cell, flow], _CHANNEL, amounts / (slopes * amounts + units))


@stage
def describe_meters(cell: int, segments: Integers, meters: Meters, flat: Singles) -> None:
    """Write how full each flow's four meters are."""
    depths, zero = meters.depths[segments[cell]], splat(0.0)
    for flow in range(len(depths)):
        fullness = divide_four(meters.levels[cell, flow], depths[flow])
        store_four(flat[cell, flow], _METERS, maximum(fullness, zero))  # which makes 0 of 0 / 0


@stage
def describe_links(
    cell: int, flows: Records, report_ages: Integers, loops: Records, rows: Records
) -> None:
    """Write the age of each flow's CSI, and the state of its user's OLLA."""
    low_db, high_db = MARGIN_RANGE_DB
    for index in range(rows.shape[1]):
        row, user = rows[cell, index], flows[0, index].user
        age, loop = np.float32(report_ages[cell, user]), loops[cell, user]
        row.report_age = squash(age, np.float32(TYPICAL_REPORT_AGE_FRAMES))
        row.error_rate = loop.error_rate
        row.margin = (loop.margin_db - low_db) * (1 / (high_db - low_db))


@stage
def blank_the_absent(
    cell: int, flows: Records, present: Flags, blank: Records, rows: Records
) -> None:
    """Clear the rows of the users who are away."""
    for index in range(rows.shape[1]):
        if not present[cell, flows[0, index].user]:
            rows[cell, index] = blank[0]


@inline
def squash(amount: Any, unit: Any) -> Any:
    """Return x / (1 + x), where x is the amount in this unit, at the precision of the two."""
    return amount / (amount + unit)
