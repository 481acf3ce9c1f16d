"""Work out which columns of a sheet hold the times and the values."""

from collections.abc import Mapping
from typing import NamedTuple

from ofdma_env.errors import InputError
from ofdma_env.traces.headers import find_column, guess_column, words
from ofdma_env.traces.sheets import Sheet
from ofdma_env.traces.stamps import is_clock, is_date, is_stamp
from ofdma_env.traces.times import TIME_UNITS

_TIME_NAMES = ("timestamp", "time", "datetime", "t", "ts", "frametimerelative", "frametimeepoch")
_FRAME_TYPES = {"I", "P", "B", "PB", "IDR", "S", "H"}


class Quantity(NamedTuple):
    """What a kind of log holds, and how its columns are called."""

    names: tuple[str, ...]
    units: Mapping[str, str]  # by their spellings
    longest_step_s: float  # times that are typically further apart are unlikely to be seconds


def is_video_trace(sheet: Sheet) -> bool:
    """Know the common layout of number, frame type, time in ms, and size in bytes."""
    return sheet.width == 4 and sheet.sample[0][1].upper() in _FRAME_TYPES


def value_place(sheet: Sheet, wanted: str | int | None, quantity: Quantity, timed: bool) -> int:
    """Return the place of the values."""
    if not (sheet.header or isinstance(wanted, int)):
        _refuse_lost_header(sheet, {*quantity.names, *quantity.units, *words(wanted or "")}, timed)
    if wanted is not None:
        return find_column(sheet, wanted, quantity.units)
    place = guess_column(sheet, quantity.names, quantity.units)
    if not sheet.header and (sheet.width == 1 + timed or (timed and is_video_trace(sheet))):
        place = sheet.width - 1
    if place is None:
        raise _unclear(sheet, "the values; set column")
    return place


def time_place(sheet: Sheet, wanted: str | int | None, values: int) -> int:
    """Return the place of the times."""
    stamps = [at for at, cell in enumerate(sheet.sample[0]) if is_stamp(cell) and not is_date(cell)]
    place = None
    if wanted is not None:
        place = find_column(sheet, wanted, TIME_UNITS)
    elif sheet.header:
        place = guess_column(sheet, _TIME_NAMES, TIME_UNITS)
    elif sheet.width == 2 or is_video_trace(sheet):
        place = 1 - values if sheet.width == 2 else 2
    if place is None and len(stamps) == 1:
        place = stamps[0]
    if place is None or place == values:
        raise _unclear(sheet, "the times; set time_column, or interval_s if there are none")
    return place


def date_places(sheet: Sheet, times: int) -> list[int]:
    """Return the place of a column of dates, if the times are only times of day."""
    first = sheet.sample[0]
    dates = [at for at, cell in enumerate(first) if at != times and is_date(cell)]
    return dates[:1] if is_clock(first[times]) else []


def _refuse_lost_header(sheet: Sheet, value_words: set[str], timed: bool) -> None:
    """Refuse to go by the order of the columns below a line that seems to name them."""
    for number, line in sheet.above:
        found = set(words(line))
        if found & value_words and (found & {*_TIME_NAMES} or not timed or len(found) == 1):
            hint = "decimal = ','" if sheet.delimiter == "," else "column (a number) and unit"
            raise InputError(
                f"{sheet.file}, line {number}: seems to be a header, but does not line up with the "
                f"{sheet.width} column(s) below it; correct it, or set {hint}"
            )


def _unclear(sheet: Sheet, what: str) -> InputError:
    found = ", ".join(filter(None, sheet.header)) or f"{sheet.width} without a header"
    return InputError(f"{sheet.file}: cannot tell which column holds {what} (it has {found:.200})")
