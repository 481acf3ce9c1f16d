"""Score policies on the same episodes, and set them against each other."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from ofdma_cli.jobs import Failure, Job, run_jobs
from ofdma_cli.policies import Contestants
from ofdma_cli.pools import Workers
from ofdma_cli.trial import Scores, Trial
from ofdma_env import Evaluation, InputError, interquartile_mean, paired_difference
from ofdma_env.core.versions import versions

FORMAT_VERSION = 1

Document = dict[str, Any]
"""Results as they are saved. docs/evaluation.md gives the format."""


def compare(
    trial: Trial, contestants: Contestants, workers: Workers, against: str | None = None
) -> tuple[Document, list[Failure]]:
    """Return the results of the policies that ran, and why any others did not."""
    if against is not None and against not in contestants.policies:
        raise InputError(f"--against {against} is no policy of {', '.join(contestants.policies)}")
    jobs, results = comparison_jobs(trial, contestants), dict[str, Scores]()
    failures = run_jobs(jobs, workers, results.__setitem__)
    in_order = {name: results[name] for name in jobs if name in results}
    return assemble(trial, contestants, in_order, against), failures


def comparison_jobs(trial: Trial, contestants: Contestants) -> dict[str, Job]:
    """Return a job for each contestant."""
    jobs = {name: trial.scoring(name, policy) for name, policy in contestants.policies.items()}
    return jobs | ({contestants.bound: trial.bounding()} if contestants.bound else {})


def assemble(
    trial: Trial,
    contestants: Contestants,
    results: Mapping[str, Scores],
    against: str | None = None,
) -> Document:
    """Pair the results with the rival's, which by default is the best."""
    bound = results.get(contestants.bound or "")
    scored = {name: own for name, own in results.items() if own is not bound}
    if against not in scored:
        against = max(scored, key=lambda name: scored[name]["reward"], default=None)
    groups = {n: runs for n, runs in contestants.groups.items() if set(runs) <= scored.keys()}
    return {
        "format_version": FORMAT_VERSION,
        **trial.describe(),
        "versions": versions(),
        "flow_services": trial.scenario.flow_services,
        "against": against,
        "settings": contestants.settings(),
        "policies": {
            n: _entry(own, scored.get(against or ""), bound) for n, own in results.items()
        },
        "groups": {name: _group(runs, results) for name, runs in groups.items()},
    }


def _entry(result: Scores, rival: Scores | None, bound: Scores | None) -> Scores:
    ahead = rival and paired_difference(result["episode_rewards"], rival["episode_rewards"])
    difference, interval = ahead or (None, None)
    top = bound["reward"] if bound else 0
    return {
        **dict.fromkeys(field.name for field in fields(Evaluation)),
        **dict.fromkeys(("learning_curve", "agent")),
        **result,
        "difference": difference,
        "difference_ci": interval,
        "share_of_bound": result["reward"] / top if top > 0 else None,
    }


def _group(runs: list[str], results: Mapping[str, Scores]) -> dict[str, Any]:
    iqm, interval = interquartile_mean([results[run]["episode_rewards"] for run in runs])
    return {"runs": runs, "iqm": iqm, "iqm_ci": interval}
