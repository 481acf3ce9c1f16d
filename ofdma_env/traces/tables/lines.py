"""Find the delimiter and the header of a text file, from a sample of its lines."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator

from ofdma_env.traces.tables.cells import is_missing, is_number
from ofdma_env.traces.tables.stamps import is_stamp

SAMPLE_LINES = 300  # from the start, and as many again from all over the first block
COMMENT = r" *(?:#(?!N/A|[A-Z/0]+[!?])|%|//).*"  # but not a spreadsheet's #DIV/0!
RULE = r"(?=.*(?:---|===|___))[-=_+| ][-=_+|,; \t]*"

_SPACED_CELL = re.compile(  # quoted; or a date and a time; or a word and its (unit)
    r'"[^"]*"|\d+[-./]\w+[-./]\d+ \d+:\S+(?: [AaPp][Mm]\b)?|\S+(?: [(\[][^)\]]*[)\]])?'
)
_ABOVE_NUMBERS = re.compile(rf"(?m)^(?!{COMMENT})((?:(?!\b\d).)++)\n(?=(.*\b\d.*+)\n.*\b\d)")
_UNIT = re.compile(
    r"(?i)[(\[]?(|-|[mnuµμ]?s(ec)?|seconds|min|h|dbm?|lin(ear)?|k?bits?|k?bytes?)[)\]]?"
)

Row = tuple[int, list[str]]
"""The number of a line, from 1, and its cells."""


def is_value(cell: str) -> bool:
    """Tell whether a cell holds a number or a time."""
    return is_number(cell) or is_stamp(cell)


def split_line(line: str, delimiter: str) -> list[str]:
    """Return the cells of one line. A delimiter of a space stands for any white space."""
    if delimiter == " ":
        return [cell.strip('"') for cell in _SPACED_CELL.findall(line)]
    rows = csv.reader([line[: csv.field_size_limit()]], delimiter=delimiter, skipinitialspace=True)
    return [cell.strip() for cell in next(rows, [])]


def sample_rows(lines: list[str], delimiter: str) -> list[Row]:
    """Return some of the rows, each read on its own, so that a stray quote spoils only one."""
    spread = range(SAMPLE_LINES, len(lines), len(lines) // SAMPLE_LINES | 1)
    chosen = [*range(min(SAMPLE_LINES, len(lines))), *spread]
    chosen = [at for at in chosen if not re.fullmatch(f"{COMMENT}|{RULE}", lines[at])]
    rows = ((at + 1, split_line(lines[at], delimiter)) for at in chosen)
    return [row for row in rows if any(row[1])]


def find_delimiter(lines: list[str], decimal: str | None) -> str:
    """Return the delimiter. A file of one column gets a tab."""
    for delimiter in filter("".join(lines).__contains__, "\t;|"):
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


def changing_headers(lines: list[str], delimiter: str) -> dict[str, list[str]]:
    """Return the names in each line that heads rows, if columns come and go or change places."""
    headers = {
        line: [f"{name} {names[:at].count(name)}" for at, name in enumerate(names)]  # some repeat
        for line, below in _ABOVE_NUMBERS.findall("\n".join(lines))
        if len(names := split_line(line, delimiter)) == len(split_line(below, delimiter))
    }
    widest = max(map(set, headers.values()), key=len, default=set[str]())
    alike = {k: v for k, v in headers.items() if {*v} <= widest and 2 * len(v) > len(widest)}
    return alike if len({*map(tuple, alike.values())}) > 1 else {}


def under_widest(
    headers: dict[str, list[str]], lines: Iterable[str], delimiter: str
) -> Iterator[str]:
    """Yield the lines as they would be under the widest header, with NA for a lacking cell."""
    top, names = max(headers, key=lambda line: len(headers[line])), list[str]()
    for line in lines:
        names, cells = headers.get(line, names), split_line(line, delimiter)
        if line in headers or len(cells) != len(names) or re.fullmatch(COMMENT, line):
            yield top if line in headers else line
        else:
            row = dict(zip(names, (f'"{c}"' if delimiter in c else c for c in cells), strict=True))
            yield delimiter.join(row.get(name, "NA") for name in headers[top])


def find_header(lines: list[str], delimiter: str, rows: list[Row], width: int) -> Row:
    """Return the first line of data, and the columns' names if they have any."""
    counts = [sum(map(is_value, cells)) if len(cells) >= width else 0 for _, cells in rows]
    data = [cells for (_, cells), count in zip(rows, counts, strict=True) if count]
    filled = [at for at in range(width) if any(cells[at] for cells in data)]

    def fitted(names: list[str]) -> list[str]:
        if len(names) == len(filled) and all(names[1:]):  # where rows have doubled tabs
            names = [names[filled.index(at)] if at in filled else "" for at in range(width)]
        count = sum(not is_missing(name) for name in names[:width]) + (names[:1] == [""])
        fits = len(names) > filled[-1] and not any(names[width:]) and 2 * count > len(filled)
        return (names + [""] * width)[:width] if fits and not any(map(is_value, names)) else []

    def names_in(line: str, before: list[str]) -> list[str]:
        spaced = re.split(r"\s\s+|\t", line.strip()) if delimiter in " \t" else []
        return fitted(before + split_line(line, delimiter)) or fitted(before + spaced)

    usual = counts.index(next(count for count, _ in Counter(counts[::-1]).most_common() if count))
    quoted = lines[rows[usual][0] - 1].startswith('"')
    for at in reversed(range(usual)):
        (number, cells), line = rows[at], lines[rows[at][0] - 1]
        if at and all(map(_UNIT.fullmatch, cells)) and (names := fitted(rows[at - 1][1])):
            pairs = zip(names, cells + [""] * width, strict=False)
            return number + 1, [f"{name} {unit}".strip() for name, unit in pairs]
        row_names = quoted and line.startswith('"') and len(cells) == filled[-1]  # as R writes
        if names := names_in(line, [""] if row_names else []):
            return lines.index(line) + 2, names  # a console repeats it
    first = next(at for at, count in enumerate(counts) if count)
    while first and len(rows[first - 1][1]) == width and all(map(is_missing, rows[first - 1][1])):
        first -= 1
    (number, cells), following = rows[first], rows[first + 1 : first + 2]
    if cells[-2:] == ["0", "1"] and following and re.fullmatch(r"0\.0*|0", following[0][1][0]):
        return number + 1, []  # the names that pandas gives to two columns
    below, numbers = following[0][1] if following else [""], [*map(str, range(width))]
    if len(cells) == width > 2 and all(map(str.isdigit, cells[1:])) and is_value(below[0]):
        if cells == ["", *numbers[:-1]] or not (is_value(cells[0]) or is_missing(cells[0])):
            return number + 1, [cells[0] or "index", *cells[1:]]  # users by their numbers
        if cells == numbers and all("." in cell for cell in below):
            return number + 1, []
    titles = re.compile(f"(?=.*(?i:time|snr|size)){COMMENT}")
    comments = filter(titles.match, reversed(lines[: number - 1]))
    headers = (names_in(re.sub(r"^[#%/ ]*([\w ]*: )?", "", line), []) for line in comments)
    return number, next(filter(None, headers), [])
