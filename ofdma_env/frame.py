"""One frame of the simulator, in the order in which things happen."""

import math

from ofdma_env.actions.allocation import read_allocation, settle_rates
from ofdma_env.actions.assignment import grant_assignment
from ofdma_env.actions.weights import hold_contest, spread_power
from ofdma_env.arrays import Singles
from ofdma_env.channel.fading import fade
from ofdma_env.channel.placement import move_users
from ofdma_env.channel.snr import measure_snr
from ofdma_env.compiled.handle import Handle
from ofdma_env.compiled.jit import entry, inline, kernel
from ofdma_env.grants.grant import transmit
from ofdma_env.interface import ACTIONS
from ofdma_env.link import fill_rates
from ofdma_env.meters import run_meters
from ofdma_env.queues import enqueue, expire, serve
from ofdma_env.requests import apply_changes
from ofdma_env.reward import utility
from ofdma_env.statistics import count_flow
from ofdma_env.traffic import arriving_bits
from ofdma_env.world import World

WEIGHTS, ASSIGNMENT = ACTIONS.index("weights"), ACTIONS.index("assignment")


@entry
def step_cells(handle: Handle, actions: Singles) -> bool:
    """Run a frame in every cell, from `actions[cell, entry]`.

    Returns False, and changes nothing, if any action is not valid.
    """
    world = handle.contents
    if not _valid(actions, world.granting.action == ASSIGNMENT, len(world.flows)):
        return False
    for cell in range(len(actions)):
        _run_frame(world, cell, actions[cell])
    return True


@entry
def open_episode(handle: Handle, cell: int) -> None:
    """Bring a cell whose episode has just been drawn to its first decision."""
    _prepare(handle.contents, cell)


@inline
def _run_frame(world: World, cell: int, action: Singles) -> None:
    grant = world.granting.grant[: _make_grant(world, cell, action)]
    transmit(grant, world.link, world.flows, world.snr.true[cell], world.outcomes[cell])
    _score(world, cell, _serve(world, cell))
    world.frames[cell] += 1
    _prepare(world, cell)


@kernel
def _valid(actions: Singles, assignment: bool, flows: int) -> bool:
    valid = True
    for cell in range(len(actions)):
        for index in range(actions.shape[1]):
            value = actions[cell, index]
            if assignment:
                valid &= 0 <= value <= flows and value == int(value)
            else:
                valid &= abs(value) < math.inf
    return valid


@inline
def _make_grant(world: World, cell: int, action: Singles) -> int:
    """Turn the action into a grant, knowing only the estimate, and return its length."""
    flows, link, granting, frame = world.flows, world.link, world.granting, world.frames[cell]
    snr, rates, grant = world.snr.estimate[cell], world.rates[cell], granting.grant
    if granting.action == WEIGHTS:
        weighting, queues = granting.weighting, world.queues.states[cell]
        count = hold_contest(weighting, action, link, flows, queues, snr, rates, frame, grant)
        if weighting.water_filling:
            spread_power(weighting, grant[:count], link, flows, snr)
    elif granting.action == ASSIGNMENT:
        count = grant_assignment(action, rates, grant)
    else:
        count = read_allocation(action, link, flows, frame, granting.claims, grant)
        settle_rates(grant[:count], link, flows, snr)
    return count


@inline
def _serve(world: World, cell: int) -> float:
    """Serve and expire the queues, run the meters, and return the frame's cost."""
    cost, frame, batches = 0.0, world.frames[cell], world.queues.batches[cell]
    for index in range(len(world.flows)):
        flow, outcome = world.flows[index], world.outcomes[cell, index]
        queue = world.queues.states[cell, index]
        if flow.full_buffer:
            outcome.arrived_bits = outcome.delivered_bits = outcome.carried_bits
        else:
            serve(queue, batches, frame, outcome, world.totals.delays[cell, index])
            expire(queue, batches, flow, frame, outcome)
        outcome.min_rate_bits = world.requests.min_rate_bits[cell, index]
        level, depth = world.meters.levels[cell, index], world.meters.depths[index]
        outcome.flow_cost = run_meters(level, depth, flow, outcome)
        cost += outcome.flow_cost
        count_flow(world.totals.flows[cell, index], flow, outcome, queue.overflow_bits)
    return cost


@inline
def _score(world: World, cell: int, cost: float) -> None:
    objective, total = world.objective, world.totals.cells[cell]
    gain = utility(objective, cell, world.frames[cell], world.flows, world.outcomes[cell])
    world.rewards[cell], world.costs[cell] = gain - objective.penalty * cost, cost
    total.frames += 1
    total.reward += world.rewards[cell]
    total.cost += cost


@inline
def _prepare(world: World, cell: int) -> None:
    """Move the channel and admit the arrivals of the coming frame."""
    frame, resources = world.frames[cell], world.link.resources
    apply_changes(world.requests, cell, frame)
    move_users(world.placement, cell, frame)
    fade(world.fading, cell, frame, resources)
    measure_snr(world.snr, cell, world.placement.users[cell], world.fading.gains, resources)
    fill_rates(world.link, world.flows, world.snr.estimate[cell], world.rates[cell])
    for index in range(len(world.flows)):
        flow = world.flows[index]
        if not flow.full_buffer:
            bits = arriving_bits(world.traffic, cell, index, flow, frame)
            enqueue(world.queues.states[cell, index], world.queues.batches[cell], flow, bits, frame)
