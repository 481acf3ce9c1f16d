"""Dates and times of day, in their usual spellings, as seconds."""

import re
from datetime import UTC, date, datetime

import numpy as np
from dateutil import parser

from ofdma_env.arrays import Doubles
from ofdma_env.traces.cells import Column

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
_SOME_DAY = datetime(2000, 1, 1)


def is_stamp(cell: str) -> bool:
    """Tell whether a cell looks like a date, a time of day, or both."""
    if len(cell) > 80:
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


def read_stamps(column: Column, day_first: bool | None) -> Doubles:
    """Return the seconds from the first stamp to each.

    The order of day and month has to be known only where it changes those.
    """
    first, orders = _DATE.fullmatch(column.cells[0]), ["ymd"]
    if first and len(first[1]) <= 2 and not is_clock(column.cells[0]):
        dotted = first.string[first.end(1)] == "."  # no country writes the month first with dots
        unstated = ["dmy", "dmy" if dotted else "mdy", "ymd"]
        orders = {None: unstated, True: ["dmy"], False: ["mdy"]}[day_first]
        orders = orders[: 2 if len(first[3]) > 2 else None]
    readings = [_read_in_order(column, order) for order in dict.fromkeys(orders)]
    whole: list[Doubles] = [
        times - times[0] for times in readings if len(times) == len(column.cells)
    ]
    if not whole:
        raise column.fault(max(map(len, readings)), "which is not a date and time")
    for other in whole[1:]:
        for row in np.flatnonzero(np.abs(other - whole[0]) > 1)[:1]:
            raise column.fault(row, "whose day and month are unclear; set day_first")
    cycle_s = 3600 if _MINUTES.fullmatch(column.cells[0]) else DAY_S
    if cycle_s < DAY_S or is_clock(column.cells[0]):
        return np.unwrap(whole[0], period=cycle_s)
    return whole[0]


def _read_in_order(column: Column, order: str) -> Doubles:
    """Return the seconds of the stamps before the first that cannot be read."""
    times, last = [], None
    for cell in column.cells:
        try:
            times.append(times[-1] if cell == last else _seconds(cell, order))
        except (ValueError, OverflowError):
            break
        last = cell
    return np.array(times, float)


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
        year = int(parts["y"]) + 2000 * (len(parts["y"]) <= 2)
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
    return offset_s or 3600 * bool(_SUMMER_TIME.fullmatch(name or ""))
