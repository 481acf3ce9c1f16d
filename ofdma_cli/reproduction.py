"""`ofdma reproduce`: print the verdict on each claim of the papers."""

import json
from dataclasses import asdict
from pathlib import Path

from ofdma_bench.core.progress import say
from ofdma_bench.experiments.reproduction import claims_table, reproduce
from ofdma_bench.jobs.failures import all_saved, raise_failures
from ofdma_bench.jobs.pools import Workers
from ofdma_cli.output import print_table

FORMAT_VERSION = 1


def run_reproduction(
    paper: str | None, quick: bool, out: Path | None, workers: Workers, as_json: bool
) -> bool:
    """Reproduce one paper or all, and tell whether every claim that must hold does."""
    reports, folder, failures = reproduce(paper, quick, out, workers)
    claims = [claim for report in reports for claim in report.claims]
    if as_json:
        document = {"format_version": FORMAT_VERSION, "quick": quick}
        print(json.dumps(document | {"claims": [*map(asdict, claims)]}, indent=2, allow_nan=False))
    else:
        for report in reports:
            print_table(claims_table(report))
    if all_saved(failures):
        say(f"Saved the figures and tables in {folder}")
    raise_failures(failures)
    return all(claim.holds for claim in claims if claim.tolerance)
