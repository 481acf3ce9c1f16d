"""Path loss in dB, as the highest of a few straight lines in log10(distance).

    loss_db = max over the lines of at_1m_db + db_per_decade x log10(distance in metres)

Log-distance and COST 231 Hata have one line. Urban macro (3GPP TR 38.901, Table 7.4.1-1) has three.
"""

import math
from typing import NamedTuple

import numpy as np

from ofdma_env.compiled.jit import inline
from ofdma_env.core.arrays import Doubles, Flags
from ofdma_env.scenario.sections import Cell

HATA_BASE_HEIGHT_M = 30.0
UMA_BASE_HEIGHT_M = 25.0


class PathLoss(NamedTuple):
    """A model's lines. The last does not apply to a user in line of sight."""

    at_1m_db: Doubles  # [line]
    db_per_decade: Doubles  # [line]
    height_m: float  # of the base above the user, where distances are in three dimensions


def new_path_loss(cell: Cell, carrier_hz: float) -> PathLoss:
    """Return the model of a cell."""
    lines, height_m = [(cell.loss_at_1m_db, 10 * cell.path_loss_exponent)], 0.0
    if cell.path_loss == "cost-hata":
        lines = [_hata(cell.base_height_m or HATA_BASE_HEIGHT_M, cell.user_height_m, carrier_hz)]
    elif cell.path_loss == "uma":
        base_m = cell.base_height_m or UMA_BASE_HEIGHT_M
        lines, height_m = _uma(base_m, cell.user_height_m, carrier_hz), base_m - cell.user_height_m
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
    breakpoint_m = 4 * (base_m - 1) * (user_m - 1) * carrier_hz / 3e8
    far_db = 9 * math.log10(breakpoint_m**2 + (base_m - user_m) ** 2)
    return [
        (28.0 + carrier_db, 22.0),
        (28.0 + carrier_db - far_db, 40.0),
        (13.54 + carrier_db - 0.6 * (user_m - 1.5), 39.08),
    ]


def draw_line_of_sight(cell: Cell, distances_m: Doubles, rng: np.random.Generator) -> Flags:
    """Draw which UEs are in line of sight. Only urban macro has the notion.

    By TR 38.901, Table 7.4.2-1, the probability at the distance d in metres is q + (1 - q) exp(-d /
    63), with q = min(18 / d, 1).
    """
    if cell.path_loss != "uma" or cell.line_of_sight != "random":
        return np.full(len(distances_m), cell.path_loss == "uma" and cell.line_of_sight == "always")
    near = np.minimum(18 / distances_m, 1)
    probabilities: Doubles = near + (1 - near) * np.exp(-distances_m / 63)
    return rng.random(len(probabilities)) < probabilities


def shadowing(cell: Cell, line_of_sight: Flags) -> tuple[Doubles, Doubles]:
    """Return each user's deviation of shadowing in dB, and its correlation distance in metres."""
    usual_db = np.where(line_of_sight, 4.0, 6.0 if cell.path_loss == "uma" else 8.0)
    usual_m = np.where(line_of_sight, 37.0, 50.0)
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
