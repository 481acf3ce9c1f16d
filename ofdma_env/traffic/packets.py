"""Flows whose loss is counted in whole packets. Each packet is a batch of its own in the queue."""

import math

import numpy as np

from ofdma_env.compiled.jit import kernel
from ofdma_env.compiled.stages import stage
from ofdma_env.core.arrays import Flags, Integers, Record, Records
from ofdma_env.scenario import Scenario
from ofdma_env.scenario.traffic import Trace
from ofdma_env.scenario.users import Flow
from ofdma_env.traffic.queues import Queues, append, enqueue
from ofdma_env.traffic.sources import (
    JITTER_BOUND,
    TrafficState,
    arriving_bits,
    is_due,
    open_frame,
    take_packet,
)
from ofdma_env.traffic.timeline import Clock, flows_now

POISSON_DEVIATIONS = 8


def with_room_for_packets(scenario: Scenario, frames: Integers) -> Integers:
    """Return how many batches each flow can have after so many frames of arrivals."""
    frame_s, pairs = scenario.radio.frame_s, list(zip(scenario.flows, frames.tolist(), strict=True))
    sizes = {(f, n): _most_packets(f, n * frame_s) for f, n in set(pairs) if f.qos.whole_packets}
    return np.array([sizes.get(pair, pair[1]) for pair in pairs], np.int64)


def _most_packets(flow: Flow, window_s: float) -> int:
    if isinstance(flow.traffic, Trace):
        times_s, _, period_s = flow.traffic.read()
        laps, rest_s = divmod(window_s, period_s)
        ends = np.searchsorted(np.r_[times_s, times_s + period_s], times_s + rest_s, "right")
        return int(laps * len(times_s) + (ends - np.arange(len(ends))).max()) + 1
    source = flow.traffic.source()
    if not source.poisson:
        return math.ceil((window_s + 2 * JITTER_BOUND * source.jitter_s) / source.gap_s) + 1
    mean = window_s / source.gap_s * max([flow.load, *(c.load or 0 for c in flow.changes)])
    return math.ceil(mean + POISSON_DEVIATIONS * (math.sqrt(mean) + 2))


@stage
def admit_whole_packets(
    cell: int, clock: Clock, present: Flags, traffic: TrafficState, queues: Queues, windows: Records
) -> None:
    """Do as `admit_arrivals` does, and keep apart the packets of the flows that count them."""
    flows, frame, batches = flows_now(clock, cell), clock.frames[cell], queues.batches[cell]
    for index in range(len(flows)):
        flow, queue = flows[index], queues.states[cell, index]
        here, refused = present[cell, flow.user], 0
        if flow.counted_packet_bits:
            refused = _admit_packets(traffic, cell, index, flow, here, frame, queue, batches)
        elif not flow.full_buffer:
            enqueue(queue, batches, flow, arriving_bits(traffic, cell, index, flow) * here, frame)
        windows[cell, index].refused_packets = refused


@kernel
def _admit_packets(
    traffic: TrafficState,
    cell: int,
    index: int,
    flow: Record,
    present: bool,
    frame: int,
    queue: Record,
    batches: Records,
) -> int:
    """Queue a frame's packets one by one, and return how many did not fit in the buffer."""
    open_frame(traffic, cell, index, flow)
    queue.arrived_bits = queue.overflow_bits = 0.0
    refused = 0
    while is_due(traffic, cell, index):
        bits = take_packet(traffic, cell, index, flow)
        bits *= present * (1.0 if flow.poisson else flow.load)
        queue.arrived_bits += bits
        fits = queue.backlog_bits + queue.in_flight_bits + bits <= flow.buffer_bits
        if bits > 0 and fits and queue.length < queue.size:
            append(queue, batches, frame, 0, bits)
        elif bits > 0:
            queue.overflow_bits, refused = queue.overflow_bits + bits, refused + 1
    return refused
