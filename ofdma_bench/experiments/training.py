"""Train an agent, save it, and compare it with the baselines."""

import os
import shlex
from pathlib import Path
from typing import Any

from agents import Recipe, train
from agents.learning.runs import read_checkpoint
from ofdma_bench.core.progress import progress_bar, say
from ofdma_bench.experiments.comparison import comparison_jobs, run_comparison
from ofdma_bench.experiments.spec import EvaluationSpec
from ofdma_bench.jobs.pools import Workers
from ofdma_bench.jobs.runner import meanwhile
from ofdma_bench.policies.names import UNTRAINED, find_agent
from ofdma_bench.policies.policy_set import PolicySet, find_policies, labelled
from ofdma_bench.results import Results
from ofdma_env import InputError, Policy, Scenario
from ofdma_env.core.files import home_expanded
from ofdma_env.scenario import preset_names

BASELINES = ("mlwdf", "dual", "hinf", "pf", "lyapunov")
MOST_THREADS = 4  # the learner takes most of the time, and uses one
_ALL_TUNED = (
    "Judge the agent against the rivals marked @tuned. To rank it among all the baselines: "
    "ofdma leaderboard --policies {}"
)


def find_run(
    name: str | None, given: dict[str, Any], out: Path | None, resume: bool
) -> tuple[Scenario, Recipe]:
    """Return what to train. What the user left out is the default, or that of the resumed run."""
    if not resume:
        return Scenario.load(name or "mixed"), Recipe(**given)
    if out is None:
        raise InputError("--resume needs --out, the folder of the run")
    record, _ = read_checkpoint(out)
    return Scenario.load(name or record.scenario), Recipe(**dict(record.recipe) | given)


def train_and_compare(
    spec: EvaluationSpec,
    recipe: Recipe,
    init: str | None,
    folder: Path,
    resume: bool,
    workers: Workers,
) -> Results:
    """Train by the recipe, and score the agent beside its starting rule and a few baselines."""
    start = find_agent(init, spec.scenario) if init else None
    reward = spec.reward_function()
    tuned = spec.scenario.suite_name is not None
    others = find_policies(labelled(BASELINES), spec.scenario, tuned).by_label
    early = comparison_jobs(spec, PolicySet(others))
    try:
        with (
            meanwhile(early, workers) as scores,
            progress_bar(f"Training on {spec.name}") as report,
        ):
            threads = min(workers.processes, MOST_THREADS)
            agent = train(
                spec.scenario,
                recipe,
                report,
                folder=folder,
                resume=resume,
                threads=threads,
                reward=reward,
                init=start,
            )
    except KeyboardInterrupt:
        if any(folder.glob("*.safetensors")):
            say(f"Saved the run. To go on: ofdma train --resume --out {shlex.quote(str(folder))}")
        raise
    say(f"Saved the agent in {folder}")
    label = os.path.join(".", folder) if str(folder) in others else str(folder)  # noqa: PTH118
    own: dict[str, Policy] = {label: agent, label + UNTRAINED: agent.untrained()}
    if init and start:
        own[init] = start
    origin = "action of zeros" if agent.recipe.from_scratch else "written rule"
    notes = [
        f"{label}{UNTRAINED} is the {origin} that training starts from.",
        _ALL_TUNED.format(shlex.quote(label)) if tuned else _untuned(spec.name, label),
    ]
    return run_comparison(spec, PolicySet(own | others, notes=notes), workers, label, scores)


def _untuned(name: str, label: str) -> str:
    """Say that the baselines are untuned, and give the commands that tune and rank them."""
    tuned = ",".join(f"{scheme}@tuned.json" for scheme in BASELINES)
    known = name.lower() in preset_names() or home_expanded(name).is_file()  # not once resumed
    scenario = f"--scenario {shlex.quote(name) if known else 'YOUR-CELL.toml'}"
    return (
        "The baselines are untuned here, and the agent was fitted to this cell. For a fair ranking:"
        f"\n  ofdma tune {scenario} --policies {','.join(BASELINES)} --out tuned.json"
        f"\n  ofdma compare {scenario} --policies {shlex.quote(f'{label},{tuned}')}"
    )
