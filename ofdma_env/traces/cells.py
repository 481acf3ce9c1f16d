"""A column of a text file, and the numbers in it, in either convention for the decimal mark."""

import contextlib
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ofdma_env.arrays import Doubles, Flags, Integers
from ofdma_env.errors import InputError

_MISSING = {"", "-", "--", "\N{EN DASH}", "\N{EM DASH}", "?", "na", "n/a", "n.a.", "#n/a", "nan"}
_MISSING |= {"null", "none", "<na>", "nat", "\\n"}
_SPACERS = " '\N{RIGHT SINGLE QUOTATION MARK}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}"
_OTHER = {".": ",", ",": "."}
_NUMBERS = {
    mark: re.compile(
        rf"[-+\N{{MINUS SIGN}}]?(?=[{mark}]?\d)([1-9]\d{{0,2}}([{other}{_SPACERS}]\d{{3}})+|\d*)"
        rf"([{mark}]\d{'*' if mark == '.' else '+'})?([eE][-+]?\d+)?"
    )
    for mark, other in _OTHER.items()
}


@dataclass(frozen=True)
class Column:
    """The cells of a column, and what is needed to point at one."""

    file: str
    name: str
    cells: Sequence[str]
    lines: Integers

    def fault(self, row: int, cause: str) -> InputError:
        """Return the error for a cell."""
        cell = f"{self.name} is {self.cells[row]!r:.40}"
        return InputError(f"{self.file}, line {self.lines[row]}: {cell}, {cause}")

    def where(self, kept: Flags) -> "Column":
        """Return some of the rows."""
        cells = [cell for cell, keep in zip(self.cells, kept, strict=True) if keep]
        return replace(self, cells=cells, lines=self.lines[kept])


def is_missing(cell: str) -> bool:
    """Tell whether a cell says that there is no value."""
    return cell.lower() in _MISSING


def is_number(cell: str) -> bool:
    """Tell whether a cell is a number under either decimal mark."""
    return any(pattern.fullmatch(cell) for pattern in _NUMBERS.values())


def decimal_mark(cells: Iterable[str]) -> str | None:
    """Return the mark of the first number that can have only one, as 0,5 can and 1,500 cannot."""
    for cell in cells:
        marks = [mark for mark, pattern in _NUMBERS.items() if pattern.fullmatch(cell)]
        if len(marks) == 1:
            return marks[0]
    return None


def read_numbers(column: Column, mark: str | None, usual_mark: str | None) -> Doubles:
    """Return the numbers of a column, with NaN where one is missing.

    Args:
        column: the cells.
        mark: the decimal mark, if the user has given it.
        usual_mark: that of the rest of the file, for a column that leaves it open.
    """
    marked = [cell for cell in column.cells if "." in cell or "," in cell]
    mark = mark or decimal_mark(marked) or usual_mark
    if mark is None and any(map(is_number, marked)):
        row = column.cells.index(next(filter(is_number, marked)))
        raise column.fault(row, "which can be read in two ways; set decimal = '.' or ','")
    if mark != ",":
        with contextlib.suppress(ValueError):
            numbers = np.array(column.cells, float)
            if np.isfinite(numbers).all():
                return numbers
    return _read_slowly(column, mark or ".")


def _read_slowly(column: Column, mark: str) -> Doubles:
    plain = str.maketrans(f"{mark}\N{MINUS SIGN}", ".-", _OTHER[mark] + _SPACERS)
    numbers = np.full(len(column.cells), np.nan)
    for row, cell in enumerate(column.cells):
        if _NUMBERS[mark].fullmatch(cell):
            numbers[row] = float(cell.translate(plain))
        elif is_number(cell):
            raise column.fault(row, f"but the decimal mark is {mark!r}")
        if not (np.isfinite(numbers[row]) or is_missing(cell)):
            raise column.fault(row, "which is not a number")
    return numbers
