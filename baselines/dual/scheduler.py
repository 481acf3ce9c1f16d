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

from baselines.dual.auction import Auction, grant_slots, new_auction, run_auction
from baselines.requirements import steady_rates
from baselines.scheduler import Memory, Scheduler, Settings
from baselines.view import View
from ofdma_env.actions.allocation import write_allocation
from ofdma_env.arrays import Record, Records, Singles, record
from ofdma_env.compiled.jit import entry, inline
from ofdma_env.grants.grant import new_grant
from ofdma_env.link import Link
from ofdma_env.queues import CLEARING_SLACK
from ofdma_env.scenario import Scenario

SPARE_PRICE = 1e-6  # lets a backlog have the slots that nobody else wants

CONTRACT = record(
    value=float,  # e in the paper: what a bit adds to the objective
    rate_bits=float,  # R
    deviation_bits=float,  # D; infinite for best effort
    padded=bool,
)


class DualSettings(Settings):
    """The settings of `dual`."""

    step: float = Field(default=0.1, gt=0)
    """How far a multiplier moves in a frame in which its constraint is missed by all of R."""
    rate_headroom: float = Field(default=1.2, gt=0)
    """A derived R, over the constant rate that would just meet the delay requirement."""
    deviation_share: float = Field(default=0.2, ge=0)
    """A derived D, over R."""


class Dual(Scheduler[DualSettings]):
    """Algorithm 1 in each frame, and the subgradient method across frames. Power is even."""

    settings_type = DualSettings
    flow_memory = record(u=float, v=float, wanted_bits=float)

    def __init__(self, scenario: Scenario, settings: DualSettings) -> None:
        super().__init__(scenario, settings)
        self._contracts = _contracts(self.flows, settings)
        self._auction, self._grant = new_auction(len(self.flows), self.link), new_grant(scenario)

    def _allocate(self, view: View, memory: Memory, actions: Singles) -> None:
        _update_multipliers(memory.flows, self._contracts, view, self.settings.step)
        _schedule(
            memory.flows, self._contracts, view, self.link, self._auction, self._grant, actions
        )


def _contracts(flows: Records, settings: DualSettings) -> Records:
    contracts = np.zeros(len(flows), CONTRACT)
    padded = np.isfinite(flows["max_deviation_bits"])
    needed_bits = settings.rate_headroom * steady_rates(flows)
    derived = ~padded & (needed_bits > 0)
    rate_bits = np.maximum(flows["min_rate_bits"], needed_bits * derived)
    contracts["padded"], contracts["rate_bits"] = padded, rate_bits
    contracts["value"] = flows["value"] * (flows["full_buffer"] | ~(padded | derived))
    contracts["deviation_bits"] = np.where(
        derived, settings.deviation_share * rate_bits, flows["max_deviation_bits"]
    )
    return contracts


@entry
def _update_multipliers(memory: Records, contracts: Records, view: View, step: float) -> None:
    """Apply (22)-(25) for the last frame, with errors measured in units of R."""
    for cell in range(len(memory)):
        for flow in range(len(contracts)):
            kept, contract = memory[cell, flow], contracts[flow]
            if kept.wanted_bits > 0 and contract.rate_bits > 0:
                bits = min(view.carried_bits[cell, flow], kept.wanted_bits)
                emptied = bits * (1 + CLEARING_SLACK) >= kept.wanted_bits
                miss = 1.0 - bits / contract.rate_bits
                miss = min(miss, 0.0) if emptied else miss
                unsteadiness = abs(miss) - contract.deviation_bits / contract.rate_bits
                kept.u = max(kept.u + step * miss, 0.0)
                kept.v = max(kept.v + step * unsteadiness, 0.0)
            kept.wanted_bits = math.inf if contract.padded else view.wanted_bits[cell, flow]


@entry
def _schedule(
    memory: Records,
    contracts: Records,
    view: View,
    link: Link,
    auction: Auction,
    grant: Records,
    actions: Singles,
) -> None:
    for cell in range(len(memory)):
        for flow in range(len(contracts)):
            _place_bid(auction.bids[flow], contracts[flow], memory[cell, flow])
        run_auction(auction, link, view.rates[cell], view.frame[cell])
        count = grant_slots(auction, link, view.rates[cell], grant)
        write_allocation(grant[:count], actions[cell])


@inline
def _place_bid(bid: Record, contract: Record, kept: Record) -> None:
    """State the utility (12), cut off at the backlog for a flow that is not padded."""
    bid.high_price = contract.value + kept.u + kept.v
    bid.low_price = contract.value + kept.u - kept.v
    bid.high_bits, bid.low_bits = min(contract.rate_bits, kept.wanted_bits), kept.wanted_bits
    if not contract.padded:
        bid.high_price = max(bid.high_price, SPARE_PRICE)
        bid.low_price = max(bid.low_price, SPARE_PRICE)
