"""`central`: one controller sets every cell's power on every resource, from all cells' reports.

On each resource it maximises, by coordinate search over a few levels of each cell's power p,

    sum over cells c of max over c's users of weight x log2(1 + min(sinr, top))
    sinr = p[c] x signal / (1 + distant + sum over the neighbours n of gain[n] x p[n])

So it chooses users and powers together. It starts from the last frame's powers, and has no delay
but that of the reports. It ends where no one cell can do better, which need not be the optimum.
"""

import numpy as np
from pydantic import Field

from baselines.common.batch import Workspace
from baselines.coordination.problem import Problem, noise_at
from baselines.coordination.weighted import LevelSettings, WeightedPowers
from ofdma_env.compiled.jit import inline, kernel
from ofdma_env.compiled.simd import (
    SIMD_WIDTH,
    Vector,
    load,
    maximum,
    minimum,
    splat,
    store,
    where_greater,
)
from ofdma_env.compiled.stages import Stage, stage
from ofdma_env.core.arrays import Flags
from ofdma_env.phy.link import log2


class CentralSettings(LevelSettings):
    """The settings of `central`."""

    sweeps: int = Field(default=2, ge=1, le=8)
    """How often each cell's power is chosen in a frame."""


class Central(WeightedPowers):
    """Joint scheduling and power control, by coordinate search."""

    settings_type = CentralSettings
    settings: CentralSettings

    def _choosing_powers(self, work: Workspace, problem: Problem) -> Stage:
        touches = np.zeros((problem.cells, problem.cells), bool)
        return search_powers.on(problem, self.settings.sweeps, touches)


@stage
def search_powers(env: int, problem: Problem, sweeps: int, touches: Flags) -> None:
    """Improve an env's powers. `touches[a cell, one whose users it reaches]` is scratch."""
    cells, (_, users, width) = problem.cells, problem.signals.shape
    first, touches[:] = env * cells, False
    for cell in range(cells):
        touches[cell, cell] = True
        for user in range(users):
            for other in problem.neighbours[first + cell, user]:
                touches[other - first, cell] |= problem.weights[first + cell, user] > 0
    for start in range(0, width, SIMD_WIDTH):
        for turn in range(sweeps * cells):
            _choose_power(problem, first, turn % cells, touches[turn % cells], start)


@kernel
def _choose_power(problem: Problem, first: int, cell: int, touched: Flags, start: int) -> None:
    """Set one cell's best level on eight resources. Of equal ones it takes the lowest."""
    powers, best, chosen = problem.powers[first + cell], splat(-1.0), splat(0.0)
    for level in problem.levels[::-1]:
        store(powers, start, splat(level))
        worth = splat(0.0)
        for other in range(problem.cells):
            if touched[other]:
                worth += _best_user(problem, first + other, start)
        chosen, best = where_greater(worth, best, splat(level), chosen), maximum(worth, best)
    store(powers, start, chosen)


@inline
def _best_user(problem: Problem, row: int, start: int) -> Vector:
    best, power = splat(0.0), load(problem.powers[row], start)
    for user in range(problem.weights.shape[1]):
        if problem.weights[row, user] > 0:
            signal = power * load(problem.signals[row, user], start)
            sinr = minimum(signal / noise_at(problem, row, user, start), splat(problem.top_snr))
            best = maximum(splat(problem.weights[row, user]) * log2(splat(1.0) + sinr), best)
    return best
