"""`ofdma train`: train an agent, save it, and compare it with the baselines."""

import os
import shlex
from pathlib import Path
from typing import Any

from agents import Recipe, train
from agents.learning.runs import read_checkpoint
from ofdma_bench.core.folders import reserve
from ofdma_bench.core.progress import progress_bar, say
from ofdma_bench.experiments.comparison import compare
from ofdma_bench.experiments.spec import EvaluationSpec
from ofdma_bench.jobs.pools import Workers
from ofdma_bench.jobs.runner import raise_failures
from ofdma_bench.policies.names import UNTRAINED, PolicySet, find_agent, find_policies
from ofdma_bench.policies.own_code import import_object
from ofdma_bench.results import Outputs, publish
from ofdma_env import InputError, Policy, Scenario
from ofdma_env.core.files import home_expanded
from ofdma_env.scenario import preset_names

RIVALS = ("mlwdf", "dual", "hinf", "pf", "lyapunov")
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


def run_training(
    spec: EvaluationSpec,
    recipe: Recipe,
    init: str | None,
    out: Path | None,
    resume: bool,
    workers: Workers,
    outputs: Outputs,
) -> None:
    """Train by the recipe, and then run the spec. The report goes beside the agent by default."""
    start = find_agent(init, spec.scenario) if init else None
    reward = import_object(spec.reward) if spec.reward else None
    folder = home_expanded(out) if out else reserve(Path(spec.name).stem)
    outputs = outputs.claim(later=folder)
    try:
        with progress_bar(f"Training on {spec.name}") as report:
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
    tuned = spec.scenario.suite_name is not None
    rivals = find_policies(RIVALS, spec.scenario, tuned).policies
    label = os.path.join(".", folder) if str(folder) in rivals else str(folder)  # noqa: PTH118
    own: dict[str, Policy] = {label: agent, label + UNTRAINED: agent.untrained()}
    if init and start:
        own[init] = start
    document, failures = compare(spec, PolicySet(own | rivals), workers, label)
    document["notes"] = [
        f"{label}{UNTRAINED} is the written rule that training starts from.",
        _ALL_TUNED.format(shlex.quote(label)) if tuned else _untuned(spec.name, label),
    ]
    publish(document, outputs._replace(report=outputs.report or folder / "report.html"))
    raise_failures(failures)


def _untuned(name: str, label: str) -> str:
    """Say that the rivals are untuned, and give the commands that tune and rank them."""
    tuned = ",".join(f"{rival}@tuned.json" for rival in RIVALS)
    known = name.lower() in preset_names() or home_expanded(name).is_file()  # not once resumed
    scenario = f"--scenario {shlex.quote(name) if known else 'YOUR-CELL.toml'}"
    return (
        "The baselines are untuned here, and the agent was fitted to this cell. For a fair ranking:"
        f"\n  ofdma tune {scenario} --policies {','.join(RIVALS)} --out tuned.json"
        f"\n  ofdma compare {scenario} --policies {shlex.quote(f'{label},{tuned}')}"
    )
