"""Work out which columns of a sheet hold the times and the values, or ask."""

import re
from collections.abc import Collection

import numpy as np

from ofdma_env.errors import InputError
from ofdma_env.traces.cells import is_number, read_number
from ofdma_env.traces.headers import find_column, joined, named, stated_unit, words
from ofdma_env.traces.keys import EACH_COLUMN, LogKeys, as_tuple
from ofdma_env.traces.layouts import LAYOUTS, recognise
from ofdma_env.traces.sheets import Sheet
from ofdma_env.traces.stamps import is_clock, is_date, is_stamp
from ofdma_env.traces.times import TIME_UNITS

_TIME_NAMES = ("timestamp", "time", "datetime", "t", "ts", "frametimerelative", "frametimeepoch")
_GAPS = {"to-next": "tonext", "from-previous": "delta|since(the)?(prev|last)|inter?arrival|^iat"}


class Columns:
    """The places of a log's columns. Where it has had to ask, they are only for reading on."""

    def __init__(self, sheet: Sheet, keys: LogKeys) -> None:
        self.sheet, self.keys = sheet, keys
        self.layout = layout = LAYOUTS[keys.layout] if keys.layout else recognise(sheet)
        if layout.name == "mahimahi" and (keys.interval_s or keys.quantity.kind == "snr"):
            self.layout = layout = LAYOUTS["plain"]
        sheet.ragged, sheet.messages = layout.ragged, layout.messages
        filled = filter(sheet.filled, range(len(sheet.header)))
        for name, place in zip(layout.names, filled, strict=False):
            sheet.header[place] = name
        self.values = [self.find(one, keys.quantity.units) for one in as_tuple(keys.column) if one]
        self.time = None if keys.interval_s else self._time_place()
        self.values = self.values or self._value_places()
        if self.time in self.values:
            self.time = self._no_times()
        stamps = [] if self.time is None else sheet.filled(self.time)[:3]
        dated = stamps and (is_stamp(stamps[0]) or not any(map(is_number, stamps)))
        self.first_stamp = stamps[0] if dated and sheet.is_text else None
        dates = [at for at, cell in enumerate(sheet.sample[0]) if at != self.time and is_date(cell)]
        self.dates = dates[:1] if is_clock(self.first_stamp or "") else []
        self.attached = named(sheet.header, ("isattached", "attached", "isconnected", "connected"))

    @property
    def gaps(self) -> str | None:
        """How the column of times counts, if it holds the gaps between rows."""
        return None if self.time is None else self.keys.time_gaps or self._gaps_in(self.time)

    def find(self, wanted: str | int, units: Collection[str] = ()) -> int:
        """Return the place of a column that the user has named or numbered."""
        try:
            return find_column(self.sheet.header, wanted, units)
        except InputError as error:
            if isinstance(wanted, str):
                self._ask_about_lost_header(words(wanted))
            raise InputError(f"{self.sheet.file}: {error}") from None

    def unit(self, place: int, units: dict[str, str]) -> str | None:
        """Return the unit that a column's name states, or else the layout."""
        name = self.sheet.header[place]
        return stated_unit(name, units) or self.layout.units.get(joined(name))

    def _time_place(self) -> int | None:
        sheet, names = self.sheet, (*self.layout.time, *_TIME_NAMES)
        if self.keys.time_column:
            return self.find(self.keys.time_column, TIME_UNITS)
        if self.layout.name == "mahimahi":
            return None
        places = named(sheet.header, names, TIME_UNITS)
        stamps = [at for at, c in enumerate(sheet.sample[0]) if is_stamp(c) and not is_date(c)]
        if not any(sheet.header) and len(sheet.header) == 2 and sheet.is_text:
            first = 1 - self.values[0] if self.values else 0
            places = [first] if self.keys.time_gaps or _may_be_times(sheet.filled(first)) else []
        places = places or stamps or list(filter(self._gaps_in, range(len(sheet.header))))
        return places[0] if len(places) == 1 else self._no_times()

    def _gaps_in(self, place: int) -> str | None:
        name = joined(self.sheet.header[place])
        if "delta" in name and _may_be_times(self.sheet.filled(place)):  # since the start
            return None
        return next((way for way, pattern in _GAPS.items() if re.search(pattern, name)), None)

    def _no_times(self) -> int | None:
        question = "cannot tell which column holds the times; set time_column, or interval_s"
        if len(self.sheet.header) == 1:
            question = "needs a column of times, or interval_s: the seconds from row to row"
        self.sheet.ask("interval_s", question)
        return None

    def _value_places(self) -> list[int]:
        sheet, quantity = self.sheet, self.keys.quantity
        numeric = [at for at in range(len(sheet.header)) if any(map(is_number, sheet.filled(at)))]
        others = [at for at in numeric if at != self.time] or [0]
        self._ask_about_lost_header([])
        if self.keys.per_user == EACH_COLUMN:
            if len({re.sub(r"\d+", "", sheet.header[at]) for at in others}) > 1:
                names = [sheet.name(at) for at in others]
                sheet.ask("column", f"set column to those of {names!s:.300} that are users")
            return others
        own = as_tuple(getattr(self.layout, quantity.kind))
        if places := [at for at, name in enumerate(sheet.header) if name and joined(name) in own]:
            return places
        places = named(sheet.header, quantity.names, quantity.units)
        if not any(sheet.header) and len(sheet.header) == 1 + (self.time is not None):
            places = others
        if len(places) > 1:
            both = " and ".join(f"{at + 1} ({sheet.name(at)})" for at in places[:2])
            sheet.ask("column", f"columns {both} both fit; set column to the number of one")
        elif not places:
            has = ", ".join(filter(None, sheet.header)) or f"{len(sheet.header)} without a header"
            cause = f"cannot tell which column holds the values (it has {has:.200})"
            sheet.ask("column", f"{cause}; set column, or per_user = 'column' if each is a user")
        return (places or others)[-1:]

    def _ask_about_lost_header(self, wanted: list[str]) -> None:
        """Do not go by the order of the columns below a line that seems to name them."""
        sheet, quantity = self.sheet, self.keys.quantity
        for number, line in () if any(sheet.header) else sheet.above.items():
            found = set(words(line))
            timed = found & {*_TIME_NAMES} or self.keys.interval_s or len(found) == 1
            if timed and found & {*quantity.names, *quantity.units, *wanted}:
                hint = "decimal = ','" if sheet.delimiter == "," else "column (a number) and unit"
                cause = f"seems to be a header, but does not line up with the {len(sheet.header)}"
                advice = f"column(s) below it; correct it, or set {hint}"
                sheet.ask("column", InputError(f"{sheet.file}, line {number}: {cause} {advice}"))


def _may_be_times(cells: list[str]) -> bool:
    """Tell whether numbers rise or fall from start to end, more or less."""
    if not all(map(is_number, cells[:3])):
        return True
    numbers = np.array([read_number(cell.replace(",", "."), ".") for cell in cells])
    numbers = numbers[np.isfinite(numbers)]
    if len(numbers) < 2:
        return True
    steps, behind = np.diff(numbers), np.maximum.accumulate(numbers) - numbers
    erratic = (steps < 0).sum() > 1 and (steps > 0).any() and behind.max() > np.ptp(numbers) / 2
    return bool(steps.any() and not erratic)
