"""`ofdma reproduce`: run the papers' experiments, save their figures, and print the verdicts."""

import csv
import io
import json
from dataclasses import asdict
from functools import partial
from pathlib import Path

from baselines.papers import PAPERS, Experiment
from baselines.papers.report import Claim, Report
from ofdma_bench.core.folders import claim_folder, reserve
from ofdma_bench.core.progress import say
from ofdma_bench.jobs.pools import Workers
from ofdma_bench.jobs.runner import Job, raise_failures, run_jobs
from ofdma_bench.report.table import Table, print_table
from ofdma_env import InputError
from ofdma_env.core.errors import unknown
from ofdma_env.core.files import write_atomically

FORMAT_VERSION = 1


def run_reproduction(
    paper: str | None, quick: bool, out: Path | None, workers: Workers, as_json: bool
) -> bool:
    """Reproduce one paper or all, and tell whether every claim that must hold does."""
    if paper is not None and paper.lower() not in PAPERS:
        raise InputError(unknown("paper", paper, PAPERS))
    folder = claim_folder(out or reserve("reproduce"))
    names = list(PAPERS) if paper is None else [paper.lower()]
    jobs = {
        (name, place): Job(f"Reproducing {name}: {one.__name__}", partial(_run, one, name, quick))
        for name in names
        for place, one in enumerate(PAPERS[name])
    }
    parts: dict[tuple[str, int], Report] = {}

    def whole(name: str) -> Report:
        return Report.join(name, quick, (parts[key] for key in sorted(parts) if key[0] == name))

    def keep(key: tuple[str, int], part: Report) -> None:
        parts[key] = part
        _save(part, whole(part.paper).claims, folder)

    failures, claims = run_jobs(jobs, workers, keep), []
    for report in map(whole, names):
        claims += report.claims
        if not as_json:
            title = f"{report.paper} (* is a value of ours, which the paper does not print)"
            print_table(Table(title, _HEADINGS, [*map(_row, report.claims)]))
    say(f"Saved the figures and tables in {folder}")
    if as_json:
        document = {
            "format_version": FORMAT_VERSION,
            "quick": quick,
            "claims": [*map(asdict, claims)],
        }
        print(json.dumps(document, indent=2, allow_nan=False))
    raise_failures(failures)
    return all(claim.holds for claim in claims if claim.tolerance)


def _run(experiment: Experiment, paper: str, quick: bool, _progress: object) -> Report:
    report = Report(paper, quick)
    experiment(report)
    return report


def _row(claim: Claim) -> list[str]:
    published, measured = (
        v if isinstance(v, str) else f"{v:.4g}" for v in (claim.published, claim.measured)
    )
    verdict = "holds" if claim.holds else "MISSED" if claim.tolerance else "fails"
    starred = published + "*" * (claim.source == "reference")
    return [claim.claim, starred, measured, claim.criterion, verdict]


_HEADINGS = ["Claim", "Published", "Ours", "Tolerance", "Verdict"]


def _save(report: Report, claims: list[Claim], folder: Path) -> None:
    for name, plot in report.plots.items():
        plot.save(folder / f"{report.paper}-{name}.png")
    for name, rows in (report.tables | {"claims": [_HEADINGS, *map(_row, claims)]}).items():
        text = io.StringIO()
        csv.writer(text).writerows(rows)
        write_atomically(folder / f"{report.paper}-{name}.csv", text.getvalue().encode())
