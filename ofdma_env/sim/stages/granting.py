"""From a cell's action to its grant. These stages know only what the scheduler does."""

from ofdma_env.compiled.stages import Stage, stage
from ofdma_env.core.arrays import Doubles, Integers, Singles
from ofdma_env.mac.grant import Grants, grant_buffer, grant_of, set_length
from ofdma_env.mac.grant_history import note_grant
from ofdma_env.mac.greedy import GreedyAllocator, fill_greedily
from ofdma_env.mac.nr.state import NrLink
from ofdma_env.sim.actions.allocation import Sorting, read_allocation, settle_rates
from ofdma_env.sim.actions.assignment import grant_assignment
from ofdma_env.sim.actions.bids import Bidding, clear_bids
from ofdma_env.sim.actions.discrete import set_choice_weights
from ofdma_env.sim.actions.weights import Weighting, allocate_by_weights, spread_power
from ofdma_env.sim.interface import Interface
from ofdma_env.sim.scheduler_state import SchedulerState
from ofdma_env.sim.stages import nr
from ofdma_env.sim.world import World
from ofdma_env.traffic.queues import Queues, prefetch_delay_bins
from ofdma_env.traffic.timeline import flows_now


def granting_stages(world: World, interface: Interface) -> list[Stage]:
    """Return the stages that turn `world.scratch.action` into a grant."""
    known, scratch = world.known, world.scratch
    action, grants, weighting = scratch.action, scratch.grants, scratch.weighting
    stages = [prefetch_queues.on(world.frames, world.queues, world.totals.delays)]
    if world.nr and interface.action in ("weights", "discrete"):
        if interface.backoff:
            stages.append(nr.offset_mcs.on(known, action, world.nr.fitter.stations))
        stages.append(
            nr.hide_what_is_taken.on(world.flows, world.nr.processes.openings, world.rates)
        )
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
        settles = not (world.nr and interface.action == "allocation")
        stages.append(read_planes.on(known, action, scratch.sorting, settles, grants))
    if world.nr:
        stages += _block_stages(world, world.nr, interface)
    if len(world.history):
        stages.append(keep_history.on(world.frames, grants, world.history))
    return stages


def _block_stages(world: World, link: NrLink, interface: Interface) -> list[Stage]:
    """Return those that turn a grant into transport blocks. An allocator's is fitted to them."""
    grants, bidding, snr = world.scratch.grants, world.bidding, world.channel.snr.estimate
    fitted, stages = interface.action not in ("assignment", "allocation"), []
    if interface.action == "assignment":
        stages.append(nr.leave_mcs_to_the_link.on(grants))
    elif bidding:
        stages.append(
            nr.demand_as_bid.on(world.known, bidding.allocator.bids, bidding.snr, link.fitter)
        )
    elif fitted:
        stages.append(nr.demand_as_granted.on(world.known, grants, link.fitter))
    if fitted:
        openings, trades = link.processes.openings, bidding is not None
        stages.append(nr.fit_to_blocks.on(world.clock, snr, openings, link.fitter, trades, grants))
    state = link.formats, link.processes, link.segments.granted_bits, link.assembly
    return [*stages, nr.form_blocks.on(world.clock, snr, *state, fitted, grants)]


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
    cell: int,
    known: SchedulerState,
    action: Singles,
    sorting: Sorting,
    settles: bool,
    grants: Grants,
) -> None:
    """Take the shares, powers and rates that are asked for, as far as the radio allows."""
    link, flows, grant = known.link, flows_now(known.clock, cell), grant_buffer(grants, cell)
    count = read_allocation(action, link, flows, known.clock.frames[cell], sorting, grant)
    settle_rates(grant[: count * settles], link, flows, known.snr[cell])
    set_length(grants, cell, count)


@stage
def keep_history(cell: int, frames: Integers, grants: Grants, history: Integers) -> None:
    """Note who held each resource, for pictures."""
    note_grant(grant_of(grants, cell), history[cell], frames[cell])
