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
        "ms": "ms msec millis millisec milliseconds",
        "s": "s sec secs second seconds",
        "min": "min mins minute minutes",
        "h": "h hr hour hours",
        "days": "days",
    }.items()
    for spelling in spellings.split()
}
MOST_DISORDER_S = 1.0  # such as video frames in the order of decoding

_UNIX_S = (9e8, 4.2e9)  # the years 1998 to 2103
_SERIAL_DAYS = ((36_000, 73_000), (730_000, 768_000))  # the same in spreadsheets and in MATLAB


def guess_time_unit(column: Column, times: Doubles, longest_step_s: float) -> str:
    """Return the unit of numbers that state none: that of a Unix time, or seconds if plausible."""
    for unit in ("s", "ms", "us", "ns"):
        if _UNIX_S[0] < times[0] * SECONDS[unit] < _UNIX_S[1]:
            return unit
    steps = np.diff(np.unique(times))
    step = np.median(steps) if len(steps) else 0
    dated = any(low < times[0] < high for low, high in _SERIAL_DAYS) and 0 < step < 1e-2
    day_fractions = 0.5 < step * DAY_S < 80 and abs(step * DAY_S - round(step * DAY_S)) < 0.002
    if dated or day_fractions or step > longest_step_s:
        raise column.fault(1, "in a unit that is not stated; set time_unit, to 's' or 'ms' say")
    return "s"


def is_packed_clock(times: Doubles) -> bool:
    """Tell whether numbers are times of day written as HHMMSS, which skip from 59 to 100."""
    valid = (times % 1 == 0) & (times % 100 < 60) & (times % 10_000 < 6000) & (times < 240_000)
    steps = np.diff(times)
    return bool(valid.all() and times[0] >= 100 and np.median(steps) < 10 and (steps > 40).any())


def unpack_clock(times: Doubles) -> Doubles:
    """Return the seconds of times written as HHMMSS."""
    seconds = times // 10_000 * 3600 + times // 100 % 100 * 60 + times % 100
    return np.unwrap(seconds, period=DAY_S)


def order_rows(column: Column, times_s: Doubles, notes: list[str]) -> Integers:
    """Return the rows in the order of time. A clock that starts again is refused."""
    steps = np.diff(times_s)
    if (steps < 0).any() and (steps <= 0).all():
        notes.append("reversed the rows")
        return np.arange(len(times_s))[::-1]
    behind_s = np.maximum.accumulate(times_s) - times_s
    for row in np.flatnonzero(behind_s > min(MOST_DISORDER_S, np.ptp(times_s) / 2))[:1]:
        raise column.fault(row, f"which is {behind_s[row]:g} s before an earlier row")
    early, late = (np.median(half) for half in np.array_split(times_s, 2))
    if np.count_nonzero(behind_s) > 1 and late - early < np.ptp(times_s) / 10:
        raise column.fault(
            int(np.argmax(behind_s > 0)), "and the times do not rise; are they gaps?"
        )
    if behind_s.any():
        notes.append(f"sorted {np.count_nonzero(behind_s):,} rows that were out of order")
    return np.argsort(times_s, kind="stable")
