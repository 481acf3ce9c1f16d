"""Split the reward among the flows, so that each learns from what its own action did.

With one reward for the cell, a flow's signal drowns in the exploration of all the others. But the
weights are bids for slots, so a second-price auction can settle accounts: a flow earns the value of
its bits, and pays for its own QoS cost and for what its slots were worth to the best bidder who
went without. Its best bid is then what a bit is really worth to the cell.

This is for training alone. Agents are scored on the environment's reward, like every policy.
"""

import math
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from agents.adapter import SB3VecEnv
from agents.network import PAR_ACTION
from ofdma_env.actions.weights import LOG_WEIGHT_RANGE, hold_contest
from ofdma_env.arrays import Doubles, Singles
from ofdma_env.compiled.handle import Handle
from ofdma_env.compiled.jit import entry
from ofdma_env.reward import UTILITY_FLOOR
from ofdma_env.world import World

PAR_WEIGHT = math.exp(LOG_WEIGHT_RANGE * PAR_ACTION)
TOP_BID = math.exp(LOG_WEIGHT_RANGE) / PAR_WEIGHT
CREDIT_SCALE = 0.1  # brings a flow's discounted return to about 1
MULTIPLIER_STEP = 0.1
MULTIPLIER_RANGE = (1e-3, 100.0)


class CreditedCells(SB3VecEnv):
    """An `SB3VecEnv` whose rewards are `[cell, flow]`, as a tensor: PPO adds a tensor to a row."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.penalty = self.batch.scenario.reward.penalty
        """The price of cost in the credits."""
        self._means: list[tuple[float, float]] = []

    def take_means(self) -> tuple[float, float]:
        """Return the environment's own mean reward and cost since the last call."""
        (reward, cost), self._means = np.mean(self._means, axis=0), []
        return float(reward), float(cost)

    def adjust_penalty(self, cost: float, limit: float) -> None:
        """Take a step of dual ascent, in the log of the multiplier."""
        penalty = self.penalty * math.exp(MULTIPLIER_STEP * min(cost / limit - 1, 1))
        self.penalty = min(max(penalty, MULTIPLIER_RANGE[0]), MULTIPLIER_RANGE[1])

    def step_wait(self) -> VecEnvStepReturn:
        """Serve one frame in every cell, and return each flow's credit as its reward."""
        simulator = self.batch._simulator
        flows, objective = simulator.world.flows[0], simulator.world.objective
        payments = np.zeros((self.num_envs, len(flows)))
        _charge(simulator.handle, self._actions, payments)
        values, par = _bit_values(simulator.world)
        obs, rewards, ended, infos = super().step_wait()
        self._means.append((rewards.mean(), self.info["cost"].mean()))
        # Where every bit is soon either delivered or dropped, only drops are the flow's doing.
        # Paying for deliveries instead would let the discount favour haste over good channels.
        lossy = np.isfinite(flows["deadline_frames"]) | np.isfinite(flows["buffer_bits"])
        bits = np.where(lossy, -self.info["dropped_bits"], self.info["delivered_bits"])
        costs = self.penalty * self.info["flow_cost"] / par
        credits = values * bits / objective.band_bits - costs - payments
        return obs, torch.from_numpy(CREDIT_SCALE * credits), ended, infos  # type: ignore[return-value]


def _bit_values(world: World) -> tuple[Doubles, Doubles]:
    """Return the slope of the utility for each flow, in units of a typical slope, and that."""
    values, objective = world.flows[0]["value"], world.objective
    par = np.array(np.median(values[values > 0]) if values.any() else 1.0)
    if objective.alpha:
        rates = len(values) * objective.mean_bits / objective.band_bits + UTILITY_FLOOR
        values = values * rates**-objective.alpha
        par = par * rates.mean(axis=1, keepdims=True) ** -objective.alpha
    return np.minimum(values / par, TOP_BID), par


@entry
def _charge(handle: Handle, actions: Singles, payments: Doubles) -> None:
    """Add up the second price of each slot that these actions are about to win."""
    world = handle.contents
    link, weighting, grant = world.link, world.granting.weighting, world.granting.grant
    bids = weighting.contest.weights  # after a contest, those of the flows that still want more
    for cell in range(len(actions)):
        queues, snr, rates = (
            world.queues.states[cell],
            world.channel.snr.estimate[cell],
            world.rates[cell],
        )
        frame, flows = world.frames[cell], world.flows[world.stages[cell]]
        count = hold_contest(
            weighting, actions[cell], link, flows, queues, snr, rates, frame, grant
        )
        rates = weighting.rates if weighting.backoff else rates
        for piece in grant[:count]:
            price = 0.0
            for rival in range(len(bids)):
                if rival != piece.flow:
                    price = max(price, bids[rival] * rates[rival, piece.resource])
            payments[cell, piece.flow] += piece.share * price / (PAR_WEIGHT * link.resources)
