"""The actor and the critic as one compiled operation of PyTorch's, which two threads can share."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, TypeVar

import numpy as np
import torch

from agents.acting import Acting, new_acting, set_mean_action, set_output_slopes
from agents.layers import (
    Activations,
    Layers,
    Transposes,
    as_parameters,
    backward,
    copy_layers,
    copy_transposes,
    forward,
    new_activations,
    parameters_of,
)
from agents.network import Actor, FlowNetwork
from agents.policy import ActorCritic
from ofdma_env.compiled.jit import entry, inline
from ofdma_env.core.arrays import Singles, as_plain

T = TypeVar("T")


class Networks(NamedTuple):
    """A copy of the actor and the critic, with room for one cell's activations."""

    acting: Acting
    critic: Layers
    critic_units: Activations

    def for_another_thread(self) -> "Networks":
        """Return the same weights, with activations of their own."""
        acting = self.acting._replace(units=self.acting.units.blank())
        return Networks(acting, self.critic, self.critic_units.blank())


class CompiledActorCritic(ActorCritic):
    """It gives what its base does, up to rounding. The threads do not change the result."""

    def __init__(self, actor: Actor, critic: FlowNetwork, threads: int) -> None:
        super().__init__(actor, critic, per_flow=True)
        self._helper = ThreadPoolExecutor(1) if threads > 1 else None

    def forward(self, features: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        """Return the mean actions, and each flow's value."""
        parameters = *parameters_of(self.actor), *parameters_of(self.critic)
        return _Both.apply(self, features, *parameters)  # type: ignore[no-untyped-call, no-any-return]

    def compiled(self, flows: int) -> Networks:
        """Return a copy of the networks as they are now, for cells with so many flows."""
        critic = copy_layers(self.critic)
        units = new_activations(self.critic, critic, flows)
        return Networks(new_acting(self.actor, flows), critic, units)

    def by_halves(self, work: Callable[..., T], networks: Networks, *rows: Singles) -> tuple[T, T]:
        """Return what some work gives for each half of the rows, however many threads there are."""
        half = len(rows[0]) // 2
        first = networks.for_another_thread(), *(part[:half] for part in rows)
        pending = self._helper.submit(work, *first) if self._helper else None
        second = work(networks, *(part[half:] for part in rows))
        return pending.result() if pending else work(*first), second


class _Both(torch.autograd.Function):
    @staticmethod
    def forward(
        context: Any, module: CompiledActorCritic, features: torch.Tensor, *_: torch.Tensor
    ) -> tuple[torch.Tensor, torch.Tensor]:
        rows, flows = as_plain(features, np.float32), module.actor.by_flow(features).shape[1]
        values = np.empty((len(rows), flows), np.float32)
        means = np.empty((len(rows), module.actor.interface.entries * flows), np.float32)
        context.kept = module, module.compiled(flows), rows
        module.by_halves(_forward_each, *context.kept[1:], means, values)
        return torch.from_numpy(means), torch.from_numpy(values)

    @staticmethod
    def backward(context: Any, *slopes: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        module, networks, rows = context.kept
        transposes = copy_transposes(module.actor), copy_transposes(module.critic)

        def gradients_of(own: Networks, *half: Singles) -> list[Singles]:
            sums = own.acting.layers.blank(), own.critic.blank()
            _backward_each(own, own.for_another_thread(), transposes, sums, *half)
            return [*as_parameters(sums[0], module.actor), *as_parameters(sums[1], module.critic)]

        given = (as_plain(one, np.float32) for one in slopes)
        halves = module.by_halves(gradients_of, networks, rows, *given)
        sums = (np.add(*two, order="C") for two in zip(*halves, strict=True))
        return None, None, *map(torch.from_numpy, sums)


@inline
def act_and_value(networks: Networks, features: Singles, action: Singles, values: Singles) -> None:
    """Set a cell's mean action, and the value of each of its flows."""
    set_mean_action(networks.acting, features, action)
    forward(networks.critic, features, networks.critic_units)
    for flow in range(len(values)):
        values[flow] = networks.critic_units.outputs[flow, 0]


@entry
def _forward_each(networks: Networks, features: Singles, means: Singles, values: Singles) -> None:
    for cell in range(len(features)):
        act_and_value(networks, features[cell], means[cell], values[cell])


@entry
def _backward_each(
    networks: Networks,
    slopes: Networks,
    transposes: tuple[Transposes, Transposes],
    gradients: tuple[Layers, Layers],
    features: Singles,
    of_means: Singles,
    of_values: Singles,
) -> None:
    """Work each cell's activations out again, which is quicker than to keep those of a batch."""
    (acting, critic, critic_units), of_actor = networks, slopes.acting.units
    for cell in range(len(features)):
        forward(acting.layers, features[cell], acting.units)
        set_output_slopes(acting, features[cell], of_means[cell], of_actor.outputs)
        backward(transposes[0], acting.units, of_actor, gradients[0])
        forward(critic, features[cell], critic_units)
        for flow in range(of_values.shape[1]):
            slopes.critic_units.outputs[flow, 0] = of_values[cell, flow]
        backward(transposes[1], critic_units, slopes.critic_units, gradients[1])
