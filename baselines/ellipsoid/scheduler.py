"""Liu et al. (2009): the most rate-adaptive throughput, with every margin-adaptive rate met.

Each frame is solved on its own. A flow of value 0 is margin-adaptive, and gets just its minimum
rate. Any other is rate-adaptive, with its minimum rate as a lower bound (section III-C). A delay
requirement, which the paper does not have, becomes the rate that keeps pace with it.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field

from baselines.common.admission import best_rate, flow_load
from baselines.common.batch import AnyStage, Workspace
from baselines.common.requirements import RequestRule, frame_request, new_paces
from baselines.common.scheduler import Scheduler
from baselines.common.settings import Settings
from baselines.ellipsoid.method import Region, new_region, search_levels
from baselines.power.allocator import (
    TOLERANCE,
    Allocator,
    new_allocator,
    set_demands,
    set_gains,
)
from baselines.power.frames import Held, finish_grant, resources_to_keep, resume
from baselines.power.search import improve, load_grant
from ofdma_env.compiled.jit import kernel
from ofdma_env.compiled.stages import stage
from ofdma_env.core.arrays import Doubles, Integers, Records, Singles, record
from ofdma_env.mac.grant import Grants, as_grants, set_length
from ofdma_env.phy.link import MAX_RATE

PROPORTION_BISECTIONS = 16


class EllipsoidSettings(Settings):
    """The settings of `ellipsoid`."""

    iterations: int | None = Field(default=None, ge=1, le=10**6)
    """Of the ellipsoid method, from a cold start; by default 25 x the unknowns squared."""
    warm_iterations: int = Field(default=10, ge=0, le=10**6)
    """From the last frame's levels, where fading has a memory. With 0, every start is cold."""
    search: bool = True
    """Whether to improve the best assignment visited by moves and swaps."""
    tolerance: float | None = Field(default=None, gt=0)
    """The least relative gain that those are made for: 1e-8 on whole resources, or else 2e-4."""
    proportional: bool = False
    """Keep the rate-adaptive flows' rates in proportion to their values (section III-C)."""
    make_up_frames: float | None = Field(default=20.0, ge=1)
    """The frames over which a missed minimum rate is made up. With None it never is."""
    pace_headroom: float = Field(default=1.0, gt=0)
    """The rate derived from a delay requirement, over the one that just keeps pace with it."""
    shedding: bool = True
    """Without power for all requests: cut the heaviest flows', or else weigh all by size.
    Weighing by size starves small flows."""
    reuse_slots: bool = True
    """Where a warm start's best assignment misses a request, whether the search starts from the
    last frame's slots instead. To mend that assignment takes several times as long."""


class Solver(NamedTuple):
    """What solves one cell's frame."""

    allocator: Allocator
    region: Region
    iterations: int
    warm_iterations: int
    search: bool


class Ellipsoid(Scheduler[EllipsoidSettings]):
    """The ellipsoid method on the dual, and then a search for a good, feasible assignment."""

    settings_type = EllipsoidSettings
    cell_memory = record(level=float)
    flow_memory = record(level=float, tokens=float)
    controls_power = True

    def _derived_settings(self) -> dict[str, Any]:
        return {"tolerance": 1e-8 if self.link.slots == 1 else TOLERANCE}

    def _kept_resources(self) -> int:
        return resources_to_keep(self.scenario, self.settings.reuse_slots)

    def _allocating(self, work: Workspace) -> tuple[list[AnyStage], Grants]:
        (_, view, memory), settings, scenario = work, self.settings, self.scenario
        always_cold = scenario.channel.memoryless or settings.proportional
        tolerance = self.settings_in_force()["tolerance"]
        allocator = new_allocator(scenario, self.link, self.flows, not settings.shedding, tolerance)
        solver = Solver(
            allocator=allocator,
            region=new_region(len(self.flows), self.link.resources),
            iterations=settings.iterations or 0,
            warm_iterations=0 if always_cold else settings.warm_iterations,
            search=settings.search,
        )
        owing = settings.make_up_frames or 0.0, self._link_model.least_request_bits
        rule = RequestRule(new_paces(self.flows), settings.pace_headroom, *owing)
        needs, asked = np.zeros((2, len(self.flows))), as_grants(allocator.grant)
        state = view.flows, view.rates, memory.flows, needs
        steps: list[AnyStage] = [state_needs.on(allocator, rule, *state)]
        if settings.proportional:
            steps.append(scale_proportions.on(solver, needs, view.snr, view.rates, memory.held))
        kept = memory.seen, memory.cells, memory.flows, memory.held
        return [*steps, solve.on(solver, view.frames, view.snr, view.rates, *kept, asked)], asked


@stage
def state_needs(
    cell: int,
    allocator: Allocator,
    rule: RequestRule,
    view: Records,
    rates: Singles,
    memory: Records,
    needs: Doubles,
) -> None:
    """Set the requests, and `needs[least or wanted bits, flow]`. The heaviest are cut first."""
    band_bits = allocator.link.resources * allocator.link.resource_bits
    for index in range(len(allocator.flows)):
        flow, seen = allocator.flows[index], view[cell, index]
        least_bits = frame_request(rule, index, flow, seen, memory[cell, index])
        needs[0, index], needs[1, index] = least_bits, seen.wanted_bits
        heaviness = flow_load(flow, seen, band_bits, best_rate(rates[cell, index]))
        allocator.requests[index].state = -heaviness * seen.present
    _request(allocator, needs[0], needs[1], -1.0)


@stage
def solve(
    cell: int,
    solver: Solver,
    turns: Integers,
    all_snr: Singles,
    all_rates: Singles,
    frames: Integers,
    cells: Records,
    memory: Records,
    held: Held,
    asked: Grants,
) -> None:
    """Write the grant for the requests."""
    allocator, levels = solver.allocator, solver.region.levels
    snr, rates, own = all_snr[cell], all_rates[cell], memory[cell]
    set_gains(allocator, snr)
    for flow in range(len(own)):
        levels[flow] = own[flow].level
    levels[-1] = cells[cell].level
    solved = _solve(solver, solver.warm_iterations > 0 and frames[cell] > 0, held[cell], rates)
    for flow in range(len(own)):
        own[flow].level = levels[flow]
    cells[cell].level = levels[-1]
    set_length(asked, cell, finish_grant(allocator, solved, snr, rates, turns[cell], held[cell]))


@kernel
def _request(allocator: Allocator, least_bits: Doubles, wanted_bits: Doubles, scale: float) -> None:
    """Set the requests. A `scale` of 0 or more fixes each flow at `scale` x its value in bits."""
    for flow in range(len(least_bits)):
        request, value = allocator.requests[flow], allocator.flows[flow].value
        request.least_bits = min(max(least_bits[flow], scale * value), wanted_bits[flow])
        request.most_bits = wanted_bits[flow] if value > 0 and scale < 0 else request.least_bits
        request.lateness = least_bits[flow] / allocator.link.resource_bits


@kernel
def _solve(solver: Solver, warm: bool, held: Held, rates: Singles) -> bool:
    """Leave the best assignment that is found in the slot map, and tell whether it is feasible."""
    slot_map, region = solver.allocator.slot_map, solver.region
    set_demands(solver.allocator, 0.0)
    iterations = solver.warm_iterations if warm else solver.iterations
    search_levels(region, slot_map, iterations, warm)
    enough = math.inf if solver.search else -math.inf
    if warm and solver.search and held.shape[1] and load_grant(slot_map, region.best)[1] < 0:
        return resume(solver.allocator, held, rates)
    # The optimum lies between the assignments that the dual swings between, and near either.
    other = -math.inf if warm else improve(slot_map, load_grant(slot_map, region.second), enough)[1]
    score = improve(slot_map, load_grant(slot_map, region.best), enough)[1]
    if other > score:
        score = improve(slot_map, load_grant(slot_map, region.second), enough)[1]
    return score >= 0


@stage
def scale_proportions(
    cell: int, solver: Solver, needs: Doubles, snr: Singles, rates: Singles, held: Held
) -> None:
    """Bisect for the largest W at which the rates W x value need no more than the budget."""
    allocator, top_value, least_bits, wanted_bits = solver.allocator, 1e-12, needs[0], needs[1]
    set_gains(allocator, snr[cell])
    for flow in allocator.flows:
        top_value = max(top_value, flow.value)
    link = allocator.link
    feasible, too_much = 0.0, MAX_RATE * link.resources * link.resource_bits / top_value
    for _ in range(PROPORTION_BISECTIONS):
        scale = (feasible + too_much) / 2
        _request(allocator, least_bits, wanted_bits, scale)
        if _solve(solver, False, held[cell], rates[cell]):
            feasible = scale
        else:
            too_much = scale
    _request(allocator, least_bits, wanted_bits, feasible)
