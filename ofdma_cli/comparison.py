"""`ofdma compare`: score the policies, and print the results."""

from collections.abc import Mapping

from ofdma_cli.progress import progress_bar
from ofdma_cli.results import print_json, print_table
from ofdma_cli.trial import Trial
from ofdma_env import Policy


def run_comparison(trial: Trial, policies: Mapping[str, Policy], as_json: bool) -> None:
    """Score the policies, and print the results on standard output."""
    results = {}
    for name, policy in policies.items():
        with progress_bar(f"Scoring {name}") as report:
            results[name] = trial.score(policy, report)
    (print_json if as_json else print_table)(trial, results)
