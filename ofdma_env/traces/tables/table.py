"""A table that is read a block of rows at a time, so that memory stays small."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ofdma_env.core.arrays import Doubles, Flags, Integers
from ofdma_env.core.errors import InputError
from ofdma_env.traces.tables.cells import is_missing

MAX_FILE_MIB = 256


class Block(NamedTuple):
    """Some rows: the line of each, and the cells of some columns by their places."""

    lines: Integers
    cells: dict[int, NDArray[Any]]

    def only(self, kept: Flags) -> "Block":
        """Return some of the rows."""
        if kept.all():
            return self
        return Block(self.lines[kept], {at: cells[kept] for at, cells in self.cells.items()})


class LogTable:
    """The columns of an array, and what reading a table has to tell or to ask the user."""

    is_text = ragged = messages = False
    delimiter = ""

    def __init__(self, file: str, data: Any) -> None:
        self.file, self._data = file, data
        self.above: dict[int, str] = {}  # the lines before the data, by their numbers
        self.notes: Counter[str] = Counter()  # each has {} for its count
        self.questions: dict[str, str] = {}  # by the key that answers each
        self.doubts: dict[str, str] = {}  # likewise; the log loads without the answer
        self.per_user: Any = None  # the value of that key which would keep blended users apart
        if not self.is_text:
            if data.ndim not in (1, 2) or data.dtype.kind == "c":
                found = f"{data.dtype.name} of the shape {data.shape}"
                raise InputError(f"{file} is {found}, as gains are; a log is real, time x users")
            self._data = data.reshape(-1, 1) if data.size == max(data.shape) else data
            self.most_rows, self.header = len(self._data), [""] * self._data.shape[1]
            self.sample = self._data[:300].astype(str).tolist()

    def name(self, place: int) -> str:
        """Return what messages call a column."""
        return self.header[place] or f"column {place + 1}"

    def filled(self, place: int) -> list[str]:
        """Return the cells of a column that hold anything, in the sample of the rows."""
        return [row[place] for row in self.sample if not is_missing(row[place])]

    def fault(self, line: int, place: int, cause: str) -> InputError:
        """Return the error for a cell."""
        where = [int(line), place] if len(self.header) > 1 else [int(line)]
        return InputError(f"{self.file}: {where} is {self._data[line, place]:g}, {cause}")

    def ask(self, key: str, question: str | InputError) -> None:
        """Note that a key is needed, so that one error can list them all."""
        text = f"{self.file}: {question}" if isinstance(question, str) else str(question)
        self.questions.setdefault(key, text)

    def doubt(self, key: str, place: int, other_reading: str) -> None:
        """Note what to check. Do this, and do not ask, wherever the default is plausible too."""
        self.doubts.setdefault(key, f"check whether {self.name(place)} {other_reading}")

    def blocks(self, numbers: Sequence[int], texts: set[int]) -> Iterator[Block]:
        """Yield the rows of these columns."""
        yield Block(np.arange(self.most_rows), {at: self._data[:, at] for at in {*numbers, *texts}})

    def numbers(self, block: Block, place: int) -> Doubles:
        """Return a column's numbers, with NaN where one is missing."""
        return np.asarray(block.cells[place], float)
