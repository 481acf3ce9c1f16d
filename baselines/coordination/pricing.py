"""`pricing`: each cell chooses its own powers, and pays its neighbours for the rate that they lose.

Once in each X2 period, a cell announces its next powers and its prices. They arrive one period
later, and the powers hold from then. The price of a level, for a neighbour and a resource, is what
the cell's best user there would lose by it in weight x rate, against silence. A cell announces on
each resource the level with the most

    its own best weight x rate - price_weight x the sum of the prices that it has been sent

The three colours of frequency reuse take turns, or two neighbours would yield to each other at
once. A cell uses nothing but its own observation and those messages.
"""

from typing import Any

import numpy as np
from pydantic import Field

from baselines.coordination.problem import Problem, all_noise
from baselines.coordination.weighted import LevelSettings, WeightedPowers
from ofdma_env.compiled.simd import padded
from ofdma_env.core.arrays import Doubles, Integers, Records, Singles
from ofdma_env.phy.network.attachment import network_of
from ofdma_env.phy.network.layout import reuse_colours
from ofdma_env.phy.network.x2 import x2_frames
from ofdma_env.scenario import Scenario


class PricingSettings(LevelSettings):
    """The settings of `pricing`."""

    price_weight: float = Field(default=0.5, gt=0, le=100)
    """What a neighbour's loss counts for, beside a cell's own gain."""
    inertia: float = Field(default=0.1, gt=0, le=10)
    """The share of a resource's worth that a change must gain."""


class Pricing(WeightedPowers):
    """Distributed interference prices."""

    settings_type = PricingSettings
    settings: PricingSettings

    def __init__(self, scenario: Scenario, settings: PricingSettings) -> None:
        super().__init__(scenario, settings)
        if scenario.network:
            self._period_frames, self._colours = (
                x2_frames(scenario),
                reuse_colours(network_of(scenario)),
            )

    def _more_memory(self, scenario: Scenario, settings: Any) -> dict[str, Any]:
        width = padded(scenario.radio.resources)
        under_way = {
            "announced": (np.float32, (width,)),
            "prices": (float, (width, settings.levels + 1)),
        }
        return super()._more_memory(scenario, settings) | under_way | {"started": bool}

    def _choose_powers(self, problem: Problem, frames: Integers, own: Records) -> None:
        periods, since = np.divmod(frames, self._period_frames)
        own["announced"][~own["started"]], own["started"] = 1.0, True
        if not (due := since == 0).any():
            return
        problem.powers[due] = own["announced"][due]
        noise = all_noise(problem)
        sinrs = (problem.signals / noise)[..., None] * self._levels
        worths = problem.weights[..., None, None] * self._rate(
            sinrs
        )  # [cell, user, resource, level]
        held = problem.powers[..., None] == self._levels
        profits = worths.max(axis=1) - self.settings.price_weight * own["prices"]
        profits += self.settings.inertia * held * worths.max(axis=(1, 3))[..., None]
        turn = due & (periods % 3 == np.resize(self._colours, len(frames)))
        own["announced"][turn] = self._levels[profits.argmax(axis=2)][turn]
        own["prices"][due] = self._prices(problem, noise, own["announced"])[due]

    def _rate(self, sinrs: Any) -> Any:
        return np.log2(1 + np.minimum(sinrs, self._top_snr))

    def _prices(self, problem: Problem, noise: Singles, announced: Singles) -> Doubles:
        """Return `[cell, resource, level]`: what each is charged by all of its neighbours."""
        signals = problem.signals * announced[:, None]
        served = (problem.weights[..., None] * self._rate(signals / noise)).argmax(axis=1)
        rows, resources = np.indices(served.shape)
        at, others = (rows, served, resources), problem.neighbours[rows, served]
        gains = problem.gains[rows, served, :-1, resources]  # [cell, resource, rank]
        without = np.maximum(
            noise[at][..., None] - gains * problem.powers[others, resources[..., None]], 1
        )
        rates = self._rate(
            signals[at][..., None, None] / (without[..., None] + gains[..., None] * self._levels)
        )
        losses = problem.weights[rows, served][..., None, None] * (rates[..., -1:] - rates)
        prices = np.zeros((*served.shape, len(self._levels)))
        np.add.at(prices, (others, resources[..., None]), losses)
        return prices
