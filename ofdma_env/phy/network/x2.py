"""What a cell knows of its neighbours: its users' long-run gains, and their summaries over X2.

Each cell averages its power on each resource over a period, and the harm that each neighbour did it
there. Both arrive one period later. The harm is ours, and comes from long-run gains alone:

    harm[neighbour, r] = sum over the blocks on r of share x d(-log2(1 + sinr)) / d(its power)
"""

import math
from typing import NamedTuple

import numpy as np

from ofdma_env.compiled.jit import inline, kernel
from ofdma_env.core.arrays import Doubles, Integers, Records
from ofdma_env.core.state import PerCell, zeros
from ofdma_env.phy.network.attachment import (
    VACANT,
    Attachments,
    neighbour_count,
    neighbour_gain,
    network_of,
)
from ofdma_env.phy.network.radio_links import RadioLinks
from ofdma_env.scenario import Scenario

SUMMING, UNDER_WAY, ARRIVED = range(3)
POWER, HARM = range(2)


class Neighbourhood(NamedTuple):
    """What each cell of a batch observes. A vacant place has zeros, and -1 for numbers."""

    cell: Integers  # [cell, 1]: its number in its network
    user_id: Integers  # [cell, user]
    neighbours: Integers  # [cell, user, rank]
    neighbour_gain: Doubles  # [cell, user, rank]
    distant_gain: Doubles  # [cell, user]: of all other cells together
    neighbour_load: Doubles  # [cell, user, rank]: its mean power
    neighbour_power: Doubles  # [cell, resource]: their mean, by this cell's users' gains
    harm: Doubles  # [cell, resource]: that this cell did to others


class X2(NamedTuple):
    """The summaries of a batch of networks."""

    period_frames: int
    summaries: PerCell[Doubles]  # [env, how far it has come, power or harm, cell, resource]
    loads: PerCell[Doubles]  # [env, cell]: the mean of the power that has arrived
    known: PerCell[Neighbourhood]


def x2_frames(scenario: Scenario) -> int:
    """Return the period, and the delay, of the summaries."""
    return max(scenario.radio.frames_for(network_of(scenario).x2_delay_s), 1)


def new_neighbourhood(scenario: Scenario, envs: int) -> Neighbourhood:
    """Allocate that of a batch."""
    cells, resources = scenario.num_cells, scenario.radio.resources
    by_rank = (envs * cells, scenario.num_users, neighbour_count(scenario))
    return Neighbourhood(
        cell=np.tile(np.arange(cells), envs)[:, None].copy(),
        user_id=np.full(by_rank[:2], VACANT, np.int64),
        neighbours=np.full(by_rank, VACANT, np.int64),
        neighbour_gain=zeros(by_rank),
        distant_gain=zeros(by_rank[:2]),
        neighbour_load=zeros(by_rank),
        neighbour_power=zeros((envs * cells, resources)),
        harm=zeros((envs * cells, resources)),
    )


def new_x2(scenario: Scenario, envs: int, known: Neighbourhood) -> X2:
    """Allocate the summaries. Until the first comes, neighbours are at even power, and unharmed."""
    summaries = zeros((envs, ARRIVED + 1, HARM + 1, scenario.num_cells, scenario.radio.resources))
    summaries[:, :ARRIVED, POWER] = 1.0
    return X2(x2_frames(scenario), summaries, zeros((envs, scenario.num_cells)), known)


@kernel
def note_transmissions(
    x2: X2,
    radio: RadioLinks,
    attachments: Attachments,
    env: int,
    cell: int,
    flows: Records,
    grant: Records,
) -> None:
    """Add a cell's frame to the summaries."""
    sums, powers, known = x2.summaries[env, SUMMING], radio.powers[env], x2.known
    row = env * x2.loads.shape[1] + cell
    for resource in range(sums.shape[2]):
        sums[POWER, cell, resource] += powers[cell, resource] / x2.period_frames
    for sent in grant:
        place, resource = flows[sent.flow].user, sent.resource
        ue = known.user_id[row, place]
        if ue == VACANT or sent.rate == 0:
            continue
        neighbours, gains = known.neighbours[row, place], known.neighbour_gain[row, place]
        noise = 1.0 + radio.distant[env, ue, resource]
        for rank in range(len(neighbours)):
            noise += gains[rank] * powers[neighbours[rank], resource]
        signal = attachments.gains[env, ue, cell] * sent.power
        slope = sent.share * signal / ((signal + noise) * noise * math.log(2) * x2.period_frames)
        for rank in range(len(neighbours)):
            sums[HARM, neighbours[rank], resource] += slope * gains[rank]


@kernel
def describe_user(x2: X2, attachments: Attachments, env: int, cell: int, place: int) -> None:
    """Bring up to date what a cell knows of whoever is in one of its places."""
    known, row = x2.known, env * x2.loads.shape[1] + cell
    ue = attachments.occupants[env, cell, place]
    known.user_id[row, place], known.distant_gain[row, place] = ue, 0.0
    known.neighbours[row, place][:] = VACANT
    known.neighbour_gain[row, place][:] = known.neighbour_load[row, place][:] = 0.0
    if ue == VACANT:
        return
    for gain in attachments.distant_gains[env, ue]:
        known.distant_gain[row, place] += gain
    for rank in range(known.neighbours.shape[2]):
        known.neighbours[row, place, rank] = attachments.neighbours[env, ue, rank]
        known.neighbour_gain[row, place, rank] = neighbour_gain(attachments, env, ue, rank)
        known.neighbour_load[row, place, rank] = x2.loads[env, known.neighbours[row, place, rank]]


@kernel
def pass_summaries(x2: X2, env: int) -> None:
    """Deliver the summaries that were under way, and send the new ones."""
    summaries, cells, resources = x2.summaries[env], x2.loads.shape[1], x2.summaries.shape[4]
    summing, under_way, arrived = summaries[SUMMING], summaries[UNDER_WAY], summaries[ARRIVED]
    for cell in range(cells):
        x2.loads[env, cell] = 0.0
        for resource in range(resources):
            for kind in range(HARM + 1):
                arrived[kind, cell, resource] = under_way[kind, cell, resource]
                under_way[kind, cell, resource] = summing[kind, cell, resource]
                summing[kind, cell, resource] = 0.0
            x2.loads[env, cell] += arrived[POWER, cell, resource] / resources
            x2.known.harm[env * cells + cell, resource] = arrived[HARM, cell, resource]
    for row in range(env * cells, (env + 1) * cells):
        _average_neighbours(x2, env, row, x2.known.neighbour_power[row])


@inline
def _average_neighbours(x2: X2, env: int, row: int, means: Doubles) -> None:
    known, powers, weights = x2.known, x2.summaries[env, ARRIVED, POWER], 1e-300
    means[:] = 0.0
    for place in range(known.user_id.shape[1]):
        for rank in range(known.neighbours.shape[2] * (known.user_id[row, place] != VACANT)):
            cell, gain = known.neighbours[row, place, rank], known.neighbour_gain[row, place, rank]
            known.neighbour_load[row, place, rank] = x2.loads[env, cell]
            weight = gain / (1.0 + gain + known.distant_gain[row, place])
            weights += weight
            for resource in range(len(means)):
                means[resource] += weight * powers[cell, resource]
    for resource in range(len(means)):
        means[resource] /= weights
