"""The simple rules that an agent starts from, and learns to correct.

From equal weights a weak user would never win a slot, whatever the exploration noise, and so would
never learn what a slot is worth. Saved agents rest on these rules, as on their weights.
"""

import math

import numpy as np
import torch

from ofdma_env import BID_FEATURES, FEATURES
from ofdma_env.compiled.jit import entry, inline
from ofdma_env.core.arrays import Record, Singles
from ofdma_env.sim.actions.bids import BACKOFF, PREMIUM, QUOTA, TRUST, WEIGHT
from ofdma_env.sim.actions.weights import LOG_WEIGHT_RANGE
from ofdma_env.sim.feature_names import BID_FEATURE_ROW
from ofdma_env.sim.interface import Interface
from ofdma_env.sim.observations.bid_features import TYPICAL_STAKE

PAR_ACTION = -0.5
"""The weight that bids a bit's own value. It is below 0 since urgency needs a range above it."""

PAR_WEIGHT = math.exp(LOG_WEIGHT_RANGE * PAR_ACTION)
FIRST_BACKOFF = 0.2
MOST_PREMIUM = 0.6
RESTRAINT = 0.3  # what `by_quotas` moves from a queue's weight to its premium
UNDATED_HASTE = 0.5  # what it adds to the quota of a queue with no deadline
NO_QUOTA = 1e-3  # of the largest; its action is far enough below -1 for noise not to reach


def entry_scales(interface: Interface) -> torch.Tensor:
    """Return how coarsely each entry of the action is explored and corrected, as a column."""
    scales = [1.0, 2.0, 2.0, 2.0, 3.0] if interface.action == "bids" else [1.0, 1.0]
    return torch.tensor(scales[: interface.entries])[:, None]


def starting_actions(interface: Interface, flows: torch.Tensor) -> torch.Tensor:
    """Return `[batch, entry, flow]` for features as `[batch, flow, feature]`."""
    if interface.action != "bids":
        return _favour_the_weak_and_the_old(flows)[:, : interface.entries]
    actions = np.empty((len(flows), TRUST + 1, flows.shape[1]), np.float32)
    _bid(
        np.ascontiguousarray(flows.numpy(force=True)[..., : len(BID_FEATURES)], np.float32), actions
    )
    return torch.from_numpy(actions[:, : interface.entries]).to(flows.device)


def by_quotas(flows: torch.Tensor, bids: torch.Tensor) -> torch.Tensor:
    """Return the rule's bids, changed to meet every requirement by a quota and not by a weight.

    Where most flows reach the link's top rate, a weight above the others' wins poor resources too.
    """
    full, value, debt, stake = (
        flows[..., BID_FEATURES.index(name)] for name in ("full_buffer", "value", "debt", "stake")
    )
    value, stake = odds(value), TYPICAL_STAKE * odds(stake)
    for_rate = (
        PAR_ACTION + value.log() / LOG_WEIGHT_RANGE,
        1 + (2 * debt - 0.5).clamp(min=NO_QUOTA).log() / LOG_WEIGHT_RANGE,
        ((stake / value).log1p() / LOG_WEIGHT_RANGE - 1).clamp(max=MOST_PREMIUM),
    )
    quota = bids[:, QUOTA] + UNDATED_HASTE * (flows[..., BID_FEATURES.index("urgency")] == 0)
    for_delay = bids[:, WEIGHT] - RESTRAINT, quota, bids[:, PREMIUM] + RESTRAINT
    entries = [torch.where(full > 0, *pair) for pair in zip(for_rate, for_delay, strict=True)]
    return torch.cat([torch.stack(entries, dim=1), bids[:, BACKOFF:]], dim=1)


def odds(features: torch.Tensor) -> torch.Tensor:
    """Undo the squashing of features."""
    features = features.clamp(0.01, 0.999)
    return features / (1 - features)


def _favour_the_weak_and_the_old(flows: torch.Tensor) -> torch.Tensor:
    age, rate = (flows[..., FEATURES.index(name)] for name in ("age", "mean_rate"))
    weights = PAR_ACTION + (age - torch.log(rate + 0.01)) / LOG_WEIGHT_RANGE
    return torch.stack([weights, torch.full_like(weights, FIRST_BACKOFF)], dim=1)


@entry
def _bid(features: Singles, actions: Singles) -> None:
    """Bid as `lyapunov` does, in outline, and never more than a bit's value and its stake."""
    rows = features.view(BID_FEATURE_ROW)
    for cell in range(len(rows)):
        for flow in range(rows.shape[1]):
            seen = rows[cell, flow, 0]
            stake = TYPICAL_STAKE * _odds(seen.stake)
            weight, quota, limit = _for_delay(seen, stake) if seen.pace else _for_rate(seen, stake)
            weight = min(weight, limit)
            premium = math.log(limit / weight) / LOG_WEIGHT_RANGE - 1
            actions[cell, WEIGHT, flow] = math.log(weight) / LOG_WEIGHT_RANGE
            actions[cell, QUOTA, flow] = 1 + math.log(max(quota, NO_QUOTA)) / LOG_WEIGHT_RANGE
            actions[cell, PREMIUM, flow] = min(premium, MOST_PREMIUM)
            actions[cell, BACKOFF, flow] = FIRST_BACKOFF * (1.5 - seen.trust)
            actions[cell, TRUST, flow] = 2 * seen.trust - 1


@inline
def _for_delay(seen: Record, stake: float) -> tuple[float, float, float]:
    """Keep pace with the requirement, and bid a little under the price for more."""
    weight = _odds(seen.recent_price) * math.exp(0.3 * seen.age - 0.6 * seen.trend)
    haste, spill_weight = 0.5 * math.exp(1.5 * seen.delay_meter), 10.0
    if seen.urgency:  # it has a deadline
        haste, spill_weight = 0.8 + 0.4 * seen.age, 0.7 + 0.3 * seen.loss_meter
    return weight, haste * seen.pace**2, PAR_WEIGHT * (_odds(seen.value) + spill_weight * stake)


@inline
def _for_rate(seen: Record, stake: float) -> tuple[float, float, float]:
    """Move the weight so as to hold the rate meter at a set point, and buy what would spill."""
    value = _odds(seen.value)
    multiplier = max(_odds(seen.usual_weight) / PAR_WEIGHT - value, 0.1)
    price = multiplier * math.exp(2.5 * (seen.debt - 0.4) - (seen.trend - 0.5))
    price += stake * math.exp(-12 * (1 - seen.debt))
    return PAR_WEIGHT * (value + price), 10 * (seen.debt - 0.92), PAR_WEIGHT * (value + stake)


@inline
def _odds(feature: float) -> float:
    """Undo the squashing of a feature."""
    feature = min(max(feature, 0.01), 0.999)
    return feature / (1 - feature)
