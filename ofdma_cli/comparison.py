"""`ofdma compare`: find the policies, score them, and print the results."""

from collections.abc import Mapping
from pathlib import Path

import baselines
from ofdma_cli.progress import progress_bar
from ofdma_cli.results import print_json, print_table
from ofdma_cli.trial import Trial
from ofdma_env import InputError, Policy, Scenario
from ofdma_env.errors import unknown


def find_policies(listing: str | None, scenario: Scenario) -> dict[str, Policy]:
    """Return the policies of a list with commas, by their names as typed."""
    quick = [name for name in baselines.names() if not name.endswith("-ilp")]
    names = quick if listing is None else [name.strip() for name in listing.split(",")]
    if not any(names):
        raise InputError("--policies names no policy")
    return {name: _find(name, scenario) for name in names if name}


def _find(name: str, scenario: Scenario) -> Policy:
    if name.lower() in baselines.names():
        return baselines.make(name.lower(), scenario)
    if Path(name).name == name and not Path(name).exists():
        raise InputError(unknown("policy", name, baselines.names()))
    from agents import Agent  # loads torch, which baselines do not need

    return Agent.load(name)


def run_comparison(trial: Trial, policies: Mapping[str, Policy], as_json: bool) -> None:
    """Score the policies, and print the results on standard output."""
    results = {}
    for name, policy in policies.items():
        with progress_bar(f"Scoring {name}") as report:
            results[name] = trial.score(policy, report)
    (print_json if as_json else print_table)(trial, results)
