"""Fixed patterns of frequency reuse. Each cell has one of three colours, and a third of the band.

`reuse-3` puts all of a cell's power on its own third. `soft-reuse` sends on the rest too, at a
lower power. No user is sorted into edge or centre: the scheduler sees which part suits it.
"""

import numpy as np
from pydantic import Field

from baselines.common.batch import Workspace
from baselines.coordination.scheduler import POWERS_ROW, Coordinated, CoordinatedSettings
from ofdma_env.compiled.stages import Stage, stage
from ofdma_env.core.arrays import Doubles, Integers, Singles
from ofdma_env.phy.network.attachment import network_of
from ofdma_env.phy.network.layout import reuse_colours


class Reuse3(Coordinated):
    """Each cell sends on its own third alone."""

    def _elsewhere(self) -> float:
        """Return the power on the other thirds, over that on a cell's own."""
        return 0.0

    def _setting_powers(self, work: Workspace) -> list[Stage]:
        (observed, view, memory), resources = work, self.link.resources
        colours, parts = reuse_colours(network_of(self.scenario)), min(3, resources)
        own = np.arange(resources) * parts // resources == colours[:, None] % parts
        powers = np.where(own, 1.0, self._elsewhere())
        pattern = powers / powers.mean(axis=1, keepdims=True)
        following = follow_pattern.on(pattern, observed["cell"], memory.spectra, view.snr)
        return [*self._reader.stages(work, observed["snr"]), following]


@stage
def follow_pattern(
    cell: int, pattern: Doubles, numbers: Integers, spectra: Doubles, snr: Singles
) -> None:
    """Take the powers of the cell's colour."""
    powers = pattern[numbers[cell, 0]]
    for resource in range(len(powers)):
        spectra[cell, POWERS_ROW, resource] = powers[resource]
        for user in range(snr.shape[1]):
            snr[cell, user, resource] *= powers[resource]


class SoftReuseSettings(CoordinatedSettings):
    """The settings of `soft-reuse`."""

    power_ratio_db: float = Field(default=6.0, gt=0, le=60)
    """How much more power a cell's own third has than the rest."""


class SoftReuse(Reuse3):
    """Each cell sends on the whole band, and most strongly on its own third."""

    settings_type = SoftReuseSettings
    settings: SoftReuseSettings

    def _elsewhere(self) -> float:
        return float(10 ** (-self.settings.power_ratio_db / 10))
