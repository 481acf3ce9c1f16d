"""Liu et al. (2009): the most rate-adaptive throughput, with every margin-adaptive rate met.

Each frame is solved on its own. A flow of value 0 is margin-adaptive, and gets just its minimum
rate. Any other is rate-adaptive, with its minimum rate as a lower bound (section III-C). A delay
requirement, which the paper does not have, becomes the rate that keeps pace with it.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field

from baselines.common.admission import flow_loads
from baselines.common.averages import owed_rates
from baselines.common.requirements import Pacer
from baselines.common.scheduler import Memory, Scheduler, Settings
from baselines.common.view import View
from baselines.ellipsoid.method import Region, new_region, search_levels
from baselines.power.allocator import (
    TOLERANCE,
    Allocator,
    allocate,
    new_allocator,
    set_demands,
    set_gains,
    write_grant,
)
from baselines.power.loading import fit_to_mcs
from baselines.power.search import improve, load_grant
from baselines.power.warm_start import Held, remember, resources_to_keep, resume
from ofdma_env.compiled.jit import entry, inline, kernel
from ofdma_env.core.arrays import Doubles, Singles, record
from ofdma_env.phy.link import MAX_RATE
from ofdma_env.scenario import Scenario
from ofdma_env.sim.actions.allocation import write_allocation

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
    """Without power for all requests: cut the heaviest flows', or else weigh all by size."""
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
    proportional: bool


class Ellipsoid(Scheduler[EllipsoidSettings]):
    """The ellipsoid method on the dual, and then a search for a good, feasible assignment."""

    settings_type = EllipsoidSettings
    cell_memory = record(level=float)
    flow_memory = record(level=float, tokens=float)

    def __init__(self, scenario: Scenario, settings: EllipsoidSettings) -> None:
        super().__init__(scenario, settings)
        always_cold = scenario.channel.memoryless or settings.proportional
        tolerance = self.settings_in_force()["tolerance"]
        self._pacer, weigh = Pacer(self.flows), not settings.shedding
        self._solver = Solver(
            allocator=new_allocator(scenario, self.link, self.flows, weigh, tolerance),
            region=new_region(len(self.flows), self.link.resources),
            iterations=settings.iterations or 0,
            warm_iterations=0 if always_cold else settings.warm_iterations,
            search=settings.search,
            proportional=settings.proportional,
        )

    @property
    def controls_power(self) -> bool:
        """It always does."""
        return True

    def _derived_settings(self) -> dict[str, Any]:
        return {"tolerance": 1e-8 if self.link.slots == 1 else TOLERANCE}

    def _kept_resources(self) -> int:
        return resources_to_keep(self.scenario, self.settings.reuse_slots)

    def _allocate(self, view: View, memory: Memory, actions: Singles) -> None:
        settings = self.settings
        owed = owed_rates(
            memory.flows["tokens"], view, self.flows, settings.make_up_frames, self._lump_bits
        )
        paced = settings.pace_headroom * self._pacer.bits(view)
        least_bits = np.minimum(np.maximum(owed, paced), view.wanted_bits)
        loads = flow_loads(self.link, self.flows, view, np.zeros(least_bits.shape))
        _schedule(self._solver, least_bits, loads, view, memory, actions)


@entry
def _schedule(
    solver: Solver,
    least_bits: Doubles,
    loads: Doubles,
    view: View,
    memory: Memory,
    actions: Singles,
) -> None:
    allocator, levels = solver.allocator, solver.region.levels
    for cell in range(len(actions)):
        snr, own, held = view.snr[cell], memory.flows[cell], memory.held[cell]
        rates = view.rates[cell]
        _request(allocator, least_bits[cell], view.wanted_bits[cell], -1.0)
        set_gains(allocator, snr)
        if solver.proportional:
            _scale_proportions(solver, least_bits[cell], view.wanted_bits[cell], held, rates)
        for flow in range(len(own)):
            levels[flow] = own[flow].level
            allocator.requests[flow].state = -loads[cell, flow]
        levels[-1] = memory.cells[cell].level
        if _solve(solver, solver.warm_iterations > 0 and memory.seen[cell] > 0, held, rates):
            count = write_grant(allocator, snr)
        else:  # from a greedy start; and if that is infeasible too, by the rule for overload
            count = allocate(allocator, snr, rates, view.frame[cell])
        for flow in range(len(own)):
            own[flow].level = levels[flow]
        memory.cells[cell].level = levels[-1]
        remember(allocator.grant[:count], allocator.link.slots, held)
        fit_to_mcs(allocator, allocator.grant[:count], snr)
        write_allocation(allocator.grant[:count], actions[cell])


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
        solution = resume(solver.allocator, held, rates)
        return solution[1] >= 0 and improve(slot_map, solution, enough)[1] >= 0
    # The optimum lies between the assignments that the dual swings between, and near either.
    other = -math.inf if warm else improve(slot_map, load_grant(slot_map, region.second), enough)[1]
    score = improve(slot_map, load_grant(slot_map, region.best), enough)[1]
    if other > score:
        score = improve(slot_map, load_grant(slot_map, region.second), enough)[1]
    return score >= 0


@inline
def _scale_proportions(
    solver: Solver, least_bits: Doubles, wanted_bits: Doubles, held: Held, rates: Singles
) -> None:
    """Bisect for the largest W at which the rates W x value need no more than the budget."""
    allocator, top_value = solver.allocator, 1e-12
    for flow in allocator.flows:
        top_value = max(top_value, flow.value)
    link = allocator.link
    feasible, too_much = 0.0, MAX_RATE * link.resources * link.resource_bits / top_value
    for _ in range(PROPORTION_BISECTIONS):
        scale = (feasible + too_much) / 2
        _request(allocator, least_bits, wanted_bits, scale)
        feasible, too_much = (
            (scale, too_much) if _solve(solver, False, held, rates) else (feasible, scale)
        )
    _request(allocator, least_bits, wanted_bits, feasible)
