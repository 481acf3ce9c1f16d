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

import copy
import math
from typing import NamedTuple

import numpy as np

from ofdma_env.compiled.jit import inline, kernel
from ofdma_env.compiled.simd import padded
from ofdma_env.core.arrays import Record, Records, Singles, record
from ofdma_env.mac.harq import round_trip_frames
from ofdma_env.mac.pricing.allocator import allocate_by_prices
from ofdma_env.mac.pricing.demand import DualPriceAllocator, new_dual_price_allocator
from ofdma_env.mac.pricing.second_prices import SecondPrices, new_second_prices
from ofdma_env.phy.link import Link
from ofdma_env.phy.prediction import HISTORY, Predictor, blend, follow_quality, learn, new_predictor
from ofdma_env.qos.reward import penalty_bits
from ofdma_env.scenario import Scenario
from ofdma_env.sim.actions.weights import LOG_WEIGHT_RANGE, MAX_BACKOFF_DB
from ofdma_env.sim.feature_names import BID_FEATURES
from ofdma_env.sim.interface import Interface
from ofdma_env.sim.scheduler_state import SchedulerState
from ofdma_env.traffic.timeline import flows_now

WEIGHT, QUOTA, PREMIUM, BACKOFF, TRUST = range(5)
FULL_BUFFER_QUOTA = 2.0  # the largest, in minimum rates
RECENT_FRAMES, USUAL_FRAMES = 8.0, 100.0

ACCOUNT = record(  # all are 0 until they are first known
    price=float,  # of the flow's bits, when it last wanted any
    recent_price=float,
    usual_price=float,
    usual_weight=float,
    quality=float,  # a running mean of its better rates
)


class Bidding(NamedTuple):
    """The accounts of a batch, and scratch buffers to clear one cell's bids."""

    backoff: bool
    penalty_bits: float  # a unit of cost, in bits of value 1
    retry_frames: int  # what a retransmission takes, where blocks can fail
    predictor: Predictor
    histories: Records  # [cell, user] of HISTORY
    accounts: Records  # [cell, flow] of ACCOUNT
    features: Singles  # [cell, flow x BID_FEATURES], if they are observed
    payments: Singles  # [cell, flow]: what the others would have bid for its grant, if priced
    allocator: DualPriceAllocator
    second_prices: SecondPrices
    bidders: Records  # [flow] of FLOW, each as a user of its own
    snr: Singles  # [flow, padded resource]: what each assumes


def new_bidding(
    scenario: Scenario, interface: Interface, link: Link, table: Records, cells: int, priced: bool
) -> Bidding:
    """Allocate the bidding of a batch, for the flows of a `table` of FLOW."""
    flows, resources, bidders = len(table), link.resources, table.copy()
    described = interface.observation == "features"
    bidders["user"] = np.arange(flows)
    return Bidding(
        backoff=bool(interface.backoff),
        penalty_bits=penalty_bits(scenario),
        retry_frames=round_trip_frames(scenario) * scenario.needs_link_adaptation,
        predictor=new_predictor(scenario, True, 0.0),
        histories=np.zeros((cells, scenario.num_users), HISTORY),
        accounts=np.zeros((cells, flows), ACCOUNT),
        features=np.zeros((cells, flows * len(BID_FEATURES) * described), np.float32),
        payments=np.zeros((cells * priced, flows), np.float32),
        allocator=new_dual_price_allocator(bidders, link, bool(interface.water_filling)),
        second_prices=new_second_prices(link),
        bidders=bidders,
        snr=np.zeros((flows, padded(resources)), np.float32),
    )


def bidding_with_own_scratch(bidding: Bidding) -> Bidding:
    """Return the same accounts for another thread."""
    scratch = ("allocator", "second_prices", "snr")
    return bidding._replace(**{name: copy.deepcopy(getattr(bidding, name)) for name in scratch})


def open_accounts(bidding: Bidding, cell: int) -> None:
    """Forget a cell's past."""
    bidding.histories[cell] = bidding.accounts[cell] = 0


@inline
def place_bids(
    known: SchedulerState, bidding: Bidding, cell: int, flat_action: Singles, power_mask: Singles
) -> None:
    """Read a cell's action, within +-1, as each flow's bid and the channel that it assumes."""
    bids = bidding.allocator.bids
    track_csi_reports(known, bidding, cell)
    action = flat_action.reshape(len(flat_action) // len(bids), len(bids))  # [entry, flow]
    for flow in range(len(bids)):
        _place_bid(known, cell, flow, action, bids[flow])
        if bids[flow].wanted_bits > 0:
            _assume_channel(known, bidding, cell, flow, action)
            for resource in range(len(power_mask)):
                bidding.snr[flow, resource] *= power_mask[resource]


@inline
def clear_bids(known: SchedulerState, bidding: Bidding, cell: int) -> int:
    """Turn the bids into the allocator's grant, and return its length."""
    allocator, link, bids = bidding.allocator, known.link, bidding.allocator.bids
    count = allocate_by_prices(
        allocator, link, bidding.bidders, bidding.snr, known.clock.frames[cell]
    )
    for flow in range(len(bids)):
        _keep_account(bidding.accounts[cell, flow], bids[flow], known.rates[cell, flow])
    return count


@inline
def track_csi_reports(known: SchedulerState, bidding: Bidding, cell: int) -> None:
    """Find how far each user's reports can be trusted. A second call in a frame changes nothing."""
    snr, ages = known.snr[cell], known.report_ages[cell]
    for user in range(len(snr) if bidding.predictor.lag_frames else 0):
        if known.present[cell, user]:
            history, row = bidding.histories[cell, user], snr[user][: known.link.resources]
            learn(bidding.predictor, history, known.clock.frames[cell], ages[user], row)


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
    if bidding.backoff and bidding.predictor.lag_frames:
        usual = bidding.histories[cell, user].mean * math.sqrt(margin)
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
