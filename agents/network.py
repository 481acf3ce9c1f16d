"""Small networks that every flow shares, so that their size does not depend on the cell's."""

import torch
from torch import nn

from ofdma_env import FEATURES
from ofdma_env.actions.weights import LOG_WEIGHT_RANGE

PAR_ACTION = -0.5
"""The action that bids a bit's own value. It is below 0 since urgency needs room above it."""

_MEAN_RATE, _AGE = FEATURES.index("mean_rate"), FEATURES.index("age")
_FIRST_BACKOFF = 0.2


def by_flow(features: torch.Tensor) -> torch.Tensor:
    """Return flat features as `[batch, flow, feature]`."""
    return features.reshape(len(features), -1, len(FEATURES))


class FlowNetwork(nn.Module):
    """Map each flow's features, and a mean over all flows, to a few numbers for that flow.

    Reordering the flows reorders the outputs and changes nothing else.
    """

    def __init__(self, width: int, outputs: int, own_inputs: int = 0) -> None:
        super().__init__()
        self.enter = nn.Linear(own_inputs, width, bias=False) if own_inputs else None
        self.encode = nn.Linear(len(FEATURES), width)
        self.own = nn.Linear(width, width)
        self.context = nn.Linear(width, width, bias=False)
        self.head = nn.Linear(width, outputs)
        nn.init.zeros_(self.head.bias)

    def forward(self, features: torch.Tensor, own: torch.Tensor | None = None) -> torch.Tensor:
        """Return `[batch, output, flow]`. No flow sees the others' `own[batch, flow, input]`."""
        # Log-odds undo the features' squashing, and a log-weight is close to linear in them.
        inputs = (by_flow(features) + 0.03).div_(1.06).logit_().mul_(0.5)
        hidden = self.encode(inputs).relu_()
        hidden = self.own(hidden).add_(self.context(hidden.mean(dim=1, keepdim=True)))
        if self.enter:
            hidden += self.enter(own)
        outputs: torch.Tensor = self.head(hidden.relu_())
        return outputs.transpose(1, 2)


class Actor(FlowNetwork):
    """The mean action: a learned correction to weights that let every flow compete.

    Those favour poor channels and old packets. From equal weights a weak user would never win a
    slot, whatever the exploration noise, and so would never learn what a slot is worth.
    """

    def __init__(self, width: int, backoff: bool) -> None:
        super().__init__(width, 1 + backoff)
        with torch.no_grad():
            self.head.weight.mul_(0.01)
            self.head.bias[0], self.head.bias[1:] = PAR_ACTION, _FIRST_BACKOFF

    def forward(self, features: torch.Tensor) -> torch.Tensor:  # type: ignore[override]
        """Return flat actions for flat features."""
        flows, outputs = by_flow(features), super().forward(features)
        start = flows[..., _AGE] - torch.log(flows[..., _MEAN_RATE] + 0.01)
        weights = outputs[:, 0] + start / LOG_WEIGHT_RANGE
        return torch.cat([weights, outputs[:, 1:].flatten(1)], dim=1)
