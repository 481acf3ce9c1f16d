"""A channel from another simulator: gains as time x users x resources."""

import io
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from ofdma_env.compiled.simd import padded
from ofdma_env.core.arrays import Doubles, Singles
from ofdma_env.core.errors import InputError
from ofdma_env.core.table import AnyCase
from ofdma_env.traces.recording import Recording, new_cache

FAD_INTERVAL_S = 0.001

_AXES = "take one index of each other axis, such as an antenna's, and put time first"
_CACHE = new_cache(2)


class GainTable(NamedTuple):
    """Gains, split into each user's mean power and a fading of unit power."""

    means: Doubles  # [user]
    amplitudes: Singles  # [time, user, padded resource]
    resources: int
    interval_s: float | None = None  # if the format fixes it


class Gains(Recording):
    """Complex gains, or real ones in the given unit."""

    unit: AnyCase[Literal["power", "amplitude", "db"]] = "power"
    offset_db: float = Field(default=0.0, ge=-300, le=300)
    normalise: bool = False

    def read_all(self) -> GainTable:
        """Return the gains."""
        table: GainTable = self._read_once(_CACHE)
        return table

    read = read_all

    def read_for(self, users: int, resources: int) -> GainTable:
        """Return the gains, if they are those of a cell of this size.

        As in ns-3, a fading trace serves every user from its own offset, with its first PRBs.
        """
        table = self.read()
        if table.interval_s and table.resources >= resources:
            times, band = len(table.amplitudes), table.amplitudes[:, 0, :resources]
            scale = float(np.sqrt(np.mean(np.square(band, dtype=float)))) or 1.0
            amplitudes = np.zeros((times, users, padded(resources)), np.float32)
            for user in range(users):
                amplitudes[:, user, :resources] = np.roll(band, -(user * times // users), 0) / scale
            means = np.full(users, table.means[0] * (1 if self.normalise else scale**2))
            return GainTable(means, amplitudes, resources, table.interval_s)
        if (len(table.means), table.resources) != (users, resources):
            raise InputError(
                f"{self.name} has gains for {len(table.means)} users and {table.resources} "
                f"resources, but the scenario has {users} and {resources}"
            )
        return table

    def _parse(self) -> tuple[GainTable, str]:
        gains = self.open()
        unit, interval_s = ("db", FAD_INTERVAL_S) if isinstance(gains, bytes) else (self.unit, None)
        gains = self._fading_trace(gains) if isinstance(gains, bytes) else gains
        if gains.ndim != 3:
            shape = f"must be time x users x resources, not {gains.shape}"
            raise InputError(f"{self.name} {shape}; {_AXES}")
        times, users, resources = gains.shape
        means, amplitudes = np.zeros(users), np.zeros((times, users, padded(resources)), np.float32)
        for user in range(users):  # one at a time, to keep the copies small
            powers = self._powers(gains[:, user], user, unit)
            means[user] = powers.mean()
            amplitudes[:, user, :resources] = np.sqrt(powers / (means[user] or 1))
        means = (np.ones(users) if self.normalise else means) * 10 ** (self.offset_db / 10)
        low_db, high_db = 10 * np.log10(np.maximum([means.min(), means.max()], 1e-99))
        account = (
            f"read {times:,} times x {users} users x {resources} resources of "
            f"{'complex' if gains.dtype.kind == 'c' else unit} gains; "
            f"the users' means are {low_db:.1f} to {high_db:.1f} dB"
        )
        return GainTable(means, amplitudes, resources, interval_s), account

    def _fading_trace(self, text: bytes) -> Doubles:
        """Read ns-3's .fad: a line for each PRB, of powers in dB."""
        if ".fad" not in Path(self.name.lower()).suffixes:
            raise InputError(f"{self.name}: gains must be in a .npy, .npz, .mat or .fad file")
        try:
            return np.loadtxt(io.BytesIO(text.strip() or b"?"), ndmin=2).T[:, None]
        except ValueError as error:
            raise InputError(f"{self.name}: {str(error).partition(';')[0]}") from None

    def _powers(self, gains: NDArray[Any], user: int, unit: str) -> Doubles:
        powers: Doubles
        with np.errstate(over="ignore"):
            if gains.dtype.kind == "c" or unit == "amplitude":
                powers = np.abs(gains).astype(float) ** 2
            else:
                powers = 10 ** (gains.astype(float) / 10) if unit == "db" else gains.astype(float)
        for time, resource in np.argwhere(~((powers >= 0) & (powers < 1e99)))[:1]:
            hint = "; for decibels, set unit = 'db'" if powers[time, resource] < 0 else ""
            raise InputError(
                f"{self.name}: [{time}, {user}, {resource}] is {gains[time, resource]:g}, "
                f"which is no gain{hint}"
            )
        return powers
