"""`ofdma reproduce`: run the papers' experiments, save their figures, and print the verdicts."""

import csv
import json
from dataclasses import asdict
from pathlib import Path

from rich.text import Text

from baselines.papers import PAPERS
from baselines.papers.report import Claim, Report
from ofdma_cli.folders import claim_folder
from ofdma_cli.progress import progress_bar, say
from ofdma_cli.results import new_table, print_plainly
from ofdma_env import InputError
from ofdma_env.errors import unknown

FORMAT_VERSION = 1


def run_reproduction(paper: str | None, quick: bool, out: Path | None, as_json: bool) -> bool:
    """Reproduce one paper or all, and tell whether every claim that has a tolerance holds."""
    if paper is not None and paper.lower() not in PAPERS:
        raise InputError(unknown("paper", paper, PAPERS))
    folder, claims = claim_folder(out, "reproduce"), []
    for name in PAPERS if paper is None else [paper.lower()]:
        report = Report(name, quick)
        with progress_bar(f"Reproducing {name}") as progress:
            for done, experiment in enumerate(PAPERS[name], start=1):
                experiment(report)
                progress(done / len(PAPERS[name]))
        _save(report, folder)
        claims += report.claims
        if not as_json:
            _print(report)
    say(f"Saved the figures and tables in {folder}")
    if as_json:
        document = {
            "format_version": FORMAT_VERSION,
            "quick": quick,
            "claims": [*map(asdict, claims)],
        }
        print(json.dumps(document, indent=2, allow_nan=False))
    return all(claim.holds for claim in claims if claim.tolerance)


def _row(claim: Claim) -> list[str]:
    published, measured = (
        v if isinstance(v, str) else f"{v:.4g}" for v in (claim.published, claim.measured)
    )
    verdict = "holds" if claim.holds else "MISSED" if claim.tolerance else "fails"
    starred = published + "*" * (claim.source == "reference")
    return [claim.claim, starred, measured, claim.tolerance or "-", verdict]


_HEADINGS = ["Claim", "Published", "Ours", "Tolerance", "Verdict"]


def _print(report: Report) -> None:
    table = new_table(*_HEADINGS)
    for claim in report.claims:
        table.add_row(*map(Text, _row(claim)))
    print_plainly(f"{report.paper} (* is a reference value, which the paper does not print)", table)


def _save(report: Report, folder: Path) -> None:
    for name, plot in report.plots.items():
        plot.save(folder / f"{report.paper}-{name}.png")
    for name, rows in (report.tables | {"claims": [_HEADINGS, *map(_row, report.claims)]}).items():
        with (folder / f"{report.paper}-{name}.csv").open(
            "w", encoding="utf-8", newline=""
        ) as file:
            csv.writer(file).writerows(rows)
