"""Small networks that every flow shares, so that their size does not depend on the cell's."""

from collections.abc import Sequence
from itertools import pairwise

import torch
from torch import nn
from torch.nn.functional import linear

from agents.recipe import Recipe
from agents.start import ACTION_TYPES, by_quotas, entry_scales, starting_actions
from ofdma_env.sim.feature_names import BID_FEATURES, EXTRA_FEATURES, FEATURES
from ofdma_env.sim.interface import Interface

GAIN = 0.2  # of corrections, which need finer steps than values do
SCRATCH_GAIN = 0.5
LEAK = 0.1
ODDS_FLOOR = 0.03
RULE_FEATURES = frozenset(BID_FEATURES) - frozenset(FEATURES)
"""The features that come from a rule or from the allocator. A network from scratch sees none."""

Widths = int | Sequence[int]
"""Of the hidden layers. There are at least two, so a lone width counts twice."""


class LeakyReLU(nn.LeakyReLU):
    """At PPO's learning rate, up to two thirds of plain ReLUs die for good. These come back."""

    def __init__(self) -> None:
        super().__init__(LEAK, inplace=True)


ACTIVATIONS = {"relu": None, "leaky-relu": LeakyReLU}


def log_odds(features: torch.Tensor) -> torch.Tensor:
    """Undo the features' squashing. A log-weight is close to linear in what results."""
    return (features + ODDS_FLOOR).div_(1 + ODDS_FLOOR - features).log_().mul_(0.5)


class FlowNetwork(nn.Module):
    """Map each flow's features, and a mean over all flows, to a few numbers for that flow.

    Reordering the flows reorders the outputs and changes nothing else.

    With two layers, h_f = act(encode(x_f)) and output_f = head(act(own(h_f) + context(mean of h))).
    """

    seen: torch.Tensor

    def __init__(
        self,
        interface: Interface,
        width: Widths,
        outputs: int,
        own_inputs: int = 0,
        activation: type[nn.Module] | None = None,
        from_scratch: bool = False,
    ) -> None:
        super().__init__()
        seen = [not (from_scratch and name in RULE_FEATURES) for name in interface.features]
        self.register_buffer("seen", torch.tensor(seen, dtype=torch.float32), persistent=False)
        first, *later = [width] if isinstance(width, int) else width
        second = (later := later or [first])[0]
        self.activate = activation() if activation else torch.relu_
        self.enter = nn.Linear(own_inputs, second, bias=False) if own_inputs else None
        self.encode = nn.Linear(len(interface.features), first)
        self.own = nn.Linear(first, second)
        self.context = nn.Linear(first, second, bias=False)
        self.deeper = nn.ModuleList(nn.Linear(*pair) for pair in pairwise(later))
        self.head = nn.Linear(later[-1], outputs)
        nn.init.zeros_(self.head.bias)

    def by_flow(self, features: torch.Tensor) -> torch.Tensor:
        """Return flat features as `[batch, flow, feature]`."""
        return features.reshape(features.shape[0], -1, self.encode.in_features)

    def forward(self, inputs: torch.Tensor, own: torch.Tensor | None = None) -> torch.Tensor:
        """Return `[batch, output, flow]` for flat `log_odds` of the features.

        No flow sees the others' `own[batch, flow, input]`.
        """
        hidden = linear(self.by_flow(inputs), self.encode.weight * self.seen).add_(self.encode.bias)
        hidden = self.activate(hidden)
        shared = linear(hidden.mean(dim=1, keepdim=True), self.context.weight, self.own.bias)
        hidden = linear(hidden, self.own.weight).add_(shared)
        if self.enter:
            hidden += self.enter(own)
        for layer in self.deeper:
            hidden = layer(self.activate(hidden))
        outputs: torch.Tensor = self.head(self.activate(hidden))
        return outputs.transpose(1, 2)


class Actor(FlowNetwork):
    """The mean action: a learned correction to a simple rule, or `from_scratch` all of it."""

    scales: torch.Tensor

    def __init__(
        self,
        interface: Interface,
        width: Widths,
        activation: type[nn.Module] | None = None,
        from_scratch: bool = False,
        by_quotas: bool = False,
    ) -> None:
        super().__init__(interface, width, interface.entries, 0, activation, from_scratch)
        self.interface, self.from_scratch, self.by_quotas = interface, from_scratch, by_quotas
        self.gain = SCRATCH_GAIN if from_scratch else GAIN
        self.register_buffer("scales", entry_scales(interface))
        with torch.no_grad():
            self.head.weight.mul_(0.01 / GAIN)

    @classmethod
    def of(cls, interface: Interface, recipe: Recipe) -> "Actor":
        """Return a new one, of the shape that a recipe gives."""
        activation = ACTIVATIONS[recipe.activation]
        return cls(interface, recipe.width, activation, recipe.from_scratch, recipe.by_quotas)

    def load_by_feature(self, weights: dict[str, torch.Tensor], features: Sequence[str]) -> None:
        """Load weights whose inputs were the first of these features. Any other one gets 0."""
        saved, names = weights["encode.weight"], self.interface.features
        placed = saved.new_zeros(saved.shape[0], len(names))
        for name, column in zip(features[: saved.shape[1]], saved.T, strict=True):
            if name in names or name not in EXTRA_FEATURES:
                placed[:, names.index(name)] = column
        self.load_state_dict(weights | {"encode.weight": placed})

    def start_from(self, other: "Actor") -> None:
        """Take another's weights, for those of its action's entries that this one has too."""
        weights = other.state_dict()
        for name in ("head.weight", "head.bias", "scales"):
            weights[name] = weights[name][: self.interface.entries]
        self.load_by_feature(weights, other.interface.features)

    def forward(  # type: ignore[override]
        self, features: torch.Tensor, inputs: torch.Tensor | None = None
    ) -> torch.Tensor:
        """Return flat actions for flat features, and their `log_odds` if those are at hand."""
        flows, names = self.by_flow(features), self.interface.features
        actions = super().forward(log_odds(features) if inputs is None else inputs)
        actions = actions * (self.gain * self.scales)
        if not self.from_scratch:
            start = starting_actions(self.interface, flows)
            actions = (by_quotas(flows, start) if self.by_quotas else start) + actions
        if "inexact" in names:  # where the estimate is exact, any back-off only loses
            inexact = flows[:, None, :, names.index("inexact")]
            first = ACTION_TYPES[self.interface.action].backoff_entry
            actions = torch.cat([actions[:, :first], actions[:, first:] * inexact], dim=1)
        return actions.flatten(1)
