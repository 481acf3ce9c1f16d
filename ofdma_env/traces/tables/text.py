"""A table in a text file, which pandas parses. Every row keeps the number of its line."""

import contextlib
import csv
import io
import re
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ofdma_env.core.arrays import Doubles, Integers
from ofdma_env.core.errors import InputError
from ofdma_env.core.files import decode
from ofdma_env.traces.tables.cells import MISSING, decimal_mark, is_missing, is_number, read_number
from ofdma_env.traces.tables.lines import (
    COMMENT,
    RULE,
    changing_headers,
    find_delimiter,
    find_header,
    is_value,
    sample_rows,
    split_line,
    under_widest,
)
from ofdma_env.traces.tables.table import Block, LogTable

BLOCK_BYTES = 2**20

_END = "\1"  # a cell that is added to each line, since pandas pads short rows without a word
_SKIPPED = "skipped {} line(s) of titles, comments or totals"
_TOTALS = {"total", "totals", "grand total", "sum", "mean", "average", "min", "max"}


class TextTable(LogTable):
    """A table of text. Its first block shows its form, and pandas parses it."""

    is_text = True

    def __init__(self, file: str, data: bytes, decimal: str | None) -> None:
        super().__init__(file, data)
        lines = next(self._texts(), (1, ""))[1].split("\n")
        self.delimiter, self._decimal = find_delimiter(lines, decimal), decimal
        if headers := changing_headers(lines, self.delimiter):
            aligned = list(under_widest(headers, decode(data).split("\n"), self.delimiter))
            self._data, lines = "\n".join(aligned).encode(), aligned[: len(lines)]
        rows = sample_rows(lines, self.delimiter)
        widths = Counter(len(cells) for _, cells in rows[::-1] if any(map(is_value, cells)))
        if not widths:
            raise InputError(f"{file} holds no rows of numbers")
        self._cells = width = widths.most_common(1)[0][0]
        self._first_line, header = find_header(lines, self.delimiter, rows, width)
        self.sample = [row for line, row in rows if line >= self._first_line and len(row) >= width]
        filled = max(at + 1 for row in self.sample for at in range(width) if row[at])
        self.header, self.most_rows = header or [""] * filled, data.count(b"\n") + 1
        self.above = {n: line for n, line in enumerate(lines[: self._first_line - 1], 1) if line}
        self.notes[_SKIPPED] = len(self.above) - any(header)
        self._mark = decimal or decimal_mark(cell for row in self.sample for cell in row)
        self._marks: dict[int, str] = {}  # the decimal mark of each column that has shown it

    def cell(self, line: int, place: int) -> str:
        """Return the text of one cell."""
        first, text = next(b for b in self._texts() if line <= b[0] + b[1].count("\n"))
        cells = split_line(text.split("\n")[line - first], self.delimiter)
        return cells[place] if place < len(cells) else ""

    def fault(self, line: int, place: int, cause: str) -> InputError:
        """Return the error for a cell."""
        cell = f"{self.name(place)} is {self.cell(line, place)!r:.40}"
        return InputError(f"{self.file}, line {line}: {cell}, {cause}")

    def blocks(self, numbers: Sequence[int], texts: set[int]) -> Iterator[Block]:
        """Yield the rows of these columns. Odd numbers stay text."""
        for line, text in self.above.items() if self.messages else ():
            filled = [is_value(cell) for cell in split_line(text, self.delimiter)]
            if 2 * sum(filled) > self._cells and (len(filled) != self._cells or filled[numbers[0]]):
                raise InputError(f"{self.file}, line {line}: needs a header above it that fits")
        others = self._other_lines()
        for first, text in self._texts():
            if first == 1:
                first, text = self._first_line, text.split("\n", self._first_line - 1)[-1]
            text, skipped = others.subn(self._skip, f"\n{text}")
            lines = first + np.arange(text.count("\n"))
            if skipped:
                rows = text.split("\n")[1:]
                lines = lines[np.fromiter(map(bool, rows), bool)]
                text = "\n".join(["", *filter(None, rows)])
            if len(lines):
                yield self._parse(text[1:], lines, {*numbers} - texts, texts)

    def numbers(self, block: Block, place: int) -> Doubles:
        """Return a column's numbers, with NaN where one is missing."""
        import pandas as pd

        if block.cells[place].dtype.kind != "O":
            return super().numbers(block, place)
        codes, distinct = pd.factorize(block.cells[place])
        cells = [cell.strip() for cell in distinct]
        marked = [cell for cell in cells if ("." in cell or "," in cell) and is_number(cell)]
        if marked and place not in self._marks:
            mark = self._decimal or decimal_mark(marked) or self._mark or self._usual(cells)
            if mark is None:
                line = block.lines[codes == cells.index(marked[0])][0]
                cause = "which can be read in two ways; set decimal = '.' or ','"
                self.ask("decimal", self.fault(line, place, cause))
            self._marks[place] = mark or "."
        mark = self._marks.get(place, ".")
        values: Doubles = np.array([read_number(cell, mark) for cell in cells], float)[codes]
        for row in np.flatnonzero(np.isinf(values))[:1]:
            other = is_number(cells[codes[row]])
            cause = f"but the decimal mark is {mark!r}" if other else "which is not a number"
            raise self.fault(block.lines[row], place, cause)
        return values

    def refuse_lost_rows(self, lines: Integers, place: int) -> None:
        """Where rows count time, refuse a blank one, and a first or last one that is no sample."""
        if place and len(lines) > 2 and all(is_value(row[0]) for row in self.sample[1:-1]):
            for line in lines[[0, -1]]:
                if not (is_value(cell := self.cell(line, 0)) or (cell and is_missing(cell))):
                    raise self.fault(line, 0, "so this row is unlike the others; remove it")
        for line in lines[:-1][np.diff(lines) > 1][:100] + 1 if len(self.header) == 1 else ():
            if not self.cell(line, 0):
                cause = "is blank; write NA if a value is missing, or else remove it"
                raise InputError(f"{self.file}, line {line}: {cause}")

    def _texts(self) -> Iterator[tuple[int, str]]:
        """Yield each block's first line and text. Blocks end outside quotes, if they can."""
        data, start, line = self._data, 0, 1
        while start < len(data):
            end = data.find(b"\n", start + BLOCK_BYTES) + 1 or len(data)
            if data.count(b'"', start, end) % 2 and (close := data.find(b'"', end, end + 9999)) > 0:
                end = data.find(b"\n", close) + 1 or len(data)
            if end - start > 2 * BLOCK_BYTES + 10**6:
                raise InputError(f"{self.file} has a line of over a million characters")
            yield line, decode(data[start:end]).removesuffix("\n")
            start, line = end, line + data.count(b"\n", start, end)

    def _other_lines(self) -> re.Pattern[str]:
        """Match comments, rules, empty rows, totals, and repeats of the lines above the data."""
        gap = r"[ \t]" if self.delimiter == " " else re.escape(self.delimiter)
        names = Counter(row[0].lower() for row in self.sample)  # a user may be called Max
        totals = "|".join(word for word in _TOTALS if names[word] < 2)
        titles = [re.escape(line) for line in self.above.values() if re.search("[a-zA-Z]", line)]
        empty, total = rf'(?!""$)(?:[^\S\n]|{gap}|"")*+', rf' *"?(?i:{totals}):?"? *(?:{gap}.*)?'
        counted = "|".join([COMMENT, total, *titles])
        return re.compile(rf'(?m)\n(?!"?\d)(?:({counted})|{RULE}|{empty})$')

    def _skip(self, line: re.Match[str]) -> str:
        self.notes[_SKIPPED] += bool(line[1])
        return "\n"

    def _parse(self, text: str, lines: Integers, numbers: set[int], texts: set[int]) -> Block:
        from pandas.errors import ParserError

        gap, end = self.delimiter, self._cells
        if gap == " " and any(" " in cell for cell in self.sample[0]):
            gap, text = "\t", "\n".join("\t".join(split_line(r, " ")) for r in text.split("\n"))
        mark = self._mark or next(iter(self._marks.values()), ".")
        try:
            cells = _read_csv(text, gap, end, mark, numbers, texts)
            if odd := {at for at in numbers if not self._is_plain(cells[at], at, mark)}:
                cells = _read_csv(text, gap, end, mark, numbers - odd, texts | odd)
        except ParserError:
            line = lines[_row_starts(text, gap)[-1]]
            raise InputError(f"{self.file}, line {line}: a quote or a cell never ends") from None
        kept = cells.pop(end) == _END
        starts = np.arange(len(lines)) if len(kept) == len(lines) else _row_starts(text, gap)
        rows, lines = [] if kept.all() else text.split("\n"), lines[starts]
        for row in np.flatnonzero(~kept):
            kept[row] = self._is_data(split_line(rows[starts[row]], gap), lines[row], max(cells))
        return Block(lines, cells).only(kept)

    def _is_plain(self, cells: NDArray[Any], place: int, mark: str) -> bool:
        """Tell whether pandas has read a column as numbers that cannot mean anything else."""
        if cells.dtype.kind != "f" or np.isinf(cells).any():
            return cells.dtype.kind in "iu"
        usual = self._mark or ("." if self.delimiter == "," else None)
        return self._marks.get(place, usual) == mark

    def _is_data(self, cells: list[str], line: int, last_place: int) -> bool:
        """Judge a row that has an unusual number of cells."""
        width = len(self.header)
        extra = any(cells[width:])
        if self.messages and sum(map(is_value, cells)) < width / 3:
            self.notes["skipped {} line(s) of other output"] += 1
            return False
        if (self.ragged and len(cells) > last_place) or (len(cells) >= width and not extra):
            return True
        tail = self._other_lines().sub("\n", decode(self._data[-9999:]))
        if len(cells) < width and line == self.most_rows - (len(tail) - len(tail.rstrip("\n"))):
            self.notes[f"skipped the incomplete last line ({line})"] = 1
            return False
        raise InputError(f"{self.file}, line {line}: has {len(cells)} cells, not {width}")

    def _usual(self, cells: list[str]) -> str | None:
        """Return the decimal mark for a column in which numbers such as 1.500 leave it open."""
        if any("," in cell for cell in cells) or self.delimiter == ";":
            return None
        # A program that writes 960 without decimals would not write 1.04 as 1.040.
        padded = any("." in cell and cell.endswith("0") for cell in cells)
        return None if self.delimiter != "," and padded and any(map(str.isdigit, cells)) else "."


def _read_csv(
    text: str, gap: str, width: int, mark: str, numbers: set[int], texts: set[int]
) -> dict[int, Any]:
    """Return some columns, and in the place after the last `_END` for each row of this width."""
    import pandas as pd

    text = f"{gap.join('x' * width)}\n{text}\n".replace("\n", f"{gap}{_END}\n")
    with warnings.catch_warnings(action="ignore"):  # pandas 3.1 has no need of float_precision
        frame = pd.read_csv(  # type: ignore[call-overload]
            io.BytesIO(text.encode()),
            sep=r"\s+" if gap == " " else gap,
            header=0,
            names=range(width + 1),
            index_col=False,
            usecols=[*numbers, *texts, width],
            dtype=dict.fromkeys([*texts, width], object),  # as a category, 46e1 would be 460.0
            na_values={at: [*MISSING, "NA", "NaN"] for at in numbers},
            keep_default_na=False,
            skipinitialspace=True,
            decimal=mark,
            float_precision="round_trip",
            low_memory=False,
        )
    return {at: column.to_numpy() for at, column in frame.items()}


def _row_starts(text: str, gap: str) -> list[int]:
    """Return the lines at which rows start, where a quoted cell holds several."""
    reader, starts = csv.reader(text.split("\n"), delimiter=gap, skipinitialspace=True), [0]
    with contextlib.suppress(csv.Error):
        starts.extend(reader.line_num for _ in reader)
        starts.pop()
    return starts
