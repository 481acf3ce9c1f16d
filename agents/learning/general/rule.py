"""The bids of `lyapunov`, worked out from the features, so that they can teach a network.

Unlike the starting rule, it has the settings that `lyapunov` derives from the scenario. What
`lyapunov` remembers, it takes from the running means among the features.
"""

import math
from types import SimpleNamespace

import torch

from agents.start import NEUTRAL_WEIGHT, NO_QUOTA, by_name
from baselines.lyapunov.bids import HOLDING_FRAMES
from baselines.registry import make_scheduler
from ofdma_env import BID_FEATURES, Scenario
from ofdma_env.mac.harq import feedback_delay_frames, round_trip_frames, spare_frames
from ofdma_env.phy.prediction import STEEPEST_TREND
from ofdma_env.sim.actions.bids import FULL_BUFFER_QUOTA, RECENT_FRAMES, USUAL_FRAMES
from ofdma_env.sim.actions.weights import LOG_WEIGHT_RANGE
from ofdma_env.sim.observations.bid_features import TYPICAL_STAKE
from ofdma_env.traffic.flows import flow_table

BARGAIN = 0.76  # above `lyapunov`'s, since the features' means of prices are geometric
WHOLE_QUOTA = 1.05  # of what is about to expire

_Bid = tuple[torch.Tensor, torch.Tensor, torch.Tensor]  # a weight, a quota, and the quota's price


class LyapunovBids:
    """Maps features as `[batch, flow, feature]` to the three entries of each flow's bid."""

    def __init__(self, scenario: Scenario) -> None:
        self._rule = SimpleNamespace(**make_scheduler("lyapunov", scenario).settings_in_force())
        self._depth, flows = scenario.reward.rate_window_frames, flow_table(scenario)
        self._lead = 1 + min(feedback_delay_frames(scenario), self._depth / 2)
        retry = round_trip_frames(scenario) if scenario.needs_link_adaptation else 0
        spare = spare_frames(retry, flows["deadline_frames"], flows["counted_packet_bits"])
        self._due_urgency = torch.tensor(0.99 / (1 + spare), dtype=torch.float32)

    def __call__(self, flows: torch.Tensor) -> torch.Tensor:
        """Return `[batch, entry, flow]`."""
        seen = by_name(flows, BID_FEATURES)
        seen.value, seen.stake = _odds(seen.value), TYPICAL_STAKE * _odds(seen.stake)
        seen.trend = STEEPEST_TREND * (2 * seen.trend - 1)
        pairs = zip(self._for_queue(seen), self._for_rate(seen), strict=True)
        weight, quota, limit = (torch.where(seen.pace > 0, *pair) for pair in pairs)
        weight = weight.minimum(limit)
        logs = torch.stack([NEUTRAL_WEIGHT * weight, quota.clamp(min=NO_QUOTA), limit / weight], 1)
        return logs.log() / LOG_WEIGHT_RANGE + torch.tensor([[0.0], [1.0], [-1.0]])

    def _for_rate(self, seen: SimpleNamespace) -> _Bid:
        rule, debt = self._rule, seen.debt
        multiplier = (_odds(seen.usual_weight) / NEUTRAL_WEIGHT - seen.value).clamp(min=0.1)
        error = rule.rate_gain * (debt - rule.rate_set_point) - rule.rate_foresight * seen.trend
        price = multiplier * error.exp() + seen.stake * (rule.rate_steepness * (debt - 1)).exp()
        steady = rule.rate_quota * (debt - rule.rate_set_point / 2)
        quota = steady.maximum(self._lead + self._depth * (debt - 1)) / FULL_BUFFER_QUOTA
        return seen.value + price * (debt > 0), quota, seen.value + seen.stake

    def _for_queue(self, seen: SimpleNamespace) -> _Bid:
        rule, dated = self._rule, seen.urgency > 0
        elapsed = torch.where(dated, seen.age, _odds(seen.age).clamp(max=1))
        slow = math.log(rule.window_frames / RECENT_FRAMES, USUAL_FRAMES / RECENT_FRAMES)
        price = _odds(seen.recent_price) ** (1 - slow) * _odds(seen.usual_price) ** slow
        haste = (rule.haste * elapsed - rule.foresight * seen.trend).exp()
        paced = rule.pace * elapsed**rule.patience
        paced = torch.where(seen.urgency >= self._due_urgency, WHOLE_QUOTA, paced)
        drained = rule.drain * (rule.drain_gain * seen.delay_meter).exp()
        quota = (torch.where(dated, paced, drained) * seen.pace**2).maximum(seen.debt**2)
        spill = (rule.loss_steepness * (seen.loss_meter - 1)).exp()
        limit = seen.value + seen.stake * torch.where(dated, spill, HOLDING_FRAMES)
        return BARGAIN * price / NEUTRAL_WEIGHT * haste, quota, limit


def _odds(feature: torch.Tensor) -> torch.Tensor:
    return feature.clamp(0.01, 0.999).logit().exp()
