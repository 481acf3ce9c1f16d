"""A user who is handed over takes along all that its old cell kept for it.

Its old place and the vacant one of the same group in the new cell swap their bytes in every array.
So nothing is lost: not its queues, the blocks in flight, its meters, or its totals.
"""

from itertools import product

import numpy as np
from numpy.typing import NDArray

from ofdma_env.compiled.stages import Stage, stage
from ofdma_env.core.arrays import Integers
from ofdma_env.core.state import Declared, OfPlace, Owner, declared_arrays
from ofdma_env.phy.network.attachment import Attachments
from ofdma_env.sim.world import World


def handover_stages(world: World, attachments: Attachments) -> list[Stage]:
    """Return a stage for each array that a user or a flow owns."""
    moves = attachments.moves, attachments.move_counts, attachments.occupants.shape[1]
    users = np.arange(attachments.occupants.shape[2] + 1)
    flows = np.searchsorted(world.scheduler.mac.scenario.flow_users, users)
    edges, stages = {Owner.USER: users, Owner.FLOW: flows}, []
    arrays = declared_arrays(world)
    for at, one in enumerate(arrays):
        if one.owner is Owner.RING:
            edges[Owner.RING] = np.r_[arrays[at - 1].array["start"][0], one.array.shape[1]][flows]
        if one.owner in edges and one.array.size:
            data = one.array.reshape(len(one.array), -1).view(np.uint8)
            stages.append(swap_places.on(*moves, data, _spans(one, edges[one.owner])))
    return stages


def _spans(declared: Declared, edges: Integers) -> Integers:
    """Return `[place, span, start or length]` in a cell's bytes. What is listed twice stays.

    `edges` says where each place's entries begin, and where the last ends.
    """
    array, sizes = declared.array, np.diff(edges)
    step, fields = array.strides[1], dict(array.dtype.fields or {})
    spans = [(edges[:-1] * step, sizes * step)]
    staying = [mark.fields for mark in declared.marks if isinstance(mark, OfPlace)]
    for name, entry in product(" ".join(staying).split(), range(sizes.max())):
        kind, offset = fields[name][:2]
        lengths = np.where(entry < sizes, kind.itemsize, 0)
        spans.append(((edges[:-1] + entry) * step + offset, lengths))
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
