"""First-in, first-out queues of bits, with deadlines and finite buffers.

A queue is a ring of batches, each holding what arrived in one frame. Bits are a fluid: a packet
may be sent, or lost, in part. A full-buffer flow has no queue.
"""

from typing import NamedTuple

import numpy as np

from ofdma_env.arrays import Doubles, Record, Records, record
from ofdma_env.compiled.jit import inline
from ofdma_env.delays import delay_bin

MAX_BATCHES = 8192  # for a flow with no deadline; past it, new bits join the newest batch
CLEARING_SLACK = 1e-6  # a grant sized in float32 to clear a batch does clear it

BATCH = record(frame=int, bits=float)
QUEUE = record(
    start=int,  # where its ring begins among the cell's batches
    size=int,
    head=int,
    length=int,
    backlog_bits=float,
    arrived_bits=float,  # for the coming frame, including those that overflowed
    overflow_bits=float,
)
OUTCOME = record(
    arrived_bits=float,
    carried_bits=float,  # what the grant could have delivered, padding included
    delivered_bits=float,
    dropped_bits=float,
    backlog_bits=float,  # after the frame
    waiting_bits=float,  # at the frame's decision
    delay_bit_frames=float,  # the sum of the delivered bits' delays
    min_rate_bits=float,  # what was asked of this frame
    flow_cost=float,  # what its meters spilled
    emptied=bool,  # by transmission, and not by expiry
)


class Queues(NamedTuple):
    """The queues of a batch of cells."""

    states: Records  # [cell, flow] of QUEUE
    batches: Records  # [cell, place in a ring] of BATCH


def new_queues(flows: Records, episode_frames: int, cells: int) -> Queues:
    """Allocate rings that are long enough for a batch from every frame of a deadline."""
    deadlines = flows["deadline_frames"]
    sizes = np.where(np.isfinite(deadlines), deadlines, MAX_BATCHES).clip(max=episode_frames)
    sizes = np.where(flows["full_buffer"], 0, sizes).astype(np.int64)
    states = np.zeros((cells, len(flows)), QUEUE)
    states["size"], states["start"] = sizes, np.cumsum(sizes) - sizes
    return Queues(states, np.zeros((cells, sizes.sum()), BATCH))


def empty_queues(queues: Queues, cell: int) -> None:
    """Discard what a cell's queues hold."""
    for field in ("head", "length", "backlog_bits"):
        queues.states[field][cell] = 0


@inline
def batch_at(queue: Record, batches: Records, rank: int) -> Record:
    """Return a queue's batch of this rank, where 0 is the oldest."""
    place = queue.head + rank
    return batches[queue.start + (place if place < queue.size else place - queue.size)]


@inline
def waited_frames(queue: Record, batches: Records, frame: int) -> int:
    """Return how long the oldest bit has waited by the start of this frame."""
    return int(frame - batch_at(queue, batches, 0).frame) if queue.length else 0


@inline
def enqueue(queue: Record, batches: Records, flow: Record, bits: float, frame: int) -> None:
    """Add a frame's arrivals. What the buffer has no room for is dropped."""
    admitted = min(bits, max(flow.buffer_bits - queue.backlog_bits, 0.0))
    queue.arrived_bits, queue.overflow_bits = bits, bits - admitted
    if admitted > 0:
        queue.backlog_bits += admitted
        if queue.length == queue.size:
            batch_at(queue, batches, queue.length - 1).bits += admitted
        else:
            batch = batch_at(queue, batches, queue.length)
            batch.frame, batch.bits = frame, admitted
            queue.length += 1


@inline
def serve(queue: Record, batches: Records, frame: int, outcome: Record, delays: Doubles) -> None:
    """Send the oldest bits, up to `outcome.carried_bits`, and add them to the delay histogram."""
    outcome.arrived_bits, outcome.waiting_bits = queue.arrived_bits, queue.backlog_bits
    outcome.delivered_bits = outcome.delay_bit_frames = 0.0
    room, slack = outcome.carried_bits, outcome.carried_bits * CLEARING_SLACK
    while room > 0 and queue.length:
        batch = batch_at(queue, batches, 0)
        waited = frame - batch.frame
        sent = batch.bits if batch.bits <= room + slack else room
        room -= sent
        outcome.delivered_bits += sent
        outcome.delay_bit_frames += sent * (waited + 1)
        delays[min(delay_bin(waited), len(delays) - 1)] += sent
        _take(queue, batch, sent)
    outcome.emptied = queue.length == 0


@inline
def expire(queue: Record, batches: Records, flow: Record, frame: int, outcome: Record) -> None:
    """Drop the bits whose last chance was this frame."""
    outcome.dropped_bits = queue.overflow_bits
    if queue.length and waited_frames(queue, batches, frame) + 1 >= flow.deadline_frames:
        batch = batch_at(queue, batches, 0)
        outcome.dropped_bits += batch.bits
        _take(queue, batch, batch.bits)
    outcome.backlog_bits = queue.backlog_bits


@inline
def _take(queue: Record, oldest: Record, bits: float) -> None:
    oldest.bits -= bits
    queue.backlog_bits = max(queue.backlog_bits - bits, oldest.bits)
    if oldest.bits <= 0:
        queue.length -= 1
        queue.head = queue.head + 1 if queue.head + 1 < queue.size else 0
    if queue.length == 0:
        queue.head, queue.backlog_bits = 0, 0.0  # leaves no rounding error behind
