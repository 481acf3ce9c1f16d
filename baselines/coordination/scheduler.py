"""What the coordinating schemes share: a power for each resource, under which `lyapunov` runs.

With no neighbours, every resource keeps even power.
"""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, Literal

import numpy as np

from baselines.common.scheduler import Memory
from baselines.common.view import View
from baselines.lyapunov.scheduler import Lyapunov, LyapunovSettings
from ofdma_env.compiled.jit import entry
from ofdma_env.core.arrays import Doubles, Records, Singles, record
from ofdma_env.phy.link import Link, fill_rates
from ofdma_env.scenario import Scenario
from ofdma_env.sim.actions.allocation import PLANES


class CoordinatedSettings(LyapunovSettings):
    """The settings of `reuse-3`, which the other coordinating schemes have too."""

    power_control: Literal[False] = False
    """Within the powers that the scheme sets, `lyapunov` moves none."""


class Coordinated(Lyapunov):
    """A scheme that sets each cell's `powers[resource]`, where 1 is even power."""

    settings_type: ClassVar[type[CoordinatedSettings]] = CoordinatedSettings

    def __init__(self, scenario: Scenario, settings: CoordinatedSettings) -> None:
        resources = scenario.radio.resources
        self.cell_memory = record(
            powers=(float, (resources,)), **self._more_memory(scenario, settings)
        )
        super().__init__(scenario, settings)

    def _more_memory(self, scenario: Scenario, settings: Any) -> dict[str, Any]:
        """Return the further fields of a cell's memory."""
        return {}

    @abstractmethod
    def _set_powers(self, obs: Mapping[str, Any], view: View, memory: Memory) -> Doubles:
        """Set the powers in the memory, and return the factors on `view.snr` that follow."""

    def _look(self, obs: Any, memory: Memory) -> View:
        memory.cells["powers"][memory.seen == 0] = 1.0
        if self.scenario.num_cells == 1:
            return super()._look(obs, memory)
        obs = obs if np.ndim(obs["snr"]) == 3 else {key: np.array([obs[key]]) for key in obs}
        view = super()._look(self._as_read(obs), memory)
        view.snr[..., : self.link.resources] *= self._set_powers(obs, view, memory)
        _fill_rates(self.link, self.flows, view.snr, view.rates)
        return view

    def _as_read(self, obs: Mapping[str, Any]) -> Mapping[str, Any]:
        """Return the observations whose `snr` the view is to be made from."""
        return obs

    def _decide(self, obs: Any, memory: Memory) -> Singles:
        actions, powers = super()._decide(obs, memory), memory.cells["powers"][:, None]
        actions[:, PLANES.index("share")] *= powers > 0
        actions[:, PLANES.index("power")] *= powers
        return actions


@entry
def _fill_rates(link: Link, flows: Records, snr: Singles, rates: Singles) -> None:
    for cell in range(len(snr)):
        fill_rates(link, flows, snr[cell], rates[cell])
