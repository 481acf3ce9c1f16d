"""Schedulers that give each slot to the backlogged flow with the largest weight times rate."""

from abc import abstractmethod

import numpy as np
from pydantic import Field

from baselines.averages import update_means
from baselines.scheduler import Memory, OwnSettings, Scheduler, Settings
from baselines.view import View
from ofdma_env.actions.allocation import write_allocation
from ofdma_env.arrays import Doubles, Records, Singles, record
from ofdma_env.compiled.jit import entry
from ofdma_env.grants.grant import new_grant
from ofdma_env.grants.greedy import Contest, fill_greedily, new_contest
from ofdma_env.link import Link
from ofdma_env.scenario import Scenario


class PriorityScheduler(Scheduler[OwnSettings]):
    """A scheduler that is defined by a weight for each flow. Power is even."""

    def __init__(self, scenario: Scenario, settings: OwnSettings) -> None:
        super().__init__(scenario, settings)
        self._contest, self._grant = new_contest(scenario), new_grant(scenario)

    @abstractmethod
    def _weigh(self, view: View, memory: Memory) -> Doubles:
        """Update the memory and return `weights[cell, flow]`."""

    def _allocate(self, view: View, memory: Memory, actions: Singles) -> None:
        _fill(self._weigh(view, memory), view, self.link, self._contest, self._grant, actions)


class MaxRate(PriorityScheduler[Settings]):
    """The best rate wins: the most throughput in each frame, with no regard for QoS."""

    def _weigh(self, view: View, memory: Memory) -> Doubles:
        return np.ones(view.wanted_bits.shape)


class FairSettings(Settings):
    """The settings of `pf`."""

    window_frames: float = Field(default=30.0, ge=1)
    """The span of the running mean of throughput."""


class ProportionalFair(PriorityScheduler[FairSettings]):
    """The weight is 1 / (the running mean of the flow's throughput)."""

    settings_type = FairSettings
    flow_memory = record(mean_bits=float)

    def _weigh(self, view: View, memory: Memory) -> Doubles:
        mean_bits: Doubles = memory.flows["mean_bits"]
        update_means(mean_bits, view.delivered_bits, memory.seen, self.settings.window_frames)
        return 1 / (mean_bits + 1e-6 * self.link.resource_bits)


@entry
def _fill(
    weights: Doubles, view: View, link: Link, contest: Contest, grant: Records, actions: Singles
) -> None:
    for cell in range(len(weights)):
        for flow in range(weights.shape[1]):
            contest.weights[flow] = weights[cell, flow]
            contest.wanted_bits[flow] = view.wanted_bits[cell, flow]
        count = fill_greedily(contest, link, view.rates[cell], view.frame[cell], grant)
        write_allocation(grant[:count], actions[cell])
