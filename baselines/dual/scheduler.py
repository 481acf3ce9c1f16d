"""The dual allocator: the most best-effort throughput, subject to rates and their steadiness.

Each flow has a multiplier u for its mean rate R, and each real-time flow a multiplier v for D, the
limit on the mean of |rate - R|. An auction solves each frame for the multipliers as they stand, and
they then follow the projected subgradient (22) of Choi et al. (2009).

A flow with `max_rate_deviation_bps` is the paper's real-time user: its R and D are given, and it is
granted its rate even with nothing to send. A flow with only a delay requirement gets an R and a D
derived from that, which hold while it has a backlog, and it never bids for more than its backlog.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field

from baselines.common.batch import AnyStage, Workspace
from baselines.common.requirements import (
    SHORT_FRAMES,
    deadline_ratio,
    delay_targets,
    shortfall_bits,
    steady_rates,
)
from baselines.common.scheduler import Scheduler
from baselines.common.settings import Settings
from baselines.dual.auction import hold_auction, new_auction
from ofdma_env.compiled.jit import inline
from ofdma_env.compiled.stages import stage
from ofdma_env.core.arrays import Integers, Record, Records, record
from ofdma_env.mac.grant import Grants, new_grants

SPARE_PRICE = 1e-6  # lets a backlog have the slots that nobody else wants

CONTRACT = record(
    value=float,  # e in the paper: what a bit adds to the objective
    rate_bits=float,  # R, unless the minimum rate in force is higher
    deviation_bits=float,  # D; infinite for best effort
    padded=bool,
)


class DualSettings(Settings):
    """The settings of `dual`."""

    step: float | None = Field(default=None, gt=0)
    """How far a multiplier moves in a frame in which its constraint is missed by all of R. By
    default it is 0.1, and down to 0.05 with long deadlines, or with CSI reports, whose block errors
    make that miss noisy."""
    step_per_kbps: float | None = Field(default=None, gt=0)
    """The paper's step, for errors in kb/s. If given, it replaces `step`."""
    diminishing: bool = False
    """Divide the step by the frame's number, as (26) requires for convergence."""
    rounds: int = Field(default=20, ge=1, le=10_000)
    """I: the most rounds of Algorithm 1."""
    rate_headroom: float | None = Field(default=None, gt=0)
    """A derived R, over the constant rate that would just meet the delay requirement. By default
    it is 1, or 1.3 with CSI reports off the NR link, since failed blocks are sent again."""
    deviation_share: float = Field(default=0.05, ge=0)
    """A derived D, over R, for a delay target of up to 20 frames."""
    deviation_growth: float | None = Field(default=None, ge=0)
    """What each further frame of the target adds to that, up to 1 in all. By default it is 0.025
    with CSI reports, and else 0: in a clean cell it gains little, and can cost video its QoS."""


class _StepSize(NamedTuple):
    """A flow's step is fixed + per_bit x R."""

    fixed: float
    per_bit: float
    diminishing: bool


class Dual(Scheduler[DualSettings]):
    """Algorithm 1 in each frame, and the subgradient method across frames. Power is even."""

    settings_type = DualSettings
    cell_memory = record(rounds=int)
    flow_memory = record(u=float, v=float, rate_bits=float, wanted_bits=float)

    def _derived_settings(self) -> dict[str, Any]:
        late = self.scenario.reports is not None
        headroom = 1.3 if late and self._link_model.additive else 1.0
        slower = 2 if late else min(max(deadline_ratio(self.flows), 1), 2)
        growth = 0.025 if late else 0.0
        return {
            "step": round(0.1 / slower, 2),
            "rate_headroom": headroom,
            "deviation_growth": growth,
        }

    def _allocating(self, work: Workspace) -> tuple[list[AnyStage], Grants]:
        (_, view, memory), settings = work, self.settings
        auction, asked = new_auction(len(self.flows), self.link), new_grants(self.scenario, 1)
        per_bit = (settings.step_per_kbps or 0.0) / (1e3 * self.scenario.radio.frame_s)
        in_force = self.settings_in_force()
        step_size = _StepSize(0.0 if per_bit else in_force["step"], per_bit, settings.diminishing)
        contracts = _contracts(self.flows, in_force)
        state = view.flows, memory.flows, memory.seen
        rules = auction, self.link, settings.rounds
        return [
            update_multipliers.on(step_size, contracts, *state, auction.bids),
            hold_auction.on(*rules, view.frames, view.rates, memory.cells, asked),
        ], asked


def _contracts(flows: Records, settings: dict[str, Any]) -> Records:
    contracts = np.zeros(len(flows), CONTRACT)
    padded = np.isfinite(flows["max_deviation_bits"])
    needed_bits = settings["rate_headroom"] * steady_rates(flows)
    derived = ~padded & (needed_bits > 0)
    contracts["padded"], contracts["rate_bits"] = padded, needed_bits * derived
    rate_bits = np.maximum(flows["min_rate_bits"], contracts["rate_bits"])
    contracts["value"] = flows["value"] * (flows["full_buffer"] | ~(padded | derived))
    spare_frames = np.where(derived, delay_targets(flows) - SHORT_FRAMES, 0).clip(0)
    growth = np.minimum(settings["deviation_growth"] * spare_frames, 1)
    shares = settings["deviation_share"] + growth
    contracts["deviation_bits"] = np.where(derived, shares * rate_bits, flows["max_deviation_bits"])
    return contracts


@stage
def update_multipliers(
    cell: int,
    step_size: _StepSize,
    contracts: Records,
    view: Records,
    memory: Records,
    frames: Integers,
    bids: Records,
) -> None:
    """Apply (22)-(25) for the last frame, with errors measured in units of R, and then bid.

    With s the bits carried (`carried_bits`), R `rate_bits` and D `deviation_bits`,

        u <- max(u + step x (R - s) / R, 0)
        v <- max(v + step x (|s - R| - D) / R, 0)

    The division by R is ours, and so is the rule that a queue which was emptied is not short.
    """
    for flow in range(len(contracts)):
        seen, kept, contract = view[cell, flow], memory[cell, flow], contracts[flow]
        if kept.wanted_bits > 0 and kept.rate_bits > 0:
            step = step_size.fixed + step_size.per_bit * kept.rate_bits
            step /= max(frames[cell], 1) if step_size.diminishing else 1
            short = shortfall_bits(kept.rate_bits, seen.carried_bits, kept.wanted_bits)
            kept.u = max(kept.u + step * short / kept.rate_bits, 0.0)
            excess = abs(short) - contract.deviation_bits
            kept.v = max(kept.v + step * excess / kept.rate_bits, 0.0)
        kept.wanted_bits = math.inf if contract.padded and seen.present else seen.wanted_bits
        kept.rate_bits = max(contract.rate_bits, seen.min_rate_bits)
        kept.u = kept.u if kept.rate_bits > 0 else 0.0
        _place_bid(bids[flow], contract, kept)


@inline
def _place_bid(bid: Record, contract: Record, kept: Record) -> None:
    """State the utility (12), cut off at the backlog for a flow that is not padded."""
    bid.high_price = contract.value + kept.u + kept.v
    bid.low_price = contract.value + kept.u - kept.v
    bid.high_bits, bid.low_bits = min(kept.rate_bits, kept.wanted_bits), kept.wanted_bits
    if not contract.padded:
        bid.high_price = max(bid.high_price, SPARE_PRICE)
        bid.low_price = max(bid.low_price, SPARE_PRICE)
