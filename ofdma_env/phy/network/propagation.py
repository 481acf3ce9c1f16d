"""The long-run gain from each cell to a user, as the SNR that even power would give it.

In dB, gain = lossless SNR + antenna gain - path loss - shadowing - the loss of any walls. The
sectors of a site share one path. Under wrap-around it leads to the nearest copy of the site.

A path has one uniform draw, and is in line of sight wherever its probability exceeds that. Its
shadowing follows Gudmundson's model, and is independent of other paths'.
"""

import math
from typing import NamedTuple

import numpy as np

from ofdma_env.compiled.jit import inline, kernel
from ofdma_env.compiled.streams import Streams, normal
from ofdma_env.core.arrays import Doubles, Integers, Record, Records, Singles, record
from ofdma_env.phy.buildings import DB_PER_M, FLOOR_HEIGHT_M, FLOORS, indoor_shadowing
from ofdma_env.phy.link import MAX_SNR
from ofdma_env.phy.network.antenna import Antenna, column_gain, element_gain_db, new_antenna
from ofdma_env.phy.network.layout import SIXTH, Points, reach_m, site_points, wrap_shift
from ofdma_env.phy.path_loss import (
    PathLoss,
    Sight,
    base_height_m,
    loss_db,
    new_path_loss,
    new_sight,
    shadowing,
    sight_probability,
)
from ofdma_env.phy.placement import lossless_snr_db
from ofdma_env.scenario.network import Network
from ofdma_env.scenario.sections import Cell, Radio

PATH = record(
    draw=np.float32,
    shadow=np.float32,  # in deviations
    inside_m=np.float32,  # beyond its user's
    steps=np.int32,  # that its user had taken when it was last measured
)
UE = record(
    point=complex,
    step=complex,  # from one measurement to the next
    steps=int,
    indoor=bool,
    floor=int,
    inside_m=float,
    wall_db=float,
    cell=int,  # of its env
    place=int,  # in that cell
    first_place=int,  # of those for its group
    end_place=int,
    candidate=int,  # the cell whose time to trigger is running, if any
    trigger_frame=int,  # in which that ends
    last_cell=int,  # before its last handover
    handover_frame=int,
)

_OUTDOOR, _IN_SIGHT, _INDOOR = range(3)
_PER_DB = math.log(10) / 10


class Propagation(NamedTuple):
    """What all users' paths share."""

    sites: Points
    shifts: Points  # to the layout itself, and to any six copies around it
    reach_m: float
    min_distance_m: float
    lossless_snr_db: float
    antenna: Antenna
    sight: Sight
    base_height_m: float
    heights_m: Doubles  # [floor]
    at_1m_db: Doubles  # [floor, line]
    path_loss: PathLoss  # on the ground floor
    shadowing: Doubles  # [kind of path, deviation in dB or correlation distance]


def new_propagation(network: Network, cell: Cell, radio: Radio) -> Propagation:
    """Return that of a network."""
    heights_m = cell.user_height_m + FLOOR_HEIGHT_M * np.arange(FLOORS)
    on_floors = [cell.model_copy(update={"user_height_m": height}) for height in heights_m]
    models = [new_path_loss(one, radio.carrier_hz) for one in on_floors]
    outdoors = np.transpose(shadowing(cell, np.array([False, True])))
    shift = wrap_shift(network)
    return Propagation(
        sites=site_points(network),
        shifts=np.r_[0, shift * SIXTH ** np.arange(6 if shift else 0)],
        reach_m=reach_m(network, cell),
        min_distance_m=cell.min_distance_m,
        lossless_snr_db=lossless_snr_db(cell, radio),
        antenna=new_antenna(network),
        sight=new_sight(cell),
        base_height_m=base_height_m(cell),
        heights_m=np.asarray(heights_m, float),
        at_1m_db=np.array([model.at_1m_db for model in models]),
        path_loss=models[0],
        shadowing=np.ascontiguousarray(np.vstack([outdoors, indoor_shadowing(cell)])),
    )


@inline
def offset_from(shifts: Points, site: complex, point: complex) -> complex:
    """Return where a point is, from the nearest copy of a site."""
    offset = point - site
    for _ in range(2 * (len(shifts) > 1)):  # a layout that is not round may take two shifts
        if 4 * _square(offset) < _square(shifts[1]):  # no other copy can be nearer
            break
        nearest, least = 0, math.inf
        for copy in range(len(shifts)):
            square = _square(offset - shifts[copy])
            nearest, least = copy if square < least else nearest, min(square, least)
        offset -= shifts[nearest]
    return offset


@inline
def _square(offset: complex) -> float:
    return offset.real**2 + offset.imag**2


@kernel
def move_user(model: Propagation, ue: Record) -> None:
    """Go straight on. At an edge a user wraps around, or else turns back."""
    point, nearest_square, wrapped = ue.point + ue.step, math.inf, 0j
    ue.steps += 1
    for site in model.sites:
        if _square(point - site) < 0.7 * model.reach_m**2:  # within its hexagon, so at no edge
            ue.point = point
            return
    for site in model.sites:
        offset = offset_from(model.shifts, site, point)
        if _square(offset) < nearest_square:
            nearest_square, wrapped = _square(offset), site + offset
    if len(model.shifts) > 1 or nearest_square <= model.reach_m**2:
        ue.point = wrapped
    else:
        ue.step = -ue.step


@kernel
def measure_gains(
    model: Propagation,
    ue: Record,
    paths: Records,
    sites: Integers,
    streams: Streams,
    env: int,
    gains: Singles,
) -> None:
    """Bring the shadowing of these sites' paths up to the user's place, and set `gains[cell]`."""
    antenna, height_m = model.antenna, model.heights_m[ue.floor]
    drop_m, ground_floor = model.base_height_m - height_m, model.path_loss
    vertical_m = drop_m if ground_floor.height_m else 0.0
    lines = PathLoss(model.at_1m_db[ue.floor], ground_floor.db_per_decade, vertical_m)
    step_m, last_decay, memory = abs(ue.step), 0.0, 1.0
    for site in sites:
        path, offset = paths[site], offset_from(model.shifts, model.sites[site], ue.point)
        ground_m = max(math.sqrt(_square(offset)), model.min_distance_m)
        outside_m = max(ground_m - ue.inside_m - path.inside_m, 1.0)
        in_sight = path.draw < sight_probability(model.sight, outside_m, height_m)
        kind = _INDOOR if ue.indoor else _IN_SIGHT if in_sight else _OUTDOOR
        if path.steps < ue.steps:
            decay = (ue.steps - path.steps) * step_m / model.shadowing[kind, 1]
            if decay != last_decay:  # most paths have the same
                last_decay, memory = decay, math.exp(-decay)
            path.steps = ue.steps
            path.shadow = memory * path.shadow + math.sqrt(1 - memory**2) * normal(streams, env)
        lost_db = loss_db(lines, ground_m, in_sight) + ue.wall_db + DB_PER_M * path.inside_m
        snr_db = model.lossless_snr_db - lost_db - model.shadowing[kind, 0] * path.shadow
        azimuth = depression = 0.0
        if antenna.sectors * antenna.elements > 1:
            azimuth, depression = math.atan2(offset.imag, offset.real), math.atan2(drop_m, ground_m)
        column = column_gain(antenna, depression)
        for sector in range(antenna.sectors):
            gain_db = snr_db + element_gain_db(antenna, sector, azimuth, depression)
            gains[site * antenna.sectors + sector] = min(
                column * math.exp(_PER_DB * gain_db), MAX_SNR
            )
