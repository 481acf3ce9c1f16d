"""The unit and the order of a log's times."""

import numpy as np

from ofdma_env.arrays import Doubles, Integers
from ofdma_env.traces.cells import Column
from ofdma_env.traces.stamps import DAY_S

SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "days": DAY_S}
TIME_UNITS = {
    spelling: unit
    for unit, spellings in {
        "ns": "ns nsec nanos nanoseconds",
        "us": "us µs μs usec micros microseconds",
        "ms": "ms msec millis milliseconds",
        "s": "s sec secs seconds",
        "min": "min mins minutes",
        "h": "h hours",
        "days": "days",
    }.items()
    for spelling in spellings.split()
}
MOST_DISORDER_S = 1.0  # such as video frames in the order of decoding

_UNIX_S = (9e8, 4.2e9)  # the years 1998 to 2103
_SPREADSHEET_DAYS = (36_000, 73_000)  # the same, in days since 1900


def guess_time_unit(column: Column, times: Doubles, longest_step_s: float) -> str:
    """Return the unit of numbers that state none: that of a Unix time, or seconds if plausible."""
    for unit in ("s", "ms", "us", "ns"):
        if _UNIX_S[0] < times[0] * SECONDS[unit] < _UNIX_S[1]:
            return unit
    steps = np.diff(np.unique(times))
    step = np.median(steps) if len(steps) else 0
    serial = _SPREADSHEET_DAYS[0] < times[0] < _SPREADSHEET_DAYS[1] and 0 < step < 1e-2
    if serial or step > longest_step_s:
        raise column.fault(1, "in a unit that is not stated; set time_unit, to 's' or 'ms' say")
    return "s"


def order_rows(column: Column, times_s: Doubles, notes: list[str]) -> Integers:
    """Return the rows in the order of time. A clock that starts again is refused."""
    steps = np.diff(times_s)
    if (steps < 0).any() and (steps <= 0).all():
        notes.append("reversed the rows")
        return np.arange(len(times_s))[::-1]
    behind_s = np.maximum.accumulate(times_s) - times_s
    for row in np.flatnonzero(behind_s > min(MOST_DISORDER_S, np.ptp(times_s) / 2))[:1]:
        raise column.fault(row, f"which is {behind_s[row]:g} s before an earlier row")
    if behind_s.any():
        notes.append(f"sorted {np.count_nonzero(behind_s):,} rows that were out of order")
    return np.argsort(times_s, kind="stable")
