"""What the coordinating schemes share: a power for each resource, under which `lyapunov` runs.

With no neighbours, every resource keeps even power.
"""

from abc import abstractmethod
from typing import Any, ClassVar, Literal

import numpy as np

from baselines.common.batch import AnyStage, Workspace
from baselines.common.reader import find_rates
from baselines.lyapunov.scheduler import Lyapunov, LyapunovSettings
from ofdma_env.compiled.stages import Stage, stage
from ofdma_env.core.arrays import Doubles
from ofdma_env.core.errors import InputError
from ofdma_env.mac.grant import Grants, grant_of

POWERS_ROW = 0  # their row of the memory's `spectra`


class CoordinatedSettings(LyapunovSettings):
    """The settings of `reuse-3`, which the other coordinating schemes have too."""

    power_control: Literal[False] = False
    """Within the powers that the scheme sets, `lyapunov` moves none."""


class Coordinated(Lyapunov):
    """A scheme that sets each cell's `powers[resource]`, where 1 is even power."""

    settings_type: ClassVar[type[CoordinatedSettings]] = CoordinatedSettings

    def _kept_spectra(self) -> int:
        return 1

    def _cells_together(self, obs: Any) -> int:
        cells = self.scenario.num_cells
        for key, least in (("cell", 0), ("neighbours", -1)) if cells > 1 else ():
            if key not in obs or not least <= np.min(obs[key]) <= np.max(obs[key]) < cells:
                raise InputError(f"the observation is of another network: this has {cells} cells")
        return 1

    @abstractmethod
    def _setting_powers(self, work: Workspace) -> list[Stage]:
        """Return the stages that fill in the view, with its SNRs at the powers that they set."""

    def _observing(self, work: Workspace) -> list[AnyStage]:
        if self.scenario.num_cells == 1:
            return super()._observing(work)
        rating = find_rates.on(self.link, self.flows, work.view.snr, work.view.rates)
        return [*self._setting_powers(work), rating]

    def _sending(self, work: Workspace, asked: Grants) -> list[Stage]:
        if self.scenario.num_cells == 1:
            return []
        return [send_at_powers.on(work.memory.spectra, asked)]


@stage
def send_at_powers(cell: int, spectra: Doubles, asked: Grants) -> None:
    """Scale the grant's powers, and send nothing where the cell is silent."""
    for one in grant_of(asked, cell):
        power = spectra[cell, POWERS_ROW, one.resource]
        one.share, one.power = one.share * (power > 0), one.power * power
