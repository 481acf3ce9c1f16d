"""`action="bids"`: each flow bids for bits, and the dual-price allocator assigns slots and power.

Ours. A flow's entries of the action, each within +-1, set

    weight       = exp(3 x WEIGHT)                   the price that it offers for any bit
    quota_bits   = most_bits x exp(3 (QUOTA - 1))    or 0 at QUOTA = -1
    quota_weight = weight x exp(3 (PREMIUM + 1))     the most that it pays for a bit of the quota

where most_bits is the backlog, or twice the minimum rate of a full buffer. With `backoff`, BACKOFF
lowers the SNR by 10 dB times its value. With late CSI, (TRUST + 1) / 2 is then the weight of the
reported amplitude against its running mean.

The result is an allocation, which the frame treats like any other.
"""

import math
from dataclasses import dataclass
from typing import Annotated, NamedTuple

import numpy as np

from ofdma_env.compiled.jit import inline, kernel
from ofdma_env.compiled.simd import copy_row, padded
from ofdma_env.compiled.stages import Stage, stage
from ofdma_env.core.arrays import Integers, Record, Records, Singles
from ofdma_env.core.state import NOT_RESET, Fixed, PerFlow, Scratch, zeros
from ofdma_env.mac.demands import state_demands
from ofdma_env.mac.grant import Grants, set_length
from ofdma_env.mac.pricing.allocator import allocate_by_prices
from ofdma_env.mac.pricing.demand import DualPriceAllocator, new_dual_price_allocator
from ofdma_env.mac.pricing.second_prices import SecondPrices, charge_flows, new_second_prices
from ofdma_env.phy.prediction import blend, follow_quality
from ofdma_env.sim.actions.allocation import accepting_stage
from ofdma_env.sim.actions.base import action_of
from ofdma_env.sim.actions.per_flow import PerFlowAction, long_run_rate
from ofdma_env.sim.actions.weights import LOG_WEIGHT_RANGE, MAX_BACKOFF_DB
from ofdma_env.sim.feature_names import BID_FEATURES
from ofdma_env.sim.mac import Mac
from ofdma_env.sim.observations.bid_features import (
    BidHistory,
    new_bid_history,
    track_csi_reports,
    write_bid_features,
)
from ofdma_env.sim.observations.marginal import marginal_feature_stages
from ofdma_env.sim.scheduler_state import SchedulerState
from ofdma_env.traffic.timeline import flows_now

WEIGHT, QUOTA, PREMIUM, BACKOFF, TRUST = range(5)
FULL_BUFFER_QUOTA = 2.0  # the largest, in minimum rates
BLOCK_POWER_PRICE = 0.5  # the least, with `precautions` on a link of blocks, as `lyapunov` has it
RECENT_FRAMES, USUAL_FRAMES = 8.0, 100.0


class Bidding(NamedTuple):
    """The state of a batch, and the buffers that clear one cell's bids."""

    backoff: bool
    past: BidHistory
    payments: Annotated[PerFlow[Singles], NOT_RESET]  # of no flow unless they are read
    bidders: Fixed[Records]  # [flow] of FLOW, each as a user of its own
    allocator: Scratch[DualPriceAllocator]
    asked_length: Scratch[Integers]  # [1]: of its grant
    second_prices: Scratch[SecondPrices]
    snr: Scratch[Singles]  # [flow, padded resource]: what each assumes

    @property
    def asked(self) -> Grants:
        """The allocator's grant."""
        return Grants(self.allocator.grant[None], self.asked_length)


@dataclass(frozen=True)
class Bids(PerFlowAction[Bidding]):
    """Flows bid for what is open, and pay for what is sent, retransmissions included."""

    marginal_features: bool = False
    precautions: bool = False

    names = ("bids",)
    features = BID_FEATURES

    @property
    def entries(self) -> int:
        return TRUST + 1 if self.backoff else PREMIUM + 1

    def new_state(self, mac: Mac, described: bool, priced: bool) -> Bidding:
        (cells, flows), link = mac.known.outcomes.shape, mac.known.link
        bidders = mac.known.clock.flows[0].copy()
        bidders["user"] = np.arange(flows)
        power_price = BLOCK_POWER_PRICE if self.precautions and not mac.model.additive else 1.0
        return Bidding(
            backoff=bool(self.backoff),
            past=new_bid_history(mac.scenario, cells, described),
            payments=zeros((cells, flows if priced else 0), np.float32),
            bidders=bidders,
            allocator=new_dual_price_allocator(
                bidders, link, bool(self.water_filling), power_price
            ),
            asked_length=zeros(1, np.int64),
            second_prices=new_second_prices(link),
            snr=zeros((flows, padded(link.resources)), np.float32),
        )

    def stages(self, mac: Mac, state: Bidding) -> list[Stage]:
        return [clip_action.on(mac.actions), *super().stages(mac, state)]

    def _allocating(self, mac: Mac, state: Bidding, power_mask: Singles) -> list[Stage]:
        known, bids, asked = mac.known, state.allocator.bids, state.asked
        stages = [read_bids.on(known, mac.actions, self.entries, power_mask, state)]
        if self.relative_weights:
            stages.append(relate_bids.on(known, bids))
        stages += mac.model.hiding_stages(mac.keys, state.snr[None])
        stages += [allocate_bids.on(known, state, asked), accepting_stage(mac, asked, True)]
        proposal = mac.proposal(priced=True)
        if fitting := mac.model.fitting_stages(mac.keys, proposal):
            stages += [demand_as_bid.on(known, bids, state.snr, proposal.demands), *fitting]
        return stages

    def closing_stages(self, mac: Mac, state: Bidding) -> list[Stage]:
        if not state.payments.size:
            return []
        charged, on_sale = state.asked, np.zeros((len(state.payments), 0), bool)
        if openings := mac.model.openings(mac.keys):
            charged, on_sale = mac.grants, openings.free_resources
        prices = state.allocator, state.second_prices, mac.known.link
        return [charge_flows.on(*prices, charged, on_sale, state.payments)]

    def feature_stages(self, mac: Mac, state: Bidding, common: Records) -> list[Stage]:
        stages = [write_bid_features.on(mac.known, common, state.past)]
        if self.marginal_features:
            stages += marginal_feature_stages(mac, state.past.features)
        return stages

    def flat_features(self, state: Bidding, common: Records) -> Singles:
        return state.past.features

    def payments(self, state: Bidding) -> Singles:
        return state.payments.copy()


@stage
def clip_action(cell: int, actions: Singles) -> None:
    """Bring a cell's entries within +-1."""
    action = action_of(actions, cell)
    for entry in range(len(action)):
        action[entry] = min(max(action[entry], np.float32(-1.0)), np.float32(1.0))


@stage
def read_bids(
    cell: int,
    known: SchedulerState,
    actions: Singles,
    entries: int,
    power_mask: Singles,
    bidding: Bidding,
) -> None:
    """Read a cell's action as each flow's bid and the channel that it assumes."""
    bids = bidding.allocator.bids
    track_csi_reports(known, bidding.past, cell)
    action = action_of(actions, cell)[: entries * len(bids)].reshape(entries, len(bids))
    for flow in range(len(bids)):
        _place_bid(known, cell, flow, action, bids[flow])
        if bids[flow].wanted_bits > 0:
            _assume_channel(known, bidding, cell, flow, action)
            for resource in range(len(power_mask)):
                bidding.snr[flow, resource] *= power_mask[resource]


@stage
def relate_bids(cell: int, known: SchedulerState, bids: Records) -> None:
    """Make the weights and the limits relative."""
    for flow in range(len(bids)):
        rate = long_run_rate(known, cell, flow)
        bids[flow].weight /= rate
        bids[flow].quota_weight /= rate


@stage
def allocate_bids(cell: int, known: SchedulerState, bidding: Bidding, asked: Grants) -> None:
    """Turn the bids into what is asked, which is then accepted like any allocation."""
    allocator, bids, frame = bidding.allocator, bidding.allocator.bids, known.clock.frames[cell]
    count = allocate_by_prices(allocator, known.link, bidding.bidders, bidding.snr, frame)
    set_length(asked, cell, count)
    for flow in range(len(bids)):
        _keep_account(bidding.past.accounts[cell, flow], bids[flow], known.rates[cell, flow])


@stage
def demand_as_bid(
    cell: int, known: SchedulerState, bids: Records, assumed: Singles, demands: Records
) -> None:
    """Take the flows' bids, and for each user the channel that its first bidder assumes."""
    state_demands(demands, bids)
    for flow in range(len(bids) - 1, -1, -1):
        if bids[flow].wanted_bits > 0:
            copy_row(assumed[flow], known.snr[cell, known.clock.flows[0, flow].user])


@inline
def _place_bid(known: SchedulerState, cell: int, index: int, action: Singles, bid: Record) -> None:
    flow = flows_now(known.clock, cell)[index]
    bid.wanted_bits = most_bits = known.queues.states[cell, index].backlog_bits
    if flow.full_buffer and known.present[cell, flow.user]:
        bid.wanted_bits, most_bits = math.inf, FULL_BUFFER_QUOTA * flow.min_rate_bits
    bid.weight = math.exp(LOG_WEIGHT_RANGE * action[WEIGHT, index])
    quota = action[QUOTA, index]
    bid.quota_bits = most_bits * math.exp(LOG_WEIGHT_RANGE * (quota - 1.0)) if quota > -1 else 0.0
    bid.quota_weight = bid.weight * math.exp(LOG_WEIGHT_RANGE * (action[PREMIUM, index] + 1.0))


@kernel
def _assume_channel(
    known: SchedulerState, bidding: Bidding, cell: int, flow: int, action: Singles
) -> None:
    user = known.clock.flows[0, flow].user
    snr, reported = bidding.snr[flow], known.snr[cell, user]
    margin = 10.0 ** (-MAX_BACKOFF_DB * action[BACKOFF, flow] / 10) if bidding.backoff else 1.0
    for resource in range(len(snr)):
        snr[resource] = reported[resource] * np.float32(margin)
    if bidding.backoff and bidding.past.predictor.lag_frames:
        usual = bidding.past.reports[cell, user].mean * math.sqrt(margin)
        trust = (action[TRUST, flow] + 1.0) / 2
        blend(snr[: known.link.resources], trust, (1.0 - trust) * usual)


@inline
def _keep_account(account: Record, bid: Record, rates: Singles) -> None:
    if bid.cost < math.inf:
        account.price = min(bid.cost, bid.quota_weight)
        account.recent_price = _follow(account.recent_price, account.price, RECENT_FRAMES)
        account.usual_price = _follow(account.usual_price, account.price, USUAL_FRAMES)
    if bid.wanted_bits > 0:
        account.usual_weight = _follow(account.usual_weight, bid.weight, USUAL_FRAMES)
    account.quality, _ = follow_quality(account.quality, rates)


@inline
def _follow(mean: float, value: float, window_frames: float) -> float:
    """Return a running geometric mean, which starts at the first value."""
    if not mean:
        return value
    return float(mean * np.float32(value / mean) ** np.float32(1 / window_frames))
