"""Score policies on the same episodes, and set them against each other."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import Any

from ofdma_bench.core.documents import Document, Scores
from ofdma_bench.experiments.shifts import Shifts, plan_shifts
from ofdma_bench.experiments.spec import EvaluationSpec, score
from ofdma_bench.jobs.failures import Failure, raise_failures
from ofdma_bench.jobs.pools import Workers
from ofdma_bench.jobs.runner import Job, run_jobs
from ofdma_bench.policies.names import is_tuned
from ofdma_bench.policies.policy_set import Policies, PolicySet, add_tuned, labelled, plan_policies
from ofdma_bench.report.notes import comparison_notes
from ofdma_bench.report.summaries import tables_of
from ofdma_bench.results import Results
from ofdma_env import Evaluation, InputError, interquartile_mean, paired_difference
from ofdma_env.core.versions import versions
from ofdma_env.evaluation.intervals import probability_of_improvement
from ofdma_env.evaluation.scoring import EPISODES, WARMUP_FRAMES
from ofdma_env.scenario import ScenarioLike
from ofdma_env.sim.own_reward import RewardFunction

FORMAT_VERSION = 1


def compare(
    policies: Policies,
    scenario: ScenarioLike = "mixed",
    *,
    episodes: int = EPISODES,
    seed: int = 0,
    frames: int | None = None,
    warmup: int = WARMUP_FRAMES,
    tuned: bool = False,
    against: str | None = None,
    shifts: bool = False,
    reward: RewardFunction | str | None = None,
    workers: int | None = 1,
    cluster: str | None = None,
) -> Results:
    """Score policies on the same episodes, as `ofdma compare` does.

    Each gets the figures that `ofdma_env.evaluate` gives it, and its paired difference from one
    of the others. An object is copied first, so scoring does not change it.

    Args:
        policies: a list of names as on the command line, such as `"mlwdf"`, `"pf@tuned"`,
            `"agent"`, `"bound"` or an agent's folder. Or a dict from labels to such names, to
            objects with `predict`, or to functions that take the scenario and return one. An
            object that was built for another scenario is refused.
        scenario: a preset's name, a TOML file or a `Scenario`.
        episodes: how many each policy is scored on.
        seed: that of the first episode. The others follow it.
        frames: how many are scored in each episode; by default, the scenario's `episode_frames`.
        warmup: how many run before those, unscored.
        tuned: whether each baseline that is named is also scored with its tuned settings. Off
            the presets, those are searched on first use.
        against: the label of the policy that the others are paired with; by default, the best.
        shifts: whether to score each on the cells around this one too, with its settings and
            weights unchanged. That takes about 15 times as long. A policy that is built for a
            scenario must then come as a name or as a function of it.
        reward: your own in place of the built-in one, as a function or as `"module:name"`.
        workers: how many processes to use, or None for one on each core. With 1, all runs in this
            process. Results do not depend on it.
        cluster: the address of a Dask scheduler, whose workers are used instead.

    Returns:
        The `Results`, with a row for each policy.

    Raises:
        InputError: for a mistake in the arguments, before any work starts.
        JobsFailedError: once all jobs have ended, if any failed. Its `results` has the others.

    Example:
        >>> slow = baselines.make("pf", "mixed", window_frames=1000)
        >>> results = compare({"PF": "pf", "slow PF": slow}, "mixed", episodes=4, against="PF")
        >>> frame = results.to_frame()[["policy", "reward", "difference"]]
    """
    pool = Workers.of(workers, cluster)
    spec = EvaluationSpec.of(scenario, episodes, seed, frames, warmup, reward)
    found = plan_policies(labelled(policies), spec.scenario, tuned, varies=shifts)
    require_reference(against, found.labels)
    if shifts and len(found.labels) < 2:
        raise InputError("--shifts needs a second policy as the reference, such as lyapunov@tuned")
    add_tuned([found], pool)
    around = plan_shifts(spec, found, found.labels) if shifts else None
    return run_comparison(spec, found, pool, against, shifts=around)


def require_reference(against: str | None, labels: Sequence[str]) -> None:
    """Refuse a reference that is none of the policies."""
    if against is not None and against not in labels:
        raise InputError(f"--against {against} is no policy of {', '.join(labels)}")


def run_comparison(
    spec: EvaluationSpec,
    policies: PolicySet,
    workers: Workers,
    against: str | None = None,
    known: Mapping[str, Scores] | None = None,
    shifts: Shifts | None = None,
) -> Results:
    """Score policies that have been made, except those whose scores are `known`."""
    jobs, scores = comparison_jobs(spec, policies), dict[Any, Scores](known or {})
    left: dict[Any, Job] = {label: job for label, job in jobs.items() if label not in scores}
    left.update(shifts.jobs(policies) if shifts else ())
    failures = run_jobs(left, workers, scores.__setitem__)
    in_order = {label: scores[label] for label in jobs if label in scores}
    document = assemble(spec, policies, in_order, against)
    if shifts and document["against"]:
        shifts.add_to(document, scores, document["against"])
    return conclude(document, failures)


def conclude(
    document: Document, failures: Sequence[Failure], saved_in: Path | None = None
) -> Results:
    """Return the results of one scenario, or raise an error that carries them."""
    tables = tables_of(document) if document["policies"] else []
    results = Results(document, tables, [failure.message for failure in failures])
    raise_failures(failures, results, saved_in)
    return results


def comparison_jobs(spec: EvaluationSpec, policies: PolicySet) -> dict[str, Job]:
    """Return a job for each policy, and for the bound."""
    jobs = {}
    for label, policy in policies.by_label.items():
        callers_own = None if label in policies.names else policy
        jobs[label] = spec.job(f"Scoring {label}", partial(score, policy), callers_own)
    return jobs | ({policies.bound: spec.bounding()} if policies.bound else {})


def assemble(
    spec: EvaluationSpec,
    policies: PolicySet,
    results: Mapping[str, Scores],
    against: str | None = None,
) -> Document:
    """Pair the results with those of the reference policy, which by default is the best."""
    bound = results.get(policies.bound or "")
    scored = {name: own for name, own in results.items() if own is not bound}
    if against not in scored:
        against = max(scored, key=lambda name: scored[name]["reward"], default=None)
    groups = {n: runs for n, runs in policies.groups.items() if set(runs) <= scored.keys()}
    document = {
        "format_version": FORMAT_VERSION,
        **spec.describe(),
        "versions": versions(),
        "flow_services": spec.scenario.flow_services,
        "against": against,
        "settings": policies.settings(),
        "policies": {
            n: _entry(own, scored.get(against or ""), bound) for n, own in results.items()
        },
        "groups": {name: _group(name, groups, scored) for name in groups},
    }
    notes = [*policies.notes, *comparison_notes(document)]
    if spec.reward and any(map(is_tuned, policies.names.values())):
        notes.append("NAME@tuned is tuned for the built-in reward, and not for your own.")
    return document | ({"notes": notes} if notes else {})


def _entry(result: Scores, reference: Scores | None, bound: Scores | None) -> Scores:
    difference = interval = None
    if reference:
        rewards = result["episode_rewards"], reference["episode_rewards"]
        difference, interval = paired_difference(*rewards)
    top = bound["reward"] if bound else 0
    own, theirs = result.get("services", {}), (reference or {}).get("services", {})
    return {
        **dict.fromkeys(field.name for field in fields(Evaluation)),
        **dict.fromkeys(("learning_curve", "agent")),
        **result,
        "difference": difference,
        "difference_ci": interval,
        "share_of_bound": result["reward"] / top if top > 0 else None,
        **_differences(result, reference or {}),
        "service_differences": {name: _differences(own[name], theirs[name]) for name in own},
    }


def _differences(figures: Scores, reference: Scores) -> Scores:
    """Pair each figure besides the reward with the reference's."""
    own, paired = figures.get("episode_figures", {}), dict[str, Any]()
    for name, others in reference.get("episode_figures", {}).items():
        found = paired_difference(own[name], others) if own.get(name) and others else (None, None)
        paired[f"{name}_difference"], paired[f"{name}_difference_ci"] = found
    return paired


def _group(name: str, groups: Mapping[str, list[str]], scored: Mapping[str, Scores]) -> Document:
    """Summarise some training runs. Their rivals are the other groups, and the policies in none."""
    runs, grouped = groups[name], {run for members in groups.values() for run in members}
    iqm, interval = interquartile_mean([scored[run]["episode_rewards"] for run in runs])
    sides = {**groups, **{label: [label] for label in scored if label not in grouped}}
    rewards = {label: [scored[run]["reward"] for run in own] for label, own in sides.items()}
    own, over = rewards.pop(name), {}
    for rival, others in rewards.items():
        chance, chance_interval = probability_of_improvement(own, others)
        over[rival] = {"probability": chance, "probability_ci": chance_interval}
    return {"runs": runs, "iqm": iqm, "iqm_ci": interval, "improvement": over}
