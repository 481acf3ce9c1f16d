"""The shared networks as a stable-baselines3 policy."""

from typing import Any

import torch
from gymnasium import spaces
from stable_baselines3.common.distributions import DiagGaussianDistribution
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import nn

from agents.network import Actor, FlowNetwork
from ofdma_env import FEATURES, InputError


class _ActorCritic(nn.Module):
    """What stable-baselines3 calls an MLP extractor. It gives the mean action and the value."""

    def __init__(self, width: int, backoff: bool, per_flow: bool) -> None:
        super().__init__()
        self.actor, self.critic = Actor(width, backoff), FlowNetwork(width, 1)
        self.per_flow = per_flow

    def forward(self, features: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        return self.forward_actor(features), self.forward_critic(features)

    def forward_actor(self, features: torch.Tensor) -> torch.Tensor:
        return self.actor.forward(features)

    def forward_critic(self, features: torch.Tensor) -> torch.Tensor:
        values = self.critic.forward(features)[:, 0]
        return values if self.per_flow else values.mean(dim=1, keepdim=True)


class _GaussianPerFlow(DiagGaussianDistribution):
    def __init__(self, actions: int, flows: int) -> None:
        super().__init__(actions)
        self.flows = flows

    def log_prob(self, actions: torch.Tensor) -> torch.Tensor:
        """Return one figure for each flow of each sample, flat."""
        log_probs: torch.Tensor = self.distribution.log_prob(actions)  # type: ignore[no-untyped-call]
        return log_probs.reshape(len(actions), -1, self.flows).sum(dim=1).flatten()


class FlowPolicy(ActorCriticPolicy):
    """A policy for `action="weights", observation="features"`: `PPO(FlowPolicy, env)`.

    Args:
        width: the units in each layer of the actor and of the critic.
        log_std_init: of the exploration noise, which all flows share.
        per_flow: give a value and a log-probability for each flow, as `agents.train` needs.
    """

    def __init__(
        self,
        *args: Any,
        width: int = 32,
        log_std_init: float = -2.5,
        per_flow: bool = False,
        **kwargs: Any,
    ) -> None:
        self.width, self.per_flow = width, per_flow
        kwargs["log_std_init"] = log_std_init
        super().__init__(*args, **kwargs)

    @property
    def actor(self) -> Actor:
        """The network that gives the mean action."""
        assert isinstance(self.mlp_extractor.actor, Actor)
        return self.mlp_extractor.actor

    def _build(self, lr_schedule: Schedule) -> None:
        flows, shape = self.features_dim // len(FEATURES), self.action_space.shape
        boxes = all(isinstance(s, spaces.Box) for s in (self.observation_space, self.action_space))
        if not (boxes and shape and shape in ((flows,), (2 * flows,))):
            raise InputError("FlowPolicy needs action='weights', observation='features'")
        networks = _ActorCritic(self.width, shape[0] > flows, self.per_flow)
        self.mlp_extractor = networks  # type: ignore[assignment]
        self.action_net = self.value_net = nn.Identity()  # type: ignore[assignment]
        self.log_std = nn.Parameter(torch.full((1,), float(self.log_std_init)))
        if self.per_flow:
            self.action_dist = _GaussianPerFlow(shape[0], flows)
        options = {"lr": lr_schedule(1), **self.optimizer_kwargs}
        self.optimizer = self.optimizer_class(self.parameters(), **options)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        own = {"width": self.width, "per_flow": self.per_flow}
        return super()._get_constructor_parameters() | own
