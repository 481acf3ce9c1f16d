"""The numbers in a text file, in either convention for the decimal mark."""

import math
import re
from collections.abc import Iterable

MISSING = {"", "-", "--", "\N{EN DASH}", "\N{EM DASH}", "?", "na", "n/a", "n.a.", "#n/a", "nan"}
MISSING |= {"null", "none", "<na>", "nat", "\\n", "-nan", "-nan(ind)"}
_SPACERS = " '\N{RIGHT SINGLE QUOTATION MARK}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}"
_OTHER = {".": ",", ",": "."}
_NUMBERS = {
    mark: re.compile(
        rf"[-+\N{{MINUS SIGN}}]?(?=[{mark}]?\d)([1-9]\d{{0,2}}([{other}{_SPACERS}]\d{{3}})+|\d*)"
        rf"([{mark}]\d{'*' if mark == '.' else '+'})?([eE][-+]?\d+)?"
    )
    for mark, other in _OTHER.items()
}
_PLAIN = {m: str.maketrans(f"{m}\N{MINUS SIGN}", ".-", o + _SPACERS) for m, o in _OTHER.items()}


def is_missing(cell: str) -> bool:
    """Tell whether a cell says that there is no value."""
    return cell.lower() in MISSING


def is_number(cell: str) -> bool:
    """Tell whether a cell is a number under either decimal mark."""
    return bool(_NUMBERS["."].fullmatch(cell) or _NUMBERS[","].fullmatch(cell))


def decimal_mark(cells: Iterable[str]) -> str | None:
    """Return the mark of the first number that can have only one, as 0,5 can and 1,500 cannot."""
    fits = ([mark for mark in _NUMBERS if _NUMBERS[mark].fullmatch(cell)] for cell in cells)
    return next((marks[0] for marks in fits if len(marks) == 1), None)


def read_number(cell: str, mark: str) -> float:
    """Return a cell's number, NaN if it is missing, and infinity if it is neither."""
    if _NUMBERS[mark].fullmatch(cell):
        return float(cell.translate(_PLAIN[mark]))
    return math.nan if is_missing(cell) else math.inf
