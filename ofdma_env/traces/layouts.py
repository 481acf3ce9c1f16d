"""Recognise the logs of well-known tools, which layouts.toml describes."""

import re
import statistics
import tomllib
from pathlib import Path

from pydantic import Field

from ofdma_env.core.table import Table
from ofdma_env.traces.tables.cells import is_number
from ofdma_env.traces.tables.headers import joined
from ofdma_env.traces.tables.table import LogTable

DIRECTION = re.compile(
    r"(?i)[du]l|[rt]x|(up|down)(link|stream)?|(in|out)(bound)?|sen[dt]|recv|received?"
)


class Layout(Table):
    """What a tool's log leaves unsaid. Columns go by their names as `joined` writes them."""

    name: str
    match: str  # a regular expression, which is searched for in the table's `_signature`
    names: tuple[str, ...] = ()  # of the columns that hold anything, if no header gives them
    time: tuple[str, ...] = ()
    snr: str = ""
    sizes: tuple[str, ...] = ()  # those that the file has are added up
    units: dict[str, str] = Field(default_factory=dict)
    missing: dict[str, float] = Field(default_factory=dict)
    qam256_with: str | None = None  # a column of the releases that default to 256-QAM's CQI
    video: bool = False  # whether times that are 1 or more apart, and state no unit, are in ms
    ragged: bool = False  # whether rows differ in their last cells
    messages: bool = False  # whether other output comes between the rows


_TABLES = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))
LAYOUTS = {name: Layout(name=name, **table) for name, table in _TABLES.items()}


def recognise(table: LogTable) -> Layout:
    """Return the first layout that fits."""
    signature = _signature(table) if table.is_text else ""
    return next(one for one in LAYOUTS.values() if re.search(f"(?m){one.match}", signature))


def _signature(table: LogTable) -> str:
    """Return lines for the file's name, its titles, its header, and the shape of its rows."""
    firsts = [float(cell) for cell in table.filled(0)[:200] if _kind(cell) == "i"]
    rising = firsts == sorted(firsts) and len(set(firsts)) >= min(len(table.sample), 2)
    counting = rising and firsts[-1] - firsts[0] < 2 * len(firsts)
    titles = [joined(line) for line in (Path(table.file).name, *table.above.values())]
    header = " ".join(filter(None, map(joined, table.header)))
    columns = filter(None, map(table.filled, range(len(table.header))))
    shape = "".join(statistics.mode(map(_kind, cells[:20])) for cells in columns)
    trend = " counting" if counting else " rising" if rising else ""
    return "\n".join([*titles, header, f"shape {shape}{trend}"])


def _kind(cell: str) -> str:
    """Return i for an integer, n for a number, F for a frame type, D for a direction, or else w."""
    if is_number(cell):
        return "i" if re.fullmatch(r"\d+(\.0)?", cell) else "n"
    if cell.upper() in ("I", "P", "B", "PB", "IDR", "S", "H"):
        return "F"
    return "D" if DIRECTION.fullmatch(cell) else "w"
