"""`observation="full"`: all that a scheduler may know, in physical units."""

import math
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from ofdma_env.arrays import Doubles, Flags, Record, Records, record
from ofdma_env.channel.state import known_mean_snr
from ofdma_env.compiled.handle import Handle
from ofdma_env.compiled.jit import entry, inline
from ofdma_env.link import MAX_RATE, MAX_SNR
from ofdma_env.meters import METER_NAMES
from ofdma_env.outer_loop import MARGIN_RANGE_DB
from ofdma_env.queues import batch_at, waited_frames
from ofdma_env.scenario import Scenario
from ofdma_env.world import World

FullObservation = dict[str, NDArray[Any]]

_UNBOUNDED = 1e30  # more than the limits of a scenario allow of any amount
_OF_FLOW = (
    *("backlog_bits", "in_flight_bits", "hol_delay_s", "expiring_bits", "pace_bits"),
    *("arrived_bits", "min_rate_bps", "throughput_bps"),
    *("sent_bits", "carried_bits", "delivered_bits", "failed_bits", "dropped_bits"),
    *("blocks", "block_errors"),
)
_OF_USER = ("mean_snr", "report_age_s", "margin_db")
_FLOW_ROW, _USER_ROW = (record(**dict.fromkeys(keys, float)) for keys in (_OF_FLOW, _OF_USER))


def full_space(scenario: Scenario) -> spaces.Dict:
    """Return the space of one cell's observation. docs/environment.md defines the keys."""
    users, flows = scenario.num_users, scenario.num_flows
    boxes: dict[str, tuple[float, float, tuple[int, ...], Any]] = {
        "frame": (0, 2**62, (1,), np.int64),
        "present": (0, 1, (flows,), np.bool_),
        "snr": (0, MAX_SNR, (users, scenario.radio.resources), np.float32),
        "mean_snr": (0, MAX_SNR, (users,), np.float64),
        "report_age_s": (0, _UNBOUNDED, (users,), np.float64),
        "margin_db": (*MARGIN_RANGE_DB, (users,), np.float64),
        "meter_levels": (0, _UNBOUNDED, (flows, len(METER_NAMES)), np.float64),
        **dict.fromkeys(_OF_FLOW, (0, _UNBOUNDED, (flows,), np.float64)),
    }
    return spaces.Dict({key: spaces.Box(*box) for key, box in boxes.items()})


def observe_fully(world: World, handle: Handle, frame_s: float) -> FullObservation:
    """Return new arrays that describe every cell."""
    flows, present = (
        np.empty((*world.outcomes.shape, len(_OF_FLOW))),
        np.empty(world.outcomes.shape, bool),
    )
    users = np.empty((*world.loops.shape, len(_OF_USER)))
    _write(handle, frame_s, flows, users, present)
    return {
        "frame": world.frames[:, None].copy(),
        "present": present,
        "snr": world.channel.snr.estimate[:, :, : world.link.resources].copy(),
        "meter_levels": world.meters.levels[..., None].view(np.float64).copy(),
        **dict(zip(_OF_USER, users.transpose(2, 0, 1).copy(), strict=True)),
        **dict(zip(_OF_FLOW, flows.transpose(2, 0, 1).copy(), strict=True)),
    }


@entry
def _write(handle: Handle, frame_s: float, flows: Doubles, users: Doubles, present: Flags) -> None:
    world, flow_rows, user_rows = handle.contents, flows.view(_FLOW_ROW), users.view(_USER_ROW)
    for cell in range(len(flows)):
        for index in range(flows.shape[1]):
            flow, row = world.flows[world.stages[cell], index], flow_rows[cell, index, 0]
            present[cell, index] = world.churn.present[cell, flow.user]
            _write_flow(row, world, cell, index, flow, frame_s)
            _write_outcome(row, world.outcomes[cell, index])
        for user in range(users.shape[1]):
            own, mean_snr = user_rows[cell, user, 0], known_mean_snr(world.channel, cell, user)
            own.mean_snr = mean_snr * world.churn.present[cell, user]
            own.report_age_s = world.channel.reports.ages[cell, user] * frame_s
            own.margin_db = world.loops[cell, user].margin_db


@inline
def _write_flow(
    row: Record, world: World, cell: int, index: int, flow: Record, frame_s: float
) -> None:
    queue, batches = world.queues.states[cell, index], world.queues.batches[cell]
    frame, present = world.frames[cell], world.churn.present[cell, flow.user]
    endless_bits = MAX_RATE * world.objective.band_bits  # more than any frame can carry
    row.backlog_bits = endless_bits * present if flow.full_buffer else queue.backlog_bits
    row.in_flight_bits, row.arrived_bits = queue.in_flight_bits, queue.arrived_bits
    row.hol_delay_s = waited_frames(queue, batches, frame) * frame_s
    row.min_rate_bps = flow.min_rate_bits * present / frame_s
    row.throughput_bps = world.objective.mean_bits[cell, index] / frame_s
    row.pace_bits = row.expiring_bits = 0.0
    if flow.deadline_frames < math.inf:
        _write_deadlines(row, queue, batches, frame - flow.deadline_frames)


@inline
def _write_outcome(row: Record, outcome: Record) -> None:
    row.sent_bits, row.carried_bits = outcome.sent_bits, outcome.carried_bits
    row.delivered_bits, row.failed_bits = outcome.delivered_bits, outcome.failed_bits
    row.dropped_bits = outcome.dropped_bits
    row.blocks, row.block_errors = outcome.blocks, outcome.block_errors


@inline
def _write_deadlines(row: Record, queue: Record, batches: Records, expired_frame: float) -> None:
    for rank in range(queue.length):
        batch = batch_at(queue, batches, rank)
        frames_left = max(batch.frame - expired_frame, 1.0)
        row.pace_bits += batch.bits / frames_left
        row.expiring_bits += batch.bits if frames_left == 1 else 0.0
