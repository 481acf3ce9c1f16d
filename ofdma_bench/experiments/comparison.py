"""Score policies on the same episodes, and set them against each other."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from ofdma_bench.core.documents import Document, Scores
from ofdma_bench.experiments.spec import EvaluationSpec
from ofdma_bench.jobs.pools import Workers
from ofdma_bench.jobs.runner import Failure, Job, run_jobs
from ofdma_bench.policies.names import PolicySet
from ofdma_env import Evaluation, InputError, interquartile_mean, paired_difference
from ofdma_env.core.versions import versions

FORMAT_VERSION = 1


def compare(
    spec: EvaluationSpec, policies: PolicySet, workers: Workers, against: str | None = None
) -> tuple[Document, list[Failure]]:
    """Return the results of the policies that ran, and why any others did not."""
    if against is not None and against not in policies.by_label:
        raise InputError(f"--against {against} is no policy of {', '.join(policies.by_label)}")
    jobs, results = comparison_jobs(spec, policies), dict[str, Scores]()
    failures = run_jobs(jobs, workers, results.__setitem__)
    in_order = {name: results[name] for name in jobs if name in results}
    return assemble(spec, policies, in_order, against), failures


def comparison_jobs(spec: EvaluationSpec, policies: PolicySet) -> dict[str, Job]:
    """Return a job for each policy."""
    jobs = {name: spec.scoring(name, policy) for name, policy in policies.by_label.items()}
    return jobs | ({policies.bound: spec.bounding()} if policies.bound else {})


def assemble(
    spec: EvaluationSpec,
    policies: PolicySet,
    results: Mapping[str, Scores],
    against: str | None = None,
) -> Document:
    """Pair the results with the rival's, which by default is the best."""
    bound = results.get(policies.bound or "")
    scored = {name: own for name, own in results.items() if own is not bound}
    if against not in scored:
        against = max(scored, key=lambda name: scored[name]["reward"], default=None)
    groups = {n: runs for n, runs in policies.groups.items() if set(runs) <= scored.keys()}
    return {
        "format_version": FORMAT_VERSION,
        **spec.describe(),
        "versions": versions(),
        "flow_services": spec.scenario.flow_services,
        "against": against,
        "settings": policies.settings(),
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
