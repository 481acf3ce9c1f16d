"""Score policies on the cells around their own, unchanged, and set them against a reference."""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from ofdma_bench.core.documents import Document, Scores, listed
from ofdma_bench.core.progress import ShowProgress
from ofdma_bench.experiments.spec import EvaluationSpec
from ofdma_bench.jobs.runner import Job
from ofdma_bench.policies.policy_set import PolicySet
from ofdma_env import InputError, Policy, Scenario, evaluate, paired_difference
from ofdma_env.evaluation.adapters.preparation import prepare
from ofdma_env.evaluation.shifts import shifted_cells

HOME = "none"
LONGER, FEWER = 10, 4  # the long episodes' frames, and their number

_KEPT = ("reward", "episode_rewards", "throughput_bps", "qos_met")

ShiftKey = tuple[str, str]
"""The name of a shift, and the label of a policy."""


class Shifts(NamedTuple):
    """The episodes of each shift, and the policies that can run on them."""

    specs: dict[str, EvaluationSpec]
    policies: dict[ShiftKey, Policy]
    notes: list[str]

    def jobs(self, planned: PolicySet) -> Iterator[tuple[ShiftKey, Job]]:
        """Yield a job for each shift and policy."""
        for (shift, label), policy in self.policies.items():
            callers_own = None if label in planned.names else policy
            title, work = f"Scoring {label} under {shift}", partial(_score, policy)
            yield (shift, label), self.specs[shift].job(title, work, callers_own)

    def add_to(self, comparison: Document, scores: Mapping[ShiftKey, Scores], against: str) -> None:
        """Put each policy's figures under each shift beside its others."""
        entries = comparison["policies"]
        found = {(HOME, label): entries[label] for _, label in self.policies if label in entries}
        found |= {key: scores[key] for key in self.policies if key in scores}
        band_hz = self.specs[next(iter(self.specs))].scenario.radio.bandwidth_hz
        for (shift, label), own in found.items():
            if (reference := found.get((shift, against))) and label in entries:
                efficiency = reference["throughput_bps"] / band_hz
                size = max(
                    abs(reference["reward"]), 0 if comparison["reward_function"] else efficiency
                )
                entries[label].setdefault("shifts", {})[shift] = _paired(own, reference, size)
        comparison["shifts_against"] = against
        if self.notes:
            comparison["notes"] = [*comparison.get("notes", ()), *self.notes]


def plan_shifts(spec: EvaluationSpec, planned: PolicySet, labels: Collection[str]) -> Shifts:
    """Make these policies for each shift. Settings and weights stay those of the unshifted cell."""
    cells = shifted_cells(spec.scenario)
    specs = {name: replace(spec, scenario=cell) for name, cell in cells.items() if cell}
    specs[f"episodes x {LONGER}"] = replace(
        spec, frames=LONGER * spec.frames, episodes=math.ceil(spec.episodes / FEWER)
    )
    shifts = Shifts(specs, {}, [])
    if idle := [name for name, cell in cells.items() if not cell]:
        shifts.notes.append(f"These shifts do not apply to {spec.name}: {', '.join(idle)}.")
    for label in labels:
        made = {name: _make(planned, label, own.scenario) for name, own in specs.items()}
        shifts.policies.update(
            {(name, label): one for name, one in made.items() if one is not None}
        )
        if unfit := [name for name, one in made.items() if one is None]:
            shifts.notes.append(f"{label} does not fit the spaces under {listed(unfit)}.")
    return shifts


def _make(planned: PolicySet, label: str, cell: Scenario) -> Policy | None:
    """Return None for a model whose spaces are fixed, on a cell with other users."""
    try:
        policy = planned.makers[label](cell)
        prepare(policy, cell, {})
    except InputError:
        if cell.num_users == planned.scenario.num_users:
            raise
        return None
    return policy


def _score(policy: Policy, report: ShowProgress, **options: Any) -> Scores:
    result = evaluate(policy, progress=report, **options)
    return {key: getattr(result, key) for key in _KEPT}


def _paired(own: Scores, reference: Scores, size: float) -> Scores:
    lead, ends = paired_difference(own["episode_rewards"], reference["episode_rewards"])
    size = max(size, 1e-9)
    return {key: own[key] for key in _KEPT} | {
        "lead": lead / size,
        "lead_ci": ends and [end / size for end in ends],
        "qos_met_difference": own["qos_met"] - reference["qos_met"],
    }
