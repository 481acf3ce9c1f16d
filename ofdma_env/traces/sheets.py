"""Find the table in a text file: its header and its rows."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ofdma_env.errors import InputError
from ofdma_env.files import read_text
from ofdma_env.traces.cells import Column, decimal_mark, is_missing
from ofdma_env.traces.lines import (
    Row,
    all_rows,
    find_delimiter,
    is_comment,
    is_value,
    sample_rows,
    split_line,
)

MAX_FILE_MIB = 256

_SUMMARIES = {"total", "totals", "grand total", "sum", "mean", "average", "min", "max"}
_UNIT = re.compile(
    r"[(\[]?(|-|[mnuµμ]?s(ec)?|seconds|min|h|dbm?|lin(ear)?|k?bits?|k?bytes?)[)\]]?", re.IGNORECASE
)


class Sheet:
    """A table of text. Only the columns that are asked for are kept."""

    def __init__(self, path: Path, decimal: str | None) -> None:
        self.file = str(path)
        self._lines = read_text("trace", path, MAX_FILE_MIB).split("\n")
        self.delimiter = find_delimiter(self._lines, decimal)
        rows = sample_rows(self._lines, self.delimiter)
        data = [cells for _, cells in rows if any(map(is_value, cells))]
        if not data:
            raise InputError(f"{path} holds no rows of numbers")
        self.width = Counter(map(len, reversed(data))).most_common(1)[0][0]
        self._filled = max(
            at + 1 for row in data for at, cell in enumerate(row[: self.width]) if cell
        )
        self.header, self._first_line = self._find_header(rows)
        if not self.header:
            self.width = self._filled
        self.sample = [
            row for line, row in rows if line >= self._first_line and len(row) >= self.width
        ]
        self.above = [
            (n, line) for n, line in enumerate(self._lines[: self._first_line - 1], 1) if line
        ]
        """The lines before the data."""
        self.notes: list[str] = []
        """What was left out, other than blank lines."""
        titles = sum(line < self._first_line for line, _ in rows) - bool(self.header)
        if skipped := max(titles, 0) + sum(map(is_comment, self._lines)):
            self.notes.append(f"skipped {skipped} line(s) of titles or comments")

    def usual_mark(self, column: Column) -> str | None:
        """Return the decimal mark for a column in which numbers such as 1.500 leave it open."""
        marked = (cell for cells in self.sample for cell in cells if "." in cell or "," in cell)
        if mark := decimal_mark(marked):
            return mark
        if any("," in cell for cell in column.cells) or self.delimiter == ";":
            return None
        # A program that writes 960 without decimals would not write 1.04 as 1.040.
        padded = any("." in cell and cell.endswith("0") for cell in column.cells)
        grouped = self.delimiter != "," and padded and any(map(str.isdigit, column.cells))
        return None if grouped else "."

    def columns(self, places: Sequence[int]) -> list[Column]:
        """Return the columns at these places, from 0."""
        lines: list[int] = []
        kept: list[list[str]] = [[] for _ in places]
        short: Row | None = None
        for line, cells in all_rows(self._lines, self.delimiter, self._first_line, self.file):
            if short or any(cells[self.width :]):
                line, cells = short or (line, cells)
                raise InputError(
                    f"{self.file}, line {line}: has {len(cells)} cells, not {self.width}"
                )
            if cells[0].lower().rstrip(":") in _SUMMARIES:
                self.notes.append(f"skipped the {cells[0]!r} of line {line}")
            elif len(cells) < self.width:
                short = line, cells
            elif cells[: len(self.header) or None] != self.header:
                lines.append(line)
                for column, place in zip(kept, places, strict=True):
                    column.append(cells[place])
        if short:
            self.notes.append(f"skipped the incomplete last line ({short[0]})")
        names = [self.header[at] if self.header else f"column {at + 1}" for at in places]
        return [Column(self.file, *pair, np.array(lines)) for pair in zip(names, kept, strict=True)]

    def untimed_column(self, place: int) -> Column:
        """Return a column whose rows count time, so that none may be lost or added unnoticed."""
        column, first = self.columns([place, 0])
        inner = first.cells[1:-1][:1000]
        for row in (0, -1) if place and inner and all(map(is_value, inner)) else ():
            if not is_value(first.cells[row]):
                raise first.fault(row, "so this row is unlike the others; remove it")
        for line in column.lines[:-1][np.diff(column.lines) > 1] if self.width == 1 else ():
            if not self._lines[line].strip():
                raise InputError(
                    f"{self.file}, line {line + 1}: is blank; write NA if a value is missing, "
                    "or else remove it"
                )
        return column

    def _find_header(self, rows: list[Row]) -> tuple[list[str], int]:
        """Return the columns' names, if they have any, and the first line of data."""
        counts = [sum(map(is_value, cells)) * (len(cells) >= self.width) for _, cells in rows]
        usual = next(count for count, _ in Counter(counts[::-1]).most_common() if count)
        quoted = self._lines[rows[counts.index(usual)][0] - 1].startswith('"')
        for at in reversed(range(counts.index(usual))):
            line, cells = rows[at]
            if at and all(map(_UNIT.fullmatch, cells)) and self._is_header(rows[at - 1][1]):
                pairs = zip(rows[at - 1][1], cells + [""] * self.width, strict=False)
                return self._padded([f"{name} {unit}".strip() for name, unit in pairs]), line + 1
            text = self._lines[line - 1]
            row_names = quoted and text.startswith('"') and len(cells) == self._filled - 1  # R's
            if names := self._names_in(text, [""] * row_names):
                return names, line + 1
        first = next(at for at, count in enumerate(counts) if count)
        while (
            first
            and len(rows[first - 1][1]) == self.width
            and all(map(is_missing, rows[first - 1][1]))
        ):
            first -= 1
        (line, cells), following = rows[first], rows[first + 1 : first + 2]
        if cells[-2:] == ["0", "1"] and following and re.fullmatch(r"0\.0*|0", following[0][1][0]):
            return [], line + 1  # the names that pandas gives to two columns
        for text in filter(is_comment, reversed(self._lines[: line - 1])):
            if (names := self._names_in(text.lstrip("#%/ "), [])) and re.search(
                "(?i)time|snr|size", text
            ):
                return names, line
        return [], line

    def _names_in(self, line: str, before: list[str]) -> list[str]:
        splits = [split_line(line, self.delimiter)]
        if self.delimiter in " \t":
            splits.append(re.split(r"\s\s+|\t", line.strip()))  # names with spaces in them
        fitting = (before + cells for cells in splits if self._is_header(before + cells))
        return next(map(self._padded, fitting), [])

    def _padded(self, names: list[str]) -> list[str]:
        return names + [""] * (self.width - len(names))

    def _is_header(self, cells: list[str]) -> bool:
        named = sum(not is_missing(cell) for cell in cells[: self.width]) + (cells[:1] == [""])
        fits = len(cells) >= self._filled and not any(cells[self.width :])
        return fits and 2 * named > self.width and not any(map(is_value, cells))
