"""A log: values against time, from a text file or an array."""

from collections.abc import Callable, Collection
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
from ofdma_env.traces.headers import stated_unit
from ofdma_env.traces.layouts import Quantity, date_places, is_video_trace, time_place, value_place
from ofdma_env.traces.recording import Recording, new_cache
from ofdma_env.traces.sheets import Sheet
from ofdma_env.traces.stamps import is_stamp, read_stamps
from ofdma_env.traces.times import (
    SECONDS,
    TIME_UNITS,
    guess_time_unit,
    is_packed_clock,
    order_rows,
    unpack_clock,
)

_CACHE = new_cache(8192)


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

    def unit_among(self, units: Collection[str], given: str | None, usual: str) -> str:
        """Return the unit of the values: the user's, the file's, or else the usual one."""
        unit = given or self.unit or usual
        if unit not in units:
            raise self.fault(0, f"in a unit that is unclear; set unit to one of {', '.join(units)}")
        return unit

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

    quantity: ClassVar[Quantity]

    def read(self) -> Series:
        """Return the samples."""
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

    def _rows_of_sheet(self, sheet: Sheet) -> Rows:
        place = value_place(sheet, self.column, self.quantity, self.interval_s is None)
        if self.interval_s is None:
            times, cells = self._timed_columns(sheet, place)
            times_s, spacing = self._read_times(sheet, times)
            order = order_rows(times, times_s, sheet.notes)
        else:
            cells = sheet.untimed_column(place)
            order = np.arange(len(cells.cells))
            times_s = order.astype(np.float64) * self.interval_s
            spacing = f"every {self.interval_s:g} s"
        return Rows(
            times_s=times_s[order] - times_s.min(),
            values=self._numbers(sheet, cells)[order],
            unit=stated_unit(cells.name, self.quantity.units),
            fault=lambda row, cause: cells.fault(order[row], cause),
            name=cells.name,
            spacing=spacing,
            notes=sheet.notes,
        )

    def _numbers(self, sheet: Sheet, column: Column) -> Doubles:
        return read_numbers(column, self.decimal, sheet.usual_mark(column))

    def _timed_columns(self, sheet: Sheet, values_at: int) -> tuple[Column, Column]:
        """Return the times and the values of the rows that have a time."""
        place = time_place(sheet, self.time_column, values_at)
        times, values, *dates = sheet.columns([place, values_at, *date_places(sheet, place)])
        timed = np.array([not is_missing(cell) for cell in times.cells], bool)
        if timed.sum() < 2:
            raise InputError(f"{sheet.file} needs at least two rows with a time")
        for date in dates:
            stamps = [" ".join(parts) for parts in zip(date.cells, times.cells, strict=True)]
            times = replace(times, cells=stamps)
        if not timed.all():
            sheet.notes.append(f"skipped {np.count_nonzero(~timed):,} rows without a time")
        return times.where(timed), values.where(timed)

    def _read_times(self, sheet: Sheet, column: Column) -> tuple[Doubles, str]:
        if is_stamp(column.cells[0]) or not any(map(is_number, column.cells[:3])):
            return read_stamps(column, self.day_first), f"against {column.name}"
        times = self._numbers(sheet, column)
        unit = self.time_unit or stated_unit(column.name, TIME_UNITS)
        if unit is None and is_video_trace(sheet) and np.median(np.abs(np.diff(times))) >= 1:
            unit = "ms"
        if unit is None and is_packed_clock(times):
            times, unit = unpack_clock(times), "s"
        if unit not in SECONDS:
            unit = guess_time_unit(column, times, 0 if unit else self.quantity.longest_step_s)
        return (times - times[0]) * SECONDS[unit], f"against {column.name} ({unit})"
