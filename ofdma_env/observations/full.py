"""`observation="full"`: all that a scheduler may know, in physical units."""

from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from ofdma_env.arrays import Doubles
from ofdma_env.compiled.handle import Handle
from ofdma_env.compiled.jit import entry
from ofdma_env.link import MAX_RATE, MAX_SNR
from ofdma_env.meters import METER_NAMES
from ofdma_env.queues import waited_frames
from ofdma_env.scenario import Scenario
from ofdma_env.world import World

FullObservation = dict[str, NDArray[Any]]

_UNBOUNDED = 1e30  # more than the limits of a scenario allow of any amount
_OF_LAST_FRAME = ("carried_bits", "delivered_bits", "dropped_bits")


def full_space(scenario: Scenario) -> spaces.Dict:
    """Return the space of one cell's observation. docs/environment.md defines the keys."""
    users, flows = scenario.num_users, scenario.num_flows
    amounts = ("backlog_bits", "hol_delay_s", "arrived_bits", "throughput_bps", *_OF_LAST_FRAME)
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
    backlog_bits, hol_delay_s = np.empty(world.outcomes.shape), np.empty(world.outcomes.shape)
    _write_queues(handle, frame_s, backlog_bits, hol_delay_s)
    return {
        "frame": world.frames[:, None].copy(),
        "snr": world.snr.estimate[:, :, : world.link.resources].copy(),
        "mean_snr": world.placement.users["mean_snr"].copy(),
        "meter_levels": world.meters.levels[..., None].view(np.float64).copy(),
        "backlog_bits": backlog_bits,
        "hol_delay_s": hol_delay_s,
        "arrived_bits": world.queues.states["arrived_bits"].copy(),
        "throughput_bps": world.objective.mean_bits / frame_s,
        **{key: world.outcomes[key].copy() for key in _OF_LAST_FRAME},
    }


@entry
def _write_queues(handle: Handle, frame_s: float, backlogs: Doubles, delays: Doubles) -> None:
    world = handle.contents
    endless_bits = MAX_RATE * world.objective.band_bits  # more than any frame can carry
    for cell in range(len(backlogs)):
        batches = world.queues.batches[cell]
        for index in range(len(world.flows)):
            queue, endless = world.queues.states[cell, index], world.flows[index].full_buffer
            backlogs[cell, index] = endless_bits if endless else queue.backlog_bits
            delays[cell, index] = waited_frames(queue, batches, world.frames[cell]) * frame_s
