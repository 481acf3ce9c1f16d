"""What a scheduler keeps from frame to frame, and the stages that look after it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from baselines.common.view import View
from ofdma_env.compiled.stages import Stage, stage
from ofdma_env.core.arrays import Doubles, Flags, Integers, Records
from ofdma_env.core.state import Owner, PerCell, PerFlow, PerUser, declared_arrays

Bytes = NDArray[np.uint8]


class Memory(NamedTuple):
    """The `state` of `predict`. An env's part is all zeros when its episode starts."""

    seen: PerCell[Integers]  # frames since then
    cells: PerCell[Records]
    flows: PerFlow[Records]  # of floats; it stands still while the flow's user is away
    attended: PerFlow[Integers]  # frames in which that user was present
    loops: PerUser[Records]  # of LOOP
    histories: PerUser[Records]  # of HISTORY; of no user without prediction
    peak_rates: PerFlow[Doubles]  # for admission control
    held: PerFlow[NDArray[np.int16]]  # [cell, flow, resource]: the last slots, if they are kept
    user_ids: PerCell[Integers]  # [cell, user], plus 1; of no user outside a network
    spectra: PerCell[Doubles]  # [cell, row, resource]: a coordinating scheme's powers and messages
    weights: PerFlow[Doubles]  # [cell, flow, weight or its boost]: by which it chooses those powers


def forgetting_stages(memory: Memory, user_ids: Integers, flow_users: Integers) -> list[Stage]:
    """Return those that start afresh in each place that has another user after a handover."""
    users = {Owner.USER: np.arange(user_ids.shape[1]), Owner.FLOW: flow_users}
    changed = np.zeros(user_ids.shape[1], bool)
    stages = [note_users.on(user_ids, memory.user_ids, changed)]
    for _, array, owner, _ in declared_arrays(memory):
        if owner in users and array.nbytes:
            rows = array.view(np.uint8).reshape(*array.shape[:2], -1)
            stages.append(forget_places.on(changed, users[owner], rows))
    return stages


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
