"""Stefanatos et al.: the most weighted goodput, with a minimum for each flow, on estimates alone.

The simplified algorithm (section IV) sends at even power and at a rate that backs off from the
estimate. Each slot goes to the largest (value + lambda) x expected goodput, and once a frame

    lambda <- max(0, lambda + mu x (requested - achieved))

As in (14), each flow has a mu of its own, which is inverse to its request. A delay requirement,
which the paper does not have, becomes a rate that holds while there is a backlog.
"""

from typing import Literal, NamedTuple, Self

from pydantic import Field, model_validator

from baselines.common.batch import AnyStage, Workspace
from baselines.common.requirements import (
    RequestRule,
    frame_request,
    new_paces,
    shortfall_bits,
    steady_rates,
)
from baselines.common.scheduler import Scheduler
from baselines.common.settings import Settings
from baselines.common.view import View
from baselines.goodput.backoff import NO_BACKOFF, Backoff, choose_rate, new_backoff
from baselines.goodput.optimal import Search, new_search, search_multipliers
from ofdma_env.compiled.jit import inline
from ofdma_env.compiled.stages import Stage, stage
from ofdma_env.core.arrays import Doubles, Records, Singles, record
from ofdma_env.mac.grant import (
    Grants,
    grant_buffer,
    grant_of,
    new_grants,
    set_length,
)
from ofdma_env.mac.greedy import GreedyAllocator, allocate_greedily, new_greedy_allocator
from ofdma_env.phy.link import Link, fill_rate_row


class GoodputSettings(Settings):
    """The settings of `goodput` and `goodput-optimal`."""

    backoff_sigmas: float = Field(default=0.0, ge=0)
    """The scheme has a back-off of its own."""
    caution: float = Field(default=0.0, ge=0, le=5)
    """The same."""
    backoff: Literal["exact", "closed-form", "none"] = "exact"
    multipliers: Literal["on-line", "per-frame"] = "on-line"
    power_control: bool = False
    """Choose each subcarrier's power too. It needs multipliers for each frame."""
    ageing: float = Field(default=0.5, ge=0, le=1000)
    """What it multiplies the error that a report has shown at its age by, for that back-off."""
    relative_step: float = Field(default=0.2, gt=0)
    """Each flow's mu, times its request."""
    step: float | None = Field(default=None, gt=0)
    """One mu for all, for goodput in bit/s/Hz summed over the resources. It replaces the other."""
    make_up_frames: float | None = Field(default=20.0, ge=1)
    """With multipliers for each frame, the frames over which a missed minimum rate is made up."""
    repair: bool = True
    """With those, whether flows that the best multipliers leave short get others' surplus."""
    rate_headroom: float = Field(default=1.5, gt=0)
    """The rate derived from a delay requirement, over the least that would meet it."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.power_control and self.multipliers != "per-frame":
            raise ValueError("power_control needs multipliers='per-frame'")
        return self


class Sender(NamedTuple):
    """What chooses a rate."""

    link: Link
    flows: Records
    backoff: Backoff
    variance: float  # of the estimation error
    ageing: float


class Goodput(Scheduler[GoodputSettings]):
    """The on-line algorithm, or with `multipliers="per-frame"` the optimal one."""

    settings_type = GoodputSettings
    flow_memory = record(price=float, target_bits=float, wanted_bits=float, tokens=float)

    def _models_ageing(self) -> bool:
        backs_off = self.scenario.reports is not None and self.settings.backoff != "none"
        return backs_off and self.settings.ageing > 0

    def _allocating(self, work: Workspace) -> tuple[list[AnyStage], Grants]:
        settings, link, flows, view = self.settings, self.link, self.flows, work.view
        variance, ages = self.scenario.channel.estimation_error_variance, self._models_ageing()
        backoff = new_backoff(settings.backoff, variance > 0 or ages, ages)
        sender = Sender(link, flows, backoff, float(variance), settings.ageing)
        search = new_search(flows["value"], link.resources, settings.power_control, settings.repair)
        asked = new_grants(self.scenario, 1)
        choosing = self._on_line if settings.multipliers == "on-line" else self._per_frame
        return [
            expect_goodputs.on(sender, view, search.powers, search.goodputs),
            *choosing(work, search, asked),
            choose_rates.on(sender, view, asked),
        ], asked

    def _on_line(self, work: Workspace, search: Search, asked: Grants) -> list[Stage]:
        (_, view, memory), settings, link = work, self.settings, self.link
        greedy = new_greedy_allocator(len(self.flows), link.resources)
        goodputs = search.goodputs.reshape(1, len(self.flows), -1)
        steps = settings.step or settings.relative_step, settings.step is None, link.resource_bits
        requests = self.flows, settings.rate_headroom * steady_rates(self.flows)
        return [
            follow_requests.on(*steps, *requests, view.flows, memory.flows, greedy),
            allocate_greedily.on(greedy, link, view.frames, goodputs, goodputs, asked),
        ]

    def _per_frame(self, work: Workspace, search: Search, asked: Grants) -> list[Stage]:
        (_, view, memory), settings = work, self.settings
        owing = settings.make_up_frames or 0.0, self._link_model.least_request_bits
        rule = RequestRule(new_paces(self.flows), settings.rate_headroom, *owing)
        state = view.flows, memory.flows, asked
        return [solve_frame.on(search, rule, self.link.resource_bits, self.flows, *state)]


@stage
def follow_requests(
    cell: int,
    step: float,
    relative: bool,
    resource_bits: float,
    flows: Records,
    steady_bits: Doubles,
    view: Records,
    memory: Records,
    greedy: GreedyAllocator,
) -> None:
    """Update each flow's lambda, and set its weight."""
    for flow in range(len(flows)):
        seen, kept = view[cell, flow], memory[cell, flow]
        target_bits, mu, bits = max(seen.min_rate_bits, steady_bits[flow]), step, seen.carried_bits
        if relative:
            mu = step * resource_bits / kept.target_bits if kept.target_bits else 0.0
            kept.price *= target_bits > 0
            # Bits that fail are owed again, or each retry would wait for the price to recover.
            bits = seen.delivered_bits
        short = shortfall_bits(kept.target_bits, bits, kept.wanted_bits)
        kept.price = max(kept.price + mu * short / resource_bits, 0.0)
        kept.target_bits, kept.wanted_bits = target_bits, seen.wanted_bits
        greedy.weights[flow] = flows[flow].value + kept.price
        greedy.wanted_bits[flow] = seen.wanted_bits


@stage
def solve_frame(
    cell: int,
    search: Search,
    rule: RequestRule,
    resource_bits: float,
    flows: Records,
    view: Records,
    memory: Records,
    asked: Grants,
) -> None:
    """Set each flow's request, and search for the multipliers that meet them."""
    for flow in range(len(flows)):
        seen = view[cell, flow]
        target_bits = frame_request(rule, flow, flows[flow], seen, memory[cell, flow])
        search.targets[flow] = target_bits / resource_bits
        search.limits[flow] = seen.wanted_bits / resource_bits
    set_length(asked, cell, search_multipliers(search, grant_buffer(asked, cell)))


@inline
def _variance(sender: Sender, errors: Doubles, user: int) -> float:
    """Return sigma^2 of (1). Only half of a complex error's power shows in the amplitude."""
    return float(sender.variance + 2 * sender.ageing * errors[user])


@stage
def expect_goodputs(
    cell: int, sender: Sender, view: View, powers: Doubles, goodputs: Singles
) -> None:
    """Set `goodputs[flow, level of power, padded resource]` for the flows with bits to send."""
    for index in range(len(sender.flows)):
        flow = sender.flows[index]
        snr = view.snr[cell, flow.user]
        variance = _variance(sender, view.report_errors[cell], flow.user)
        for level in range(len(powers) if view.flows[cell, index].wanted_bits > 0 else 0):
            power, row = powers[level] * flow.snr_scale, goodputs[index, level]
            if sender.backoff.rule == NO_BACKOFF:
                fill_rate_row(sender.link, snr, power, row)
                continue
            last, goodput = -1.0, 0.0
            for resource in range(sender.link.resources):
                if snr[resource] != last:  # the resources of a sub-band share a report
                    last = float(snr[resource])
                    goodput = choose_rate(sender.backoff, sender.link, last, variance, power)[1]
                row[resource] = goodput


@stage
def choose_rates(cell: int, sender: Sender, view: View, asked: Grants) -> None:
    """Give each assignment the rate with the most goodput at its power."""
    for assignment in grant_of(asked, cell):
        flow = sender.flows[assignment.flow]
        variance = _variance(sender, view.report_errors[cell], flow.user)
        assignment.power = min(assignment.power, sender.link.resources)
        estimate = float(view.snr[cell, flow.user, assignment.resource])
        power = assignment.power * flow.snr_scale
        assignment.rate = choose_rate(sender.backoff, sender.link, estimate, variance, power)[0]
