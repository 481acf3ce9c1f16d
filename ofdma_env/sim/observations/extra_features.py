"""The features that follow a flow's usual ones, and that an interface chooses by name."""

from typing import NamedTuple

import numpy as np

from ofdma_env.compiled.simd import copy_start
from ofdma_env.compiled.stages import stage
from ofdma_env.core.arrays import Flags, Integers, Records, Singles
from ofdma_env.mac.nr.processes import RECENT_ACKS, Openings
from ofdma_env.phy.nr.formats import Formats, slot_of
from ofdma_env.sim.feature_names import EXTRA_FEATURES, EXTRA_ROW
from ofdma_env.sim.interface import Interface
from ofdma_env.traffic.timeline import Clock

MCS_INDICES = 29

_EXTRAS = len(EXTRA_FEATURES)


class Extras(NamedTuple):
    """The extra features of a batch."""

    chosen: Integers  # their places in EXTRA_ROW
    rows: Records  # [cell, flow] of EXTRA_ROW
    joined: Singles  # [cell, flow x feature]: the whole observation


def new_extras(interface: Interface, cells: int, flows: int) -> Extras:
    """Allocate them, each at its value in a scenario that lacks its model."""
    chosen = np.array([list(EXTRA_FEATURES).index(name) for name in interface.extra_features], int)
    rows = np.full((cells, flows), np.array(tuple(EXTRA_FEATURES.values()), EXTRA_ROW))
    return Extras(chosen, rows, np.zeros((cells, flows * len(interface.features)), np.float32))


@stage
def write_nr_features(
    cell: int, clock: Clock, formats: Formats, openings: Openings, processes: int, rows: Records
) -> None:
    """Describe the coming slot, and each user's HARQ."""
    frame, free, whole = clock.frames[cell], 0.0, 0
    for is_free in openings.free_resources[cell]:
        free += is_free / openings.free_resources.shape[1]
    for slot in formats.slots:
        whole = max(whole, slot.elements)
    size, next_size = slot_of(formats, frame).elements, slot_of(formats, frame + 1).elements
    for index in range(rows.shape[1]):
        row, user, nacks = rows[cell, index], clock.flows[0, index].user, 0
        row.mcs = (openings.mcs[cell, user] + 1) / MCS_INDICES
        row.schedulable = openings.schedulable[cell, user]
        row.busy_processes = openings.busy_processes[cell, user] / processes
        for ack in openings.acks[cell, user]:
            nacks += ack < 0
        row.last_ack, row.recent_nacks = (openings.acks[cell, user, 0] + 1) / 2, nacks / RECENT_ACKS
        row.free_share, row.slot_size, row.next_slot_size = (
            min(free, 1),
            size / whole,
            next_size / whole,
        )


@stage
def join_features(
    cell: int, flows: Records, present: Flags, usual: Singles, extras: Extras
) -> None:
    """Put each flow's usual features, and then the chosen ones, into `extras.joined`."""
    count, chosen = usual.shape[1] // flows.shape[1], extras.chosen
    values = extras.rows[cell].view(np.float32)
    for index in range(flows.shape[1]):
        row, first = extras.joined[cell][index * (count + len(chosen)) :], index * _EXTRAS
        copy_start(usual[cell][index * count :], row, count)
        for place in range(len(chosen)):
            row[count + place] = values[first + chosen[place]] * present[cell, flows[0, index].user]
