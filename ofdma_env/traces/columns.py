"""Work out which columns of a table hold the times and the values, or ask."""

import re
from collections.abc import Collection

import numpy as np

from ofdma_env.core.errors import InputError
from ofdma_env.traces.keys import EACH_COLUMN, LogKeys, as_tuple
from ofdma_env.traces.layouts import LAYOUTS, recognise
from ofdma_env.traces.tables.cells import is_number, read_number
from ofdma_env.traces.tables.headers import find_column, joined, named, stated_unit, words
from ofdma_env.traces.tables.stamps import is_clock, is_date, is_stamp
from ofdma_env.traces.tables.table import LogTable
from ofdma_env.traces.tables.times import TIME_UNITS

_TIME_NAMES = ("timestamp", "time", "datetime", "t", "ts", "frametimerelative", "frametimeepoch")
_FLAGS = {  # the names of columns which may say that a row does not count
    "snr": {"attached": "(is)?(attached|connected)", "rsrp": "(ss|nr|lte)*rsrp(dbm)?|level"},
    "sizes": {"rv": "rv|redundancyversion|isre(tx|transmission)", "new": "(is)?newtx"},
}
_GAPS = {"to-next": "tonext", "from-previous": "delta|since(the)?(prev|last)|inter?arrival|^iat"}


class Columns:
    """The places of a log's columns. Where it has had to ask, they are only for reading on."""

    def __init__(self, table: LogTable, keys: LogKeys) -> None:
        self.table, self.keys = table, keys
        self.layout = layout = LAYOUTS[keys.layout] if keys.layout else recognise(table)
        if layout.name == "mahimahi" and (keys.interval_s or keys.quantity.kind == "snr"):
            self.layout = layout = LAYOUTS["plain"]
        filled = filter(table.filled, range(len(table.header)))
        places = dict(zip(layout.names, filled, strict=False))
        if "time" in places and not (keys.layout or _may_be_times(table.filled(places["time"]))):
            self.layout, places = LAYOUTS["video"], {}  # the same shape in another order
        table.ragged, table.messages = layout.ragged, layout.messages
        for name, place in places.items():
            table.header[place] = name
        self.values = [self.find(one, keys.quantity.units) for one in as_tuple(keys.column) if one]
        self.time = None if keys.interval_s else self._time_place()
        self.values = self.values or self._value_places()
        if self.time in self.values:
            self.time = self._no_times()
        self.gaps = None if self.time is None else keys.time_gaps or self._gaps_in(self.time)
        stamps = [] if self.time is None else table.filled(self.time)[:3]
        dated = stamps and (is_stamp(stamps[0]) or not any(map(is_number, stamps)))
        self.first_stamp = stamps[0] if dated and table.is_text else None
        dates = [at for at, cell in enumerate(table.sample[0]) if at != self.time and is_date(cell)]
        self.dates = dates[:1] if is_clock(self.first_stamp or "") else []
        self.flags: dict[str, int] = {}  # the first column of each kind
        for at, name in enumerate(map(joined, table.header)):
            for flag, pattern in _FLAGS[keys.quantity.kind].items():
                if re.fullmatch(pattern, name):
                    self.flags.setdefault(flag, at)

    def find(self, wanted: str | int, units: Collection[str] = ()) -> int:
        """Return the place of a column that the user has named or numbered."""
        try:
            return find_column(self.table.header, wanted, units)
        except InputError as error:
            if isinstance(wanted, str):
                self._ask_about_lost_header(words(wanted))
            raise InputError(f"{self.table.file}: {error}") from None

    def unit(self, place: int, units: dict[str, str]) -> str | None:
        """Return the unit that a column's name states, or else the layout."""
        name = self.table.header[place]
        return stated_unit(name, units) or self.layout.units.get(joined(name))

    def _time_place(self) -> int | None:
        table, names = self.table, (*self.layout.time, *_TIME_NAMES)
        if self.keys.time_column:
            return self.find(self.keys.time_column, TIME_UNITS)
        if self.layout.name == "mahimahi":
            return None
        places = named(table.header, names, TIME_UNITS)
        stamps = [at for at, c in enumerate(table.sample[0]) if is_stamp(c) and not is_date(c)]
        if not any(table.header) and len(table.header) == 2 and table.is_text:
            first = 1 - self.values[0] if self.values else 0
            places = [first] if self.keys.time_gaps or _may_be_times(table.filled(first)) else []
        places = places or stamps or list(filter(self._gaps_in, range(len(table.header))))
        return places[0] if len(places) == 1 else self._no_times()

    def _gaps_in(self, place: int) -> str | None:
        name = joined(self.table.header[place])
        if "delta" in name and _may_be_times(self.table.filled(place)):  # since the start
            return None
        return next((way for way, pattern in _GAPS.items() if re.search(pattern, name)), None)

    def _no_times(self) -> int | None:
        advice = "set time_column, or interval_s if rows are a fixed time apart"
        self.table.ask("interval_s", f"cannot tell which column holds the times; {advice}")
        return None

    def _value_places(self) -> list[int]:
        table, quantity = self.table, self.keys.quantity
        numeric = [at for at in range(len(table.header)) if any(map(is_number, table.filled(at)))]
        others = [at for at in numeric if at != self.time] or [0]
        self._ask_about_lost_header([])
        if self.keys.per_user == EACH_COLUMN:
            if len({re.sub(r"\d+", "", table.header[at]) for at in others}) > 1:
                names = [table.name(at) for at in others]
                table.ask("column", f"set column to those of {names!s:.300} that are users")
            return others
        own = as_tuple(getattr(self.layout, quantity.kind) or None)
        if places := [at for at, name in enumerate(table.header) if joined(name) in own]:
            return places
        places = named(table.header, quantity.names, quantity.units)
        if not any(table.header) and len(table.header) == 1 + (self.time is not None):
            places = others
        if len(places) > 1:
            both = " and ".join(f"{at + 1} ({table.name(at)})" for at in places[:2])
            table.ask("column", f"columns {both} both fit; set column to the number of one")
        elif not places:
            has = ", ".join(filter(None, table.header)) or f"{len(table.header)} without a header"
            cause = f"cannot tell which column holds the values (it has {has:.200})"
            table.ask("column", f"{cause}; set column, or per_user = 'column' if each is a user")
        return (places or others)[-1:]

    def _ask_about_lost_header(self, wanted: list[str]) -> None:
        """Do not go by the order of the columns below a line that seems to name them."""
        table, quantity = self.table, self.keys.quantity
        for number, line in () if any(table.header) else table.above.items():
            found = set(words(line))
            timed = found & {*_TIME_NAMES} or self.keys.interval_s or len(found) == 1
            if timed and found & {*quantity.names, *quantity.units, *wanted}:
                hint = "decimal = ','" if table.delimiter == "," else "column (a number) and unit"
                cause = f"seems to be a header, but does not line up with the {len(table.header)}"
                advice = f"column(s) below it; correct it, or set {hint}"
                table.ask("column", InputError(f"{table.file}, line {number}: {cause} {advice}"))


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
