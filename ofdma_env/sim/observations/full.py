"""`observation="full"`: all that a scheduler may know, in physical units."""

import math
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from ofdma_env.compiled.handle import Handle
from ofdma_env.compiled.jit import entry, inline
from ofdma_env.compiled.simd import copy_start
from ofdma_env.core.arrays import Doubles, Flags, Record, Records, Singles, record
from ofdma_env.mac.olla import MARGIN_RANGE_DB
from ofdma_env.phy.link import MAX_RATE, MAX_SNR
from ofdma_env.phy.network.attachment import neighbour_count
from ofdma_env.phy.network.link_reports import link_report_shape
from ofdma_env.qos.meters import METER_NAMES
from ofdma_env.scenario import Scenario
from ofdma_env.scenario.network import MAX_CELLS, MAX_NETWORK_USERS
from ofdma_env.sim.links.base import KeySpec, link_model
from ofdma_env.sim.scheduler_state import SchedulerState
from ofdma_env.traffic.queues import Queues, pace_and_expiring_bits, waited_frames
from ofdma_env.traffic.timeline import Clock, flows_now

FullObservation = dict[str, NDArray[Any]]

_UNBOUNDED = 1e30  # more than the limits of a scenario allow of any amount
OF_FLOW = (
    *("backlog_bits", "in_flight_bits", "hol_delay_s", "expiring_bits", "pace_bits"),
    *("arrived_bits", "min_rate_bps", "throughput_bps"),
    *("sent_bits", "carried_bits", "delivered_bits", "failed_bits", "dropped_bits"),
    *("blocks", "block_errors"),
)
OF_USER = ("mean_snr", "report_age_s", "margin_db")
FLOW_ROW = record(**dict.fromkeys(OF_FLOW, float))


class FlowSources(NamedTuple):
    """The part of the `SchedulerState` that the flows' amounts come from."""

    clock: Clock
    present: Flags  # [cell, user]
    queues: Queues
    outcomes: Records
    mean_bits: Doubles
    endless_bits: float  # the backlog of a full buffer: more than any frame can carry


def flow_sources(known: SchedulerState) -> FlowSources:
    """Return that part."""
    amounts = known.objective.mean_bits, MAX_RATE * known.objective.band_bits
    return FlowSources(known.clock, known.present, known.queues, known.outcomes, *amounts)


def full_handle(known: SchedulerState) -> Handle:
    """Return what `observe_fully` takes."""
    return Handle((known, flow_sources(known)))


def full_space(scenario: Scenario) -> spaces.Dict:
    """Return the space of one cell's observation. docs/environment.md defines the keys."""
    return spaces.Dict({key: spaces.Box(*box) for key, box in _boxes(scenario).items()})


def full_shapes(scenario: Scenario) -> dict[str, tuple[tuple[int, ...], Any]]:
    """Return the shape and the type of each key."""
    return {key: (shape, kind) for key, (_, _, shape, kind) in _boxes(scenario).items()}


def _boxes(scenario: Scenario) -> dict[str, KeySpec]:
    users, flows = scenario.num_users, scenario.num_flows
    boxes: dict[str, KeySpec] = {
        "frame": (0, 2**62, (1,), np.int64),
        "present": (0, 1, (flows,), np.bool_),
        "snr": (0, MAX_SNR, (users, scenario.radio.resources), np.float32),
        "mean_snr": (0, MAX_SNR, (users,), np.float64),
        "report_age_s": (0, _UNBOUNDED, (users,), np.float64),
        "margin_db": (*MARGIN_RANGE_DB, (users,), np.float64),
        "meter_levels": (0, _UNBOUNDED, (flows, len(METER_NAMES)), np.float64),
        **dict.fromkeys(OF_FLOW, (0, _UNBOUNDED, (flows,), np.float64)),
    }
    boxes |= link_model(scenario).boxes
    if scenario.slices:
        by_slice = len(scenario.slices), scenario.radio.resources
        boxes["slice_resources"] = 0, 1, by_slice, np.bool_
    if scenario.energy:
        boxes["sleep_frames"] = 0, 2**62, (1,), np.int64
    if scenario.ranges and scenario.ranges.load:
        boxes["load"] = 0, _UNBOUNDED, (1,), np.float64
    if scenario.network:  # the fields of `Neighbourhood`, and the reports on each link
        by_rank = users, neighbour_count(scenario)
        boxes |= {
            "cell": (0, MAX_CELLS, (1,), np.int64),
            "user_id": (-1, MAX_NETWORK_USERS, (users,), np.int64),
            "neighbours": (-1, MAX_CELLS, by_rank, np.int64),
            "neighbour_gain": (0, MAX_SNR, by_rank, np.float64),
            "distant_gain": (0, _UNBOUNDED, (users,), np.float64),
            "neighbour_load": (0, _UNBOUNDED, by_rank, np.float64),
            "neighbour_power": (0, _UNBOUNDED, (scenario.radio.resources,), np.float64),
            "harm": (0, _UNBOUNDED, (scenario.radio.resources,), np.float64),
            "link_snr": (0, _UNBOUNDED, link_report_shape(scenario), np.float32),
        }
    return boxes


def observe_fully(handle: Handle, frame_s: float) -> FullObservation:
    """Return new arrays that describe every cell."""
    known: SchedulerState = handle.contents[0]
    by_flow, by_user = known.outcomes.shape, known.loops.shape
    flows, users = np.empty((len(OF_FLOW), *by_flow)), np.empty((len(OF_USER), *by_user))
    present, levels = np.empty(by_flow, bool), np.empty((*by_flow, len(METER_NAMES)))
    snr = np.empty((*by_user, known.link.resources), np.float32)
    _write(handle, frame_s, flows, users, present, levels, snr)
    obs = dict(zip(OF_FLOW + OF_USER, (*flows, *users), strict=True))
    return obs | {
        "frame": known.clock.frames[:, None].copy(),
        "present": present,
        "snr": snr,
        "meter_levels": levels,
    }


@entry
def _write(
    handle: Handle,
    frame_s: float,
    flows: Doubles,
    users: Doubles,
    present: Flags,
    levels: Doubles,
    snr: Singles,
) -> None:
    """Fill `flows[key, cell, flow]`, `users[key, cell, user]` and the rest."""
    known, sources = handle.contents
    values = np.empty((flows.shape[2], len(OF_FLOW)))
    rows = values.reshape(-1).view(FLOW_ROW)
    for cell in range(len(snr)):
        describe_flows(sources, cell, frame_s, rows, present[cell])
        for index in range(len(rows)):
            level = known.meters.levels[cell, index]
            for meter, value in enumerate((level.rate, level.deviation, level.loss, level.delay)):
                levels[cell, index, meter] = value
        for key in range(len(OF_FLOW)):  # one at a time, or they would evict each other's lines
            for index in range(len(rows)):
                flows[key, cell, index] = values[index, key]
        for user in range(users.shape[2]):
            for key, value in enumerate(user_values(known, cell, user, frame_s)):
                users[key, cell, user] = value
            copy_start(known.snr[cell, user], snr[cell, user], snr.shape[2])


@inline
def user_values(
    known: SchedulerState, cell: int, user: int, frame_s: float
) -> tuple[float, float, float]:
    """Return a user's values, in the order of `OF_USER`."""
    mean_snr = known.mean_snrs[cell, user] * known.present[cell, user]
    return mean_snr, known.report_ages[cell, user] * frame_s, known.loops[cell, user].margin_db


@inline
def describe_flows(
    sources: FlowSources, cell: int, frame_s: float, rows: Records, present: Flags
) -> None:
    """Fill a cell's `rows[flow]` of FLOW_ROW, and `present[flow]`."""
    flows, frame = flows_now(sources.clock, cell), sources.clock.frames[cell]
    batches, per_s = sources.queues.batches[cell], 1 / frame_s
    for index in range(len(flows)):
        row, flow, queue = rows[index], flows[index], sources.queues.states[cell, index]
        here = present[index] = sources.present[cell, flow.user]
        row.backlog_bits = sources.endless_bits * here if flow.full_buffer else queue.backlog_bits
        row.in_flight_bits, row.arrived_bits = queue.in_flight_bits, queue.arrived_bits
        row.min_rate_bps = flow.min_rate_bits * here * per_s
        row.throughput_bps = sources.mean_bits[cell, index] * per_s
        row.hol_delay_s = row.pace_bits = row.expiring_bits = 0.0
        if queue.length:
            row.hol_delay_s = waited_frames(queue, batches, frame) * frame_s
            if flow.deadline_frames < math.inf:
                expired = frame - flow.deadline_frames
                row.pace_bits, row.expiring_bits = pace_and_expiring_bits(queue, batches, expired)
        _write_outcome(row, sources.outcomes[cell, index])


@inline
def _write_outcome(row: Record, outcome: Record) -> None:
    row.sent_bits, row.carried_bits = outcome.sent_bits, outcome.carried_bits
    row.delivered_bits, row.failed_bits = outcome.delivered_bits, outcome.failed_bits
    row.dropped_bits = outcome.dropped_bits
    row.blocks, row.block_errors = outcome.blocks, outcome.block_errors
