"""The unit and the order of a log's times."""

from collections.abc import Callable

import numpy as np

from ofdma_env.core.arrays import Doubles, Integers
from ofdma_env.core.errors import InputError
from ofdma_env.traces.tables.headers import spellings
from ofdma_env.traces.tables.stamps import DAY_S

SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "days": DAY_S}
TIME_UNITS = spellings(
    ns="ns nsec nanos nanoseconds",
    us="us µs μs usec micros microseconds",
    ms="ms msec millis millisec milliseconds",
    s="s sec secs second seconds",
    min="min mins minute minutes",
    h="h hr hour hours",
    days="days",
)
MOST_DISORDER_S = 1.0  # such as video frames in the order of decoding

_UNIX_S = (9e8, 4.2e9)  # the years 1998 to 2103
_SERIAL_DAYS = ((36_000, 73_000), (730_000, 768_000))  # the same in spreadsheets and in MATLAB


def usual_step(times: Doubles) -> float:
    """Return the median step between the different times at the start of a log."""
    steps = np.diff(np.unique(times[:100_000]))
    return float(np.median(steps)) if len(steps) else 0.0


def evident_unit(times: Doubles, longest_step_s: float) -> str | None:
    """Return the unit of numbers that state none: that of a Unix time, or seconds if plausible."""
    for unit in ("s", "ms", "us", "ns"):
        if _UNIX_S[0] < times[0] * SECONDS[unit] < _UNIX_S[1]:
            return unit
    step = usual_step(times)
    dated = any(low < times[0] < high for low, high in _SERIAL_DAYS) and 0 < step < 1e-2
    day_fractions = 0.5 < step * DAY_S < 80 and abs(step * DAY_S - round(step * DAY_S)) < 0.002
    return None if dated or day_fractions or step > longest_step_s else "s"


def unpack_clock(times: Doubles) -> Doubles | None:
    """Return the seconds of times of day written as HHMMSS, if they skip from 59 to 100 so."""
    if times[0] < 100 or times.max() >= 240_000 or usual_step(times) >= 10:
        return None
    valid = (times % 1 == 0) & (times % 100 < 60) & (times % 10_000 < 6000)
    if not (valid.all() and (np.diff(times) > 40).any()):
        return None
    return np.unwrap(times // 10_000 * 3600 + times // 100 % 100 * 60 + times % 100, period=DAY_S)


def order_rows(times_s: Doubles, fault: Callable[[int, str], InputError]) -> Integers | slice:
    """Return the rows in the order of time. A clock that starts again is refused."""
    if (times_s[1:] >= times_s[:-1]).all():
        return slice(None)
    if (times_s[1:] <= times_s[:-1]).all():
        return slice(None, None, -1)
    behind_s = np.maximum.accumulate(times_s) - times_s
    for row in np.flatnonzero(behind_s > min(MOST_DISORDER_S, np.ptp(times_s) / 2))[:1]:
        raise fault(row, f"which is {behind_s[row]:g} s before an earlier row")
    early, late = (np.median(half) for half in np.array_split(times_s, 2))
    if np.count_nonzero(behind_s) > 1 and late - early < np.ptp(times_s) / 10:
        raise fault(int(np.argmax(behind_s > 0)), "and the times do not rise")
    del behind_s
    return np.argsort(times_s, kind="stable")


def add_up(times_s: Doubles, values: Doubles) -> tuple[Doubles, Doubles, Integers | int]:
    """Return the different times of sorted ones, and the sum and the count of each one's values."""
    new = np.r_[True, times_s[1:] > times_s[:-1]]
    if new.all():
        return times_s, values, 1
    starts = np.flatnonzero(new)
    return times_s[new], np.add.reduceat(values, starts), np.diff(starts, append=len(new))
