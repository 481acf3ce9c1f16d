"""Reference results of stock algorithms on `mixed`, by RL Zoo and the settings in examples/zoo.

Run `python benchmarks/stock.py FOLDER [RUN ...]`, where a run is a key of `RUNS`. Each is trained
from three seeds, on one core. Seeds that the folder holds are not trained again. It prints a table
of the final models, and draws `curves.png`. Nothing is chosen by the scores on the way.
"""

import argparse
import contextlib
import json
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
import torch
from rl_zoo3.exp_manager import ExperimentManager
from rl_zoo3.utils import ALGOS
from sb3_contrib import MaskablePPO
from stable_baselines3.common.callbacks import BaseCallback

import baselines
from ofdma_env import evaluate
from ofdma_env.core.files import write_atomically
from ofdma_env.core.plots import COLOURS

SETTINGS = Path(__file__).parent.parent / "examples" / "zoo"
RUNS = {
    "ppo": ("ppo", "OFDMA-Mixed-v1"),
    "sac": ("sac", "OFDMA-Mixed-v1"),
    "ppo-v0": ("ppo", "OFDMA-Mixed-v0"),
    "dqn": ("dqn", "OFDMA-Mixed-v0"),
    "maskable-ppo": ("ppo_mask", "OFDMA-Mixed-v0"),
}
SEEDS = (1000, 2000, 3000)  # env i gets seed + i, so none meets an episode that is scored
RULES = ("lyapunov", "mlwdf-power", "mlwdf", "pf")
POINTS = 6  # of a curve, after its start

Curve = list[dict[str, float]]


class Scoring(BaseCallback):
    """Scores the model on the leaderboard's episodes, at even steps of its run."""

    def __init__(self, steps: int, **episodes: Any) -> None:
        super().__init__()
        self.curve: Curve = []
        self._steps, self._episodes, self._seconds, self._since = steps, episodes, 0.0, time.time()

    def _on_training_start(self) -> None:
        self.score()

    def _on_step(self) -> bool:
        if (
            len(self.curve) < POINTS
            and self.num_timesteps * POINTS >= len(self.curve) * self._steps
        ):
            self.score()
        return True

    def score(self) -> None:
        """Add a point to the curve. The time that this takes is not counted."""
        self._seconds += time.time() - self._since
        result = evaluate(self.model, "mixed", **self._episodes)
        frames = (
            self.model.num_timesteps * self.training_env.get_attr("interface", 0)[0].hold_frames
        )
        figures = {"reward": result.reward, "qos_met": result.qos_met}
        self.curve.append({"frames": frames, "seconds": self._seconds} | figures)
        self._since = time.time()


def train(run: str, seed: int, folder: Path, changes: Any = None, /, **episodes: Any) -> Curve:
    """Train as `rl_zoo3.train` does, with any changes to the settings, and return the curve."""
    algorithm, env_id = RUNS[run]
    ALGOS["ppo_mask"] = MaskablePPO
    manager = ExperimentManager(
        argparse.Namespace(),
        algorithm,
        env_id,
        str(folder),
        eval_freq=-1,
        hyperparams=changes,
        seed=seed,
        log_interval=-1,
        verbose=0,
        config=str(SETTINGS / f"{algorithm}.yml"),
    )
    with contextlib.redirect_stdout(sys.stderr):
        experiment = manager.setup_experiment()
        assert experiment is not None
        scoring = Scoring(manager.n_timesteps, **episodes)
        manager.callbacks.append(scoring)
        manager.learn(experiment[0])
        scoring.score()
        manager.save_trained_model(experiment[0])
    return scoring.curve


def draw(curves: dict[str, list[Curve]], rules: dict[str, float], path: Path) -> None:
    """Draw each run's mean and range over the seeds, with the tuned rules across them."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7.5, 4.2), layout="constrained")
    axes = figure.subplots()
    for (run, seeds), colour in zip(curves.items(), COLOURS, strict=False):
        frames = [point["frames"] / 1e6 for point in seeds[0]]
        rewards = np.array([[point["reward"] for point in curve] for curve in seeds])
        axes.plot(frames, rewards.mean(axis=0), "o-", color=colour, label=run, markersize=3)
        axes.fill_between(frames, rewards.min(0), rewards.max(0), color=colour, alpha=0.2, lw=0)
    for name, reward in rules.items():
        axes.axhline(reward, color="grey", linestyle="--", linewidth=0.8)
        axes.text(1.01, reward, name, va="center", transform=axes.get_yaxis_transform())
    axes.set(xlabel="Frames, millions", ylabel="Reward, bit/s/Hz", ylim=(0, 5))
    axes.legend(loc="lower right", frameon=False)
    figure.savefig(path, dpi=100)


def main(folder: Path, runs: list[str]) -> None:
    """Train what the folder lacks of these runs, and report on them."""
    torch.set_num_threads(1)
    folder.mkdir(parents=True, exist_ok=True)
    curves: dict[str, list[Curve]] = {run: [] for run in runs}
    for run, seeds in curves.items():
        for seed in SEEDS:
            path = folder / f"{run}-{seed}.json"
            if not path.exists():
                write_atomically(path, json.dumps(train(run, seed, folder)).encode())
            seeds.append(json.loads(path.read_text()))
    print("| Run | Before | After, by seed | QoS met, % | Million frames | Minutes |")
    for run, seeds in curves.items():
        before, ends = np.mean([curve[0]["reward"] for curve in seeds]), [c[-1] for c in seeds]
        after = ", ".join(f"{end['reward']:.2f}" for end in ends)
        qos, frames, seconds = np.mean([[e["qos_met"], e["frames"], e["seconds"]] for e in ends], 0)
        figures = f"{100 * qos:.0f} | {frames / 1e6:.1f} | {seconds / 60:.1f}"
        print(f"| {run} | {before:.2f} | {after} | {figures} |")
    tuned = {n: baselines.make(n, "mixed", **baselines.tuned_settings(n, "mixed")) for n in RULES}
    draw(curves, {n: evaluate(one).reward for n, one in tuned.items()}, folder / "curves.png")


if __name__ == "__main__":
    if len(sys.argv) < 2 or not RUNS.keys() >= set(sys.argv[2:]):
        sys.exit(f"usage: python benchmarks/stock.py FOLDER [{' '.join(RUNS)}]")
    main(Path(sys.argv[1]), sys.argv[2:] or list(RUNS))
