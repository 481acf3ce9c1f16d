"""Stefanatos et al.: the most weighted goodput, with a minimum for each flow, on estimates alone.

The simplified algorithm (section IV) sends at even power and at a rate that backs off from the
estimate. Each slot goes to the largest (value + lambda) x expected goodput, and once a frame

    lambda <- max(0, lambda + mu x (requested - achieved))

As in (14), each flow has a mu of its own, which is inverse to its request. A delay requirement,
which the paper does not have, becomes a rate that holds while there is a backlog.
"""

from typing import Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from baselines.common.averages import owed_rates
from baselines.common.requirements import Pacer, shortfall_bits, steady_rates
from baselines.common.scheduler import Memory, Scheduler, Settings
from baselines.common.view import View
from baselines.goodput.backoff import NO_BACKOFF, Backoff, choose_rate, new_backoff
from baselines.goodput.optimal import Search, new_search, search_multipliers
from ofdma_env.compiled.jit import entry, inline, kernel
from ofdma_env.core.arrays import Doubles, Records, Singles, record
from ofdma_env.mac.grant import new_grant
from ofdma_env.mac.greedy import GreedyAllocator, fill_greedily, new_greedy_allocator
from ofdma_env.phy.link import Link, fill_rate_row
from ofdma_env.qos.statistics import ratio
from ofdma_env.scenario import Scenario
from ofdma_env.sim.actions.allocation import write_allocation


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
    """What makes one cell's grant."""

    link: Link
    flows: Records
    backoff: Backoff
    variance: float  # of the estimation error
    ageing: float
    search: Search  # the on-line algorithm uses only its goodputs
    greedy: GreedyAllocator
    grant: Records


class Goodput(Scheduler[GoodputSettings]):
    """The on-line algorithm, or with `multipliers="per-frame"` the optimal one."""

    settings_type = GoodputSettings
    flow_memory = record(price=float, target_bits=float, wanted_bits=float, tokens=float)

    def __init__(self, scenario: Scenario, settings: GoodputSettings) -> None:
        super().__init__(scenario, settings)
        link, flows = self.link, self.flows
        variance = scenario.channel.estimation_error_variance
        self._pacer = Pacer(self.flows)
        self._steady_bits = settings.rate_headroom * steady_rates(flows)
        self._sender = Sender(
            link=link,
            flows=flows,
            backoff=new_backoff(
                settings.backoff, variance > 0 or self._ageing() > 0, self._ageing() > 0
            ),
            variance=variance,
            ageing=settings.ageing,
            search=new_search(
                flows["value"], link.resources, settings.power_control, settings.repair
            ),
            greedy=new_greedy_allocator(len(flows), link.resources),
            grant=new_grant(scenario),
        )

    def _ageing(self) -> float:
        backs_off = self.scenario.reports and self.settings.backoff != "none"
        return self.settings.ageing if backs_off else 0.0

    def _allocate(self, view: View, memory: Memory, actions: Singles) -> None:
        settings, own = self.settings, memory.flows
        if settings.multipliers == "on-line":
            targets = np.maximum(view.min_rate_bits, self._steady_bits)
            steps = np.full(own.shape, settings.step or settings.relative_step)
            if settings.step is None:
                steps = ratio(steps * self.link.resource_bits, own["target_bits"])
                own["price"] *= targets > 0
                # Bits that fail are owed again, or each retry would wait for the price to recover.
                view = view._replace(carried_bits=view.delivered_bits)
            _follow_requests(self._sender, steps, targets, view, own, actions)
        else:
            owed = owed_rates(
                own["tokens"], view, self.flows, settings.make_up_frames, self._lump_bits
            )
            paced = settings.rate_headroom * self._pacer.bits(view)
            targets = np.minimum(np.maximum(owed, paced), view.wanted_bits)
            _solve_frames(self._sender, targets, view, actions)


@entry
def _follow_requests(
    sender: Sender, steps: Doubles, targets: Doubles, view: View, memory: Records, actions: Singles
) -> None:
    link, greedy = sender.link, sender.greedy
    goodputs = sender.search.goodputs.reshape(len(sender.flows), -1)
    for cell in range(len(actions)):
        for flow in range(len(sender.flows)):
            kept = memory[cell, flow]
            short = shortfall_bits(
                kept.target_bits, view.carried_bits[cell, flow], kept.wanted_bits
            )
            kept.price = max(kept.price + steps[cell, flow] * short / link.resource_bits, 0.0)
            kept.target_bits, kept.wanted_bits = targets[cell, flow], view.wanted_bits[cell, flow]
            greedy.weights[flow] = sender.flows[flow].value + kept.price
            greedy.wanted_bits[flow] = kept.wanted_bits
        _expect_goodputs(sender, view, cell)
        count = fill_greedily(greedy, link, goodputs, view.frame[cell], sender.grant)
        _send(sender, sender.grant[:count], view, cell, actions[cell])


@entry
def _solve_frames(sender: Sender, targets: Doubles, view: View, actions: Singles) -> None:
    search = sender.search
    for cell in range(len(actions)):
        for flow in range(len(sender.flows)):
            search.targets[flow] = targets[cell, flow] / sender.link.resource_bits
            search.limits[flow] = view.wanted_bits[cell, flow] / sender.link.resource_bits
        _expect_goodputs(sender, view, cell)
        count = search_multipliers(search, sender.grant)
        _send(sender, sender.grant[:count], view, cell, actions[cell])


@inline
def _variance(sender: Sender, view: View, cell: int, user: int) -> float:
    """Return sigma^2 of (1). Only half of a complex error's power shows in the amplitude."""
    return float(sender.variance + 2 * sender.ageing * view.report_errors[cell, user])


@kernel
def _expect_goodputs(sender: Sender, view: View, cell: int) -> None:
    powers, goodputs = sender.search.powers, sender.search.goodputs
    for index in range(len(sender.flows)):
        flow = sender.flows[index]
        snr, variance = view.snr[cell, flow.user], _variance(sender, view, cell, flow.user)
        for level in range(len(powers) if view.wanted_bits[cell, index] > 0 else 0):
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


@inline
def _send(sender: Sender, grant: Records, view: View, cell: int, action: Singles) -> None:
    for assignment in grant:
        flow = sender.flows[assignment.flow]
        variance = _variance(sender, view, cell, flow.user)
        assignment.power = min(assignment.power, sender.link.resources)
        estimate = float(view.snr[cell, flow.user, assignment.resource])
        power = assignment.power * flow.snr_scale
        assignment.rate = choose_rate(sender.backoff, sender.link, estimate, variance, power)[0]
    write_allocation(grant, action)
