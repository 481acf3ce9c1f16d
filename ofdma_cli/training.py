"""`ofdma train`: train an agent, save it, and compare it with the baselines."""

import os
from pathlib import Path
from typing import Any

import baselines
from agents import Recipe, train
from ofdma_cli.comparison import compare
from ofdma_cli.folders import claim_folder
from ofdma_cli.policies import Contestants
from ofdma_cli.progress import progress_bar, say
from ofdma_cli.results import publish
from ofdma_cli.trial import Trial
from ofdma_env import Policy

RIVALS = ("mlwdf", "dual", "hinf", "pf")


def run_training(trial: Trial, changes: dict[str, Any], out: Path | None, as_json: bool) -> None:
    """Train by the recipe, with those of the changes that are not None, and then run the trial."""
    recipe = Recipe(**{key: value for key, value in changes.items() if value is not None})
    folder = claim_folder(out, Path(trial.name).stem)
    with progress_bar(f"Training on {trial.name}") as report:
        agent = train(trial.scenario, recipe, report)
    agent.save(folder)
    say(f"Saved the agent in {folder}")
    rivals: dict[str, Policy] = {name: baselines.make(name, trial.scenario) for name in RIVALS}
    label = os.path.join(".", folder) if str(folder) in rivals else str(folder)  # noqa: PTH118
    publish(compare(trial, Contestants({label: agent} | rivals), against=label), as_json)
