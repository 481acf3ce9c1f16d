"""Print a comparison of rewards or of capacities, and save it as JSON, CSV and a report."""

import csv
import io
import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ofdma_bench.core.documents import Document
from ofdma_bench.core.folders import claim_file, claim_folder
from ofdma_bench.core.progress import say
from ofdma_bench.report import save_report
from ofdma_bench.report.summaries import tables_of
from ofdma_bench.report.table import print_table
from ofdma_env import InputError
from ofdma_env.core.files import home_expanded, write_atomically

_CONTEXT = (
    *("scenario_name", "seed", "episodes", "frames", "warmup", "reward_function"),
    *("against", "qos_share", "demand_bps", "format_version"),
)


class Outputs(NamedTuple):
    """Where results go."""

    print_json: bool
    files: Sequence[Path] = ()
    report: Path | None = None
    figures: Path | None = None

    def claim(self, later: Path | None = None) -> "Outputs":
        """Check before the work starts that each can be written, and would replace nothing.

        Args:
            later: a folder that must stay empty for now. What is to go in it is made on saving.
        """

        def check(claim: Callable[[Path], Path], out: Path) -> Path:
            path = home_expanded(out)
            inside = later and path.resolve().is_relative_to(later.resolve())
            return path if inside and not path.exists() else claim(path)

        paths = [path.absolute() for path in (*self.files, self.report, self.figures) if path]
        if len(set(paths)) < len(paths):
            raise InputError("--out, --report and --figures name one path twice")
        for out in self.files:
            if out.suffix.lower() not in (".json", ".csv"):
                raise InputError(f"--out {out} must end in .json or .csv")
        if self.report and self.report.suffix.lower() not in (".html", ".htm"):
            raise InputError(f"--report {self.report} must end in .html")
        return self._replace(
            files=[claim_file(out) for out in self.files],
            report=self.report and check(claim_file, self.report),
            figures=self.figures and check(claim_folder, self.figures),
        )


def publish(document: Document, outputs: Outputs) -> None:
    """Save and print the results of a comparison, if there are any."""
    if not document["policies"]:
        return
    for path in outputs.files:
        text = as_json(document) if path.suffix.lower() == ".json" else as_csv([document])
        write_atomically(path, text.encode())
    if outputs.print_json:
        print(as_json(document))
    else:
        for table in tables_of(document):
            print_table(table)
        for note in document.get("notes", ()):
            print(f"\n{note}")
    save_report([document], outputs.report, outputs.figures)
    if outputs.report:
        say(f"Saved the report as {outputs.report}")


def as_json(document: Document) -> str:
    """Return the document as text."""
    return json.dumps(document, indent=2, allow_nan=False)


def as_csv(documents: Sequence[Document]) -> str:
    """Return a row for each policy of each comparison, which says what it was measured on."""
    rows = [_row(document, name) for document in documents for name in document["policies"]]
    text = io.StringIO()
    writer = csv.DictWriter(text, rows[0])
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def _row(document: Document, name: str) -> dict[str, Any]:
    row = {"policy": name, **document.get("values", {})}
    for key, value in document["policies"][name].items():
        if key.endswith("_ci"):
            row[f"{key}_low"], row[f"{key}_high"] = value or (None, None)
        else:
            row[key] = value
    row |= {key: document[key] for key in _CONTEXT if key in document}
    row["settings"] = document["settings"].get(name, {})
    row |= {key: document[key] for key in ("versions", "scenario")}
    return {key: _cell(value) for key, value in row.items()}


def _cell(value: Any) -> Any:
    """Write a collection as JSON, and keep a spreadsheet from running a name as a formula."""
    if isinstance(value, list | tuple | dict):
        return json.dumps(value)
    return f"'{value}" if isinstance(value, str) and value.startswith(tuple("=+-@\t\r")) else value
