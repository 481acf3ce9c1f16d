"""Score policies inside ns-3, beside its own schedulers."""

import re
from dataclasses import asdict, replace
from functools import partial
from typing import Any

from ofdma_bench.core.documents import Scores, listed
from ofdma_bench.core.progress import ShowProgress
from ofdma_bench.experiments.comparison import assemble, conclude, require_reference
from ofdma_bench.experiments.spec import EvaluationSpec
from ofdma_bench.jobs.pools import Workers
from ofdma_bench.jobs.runner import run_jobs
from ofdma_bench.ns3 import schedulers
from ofdma_bench.ns3.cell import as_in_ns3
from ofdma_bench.ns3.exchange import run_episodes
from ofdma_bench.ns3.process import bridge_program
from ofdma_bench.policies.policy_set import Policies, add_tuned, labelled, plan_policies
from ofdma_bench.policies.tuned import untuned_note
from ofdma_bench.results import Results
from ofdma_env import Controller, InputError, Policy, Scenario
from ofdma_env.core.files import home_expanded
from ofdma_env.evaluation.intervals import FEWEST_EPISODES
from ofdma_env.evaluation.scoring import WARMUP_FRAMES
from ofdma_env.scenario import ScenarioLike
from ofdma_env.sim.interface import interface_of

EPISODES = FEWEST_EPISODES
WHERE = "These ran inside ns-3's LTE module. Delays leave out the 2 ms of its PHY's pipeline."


def compare_in_ns3(
    policies: Policies,
    scenario: ScenarioLike = "lte",
    *,
    episodes: int = EPISODES,
    seed: int = 0,
    frames: int | None = None,
    warmup: int = WARMUP_FRAMES,
    tuned: bool = False,
    against: str | None = None,
    workers: int | None = 1,
) -> Results:
    """Score policies inside ns-3 on the episodes of `compare`, as `ofdma ns3` does.

    Args:
        policies: as for `compare`, without the bound. Also `"ns3-pf"`, `"ns3-pss"` and
            `"ns3-cqa"`, which are ns-3's own, and may have `@tuned`.
        scenario: a cell on an LTE carrier; see docs/ns3.md.
        episodes: as for `compare`.
        seed: as for `compare`.
        frames: as for `compare`.
        warmup: as for `compare`.
        tuned: as for `compare`, and for ns-3's schedulers too.
        against: as for `compare`.
        workers: as for `compare`.

    Returns:
        The `Results`, with a row for each policy.

    Raises:
        InputError: if ns-3 is missing or cannot express the scenario, or for another mistake.
        JobsFailedError: once all jobs have ended, if any failed. Its `results` has the others.

    Example:
        ```py
        print(compare_in_ns3(["agent", "lyapunov@tuned", "ns3-pss@tuned"], "lte", episodes=4))
        ```
    """
    pool, given = (
        Workers.of(workers, None),
        EvaluationSpec.of(scenario, episodes, seed, frames, warmup),
    )
    cell, notes = as_in_ns3(given.scenario)
    spec, sources = replace(given, scenario=cell), labelled(policies)
    natives = _take_natives(sources, tuned)
    found = plan_policies(sources, cell, tuned)
    if found.bound:
        raise InputError("the bound does not apply inside ns-3")
    labels = [*found.labels, *natives]
    require_reference(against, labels)
    for policy in found.by_label.values():
        Controller(policy, cell)
    bridge_program()
    add_tuned([found], pool)
    jobs = {
        label: spec.job(f"Running {label}", partial(_score, policy), policy)
        for label, policy in found.by_label.items()
    }
    jobs |= {n: spec.job(f"Running {n}", partial(_score_native, natives[n])) for n in natives}
    scores: dict[str, Scores] = {}
    failures = run_jobs(jobs, pool, scores.__setitem__)
    settings = {label: scores[label].pop("settings") for label in natives if label in scores}
    found.notes[:0] = [WHERE, *notes, *_notes(found.by_label, natives)]
    document = assemble(spec, found, {n: scores[n] for n in labels if n in scores}, against)
    return conclude(document | {"settings": document["settings"] | settings}, failures)


def _take_natives(sources: dict[str, Any], tuned: bool) -> dict[str, str]:
    """Remove ns-3's own schedulers from the sources, and return their names by their labels."""
    natives, names = {}, [name + end for name in schedulers.CHOICES for end in ("", "@tuned")]
    for label, source in list(sources.items()):
        if isinstance(source, str) and re.fullmatch(r"(?i)ns-?3[-_][^:]*", source):
            if (name := source.lower()) not in names:
                if home_expanded(source).exists():
                    continue
                raise InputError(
                    f"unknown scheduler {source!r}; choose from {', '.join(schedulers.CHOICES)}"
                )
            natives[label] = sources.pop(label).lower()
            if tuned and schedulers.CHOICES.get(name):
                natives[f"{label}@tuned"] = f"{name}@tuned"
    return natives


def _notes(ours: dict[str, Policy], natives: dict[str, str]) -> list[str]:
    evened = [
        label
        for label, policy in ours.items()
        if getattr(policy, "controls_power", False) or interface_of(policy).get("water_filling")
    ]
    untuned = [
        label
        for label, name in natives.items()
        if schedulers.CHOICES.get(name) and f"{name}@tuned" not in natives.values()
    ]
    notes = untuned_note(untuned, len(ours) + len(natives))
    if evened:
        notes.insert(0, f"At even power, since an LTE grant has none of its own: {listed(evened)}.")
    return notes


def _score(
    policy: Any, report: ShowProgress, scenario: Scenario, reward: None, **plan: Any
) -> Scores:
    return asdict(run_episodes(policy, scenario, report, **plan))


def _score_native(name: str, report: ShowProgress, scenario: Scenario, **plan: Any) -> Scores:
    scheme, _, is_tuned = name.partition("@")
    settings = schedulers.default_settings(scheme)
    if is_tuned and settings:
        settings = schedulers.tuned_settings(scheme, scenario, report)
    native = schedulers.configure(scheme, settings, scenario)
    return _score(native, report, scenario, **plan) | {"settings": settings, "decision_s": None}
