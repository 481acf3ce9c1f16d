"""Tune the baselines that a comparison needs, and tell of those that are not tuned for it."""

from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path

import baselines
from baselines.tuning import cache
from baselines.tuning.files import Tuning, tuned_as
from baselines.tuning.spaces import search_space
from ofdma_bench.core.digests import inputs_digest
from ofdma_bench.core.documents import listed
from ofdma_bench.jobs.failures import raise_failures
from ofdma_bench.jobs.pools import Workers
from ofdma_bench.jobs.runner import Job, run_jobs
from ofdma_bench.policies.names import code_of, find_scheme, is_own_code, split_source
from ofdma_env import Scenario
from ofdma_env.scenario import SUITE

TuningKey = tuple[Path, str, Scenario]
"""Where its result is kept, its scheme, and its scenario."""


def tuning_jobs(wanted: Iterable[tuple[str, Scenario]]) -> dict[TuningKey, Job]:
    """Return a job for each of these schemes and scenarios that has not been tuned."""
    jobs = {}
    for name, scenario in wanted:
        if cache.known_tuning(name, scenario, code_of(name)) is None:
            scheme = tuned_as(name, scenario)
            work = partial(baselines.tune, find_scheme(scheme), scenario, cache.BUDGET)
            search = cache.cache_path(scheme, scenario, code_of(name)), scheme, scenario
            jobs[search] = Job(f"Tuning {scheme}, once for this scenario", work, scenario)
    return jobs


def tune_missing(wanted: Iterable[tuple[str, Scenario]], workers: Workers) -> None:
    """Run those jobs and keep each result as it comes. Raise an error if any job gave none."""
    raise_failures(run_jobs(tuning_jobs(wanted), workers, lambda key, one: cache.keep(*key, one)))


def tuning_notes(names: Mapping[str, str], policies: int, scenario: Scenario) -> list[str]:
    """Say which of the named baselines have their defaults, or settings whose check failed."""
    notes, untuned, tuned = [], {}, set()
    for label, name in names.items():
        scheme, source = split_source(name)
        if not scheme:
            continue
        if not source:
            untuned[label] = scheme
            continue
        tuned.add(scheme)
        is_ours = source.lower() == "tuned"
        ships = scenario.suite_name in SUITE and not is_own_code(scheme)
        tuning = (
            cache.known_tuning(scheme, scenario, code_of(scheme))
            if is_ours
            else Tuning.load(source)
        )
        if tuning and not (is_ours or tuning.is_for(scenario)):
            notes.append(
                f"{source} was tuned for another scenario, and may do badly on this one. "
                "NAME@tuned is tuned for the scenario in hand."
            )
        elif (
            tuning
            and scheme in tuning.own_code
            and tuning.own_code[scheme] != inputs_digest(scheme)
        ):
            notes.append(f"The file of {scheme} has changed since it was tuned into {source}.")
        elif tuning and not ships and (warning := tuning.warning(scheme)):
            notes.append(warning)
    rivals = [
        label
        for label, scheme in untuned.items()
        if scheme not in tuned and search_space(baselines.make(scheme, scenario))
    ]
    return list(dict.fromkeys(notes + untuned_note(rivals, policies)))


def untuned_note(labels: list[str], policies: int) -> list[str]:
    """Warn of those that have their defaults, unless there is nothing to compare them with."""
    note = f"Untuned: {listed(labels)}. For a fair ranking, compare with NAME@tuned."
    return [note] if labels and policies > 1 else []
