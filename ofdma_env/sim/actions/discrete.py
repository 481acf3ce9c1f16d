"""`action="discrete"`: proportional fairness, with one flow favoured in each frame."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium import spaces

from ofdma_env.compiled.stages import Stage, stage
from ofdma_env.core.arrays import Flags, Singles
from ofdma_env.mac.greedy import GreedyAllocator, allocate_greedily, new_greedy_allocator
from ofdma_env.scenario import Scenario
from ofdma_env.sim.actions.base import ActionType, action_of
from ofdma_env.sim.actions.masks import flat_masks, useful_pairs
from ofdma_env.sim.actions.weights import on_open_blocks
from ofdma_env.sim.mac import Mac
from ofdma_env.sim.scheduler_state import SchedulerState
from ofdma_env.traffic.timeline import flows_now

# On the chosen flow's weight. With much more, a full buffer takes even its worst resources.
FAVOUR = 2.0
LEAST_MEAN = 1e-3  # of a resource at 1 bit/s/Hz


@dataclass(frozen=True)
class Discrete(ActionType[None]):
    """The greedy allocator, with the weights of `weigh_choice`."""

    names = ("discrete",)
    chooses_flows = True

    def space(self, scenario: Scenario) -> spaces.Space[Any]:
        return spaces.Discrete(self.choices(scenario))

    def stages(self, mac: Mac, state: None) -> list[Stage]:
        known, rates = mac.known, mac.known.rates
        greedy = new_greedy_allocator(rates.shape[1], known.link.resources)
        filling = greedy, known.link, known.clock.frames, rates, rates, mac.grants
        weighing = weigh_choice.on(known, mac.actions, greedy)
        return on_open_blocks(mac, [weighing, allocate_greedily.on(*filling)])

    def masks(self, mac: Mac) -> Flags:
        useful = useful_pairs(mac, counts_padding=False).any(axis=2)
        return flat_masks(np.expand_dims(useful, 1))


@stage
def weigh_choice(
    cell: int, known: SchedulerState, actions: Singles, greedy: GreedyAllocator
) -> None:
    """Weigh each flow by the inverse of its mean throughput, and favour the chosen one.

    Ours: the weight is proportional to 1 / (mean_bits / resource_bits + LEAST_MEAN), times `FAVOUR`
    for the chosen flow.
    """
    flows, queues = flows_now(known.clock, cell), known.queues.states[cell]
    chosen, mean_bits = int(action_of(actions, cell)[0]), known.objective.mean_bits[cell]
    for flow in range(len(flows)):
        wanted_bits = math.inf if flows[flow].full_buffer else queues[flow].backlog_bits
        fair = LEAST_MEAN / (mean_bits[flow] / known.link.resource_bits + LEAST_MEAN)
        greedy.wanted_bits[flow] = wanted_bits
        greedy.weights[flow] = FAVOUR * fair if flow == chosen else fair
