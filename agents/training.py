"""Train the shared network with PPO."""

import contextlib
import math
import warnings
from collections.abc import Callable, Iterator

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger

from agents.agent import Agent
from agents.credit import CreditedCells
from agents.policy import FlowPolicy
from agents.recipe import Recipe
from agents.rollouts import FlowRollouts
from ofdma_env import Scenario
from ofdma_env.interface import Interface
from ofdma_env.scenario import ScenarioLike
from ofdma_env.seeds import training_seed

Progress = Callable[[float, float], object]


def train(
    scenario: ScenarioLike = "mixed", recipe: Recipe | None = None, progress: Progress | None = None
) -> Agent:
    """Return an agent trained on episodes that no evaluation uses.

    Args:
        scenario: a preset's name, a path or a `Scenario`.
        recipe: the settings; by default those of `ofdma train`.
        progress: called after each rollout with the share done and the rollout's mean reward.
    """
    scenario, recipe = Scenario.load(scenario), recipe or Recipe()
    interface = _choose_interface(scenario, recipe)
    shortened = scenario.replace(episode_frames=min(scenario.episode_frames, recipe.episode_frames))
    cells = CreditedCells(recipe.worlds * recipe.twins, shortened, stagger=True, **vars(interface))
    rollout_steps = cells.num_envs * recipe.rollout_frames
    rollouts = math.ceil(recipe.steps / rollout_steps)
    with _one_thread(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "You have specified a mini-batch size")
        model = _new_model(cells, recipe, rollouts)
        # This comes after PPO, which seeds the cells as an evaluation would.
        cells.seed_cells(training_seed(recipe.seed) + np.arange(cells.num_envs) // recipe.twins)
        reporter = _Reporter(cells, rollouts, progress) if progress else None
        model.learn(rollouts * rollout_steps, reporter)
    assert isinstance(model.policy, FlowPolicy)
    return Agent(model.policy.actor, scenario, interface, recipe)


def _choose_interface(scenario: Scenario, recipe: Recipe) -> Interface:
    shannon, errors = scenario.link.model == "shannon", scenario.channel.estimation_error_variance
    return Interface(
        water_filling=shannon if recipe.water_filling is None else recipe.water_filling,
        backoff=errors > 0 if recipe.backoff is None else recipe.backoff,
        olla=scenario.needs_link_adaptation if recipe.olla is None else recipe.olla,
    )


def _new_model(cells: CreditedCells, recipe: Recipe, rollouts: int) -> PPO:
    model = PPO(
        FlowPolicy,
        cells,
        learning_rate=lambda remaining: recipe.learning_rate * (remaining + 1 / rollouts),
        n_steps=recipe.rollout_frames,
        batch_size=recipe.batch_frames,
        n_epochs=recipe.epochs,
        gamma=recipe.gamma,
        gae_lambda=recipe.gae_lambda,
        # Scaling each batch on its own would mute the rare frames in which a meter spills.
        normalize_advantage=False,
        max_grad_norm=math.inf,
        rollout_buffer_class=FlowRollouts,
        rollout_buffer_kwargs={"twins": recipe.twins},
        policy_kwargs={
            "width": recipe.width,
            "log_std_init": recipe.log_std,
            "per_flow": True,
            "optimizer_kwargs": {"fused": True},
        },
        seed=recipe.seed,
        device="cpu",
    )
    model.policy.log_std.requires_grad_(False)
    model.set_logger(Logger(None, []))
    return model


@contextlib.contextmanager
def _one_thread() -> Iterator[None]:
    """Keep results the same on any number of cores. The network is too small to gain from more."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


class _Reporter(BaseCallback):
    def __init__(self, cells: CreditedCells, rollouts: int, progress: Progress) -> None:
        super().__init__()
        self._cells, self._rollouts, self._progress = cells, rollouts, progress
        self._rewards: list[float] = []

    def _on_step(self) -> bool:
        self._rewards.append(self._cells.mean_reward)
        return True

    def _on_rollout_end(self) -> None:
        done = self.n_calls / len(self._rewards)
        self._progress(done / self._rollouts, float(np.mean(self._rewards)))
        self._rewards.clear()
