"""The dual allocator: the most best-effort throughput, subject to rates and their steadiness.

Each flow has a multiplier u for its mean rate R, and each real-time flow a multiplier v for D, the
limit on the mean of |rate - R|. An auction solves each frame for the multipliers as they stand, and
they then follow the projected subgradient (22) of Choi et al. (2009).

A flow with `max_rate_deviation_bps` is the paper's real-time user: its R and D are given, and it is
granted its rate even with nothing to send. A flow with only a delay requirement gets an R and a D
derived from that, which hold while it has a backlog, and it never bids for more than its backlog.
"""

import math

import numpy as np
from pydantic import Field

from baselines.common.requirements import shortfall_bits, steady_rates
from baselines.common.scheduler import Memory, Scheduler, Settings
from baselines.common.view import View
from baselines.dual.auction import Auction, grant_slots, new_auction, run_auction
from ofdma_env.compiled.jit import entry, inline
from ofdma_env.core.arrays import Doubles, Record, Records, Singles, record
from ofdma_env.mac.grant import new_grant
from ofdma_env.phy.link import Link
from ofdma_env.scenario import Scenario
from ofdma_env.sim.actions.allocation import write_allocation

SPARE_PRICE = 1e-6  # lets a backlog have the slots that nobody else wants

CONTRACT = record(
    value=float,  # e in the paper: what a bit adds to the objective
    rate_bits=float,  # R, unless the minimum rate in force is higher
    deviation_bits=float,  # D; infinite for best effort
    padded=bool,
)


class DualSettings(Settings):
    """The settings of `dual`."""

    step: float = Field(default=0.1, gt=0)
    """How far a multiplier moves in a frame in which its constraint is missed by all of R."""
    step_per_kbps: float | None = Field(default=None, gt=0)
    """The paper's step, for errors in kb/s. If given, it replaces `step`."""
    diminishing: bool = False
    """Divide the step by the frame's number, as (26) requires for convergence."""
    rounds: int = Field(default=20, ge=1, le=10_000)
    """I: the most rounds of Algorithm 1."""
    rate_headroom: float = Field(default=1.0, gt=0)
    """A derived R, over the constant rate that would just meet the delay requirement."""
    deviation_share: float = Field(default=0.05, ge=0)
    """A derived D, over R."""


class Dual(Scheduler[DualSettings]):
    """Algorithm 1 in each frame, and the subgradient method across frames. Power is even."""

    settings_type = DualSettings
    cell_memory = record(rounds=int)
    flow_memory = record(u=float, v=float, rate_bits=float, wanted_bits=float)

    def __init__(self, scenario: Scenario, settings: DualSettings) -> None:
        super().__init__(scenario, settings)
        self._contracts = _contracts(self.flows, settings)
        self._auction, self._grant = new_auction(len(self.flows), self.link), new_grant(scenario)

    def _allocate(self, view: View, memory: Memory, actions: Singles) -> None:
        settings = self.settings
        steps = np.full(memory.flows.shape, settings.step)
        if settings.step_per_kbps is not None:
            kbps = memory.flows["rate_bits"] / (1e3 * self.scenario.radio.frame_s)
            steps = settings.step_per_kbps * kbps
        if settings.diminishing:
            steps /= np.maximum(memory.seen, 1)[:, None]
        _update_multipliers(memory.flows, self._contracts, view, steps)
        _schedule(
            memory,
            self._contracts,
            view,
            self.link,
            self._auction,
            settings.rounds,
            self._grant,
            actions,
        )


def _contracts(flows: Records, settings: DualSettings) -> Records:
    contracts = np.zeros(len(flows), CONTRACT)
    padded = np.isfinite(flows["max_deviation_bits"])
    needed_bits = settings.rate_headroom * steady_rates(flows)
    derived = ~padded & (needed_bits > 0)
    contracts["padded"], contracts["rate_bits"] = padded, needed_bits * derived
    rate_bits = np.maximum(flows["min_rate_bits"], contracts["rate_bits"])
    contracts["value"] = flows["value"] * (flows["full_buffer"] | ~(padded | derived))
    contracts["deviation_bits"] = np.where(
        derived, settings.deviation_share * rate_bits, flows["max_deviation_bits"]
    )
    return contracts


@entry
def _update_multipliers(memory: Records, contracts: Records, view: View, steps: Doubles) -> None:
    """Apply (22)-(25) for the last frame, with errors measured in units of R.

    With s the bits carried (`carried_bits`), R `rate_bits` and D `deviation_bits`,

        u <- max(u + step x (R - s) / R, 0)
        v <- max(v + step x (|s - R| - D) / R, 0)

    The division by R is ours, and so is the rule that a queue which was emptied is not short.
    """
    for cell in range(len(memory)):
        for flow in range(len(contracts)):
            kept, contract, step = memory[cell, flow], contracts[flow], steps[cell, flow]
            if kept.wanted_bits > 0 and kept.rate_bits > 0:
                short = shortfall_bits(
                    kept.rate_bits, view.carried_bits[cell, flow], kept.wanted_bits
                )
                kept.u = max(kept.u + step * short / kept.rate_bits, 0.0)
                excess = abs(short) - contract.deviation_bits
                kept.v = max(kept.v + step * excess / kept.rate_bits, 0.0)
            kept.wanted_bits = view.wanted_bits[cell, flow]
            if contract.padded and view.present[cell, flow]:
                kept.wanted_bits = math.inf
            kept.rate_bits = max(contract.rate_bits, view.min_rate_bits[cell, flow])
            kept.u = kept.u if kept.rate_bits > 0 else 0.0


@entry
def _schedule(
    memory: Memory,
    contracts: Records,
    view: View,
    link: Link,
    auction: Auction,
    rounds: int,
    grant: Records,
    actions: Singles,
) -> None:
    for cell in range(len(actions)):
        for flow in range(len(contracts)):
            _place_bid(auction.bids[flow], contracts[flow], memory.flows[cell, flow])
        rates = view.rates[cell]
        memory.cells[cell].rounds = run_auction(auction, link, rates, view.frame[cell], rounds)
        write_allocation(grant[: grant_slots(auction, link, rates, grant)], actions[cell])


@inline
def _place_bid(bid: Record, contract: Record, kept: Record) -> None:
    """State the utility (12), cut off at the backlog for a flow that is not padded."""
    bid.high_price = contract.value + kept.u + kept.v
    bid.low_price = contract.value + kept.u - kept.v
    bid.high_bits, bid.low_bits = min(kept.rate_bits, kept.wanted_bits), kept.wanted_bits
    if not contract.padded:
        bid.high_price = max(bid.high_price, SPARE_PRICE)
        bid.low_price = max(bid.low_price, SPARE_PRICE)
