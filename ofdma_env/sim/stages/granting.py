"""From a cell's action to its grant. These stages know only what the scheduler does."""

import numpy as np

from ofdma_env.compiled.stages import Stage, stage
from ofdma_env.core.arrays import Doubles, Flags, Integers, Records, Singles
from ofdma_env.mac.grant import Grants, as_grants, grant_buffer, grant_of, set_length
from ofdma_env.mac.grant_history import note_grant
from ofdma_env.mac.greedy import GreedyAllocator
from ofdma_env.mac.limits import Limits, fit_to_radio, new_limits
from ofdma_env.mac.nr.state import NrLink
from ofdma_env.mac.pricing.demand import DualPriceAllocator
from ofdma_env.mac.pricing.second_prices import SecondPrices, charge_flows
from ofdma_env.phy.link import Link
from ofdma_env.sim.actions.allocation import read_allocation, settle_rates
from ofdma_env.sim.actions.assignment import grant_assignment
from ofdma_env.sim.actions.bids import Bidding, clear_bids, place_bids
from ofdma_env.sim.actions.discrete import set_choice_weights
from ofdma_env.sim.actions.subband_power import mask_estimate, mask_grant, read_power_mask
from ofdma_env.sim.actions.weights import (
    Weighting,
    greedy_stage,
    long_run_rate,
    spread_power,
    weighing_stages,
)
from ofdma_env.sim.interface import Interface
from ofdma_env.sim.scheduler_state import SchedulerState
from ofdma_env.sim.stages import nr
from ofdma_env.sim.world import World
from ofdma_env.traffic.queues import Queues, prefetch_delay_bins
from ofdma_env.traffic.timeline import Clock, flows_now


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
            nr.hide_what_is_taken.on(_users(world), world.nr.processes.openings, world.rates)
        )
    if world.bidding:
        masked = len(mask) * bool(len(powers))
        return stages + _bidding_stages(world, world.bidding, action, mask[:masked], interface)
    if interface.action == "weights":
        stages += weighing_stages(known, weighting, action[None], grants)
        if interface.water_filling:
            stages.append(water_fill.on(known, weighting, grants))
    elif interface.action == "discrete":
        stages.append(weigh_choice.on(known, action, weighting.greedy))
        stages.append(greedy_stage(known, weighting, grants))
    elif interface.action == "assignment":
        stages.append(read_assignment.on(action, world.rates, grants))
    else:
        asked = as_grants(np.zeros_like(grants.assignments[0]))
        stages.append(read_planes.on(action, world.flows.shape[1], world.link.resources, asked))
        stages.append(accepting_stage(world, asked, settles=not world.nr))
    return stages + finishing_stages(world, interface)


def _users(world: World) -> Integers:
    return np.array(world.flows[0]["user"], np.int64)


def _bidding_stages(
    world: World, bidding: Bidding, action: Singles, mask: Singles, interface: Interface
) -> list[Stage]:
    """On the NR link, flows bid for what is open, and pay for their blocks and retransmissions."""
    known, asked = world.known, as_grants(bidding.allocator.grant)
    stages = [read_bids.on(known, action, mask, bidding)]
    if interface.relative_weights:
        stages.append(relate_bids.on(known, bidding.allocator.bids))
    charged, on_sale = asked, np.zeros((len(world.frames), 0), bool)
    if world.nr:
        openings = world.nr.processes.openings
        stages.append(nr.hide_from_bidders.on(_users(world), openings, bidding.snr))
        charged, on_sale = world.scratch.grants, openings.free_resources
    stages += [allocate_bids.on(known, bidding, asked), accepting_stage(world, asked, settles=True)]
    stages += finishing_stages(world, interface)
    if len(bidding.payments):
        prices = bidding.allocator, bidding.second_prices
        stages.append(charge_bids.on(*prices, world.link, charged, on_sale, bidding.payments))
    return stages


def accepting_stage(world: World, asked: Grants, settles: bool) -> Stage:
    """Return the stage that makes a grant of what is asked, and if it `settles` sets its rates."""
    link, users = world.link, world.loops.shape[1]
    limits = new_limits(link.slots, link.resources, users, asked.assignments.shape[1])
    return accept.on(
        world.clock, link, world.known.snr, asked, limits, settles, world.scratch.grants
    )


def finishing_stages(world: World, interface: Interface) -> list[Stage]:
    """Return the stages that follow the allocator."""
    grants, snr = world.scratch.grants, world.known.snr
    stages = _fitting_stages(world, world.nr, interface) if world.nr else []
    if interface.power_subbands:
        stages.append(mask_grant.on(world.scratch.power_mask, grants))
    if link := world.nr:
        state = link.formats, link.processes, link.segments.granted_bits, link.assembly
        adapted = interface.action not in ("assignment", "allocation")
        stages.append(nr.form_blocks.on(world.clock, snr, *state, adapted, grants))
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
def water_fill(cell: int, known: SchedulerState, weighting: Weighting, grants: Grants) -> None:
    """Share out the power over the grant."""
    flows = flows_now(known.clock, cell)
    spread_power(weighting, grant_of(grants, cell), known.link, flows, known.snr[cell])


@stage
def weigh_choice(
    cell: int, known: SchedulerState, action: Singles, greedy: GreedyAllocator
) -> None:
    """Set the weights of proportional fairness, with one flow favoured."""
    flows, queues = flows_now(known.clock, cell), known.queues.states[cell]
    mean_bits, resource_bits = known.objective.mean_bits[cell], known.link.resource_bits
    set_choice_weights(greedy, int(action[0]), flows, queues, mean_bits, resource_bits)


@stage
def read_assignment(cell: int, action: Singles, rates: Singles, grants: Grants) -> None:
    """Give each resource to the flow that the action names."""
    set_length(grants, cell, grant_assignment(action, rates[cell], grant_buffer(grants, cell)))


@stage
def read_bids(
    cell: int, known: SchedulerState, action: Singles, power_mask: Singles, bidding: Bidding
) -> None:
    """Place the bids that the action holds."""
    place_bids(known, bidding, cell, action, power_mask)


@stage
def relate_bids(cell: int, known: SchedulerState, bids: Records) -> None:
    """Make the weights and the limits relative."""
    for flow in range(len(bids)):
        rate = long_run_rate(known, cell, flow)
        bids[flow].weight /= rate
        bids[flow].quota_weight /= rate


@stage
def allocate_bids(cell: int, known: SchedulerState, bidding: Bidding, asked: Grants) -> None:
    """Turn the bids into what is asked, which is then accepted like any allocation."""
    set_length(asked, cell, clear_bids(known, bidding, cell))


@stage
def charge_bids(
    cell: int,
    allocator: DualPriceAllocator,
    prices: SecondPrices,
    link: Link,
    charged: Grants,
    on_sale: Flags,
    payments: Singles,
) -> None:
    """Work out the second prices, which learners read."""
    charge_flows(allocator, prices, link, grant_of(charged, cell), on_sale[cell], payments[cell])


@stage
def read_planes(cell: int, action: Singles, flows: int, resources: int, asked: Grants) -> None:
    """List the shares, powers and rates that are asked for."""
    set_length(asked, cell, read_allocation(action, flows, resources, grant_buffer(asked, cell)))


@stage
def accept(
    cell: int,
    clock: Clock,
    link: Link,
    snr: Singles,
    asked: Grants,
    limits: Limits,
    settles: bool,
    grants: Grants,
) -> None:
    """Grant what is asked, as far as the radio allows."""
    flows, grant = flows_now(clock, cell), grant_buffer(grants, cell)
    count = fit_to_radio(limits, grant_of(asked, cell), flows, clock.frames[cell], grant)
    settle_rates(grant[: count * settles], link, flows, snr[cell])
    set_length(grants, cell, count)


@stage
def keep_history(cell: int, frames: Integers, grants: Grants, history: Integers) -> None:
    """Note who held each resource, for pictures."""
    note_grant(grant_of(grants, cell), history[cell], frames[cell])
