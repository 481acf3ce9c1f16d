"""Schedulers that give each slot to the backlogged flow with the largest weight times rate."""

import math
from abc import abstractmethod
from typing import ClassVar, TypeVar

from baselines.common.batch import AnyStage, Workspace
from baselines.common.scheduler import Scheduler
from baselines.common.settings import Settings
from ofdma_env.compiled.stages import stage
from ofdma_env.core.arrays import Doubles, Records, Singles
from ofdma_env.mac.grant import Grants, adapt_rates, grant_of, new_grants
from ofdma_env.mac.greedy import allocate_greedily, new_greedy_allocator
from ofdma_env.mac.water_filling import water_fill
from ofdma_env.phy.link import Link
from ofdma_env.scenario import Scenario


class PrioritySettings(Settings):
    """The settings of every scheduler that is defined by weights."""

    power_control: bool = False
    """Water-fill the power for the weighted sum rate, instead of spreading it evenly."""
    cap_at_backlog: bool = True
    """Whether a flow stops winning slots once its queue is covered."""


OwnSettings = TypeVar("OwnSettings", bound=PrioritySettings)


class PriorityScheduler(Scheduler[OwnSettings]):
    """A scheduler that is defined by a weight for each flow."""

    settings_type: ClassVar[type[Settings]] = PrioritySettings

    def __init__(self, scenario: Scenario, settings: OwnSettings, pf_update: float = 0.0) -> None:
        super().__init__(scenario, settings)
        self._greedy = new_greedy_allocator(len(self.flows), self.link.resources, pf_update)

    @abstractmethod
    def _weighing(self, work: Workspace, weights: Singles) -> list[AnyStage]:
        """Return the steps that update a cell's memory, and set its `weights[flow]`."""

    def _merits(self, work: Workspace) -> Singles:
        """Return what the weights multiply, as `[cell, flow, padded resource]`."""
        return work.view.rates

    def _allocating(self, work: Workspace) -> tuple[list[AnyStage], Grants]:
        view, greedy, asked = work.view, self._greedy, new_grants(self.scenario, 1)
        steps, merits = self._weighing(work, greedy.weights), self._merits(work)
        steps += [
            state_backlogs.on(view.flows, self.settings.cap_at_backlog, greedy.wanted_bits),
            allocate_greedily.on(greedy, self.link, view.frames, merits, view.rates, asked),
        ]
        if self.settings.power_control:
            steps.append(control_power.on(self.link, self.flows, greedy.weights, view.snr, asked))
        return steps, asked


class MaxRate(PriorityScheduler[PrioritySettings]):
    """The best rate wins: the most throughput in each frame, with no regard for QoS."""

    reads_idle_rates = False

    def _weighing(self, work: Workspace, weights: Singles) -> list[AnyStage]:
        return [weigh_equally.on(weights)]


@stage
def weigh_equally(cell: int, weights: Singles) -> None:
    """Give each flow the weight 1."""
    weights[:] = 1.0


@stage
def state_backlogs(cell: int, seen: Records, capped: bool, wanted_bits: Doubles) -> None:
    """Tell the allocator what each flow wants. Unless it is `capped`, any backlog wants all."""
    for flow in range(len(wanted_bits)):
        bits = seen[cell, flow].wanted_bits
        wanted_bits[flow] = bits if capped or bits <= 0 else math.inf


@stage
def control_power(
    cell: int, link: Link, flows: Records, weights: Singles, snr: Singles, asked: Grants
) -> None:
    """Water-fill among the flows that still want more."""
    water_fill(grant_of(asked, cell), weights, flows, snr[cell], float(link.resources))
    adapt_rates(grant_of(asked, cell), link, flows, snr[cell])
