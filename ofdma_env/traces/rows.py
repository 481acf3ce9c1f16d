"""Read the chosen columns of a table into arrays, with the times in seconds."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ofdma_env.core.arrays import Doubles, Flags, Integers
from ofdma_env.core.errors import InputError
from ofdma_env.traces.columns import Columns
from ofdma_env.traces.tables.cells import is_missing, read_number
from ofdma_env.traces.tables.headers import joined, with_unit
from ofdma_env.traces.tables.stamps import cycle_of, date_orders, read_stamps
from ofdma_env.traces.tables.table import Block
from ofdma_env.traces.tables.text import TextTable
from ofdma_env.traces.tables.times import (
    SECONDS,
    TIME_UNITS,
    evident_unit,
    unpack_clock,
    usual_step,
)

MAX_VALUES = 25_000_000  # of a text file, so that it loads within 2 GiB
MAX_LABELS = 2**16


@dataclass
class Rows:
    """Rows of a log. A missing value is NaN."""

    columns: Columns
    lines: Integers
    times_s: Doubles  # empty while the rows have none
    values: Doubles  # [column, row]
    codes: dict[int, NDArray[np.uint16]]  # of the columns that label the rows, by their places
    labels: dict[int, dict[str, int]]  # the code of each label in those
    period_s: float | None = None  # where the log states its own end
    spacing: str = ""  # where the times come from
    in_file: int = 0  # how many rows there were before any was left out

    @property
    def known(self) -> Flags:
        """Which rows have a value."""
        return np.asarray(~np.isnan(self.values).all(axis=0))

    def __getitem__(self, rows: Flags | Integers | slice) -> "Rows":
        times_s = self.times_s[rows] if len(self.times_s) else self.times_s
        codes = {place: codes[rows] for place, codes in self.codes.items()}
        lines, values = self.lines[rows], self.values[:, rows]
        return replace(self, lines=lines, times_s=times_s, values=values, codes=codes)

    def time_fault(self, row: int, cause: str) -> InputError:
        """Return the error for a row's time."""
        return self.columns.table.fault(self.lines[row], self.columns.time or 0, cause)

    def disorder_fault(self, row: int, cause: str) -> InputError:
        """Return the error for a time that goes back, with the likeliest remedy."""
        columns, falls = self.columns, np.mean(self.times_s[1:] < self.times_s[:-1])
        if not (columns.keys.time_column or columns.first_stamp or any(columns.table.header)):
            advice = "if this column holds no times, set interval_s"
        elif falls > 1 / 4 and not columns.first_stamp:
            advice = "are they gaps? Then set time_gaps"
        else:
            advice = "split the file, or give per_user the column that tells users or runs apart"
        return self.time_fault(row, f"{cause}; {advice}")


def read_rows(columns: Columns, label_places: Collection[int]) -> Rows:
    """Return all the rows that have a time, or all of them if none has."""
    table, stamp, time = columns.table, columns.first_stamp, columns.time
    first = " ".join([*(table.sample[0][at] for at in columns.dates), stamp or ""])
    orders = [] if time is None else date_orders(first, columns.keys.day_first) if stamp else [""]
    size = min(table.most_rows, MAX_VALUES // len(columns.values) if table.is_text else 2**31)
    times, values = np.empty((len(orders), size)), np.empty((len(columns.values), size))
    codes = {place: np.empty(size, np.uint16) for place in label_places}
    lines: NDArray[Any] = np.empty(size, np.int32)
    rows, end = Rows(columns, lines, np.zeros(0), values, codes, {at: {} for at in codes}), 0
    timing = [] if time is None else [time, *columns.dates]
    flags = {flag: np.empty(size, np.float32) for flag in columns.flags}
    texts = {*label_places, *(timing if stamp else ())}
    for block in table.blocks([*columns.values, *timing, *columns.flags.values()], texts):
        block, block_times = (block, []) if time is None else _timed(columns, block, time, orders)
        part = slice(end, end := end + len(block.lines))
        if end > size:
            raise InputError(f"{table.file}: a log may hold at most {MAX_VALUES:,} values")
        lines[part], times[:, part] = block.lines, block_times or 0
        values[:, part] = [_values(columns, block, place) for place in columns.values]
        for flag, place in columns.flags.items():
            flags[flag][part] = _flags(block.cells[place])
        for place, labels in rows.labels.items():
            codes[place][part] = _encode(block.cells[place], labels)
            if len(labels) > MAX_LABELS:
                raise InputError(f"{table.file}: {table.name(place)} has too many different values")
    rows = replace(rows[:end], in_file=end)
    if end < (1 if time is None else 2):
        raise InputError(f"{table.file} needs at least two rows with a time")
    if time is None and isinstance(table, TextTable):
        table.refuse_lost_rows(rows.lines, columns.values[0])
    elif time is not None and stamp:
        rows.times_s = _stamps_in_seconds(rows, times[:, :end], cycle_of(first))
        rows.spacing = f"against {table.name(time)}"
    elif time is not None:
        _numbers_in_seconds(rows, times[0, :end], time)
    return _heed_flags(rows, {flag: values[:end] for flag, values in flags.items()})


def _heed_flags(rows: Rows, flags: dict[str, NDArray[np.float32]]) -> Rows:
    """Take out what a log writes while it has no link, and bytes that it sends again."""
    columns = rows.columns
    if "attached" in flags and flags["attached"].any():  # srsUE never sets it in standalone 5G
        rows.values[:, flags["attached"] == 0] = np.nan
    elif "attached" in flags:
        columns.table.notes["ignored the flag for a connection, which is never set"] = 1
    if "rsrp" in flags:  # an RSRP of 0 alone is no sign: a radio that is not calibrated gives it
        lost, lacking = (flags["rsrp"] == 0) | (flags["rsrp"] < -160), np.isnan(flags["rsrp"])
        lost |= lacking & (not np.nan_to_num(rows.values[:, lacking]).any())
        rows.values[(rows.values == 0) & lost] = np.nan
    flag, repeats = ("new", (0,)) if "new" in flags else ("rv", (1, 2, 3))
    if flag in flags and columns.flags[flag] not in map(columns.find, dict(columns.keys.where)):
        again = np.isin(flags[flag], repeats)
        columns.table.notes["left out {} retransmissions"] = int(again.sum())
        rows.values[:, again] = 0
        rows = rows[~again] if len(rows.times_s) and not again.all() else rows
    return rows


def _timed(columns: Columns, block: Block, time: int, orders: list[str]) -> tuple[Block, list[Any]]:
    """Return the rows of a block that have a time, and that time under each order of the date."""
    if columns.first_stamp:
        timed = np.array([len(c) > 9 or not is_missing(c.strip()) for c in block.cells[time]], bool)
        stamps = block.cells[time][timed]
        for place in columns.dates:
            dates = [cell.strip() + " " for cell in block.cells[place][timed]]
            stamps = np.array(dates, object) + stamps
        times = [read_stamps(stamps, order) for order in orders]
    else:
        numbers = columns.table.numbers(block, time)
        times = [numbers[timed := ~np.isnan(numbers)]]
    columns.table.notes["skipped {} rows without a time"] += int(np.count_nonzero(~timed))
    return block.only(timed), times


def _values(columns: Columns, block: Block, place: int) -> Doubles:
    values = columns.table.numbers(block, place)
    of_layout = columns.layout.missing.get(joined(columns.table.header[place]))
    codes = [code for code in (of_layout, columns.keys.missing) if code is not None]
    return np.where(np.isin(values, codes), np.nan, values)


def _flags(cells: NDArray[Any]) -> NDArray[Any]:
    """Return a column's numbers, with 0 for false and 1 for true. Other text is no fault here."""
    if cells.dtype.kind != "O":
        return cells
    states: dict[str, int] = {}
    codes, truths = _encode(cells, states), {"false": 0, "no": 0, "true": 1, "yes": 1}
    numbers = [truths.get(s.lower(), read_number(s.replace(",", "."), ".")) for s in states]
    return np.array(numbers)[codes]


def _encode(cells: NDArray[Any], labels: dict[str, int]) -> Integers:
    """Return the code of each cell, and add new labels."""
    import pandas as pd

    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    known = [labels.setdefault(str(label).strip(), len(labels)) for label in distinct]
    return np.array(known, int)[codes]


def _stamps_in_seconds(rows: Rows, readings: Doubles, cycle_s: int | None) -> Doubles:
    """Return the one reading. The order of day and month matters only where it changes the gaps."""
    whole: list[Doubles] = [times - times[0] for times in readings if not np.isnan(times).any()]
    if not whole:
        row = np.isnan(readings).argmax(axis=1).max()
        raise rows.time_fault(row, "which is not a date and time")
    for other in whole[1:]:
        for row in np.flatnonzero(np.abs(other - whole[0]) > 1)[:1]:
            cause = "whose day and month are unclear; set day_first"
            rows.columns.table.ask("day_first", rows.time_fault(row, cause))
    return np.unwrap(whole[0], period=cycle_s) if cycle_s else whole[0]


def _numbers_in_seconds(rows: Rows, times: Doubles, place: int) -> None:
    columns, layout, end = rows.columns, rows.columns.layout, None
    if columns.gaps:
        for row in np.flatnonzero(times < 0)[:1]:
            raise rows.time_fault(row, "but a gap is not negative")
        np.cumsum(times, out=times)
        if columns.gaps == "to-next":
            end, times = times[-1], np.r_[0, times[:-1]]
    unit = columns.keys.time_unit or columns.unit(place, TIME_UNITS)
    if not unit and layout.video and usual_step(times) >= 1:
        unit = "ms"
    if not (unit or columns.gaps) and (unpacked := unpack_clock(times)) is not None:
        times, unit = unpacked, "s"
    if unit not in SECONDS:
        unit = evident_unit(times, 0 if unit else columns.keys.quantity.longest_step_s)
    if unit is None:
        cause = "in a unit that is not stated; set time_unit, to 's' or 'ms' say"
        columns.table.ask("time_unit", rows.time_fault(1, cause))
    times -= times[0]
    times *= SECONDS[unit or "ms"]
    rows.times_s, rows.period_s = times, end and end * SECONDS[unit or "ms"]
    stated = f"gaps in {unit}" if columns.gaps else str(unit)
    rows.spacing = f"against {with_unit(columns.table.name(place), stated)}"
