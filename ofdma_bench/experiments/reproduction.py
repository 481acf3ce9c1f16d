"""Run the papers' experiments, and save their figures and verdicts."""

import csv
import io
from functools import partial
from pathlib import Path

from baselines.papers import PAPERS, Experiment
from baselines.papers.report import Claim, Report
from ofdma_bench.core.folders import claim_folder, reserve
from ofdma_bench.jobs.failures import Failure
from ofdma_bench.jobs.pools import Workers
from ofdma_bench.jobs.runner import Job, run_jobs
from ofdma_bench.report.table import Table
from ofdma_env import InputError
from ofdma_env.core.errors import unknown
from ofdma_env.core.files import write_atomically

_HEADINGS = ["Claim", "Published", "Ours", "Tolerance", "Verdict"]


def reproduce(
    paper: str | None, quick: bool, out: Path | None, workers: Workers
) -> tuple[list[Report], Path, list[Failure]]:
    """Reproduce one paper or all. Return a report on each, and the folder of their files."""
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

    failures = run_jobs(jobs, workers, keep)
    return [*map(whole, names)], folder, failures


def claims_table(report: Report) -> Table:
    """Return a paper's claims, each with our figure and the verdict."""
    title = f"{report.paper} (* is a value of ours, which the paper does not print)"
    return Table(title, _HEADINGS, [*map(_row, report.claims)])


def _run(experiment: Experiment, paper: str, quick: bool, _progress: object) -> Report:
    report = Report(paper, quick)
    experiment(report)
    return report


def _row(claim: Claim) -> list[str]:
    published, measured = (
        v if isinstance(v, str) else f"{v:.4g}" for v in (claim.published, claim.measured)
    )
    verdict = "holds" if claim.holds else "MISSED" if claim.tolerance else "fails"
    if claim.source == "reference":
        published += "*"
    return [claim.claim, published, measured, claim.criterion, verdict]


def _save(report: Report, claims: list[Claim], folder: Path) -> None:
    for name, plot in report.plots.items():
        plot.save(folder / f"{report.paper}-{name}.png")
    for name, rows in (report.tables | {"claims": [_HEADINGS, *map(_row, claims)]}).items():
        text = io.StringIO()
        csv.writer(text).writerows(rows)
        write_atomically(folder / f"{report.paper}-{name}.csv", text.getvalue().encode())
