"""What a scheduler keeps from frame to frame, and the stages that look after it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from baselines.common.view import View
from ofdma_env.compiled.stages import Stage, stage
from ofdma_env.core.arrays import Doubles, Flags, Integers, Records

Bytes = NDArray[np.uint8]


class Memory(NamedTuple):
    """The `state` of `predict`. An env's part is all zeros when its episode starts."""

    seen: Integers  # [cell]: frames since then
    cells: Records  # [cell]
    flows: Records  # [cell, flow] of floats; it stands still while the flow's user is away
    attended: Integers  # [cell, flow]: frames in which that user was present
    loops: Records  # [cell, user] of LOOP
    histories: Records  # [cell, user] of HISTORY; of no user without prediction
    peak_rates: Doubles  # [cell, flow]: for admission control
    held: NDArray[np.int16]  # [cell, flow, resource]: the last slots, for a scheme that keeps them
    user_ids: Integers  # [cell, user], plus 1; of no user outside a network
    spectra: Doubles  # [cell, row, resource]: a coordinating scheme's powers, and its messages
    weights: Doubles  # [cell, flow, weight or its boost]: by which it chooses those powers


OF_CELL = ("seen", "cells", "user_ids", "spectra")
OF_USER = ("loops", "histories")
"""Every other part of the memory is a flow's."""


def handover_stages(memory: Memory, user_ids: Integers, flow_users: Integers) -> list[Stage]:
    """Return those that start afresh in each place that has another user."""
    users = np.arange(user_ids.shape[1])
    parts = [
        (part, users if name in OF_USER else flow_users)
        for name, part in memory._asdict().items()
        if name not in OF_CELL
    ]
    changed = np.zeros(len(users), bool)
    return [note_users.on(user_ids, memory.user_ids, changed)] + [
        forget_places.on(changed, owners, part.view(np.uint8).reshape(*part.shape[:2], -1))
        for part, owners in parts
        if part.nbytes
    ]


def keeping_stages(memory: Memory, view: View) -> tuple[list[Stage], list[Stage]]:
    """Return the stages before and after a decision that hold absent flows' memory still."""
    if not memory.flows.nbytes:
        return [], []
    values = memory.flows.view(float).reshape(*memory.flows.shape, -1)
    aside = np.zeros_like(values)
    return [copy_absent.on(view.flows, values, aside)], [copy_absent.on(view.flows, aside, values)]


@stage
def note_users(cell: int, user_ids: Integers, kept: Integers, changed: Flags) -> None:
    """Find the places whose user has changed."""
    for user in range(len(changed)):
        changed[user] = kept[cell, user] != user_ids[cell, user] + 1
        kept[cell, user] = user_ids[cell, user] + 1


@stage
def forget_places(cell: int, changed: Flags, users: Integers, rows: Bytes) -> None:
    """Clear the rows of those places."""
    for row in range(len(users)):
        if changed[users[row]]:
            rows[cell, row] = 0


@stage
def copy_absent(cell: int, view: Records, source: Doubles, target: Doubles) -> None:
    """Copy what is kept of the flows that are away or not admitted."""
    for flow in range(view.shape[1]):
        if not view[cell, flow].present:
            for field in range(source.shape[2]):
                target[cell, flow, field] = source[cell, flow, field]


@stage
def count_frame(cell: int, present: Flags, attended: Integers, seen: Integers) -> None:
    """Count the frame, for the cell and for each flow that was there."""
    for flow in range(present.shape[1]):
        attended[cell, flow] += present[cell, flow]
    seen[cell] += 1
