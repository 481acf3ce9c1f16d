"""A user who is handed over takes along all that its old cell kept for it.

Its old place and the vacant one of the same group in the new cell swap their bytes in every array.
So nothing is lost: not its queues, the blocks in flight, its meters, or its totals.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ofdma_env.compiled.stages import Stage, stage
from ofdma_env.core.arrays import Integers, Records
from ofdma_env.phy.network.attachment import Attachments
from ofdma_env.sim.world import World

_FIXED_FIELDS = ("start", "first_flow", "end_flow")  # they describe the place, and not its user


def handover_stages(world: World, attachments: Attachments) -> list[Stage]:
    """Return a stage for each array that holds something of a user's."""
    moves = attachments.moves, attachments.move_counts, attachments.occupants.shape[1]
    return [
        swap_places.on(
            *moves, array.reshape(len(array), -1).view(np.uint8), _spans(array, edges, axis)
        )
        for array, edges, axis in _users_arrays(world)
        if array.size
    ]


def _users_arrays(world: World) -> Iterator[tuple[NDArray[Any], Integers, int]]:
    """Yield each array, where each place's entries begin and the last ends, and on which axis."""
    places = np.arange(world.loops.shape[1] + 1)
    flows = np.searchsorted(world.flows[0]["user"], places)
    reports, harq = world.channel.reports, world.harq
    by_user = [
        world.churn.visits,
        world.loops,
        reports.recent,
        reports.recent_means,
        reports.phases,
    ]
    by_flow = [world.queues.states, world.traffic.progress, world.traffic.players, world.outcomes]
    by_flow += [world.meters.levels, world.objective.mean_bits, *world.totals[1:], world.held_info]
    rings = [(world.queues.states, world.queues.batches)]
    if world.network:
        by_user.append(world.network.link_reports.recent)
    if harq.enabled:
        by_flow.append(harq.flights.states)
        rings.append((harq.flights.states, harq.flights.batches))
        yield harq.feedback, flows, 2
    if nr := world.nr:
        known = nr.processes.openings
        by_user += [
            nr.processes.stations,
            nr.processes.blocks,
            known.mcs,
            known.busy_processes,
            known.acks,
        ]
        by_flow += [nr.segments.windows, nr.segments.granted_bits]
        rings.append((nr.segments.windows, nr.segments.items))
    if world.bidding:
        by_user.append(world.bidding.histories)
        by_flow += [world.bidding.accounts, world.bidding.payments]
    yield from ((array, places, 1) for array in by_user)
    yield from ((array, flows, 1) for array in by_flow)
    for heads, items in rings:
        yield items, np.r_[heads["start"][0], items.shape[1]][flows], 1


def _spans(array: Records, edges: Integers, axis: int) -> Integers:
    """Return `[place, span, start or length]` in a cell's bytes. What is listed twice stays."""
    step, fields = array.strides[axis], dict(array.dtype.fields or {})
    laps = np.arange(array.shape[1]) * array.strides[1] if axis == 2 else [0]
    most = np.diff(edges).max()
    spans = [(lap + edges[:-1] * step, np.diff(edges) * step) for lap in laps]
    for name, entry in ((n, e) for n in _FIXED_FIELDS if n in fields for e in range(most)):
        kind, offset = fields[name][:2]
        spans.append(
            ((edges[:-1] + entry) * step + offset, kind.itemsize * (entry < np.diff(edges)))
        )
    return np.ascontiguousarray(np.transpose(spans, (2, 0, 1)), np.int64)


@stage
def swap_places(
    env: int,
    moves: Integers,
    counts: Integers,
    cells: int,
    data: NDArray[np.uint8],
    spans: Integers,
) -> None:
    """Carry out the frame's handovers in one array."""
    for move in moves[env][: counts[env]]:
        old, new = data[env * cells + move[0, 0]], data[env * cells + move[1, 0]]
        for span in range(spans.shape[1]):
            left, entered = spans[move[0, 1], span, 0], spans[move[1, 1], span, 0]
            for at in range(spans[move[0, 1], span, 1]):
                old[left + at], new[entered + at] = new[entered + at], old[left + at]
