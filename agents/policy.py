"""The shared networks as a stable-baselines3 policy."""

import itertools
from typing import Any, Self

import torch
from gymnasium import spaces
from stable_baselines3.common.distributions import DiagGaussianDistribution
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import nn

from agents.network import Actor, FlowNetwork, log_odds
from ofdma_env import InputError
from ofdma_env.interface import Interface
from ofdma_env.observations.names import feature_names


class _ActorCritic(nn.Module):
    """What stable-baselines3 calls an MLP extractor. It gives the mean action and the value."""

    def __init__(self, interface: Interface, width: int, per_flow: bool) -> None:
        super().__init__()
        self.actor, self.critic = Actor(interface, width), FlowNetwork(interface, width, 1)
        self.per_flow = per_flow

    def forward(self, features: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        inputs = log_odds(features)
        return self.actor.forward(features, inputs), self._value(inputs)

    def forward_actor(self, features: torch.Tensor) -> torch.Tensor:
        return self.actor.forward(features)

    def forward_critic(self, features: torch.Tensor) -> torch.Tensor:
        return self._value(log_odds(features))

    def _value(self, inputs: torch.Tensor) -> torch.Tensor:
        values = self.critic.forward(inputs)[:, 0]
        return values if self.per_flow else values.mean(dim=1, keepdim=True)


class _FlowGaussian(DiagGaussianDistribution):
    """Noise with a scale for each entry of the action."""

    def __init__(self, scales: torch.Tensor, flows: int, per_flow: bool) -> None:
        super().__init__(len(scales) * flows)
        self.log_scales = scales.log().expand(-1, flows).flatten()
        self.flows = flows if per_flow else 1

    def proba_distribution(self, mean_actions: torch.Tensor, log_std: torch.Tensor) -> Self:
        """Set the means."""
        stds = (log_std + self.log_scales.to(log_std.device)).exp()
        self.distribution = torch.distributions.Normal(mean_actions, stds, validate_args=False)
        return self

    def log_prob(self, actions: torch.Tensor) -> torch.Tensor:
        """Return one figure for each sample, or for each flow of each sample, flat."""
        log_probs: torch.Tensor = self.distribution.log_prob(actions)
        return log_probs.reshape(len(actions), -1, self.flows).sum(dim=1).flatten()


class FlowPolicy(ActorCriticPolicy):
    """A policy for features, with `action="weights"` or "bids": `PPO(FlowPolicy, env)`.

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
        interface, flows = self._recognise_spaces()
        networks = _ActorCritic(interface, self.width, self.per_flow)
        self.mlp_extractor = networks  # type: ignore[assignment]
        self.action_net = self.value_net = nn.Identity()  # type: ignore[assignment]
        self.log_std = nn.Parameter(torch.full((1,), float(self.log_std_init)))
        self.action_dist = _FlowGaussian(networks.actor.scales, flows, self.per_flow)
        options = {"lr": lr_schedule(1), **self.optimizer_kwargs}
        self.optimizer = self.optimizer_class(self.parameters(), **options)

    def _recognise_spaces(self) -> tuple[Interface, int]:
        """Return an interface that has these spaces, and the number of flows."""
        boxes = all(isinstance(s, spaces.Box) for s in (self.observation_space, self.action_space))
        for action, backoff in itertools.product(("weights", "bids"), (False, True)):
            interface = Interface(action, backoff=backoff)
            flows, rest = divmod(self.features_dim, len(feature_names(interface)))
            if boxes and not rest and self.action_space.shape == (interface.entries * flows,):
                return interface, flows
        raise InputError("FlowPolicy needs observation='features', and action='weights' or 'bids'")

    def _get_constructor_parameters(self) -> dict[str, Any]:
        own = {"width": self.width, "per_flow": self.per_flow}
        return super()._get_constructor_parameters() | own
