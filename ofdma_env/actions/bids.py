"""`action="bids"`: each flow bids for bits in the market that also sells power.

The bids are cleared into an allocation, which the frame then treats like any other.
"""

import copy
import math
from typing import NamedTuple

import numpy as np

from ofdma_env.actions.allocation import PLANES, write_allocation
from ofdma_env.actions.weights import LOG_WEIGHT_RANGE, MAX_BACKOFF_DB
from ofdma_env.arrays import Record, Records, Singles, record
from ofdma_env.compiled.handle import Handle
from ofdma_env.compiled.jit import entry, inline, kernel
from ofdma_env.compiled.lanes import padded
from ofdma_env.grants.bidding import Market, new_market
from ofdma_env.grants.charges import Rivals, charge_flows, new_rivals
from ofdma_env.grants.market import clear_market
from ofdma_env.harq import feedback_delay_frames
from ofdma_env.interface import Interface
from ofdma_env.prediction import HISTORY, Predictor, blend, follow_quality, learn, new_predictor
from ofdma_env.reward import penalty_bits
from ofdma_env.scenario import Scenario
from ofdma_env.world import World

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


class Trading(NamedTuple):
    """The accounts of a batch, and room to clear one cell's bids."""

    backoff: bool
    penalty_bits: float  # a unit of cost, in bits of value 1
    retry_frames: int  # what a retransmission takes, where blocks can fail
    predictor: Predictor
    histories: Records  # [cell, user] of HISTORY
    accounts: Records  # [cell, flow] of ACCOUNT
    allocations: Singles  # [cell, plane, flow, resource]
    payments: Singles  # [cell, flow]: what the others would have bid for its grant
    market: Market
    rivals: Rivals
    bidders: Records  # [flow] of FLOW, each as a user of its own
    snr: Singles  # [flow, padded resource]: what each assumes


def new_trading(scenario: Scenario, interface: Interface, world: World) -> Trading:
    """Allocate the trading of a world."""
    (cells, flows), resources = world.outcomes.shape, world.link.resources
    bidders = world.flows[0].copy()
    bidders["user"] = np.arange(flows)
    return Trading(
        backoff=bool(interface.backoff),
        penalty_bits=penalty_bits(scenario),
        retry_frames=(feedback_delay_frames(scenario) + 1) * scenario.needs_link_adaptation,
        predictor=new_predictor(scenario, True, 0.0),
        histories=np.zeros((cells, scenario.num_users), HISTORY),
        accounts=np.zeros((cells, flows), ACCOUNT),
        allocations=np.zeros((cells, len(PLANES), flows, resources), np.float32),
        payments=np.zeros((cells, flows), np.float32),
        market=new_market(bidders, world.link, bool(interface.water_filling)),
        rivals=new_rivals(world.link),
        bidders=bidders,
        snr=np.zeros((flows, padded(resources)), np.float32),
    )


def with_own_market(trading: Trading) -> Trading:
    """Return the same accounts for another thread."""
    market, rivals, snr = copy.deepcopy((trading.market, trading.rivals, trading.snr))
    return trading._replace(market=market, rivals=rivals, snr=snr)


def open_accounts(trading: Trading, cell: int) -> None:
    """Forget a cell's past."""
    trading.histories[cell] = trading.accounts[cell] = 0


@entry
def trade(
    world_handle: Handle, trading_handle: Handle, actions: Singles, first: int, last: int
) -> None:
    """Turn some cells' flat actions, which are within +-1, into allocations."""
    world, trading = world_handle.contents, trading_handle.contents
    market, link = trading.market, world.link
    for cell in range(first, last):
        study_reports(world, trading, cell)
        action = actions[cell].reshape(-1, len(market.bids))  # [entry, flow]
        for flow in range(len(market.bids)):
            _place_bid(world, cell, flow, action, market.bids[flow])
            if market.bids[flow].wanted_bits > 0:
                _assume_channel(world, trading, cell, flow, action)
        count = clear_market(market, link, trading.bidders, trading.snr, world.frames[cell])
        trading.allocations[cell] = 0.0
        write_allocation(market.grant[:count], trading.allocations[cell])
        charge_flows(market, trading.rivals, link, market.grant[:count], trading.payments[cell])
        for flow in range(len(market.bids)):
            _keep_account(trading.accounts[cell, flow], market.bids[flow], world.rates[cell, flow])


@inline
def study_reports(world: World, trading: Trading, cell: int) -> None:
    """Find how far each user's reports can be trusted. A second call in a frame changes nothing."""
    snr, ages = world.channel.snr.estimate[cell], world.channel.reports.ages[cell]
    for user in range(len(snr) if trading.predictor.lag_frames else 0):
        if world.churn.present[cell, user]:
            history, row = trading.histories[cell, user], snr[user][: world.link.resources]
            learn(trading.predictor, history, world.frames[cell], ages[user], row)


@inline
def _place_bid(world: World, cell: int, index: int, action: Singles, bid: Record) -> None:
    flow = world.flows[world.stages[cell], index]
    bid.wanted_bits = most_bits = world.queues.states[cell, index].backlog_bits
    if flow.full_buffer and world.churn.present[cell, flow.user]:
        bid.wanted_bits, most_bits = math.inf, FULL_BUFFER_QUOTA * flow.min_rate_bits
    bid.weight = math.exp(LOG_WEIGHT_RANGE * action[WEIGHT, index])
    quota = action[QUOTA, index]
    bid.quota_bits = most_bits * math.exp(LOG_WEIGHT_RANGE * (quota - 1.0)) if quota > -1 else 0.0
    bid.quota_weight = bid.weight * math.exp(LOG_WEIGHT_RANGE * (action[PREMIUM, index] + 1.0))


@kernel
def _assume_channel(world: World, trading: Trading, cell: int, flow: int, action: Singles) -> None:
    user = world.flows[0, flow].user
    snr, reported = trading.snr[flow], world.channel.snr.estimate[cell, user]
    margin = 10.0 ** (-MAX_BACKOFF_DB * action[BACKOFF, flow] / 10) if trading.backoff else 1.0
    for resource in range(len(snr)):
        snr[resource] = reported[resource] * np.float32(margin)
    if trading.backoff and trading.predictor.lag_frames:
        usual = trading.histories[cell, user].mean * math.sqrt(margin)
        trust = (action[TRUST, flow] + 1.0) / 2
        blend(snr[: world.link.resources], trust, (1.0 - trust) * usual)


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
