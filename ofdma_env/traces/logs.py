"""A log: values against time, for one user or several."""

from abc import abstractmethod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ofdma_env.core.arrays import Doubles, Flags, Integers
from ofdma_env.core.errors import InputError
from ofdma_env.traces.columns import Columns
from ofdma_env.traces.keys import EACH_COLUMN, LogKeys
from ofdma_env.traces.recording import new_cache
from ofdma_env.traces.rows import Rows, read_rows
from ofdma_env.traces.selection import label_roles, split_users
from ofdma_env.traces.tables.headers import with_unit
from ofdma_env.traces.tables.table import LogTable
from ofdma_env.traces.tables.text import TextTable
from ofdma_env.traces.tables.times import order_rows

_CACHE = new_cache(8192)


class Series(NamedTuple):
    """Samples from time 0 on, which start again after each period."""

    times_s: Doubles
    values: Doubles
    period_s: float


class Samples(NamedTuple):
    """One user's rows in the order of time. A missing value is NaN."""

    columns: Columns
    place: int
    lines: Integers
    times_s: Doubles
    values: Doubles
    period_s: float | None  # where the log states its own end

    def require(self, plausible: Flags, cause: str) -> None:
        """Refuse the first value that is there and is not plausible."""
        if (wrong := ~plausible & ~np.isnan(self.values)).any():
            raise self.columns.table.fault(self.lines[wrong.argmax()], self.place, cause)


class Log(LogKeys):
    """What the logs of SNR and of packets share."""

    def read(self) -> Series:
        """Return the samples of this user."""
        users = list(self.read_all().values())
        if self.skip_users >= len(users):
            raise InputError(f"{self.name} has only {len(users)} user(s); see count and skip_users")
        return users[self.skip_users]

    def read_all(self) -> dict[str, Series]:
        """Return the samples of each user, by its label."""
        users: dict[str, Series] = self.whole._read_once(_CACHE)
        return users

    def table(self, data: bytes | NDArray[Any]) -> LogTable:
        """Return the table in what `open` gave."""
        if isinstance(data, bytes):
            return TextTable(self.name, data, self.decimal)
        return LogTable(self.name, data)

    def _parse(self, table: LogTable | None = None) -> tuple[dict[str, Series], str]:
        """Return each user's samples and an account, or refuse and list every missing key."""
        table = table or self.table(self.open())
        try:
            found = self._users(Columns(table, self))
        except InputError:
            if not table.questions:  # otherwise it may come from reading on without the answer
                raise
        if table.questions:
            raise InputError("\n".join(table.questions.values()))
        return found

    @abstractmethod
    def _unit(self, columns: Columns, place: int, values: Doubles) -> tuple[str, str]:
        """Return the unit of the values, and why it must be asked for, if it must."""

    @abstractmethod
    def _series(self, samples: Samples, unit: str) -> Series:
        """Return one user's samples as the simulator plays them."""

    def _users(self, columns: Columns) -> tuple[dict[str, Series], str]:
        table, roles, each = columns.table, label_roles(columns), self.per_user == EACH_COLUMN
        parts, users = split_users(read_rows(columns, roles), roles), {}
        places = columns.values if each else columns.values[:1]
        units = [self._settle_unit(columns, place, list(parts.values())) for place in places]
        summary = self._summary(columns, units[0], list(parts.values()))
        for label in list(parts):
            rows = self._in_order(parts.pop(label))
            added = rows.values if each or len(rows.values) == 1 else [rows.values.sum(axis=0)]
            for place, unit, values in zip(places, units, added, strict=True):
                samples = Samples(columns, place, rows.lines, rows.times_s, values, rows.period_s)
                name = table.name(place) if each else label
                name = f"column {place + 1}" if name in users else name
                users[name] = self._series(samples, unit)
        summary += f", for {len(users)} users" if self.per_user else ""
        notes = [note.replace("{}", f"{n:,}") for note, n in table.notes.items() if n > 0]
        periods_s = [series.period_s for series in users.values()]
        span = " to ".join(dict.fromkeys(f"{end(periods_s):.4g}" for end in (min, max)))
        notes += [f"it repeats after {span} s", *table.doubts.values()]
        return users, "; ".join([summary, *notes])

    def _summary(self, columns: Columns, unit: str, parts: list[Rows]) -> str:
        names = " + ".join(map(columns.table.name, columns.values))
        names = f"{len(columns.values)} columns" if self.per_user == EACH_COLUMN else names
        values = with_unit(names, {"db": "dB", "cqi": "CQI"}.get(unit, unit))
        spacing = f"every {self.interval_s:g} s" if self.interval_s else parts[0].spacing
        used, layout = sum(len(part.lines) for part in parts), columns.layout.name
        rows = f"{used:,}" if used == parts[0].in_file else f"{used:,} of {parts[0].in_file:,}"
        read = f"read {rows} rows of {values} {spacing}".strip()
        return read if layout == "plain" else f"{read}, as a log of {layout}"

    def _settle_unit(self, columns: Columns, place: int, parts: list[Rows]) -> str:
        table, at, share = columns.table, columns.values.index(place), 100_000 // len(parts) + 1
        some = np.concatenate([part.values[at, :: len(part.lines) // share + 1] for part in parts])
        unit, cause = self._unit(columns, place, some[~np.isnan(some)])
        if cause and not ("column" in table.questions and any(table.header)):  # its name may tell
            table.ask("unit", table.fault(parts[0].lines[0], place, cause))
        return unit

    def _in_order(self, rows: Rows) -> Rows:
        if not len(rows.times_s):
            rows.times_s = np.arange(len(rows.lines), dtype=float) * (self.interval_s or 1)
            return rows
        order = order_rows(rows.times_s, rows.disorder_fault)
        if not isinstance(order, slice) or order.step:
            rows.columns.table.notes["put the rows in the order of time"] = 1
        rows = rows[order]
        rows.times_s -= rows.times_s[0]
        return rows
