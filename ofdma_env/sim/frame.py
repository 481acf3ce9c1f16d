"""One frame of the simulator, in the order in which things happen."""

from ofdma_env.compiled.handle import Handle
from ofdma_env.compiled.jit import entry, inline
from ofdma_env.compiled.stopwatch import (
    ARRIVALS,
    CHANNEL,
    GRANT,
    OBSERVATION,
    OUTSIDE,
    RATES,
    SERVICE,
    TRANSMISSION,
    lap,
)
from ofdma_env.core.arrays import Doubles, Record, Records, Singles
from ofdma_env.mac.grant import has_uneven_power
from ofdma_env.mac.grant_history import note_grant
from ofdma_env.mac.grant_log import log_grant
from ofdma_env.mac.greedy import fill_greedily
from ofdma_env.mac.harq import step_harq
from ofdma_env.mac.olla import apply_margins, update_olla
from ofdma_env.mac.transmission import transmit
from ofdma_env.phy.channel import move_channel
from ofdma_env.phy.link import fill_rates
from ofdma_env.qos.meters import drain, fit_levels, run_meters
from ofdma_env.qos.outcomes import write_info
from ofdma_env.qos.reward import utility
from ofdma_env.qos.statistics import count_flow
from ofdma_env.sim.actions.allocation import read_allocation, settle_rates
from ofdma_env.sim.actions.assignment import grant_assignment
from ofdma_env.sim.actions.discrete import enter_choice
from ofdma_env.sim.actions.weights import allocate_by_weights, spread_power
from ofdma_env.sim.interface import ACTIONS
from ofdma_env.sim.observations.features import write_features
from ofdma_env.sim.world import World
from ofdma_env.traffic.churn import abandon, come_and_go
from ofdma_env.traffic.queues import enqueue, expire, serve, warm_up
from ofdma_env.traffic.sources import arriving_bits
from ofdma_env.traffic.timeline import segment_at

WEIGHTS, ASSIGNMENT, ALLOCATION, DISCRETE = map(
    ACTIONS.index, ("weights", "assignment", "allocation", "discrete")
)


@entry
def advance(handle: Handle, actions: Singles, info: Doubles, first: int, last: int) -> None:
    """Run a frame in the cells from `first` to before `last`, or else open their episodes.

    The two share an entry so that they are compiled once.

    Args:
        handle: to the world.
        actions: [cell, entry], which are valid. With none, cells whose episodes have just been
            drawn are brought to their first decision.
        info: [key of FLOW_INFO, cell, flow], to be filled in for the frame.
        first: a cell.
        last: one past a cell.
    """
    world = handle.contents
    lap(world.stopwatch, OUTSIDE)
    for cell in range(max(first, 0), last):  # so that no index is checked for being negative
        if len(actions):
            _run_frame(world, cell, actions[cell])
        _prepare(world, cell)
        if len(actions):  # only now, since a user who has just left drops its queue
            write_info(world.outcomes[cell], cell, info)
        if world.features.shape[1]:
            write_features(world, cell)
            lap(world.stopwatch, OBSERVATION)


@inline
def _run_frame(world: World, cell: int, action: Singles) -> None:
    flows, frame = world.flows[world.segments[cell]], world.frames[cell]
    warm_up(world.queues.states[cell], world.queues.batches[cell], frame, world.totals.delays[cell])
    grant = world.granting.grant[: _make_grant(world, cell, flows, action)]
    if len(world.history):
        note_grant(grant, world.history[cell], frame)
    lap(world.stopwatch, GRANT)
    snr = world.channel.snr.true[cell]
    outcomes = world.outcomes[cell]
    limits = world.granting.limits
    power = transmit(grant, world.link, world.waterfall, cell, frame, flows, snr, outcomes, limits)
    if len(world.grant_log.counts):
        log_grant(world.grant_log, cell, grant, limits)
    total = world.totals.cells[cell]
    total.power += power
    if world.granting.action == ALLOCATION or world.granting.weighting.water_filling:
        total.uneven_power = total.uneven_power or has_uneven_power(grant)
    lap(world.stopwatch, TRANSMISSION)
    _score(world, cell, flows, _serve(world, cell, flows))
    world.frames[cell] += 1
    lap(world.stopwatch, SERVICE)


@inline
def _make_grant(world: World, cell: int, flows: Records, action: Singles) -> int:
    """Turn the action into a grant, knowing only the estimate, and return its length."""
    link, granting, frame = world.link, world.granting, world.frames[cell]
    snr, rates, grant = world.channel.snr.estimate[cell], world.rates[cell], granting.grant
    if granting.action == WEIGHTS:
        weighting, queues = granting.weighting, world.queues.states[cell]
        count = allocate_by_weights(
            weighting, action, link, flows, queues, snr, rates, frame, grant
        )
        if weighting.water_filling:
            spread_power(weighting, grant[:count], link, flows, snr)
    elif granting.action == DISCRETE:
        greedy, queues = granting.weighting.greedy, world.queues.states[cell]
        mean_bits = world.objective.mean_bits[cell]
        enter_choice(greedy, int(action[0]), flows, queues, mean_bits, link.resource_bits)
        count = fill_greedily(greedy, link, rates, frame, grant)
    elif granting.action == ASSIGNMENT:
        count = grant_assignment(action, rates, grant)
    else:
        count = read_allocation(action, link, flows, frame, granting.sorting, grant)
        settle_rates(grant[:count], link, flows, snr)
    return count


@inline
def _serve(world: World, cell: int, flows: Records) -> float:
    """Serve and expire the queues, run the meters, and return the frame's cost."""
    cost, depths = 0.0, world.meters.depths[world.segments[cell]]
    for index in range(len(flows)):
        flow, outcome = flows[index], world.outcomes[cell, index]
        queue, present = world.queues.states[cell, index], world.churn.present[cell, flow.user]
        outcome.min_rate_bits = flow.min_rate_bits if present else 0.0
        _serve_flow(world, cell, index, flow, queue, outcome)
        loop = world.loops[cell, flow.user]
        update_olla(world.olla, loop, outcome.blocks, outcome.block_errors)
        outcome.abandoned_bits = 0.0 if present else outcome.dropped_bits  # they were in flight
        level = world.meters.levels[cell, index]
        outcome.flow_cost = run_meters(level, depths[index], flow, outcome) if present else 0.0
        cost += outcome.flow_cost
        count_flow(world.totals.flows[cell, index], flow, outcome, queue.overflow_bits, present)
    return cost


@inline
def _serve_flow(
    world: World, cell: int, index: int, flow: Record, queue: Record, outcome: Record
) -> None:
    frame, batches = world.frames[cell], world.queues.batches[cell]
    delays, granted_bits = world.totals.delays[cell, index], outcome.granted_bits
    outcome.arrived_bits, outcome.dropped_bits = queue.arrived_bits, queue.overflow_bits
    if world.harq.enabled:
        step_harq(world.harq, world.queues, cell, index, frame, outcome, delays)
    elif not flow.full_buffer:
        serve(queue, batches, frame, outcome, delays)
    if flow.full_buffer:
        outcome.sent_bits, outcome.emptied = granted_bits, False
        outcome.arrived_bits = outcome.delivered_bits = outcome.carried_bits
        outcome.failed_bits = outcome.granted_bits - outcome.carried_bits
    else:
        expire(queue, batches, flow, frame, outcome)
        outcome.backlog_bits = queue.backlog_bits + queue.in_flight_bits


@inline
def _score(world: World, cell: int, flows: Records, cost: float) -> None:
    objective, total, present = world.objective, world.totals.cells[cell], world.churn.present[cell]
    gain = utility(objective, cell, world.frames[cell], flows, present, world.outcomes[cell])
    world.rewards[cell], world.costs[cell] = gain - objective.penalty * cost, cost
    total.frames += 1
    total.reward += world.rewards[cell]
    total.cost += cost


@inline
def _prepare(world: World, cell: int) -> None:
    """Move the schedule, the users and the channel, and admit the arrivals of the coming frame."""
    frame, snr, present = world.frames[cell], world.channel.snr, world.churn.present[cell]
    if len(world.flows) > 1:
        _enter_segment(world, cell, segment_at(world.timeline, frame))
    flows = world.flows[world.segments[cell]]
    move_channel(world.channel, cell, frame, world.link.resources)
    if world.olla.target > 0:
        apply_margins(world.olla, world.loops[cell], snr.estimate[cell])
    if world.churn.enabled:
        come_and_go(world.churn, cell, frame)
        _clear_absent(world, cell, flows)
    lap(world.stopwatch, CHANNEL)
    if world.rates.shape[1]:
        fill_rates(world.link, flows, snr.estimate[cell], world.rates[cell])
    lap(world.stopwatch, RATES)
    for index in range(len(flows)):
        flow = flows[index]
        if not flow.full_buffer:
            bits = arriving_bits(world.traffic, cell, index, flow) * present[flow.user]
            enqueue(world.queues.states[cell, index], world.queues.batches[cell], flow, bits, frame)
    lap(world.stopwatch, ARRIVALS)


@inline
def _enter_segment(world: World, cell: int, segment: int) -> None:
    levels, depths, last = world.meters.levels[cell], world.meters.depths, world.segments[cell]
    for index in range(len(levels) if segment != last else 0):
        fit_levels(levels[index], depths[segment, index], depths[last, index])
    world.segments[cell] = segment


@inline
def _clear_absent(world: World, cell: int, flows: Records) -> None:
    """Leave a user who is away no channel, no queue and no debt."""
    for index in range(len(flows)):
        user, outcome = flows[index].user, world.outcomes[cell, index]
        if not world.churn.present[cell, user]:
            world.channel.snr.true[cell, user][:] = 0.0
            world.channel.snr.estimate[cell, user][:] = 0.0
            if not flows[index].full_buffer:
                abandon(world.queues.states[cell, index], outcome)
            drain(world.meters.levels[cell, index])
