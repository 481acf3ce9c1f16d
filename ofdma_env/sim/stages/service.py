"""Send a cell's grant over the true channel, serve the queues, and score the frame."""

from ofdma_env.compiled.jit import inline
from ofdma_env.compiled.stages import Stage, stage
from ofdma_env.core.arrays import Doubles, Flags, Record, Records
from ofdma_env.mac.grant import Grants, grant_of, has_uneven_power
from ofdma_env.mac.grant_log import GrantLog, log_grant
from ofdma_env.mac.harq import Harq, step_harq
from ofdma_env.mac.nr.feedback import Entities
from ofdma_env.mac.olla import follow_feedback
from ofdma_env.mac.transmission import Reception, count_blocks, decode_by_bler, decode_by_threshold
from ofdma_env.qos.meters import Meters, run_meters
from ofdma_env.qos.reward import Objective, utility
from ofdma_env.qos.statistics import count_flow
from ofdma_env.sim.interface import Interface
from ofdma_env.sim.stages.nr import decode_blocks, log_blocks, serve_by_processes
from ofdma_env.sim.world import World
from ofdma_env.traffic.queues import Queues, expire, serve
from ofdma_env.traffic.timeline import Clock, flows_now


def service_stages(world: World, interface: Interface, tracks_bler: bool = True) -> list[Stage]:
    """Return the stages from the grant to the reward. The full observation has no BLER."""
    clock, grants, reception = world.clock, world.scratch.grants, world.scratch.reception
    present, outcomes, totals = world.churn.present, world.outcomes, world.totals
    stages = [link_stage(world)]
    if not world.nr:
        stages.append(
            count_bits.on(grants, reception, outcomes, totals.cells, world.link.resources)
        )
    if len(world.grant_log.counts):
        stages.append(keep_grant.on(grants, reception, world.grant_log))
        if world.nr:
            stages.append(
                log_blocks.on(clock, world.nr.formats, world.nr.processes, world.grant_log)
            )
    if (
        interface.action in ("allocation", "bids")
        or interface.water_filling
        or interface.power_subbands
    ):
        stages.append(note_power_control.on(grants, totals.cells))
    stages.append(_queue_stage(world))
    if not world.nr and (tracks_bler or world.olla.target):  # NR's processes feed them
        stages.append(follow_feedback.on(world.olla, world.flows[0], outcomes, world.loops))
    queues, costs = world.queues.states, world.costs
    stages += [
        meter_flows.on(clock, present, queues, outcomes, world.meters, totals.flows, costs),
        score.on(clock, present, outcomes, world.objective, totals.cells, costs, world.rewards),
    ]
    return stages


def link_stage(world: World) -> Stage:
    """Return the stage that sees a cell's whole grant, and fills in its `Reception`."""
    scratch = world.scratch
    shared = world.clock, world.link, world.channel.snr.true, scratch.grants, scratch.reception
    if nr := world.nr:
        state = nr.formats, nr.processes, nr.assembly, world.waterfall.streams
        ends = scratch.grants, scratch.reception, world.totals.cells
        return decode_blocks.on(world.clock, world.channel.snr.true, *state, *ends)
    if world.waterfall.slope:
        return decode_by_bler.on(*shared, world.waterfall)
    return decode_by_threshold.on(*shared)


def _queue_stage(world: World) -> Stage:
    clock, present, delays = world.clock, world.churn.present, world.totals.delays
    if nr := world.nr:
        entities = Entities(nr.processes, nr.segments, world.queues, world.outcomes)
        return serve_by_processes.on(clock, present, entities, world.olla, world.loops, delays)
    queueing = clock, present, world.queues, world.outcomes, delays
    return (
        serve_with_harq.on(*queueing, world.harq)
        if world.harq.enabled
        else serve_queues.on(*queueing)
    )


@stage
def count_bits(
    cell: int,
    grants: Grants,
    reception: Reception,
    outcomes: Records,
    totals: Records,
    resources: int,
) -> None:
    """Add up each flow's blocks and bits, and the cell's power."""
    totals[cell].power += (
        count_blocks(grant_of(grants, cell), reception, outcomes[cell]) / resources
    )


@stage
def keep_grant(cell: int, grants: Grants, reception: Reception, log: GrantLog) -> None:
    """Copy the grant and its results into the log."""
    log_grant(log, cell, grant_of(grants, cell), reception.decoded)


@stage
def note_power_control(cell: int, grants: Grants, totals: Records) -> None:
    """Remember whether the policy has ever left even power."""
    total = totals[cell]
    total.uneven_power = total.uneven_power or has_uneven_power(grant_of(grants, cell))


@stage
def serve_queues(
    cell: int, clock: Clock, present: Flags, queues: Queues, outcomes: Records, delays: Doubles
) -> None:
    """Deliver what was decoded. What failed never leaves its queue."""
    flows, frame, batches = flows_now(clock, cell), clock.frames[cell], queues.batches[cell]
    for index in range(len(flows)):
        flow, queue, outcome = flows[index], queues.states[cell, index], outcomes[cell, index]
        _open_outcome(outcome, flow, queue, present[cell, flow.user])
        if not flow.full_buffer:
            serve(queue, batches, frame, outcome, delays[cell, index])
        _close_outcome(outcome, flow, queue, batches, frame, outcome.granted_bits)


@stage
def serve_with_harq(
    cell: int,
    clock: Clock,
    present: Flags,
    queues: Queues,
    outcomes: Records,
    delays: Doubles,
    harq: Harq,
) -> None:
    """Put this frame's bits in flight, and deliver or requeue those whose feedback is due."""
    flows, frame, batches = flows_now(clock, cell), clock.frames[cell], queues.batches[cell]
    for index in range(len(flows)):
        flow, queue, outcome = flows[index], queues.states[cell, index], outcomes[cell, index]
        _open_outcome(outcome, flow, queue, present[cell, flow.user])
        granted_bits = outcome.granted_bits  # of this frame, which `step_harq` replaces
        step_harq(harq, queues, cell, index, frame, outcome, delays[cell, index])
        _close_outcome(outcome, flow, queue, batches, frame, granted_bits)


@inline
def _open_outcome(outcome: Record, flow: Record, queue: Record, present: bool) -> None:
    outcome.min_rate_bits = flow.min_rate_bits if present else 0.0
    outcome.arrived_bits, outcome.dropped_bits = queue.arrived_bits, queue.overflow_bits


@inline
def _close_outcome(
    outcome: Record, flow: Record, queue: Record, batches: Records, frame: int, granted_bits: float
) -> None:
    if flow.full_buffer:
        outcome.sent_bits, outcome.emptied = granted_bits, False
        outcome.arrived_bits = outcome.delivered_bits = outcome.carried_bits
        outcome.failed_bits = outcome.granted_bits - outcome.carried_bits
    else:
        expire(queue, batches, flow, frame, outcome)
        outcome.backlog_bits = queue.backlog_bits + queue.in_flight_bits


@stage
def meter_flows(
    cell: int,
    clock: Clock,
    present: Flags,
    queues: Records,
    outcomes: Records,
    meters: Meters,
    totals: Records,
    costs: Doubles,
) -> None:
    """Feed each flow's outcome to its QoS meters and its totals, and sum the cost."""
    flows, depths, cost = flows_now(clock, cell), meters.depths[clock.segments[cell]], 0.0
    for index in range(len(flows)):
        flow, outcome, level = flows[index], outcomes[cell, index], meters.levels[cell, index]
        here, overflow_bits = present[cell, flow.user], queues[cell, index].overflow_bits
        outcome.abandoned_bits = 0.0 if here else outcome.dropped_bits  # they were in flight
        outcome.flow_cost = run_meters(level, depths[index], flow, outcome) if here else 0.0
        cost += outcome.flow_cost
        count_flow(totals[cell, index], flow, outcome, overflow_bits, here)
    costs[cell] = cost


@stage
def score(
    cell: int,
    clock: Clock,
    present: Flags,
    outcomes: Records,
    objective: Objective,
    totals: Records,
    costs: Doubles,
    rewards: Doubles,
) -> None:
    """Set reward = utility - penalty x cost, and end the frame."""
    flows, total = flows_now(clock, cell), totals[cell]
    gain = utility(objective, cell, clock.frames[cell], flows, present[cell], outcomes[cell])
    rewards[cell] = gain - objective.penalty * costs[cell]
    total.frames += 1
    total.reward += rewards[cell]
    total.cost += costs[cell]
    clock.frames[cell] += 1
