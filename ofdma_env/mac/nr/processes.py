"""Stop-and-wait HARQ processes, and what they leave open for new transport blocks.

A process holds one block from its first transmission until it is acknowledged or given up. A block
that failed is sent again as soon as its NACK is known, before any new block: with the same bits and
MCS, on the user's best resources by the CSI, and on as many data elements as it first had.
"""

from typing import NamedTuple

import numpy as np

from ofdma_env.compiled.instructions import trailing_zeros
from ofdma_env.compiled.jit import inline, kernel
from ofdma_env.core.arrays import Flags, Integers, Record, Records, Singles, record
from ofdma_env.scenario import Scenario

RECENT_ACKS = 8
NOBODY = -1

PROCESS = record(
    step=int,  # its MCS
    elements=int,  # its first transmission's resources, times their slot's elements in a PRB
    bits=float,
    flow=int,  # the one with the largest share, counted from its user's first
    feeds_olla=bool,
    attempts=int,
    first_frame=int,
    last_frame=int,
    due_frame=int,  # of its feedback
    # What only the UE knows:
    needed_sinr=float,
    combined_sinr=float,
)
STATION = record(  # each set of processes is a bit mask
    first_flow=int,
    end_flow=int,
    busy=int,
    nacked=int,  # those that wait to be sent again
    due_frame=int,  # of its next feedback, if it awaits any
    sending=int,  # the process of this frame, or NOBODY
    resources=int,  # of that
)


class Openings(NamedTuple):
    """What a scheduler knows of the coming frame, and of each user's HARQ."""

    free_resources: Flags  # [cell, resource]
    free_users: Integers  # [cell, 1]: how many more the control channel can address
    schedulable: Flags  # [cell, user]: whether it can get a new block
    mcs: Integers  # [cell, user]: of its last new block, or -1
    busy_processes: Integers  # [cell, user]
    acks: Integers  # [cell, user, age]: 1 for an ACK, -1 for a NACK, and 0 for none yet


class Processes(NamedTuple):
    """The HARQ of a batch."""

    combining: bool  # without it, a failure is known at once and its bits stay queued
    max_retries: int
    top_step: int  # of the MCSs that the link may use
    max_users: int
    stations: Records  # [cell, user] of STATION
    blocks: Records  # [cell, user, process] of PROCESS
    reserved: Integers  # [cell, resource]: the user whose retransmission takes it, or NOBODY
    openings: Openings


def process_count(scenario: Scenario) -> int:
    """Return how many processes a user has."""
    return scenario.harq.processes if scenario.harq else 1


def new_stations(scenario: Scenario, cells: int) -> Records:
    """Return `[cell, user]` of STATION."""
    stations, users = np.zeros((cells, scenario.num_users), STATION), range(scenario.num_users)
    stations["first_flow"] = np.searchsorted(scenario.flow_users, users)
    stations["end_flow"] = np.searchsorted(scenario.flow_users, users, "right")
    return stations


def new_processes(scenario: Scenario, cells: int) -> Processes:
    """Allocate the processes of a batch."""
    by_user, by_resource = (cells, scenario.num_users), (cells, scenario.radio.resources)
    return Processes(
        combining=scenario.harq is not None,
        top_step=scenario.link.mcs_range[1] - scenario.link.mcs_range[0],
        max_retries=scenario.harq.max_retries if scenario.harq else 0,
        max_users=min(scenario.link.max_users or scenario.num_users, scenario.num_users),
        stations=new_stations(scenario, cells),
        blocks=np.zeros((*by_user, process_count(scenario)), PROCESS),
        reserved=np.zeros(by_resource, np.int64),
        openings=Openings(
            free_resources=np.zeros(by_resource, bool),
            free_users=np.zeros((cells, 1), np.int64),
            schedulable=np.zeros(by_user, bool),
            mcs=np.zeros(by_user, np.int64),
            busy_processes=np.zeros(by_user, np.int64),
            acks=np.zeros((*by_user, RECENT_ACKS), np.int64),
        ),
    )


def clear_processes(processes: Processes, cell: int) -> None:
    """Free a cell's processes, and forget its feedback."""
    for field in ("busy", "nacked", "due_frame"):
        processes.stations[field][cell] = 0
    openings = processes.openings
    openings.mcs[cell], openings.busy_processes[cell], openings.acks[cell] = -1, 0, 0


@kernel
def plan_retransmissions(
    processes: Processes, cell: int, elements: int, present: Flags, snr: Singles
) -> None:
    """Reserve resources for the blocks that failed, oldest first, and say what is left."""
    stations, openings, waiting = processes.stations[cell], processes.openings, 0
    processes.reserved[cell][:] = NOBODY
    openings.free_resources[cell][:] = elements > 0
    for user in range(len(stations)):
        stations[user].sending, stations[user].resources = NOBODY, 0
        waiting += stations[user].nacked != 0
    free, room = processes.reserved.shape[1], processes.max_users * (elements > 0)
    for _ in range(waiting):
        user, process = _oldest_failure(processes, cell)
        station = stations[user]
        station.resources = -(-processes.blocks[cell, user, process].elements // max(elements, 1))
        if room and present[user] and station.resources <= free:
            station.sending, free, room = process, free - station.resources, room - 1
            _reserve(processes, cell, user, snr[user])
    openings.free_users[cell, 0] = room
    for user in range(len(stations)):
        has_process = openings.busy_processes[cell, user] < processes.blocks.shape[2]
        idle = stations[user].sending == NOBODY
        openings.schedulable[cell, user] = present[user] & has_process & idle & (room * free > 0)


@inline
def _oldest_failure(processes: Processes, cell: int) -> tuple[int, int]:
    """Return the user and the process, among the users who have not had their turn."""
    oldest_frame, found = 2**62, (0, 0)
    for user in range(processes.stations.shape[1]):
        station = processes.stations[cell, user]
        nacked = 0 if station.resources else station.nacked
        while nacked:
            process, nacked = trailing_zeros(nacked), nacked & (nacked - 1)
            if processes.blocks[cell, user, process].first_frame < oldest_frame:
                oldest_frame = processes.blocks[cell, user, process].first_frame
                found = user, process
    return found


@inline
def _reserve(processes: Processes, cell: int, user: int, snr: Singles) -> None:
    free = processes.openings.free_resources[cell]
    for _ in range(processes.stations[cell, user].resources):
        best = NOBODY
        for resource in range(len(free)):
            if free[resource] and (best == NOBODY or snr[resource] > snr[best]):
                best = resource
        free[best], processes.reserved[cell, best] = False, user


@inline
def hide_closed(
    schedulable: Flags, free_resources: Flags, users: Integers, values: Singles
) -> None:
    """Zero `values[row, resource]`, whose rows are of these users, where no new block can go."""
    for row in range(len(users)):
        if not schedulable[users[row]]:
            values[row] = 0.0
    for resource in range(len(free_resources)):
        if not free_resources[resource]:
            values[:, resource] = 0.0


@inline
def is_decoded(block: Record) -> bool:
    """Tell whether the transmissions of a block so far are enough."""
    return bool(block.combined_sinr > block.needed_sinr)
