"""The shared networks as a stable-baselines3 policy."""

import itertools
import math
from collections.abc import Mapping
from typing import Any, Self

import torch
from gymnasium import spaces
from stable_baselines3.common.distributions import DiagGaussianDistribution, Distribution
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import FlattenExtractor
from stable_baselines3.common.type_aliases import PyTorchObs, Schedule
from torch import nn

from agents.network import Actor, FlowNetwork, Widths, log_odds
from agents.recipe import SLOW_ACTIONS
from agents.start import ACTION_TYPES
from ofdma_env import InputError
from ofdma_env.sim.interface import KEYWORDS_ATTRIBUTE, Interface

_FIXED = {"use_sde": False, "squash_output": False, "features_extractor_class": FlattenExtractor}
# A flow's credit is high where prices are low, and its own bids move these features of them. So a
# critic that saw them would take a lower bid for the cause, and all bids would sink together.
_PRICE_FEATURES = ("price", "recent_price", "usual_price", "usual_weight")
_OWN_LAYERS = "own_layers"  # among the weights, where `net_arch` or `activation_fn` shaped them


def _features(obs: PyTorchObs) -> torch.Tensor:
    assert isinstance(obs, torch.Tensor)
    least, most = obs.aminmax()
    if least < -0.02 or most > 1.02:  # beyond which `log_odds` has no value
        raise InputError(
            "FlowPolicy needs the features as they are, between 0 and 1. "
            "Give VecNormalize norm_obs=False"
        )
    return obs.float()


class ActorCritic(nn.Module):
    """What stable-baselines3 calls an MLP extractor. It gives the mean action and the value."""

    def __init__(self, actor: Actor, critic: FlowNetwork, per_flow: bool) -> None:
        super().__init__()
        self.actor, self.critic, self.per_flow = actor, critic, per_flow
        for place, name in enumerate(actor.interface.features):
            if per_flow and name in _PRICE_FEATURES:
                critic.seen[place] = 0

    def forward(self, features: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        """Return the mean actions and the values."""
        inputs = log_odds(features)
        return self.actor.forward(features, inputs), self._value(inputs)

    def forward_actor(self, features: torch.Tensor) -> torch.Tensor:
        """Return the mean actions."""
        return self.actor.forward(features)

    def forward_critic(self, features: torch.Tensor) -> torch.Tensor:
        """Return the values."""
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
    """A stable-baselines3 actor-critic policy whose networks all flows share.

    It needs `observation="features"`, and `action="weights"`, "bids", "slices" or "dtx". It reads
    the features as they are, so `VecNormalize` must have `norm_obs=False`.

    Args:
        *args: the spaces and the learning-rate schedule, which the algorithm passes.
        width: the units in each layer of the actor and of the critic.
        log_std_init: the log of the exploration noise's deviation, which all flows share.
        per_flow: give a value and a log-probability for each flow, as `agents.train` needs.
        from_scratch: start from actions of 0, and not from a rule, and see no feature of one.
        by_quotas: start from bids that meet requirements by quotas alone, as in `Recipe`.
        **kwargs: those of `ActorCriticPolicy`. `net_arch`, a list or `{"pi": ..., "vf": ...}`,
            replaces `width`; the mean over the flows joins the second layer, so a list of one
            counts twice. `activation_fn` is ReLU by default, and `ortho_init=True` starts the
            hidden layers orthogonal.

    Raises:
        InputError: for other spaces, or for `use_sde`, `squash_output` or a features extractor.

    Examples:
        ```python
        from agents import FlowPolicy, SB3VecEnv
        from stable_baselines3 import PPO

        model = PPO(FlowPolicy, SB3VecEnv(8, "mixed"), n_steps=64).learn(2048)
        ```
    """

    def __init__(
        self,
        *args: Any,
        width: int = 32,
        log_std_init: float = -2.5,
        per_flow: bool = False,
        from_scratch: bool = False,
        by_quotas: bool = False,
        **kwargs: Any,
    ) -> None:
        self.width, self.per_flow = width, per_flow
        self.from_scratch, self.by_quotas = from_scratch, by_quotas
        self._given = {key: kwargs.get(key) for key in ("net_arch", "activation_fn", "ortho_init")}
        kwargs = {key: value for key, value in kwargs.items() if key not in self._given}
        for option, usual in _FIXED.items():
            if kwargs.get(option) not in (None, usual):
                raise InputError(
                    f"FlowPolicy has its own features and noise, and takes no {option}"
                )
        super().__init__(*args, **kwargs | {"log_std_init": log_std_init})

    def extract_features(self, obs: PyTorchObs, features_extractor: Any = None) -> Any:
        """Return the observations as they are, since they are the features already.

        Args:
            obs: `[batch, flows x features]`.
            features_extractor: ignored.

        Returns:
            That tensor, or a pair of it if the actor and the critic share no extractor.

        Raises:
            InputError: if normalising has moved the features outside 0 to 1.
        """
        features = _features(obs)
        return features if self.share_features_extractor else (features, features)

    def get_distribution(self, obs: PyTorchObs) -> Distribution:
        """Return the distribution of the actions.

        Args:
            obs: `[batch, flows x features]`.

        Returns:
            A diagonal Gaussian over `[batch, entries x flows]`.
        """
        means = self.mlp_extractor.forward_actor(_features(obs))
        return self._get_action_dist_from_latent(means)

    def load_state_dict(self, state_dict: Mapping[str, Any], *args: Any, **kwargs: Any) -> Any:
        """Load weights. Those of the first release fit `width`, whatever else it was given.

        Args:
            state_dict: the weights by name.
            *args: as for `torch.nn.Module.load_state_dict`.
            **kwargs: the same.

        Returns:
            PyTorch's lists of the missing and the unexpected keys.
        """
        if hasattr(self, _OWN_LAYERS) and _OWN_LAYERS not in state_dict:
            device, self._given = self.device, dict.fromkeys(self._given)
            delattr(self, _OWN_LAYERS)
            self._build(lambda _: self.optimizer.defaults["lr"])
            self.to(device)
        return super().load_state_dict(state_dict, *args, **kwargs)

    @property
    def actor(self) -> Actor:
        """The network that gives the mean action."""
        assert isinstance(self.mlp_extractor.actor, Actor)
        return self.mlp_extractor.actor

    def _build(self, lr_schedule: Schedule) -> None:
        interface, flows = self._recognise_spaces()
        if self.by_quotas and (self.from_scratch or not ACTION_TYPES[interface.action].has_quotas):
            raise InputError("by_quotas needs the action bids, and has no effect from scratch")
        activation = self._given["activation_fn"]
        actor = Actor(interface, self._widths("pi"), activation, self.from_scratch, self.by_quotas)
        critic = FlowNetwork(interface, self._widths("vf"), 1, 0, activation, self.from_scratch)
        networks = ActorCritic(actor, critic, self.per_flow)
        if self._given["net_arch"] or activation:
            self.register_buffer(_OWN_LAYERS, torch.ones(1))
        for name, layer in networks.named_modules():
            if self._given["ortho_init"] and not name.endswith("head"):
                self.init_weights(layer, math.sqrt(2))
        self.mlp_extractor = networks  # type: ignore[assignment]
        self.action_net = self.value_net = nn.Identity()  # type: ignore[assignment]
        self.log_std = nn.Parameter(torch.full((1,), float(self.log_std_init)))
        self.action_dist = _FlowGaussian(actor.scales, flows, self.per_flow)
        options = {"lr": lr_schedule(1), **self.optimizer_kwargs}
        self.optimizer = self.optimizer_class(self.parameters(), **options)

    def _widths(self, network: str) -> Widths:
        given = self.width if self._given["net_arch"] is None else self._given["net_arch"]
        widths: Widths | None = given.get(network) if isinstance(given, dict) else given
        if not widths:
            raise InputError("FlowPolicy's net_arch needs a layer for the actor and for the critic")
        return widths

    def _recognise_spaces(self) -> tuple[Interface, int]:
        """Return an interface that has these spaces, and the number of flows."""
        boxes = all(isinstance(s, spaces.Box) for s in (self.observation_space, self.action_space))
        keywords = getattr(self.action_space, KEYWORDS_ATTRIBUTE, {})
        if keywords.get("relative_weights") and not self.from_scratch:
            raise InputError(
                "FlowPolicy's starting rule is not for relative_weights. "
                "Use a -v0 id, or give the policy from_scratch=True"
            )
        if keywords.get("action") in SLOW_ACTIONS and keywords["observation"] == "features":
            return self._recognise_slow_action(Interface(keywords["action"]))
        extras = keywords.get("extra_features", ())
        for action, backoff in itertools.product(ACTION_TYPES, (False, True)):
            interface = Interface(action, backoff=backoff, extra_features=extras)
            flows, rest = divmod(self.features_dim, len(interface.features))
            if boxes and not rest and self.action_space.shape == (interface.entries * flows,):
                return interface, flows
        raise InputError("FlowPolicy needs observation='features', and action='weights' or 'bids'")

    def _recognise_slow_action(self, interface: Interface) -> tuple[Interface, int]:
        """Its rows are slices, or the one cell, and there is no rule to start from."""
        rows, self.from_scratch = self.features_dim // len(interface.features), True
        if self.action_space.shape != (interface.entries * rows,):
            raise InputError("FlowPolicy sets only the shares, so each slice needs one scheduler")
        return interface, rows

    def _get_constructor_parameters(self) -> dict[str, Any]:
        own = {k: getattr(self, k) for k in ("width", "per_flow", "from_scratch", "by_quotas")}
        return super()._get_constructor_parameters() | own | self._given
