"""Who held each resource in the last frames. A frame is cut into ticks, at best a slot each."""

import numpy as np

from ofdma_env.compiled.stages import stage
from ofdma_env.core.arrays import Integers
from ofdma_env.mac.grant import Grants, grant_of
from ofdma_env.phy.link import Link

FRAMES = 24
MOST_TICKS = 16
NO_FLOW = -1


def new_history(link: Link, cells: int) -> Integers:
    """Allocate a ring of frames for each cell."""
    return np.full((cells, FRAMES, link.resources, min(link.slots, MOST_TICKS)), NO_FLOW)


@stage
def note_grant(cell: int, frames: Integers, grants: Grants, history: Integers) -> None:
    """Write a frame's grant into a cell's ring. An assignment gets at least one free tick."""
    owners = history[cell, frames[cell] % FRAMES]
    owners[:] = NO_FLOW
    for assignment in grant_of(grants, cell):
        ticks, share = owners[assignment.resource], assignment.share
        wanted = max(round(share * len(ticks)), 1) if share * assignment.rate > 0 else 0
        for tick in range(len(ticks)):
            if wanted and ticks[tick] == NO_FLOW:
                ticks[tick], wanted = assignment.flow, wanted - 1


def recent_owners(history: Integers, frame: int) -> Integers:
    """Return `[resource, tick]` for the frames before this one, the oldest first."""
    frames = np.arange(frame - FRAMES, frame)
    owners = np.where(frames[:, None, None] < 0, NO_FLOW, history[frames % FRAMES])
    return np.concatenate(owners, axis=1)
