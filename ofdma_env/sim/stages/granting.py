"""From a cell's action to its grant. These stages know only what the scheduler does."""

import numpy as np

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
from ofdma_env.sim.actions.subband_power import mask_estimate, mask_grant, read_power_mask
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
    grants, weighting, mask = scratch.grants, scratch.weighting, scratch.power_mask
    action, powers = np.split(scratch.action, [len(scratch.action) - interface.power_subbands])
    stages = [prefetch_queues.on(world.frames, world.queues, world.totals.delays)]
    if len(powers):
        stages.append(read_power_mask.on(powers, world.link.resources, mask))
        stages += [] if world.bidding else [mask_estimate.on(known, mask)]
    if world.nr and interface.action in ("weights", "discrete"):
        if interface.backoff:
            stages.append(nr.offset_mcs.on(known, action, world.nr.fitter.stations))
        stages.append(
            nr.hide_what_is_taken.on(world.flows, world.nr.processes.openings, world.rates)
        )
    if world.bidding:
        stages.append(
            allocate_bids.on(known, action, mask[: len(mask) * bool(len(powers))], world.bidding)
        )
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
        stages += _fitting_stages(world, world.nr, interface)
    if len(powers):
        stages.append(mask_grant.on(mask, grants))
    if link := world.nr:
        state = link.formats, link.processes, link.segments.granted_bits, link.assembly
        adapted = interface.action not in ("assignment", "allocation")
        stages.append(nr.form_blocks.on(world.clock, known.snr, *state, adapted, grants))
    if len(world.history):
        stages.append(keep_history.on(world.frames, grants, world.history))
    return stages


def _fitting_stages(world: World, link: NrLink, interface: Interface) -> list[Stage]:
    """Return those that fit an allocator's grant to NR's blocks. Other grants stay as they are."""
    known, grants, bidding, fitter = world.known, world.scratch.grants, world.bidding, link.fitter
    if interface.action in ("assignment", "allocation"):
        return [nr.leave_mcs_to_the_link.on(grants)] * (interface.action == "assignment")
    openings, trades = link.processes.openings, bidding is not None
    return [
        nr.demand_as_bid.on(known, bidding.allocator.bids, bidding.snr, fitter)
        if bidding
        else nr.demand_as_granted.on(known, grants, fitter),
        nr.fit_to_blocks.on(world.clock, known.snr, openings, fitter, trades, grants),
    ]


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
def allocate_bids(
    cell: int, known: SchedulerState, action: Singles, power_mask: Singles, bidding: Bidding
) -> None:
    """Turn the bids into `bidding.allocation`, which is then read like any other."""
    clear_bids(known, bidding, cell, action, power_mask)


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
