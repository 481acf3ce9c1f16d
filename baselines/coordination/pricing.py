"""`pricing`: each cell chooses its own powers, and pays its neighbours for the rate that they lose.

Once in each X2 period, a cell announces its next powers and its prices. They arrive one period
later, and the powers hold from then. The price of a level, for a neighbour and a resource, is what
the cell's best user there would lose by it in weight x rate, against silence. A cell announces on
each resource the level with the most

    its own best weight x rate - price_weight x the sum of the prices that it has been sent

The three colours of frequency reuse take turns, or two neighbours would yield to each other at
once. A cell uses nothing but its own observation and those messages.
"""

import math
from typing import NamedTuple

import numpy as np
from pydantic import Field

from baselines.common.batch import Workspace
from baselines.coordination.problem import Problem, noise_at
from baselines.coordination.weighted import LevelSettings, WeightedPowers
from ofdma_env.compiled.jit import inline, kernel
from ofdma_env.compiled.simd import SIMD_WIDTH, store
from ofdma_env.compiled.stages import Stage, stage
from ofdma_env.core.arrays import Doubles, Integers, Singles
from ofdma_env.phy.network.attachment import network_of
from ofdma_env.phy.network.layout import reuse_colours
from ofdma_env.phy.network.x2 import x2_frames

ANNOUNCED, PRICES = 1, 2  # rows of the memory's `spectra`; there are prices for each level


class PricingSettings(LevelSettings):
    """The settings of `pricing`."""

    price_weight: float = Field(default=0.5, gt=0, le=100)
    """What a neighbour's loss counts for, beside a cell's own gain."""
    inertia: float = Field(default=0.1, gt=0, le=10)
    """The share of a resource's worth that a change must gain."""


class _Rules(NamedTuple):
    period_frames: int
    colours: Integers  # [cell of the network]
    price_weight: float
    inertia: float
    noise: Singles  # [cell of the network, user, padded resource]: scratch
    worths: Doubles  # [level]: scratch


class Pricing(WeightedPowers):
    """Distributed interference prices."""

    settings_type = PricingSettings
    settings: PricingSettings

    def _kept_spectra(self) -> int:
        return PRICES + self.settings.levels + 1

    def _choosing_powers(self, work: Workspace, problem: Problem) -> Stage:
        rules = _Rules(
            period_frames=x2_frames(self.scenario),
            colours=reuse_colours(network_of(self.scenario)).astype(np.int64),
            price_weight=self.settings.price_weight,
            inertia=self.settings.inertia,
            noise=np.zeros_like(problem.signals[: problem.cells]),
            worths=np.zeros(len(problem.levels)),
        )
        return exchange.on(rules, problem, work.view.frames, work.memory.seen, work.memory.spectra)


@stage
def exchange(
    env: int, rules: _Rules, problem: Problem, frames: Integers, seen: Integers, spectra: Doubles
) -> None:
    """At the start of a period, take up the powers that were announced, and announce the next."""
    first, resources = env * problem.cells, spectra.shape[2]
    rows = range(first, first + problem.cells)
    for row in rows:
        if seen[row] == 0:
            spectra[row, ANNOUNCED] = 1.0
    if frames[first] % rules.period_frames:
        return
    for row in rows:
        for resource in range(resources):
            problem.powers[row, resource] = spectra[row, ANNOUNCED, resource]
    for row in rows:
        noise = rules.noise[row - first]
        for user in range(len(noise)):
            for start in range(0, noise.shape[1], SIMD_WIDTH):
                store(noise[user], start, noise_at(problem, row, user, start))
        if frames[first] // rules.period_frames % 3 == rules.colours[row - first]:
            for resource in range(resources):
                _announce(rules, problem, row, resource, noise, spectra[row])
        spectra[row, PRICES:] = 0.0
    for row in rows:
        for resource in range(resources):
            _charge(problem, row, resource, rules.noise[row - first], spectra)


@inline
def _rate(problem: Problem, sinr: float) -> float:
    return math.log2(1 + min(sinr, problem.top_snr))


@kernel
def _announce(
    rules: _Rules, problem: Problem, row: int, resource: int, noise: Singles, own: Doubles
) -> None:
    """Choose a cell's next level on a resource."""
    worths, best = rules.worths, -math.inf
    worths[:] = 0.0
    for user in range(len(noise)):
        weight = problem.weights[row, user]
        sinr = problem.signals[row, user, resource] / noise[user, resource]
        for level in range(len(worths) if weight > 0 else 0):
            worth = weight * _rate(problem, sinr * problem.levels[level])
            worths[level] = max(worths[level], worth)
    for level in range(len(worths)):
        profit = worths[level] - rules.price_weight * own[PRICES + level, resource]
        if problem.powers[row, resource] == problem.levels[level]:
            profit += rules.inertia * worths[0]
        if profit > best:
            best, own[ANNOUNCED, resource] = profit, problem.levels[level]


@kernel
def _charge(problem: Problem, row: int, resource: int, noise: Singles, spectra: Doubles) -> None:
    """Add what each neighbour's levels would cost the cell's best user on a resource."""
    power, served, best = spectra[row, ANNOUNCED, resource], 0, 0.0
    for user in range(len(noise)):
        if problem.weights[row, user] > 0:
            sinr = problem.signals[row, user, resource] * power / noise[user, resource]
            worth = problem.weights[row, user] * _rate(problem, sinr)
            if worth > best:
                served, best = user, worth
    weight, signal = problem.weights[row, served], problem.signals[row, served, resource] * power
    for rank in range(problem.neighbours.shape[2] if best > 0 else 0):
        other = problem.neighbours[row, served, rank]
        gain = problem.gains[row, served, rank, resource]
        without = max(noise[served, resource] - gain * problem.powers[other, resource], 1.0)
        in_silence = _rate(problem, signal / without)
        for level in range(len(problem.levels)):
            rate = _rate(problem, signal / (without + gain * problem.levels[level]))
            spectra[other, PRICES + level, resource] += weight * (in_silence - rate)
