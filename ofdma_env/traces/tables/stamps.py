"""Dates and times of day, in their usual spellings, as seconds."""

import contextlib
import re
from datetime import UTC, date, datetime
from typing import Any

import numpy as np
from dateutil import parser
from numpy.typing import NDArray

from ofdma_env.core.arrays import Doubles

DAY_S = 86_400

_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)[_T -]?(\d\d)(\d\d)(\d\d(?:\.\d+)?)")
_CLOCK = re.compile(r"(\d\d?)[:.-](\d\d)[:.-](\d\d)(?:[.,:_](\d+))?")
_MINUTES = re.compile(r"(\d+):(\d\d[.,]\d+)")  # as a spreadsheet shows times with fractions
_DATE = re.compile(r"(\d{1,4})[-./](\d\d?)[-./](\d{1,4})(?:[_T, -]+(.*))?")
_STAMP = re.compile(
    r"[\w ,./+-]*\d:\d\d(:\d\d([.,:]\d+)?)?([ A-Za-z+-][\w .:+-]*)?|\d+:\d\d[.,]\d+"
)
_NAMED_DATE = re.compile(r"(\d\d?[- ][A-Za-z]{3,9}|[A-Za-z]{3,9} \d\d?,?)[- ]\d\d(\d\d)?")
_ELAPSED = re.compile(r"(\d+) days?,? (\d\d?):(\d\d):([\d.]+)")
_SUMMER_TIME = re.compile(r"[A-Z]{1,2}DT|[CEW]EST|BST|MESZ")
_SECONDS_IN_SHAPE = re.compile(  # of a stamp in which every digit is 0
    r"(?:0:00:|(?:^|[_T ])00[.-]00[.-](?=[0.]*$)|^0{8}[_T -]?0000)(00(?:[.,:_]0+)?)"
)
_SOME_DAY, _LONGEST, _ZERO = datetime(2000, 1, 1), 80, np.uint32(ord("0"))


def is_stamp(cell: str) -> bool:
    """Tell whether a cell looks like a date, a time of day, or both."""
    if len(cell) > _LONGEST:
        return False
    dated = _DATE.fullmatch(cell)
    if dated and (not dated[4] or _CLOCK.fullmatch(dated[4])):
        return True
    return bool(_STAMP.fullmatch(cell) or _COMPACT.fullmatch(cell) or _CLOCK.fullmatch(cell))


def is_clock(cell: str) -> bool:
    """Tell whether a cell is a time of day without a date."""
    return bool(_CLOCK.fullmatch(re.sub(r" ?([AaPp][Mm]|Z)$", "", cell)))


def is_date(cell: str) -> bool:
    """Tell whether a cell is a date without a time."""
    dated = _DATE.fullmatch(cell)
    return bool((dated and not dated[4]) or _NAMED_DATE.fullmatch(cell))


def date_orders(first: str, day_first: bool | None) -> list[str]:
    """Return the orders of day, month and year in which a log's first stamp may be written."""
    dated = _DATE.fullmatch(first)
    if not dated or len(dated[1]) > 2 or is_clock(first):
        return ["ymd"]
    if day_first is not None:
        return ["dmy" if day_first else "mdy"]
    dotted = first[dated.end(1)] == "."  # no country writes the month first with dots
    orders = ["dmy"] if dotted else ["dmy", "mdy"]
    return [*orders, "ymd"] if len(dated[3]) <= 2 else orders


def cycle_of(stamp: str) -> int | None:
    """Return the seconds after which a stamp without a date, or without an hour, starts again."""
    return 3600 if _MINUTES.fullmatch(stamp) else DAY_S if is_clock(stamp) else None


def read_stamps(cells: NDArray[Any], order: str) -> Doubles:
    """Return the seconds of each stamp, or NaN. Only one stamp of each minute has to be parsed."""
    import pandas as pd

    stamps = np.strings.strip(cells.astype(f"U{min(max(map(len, cells), default=1), _LONGEST)}"))
    codes, micros = stamps.view(np.uint32).reshape(-1, stamps.itemsize // 4), np.zeros(len(cells))
    shapes = np.where(codes - _ZERO < 10, _ZERO, codes).view(stamps.dtype).ravel()
    groups, distinct = pd.factorize(shapes.astype(object))
    for group, found in enumerate(map(_SECONDS_IN_SHAPE.search, distinct)):
        if found:
            digits = [at for at in range(*found.span(1)) if found.string[at] == "0"]
            part = np.ix_(np.flatnonzero(groups == group), np.array(digits))
            micros[part[0].ravel()] = (codes[part] - _ZERO) @ 10.0 ** (7 - np.arange(len(digits)))
            codes[part] = _ZERO
    groups, minutes = pd.factorize(stamps.astype(object))
    starts_s = np.full(len(minutes), np.nan)
    for at, minute in enumerate(minutes):
        with contextlib.suppress(ValueError, OverflowError):
            starts_s[at] = _seconds(minute, order)
    return np.where(micros < 60e6, starts_s[groups] * 1e6 + np.floor(micros), np.nan) / 1e6


def _seconds(cell: str, order: str) -> float:
    if minutes := _MINUTES.fullmatch(cell):
        return 60 * int(minutes[1]) + float(minutes[2].replace(",", "."))
    if elapsed := _ELAPSED.fullmatch(cell):
        return float(np.dot([float(part) for part in elapsed.groups()], (DAY_S, 3600, 60, 1)))
    text = _COMPACT.sub(r"\1-\2-\3 \4:\5:\6", cell)
    text = re.sub(r" [A-Z][A-Za-z. ]* (Daylight|Summer) Time$", " CEST", text)  # as on Windows
    text = re.sub(r" [A-Z][A-Za-z. ]* Time$", "", text)
    if is_clock(text):
        text = f"{_SOME_DAY.date()} {text}"
    if dated := _DATE.fullmatch(text):
        parts = dict(zip("ymd" if len(dated[1]) > 2 else order, dated.groups(), strict=False))
        year = int(parts["y"]) + (2000 if len(parts["y"]) <= 2 else 0)
        rest = dated[4] or "00:00"
        if clock := _CLOCK.match(rest):
            rest = f"{clock[1]:0>2}:{clock[2]}:{clock[3]}.{clock[4] or 0}{rest[clock.end() :]}"
        text = f"{date(year, int(parts['m']), int(parts['d']))} {rest}"
    if ":" not in text or len(text) <= len("10:16"):  # that may be hours or minutes
        raise ValueError(cell)
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        moment = parser.parse(text, default=_SOME_DAY, tzinfos=_zone_offset)
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def _zone_offset(name: str | None, offset_s: int | None) -> int:
    """Only differences of time matter, so of a named zone only whether it is summer there."""
    return offset_s or (3600 if _SUMMER_TIME.fullmatch(name or "") else 0)
