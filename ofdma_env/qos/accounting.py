"""The stages that run the QoS meters, and that score a frame."""

from ofdma_env.compiled.stages import stage
from ofdma_env.core.arrays import Doubles, Flags, Records
from ofdma_env.qos.meters import Meters, run_meters
from ofdma_env.qos.reward import Objective, utility
from ofdma_env.qos.statistics import count_flow
from ofdma_env.traffic.timeline import Clock, flows_now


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
def score_frame(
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
