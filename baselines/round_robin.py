"""Round robin: the backlogged flows take the resources in turn, whatever their channels.

A flow takes min(ceil(backlog / the bits of a slot), free slots) in its turn, at even power.
"""

from baselines.common.scheduler import Memory, Scheduler, Settings
from baselines.common.view import View
from ofdma_env.compiled.jit import entry, kernel
from ofdma_env.core.arrays import Doubles, Record, Records, Singles, record
from ofdma_env.mac.grant import new_grant, set_assignment
from ofdma_env.mac.greedy import slots_for
from ofdma_env.phy.link import Link
from ofdma_env.scenario import Scenario
from ofdma_env.sim.actions.allocation import write_allocation


class RoundRobin(Scheduler[Settings]):
    """A turn is what is left of one resource. A flow passes where its rate would be 0."""

    cell_memory = record(next_flow=int)

    def __init__(self, scenario: Scenario, settings: Settings) -> None:
        super().__init__(scenario, settings)
        self._grant = new_grant(scenario)

    def _allocate(self, view: View, memory: Memory, actions: Singles) -> None:
        _schedule(view, self.link, memory.cells, self._grant, actions)


@entry
def _schedule(view: View, link: Link, turns: Records, grant: Records, actions: Singles) -> None:
    for cell in range(len(turns)):
        count = _take_turns(turns[cell], link, view.rates[cell], view.wanted_bits[cell], grant)
        write_allocation(grant[:count], actions[cell])


@kernel
def _take_turns(turn: Record, link: Link, rates: Singles, wanted: Doubles, grant: Records) -> int:
    count, flows = 0, len(wanted)
    for resource in range(link.resources):
        free_slots, first = float(link.slots), turn.next_flow
        for rank in range(first, first + flows):
            flow = rank % flows
            slot_bits = rates[flow, resource] * link.resource_bits / link.slots
            if wanted[flow] > 0 and slot_bits > 0:
                slots = slots_for(wanted[flow], slot_bits, free_slots)
                set_assignment(
                    grant[count], flow, resource, slots / link.slots, rates[flow, resource]
                )
                wanted[flow] -= slots * slot_bits
                count += 1
                free_slots -= slots
                turn.next_flow = (flow + 1) % flows
                if free_slots == 0:
                    break
    return count
