"""Evolution strategies on the actor's last layer, by the reward itself.

PPO learns fast from each flow's credit, which is only close to what the flow does for the cell.
This needs no credit and no discount, so it is slower and can finish what PPO began.

Two envs run each episode, with the layer moved by +d and by -d for a random d (Salimans et al.,
2017). With z, half the difference of their rewards over its usual size, the layer then moves by

    learning_rate x sum over the pairs of clip(z, -3, 3) x d / sqrt(pairs)
"""

import math
from collections.abc import Sequence
from functools import partial
from itertools import cycle

import numpy as np
import torch
from torch import nn

from agents.learning.credit import CreditedVecEnv
from agents.learning.learner import Learner
from agents.network import Actor
from agents.recipe import Recipe
from ofdma_env.core.arrays import Doubles

WARMUP_SHARE = 0.2  # of an episode, in which the queues and the meters fill
MOST_SCORE = 3.0
SCALE_ROLLOUTS = 10.0
WHITENING = 0.25  # 0 would move only along the inputs' main direction, and 0.5 along all alike
SAMPLED_EVERY = 10  # frames


class _Noise:
    """A different move of one linear layer in each env, and the inputs that the layer has seen."""

    def __init__(self, layer: nn.Linear) -> None:
        self.layer, self._calls = layer, 0
        self._moments = torch.zeros(layer.in_features + 1, layer.in_features + 1).double()
        self.moves = torch.zeros(0, layer.in_features + 1, layer.out_features)  # the bias is last

    @property
    def has_inputs(self) -> bool:
        return self._calls > 0

    def draw(self, pairs: int, deviation: float) -> None:
        """Draw moves that change the outputs by about this deviation, on the inputs so far."""
        self.moves = torch.zeros(pairs, *self.moves.shape[1:])
        if self.has_inputs:
            variances, axes = torch.linalg.eigh(self._moments / self._moments[-1, -1])
            variances = variances.clamp(min=0)
            spreads = (variances + 1e-3 * variances.mean()) ** -WHITENING
            spreads *= deviation / (variances * spreads**2).sum().sqrt()
            self.moves = (axes * spreads).float() @ torch.randn_like(self.moves)

    def add(
        self, moves: torch.Tensor, _: nn.Module, given: tuple[torch.Tensor], outputs: torch.Tensor
    ) -> torch.Tensor:
        """Return the outputs of the layer with `moves[env]`, as a forward hook."""
        if self._calls % SAMPLED_EVERY == 0:
            inputs = nn.functional.pad(given[0].flatten(0, 1), (0, 1), value=1.0)
            self._moments += inputs.T @ inputs
        self._calls += 1
        return torch.baddbmm(outputs + moves[:, -1:], given[0], moves[:, :-1])

    def step(self, sizes: torch.Tensor) -> None:
        """Move the layer by so much of each pair's move."""
        move = torch.tensordot(sizes, self.moves, dims=1)
        self.layer.weight.add_(move[:-1].T)
        self.layer.bias.add_(move[-1])


class EvolutionLearner(Learner):
    """A rollout is a whole episode in every env. One more at the start shows the inputs."""

    def __init__(self, batches: Sequence[CreditedVecEnv], recipe: Recipe) -> None:
        super().__init__(batches, recipe)
        first = batches[0].batch
        self.actor = self.networks = Actor.of(first.interface, recipe).requires_grad_(False)
        self.optimisers, self.rollout_steps = [], first.num_envs * first.scenario.episode_frames
        self._noise = _Noise(self.actor.head)
        self._turns, self._usual_differences = cycle(batches), dict.fromkeys(batches, 0.0)
        self._observations = {envs: envs.reset() for envs in batches}

    def advance(self, remaining: float) -> dict[str, float]:
        """Run the pairs of episodes of the next batch, and move towards the better of each."""
        envs = next(self._turns)
        pairs = envs.num_envs // (2 * envs.cells)
        if not self._noise.has_inputs:
            self._noise.draw(pairs, 0.0)
            self._run_episodes(envs)
        self._noise.draw(pairs, math.exp(self.recipe.log_std) / self.actor.gain)
        rewards, costs = self._run_episodes(envs).reshape(2, pairs, 2, envs.cells).mean(axis=3)
        paid = 0.0 if envs.batch.own_reward else envs.batch.scenario.reward.penalty
        gains = rewards - (envs.penalty - paid) * costs
        differences = (gains[:, 0] - gains[:, 1]) / 2
        usual = self._usual_differences[envs]
        usual += (np.abs(differences).mean() - usual) / (SCALE_ROLLOUTS if usual else 1)
        self._usual_differences[envs] = usual
        scores = np.clip(differences / (usual or 1), -MOST_SCORE, MOST_SCORE)
        sizes = torch.from_numpy(scores * self.recipe.learning_rate * remaining / math.sqrt(pairs))
        self._noise.step(sizes.float())
        return {"rollout/reward": float(rewards.mean()), "rollout/cost": float(costs.mean())}

    def _run_episodes(self, envs: CreditedVecEnv) -> Doubles:
        """Return each row's mean reward and cost after the warm-up."""
        frames = envs.batch.scenario.episode_frames
        warmup, sums = int(WARMUP_SHARE * frames), np.zeros((2, envs.num_envs))
        moves = torch.stack([self._noise.moves, -self._noise.moves], dim=1).flatten(0, 1)
        hook = partial(self._noise.add, moves.repeat_interleave(envs.cells, dim=0))
        with self.actor.head.register_forward_hook(hook):
            for frame in range(frames):
                actions = self.actor(torch.from_numpy(self._observations[envs])).numpy()
                self._observations[envs], rewards, _, _, info = envs.batch.step(actions)
                if frame >= warmup:
                    sums += rewards, info["cost"]
        return sums / (frames - warmup)
