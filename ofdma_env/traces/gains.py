"""A channel from another simulator: gains as time x users x resources."""

from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from ofdma_env.arrays import Doubles, Singles
from ofdma_env.compiled.lanes import padded
from ofdma_env.errors import InputError
from ofdma_env.table import AnyCase
from ofdma_env.traces.recording import Recording, new_cache

_CACHE = new_cache(2)


class GainTable(NamedTuple):
    """Gains, split into each user's mean power and a fading of unit power."""

    means: Doubles  # [user]
    amplitudes: Singles  # [time, user, padded resource]
    resources: int


class Gains(Recording):
    """Complex gains, or real ones in the given unit."""

    unit: AnyCase[Literal["power", "amplitude", "db"]] = "power"
    offset_db: float = Field(default=0.0, ge=-300, le=300)
    normalise: bool = False

    def read(self) -> GainTable:
        """Return the gains."""
        table: GainTable = self._read_once(_CACHE)
        return table

    def read_for(self, users: int, resources: int) -> GainTable:
        """Return the gains, if they are those of a cell of this size."""
        table = self.read()
        if (len(table.means), table.resources) != (users, resources):
            raise InputError(
                f"{self.name} has gains for {len(table.means)} users and {table.resources} "
                f"resources, but the scenario has {users} and {resources}"
            )
        return table

    def _parse(self) -> tuple[GainTable, str]:
        gains = self._load()
        if gains.ndim != 3:
            raise InputError(f"{self.name} must be time x users x resources, not {gains.shape}")
        times, users, resources = gains.shape
        means, amplitudes = np.zeros(users), np.zeros((times, users, padded(resources)), np.float32)
        for user in range(users):  # one at a time, to keep the copies small
            powers = self._powers(gains[:, user], user)
            means[user] = powers.mean()
            amplitudes[:, user, :resources] = np.sqrt(powers / (means[user] or 1))
        means = (np.ones(users) if self.normalise else means) * 10 ** (self.offset_db / 10)
        low_db, high_db = 10 * np.log10(np.maximum([means.min(), means.max()], 1e-99))
        account = (
            f"read {times:,} times x {users} users x {resources} resources of "
            f"{'complex' if gains.dtype.kind == 'c' else self.unit} gains; "
            f"the users' means are {low_db:.1f} to {high_db:.1f} dB"
        )
        return GainTable(means, amplitudes, resources), account

    def _powers(self, gains: NDArray[Any], user: int) -> Doubles:
        powers: Doubles
        with np.errstate(over="ignore"):
            if gains.dtype.kind == "c" or self.unit == "amplitude":
                powers = np.abs(gains).astype(float) ** 2
            else:
                powers = (
                    10 ** (gains.astype(float) / 10) if self.unit == "db" else gains.astype(float)
                )
        for time, resource in np.argwhere(~((powers >= 0) & (powers < 1e99)))[:1]:
            hint = "; for decibels, set unit = 'db'" if powers[time, resource] < 0 else ""
            raise InputError(
                f"{self.name}: [{time}, {user}, {resource}] is {gains[time, resource]:g}, "
                f"which is no gain{hint}"
            )
        return powers
