"""The flows' term of the Lagrangian, at given prices of bits and of each meter's excess.

A meter's level stays within its depth. So for any shares y of the penalty between 0 and 1, what it
spills is at least sum(y x excess) - depth x (the sum of the falls of y, which ends at 0).

Every amount here is in bits of value 1, which is the reward times the band's bits in a frame.
"""

import math
from typing import NamedTuple

import numpy as np

from ofdma_env.compiled.jit import entry, inline
from ofdma_env.core.arrays import Doubles, Flags, Records, record
from ofdma_env.evaluation.bound.future import Future
from ofdma_env.qos.meters import new_meters
from ofdma_env.qos.statistics import ratio
from ofdma_env.scenario import Scenario
from ofdma_env.traffic.flows import segment_flow_tables

QUEUE_TERMS = record(  # of a queue, at their most lenient over the segments
    value=float,
    deadline_frames=float,
    max_loss=float,
    drops_early=bool,  # by overflow, by running out of retries, or under a shorter deadline
    top_loss_price=float,  # of a dropped bit
    top_delay_price=float,  # of a bit that waits for a frame
    free_loss_bits=float,  # what the loss meter holds
    free_waiting_bits=float,  # what the delay meter holds, and what its limit allows
)


class Demand(NamedTuple):
    """The flows of an episode. Rows count frames from the future's `first_sent`."""

    queued: Flags  # [flow]
    terms: Records  # [flow] of QUEUE_TERMS
    asked_bits: Doubles  # [row, flow]: a full buffer's minimum rate, where its meter will run
    rate_depth: float
    penalty: float
    metered: Doubles  # [row + 1, flow]: how many rows before this one a meter will count


def new_demand(scenario: Scenario, future: Future) -> Demand:
    """Return the demand of an episode."""
    tables, first, rows = segment_flow_tables(scenario), future.first_sent, len(future.snrs)
    penalty = scenario.reward.penalty * scenario.radio.bandwidth_hz * scenario.radio.frame_s
    sent, scored = slice(first, first + rows), slice(first + future.lag, first + future.lag + rows)
    metered = future.present[sent] & future.present[scored]
    queued = ~tables[0]["full_buffer"]
    return Demand(
        queued=queued,
        terms=_terms(scenario, future, tables, penalty),
        asked_bits=np.where(metered & ~queued, tables["min_rate_bits"][future.segments[sent]], 0),
        rate_depth=scenario.reward.rate_window_frames,
        penalty=penalty,
        metered=np.cumsum(np.r_[np.zeros((1, len(queued))), metered], axis=0),
    )


def _terms(scenario: Scenario, future: Future, tables: Records, penalty: float) -> Records:
    terms, depths = (
        np.zeros(tables.shape[1], QUEUE_TERMS),
        new_meters(tables, scenario.reward, 0).depths,
    )
    arrival_bits, limits = tables["arrival_bits"], tables["mean_delay_frames"]
    allowed_bits = np.where(np.isfinite(limits), limits, 0) * arrival_bits
    terms["value"], terms["max_loss"] = tables[0]["value"], tables["max_loss"].max(axis=0)
    terms["deadline_frames"] = tables["deadline_frames"].max(axis=0)
    terms["drops_early"] = np.isfinite(tables[0]["buffer_bits"]) | (scenario.harq is not None)
    terms["drops_early"] |= tables["deadline_frames"].min(axis=0) < terms["deadline_frames"]
    always = np.where(arrival_bits.min(axis=0) > 0, penalty, 0)  # or a meter stands still at times
    limited = np.where(terms["max_loss"] < 1, always, 0)
    terms["top_loss_price"] = ratio(limited, arrival_bits.max(axis=0))
    terms["top_delay_price"] = ratio(always, allowed_bits.max(axis=0))
    # A meter starts afresh with each visit, and is taken to with each change of its scale.
    segments = future.segments[future.first_scored :]
    present = future.present[future.first_scored :]
    scales = np.stack([arrival_bits, allowed_bits, depths["loss"], depths["delay"]], -1)[segments]
    breaks = (scales[1:] != scales[:-1]).any(axis=-1) | (present[1:] & ~present[:-1])
    spells = 1 + breaks.sum(axis=0)
    terms["free_loss_bits"] = spells * (arrival_bits * depths["loss"]).max(axis=0)
    terms["free_waiting_bits"] = spells * (allowed_bits * depths["delay"]).max(axis=0)
    terms["free_waiting_bits"] += np.where(present, allowed_bits[segments], 0).sum(axis=0)
    return terms


def charge_rates(demand: Demand, shares: Doubles) -> tuple[Doubles, float, Doubles]:
    """Price full buffers' bits from `shares[row, flow]` of the penalty.

    Returns what those add to a bit's price, the flows' profit, and its slope in the shares.
    """
    shares = np.where(demand.asked_bits > 0, shares, 0)
    falls = shares - np.r_[shares[1:], np.zeros_like(shares[:1])]
    profit = demand.rate_depth * np.maximum(falls, 0).sum() - shares.sum()
    slope = demand.rate_depth * np.diff(falls > 0, axis=0, prepend=np.int8(0)) - 1
    surcharges = ratio(demand.penalty * shares, demand.asked_bits)
    return surcharges, demand.penalty * profit, demand.penalty * slope


@entry
def queue_profit(
    demand: Demand, future: Future, prices: Doubles, meter_prices: Doubles
) -> tuple[float, Doubles, Doubles]:
    """Return the queues' profit, the bits that they use, and its slopes in the meters' prices.

    Args:
        demand: the flows.
        future: their episode.
        prices: [row, flow], for a bit.
        meter_prices: [loss or delay, flow].
    """
    profit, frames, rows = 0.0, len(future.segments), len(prices)
    used_bits, slopes = np.zeros(prices.shape), np.zeros(meter_prices.shape)
    for flow in np.flatnonzero(demand.queued):
        terms, metered = demand.terms[flow], demand.metered[:, flow]
        loss_price, delay_price = meter_prices[0, flow], meter_prices[1, flow]
        costs = prices[:, flow] + delay_price * metered[1:]  # of sending, if it waited from row 0
        lost, waiting = terms.free_loss_bits, terms.free_waiting_bits
        cheapest, leaves = -1, math.inf
        for frame in range(frames - 1, -1, -1):
            row, bits = frame - future.first_sent, future.arrived_bits[frame, flow]
            if not future.present[frame, flow]:
                cheapest, leaves = -1, float(frame)
            elif 0 <= row < rows and (cheapest < 0 or costs[row] <= costs[cheapest]):
                cheapest = row
            if bits == 0:
                continue
            gone = min(frame + terms.deadline_frames, leaves) - future.first_sent
            begin, end = min(max(row, 0), rows), int(min(max(gone, 0), rows))
            best = cheapest if terms.deadline_frames == math.inf else _least(costs, begin, end)
            # A bit that is not delivered may have left before the scoring, or outlast it.
            settled = frame + terms.deadline_frames + future.lag <= min(frames, leaves)
            dropped = (1.0 - terms.max_loss) * (settled and frame >= future.first_scored)
            waited = 0.0 if terms.drops_early or row < 0 else metered[end] - metered[begin]
            gain = -loss_price * dropped - delay_price * waited
            if best >= 0:
                worth = terms.value + loss_price * terms.max_loss + delay_price * metered[begin]
                if worth - costs[best] > gain:
                    dropped, waited = -terms.max_loss, metered[best + 1] - metered[begin]
                    profit += bits * (terms.value - prices[best, flow])
                    used_bits[best, flow] += bits
            lost, waiting = lost - bits * dropped, waiting - bits * waited
        slopes[0, flow], slopes[1, flow] = lost, waiting
        profit += loss_price * lost + delay_price * waiting
    return profit, used_bits, slopes


@inline
def _least(costs: Doubles, begin: int, end: int) -> int:
    best = -1
    for row in range(begin, end):
        if best < 0 or costs[row] < costs[best]:
            best = row
    return best
