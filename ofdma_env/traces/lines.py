"""Split the lines of a text file into cells, and find the delimiter that they use."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain

from ofdma_env.errors import InputError
from ofdma_env.traces.cells import is_number
from ofdma_env.traces.stamps import is_stamp

SAMPLE_LINES = 300  # from the start, and as many again from all over the file

_END = "\0"  # follows the last line, to show a quote that is never closed
_COMMENT = re.compile(r" *(#(?!N/A|[A-Z/0]+[!?])|%|//)")  # but not a spreadsheet's #DIV/0!
_RULE = re.compile(r"[-=_+|,;\s]*(---|===|___)[-=_+|,;\s]*")
_SPACED_CELL = re.compile(  # quoted; or a date and a time; or a word and its (unit)
    r'"[^"]*"|\d+[-./]\w+[-./]\d+ \d+:\S+(?: [AaPp][Mm]\b)?|\S+(?: [(\[][^)\]]*[)\]])?'
)

Row = tuple[int, list[str]]
"""The number of a line, from 1, and its cells."""


def is_value(cell: str) -> bool:
    """Tell whether a cell holds a number or a time."""
    return is_number(cell) or is_stamp(cell)


def is_comment(line: str) -> bool:
    """Tell whether a line is a comment."""
    return bool(_COMMENT.match(line))


def split_line(line: str, delimiter: str) -> list[str]:
    """Return the cells of one line. A delimiter of a space stands for any white space."""
    if delimiter == " ":
        return [cell.strip('"') for cell in _SPACED_CELL.findall(line)]
    lines = [line[: csv.field_size_limit()]]
    return [
        cell.strip()
        for cell in next(csv.reader(lines, delimiter=delimiter, skipinitialspace=True), [])
    ]


def sample_rows(lines: list[str], delimiter: str) -> list[Row]:
    """Return some of the rows, each read on its own, so that a stray quote spoils only one."""
    spread = range(SAMPLE_LINES, len(lines), len(lines) // SAMPLE_LINES | 1)
    chosen = [*range(min(SAMPLE_LINES, len(lines))), *spread]
    rows = ((at + 1, split_line(_content(lines[at]), delimiter)) for at in chosen)
    return [row for row in rows if any(row[1])]


def all_rows(lines: list[str], delimiter: str, first_line: int, file: str) -> Iterator[Row]:
    """Yield the rows that hold anything, from a line on."""
    contents, number = map(_content, lines[first_line - 1 :]), first_line
    if delimiter == " ":
        rows = enumerate((split_line(line, " ") for line in contents), first_line)
        yield from (row for row in rows if row[1])
        return
    reader = csv.reader(chain(contents, ["", _END]), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            if cells and cells[-1].endswith(_END):
                if cells == [_END]:
                    return
                break
            cells = [cell.strip() for cell in cells]
            if any(cells) or cells == [""]:  # pandas writes a lone NaN as ""
                yield number, cells
            number = first_line + reader.line_num
    except csv.Error:
        pass
    raise InputError(f"{file}, line {number}: a quote or a cell never ends")


def find_delimiter(lines: list[str], decimal: str | None) -> str:
    """Return the delimiter. A file of one column gets a tab."""
    for delimiter in "\t;|":
        sample = sample_rows(lines, delimiter)
        rows = [cells for _, cells in sample if any(map(is_value, cells))]
        width, count = Counter(map(len, rows)).most_common(1)[0] if rows else (1, 0)
        most = count > max(len(rows) / 2, len(sample) / 4)
        if width > 1 and most and any(sum(map(bool, row)) > 1 for row in rows):
            return delimiter
    # Spaces and commas also occur within cells. The right one leaves the fewest scraps.
    samples = {delimiter: sample_rows(lines, delimiter) for delimiter in "\t ,"}
    if decimal == "," and not any('"' in lines[line - 1] for line, _ in samples[","]):
        del samples[","]
    return max(samples, key=lambda delimiter: _fit(samples[delimiter]))


def _fit(rows: list[Row]) -> float:
    return sum(sum(map(is_value, cells)) ** 2 / len(cells) for _, cells in rows)


def _content(line: str) -> str:
    return (
        ""
        if line.isspace() or is_comment(line) or (line[:1] in "-=_+| " and _RULE.fullmatch(line))
        else line
    )
