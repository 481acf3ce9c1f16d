"""What `pricing` and `central` share: they choose powers for the sum of weighted rates.

Ours. On each resource, a cell counts the best weight x rate among its users. A user's weight is
what its flows last bid for a bit, or what their bits have lately cost if that is more. It is
doubled for each frame in which a quota was missed, up to the quota's price, and then falls back.

Each cell then schedules by the SINRs that its reports on each link give at the powers in force.
"""

import math
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import Field

from baselines.common.scheduler import Memory
from baselines.common.view import View
from baselines.coordination.problem import Problem, all_noise
from baselines.coordination.scheduler import Coordinated, CoordinatedSettings
from baselines.power.allocator import shannon_stand_in
from ofdma_env.core.arrays import Doubles, Integers, Records, Singles
from ofdma_env.core.errors import InputError
from ofdma_env.mac.nr.fitting import DEMAND
from ofdma_env.scenario import Scenario
from ofdma_env.sim.actions.allocation import PLANES

RELIEF = 0.9  # what a met quota leaves of that doubling


class LevelSettings(CoordinatedSettings):
    """The settings of the schemes that choose among levels of power."""

    levels: int = Field(default=4, ge=1, le=8)
    """The powers to choose from, beside silence. The highest is even power."""
    level_step_db: float = Field(default=7.0, gt=0, le=40)
    """From one to the next."""


class WeightedPowers(Coordinated):
    """A scheme that needs the rows of whole networks, in order."""

    def __init__(self, scenario: Scenario, settings: LevelSettings) -> None:
        super().__init__(scenario, settings)
        steps_db = settings.level_step_db * np.arange(settings.levels)
        self._levels = np.r_[10 ** (-steps_db / 10), 0.0].astype(np.float32)
        self._gap, top_snr = shannon_stand_in(self.link)
        self._top_snr = min(top_snr / self._gap, 1e30)
        self._first_flows = np.searchsorted(self.flows["user"], np.arange(scenario.num_users))

    def _more_memory(self, scenario: Scenario, settings: Any) -> dict[str, Any]:
        return dict.fromkeys(("weights", "boosts"), (float, (scenario.num_flows,)))

    def _user_weights(self, obs: Mapping[str, Any], view: View, memory: Memory) -> Doubles:
        """Return `[cell, user]`, which is 0 for a user with nothing to send."""
        cells, numbers = self.scenario.num_cells, np.ravel(obs["cell"])
        if len(numbers) % cells or (numbers != np.arange(len(numbers)) % cells).any():
            raise InputError(
                f"this scheme needs a batch with all {cells} cells of each network, in order"
            )
        weights = np.maximum(memory.cells["weights"], self._values(memory)) * (view.wanted_bits > 0)
        return np.maximum.reduceat(weights, self._first_flows, axis=1)

    @abstractmethod
    def _choose_powers(self, problem: Problem, frames: Integers, own: Records) -> None:
        """Change `problem.powers`, with `own` as the cells' memory."""

    def _as_read(self, obs: Mapping[str, Any]) -> Mapping[str, Any]:
        margins = 10 ** (-obs["margin_db"][..., None] / 10)  # of the environment's OLLA, if any
        return {**obs, "snr": obs["link_snr"][:, :, 0] * margins}

    def _set_powers(self, obs: Mapping[str, Any], view: View, memory: Memory) -> Doubles:
        resources, (rows, users, width) = self.link.resources, view.snr.shape
        scales = self.flows["snr_scale"][self._first_flows, None] / self._gap
        first_rows = np.arange(rows)[:, None] - obs["cell"]
        problem = Problem(
            cells=self.scenario.num_cells,
            levels=self._levels,
            top_snr=self._top_snr,
            weights=self._user_weights(obs, view, memory),
            signals=view.snr * scales.astype(np.float32),
            neighbours=first_rows[..., None] + np.maximum(obs["neighbours"], 0),
            gains=np.zeros((rows, users, obs["link_snr"].shape[2] - 1, width), np.float32),
            powers=np.zeros((rows, width), np.float32),
        )
        problem.gains[..., :resources] = obs["link_snr"][:, :, 1:]
        problem.powers[:, :resources] = memory.cells["powers"]
        self._choose_powers(problem, view.frame, memory.cells)
        memory.cells["powers"] = problem.powers[:, :resources]
        return np.asarray(problem.powers[:, None] / all_noise(problem))[..., :resources]

    def _allocate(self, view: View, memory: Memory, actions: Singles) -> None:
        demands = self._demands = np.zeros(view.wanted_bits.shape, DEMAND)
        super()._allocate(view, memory, actions)
        shares, rates = (actions[:, PLANES.index(plane)] for plane in ("share", "rate"))
        granted_bits = np.einsum("cfr,cfr->cf", shares, rates) * self.link.resource_bits
        own, price = memory.cells, np.maximum(demands["price"], memory.flows["cost"])
        most = np.log(np.maximum(demands["quota_price"] / price, 1))
        missed = granted_bits < 0.99 * demands["quota_bits"]
        own["boosts"] = np.where(
            missed, np.minimum(own["boosts"] + math.log(2), most), RELIEF * own["boosts"]
        )
        own["weights"] = price * np.exp(own["boosts"])
