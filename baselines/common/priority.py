"""Schedulers that give each slot to the backlogged flow with the largest weight times rate."""

from abc import abstractmethod
from typing import ClassVar, NamedTuple, TypeVar

import numpy as np

from baselines.common.scheduler import Memory, Scheduler, Settings
from baselines.common.view import View
from ofdma_env.compiled.jit import entry
from ofdma_env.core.arrays import Doubles, Records, Singles
from ofdma_env.mac.grant import adapt_rates, new_grant
from ofdma_env.mac.greedy import GreedyAllocator, fill_the_rest, new_greedy_allocator
from ofdma_env.mac.water_filling import water_fill
from ofdma_env.phy.link import Link
from ofdma_env.scenario import Scenario
from ofdma_env.sim.actions.allocation import write_allocation


class PrioritySettings(Settings):
    """The settings of every scheduler that is defined by weights."""

    power_control: bool = False
    """Water-fill the power for the weighted sum rate, instead of spreading it evenly."""
    cap_at_backlog: bool = True
    """Whether a flow stops winning slots once its queue is covered."""


class Filling(NamedTuple):
    """What turns weights into a grant."""

    link: Link
    flows: Records
    power_control: bool
    greedy: GreedyAllocator
    grant: Records


OwnSettings = TypeVar("OwnSettings", bound=PrioritySettings)


class PriorityScheduler(Scheduler[OwnSettings]):
    """A scheduler that is defined by a weight for each flow."""

    settings_type: ClassVar[type[Settings]] = PrioritySettings

    def __init__(self, scenario: Scenario, settings: OwnSettings, pf_update: float = 0.0) -> None:
        super().__init__(scenario, settings)
        greedy = new_greedy_allocator(len(self.flows), self.link.resources, pf_update)
        self._filling = Filling(
            self.link, self.flows, settings.power_control, greedy, new_grant(scenario)
        )

    @abstractmethod
    def _weigh(self, view: View, memory: Memory) -> Doubles:
        """Update the memory and return `weights[cell, flow]`."""

    def _allocate(self, view: View, memory: Memory, actions: Singles) -> None:
        self._serve(view, self._weigh(view, memory), view.rates, actions)

    def _serve(self, view: View, weights: Doubles, merits: Singles, actions: Singles) -> None:
        """Give out the slots by `weights[cell, flow]` x `merits[cell, flow, padded resource]`."""
        wanted_bits = view.wanted_bits
        if not self.settings.cap_at_backlog:
            wanted_bits = np.where(wanted_bits > 0, np.inf, 0)
        _fill(self._filling, weights, merits, wanted_bits, view, actions)


class MaxRate(PriorityScheduler[PrioritySettings]):
    """The best rate wins: the most throughput in each frame, with no regard for QoS."""

    def _weigh(self, view: View, memory: Memory) -> Doubles:
        return np.ones(view.wanted_bits.shape)


@entry
def _fill(
    filling: Filling,
    weights: Doubles,
    merits: Singles,
    wanted: Doubles,
    view: View,
    actions: Singles,
) -> None:
    link, flows, power_control, greedy, scratch = filling
    for cell in range(len(weights)):
        for flow in range(len(flows)):
            greedy.weights[flow] = weights[cell, flow]
            greedy.wanted_bits[flow] = wanted[cell, flow]
        greedy.free_slots[:] = link.slots
        rates, turn = view.rates[cell], view.frame[cell]
        grant = scratch[: fill_the_rest(greedy, link, merits[cell], rates, turn, scratch)]
        if power_control:
            water_fill(grant, greedy.weights, flows, view.snr[cell], float(link.resources))
            adapt_rates(grant, link, flows, view.snr[cell])
        write_allocation(grant, actions[cell])
