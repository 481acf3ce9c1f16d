"""One agent for any cell, which learns in many cells what the best teacher there does.

The student acts, so it is taught in the states that its own mistakes lead to (Ross, Gordon and
Bagnell, 2011). It is not told who teaches a cell, and must see in the features what suits it.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch

from agents.learning.credit import CreditedVecEnv
from agents.learning.general.teachers import best_teacher
from agents.learning.learner import Learner
from agents.network import Actor
from agents.recipe import Recipe
from agents.start import by_name
from ofdma_env import FEATURES

CELLS_PER_STEP = 6  # that one gradient step learns from
DEADLINE_WEIGHT = 12.0  # a packet's last frames are rare, and a quota too small there loses it


class _Demonstrations(NamedTuple):
    observations: torch.Tensor  # [frame, flows x features]
    actions: torch.Tensor  # [frame, entry, flow]: the teacher's
    weights: torch.Tensor  # [frame, 1, flow]: of the errors


class DistillationLearner(Learner):
    """A rollout is of every batch."""

    def __init__(self, batches: Sequence[CreditedVecEnv], recipe: Recipe) -> None:
        super().__init__(batches, recipe)
        self.actor = self.networks = Actor.of(batches[0].batch.interface, recipe)
        self.optimisers = [torch.optim.Adam(self.actor.parameters(), fused=True)]
        self.rollout_steps = recipe.rollout_frames * sum(envs.num_envs for envs in batches)
        interface = self.actor.interface
        self._teachers = {
            envs: best_teacher(envs.batch.scenario, interface, recipe.worlds) for envs in batches
        }
        self._observations = {envs: envs.reset() for envs in batches}

    def advance(self, remaining: float) -> dict[str, float]:
        """Act in every batch, and then move towards what the teachers would have done."""
        recipe, (optimiser,), outcomes = self.recipe, self.optimisers, list[np.ndarray]()
        recorded = [self._act(envs, outcomes) for envs in self.batches]
        optimiser.param_groups[0]["lr"] = recipe.learning_rate * remaining
        frames = math.ceil(recipe.batch_frames / CELLS_PER_STEP)
        for _ in range(math.ceil(recipe.epochs * self.rollout_steps / recipe.batch_frames)):
            chosen = torch.randint(len(recorded), (CELLS_PER_STEP,)).tolist()
            loss = torch.stack([self._error(recorded[one], frames) for one in chosen]).mean()
            optimiser.zero_grad()
            torch.autograd.backward(loss)
            optimiser.step()
        reward, cost = np.mean(outcomes, axis=0).tolist()
        return {"rollout/reward": reward, "rollout/cost": cost, "train/loss": loss.item()}

    @torch.no_grad()
    def _act(self, envs: CreditedVecEnv, outcomes: list[np.ndarray]) -> _Demonstrations:
        """Run a batch, and add its mean reward and cost in each frame to the outcomes."""
        seen = []
        for _ in range(self.recipe.rollout_frames):
            seen.append(torch.from_numpy(self._observations[envs]))
            actions = self.actor(seen[-1]).numpy()
            self._observations[envs], rewards, _, _, info = envs.batch.step(actions)
            outcomes.append(np.mean([rewards, info["cost"]], axis=1))
        observations = torch.cat(seen)
        seen_by = by_name(self.actor.by_flow(observations)[:, None], FEATURES)
        weights = seen_by.backlogged * (1 + DEADLINE_WEIGHT * seen_by.urgency)
        return _Demonstrations(observations, self._teachers[envs].actions(observations), weights)

    def _error(self, demonstrations: _Demonstrations, frames: int) -> torch.Tensor:
        chosen = torch.randint(len(demonstrations.actions), (frames,))
        observations, wanted, weights = (part[chosen] for part in demonstrations)
        actions = self.actor(observations).reshape(wanted.shape)
        errors: torch.Tensor = (actions - wanted) / self.actor.scales
        return (weights * errors.abs()).mean()
