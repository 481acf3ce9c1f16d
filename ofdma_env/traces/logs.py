"""A log: values against time, from a text file or an array."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import PlainValidator

from ofdma_env.arrays import Doubles, Flags
from ofdma_env.errors import InputError
from ofdma_env.table import AnyCase
from ofdma_env.traces.arrays import SUFFIXES
from ofdma_env.traces.cells import Column, is_missing, is_number, read_numbers
from ofdma_env.traces.headers import find_column, guess_column, stated_unit
from ofdma_env.traces.recording import Recording, new_cache
from ofdma_env.traces.sheets import Sheet
from ofdma_env.traces.stamps import is_clock, is_date, is_stamp, read_stamps
from ofdma_env.traces.times import SECONDS, TIME_UNITS, guess_time_unit, order_rows

_CACHE = new_cache(8192)
_TIME_NAMES = ("timestamp", "time", "datetime", "t", "ts", "frametimerelative", "frametimeepoch")


class Series(NamedTuple):
    """Samples from time 0 on, which start again after each period."""

    times_s: Doubles
    values: Doubles
    period_s: float


@dataclass
class Rows:
    """A log as it was read, in the order of time. A missing value is NaN."""

    times_s: Doubles
    values: Doubles
    unit: str | None  # of the values, if the file states it
    fault: Callable[[int, str], InputError]
    name: str  # of the values
    spacing: str  # where their times come from
    notes: list[str] = field(default_factory=list)

    def require(self, plausible: Flags, cause: str) -> None:
        """Refuse the first value that is there and is not plausible."""
        for row in np.flatnonzero(~plausible & ~np.isnan(self.values))[:1]:
            raise self.fault(row, cause)

    def note(self, count: int | np.integer, what: str) -> None:
        """Add something that happened to `count` rows to the account."""
        if count:
            self.notes.append(what.format(f"{count:,}"))

    def account(self, unit: str, span_s: float) -> str:
        """Return the line that tells the user what was read."""
        read = f"read {len(self.values):,} rows of {self.name} ({unit}) {self.spacing}"
        return "; ".join([read, *self.notes, f"it repeats after {span_s:.4g} s"])


def _name_or_number(column: Any) -> Any:
    if column is None or isinstance(column, str) or (isinstance(column, int) and column > 0):
        return column
    raise ValueError(f"must be a name, or a number from 1, not {column!r:.40}")


_Place = Annotated[str | int | None, PlainValidator(_name_or_number)]


class Log(Recording):
    """The keys that say how a log is laid out. Each is needed only where the file is unclear."""

    column: _Place = None
    time_column: _Place = None
    time_unit: AnyCase[Literal["ns", "us", "ms", "s", "min", "h", "days"] | None] = None
    decimal: Literal[".", ","] | None = None
    day_first: bool | None = None
    missing: float | None = None

    value_names: ClassVar[tuple[str, ...]]
    value_units: ClassVar[Mapping[str, str]]
    longest_step_s: ClassVar[float]
    """Times that are typically further apart are unlikely to be seconds."""

    def read(self) -> Series:
        """Return the samples, and log an account of the file when it is first read."""
        series: Series = self._read_once(_CACHE)
        return series

    @property
    def _is_array(self) -> bool:
        return self.path is None or self.path.lower().endswith(SUFFIXES)

    def _rows(self) -> Rows:
        if self._is_array:
            rows = self._rows_of_array()
        else:
            rows = self._rows_of_sheet(Sheet(Path(self.name), self.decimal))
        rows.values[rows.values == self.missing] = np.nan
        return rows

    def _rows_of_array(self) -> Rows:
        values = self._load()
        if values.ndim != 1 or values.dtype.kind == "c":
            found = f"{values.dtype.name} of the shape {values.shape}"
            raise InputError(f"{self.name} must be one row of real numbers, not {found}")
        if self.interval_s is None:
            raise InputError(f"{self.name} has no times; set interval_s")

        def fault(row: int, cause: str) -> InputError:
            return InputError(f"{self.name}: [{row}] is {values[row]:g}, {cause}")

        times_s = np.arange(len(values), dtype=np.float64) * self.interval_s
        return Rows(
            times_s, values.astype(float), None, fault, "values", f"every {self.interval_s:g} s"
        )

    def _known_layout(self, sheet: Sheet) -> tuple[int, int, str] | None:
        """Return the places of the times and the values, and the unit of time, where known."""
        return None

    def _rows_of_sheet(self, sheet: Sheet) -> Rows:
        place = self._value_place(sheet)
        if self.interval_s is None:
            times, cells = self._timed_columns(sheet, place)
            times_s, spacing = self._read_times(sheet, times)
            order = order_rows(times, times_s, sheet.notes)
        else:
            (cells,) = sheet.columns([place])
            order = np.arange(len(cells.cells))
            times_s, spacing = (
                order.astype(np.float64) * self.interval_s,
                f"every {self.interval_s:g} s",
            )
        return Rows(
            times_s=times_s[order] - times_s.min(),
            values=self._numbers(sheet, cells)[order],
            unit=stated_unit(cells.name, self.value_units),
            fault=lambda row, cause: cells.fault(order[row], cause),
            name=cells.name,
            spacing=spacing,
            notes=sheet.notes,
        )

    def _numbers(self, sheet: Sheet, column: Column) -> Doubles:
        return read_numbers(column, self.decimal, sheet.usual_mark(column))

    def _value_place(self, sheet: Sheet) -> int:
        if self.column is not None:
            return find_column(sheet, self.column, self.value_units)
        place = guess_column(sheet, self.value_names, self.value_units)
        if place is None and (layout := self._known_layout(sheet)):
            place = layout[1]
        if place is None and not sheet.header and sheet.width == (1 if self.interval_s else 2):
            place = sheet.width - 1
        if place is None:
            raise _unclear(sheet, "the values; set column")
        return place

    def _time_place(self, sheet: Sheet, value_place: int) -> int:
        if self.time_column is not None:
            return find_column(sheet, self.time_column, TIME_UNITS)
        place = guess_column(sheet, _TIME_NAMES, TIME_UNITS)
        stamps = [at for at, c in enumerate(sheet.sample[0]) if is_stamp(c) and not is_date(c)]
        if place is None and (layout := self._known_layout(sheet)):
            place = layout[0]
        if place is None and len(stamps) == 1:
            place = stamps[0]
        if place is None and not sheet.header and sheet.width == 2:
            place = 1 - value_place
        if place is None:
            raise _unclear(sheet, "the times; set time_column, or interval_s if there are none")
        return place

    def _timed_columns(self, sheet: Sheet, value_place: int) -> tuple[Column, Column]:
        """Return the times and the values of the rows that have a time."""
        place, first = self._time_place(sheet, value_place), sheet.sample[0]
        dated = place > 0 and is_clock(first[place]) and is_date(first[place - 1])
        times, values, *dates = sheet.columns([place, value_place, *[place - 1] * dated])
        timed = np.array([not is_missing(cell) for cell in times.cells], bool)
        if timed.sum() < 2:
            raise InputError(f"{sheet.file} needs at least two rows with a time")
        for date in dates:
            times = replace(
                times, cells=list(map(" ".join, zip(date.cells, times.cells, strict=True)))
            )
        if not timed.all():
            sheet.notes.append(f"skipped {np.count_nonzero(~timed):,} rows without a time")
        return times.where(timed), values.where(timed)

    def _read_times(self, sheet: Sheet, column: Column) -> tuple[Doubles, str]:
        if is_stamp(column.cells[0]) or not any(map(is_number, column.cells[:3])):
            return read_stamps(column, self.day_first), f"against {column.name}"
        times, layout = self._numbers(sheet, column), self._known_layout(sheet)
        unit = self.time_unit or stated_unit(column.name, TIME_UNITS)
        if unit is None and layout and (times % 1 == 0).all():
            unit = layout[2]
        unit = unit or guess_time_unit(column, times, self.longest_step_s)
        return (times - times[0]) * SECONDS[unit], f"against {column.name} ({unit})"


def _unclear(sheet: Sheet, what: str) -> InputError:
    found = ", ".join(filter(None, sheet.header)) or f"{sheet.width} without a header"
    return InputError(f"{sheet.file}: cannot tell which column holds {what} (it has {found:.200})")
