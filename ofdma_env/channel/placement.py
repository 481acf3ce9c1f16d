"""Each user's mean SNR: given outright, or from path loss and shadowing at a moving place."""

import math
from typing import NamedTuple

import numpy as np

from ofdma_env.arrays import Doubles, Record, Records, record
from ofdma_env.compiled.jit import inline, kernel
from ofdma_env.compiled.streams import Streams, new_streams, normal, seed_stream
from ofdma_env.link import MAX_SNR
from ofdma_env.scenario import Scenario
from ofdma_env.scenario.sections import Cell

USER = record(
    mean_snr=float,  # linear, at even power
    placed=bool,
    x_m=float,
    y_m=float,
    step_x_m=float,  # in a frame
    step_y_m=float,
    shadow_db=float,
    shadow_memory=float,  # the correlation of shadowing from one frame to the next
)


class Geometry(NamedTuple):
    """A round cell in which SNR = snr_at_1m_db - db_per_decade * log10(distance) - shadowing."""

    radius_m: float
    min_distance_m: float
    snr_at_1m_db: float
    db_per_decade: float
    shadowing_db: float


class Placement(NamedTuple):
    """The users of a batch."""

    geometry: Geometry
    mobile: bool
    users: Records  # [cell, user] of USER
    streams: Streams


def new_placement(scenario: Scenario, cells: int) -> Placement:
    """Allocate the users of a batch."""
    cell, radio = scenario.cell or Cell(), scenario.radio
    loss_at_1m_db, db_per_decade = _path_loss(cell, radio.carrier_hz)
    noise_dbm = cell.noise_dbm_per_hz + cell.noise_figure_db + 10 * math.log10(radio.bandwidth_hz)
    geometry = Geometry(
        radius_m=cell.radius_m,
        min_distance_m=cell.min_distance_m,
        snr_at_1m_db=cell.power_dbm - noise_dbm - loss_at_1m_db,
        db_per_decade=db_per_decade,
        shadowing_db=cell.shadowing_db,
    )
    users = np.zeros((cells, scenario.num_users), USER)
    users["placed"] = [group.snr_db is None for group in scenario.user_groups]
    return Placement(geometry, cell.mobility, users, new_streams(cells))


def _path_loss(cell: Cell, carrier_hz: float) -> tuple[float, float]:
    """Return the loss at 1 m and its growth for each tenfold distance, in dB."""
    if cell.path_loss == "log-distance":
        return cell.loss_at_1m_db, 10 * cell.path_loss_exponent
    # COST 231 Hata for a medium city, which is stated in MHz and km.
    carrier, base = math.log10(carrier_hz / 1e6), math.log10(cell.base_height_m)
    height_gain_db = (1.1 * carrier - 0.7) * cell.user_height_m - (1.56 * carrier - 0.8)
    db_per_decade = 44.9 - 6.55 * base
    loss_at_1km_db = 46.3 + 33.9 * carrier - 13.82 * base - height_gain_db
    return loss_at_1km_db - 3 * db_per_decade, db_per_decade


def start_placement(
    placement: Placement, cell: int, scenario: Scenario, rng: np.random.Generator
) -> Doubles:
    """Draw a cell's users for a new episode, and return their speeds in m/s."""
    seed_stream(placement.streams, cell, rng)
    users, groups = placement.users[cell], scenario.user_groups
    speeds_mps = _between([group.speed_kmh for group in groups], rng.random(len(users))) / 3.6
    snrs_db = _between([group.snr_db or (0, 0) for group in groups], _quantiles(scenario, rng))
    users["mean_snr"] = 10 ** (snrs_db / 10)
    if scenario.cell is not None:
        anywhere = (scenario.cell.min_distance_m, scenario.cell.radius_m)
        rings = [group.distance_m or anywhere for group in groups]
        areas = [(near**2, far**2) for near, far in rings]
        distances_m = np.sqrt(_between(areas, _quantiles(scenario, rng)))
        bearings, headings = 2 * np.pi * rng.random((2, len(users)))
        steps_m = speeds_mps * scenario.radio.frame_s
        users["x_m"], users["y_m"] = distances_m * (np.cos(bearings), np.sin(bearings))
        users["step_x_m"], users["step_y_m"] = steps_m * (np.cos(headings), np.sin(headings))
        users["shadow_db"] = rng.normal(0, scenario.cell.shadowing_db, len(users))
        users["shadow_memory"] = np.exp(-steps_m / scenario.cell.shadowing_distance_m)
    return speeds_mps


def _quantiles(scenario: Scenario, rng: np.random.Generator) -> Doubles:
    """Draw where in its range each user falls. Those of a stratified group are evenly spaced."""
    quantiles, first = rng.random(scenario.num_users), 0
    for group in scenario.users:
        if group.stratified:
            quantiles[first : first + group.count] = (np.arange(group.count) + 0.5) / group.count
        first += group.count
    return quantiles


def _between(ranges: list[tuple[float, float]], quantiles: Doubles) -> Doubles:
    low, high = np.array(ranges, float).T
    values: Doubles = low + (high - low) * quantiles
    return values


@kernel
def move_users(placement: Placement, cell: int, frame: int) -> None:
    """Bring the mean SNR of a cell's placed users up to this frame."""
    if frame > 0 and not placement.mobile:
        return
    geometry = placement.geometry
    for index in range(placement.users.shape[1]):
        user = placement.users[cell, index]
        if user.placed:
            if frame > 0:
                _walk(geometry, user)
                _shadow(geometry, user, placement.streams, cell)
            distance_m = max(math.sqrt(user.x_m**2 + user.y_m**2), geometry.min_distance_m)
            snr_db = geometry.snr_at_1m_db - geometry.db_per_decade * math.log10(distance_m)
            user.mean_snr = min(10.0 ** ((snr_db - user.shadow_db) / 10), MAX_SNR)


@inline
def _walk(geometry: Geometry, user: Record) -> None:
    """Go straight on. A user who would leave comes back from the opposite side of the cell."""
    x_m, y_m = user.x_m + user.step_x_m, user.y_m + user.step_y_m
    if x_m**2 + y_m**2 > geometry.radius_m**2:
        x_m, y_m = -user.x_m, -user.y_m
    user.x_m, user.y_m = x_m, y_m


@inline
def _shadow(geometry: Geometry, user: Record, streams: Streams, cell: int) -> None:
    """Let shadowing forget its past exponentially with the distance walked (Gudmundson)."""
    fresh_db = (
        geometry.shadowing_db * math.sqrt(1.0 - user.shadow_memory**2) * normal(streams, cell)
    )
    user.shadow_db = user.shadow_memory * user.shadow_db + fresh_db
