"""Find the table in a text file: its delimiter, its header and its rows."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from pathlib import Path

import numpy as np

from ofdma_env.errors import InputError
from ofdma_env.files import read_text
from ofdma_env.traces.cells import Column, decimal_mark, is_missing, is_number
from ofdma_env.traces.stamps import is_stamp

MAX_FILE_MIB = 256
SAMPLE_ROWS = 500

_SUMMARIES = {"total", "totals", "grand total", "sum", "mean", "average", "min", "max"}
_END = "\0"  # follows the last line, to show a quote that is never closed
_COMMENTS = ("#", "%", "//")
_SPACED_CELL = re.compile(  # quoted; or a date and a time; or a word and its (unit)
    r'"[^"]*"|\d+[-./]\w+[-./]\d+ \d+:\S+(?: [AaPp][Mm]\b)?|\S+(?: [(\[][^)\]]*[)\]])?'
)
_UNIT = re.compile(r"[(\[]?(|-|[mnuµμ]?s|sec|db|dbm|bits?|bytes?)[)\]]?", re.IGNORECASE)

Row = tuple[int, list[str]]
"""The number of a line, from 1, and its cells."""


class Sheet:
    """A table of text. Only the columns that are asked for are kept."""

    def __init__(self, path: Path, decimal: str | None) -> None:
        self.file = str(path)
        self._lines = read_text("trace", path, MAX_FILE_MIB).split("\n")
        self.delimiter = self._find_delimiter(decimal)
        rows = self._sample(self.delimiter)
        widths = Counter(len(cells) for _, cells in reversed(rows) if any(map(_is_value, cells)))
        if not widths:
            raise InputError(f"{path} holds no rows of numbers")
        self.width = widths.most_common(1)[0][0]
        self.header, self._first_line = self._find_header(rows)
        self.sample = [
            cells for line, cells in rows if line >= self._first_line and len(cells) == self.width
        ]
        while not (self.header or any(cells[self.width - 1] for cells in self.sample)):
            self.width -= 1  # each row ends with a delimiter
        self.notes: list[str] = []
        """What was left out, other than blank lines."""
        if comments := sum(map(_is_comment, self._lines)):
            self.notes.append(f"skipped {comments} comment(s)")
        if titles := sum(line < self._first_line and c != self.header for line, c in rows):
            self.notes.append(f"skipped {titles} line(s) above the data")

    def usual_mark(self, column: Column) -> str | None:
        """Return the decimal mark for a column in which numbers such as 1.500 leave it open."""
        marked = (cell for cells in self.sample for cell in cells if "." in cell or "," in cell)
        if mark := decimal_mark(marked):
            return mark
        if any("," in cell for cell in column.cells) or self.delimiter == ";":
            return None
        grouped = self.delimiter != "," and any(cell.isdigit() for cell in column.cells)
        return None if grouped else "."

    def columns(self, places: Sequence[int]) -> list[Column]:
        """Return the columns at these places, from 0."""
        lines, kept, odd = [], [[] for _ in places], None  # type: ignore[var-annotated]
        for line, cells in self._split(self.delimiter, self._first_line):
            if odd:
                raise self._ragged(*odd)
            if cells[0].lower().rstrip(":") in _SUMMARIES:
                self.notes.append(f"skipped the {cells[0]!r} of line {line}")
            elif len(cells) < self.width:
                odd = line, cells
            elif any(cells[self.width :]):
                raise self._ragged(line, cells)
            elif cells[: len(self.header) or None] != self.header:
                lines.append(line)
                for column, place in zip(kept, places, strict=True):
                    column.append(cells[place])
        if odd:
            self.notes.append(f"skipped the incomplete last line ({odd[0]})")
        names = [self.header[at] if self.header else f"column {at + 1}" for at in places]
        return [Column(self.file, *pair, np.array(lines)) for pair in zip(names, kept, strict=True)]

    def _ragged(self, line: int, cells: list[str]) -> InputError:
        return InputError(f"{self.file}, line {line}: has {len(cells)} cells, not {self.width}")

    def _split(self, delimiter: str, first_line: int = 1) -> Iterator[Row]:
        """Yield the rows that hold anything."""
        lines = ("" if _is_comment(line) else line for line in self._lines[first_line - 1 :])
        if delimiter == " ":
            for number, line in enumerate(lines, first_line):
                if cells := _cells(line, " "):
                    yield number, cells
            return
        reader, number = (
            csv.reader(chain(lines, ["", _END]), delimiter=delimiter, skipinitialspace=True),
            first_line,
        )
        try:
            for cells in reader:
                if cells == [_END]:
                    return
                if cells and cells[-1].endswith(_END):
                    raise csv.Error
                cells = [cell.strip() for cell in cells]
                if any(cells):
                    yield number, cells
                number = first_line + reader.line_num
        except csv.Error:
            raise InputError(f"{self.file}, line {number}: a quote or a cell never ends") from None

    def _sample(self, delimiter: str) -> list[Row]:
        """Return the first rows, each read on its own, so that a stray quote spoils only one."""
        lines = enumerate(self._lines, 1)
        rows = ((n, _cells(line, delimiter)) for n, line in lines if not _is_comment(line))
        return list(islice((row for row in rows if any(row[1])), SAMPLE_ROWS))

    def _find_delimiter(self, decimal: str | None) -> str:
        for delimiter in "\t;|":
            rows = [cells for _, cells in self._sample(delimiter) if any(map(_is_value, cells))]
            widths = Counter(len(cells) for cells in rows if sum(map(bool, cells)) > 1)
            if widths and widths.most_common(1)[0][1] > len(rows) / 2:
                return delimiter
        # Spaces and commas also occur within cells. The right one leaves the fewest scraps.
        by_space, by_comma = self._sample(" "), self._sample(",")
        if decimal == "," and not any('"' in self._lines[line - 1] for line, _ in by_comma):
            return " "
        if _fit(by_comma) > max(_fit(by_space), _fit(self._sample("\t"))):
            return ","
        return " " if _fit(by_space) > _fit(self._sample("\t")) else "\t"

    def _find_header(self, rows: list[Row]) -> tuple[list[str], int]:
        """Return the columns' names, if they have any, and the first line of data."""
        counts = [sum(map(_is_value, cells)) * (len(cells) >= self.width) for _, cells in rows]
        usual = next(count for count, _ in Counter(counts[::-1]).most_common() if count)
        first = counts.index(usual)
        for at in reversed(range(first)):
            line, cells = rows[at]
            if at and all(map(_UNIT.fullmatch, cells)) and self._is_header(rows[at - 1][1]):
                pairs = zip(rows[at - 1][1], cells, strict=False)
                return [f"{name} {unit}".strip() for name, unit in pairs], line + 1
            if self._is_header(cells):
                return cells + [""] * (self.width - len(cells)), line + 1
        first_line = next(line for (line, _), count in zip(rows, counts, strict=True) if count)
        above = self._lines[first_line - 2].strip() if first_line > 1 else ""
        names = _cells(above.lstrip("#%/ "), self.delimiter) if _is_comment(above) else []
        return names if len(names) == self.width and self._is_header(names) else [], first_line

    def _is_header(self, cells: list[str]) -> bool:
        named = sum(not is_missing(cell) for cell in cells[: self.width]) + (cells[:1] == [""])
        fits = not any(cells[self.width :]) and (len(cells) == self.width or self.delimiter != " ")
        return fits and 2 * named > self.width and not any(map(_is_value, cells))


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return [cell.strip('"') for cell in _SPACED_CELL.findall(line)]
    reader = csv.reader(
        [line[: csv.field_size_limit()]], delimiter=delimiter, skipinitialspace=True
    )
    return [cell.strip() for cell in next(reader, [])]


def _fit(rows: list[Row]) -> float:
    return sum(sum(map(_is_value, cells)) ** 2 / len(cells) for _, cells in rows)


def _is_comment(line: str) -> bool:
    return line.lstrip(" ").startswith(_COMMENTS) and not line.upper().startswith("#N/A")


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_stamp(cell)
