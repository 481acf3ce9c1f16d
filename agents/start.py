"""The simple rules that an agent starts from, and learns to correct.

From equal weights a weak user would never win a slot, whatever the exploration noise, and so would
never learn what a slot is worth. Saved agents rest on these rules, as on their weights.

A rule is written against `xp`, a namespace of arithmetic. Numba runs it on one flow at
a time with NumPy's, which is fast. An exported graph records it on whole tensors with PyTorch's.
"""

import math
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import torch

from ofdma_env import BID_FEATURES, FEATURES
from ofdma_env.compiled.jit import entry, inline
from ofdma_env.core.arrays import Singles, as_plain
from ofdma_env.sim.actions.bids import BACKOFF, PREMIUM, QUOTA, WEIGHT
from ofdma_env.sim.actions.weights import LOG_WEIGHT_RANGE
from ofdma_env.sim.feature_names import BID_FEATURE_ROW, FEATURE_ROW
from ofdma_env.sim.interface import Interface
from ofdma_env.sim.observations.bid_features import TYPICAL_STAKE

NEUTRAL_ACTION = -0.5
"""The weight that bids a bit's own value. It is below 0 since urgency needs a range above it."""

NEUTRAL_WEIGHT = math.exp(LOG_WEIGHT_RANGE * NEUTRAL_ACTION)
FIRST_BACKOFF = 0.2
MOST_PREMIUM = 0.6
PREMIUM_SHIFT = 0.3  # what `by_quotas` moves from a queue's weight to its premium
NO_DEADLINE_QUOTA = 0.5  # what it adds to the quota of a queue with no deadline
NO_QUOTA = 1e-3  # of the largest; its action is far enough below -1 for noise not to reach

_COMMON, _OF_BIDS = len(FEATURES), len(BID_FEATURES)
_Parts = tuple[Any, ...]  # each a number for one flow, or a tensor for all
_TORCH = SimpleNamespace(
    exp=torch.exp,
    log=torch.log,
    log1p=torch.log1p,
    minimum=torch.clamp_max,
    maximum=torch.clamp_min,
)


class ActionType(NamedTuple):
    """What an agent needs to know about one of the environment's actions."""

    rule: Callable[[torch.Tensor, int], torch.Tensor]
    """Maps features as `[batch, flow, feature]` to so many entries, as `[batch, entry, flow]`."""
    scales: tuple[float, ...]
    """How coarsely each entry is explored and corrected."""
    backoff_entry: int
    """The first of the entries that adapt the link, which come last."""
    has_quotas: bool
    reports_payments: bool
    """Whether its allocator says what each flow has paid."""


def entry_scales(interface: Interface) -> torch.Tensor:
    """Return how coarsely each entry of the action is explored and corrected, as a column."""
    if interface.action not in ACTION_TYPES:
        return torch.ones(interface.entries, 1)
    return torch.tensor(ACTION_TYPES[interface.action].scales[: interface.entries])[:, None]


def starting_actions(interface: Interface, flows: torch.Tensor) -> torch.Tensor:
    """Return `[batch, entry, flow]` for features as `[batch, flow, feature]`."""
    return ACTION_TYPES[interface.action].rule(flows, interface.entries)


def by_quotas(flows: torch.Tensor, bids: torch.Tensor) -> torch.Tensor:
    """Return the rule's bids, changed to meet every requirement by a quota and not by a weight.

    Where most flows reach the link's top rate, a weight above the others' wins poor resources too.
    """
    seen = by_name(flows, BID_FEATURES)
    for_delay = _delay_by_quota(seen, bids.unbind(1))
    entries = _where(seen.full_buffer > 0, _rate_by_quota(_TORCH, seen), for_delay)
    return torch.cat([torch.stack(entries, dim=1), bids[:, BACKOFF:]], dim=1)


def by_name(flows: torch.Tensor, names: tuple[str, ...]) -> SimpleNamespace:
    """Return each of the first features of `[batch, flow, feature]` under its name."""
    return SimpleNamespace(**{name: flows[..., place] for place, name in enumerate(names)})


def _weights(flows: torch.Tensor, entries: int) -> torch.Tensor:
    weights = _weight(_TORCH, by_name(flows, FEATURES))
    return torch.stack([weights, torch.full_like(weights, FIRST_BACKOFF)][:entries], dim=1)


def _bids(flows: torch.Tensor, entries: int) -> torch.Tensor:
    """Bid as `lyapunov` does, in outline, and never more than a bit's value and its stake."""
    if torch.compiler.is_compiling():
        return _bids_as_graph(flows)[:, :entries]
    actions = np.zeros((len(flows), entries, flows.shape[1]), np.float32)
    _add_bids(as_plain(flows.numpy(force=True), np.float32), actions)
    return torch.from_numpy(actions).to(flows.device)


def _bids_as_graph(flows: torch.Tensor) -> torch.Tensor:
    seen = by_name(flows, BID_FEATURES)
    seen.debt = seen.debt.double()  # or its quota would lose the digits that a logarithm needs
    worth = _value_and_stake(_TORCH, seen)
    factors = _where(seen.urgency != 0, _with_deadline(seen), _without_deadline(_TORCH, seen))
    for_rate = tuple(part.float() for part in _for_rate(_TORCH, seen, worth))
    bid = _where(seen.pace != 0, _for_queue(_TORCH, seen, worth, factors), for_rate)
    return torch.stack(_entries(_TORCH, seen, bid), dim=1)


def _where(condition: torch.Tensor, these: _Parts, others: _Parts) -> _Parts:
    return tuple(torch.where(condition, *pair) for pair in zip(these, others, strict=True))


@entry
def _add_bids(features: Singles, actions: Singles) -> None:
    for cell in range(len(features)):
        for flow in range(features.shape[1]):
            add_starting_bids(features[cell, flow], False, actions[cell], flow)


@inline
def add_starting_weights(features: Singles, entries: Singles, flow: int) -> None:
    """Add the rule for weights to `entries[:, flow]`, given that flow's features."""
    rule = _weight(np, features[:_COMMON].view(FEATURE_ROW)[0]), FIRST_BACKOFF
    for place in range(len(entries)):
        entries[place, flow] += rule[place]


@inline
def add_starting_bids(features: Singles, by_quotas: bool, entries: Singles, flow: int) -> None:
    """Add the rule for bids to `entries[:, flow]`, given that flow's features."""
    seen = features[:_OF_BIDS].view(BID_FEATURE_ROW)[0]
    worth = _value_and_stake(np, seen)
    if seen.pace == 0:
        bid = _for_rate(np, seen, worth)
    elif seen.urgency != 0:
        bid = _for_queue(np, seen, worth, _with_deadline(seen))
    else:
        bid = _for_queue(np, seen, worth, _without_deadline(np, seen))
    rule = _entries(np, seen, bid)
    if by_quotas:
        moved = _rate_by_quota(np, seen) if seen.full_buffer > 0 else _delay_by_quota(seen, rule)
        rule = moved + rule[BACKOFF:]
    for place in range(len(entries)):
        entries[place, flow] += rule[place]


@inline
def _weight(xp: Any, seen: Any) -> Any:
    """Favour poor channels and old packets."""
    return NEUTRAL_ACTION + (seen.age - xp.log(seen.mean_rate + 0.01)) / LOG_WEIGHT_RANGE


@inline
def _rate_by_quota(xp: Any, seen: Any) -> _Parts:
    value, stake = _value_and_stake(xp, seen)
    return (
        NEUTRAL_ACTION + xp.log(value) / LOG_WEIGHT_RANGE,
        1 + xp.log(xp.maximum(2 * seen.debt - 0.5, NO_QUOTA)) / LOG_WEIGHT_RANGE,
        xp.minimum(xp.log1p(stake / value) / LOG_WEIGHT_RANGE - 1, MOST_PREMIUM),
    )


@inline
def _delay_by_quota(seen: Any, bids: _Parts) -> _Parts:
    quota = bids[QUOTA] + NO_DEADLINE_QUOTA * (seen.urgency == 0)
    return bids[WEIGHT] - PREMIUM_SHIFT, quota, bids[PREMIUM] + PREMIUM_SHIFT


@inline
def _value_and_stake(xp: Any, seen: Any) -> _Parts:
    return _odds(xp, seen.value), TYPICAL_STAKE * _odds(xp, seen.stake)


@inline
def _for_rate(xp: Any, seen: Any, worth: _Parts) -> _Parts:
    """Move the weight so as to hold the rate meter at a set point, and buy what would spill."""
    value, stake = worth
    multiplier = xp.maximum(_odds(xp, seen.usual_weight) / NEUTRAL_WEIGHT - value, 0.1)
    price = multiplier * xp.exp(2.5 * (seen.debt - 0.4) - (seen.trend - 0.5))
    price = price + stake * xp.exp(-12 * (1 - seen.debt))
    weight, limit = NEUTRAL_WEIGHT * (value + price), NEUTRAL_WEIGHT * (value + stake)
    return weight, 10 * (seen.debt - 0.92), limit


@inline
def _for_queue(xp: Any, seen: Any, worth: _Parts, factors: _Parts) -> _Parts:
    """Keep pace with the requirement, and bid a little under the price for more."""
    (value, stake), (quota_factor, stake_factor) = worth, factors
    weight = _odds(xp, seen.recent_price) * xp.exp(0.3 * seen.age - 0.6 * seen.trend)
    return weight, quota_factor * seen.pace**2, NEUTRAL_WEIGHT * (value + stake_factor * stake)


@inline
def _with_deadline(seen: Any) -> _Parts:
    return 0.8 + 0.4 * seen.age, 0.7 + 0.3 * seen.loss_meter


@inline
def _without_deadline(xp: Any, seen: Any) -> _Parts:
    return 0.5 * xp.exp(1.5 * seen.delay_meter), 10.0


@inline
def _entries(xp: Any, seen: Any, bid: _Parts) -> _Parts:
    """Return the weight, quota, premium, back-off and trust, in the order and scale of the action.

    A bid is a weight, a quota, and the most to pay for a bit within the quota.
    """
    weight, quota, limit = bid
    weight = xp.minimum(weight, limit)
    return (
        xp.log(weight) / LOG_WEIGHT_RANGE,
        1 + xp.log(xp.maximum(quota, NO_QUOTA)) / LOG_WEIGHT_RANGE,
        xp.minimum(xp.log(limit / weight) / LOG_WEIGHT_RANGE - 1, MOST_PREMIUM),
        FIRST_BACKOFF * (1.5 - seen.trust),
        2 * seen.trust - 1,
    )


@inline
def _odds(xp: Any, feature: Any) -> Any:
    """Undo the squashing of a feature."""
    feature = xp.minimum(xp.maximum(feature, 0.01), 0.999)
    return feature / (1 - feature)


ACTION_TYPES = {
    "weights": ActionType(_weights, (1.0, 1.0), 1, has_quotas=False, reports_payments=False),
    "bids": ActionType(
        _bids, (1.0, 2.0, 2.0, 2.0, 3.0), BACKOFF, has_quotas=True, reports_payments=True
    ),
}
