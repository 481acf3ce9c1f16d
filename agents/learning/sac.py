"""SAC, with each flow of each frame as a sample."""

import copy
import math
from typing import Any

import numpy as np
import torch
from stable_baselines3 import SAC
from stable_baselines3.common.buffers import ReplayBuffer
from stable_baselines3.common.type_aliases import ReplayBufferSamples, Schedule
from stable_baselines3.sac.policies import SACPolicy
from torch import nn

from agents.learning.credit import CreditedVecEnv
from agents.learning.learner import SB3Learner
from agents.network import ACTIVATIONS, Actor, FlowNetwork, log_odds
from agents.recipe import Recipe
from ofdma_env.sim.interface import Interface

REPLAY_FLOWS = 1_000_000  # samples that a batch of envs remembers


class _NoisyActor(nn.Module):
    optimizer: torch.optim.Optimizer

    def __init__(self, mean: Actor, log_std: float) -> None:
        super().__init__()
        self.mean, self.log_std = mean, nn.Parameter(torch.tensor(log_std))

    def set_training_mode(self, mode: bool) -> None:
        self.train(mode)

    def forward(self, features: torch.Tensor, deterministic: bool = False) -> torch.Tensor:
        return (
            self.mean(features).clamp(-1, 1) if deterministic else self.action_log_prob(features)[0]
        )

    def action_log_prob(self, features: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        """Return actions, and the mean log-density of each flow's entries, less a constant."""
        means = self.mean(features)
        noise, flows = torch.randn_like(means), self.mean.by_flow(features).shape[1]
        squares = noise.square().reshape(len(noise), -1, flows).mean(dim=1).flatten()
        actions = means + self.log_std.exp() * noise
        if means.requires_grad:  # a mean beyond the bounds would neither explore nor come back
            pull = (means - means.clamp(-1, 1)).detach() / means.numel()
            means.register_hook(lambda slope: slope + pull)
        return actions.clamp(-1, 1), -squares / 2 - self.log_std


class _Critics(nn.Module):
    optimizer: torch.optim.Optimizer

    def __init__(self, interface: Interface, recipe: Recipe) -> None:
        super().__init__()
        self.entries = interface.entries
        form = interface, recipe.width, 1, self.entries, ACTIVATIONS[recipe.activation]
        self.twins = nn.ModuleList(FlowNetwork(*form) for _ in range(2))

    def set_training_mode(self, mode: bool) -> None:
        self.train(mode)

    def forward(self, features: torch.Tensor, actions: torch.Tensor) -> list[torch.Tensor]:
        """Return each twin's value of each flow's own action, as a column."""
        own = actions.reshape(len(actions), self.entries, -1).transpose(1, 2)
        inputs = log_odds(features)
        return [twin(inputs, 3 * own).reshape(-1, 1) for twin in self.twins]


class _Policy(SACPolicy):
    def __init__(self, *args: Any, networks: dict[str, nn.Module], **kwargs: Any) -> None:
        self._given = networks
        super().__init__(*args, **kwargs)

    def _build(self, lr_schedule: Schedule) -> None:
        for name, network in self._given.items():
            setattr(self, name, network)


class _FlowReplay(ReplayBuffer):
    """Keeps whole envs, and gives a reward for each flow."""

    def __init__(self, *args: Any, flows: int, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.rewards = np.zeros((*self.rewards.shape, flows), np.float32)

    def add(self, obs: Any, next_obs: Any, action: Any, reward: Any, done: Any, infos: Any) -> None:
        super().add(obs, next_obs, action, reward.numpy(), done, infos)

    def _get_samples(self, batch_inds: np.ndarray, env: Any = None) -> ReplayBufferSamples:
        at = batch_inds, torch.randint(self.n_envs, (len(batch_inds),)).numpy()
        rewards = self.rewards[at].reshape(-1, 1)
        never_done = np.zeros_like(rewards)  # episodes are only ever truncated
        parts = (
            self.observations[at],
            self.actions[at],
            self.next_observations[at],
            never_done,
            rewards,
        )
        return ReplayBufferSamples(*map(torch.from_numpy, parts))


class SACLearner(SB3Learner):
    """Stable-baselines3's SAC on the shared networks. Its replay buffer is not saved."""

    def _new_model(self, envs: CreditedVecEnv) -> SAC:
        recipe, flows, first = self.recipe, envs.flows, envs is self.batches[0]
        if first:
            interface = envs.batch.interface
            self.actor, critics = Actor.of(interface, recipe), _Critics(interface, recipe)
            noisy = _NoisyActor(self.actor, recipe.log_std)
            noisy.optimizer = torch.optim.Adam(noisy.parameters(), fused=True)
            self._parts = {
                "actor": noisy,
                "critic": critics,
                "critic_target": copy.deepcopy(critics),
            }
            critics.optimizer = torch.optim.Adam(critics.parameters(), fused=True)
            self.networks = nn.ModuleDict(self._parts)
            self.optimisers = [noisy.optimizer, critics.optimizer]
        frames = max(recipe.batch_frames // envs.num_envs, 1)
        model = SAC(
            _Policy,
            envs,
            learning_rate=self._learning_rate,
            buffer_size=max(REPLAY_FLOWS // flows, 2 * envs.num_envs),
            learning_starts=0,
            batch_size=recipe.batch_frames,
            tau=0.02,
            gamma=recipe.gamma,
            train_freq=frames,
            gradient_steps=math.ceil(recipe.epochs * frames * envs.num_envs / recipe.batch_frames),
            replay_buffer_class=_FlowReplay,
            replay_buffer_kwargs={"flows": flows},
            ent_coef="auto_0.001",
            target_entropy=0.5 + recipe.log_std,
            policy_kwargs={"networks": self._parts},
            device="cpu",
        )
        assert model.ent_coef_optimizer is not None
        if first:
            self.networks.register_buffer("log_temperature", model.log_ent_coef)
            self.optimisers.append(model.ent_coef_optimizer)
        model.log_ent_coef = self.networks.get_buffer("log_temperature")
        model.ent_coef_optimizer = self.optimisers[-1]  # type: ignore[assignment]
        return model
