"""From a cell's action to its grant. These stages know only what the scheduler does."""

from ofdma_env.compiled.stages import Stage, stage
from ofdma_env.core.arrays import Doubles, Integers, Singles
from ofdma_env.mac.grant import Grants, grant_buffer, grant_of, set_length
from ofdma_env.mac.grant_history import note_grant
from ofdma_env.mac.greedy import GreedyAllocator, fill_greedily
from ofdma_env.sim.actions.allocation import Sorting, read_allocation, settle_rates
from ofdma_env.sim.actions.assignment import grant_assignment
from ofdma_env.sim.actions.bids import Bidding, clear_bids
from ofdma_env.sim.actions.discrete import set_choice_weights
from ofdma_env.sim.actions.weights import Weighting, allocate_by_weights, spread_power
from ofdma_env.sim.interface import Interface
from ofdma_env.sim.scheduler_state import SchedulerState
from ofdma_env.sim.world import World
from ofdma_env.traffic.queues import Queues, prefetch_delay_bins
from ofdma_env.traffic.timeline import flows_now


def granting_stages(world: World, interface: Interface) -> list[Stage]:
    """Return the stages that turn `world.scratch.action` into a grant."""
    known, scratch = world.known, world.scratch
    action, grants, weighting = scratch.action, scratch.grants, scratch.weighting
    stages = [prefetch_queues.on(world.frames, world.queues, world.totals.delays)]
    if world.bidding:
        stages.append(allocate_bids.on(known, action, world.bidding))
        action = world.bidding.allocation.ravel()
    if interface.action == "weights":
        stages.append(allocate_weights.on(known, action, weighting, grants))
        if interface.water_filling:
            stages.append(water_fill.on(known, weighting, grants))
    elif interface.action == "discrete":
        stages.append(allocate_choice.on(known, action, weighting.greedy, grants))
    elif interface.action == "assignment":
        stages.append(read_assignment.on(action, world.rates, grants))
    else:
        stages.append(read_planes.on(known, action, scratch.sorting, grants))
    if len(world.history):
        stages.append(keep_history.on(world.frames, grants, world.history))
    return stages


@stage
def prefetch_queues(cell: int, frames: Integers, queues: Queues, delays: Doubles) -> None:
    """Start to fetch what serving the queues will touch, while the grant is worked out."""
    prefetch_delay_bins(queues.states[cell], queues.batches[cell], frames[cell], delays[cell])


@stage
def allocate_weights(
    cell: int, known: SchedulerState, action: Singles, weighting: Weighting, grants: Grants
) -> None:
    """Give each slot to the largest weight x rate, at even power."""
    count = allocate_by_weights(weighting, action, known, cell, grant_buffer(grants, cell))
    set_length(grants, cell, count)


@stage
def water_fill(cell: int, known: SchedulerState, weighting: Weighting, grants: Grants) -> None:
    """Share out the power over the grant."""
    flows = flows_now(known.clock, cell)
    spread_power(weighting, grant_of(grants, cell), known.link, flows, known.snr[cell])


@stage
def allocate_choice(
    cell: int, known: SchedulerState, action: Singles, greedy: GreedyAllocator, grants: Grants
) -> None:
    """Allocate by proportional fairness, with one flow favoured."""
    link, flows, queues = known.link, flows_now(known.clock, cell), known.queues.states[cell]
    mean_bits, frame = known.objective.mean_bits[cell], known.clock.frames[cell]
    set_choice_weights(greedy, int(action[0]), flows, queues, mean_bits, link.resource_bits)
    count = fill_greedily(greedy, link, known.rates[cell], frame, grant_buffer(grants, cell))
    set_length(grants, cell, count)


@stage
def read_assignment(cell: int, action: Singles, rates: Singles, grants: Grants) -> None:
    """Give each resource to the flow that the action names."""
    set_length(grants, cell, grant_assignment(action, rates[cell], grant_buffer(grants, cell)))


@stage
def allocate_bids(cell: int, known: SchedulerState, action: Singles, bidding: Bidding) -> None:
    """Turn the bids into `bidding.allocation`, which is then read like any other."""
    clear_bids(known, bidding, cell, action)


@stage
def read_planes(
    cell: int, known: SchedulerState, action: Singles, sorting: Sorting, grants: Grants
) -> None:
    """Take the shares, powers and rates that are asked for, as far as the radio allows."""
    link, flows, grant = known.link, flows_now(known.clock, cell), grant_buffer(grants, cell)
    count = read_allocation(action, link, flows, known.clock.frames[cell], sorting, grant)
    settle_rates(grant[:count], link, flows, known.snr[cell])
    set_length(grants, cell, count)


@stage
def keep_history(cell: int, frames: Integers, grants: Grants, history: Integers) -> None:
    """Note who held each resource, for pictures."""
    note_grant(grant_of(grants, cell), history[cell], frames[cell])
