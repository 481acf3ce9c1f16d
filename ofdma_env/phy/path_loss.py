"""Path loss in dB, as the highest of a few straight lines in log10(distance).

    loss_db = max over the lines of at_1m_db + db_per_decade x log10(distance in metres)

Log-distance and COST 231 Hata have one line. Urban macro and urban micro (3GPP TR 38.901,
Table 7.4.1-1) have three.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ofdma_env.compiled.jit import inline
from ofdma_env.core.arrays import Doubles, Flags
from ofdma_env.scenario.sections import Cell

BASE_HEIGHTS_M = {"cost-hata": 30.0, "umi": 10.0}
USUAL_BASE_HEIGHT_M = 25.0
SIGHT_DECAYS_M = {"uma": 63.0, "umi": 36.0}
# Without and with line of sight: the deviation of shadowing in dB, and its correlation distance.
SHADOWING = {"uma": ((6.0, 4.0), (50.0, 37.0)), "umi": ((7.82, 4.0), (13.0, 10.0))}
USUAL_SHADOWING = ((8.0, 8.0), (50.0, 50.0))


class PathLoss(NamedTuple):
    """A model's lines. The last does not apply to a user in line of sight."""

    at_1m_db: Doubles  # [line]
    db_per_decade: Doubles  # [line]
    height_m: float  # of the base above the user, where distances are in three dimensions


class Sight(NamedTuple):
    """How likely a path is to be in line of sight."""

    decay_m: float  # or 0 where the probability is `fixed`
    fixed: float
    favours_height: bool


def base_height_m(cell: Cell) -> float:
    """Return the height of the base station's antenna."""
    return cell.base_height_m or BASE_HEIGHTS_M.get(cell.path_loss, USUAL_BASE_HEIGHT_M)


def new_path_loss(cell: Cell, carrier_hz: float) -> PathLoss:
    """Return the model of a cell."""
    lines, height_m = [(cell.loss_at_1m_db, 10 * cell.path_loss_exponent)], 0.0
    if cell.path_loss == "cost-hata":
        lines = [_hata(base_height_m(cell), cell.user_height_m, carrier_hz)]
    elif cell.path_loss in SIGHT_DECAYS_M:
        base_m, model = base_height_m(cell), _uma if cell.path_loss == "uma" else _umi
        lines, height_m = model(base_m, cell.user_height_m, carrier_hz), base_m - cell.user_height_m
    at_1m_db, db_per_decade = np.array(lines).T.copy()
    return PathLoss(at_1m_db, db_per_decade, height_m)


def _hata(base_m: float, user_m: float, carrier_hz: float) -> tuple[float, float]:
    """COST 231 Hata for a medium city, which is stated in MHz and km."""
    carrier, base = math.log10(carrier_hz / 1e6), math.log10(base_m)
    height_gain_db = (1.1 * carrier - 0.7) * user_m - (1.56 * carrier - 0.8)
    db_per_decade = 44.9 - 6.55 * base
    loss_at_1km_db = 46.3 + 33.9 * carrier - 13.82 * base - height_gain_db
    return loss_at_1km_db - 3 * db_per_decade, db_per_decade


def _uma(base_m: float, user_m: float, carrier_hz: float) -> list[tuple[float, float]]:
    """TR 38.901, Table 7.4.1-1: line of sight before and after the breakpoint, and without it."""
    carrier_db = 20 * math.log10(carrier_hz / 1e9)
    far_db = 9 * _breakpoint_decades(base_m, user_m, carrier_hz)
    return [
        (28.0 + carrier_db, 22.0),
        (28.0 + carrier_db - far_db, 40.0),
        (13.54 + carrier_db - 0.6 * (user_m - 1.5), 39.08),
    ]


def _umi(base_m: float, user_m: float, carrier_hz: float) -> list[tuple[float, float]]:
    """The same for the street canyons of urban micro."""
    carrier = math.log10(carrier_hz / 1e9)
    far_db = 9.5 * _breakpoint_decades(base_m, user_m, carrier_hz)
    return [
        (32.4 + 20 * carrier, 21.0),
        (32.4 + 20 * carrier - far_db, 40.0),
        (22.4 + 21.3 * carrier - 0.3 * (user_m - 1.5), 35.3),
    ]


def _breakpoint_decades(base_m: float, user_m: float, carrier_hz: float) -> float:
    breakpoint_m = 4 * (base_m - 1) * (user_m - 1) * carrier_hz / 3e8
    return math.log10(breakpoint_m**2 + (base_m - user_m) ** 2)


def new_sight(cell: Cell) -> Sight:
    """Return the model of a cell. Only the urban ones have the notion."""
    if cell.path_loss not in SIGHT_DECAYS_M:
        return Sight(0.0, 0.0, False)
    decay_m = SIGHT_DECAYS_M[cell.path_loss] if cell.line_of_sight == "random" else 0.0
    return Sight(decay_m, float(cell.line_of_sight == "always"), cell.path_loss == "uma")


@inline
def sight_probability(sight: Sight, distance_m: Any, height_m: float) -> Any:
    """Return the probability of line of sight, by Table 7.4.2-1, at one distance or at several.

    It is q + (1 - q) exp(-d / decay_m), with q = min(18 / d, 1), and more for a high user.
    """
    if sight.decay_m == 0:
        return sight.fixed + 0 * distance_m
    near = np.minimum(18 / distance_m, 1)
    probability = near + (1 - near) * np.exp(-distance_m / sight.decay_m)
    if sight.favours_height and height_m > 13:
        lift = ((height_m - 13) / 10) ** 1.5 * 1.25 * (distance_m / 100) ** 3
        return probability * (1 + lift * np.exp(-distance_m / 150))
    return probability


def draw_line_of_sight(cell: Cell, distances_m: Doubles, rng: np.random.Generator) -> Flags:
    """Draw which UEs are in line of sight."""
    sight = new_sight(cell)
    if sight.decay_m == 0:
        return np.full(len(distances_m), bool(sight.fixed))
    probabilities: Doubles = sight_probability(sight, distances_m, cell.user_height_m)
    return rng.random(len(probabilities)) < probabilities


def shadowing(cell: Cell, line_of_sight: Flags) -> tuple[Doubles, Doubles]:
    """Return each user's deviation of shadowing in dB, and its correlation distance in metres."""
    table = np.array(SHADOWING.get(cell.path_loss, USUAL_SHADOWING))
    usual_db, usual_m = table[:, line_of_sight.astype(int)]
    return (
        usual_db if cell.shadowing_db is None else np.full_like(usual_db, cell.shadowing_db),
        np.full_like(usual_m, cell.shadowing_distance_m) if cell.shadowing_distance_m else usual_m,
    )


@inline
def loss_db(model: PathLoss, ground_m: float, line_of_sight: bool) -> float:
    """Return the loss at this distance along the ground."""
    decades, loss = math.log10(ground_m**2 + model.height_m**2) / 2, -math.inf
    for line in range(len(model.at_1m_db) - line_of_sight):
        loss = max(loss, model.at_1m_db[line] + model.db_per_decade[line] * decades)
    return loss
