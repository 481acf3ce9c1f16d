"""Which cell serves each user of a network, and which cells are its strongest neighbours.

A cell has a fixed number of places for each group of users. A user attaches to the strongest cell
that has one free. It is handed over when another such cell has been stronger by the hysteresis for
the time to trigger, as in event A3. Users take turns to measure, each once in a period, and move
only then.
"""

from typing import NamedTuple

import numpy as np

from ofdma_env.compiled.handle import Handle
from ofdma_env.compiled.jit import entry, inline, kernel
from ofdma_env.compiled.simd import aligned_zeros, copy_row, padded
from ofdma_env.compiled.streams import Streams, new_streams, seed_stream
from ofdma_env.core.arrays import Doubles, Integers, Record, Records, Singles
from ofdma_env.core.state import Fixed, PerCell, zeros
from ofdma_env.phy.buildings import draw_buildings, draw_paths_inside
from ofdma_env.phy.network.layout import drop_users
from ofdma_env.phy.network.propagation import (
    PATH,
    UE,
    Propagation,
    measure_gains,
    move_user,
    new_propagation,
)
from ofdma_env.scenario import Scenario
from ofdma_env.scenario.network import Network

VACANT = -1
PING_PONG_S = 1.0  # a return to the last cell within this time is a ping-pong, as in TR 36.839


class Attachments(NamedTuple):
    """The users of a batch of networks. A `ue` numbers them within their env."""

    model: Fixed[Propagation]
    period_frames: int
    hysteresis: float  # linear
    trigger_frames: int
    ping_pong_frames: int
    distant_update_m: float
    sites: Fixed[Integers]  # the numbers of all
    near_sites: PerCell[Integers]  # [env, rank]: of the user in hand, with its own last
    ues: PerCell[Records]  # [env, ue] of UE
    paths: PerCell[Records]  # [env, ue, site] of PATH
    streams: PerCell[Streams]
    gains: PerCell[Singles]  # [env, ue, padded cell]
    distant_gains: PerCell[Singles]  # the same, but 0 for its own cell and its neighbours
    neighbours: PerCell[Integers]  # [env, ue, rank]: each keeps its rank while it is one
    occupants: PerCell[Integers]  # [env, cell, place]: a ue, or VACANT
    moves: PerCell[Integers]  # [env, handover of this frame, old or new, cell or place]
    move_counts: PerCell[Integers]  # [env]


def neighbour_count(scenario: Scenario) -> int:
    """Return how many neighbours a user has. Alone in a network, its cell stands in, at gain 0."""
    return max(min(network_of(scenario).neighbours, scenario.num_cells - 1), 1)


def network_of(scenario: Scenario) -> Network:
    """Return the table of a scenario that has one."""
    assert scenario.network
    return scenario.network


def ue_groups(scenario: Scenario) -> Integers:
    """Return the number of each ue's group."""
    counts = [group.count * scenario.num_cells for group in scenario.users]
    return np.repeat(np.arange(len(counts)), counts)


def new_attachments(scenario: Scenario, envs: int) -> Attachments:
    """Allocate the users of a batch."""
    assert scenario.cell
    network, groups, cells = network_of(scenario), ue_groups(scenario), scenario.num_cells
    ues, ends = zeros((envs, len(groups)), UE), np.cumsum([0, *scenario.group_places])
    ues["first_place"], ues["end_place"] = ends[groups], ends[groups + 1]
    return Attachments(
        model=new_propagation(network, scenario.cell, scenario.radio),
        period_frames=max(scenario.radio.frames_for(network.measurement_s), 1),
        hysteresis=10 ** (network.hysteresis_db / 10),
        trigger_frames=scenario.radio.frames_for(network.time_to_trigger_s),
        ping_pong_frames=scenario.radio.frames_for(PING_PONG_S),
        distant_update_m=network.distant_update_m,
        sites=np.arange(network.num_sites),
        near_sites=zeros((envs, neighbour_count(scenario) + 1), np.int64),
        ues=ues,
        paths=zeros((*ues.shape, network.num_sites), PATH),
        streams=new_streams(envs),
        gains=aligned_zeros(*ues.shape, padded(cells)),
        distant_gains=aligned_zeros(*ues.shape, padded(cells)),
        neighbours=zeros((*ues.shape, neighbour_count(scenario)), np.int64),
        occupants=zeros((envs, cells, scenario.num_users), np.int64),
        moves=zeros((*ues.shape, 2, 2), np.int64),
        move_counts=np.zeros(envs, np.int64),
    )


def start_attachments(
    attachments: Attachments, env: int, scenario: Scenario, rng: np.random.Generator
) -> Doubles:
    """Drop and attach the users of a new episode, and return their speeds in m/s."""
    assert scenario.cell
    network, groups, ues = network_of(scenario), ue_groups(scenario), attachments.ues[env]
    seed_stream(attachments.streams, env, rng)
    speeds_mps = rng.uniform(*np.array([g.speed_kmh for g in scenario.users])[groups].T) / 3.6
    rings_m = np.array([g.distance_m or (np.nan, np.nan) for g in scenario.users])[groups]
    ues["point"] = drop_users(network, scenario.cell, rings_m, rng)
    period_s = attachments.period_frames * scenario.radio.frame_s if scenario.cell.mobility else 0.0
    ues["step"] = speeds_mps * period_s * np.exp(2j * np.pi * rng.random(len(ues)))
    inside = draw_buildings(network, scenario.radio.carrier_hz, len(ues), rng)
    ues["indoor"], ues["floor"], ues["inside_m"], ues["wall_db"] = inside
    paths = attachments.paths[env]
    paths["draw"] = rng.random(paths.shape, np.float32)
    paths["shadow"] = rng.normal(size=paths.shape)
    paths["inside_m"] = draw_paths_inside(network, inside.indoor, network.num_sites, rng)
    ues["candidate"] = ues["last_cell"] = VACANT
    _attach_all(Handle(attachments), env)
    return np.asarray(speeds_mps)


@entry
def _attach_all(handle: Handle, env: int) -> None:
    """Let those who would lose most by their second choice choose first."""
    attachments = handle.contents
    ues, gains = attachments.ues[env], attachments.gains[env]
    leads = np.zeros(len(ues))
    attachments.occupants[env] = VACANT
    for index in range(len(ues)):
        _measure(attachments, env, index, attachments.sites)
        best = second = 1e-300
        for gain in gains[index]:
            best, second = max(best, gain), max(second, min(best, gain))
        leads[index] = best / second
    for _ in range(len(ues)):
        first = int(leads.argmax())
        ue, leads[first] = ues[first], -1.0
        ue.cell, ue.place = _best_free_place(attachments.occupants[env], ue, gains[first], -1.0)
        attachments.occupants[env, ue.cell, ue.place] = first
        attachments.neighbours[env, first] = ue.cell
        _find_neighbours(attachments, env, first)


@inline
def _measure(attachments: Attachments, env: int, index: int, sites: Integers) -> None:
    ue, paths = attachments.ues[env, index], attachments.paths[env, index]
    gains = attachments.gains[env, index]
    measure_gains(attachments.model, ue, paths, sites, attachments.streams, env, gains)


@inline
def _list_near_sites(neighbours: Integers, ue: Record, sectors: int, sites: Integers) -> None:
    for rank in range(len(neighbours)):
        sites[rank] = neighbours[rank] // sectors
    sites[-1] = ue.cell // sectors


@inline
def _best_free_place(
    occupants: Integers, ue: Record, gains: Singles, least: float
) -> tuple[int, int]:
    """Return the strongest cell above a gain that has a place for the user, and that place."""
    found = VACANT, VACANT
    for cell in range(len(occupants)):
        for place in range(ue.first_place, ue.end_place if gains[cell] > least else 0):
            if occupants[cell, place] == VACANT:
                found, least = (cell, place), gains[cell]
                break
    return found


@kernel
def _find_neighbours(attachments: Attachments, env: int, index: int) -> None:
    """Replace each neighbour that has become the user's own cell, or weaker than a distant one."""
    gains, distant = attachments.gains[env, index], attachments.distant_gains[env, index]
    neighbours, own = attachments.neighbours[env, index], attachments.ues[env, index].cell
    copy_row(gains, distant)
    distant[own] = -1.0
    for cell in neighbours:
        distant[cell] = -1.0
    while True:
        strongest, most, weakest, least = 0, distant[0], 0, np.inf
        for cell in range(attachments.occupants.shape[1]):
            if distant[cell] > most:
                strongest, most = cell, distant[cell]
        for rank in range(len(neighbours)):
            gain = -1.0 if neighbours[rank] == own else gains[neighbours[rank]]
            if gain < least:
                weakest, least = rank, gain
        if most <= least:
            break
        distant[neighbours[weakest]], distant[strongest] = least, -1.0
        neighbours[weakest] = strongest
    for cell in range(len(distant)):
        distant[cell] = max(distant[cell], 0.0)


@kernel
def measure_and_hand_over(attachments: Attachments, env: int, frame: int, totals: Records) -> None:
    """Move the users whose turn it is, list the handovers, and count them in `totals[cell]`."""
    model, ues, period = attachments.model, attachments.ues[env], attachments.period_frames
    occupants, count = attachments.occupants[env], 0
    for index in range(frame % period, len(ues) * (frame > 0), period):
        ue, gains = ues[index], attachments.gains[env, index]
        if ue.step == 0:
            continue
        move_user(model, ue)
        near = attachments.near_sites[env]
        _list_near_sites(attachments.neighbours[env, index], ue, model.antenna.sectors, near)
        is_due = ue.steps % max(int(attachments.distant_update_m / abs(ue.step)), 1) == 0
        _measure(attachments, env, index, attachments.sites if is_due else near)
        least = gains[ue.cell] * attachments.hysteresis
        cell, place = _best_free_place(occupants, ue, gains, least)
        if ue.candidate == VACANT or gains[ue.candidate] <= least:
            ue.candidate, ue.trigger_frame = cell, frame + attachments.trigger_frames
        if cell != VACANT and frame >= ue.trigger_frame:
            is_soon = frame - ue.handover_frame < attachments.ping_pong_frames
            totals[cell].handovers += 1
            totals[cell].ping_pongs += is_soon and cell == ue.last_cell
            ue.candidate, ue.last_cell, ue.handover_frame = VACANT, ue.cell, frame
            move, count = attachments.moves[env, count], count + 1
            move[0, 0], move[0, 1], move[1, 0], move[1, 1] = ue.cell, ue.place, cell, place
            occupants[ue.cell, ue.place], occupants[cell, place] = VACANT, index
            ue.cell, ue.place = cell, place
        _find_neighbours(attachments, env, index)
    attachments.move_counts[env] = count


@inline
def neighbour_gain(attachments: Attachments, env: int, ue: int, rank: int) -> float:
    """Return a user's long-run gain from one of its neighbours."""
    cell = attachments.neighbours[env, ue, rank]
    return float(attachments.gains[env, ue, cell] * (cell != attachments.ues[env, ue].cell))
