"""Print the results of a comparison, as tables or as JSON, and save them as JSON or CSV."""

import csv
import io
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ofdma_cli.folders import claim_file
from ofdma_env import InputError
from ofdma_env.files import write_atomically

Document = dict[str, Any]


class _Column(NamedTuple):
    heading: str
    key: str
    decimals: int
    scale: float = 1.0


_OUTCOMES = (
    _Column("Reward\nbit/s/Hz", "reward", 3),
    _Column("95% interval", "reward_ci", 2),
    _Column("Throughput\nMb/s", "throughput_bps", 2, 1e-6),
    _Column("Loss\n%", "loss", 2, 100),
    _Column("p95 delay\nms", "p95_delay_s", 1, 1e3),
    _Column("QoS met\n%", "qos_met", 1, 100),
)
_SHARE = _Column("Of the\nbound, %", "share_of_bound", 1, 100)
_PAIRED = (_Column("Difference", "difference", 3), _Column("95% interval", "difference_ci", 3))
_DETAILS = (
    _Column("Jain\nindex", "jain_fairness", 3),
    _Column("p5 user\nMb/s", "p5_throughput_bps", 3, 1e-6),
    _Column("p50 delay\nms", "p50_delay_s", 1, 1e3),
    _Column("p99 delay\nms", "p99_delay_s", 1, 1e3),
    _Column("Power\n%", "power_used", 1, 100),
    _Column("Decision\nus", "decision_s", 1, 1e6),
)
_GROUPS = (_Column("Reward", "iqm", 3), _Column("95% interval", "iqm_ci", 2))
_CONTEXT = ("scenario_name", "seed", "episodes", "frames", "warmup", "reward_function", "against")
_AMPLE_COLUMNS = 1000  # so that a narrow terminal or a long name never cuts a figure short


def as_json(document: Document) -> str:
    """Return the document as text."""
    return json.dumps(document, indent=2, allow_nan=False)


def as_csv(document: Document) -> str:
    """Return a row for each policy, which also says what it was measured on."""
    rows = []
    for name, entry in document["policies"].items():
        row = {"policy": name}
        for key, value in entry.items():
            if key.endswith("_ci"):
                row[f"{key}_low"], row[f"{key}_high"] = value or (None, None)
            else:
                row[key] = json.dumps(value) if isinstance(value, list | tuple) else value
        row |= {key: document[key] for key in (*_CONTEXT, "format_version")}
        row["settings"] = json.dumps(document["settings"].get(name, {}))
        row |= {key: json.dumps(document[key]) for key in ("versions", "scenario")}
        rows.append({key: _inert(value) for key, value in row.items()})
    text = io.StringIO()
    writer = csv.DictWriter(text, rows[0])
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def _inert(value: Any) -> Any:
    """Keep a spreadsheet from running a name as a formula."""
    return f"'{value}" if isinstance(value, str) and value.startswith(tuple("=+-@\t\r")) else value


_FORMATS = {".json": as_json, ".csv": as_csv}


def claim_outputs(outs: Sequence[Path] | None) -> list[Path]:
    """Check the files that results are to be saved in, before the work starts."""
    for out in outs or ():
        if out.suffix.lower() not in _FORMATS:
            raise InputError(f"--out {out} must end in {' or '.join(_FORMATS)}")
    return [claim_file(out, out.stem, out.suffix) for out in outs or ()]


def publish(document: Document, print_json: bool, paths: Sequence[Path] = ()) -> None:
    """Print the results on standard output, and save them in these files."""
    if print_json:
        print(as_json(document))
    else:
        _print_tables(document)
    for path in paths:
        write_atomically(path, _FORMATS[path.suffix.lower()](document).encode())


def _print_tables(document: Document) -> None:
    ranked = dict(sorted(document["policies"].items(), key=lambda item: -item[1]["reward"]))
    title = (
        "{scenario_name}: {episodes} episodes from seed {seed}, each {frames} frames after a "
        "warm-up of {warmup}".format(**document)
    )
    columns = [*_OUTCOMES, *[_SHARE] * any(entry[_SHARE.key] for entry in ranked.values())]
    if document["reward_function"]:
        columns[0] = columns[0]._replace(heading="Own\nreward")
    _print_table(title, ranked, columns)
    if document["against"]:
        _print_table(
            f"Paired against {document['against']}, and more figures", ranked, _PAIRED + _DETAILS
        )
    if document["groups"]:
        _print_table("The interquartile mean over training runs", document["groups"], _GROUPS)


def _print_table(title: str, entries: dict[str, Any], columns: Sequence[_Column]) -> None:
    table = new_table("Policy", *(column.heading for column in columns))
    for name, entry in entries.items():
        table.add_row(Text(name), *(_cell(entry[column.key], column) for column in columns))
    print_plainly(title, table)


def _cell(value: Any, column: _Column) -> str:
    if isinstance(value, list | tuple):
        return " to ".join(_cell(end, column) for end in value)
    return "-" if value is None else f"{value * column.scale:.{column.decimals}f}"


def new_table(first: str, *headings: str) -> Table:
    """Return an empty table, with a column of names and then columns of figures."""
    table = Table(first, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    for heading in headings:
        table.add_column(heading, justify="right")
    return table


def print_plainly(title: str, table: Table) -> None:
    """Print a table under a title that stays plain text."""
    console = Console(width=_AMPLE_COLUMNS, highlight=False, markup=False, emoji=False)
    console.out(f"\n{title}\n")
    console.print(table)
