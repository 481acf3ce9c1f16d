"""`observation="full"`: all that a scheduler may know, in physical units."""

import math
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from ofdma_env.arrays import Record, Records, record
from ofdma_env.compiled.handle import Handle
from ofdma_env.compiled.jit import entry, inline
from ofdma_env.link import MAX_RATE, MAX_SNR
from ofdma_env.meters import METER_NAMES
from ofdma_env.queues import batch_at, waited_frames
from ofdma_env.scenario import Scenario
from ofdma_env.world import World

FullObservation = dict[str, NDArray[Any]]

_UNBOUNDED = 1e30  # more than the limits of a scenario allow of any amount
_OF_QUEUE = ("backlog_bits", "hol_delay_s", "expiring_bits", "pace_bits")
_QUEUE_ROW = record(**dict.fromkeys(_OF_QUEUE, float))
_OF_LAST_FRAME = ("carried_bits", "delivered_bits", "dropped_bits")


def full_space(scenario: Scenario) -> spaces.Dict:
    """Return the space of one cell's observation. docs/environment.md defines the keys."""
    users, flows = scenario.num_users, scenario.num_flows
    amounts = (*_OF_QUEUE, *_OF_LAST_FRAME, "arrived_bits", "throughput_bps", "min_rate_bps")
    boxes: dict[str, tuple[float, tuple[int, ...], Any]] = {
        "frame": (2**62, (1,), np.int64),
        "snr": (MAX_SNR, (users, scenario.radio.resources), np.float32),
        "mean_snr": (MAX_SNR, (users,), np.float64),
        "meter_levels": (_UNBOUNDED, (flows, len(METER_NAMES)), np.float64),
        **dict.fromkeys(amounts, (_UNBOUNDED, (flows,), np.float64)),
    }
    return spaces.Dict({key: spaces.Box(0, *box) for key, box in boxes.items()})


def observe_fully(world: World, handle: Handle, frame_s: float) -> FullObservation:
    """Return new arrays that describe every cell."""
    queues = np.zeros(world.outcomes.shape, _QUEUE_ROW)
    _write_queues(handle, frame_s, queues)
    return {
        "frame": world.frames[:, None].copy(),
        "snr": world.snr.estimate[:, :, : world.link.resources].copy(),
        "mean_snr": world.placement.users["mean_snr"].copy(),
        "meter_levels": world.meters.levels[..., None].view(np.float64).copy(),
        "min_rate_bps": world.requests.min_rate_bits / frame_s,
        **{key: queues[key].copy() for key in _OF_QUEUE},
        "arrived_bits": world.queues.states["arrived_bits"].copy(),
        "throughput_bps": world.objective.mean_bits / frame_s,
        **{key: world.outcomes[key].copy() for key in _OF_LAST_FRAME},
    }


@entry
def _write_queues(handle: Handle, frame_s: float, rows: Records) -> None:
    world = handle.contents
    endless_bits = MAX_RATE * world.objective.band_bits  # more than any frame can carry
    for cell in range(len(rows)):
        batches, frame = world.queues.batches[cell], world.frames[cell]
        for index in range(len(world.flows)):
            row, flow, queue = (
                rows[cell, index],
                world.flows[index],
                world.queues.states[cell, index],
            )
            row.backlog_bits = endless_bits if flow.full_buffer else queue.backlog_bits
            row.hol_delay_s = waited_frames(queue, batches, frame) * frame_s
            if flow.deadline_frames < math.inf:
                _write_deadlines(row, queue, batches, frame - flow.deadline_frames)


@inline
def _write_deadlines(row: Record, queue: Record, batches: Records, expired_frame: float) -> None:
    for rank in range(queue.length):
        batch = batch_at(queue, batches, rank)
        frames_left = batch.frame - expired_frame
        row.pace_bits += batch.bits / frames_left
        row.expiring_bits += batch.bits if frames_left == 1 else 0.0
