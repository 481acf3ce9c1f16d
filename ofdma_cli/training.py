"""`ofdma train`: train an agent, save it, and compare it with the baselines."""

import os
import shlex
from pathlib import Path
from typing import Any

import baselines
from agents import Recipe, train
from agents.runs import read_checkpoint
from ofdma_cli.comparison import compare
from ofdma_cli.folders import new_path
from ofdma_cli.policies import Contestants
from ofdma_cli.progress import progress_bar, say
from ofdma_cli.results import publish
from ofdma_cli.trial import Trial
from ofdma_env import InputError, Policy, Scenario
from ofdma_env.files import home_expanded

RIVALS = ("mlwdf", "dual", "hinf", "pf")


def find_run(
    name: str | None, changes: dict[str, Any], out: Path | None, resume: bool
) -> tuple[Scenario, Recipe]:
    """Return what to train. What the user left out is the default, or that of the resumed run."""
    given = {key: value for key, value in changes.items() if value is not None}
    if not resume:
        return Scenario.load(name or "mixed"), Recipe(**given)
    if out is None:
        raise InputError("--resume needs --out, the folder of the run")
    record, _ = read_checkpoint(out)
    return Scenario.load(name or record.scenario), Recipe(**dict(record.recipe) | given)


def run_training(
    trial: Trial, recipe: Recipe, out: Path | None, resume: bool, as_json: bool
) -> None:
    """Train by the recipe, and then run the trial."""
    folder = home_expanded(out) if out else new_path(Path(trial.name).stem)
    try:
        with progress_bar(f"Training on {trial.name}") as report:
            agent = train(trial.scenario, recipe, report, folder=folder, resume=resume)
    except KeyboardInterrupt:
        if any(folder.glob("*.safetensors")):
            say(f"Saved the run. To go on: ofdma train --resume --out {shlex.quote(str(folder))}")
        raise
    say(f"Saved the agent in {folder}")
    rivals: dict[str, Policy] = {name: baselines.make(name, trial.scenario) for name in RIVALS}
    label = os.path.join(".", folder) if str(folder) in rivals else str(folder)  # noqa: PTH118
    publish(compare(trial, Contestants({label: agent} | rivals), against=label), as_json)
