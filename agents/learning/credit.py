"""Split the reward among the flows, so that each learns from what its own action did.

With one reward for the env, a flow's signal drowns in the exploration of all the others. But the
weights are bids for slots, so a second-price auction can settle accounts: a flow earns the value of
its bits, and pays for its own QoS cost and for what its slots were worth to the best bidder who
went without. Its best bid is then what a bit is really worth to the env.

Ours. With bits as shares of `band_bits`, a flow's credit is CREDIT_SCALE times

    value x delivered - penalty x (flow_cost + the change of the shaping potential) - payment

For a queue with a delay limit or a finite buffer, the first term is instead
usual price x (delivered + dropped) - value x dropped. Values are relative to a typical bit's.

This is for training alone. Agents are scored on the environment's reward, like every policy.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import torch
from stable_baselines3.common.running_mean_std import RunningMeanStd
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from agents.adapter import SB3VecEnv
from agents.start import ACTION_TYPES, NEUTRAL_WEIGHT
from ofdma_env.core.arrays import Doubles, Flags, Integers
from ofdma_env.qos.reward import fair_rate
from ofdma_env.qos.statistics import ratio
from ofdma_env.sim.actions.weights import LOG_WEIGHT_RANGE
from ofdma_env.sim.scheduler_state import SchedulerState

MAX_BID = math.exp(LOG_WEIGHT_RANGE) / NEUTRAL_WEIGHT
CREDIT_SCALE = 0.1  # brings a flow's discounted return to about 1
OWN_REWARD_SCALE = 0.02  # does the same for a reward of deviation 1
PRICE_FRAMES = 200.0
BEARABLE_LOSS = 0.15  # bit/s/Hz of a cell's penalty, at which half of the strictness is left
NEAR_MISS = 0.02  # the same for a flow's cost
KEPT_STRICTNESS = 0.5
STEEPNESS = 8.0
MULTIPLIER_STEP = 0.1
MULTIPLIER_RANGE = (1e-3, 100.0)


class Frames(NamedTuple):
    """What some frames did: two arrays `[frame, env]`, and then `[frame, env, flow]`."""

    rewards: Doubles
    costs: Doubles
    delivered_bits: Doubles
    dropped_bits: Doubles
    flow_cost: Doubles
    payments: Doubles


class Standing(NamedTuple):
    """What a credit needs of the state between frames, as `[moment, env]` or with a flow too."""

    segments: Integers
    mean_bits: Doubles
    delay_levels: Doubles


class CreditedVecEnv(SB3VecEnv):
    """An `SB3VecEnv` whose rewards are `[env, flow]`, as a tensor: PPO adds a tensor to a row."""

    def __init__(self, *args: Any, twins: int = 1, threads: int = 1, **kwargs: Any) -> None:
        super().__init__(*args, threads=threads, **kwargs)
        self.threads = threads
        action = self.batch.interface.action_type
        self.flows, self._twins = action.rows(self.batch.scenario), twins
        self.of_flows = action.describes_flows
        """Whether its rows are flows, and not slices or the cell."""
        self.cells = self.batch.scenario.num_cells  # of each env, whose twins are whole networks
        self._spending = np.zeros(
            (3, self.num_envs // (twins * self.cells), self.cells * self.flows)
        )
        self.penalty = self.batch.scenario.reward.penalty
        """The price of cost in the credits."""
        self.spans_loads = False
        """Whether credits are made to suit light and heavy loads alike."""
        self._moments = RunningMeanStd(shape=())  # of a user's own reward
        self._means: list[tuple[float, float]] = []
        values = [flow.value for flow in self.batch.scenario.flows if flow.value > 0]
        self._typical_value = np.array(np.median(values or 1.0))

    @property
    def reports_credit(self) -> bool:
        """Whether each frame's own stages give all that its credits are made of."""
        if self.batch.own_reward or not self.of_flows:
            return False
        return ACTION_TYPES[self.batch.interface.action].reports_payments

    def take_means(self) -> tuple[float, float]:
        """Return the environment's own mean reward and cost since the last call."""
        (reward, cost), self._means = np.mean(self._means, axis=0), []
        return float(reward), float(cost)

    def adjust_penalty(self, cost: float, limit: float) -> None:
        """Take a step of dual ascent, in the log of the multiplier."""
        penalty = self.penalty * math.exp(MULTIPLIER_STEP * min(cost / limit - 1, 1))
        self.penalty = min(max(penalty, MULTIPLIER_RANGE[0]), MULTIPLIER_RANGE[1])

    def step_wait(self) -> VecEnvStepReturn:
        """Serve one frame in every env, and return each flow's credit as its reward."""
        if self.batch.own_reward or not self.of_flows:
            return self._share_reward()
        known, charges = self.batch.scheduler_state, None
        if not self.reports_credit:
            charges = self.batch.second_prices(self._actions)
        before = standing_of(known)
        obs, rewards, ended, infos = super().step_wait()
        payments = self.batch.bid_payments if charges is None else charges
        noted = (self.info[key] for key in ("cost", "delivered_bits", "dropped_bits", "flow_cost"))
        frame = Frames(*(part[None] for part in (rewards, *noted, payments)))
        standings = Standing._make(
            map(np.concatenate, zip(before, standing_of(known), strict=True))
        )
        credits = self.credit(frame, standings, ended[None])[0]
        return obs, torch.from_numpy(credits), ended, infos  # type: ignore[return-value]

    def credit(self, frames: Frames, standings: Standing, ended: Flags) -> Doubles:
        """Return `[frame, env, flow]` for the next frames, given the standings around each."""
        known = self.batch.scheduler_state
        self._means.append((frames.rewards.mean(), frames.costs.mean()))
        marginal, mean_bits = self.batch.interface.marginal_features, standings.mean_bits[:-1]
        values, typical = _bit_values(known, mean_bits, self._typical_value, marginal)
        payments, band_bits = frames.payments / NEUTRAL_WEIGHT, known.objective.band_bits
        delivered, dropped = frames.delivered_bits / band_bits, frames.dropped_bits / band_bits
        # Where every bit soon leaves its queue, only drops are the flow's doing. It is refunded the
        # usual price of what leaves, so that the discount favours neither haste nor delay.
        paid, got, spilt = self._running_means(ended, payments, delivered, frames.flow_cost)
        flows, prices = known.clock.flows[0], np.minimum(ratio(paid, got), MAX_BID)
        limits = np.minimum(flows["deadline_frames"], flows["mean_delay_frames"])
        bounded = np.isfinite(np.minimum(limits, flows["buffer_bits"]))
        refunds = prices * (delivered + dropped) - values * dropped
        shaping = np.diff(_shaping_potential(known, standings), axis=0)
        shaping[ended] = 0.0
        penalty, unit = self._terms(paid, got, spilt) if self.spans_loads else (self.penalty, 1.0)
        costs = penalty * (frames.flow_cost + shaping) / typical
        credits = np.where(bounded, refunds, values * delivered) - costs - payments
        return CREDIT_SCALE * credits / unit

    def _terms(self, paid: Doubles, got: Doubles, spilt: Doubles) -> tuple[Any, Any]:
        """Return each flow's price of cost, and the unit of its credit, given running means.

        The unit is the cell's mean price of a bit, or a few overloaded episodes would drown all
        others. Strictness is for near misses, and in overload it would buy QoS at a loss. So it
        fades as the cell's cost grows, except for a share in the flows that still meet theirs.
        """
        own = self.batch.scenario.reward.penalty
        of_cell = 1 / (1 + own * spilt.sum(axis=-1, keepdims=True) / BEARABLE_LOSS)
        of_flow = KEPT_STRICTNESS / (1 + spilt / NEAR_MISS)
        price = ratio(paid.sum(axis=-1, keepdims=True), got.sum(axis=-1, keepdims=True))
        return own + (self.penalty - own) * np.maximum(of_cell, of_flow), price.clip(1, MAX_BID)

    def _share_reward(self) -> VecEnvStepReturn:
        """Give every row all of a reward that cannot be split, standardised."""
        obs, rewards, ended, infos = super().step_wait()
        frames, costs = self.batch.interface.hold_frames, self.info["cost"]
        self._means.append((rewards.mean() / frames, costs.mean() / frames))
        paid = 0.0 if self.batch.own_reward else self.batch.scenario.reward.penalty
        gains = rewards - (self.penalty - paid) * costs
        self._moments.update(gains)
        gains = (gains - self._moments.mean) / np.sqrt(self._moments.var + 1e-30)
        credits = np.repeat(OWN_REWARD_SCALE * gains[:, None], self.flows, axis=1)
        return obs, torch.from_numpy(credits), ended, infos  # type: ignore[return-value]

    def _running_means(self, ended: Flags, *amounts: Any) -> Doubles:
        """Return those of some `[frame, env, flow]`. Twins share them, so none can sway them."""
        by_twin = (len(ended), len(amounts), -1, self._twins, self.cells * self.flows)
        means = np.stack(amounts, axis=1).reshape(by_twin).mean(axis=3)
        for spent, restarts in zip(means, ended[:, :: self._twins * self.cells], strict=True):
            self._spending += (spent - self._spending) / PRICE_FRAMES
            spent[:], self._spending[:, restarts] = self._spending, 0.0
        for_twins = np.repeat(means.swapaxes(0, 1), self._twins, axis=2)
        return for_twins.reshape(len(amounts), *amounts[0].shape)


def standing_of(known: SchedulerState) -> Standing:
    """Return a copy of the present one."""
    parts = known.clock.segments, known.objective.mean_bits, known.meters.levels["delay"]
    return Standing._make(part[None].copy() for part in parts)


def _shaping_potential(known: SchedulerState, standings: Standing) -> Doubles:
    """Return a potential of each flow's delay meter, whose slope reaches 1 when it is full.

    That meter takes longer to spill than the discount looks ahead. Charging the changes of the
    potential brings its cost forward, and adds nothing in the long run.

    With x = level / depth and k = `STEEPNESS`, it is depth x (exp(k x) - 1) / (k exp(k)).
    """
    if not np.isfinite(known.clock.flows["mean_delay_frames"]).any():
        return np.zeros(standings.delay_levels.shape)
    depths = known.meters.depths["delay"][standings.segments]
    fullness = ratio(standings.delay_levels, depths)
    potentials: Doubles = (
        depths * np.expm1(STEEPNESS * fullness) / (STEEPNESS * math.exp(STEEPNESS))
    )
    return potentials


def _bit_values(
    known: SchedulerState, mean_bits: Doubles, typical: Doubles, marginal: bool
) -> tuple[Doubles, Doubles]:
    """Return the slope of the utility for each flow, in units of a typical slope, and that."""
    values, objective = known.clock.flows[0]["value"], known.objective
    if objective.alpha:
        rates = fair_rate(mean_bits, objective.flows, objective.band_bits)
        values = values * rates**-objective.alpha
        usual = np.max if marginal else np.mean  # as the features have it
        typical = typical * usual(rates, axis=-1, keepdims=True) ** -objective.alpha
    return np.minimum(values / typical, MAX_BID), typical
