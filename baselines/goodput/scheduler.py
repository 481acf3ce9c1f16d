"""Stefanatos et al.: the most weighted goodput, with a minimum for each flow, on estimates alone.

The simplified algorithm (section IV) sends at even power and at a rate that backs off from the
estimate. Each slot goes to the largest (value + lambda) x expected goodput, and once a frame

    lambda <- max(0, lambda + step x (requested - achieved))

A delay requirement, which the paper does not have, becomes a rate that holds while there is a
backlog.
"""

from typing import Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from baselines.goodput.backoff import Backoff, choose_rate, new_backoff
from baselines.goodput.optimal import Search, new_search, search_multipliers
from baselines.requirements import Pacer, shortfall_bits, steady_rates
from baselines.scheduler import Memory, Scheduler, Settings
from baselines.view import View
from ofdma_env.actions.allocation import write_allocation
from ofdma_env.arrays import Doubles, Records, Singles, record
from ofdma_env.compiled.jit import entry, inline, kernel
from ofdma_env.grants.grant import new_grant
from ofdma_env.grants.greedy import Contest, fill_greedily, new_contest
from ofdma_env.link import Link
from ofdma_env.scenario import Scenario


class GoodputSettings(Settings):
    """The settings of `goodput` and `goodput-optimal`."""

    backoff_sigmas: float = Field(default=0.0, ge=0)
    """The scheme has a back-off of its own."""
    backoff: Literal["exact", "closed-form", "none"] = "exact"
    multipliers: Literal["on-line", "per-frame"] = "on-line"
    power_control: bool = False
    """Choose each subcarrier's power too. It needs multipliers for each frame."""
    step: float = Field(default=0.1, gt=0)
    """mu, for goodput in bit/s/Hz summed over the resources."""
    rate_headroom: float = Field(default=2.0, gt=0)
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
    search: Search  # the on-line algorithm uses only its goodputs
    contest: Contest
    grant: Records


class Goodput(Scheduler[GoodputSettings]):
    """The on-line algorithm, or with `multipliers="per-frame"` the optimal one."""

    settings_type = GoodputSettings
    flow_memory = record(price=float, target_bits=float, wanted_bits=float)

    def __init__(self, scenario: Scenario, settings: GoodputSettings) -> None:
        super().__init__(scenario, settings)
        link, flows = self.link, self.flows
        self._pacer = Pacer(self.flows)
        self._steady_bits = settings.rate_headroom * steady_rates(flows)
        self._sender = Sender(
            link=link,
            flows=flows,
            backoff=new_backoff(settings.backoff, scenario.channel.estimation_error_variance),
            search=new_search(flows["value"], link.resources, settings.power_control),
            contest=new_contest(len(flows), link.resources),
            grant=new_grant(scenario),
        )

    def _allocate(self, view: View, memory: Memory, actions: Singles) -> None:
        if self.settings.multipliers == "on-line":
            targets = np.maximum(view.min_rate_bits, self._steady_bits)
            _follow_requests(self._sender, self.settings.step, targets, view, memory.flows, actions)
        else:
            paced = self.settings.rate_headroom * self._pacer.bits(view)
            targets = np.minimum(np.maximum(view.min_rate_bits, paced), view.wanted_bits)
            _solve_frames(self._sender, targets, view, actions)


@entry
def _follow_requests(
    sender: Sender, step: float, targets: Doubles, view: View, memory: Records, actions: Singles
) -> None:
    link, contest = sender.link, sender.contest
    goodputs = sender.search.goodputs.reshape(len(sender.flows), -1)
    for cell in range(len(actions)):
        for flow in range(len(sender.flows)):
            kept = memory[cell, flow]
            short = shortfall_bits(
                kept.target_bits, view.carried_bits[cell, flow], kept.wanted_bits
            )
            kept.price = max(kept.price + step * short / link.resource_bits, 0.0)
            kept.target_bits, kept.wanted_bits = targets[cell, flow], view.wanted_bits[cell, flow]
            contest.weights[flow] = sender.flows[flow].value + kept.price
            contest.wanted_bits[flow] = kept.wanted_bits
        _expect_goodputs(sender, view.snr[cell], view.wanted_bits[cell])
        count = fill_greedily(contest, link, goodputs, view.frame[cell], sender.grant)
        _send(sender, sender.grant[:count], view.snr[cell], actions[cell])


@entry
def _solve_frames(sender: Sender, targets: Doubles, view: View, actions: Singles) -> None:
    search = sender.search
    for cell in range(len(actions)):
        for flow in range(len(sender.flows)):
            search.targets[flow] = targets[cell, flow] / sender.link.resource_bits
            search.limits[flow] = view.wanted_bits[cell, flow] / sender.link.resource_bits
        _expect_goodputs(sender, view.snr[cell], view.wanted_bits[cell])
        count = search_multipliers(search, sender.grant)
        _send(sender, sender.grant[:count], view.snr[cell], actions[cell])


@kernel
def _expect_goodputs(sender: Sender, snr: Singles, wanted_bits: Doubles) -> None:
    powers, goodputs = sender.search.powers, sender.search.goodputs
    for index in range(len(sender.flows)):
        flow = sender.flows[index]
        for level in range(len(powers) if wanted_bits[index] > 0 else 0):
            for resource in range(sender.link.resources):
                goodputs[index, level, resource] = choose_rate(
                    sender.backoff,
                    sender.link,
                    float(snr[flow.user, resource]),
                    powers[level] * flow.snr_scale,
                )[1]


@inline
def _send(sender: Sender, grant: Records, snr: Singles, action: Singles) -> None:
    for piece in grant:
        flow = sender.flows[piece.flow]
        piece.power = min(piece.power, sender.link.resources)
        estimate, power = float(snr[flow.user, piece.resource]), piece.power * flow.snr_scale
        piece.rate = choose_rate(sender.backoff, sender.link, estimate, power)[0]
    write_allocation(grant, action)
