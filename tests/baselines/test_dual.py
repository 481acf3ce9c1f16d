"""The dual allocator against linear programming."""

import numpy as np
import pytest
from numba import njit

import baselines
from baselines.dual.auction import new_auction, run_auction
from baselines.papers.exact import best_utility
from ofdma_env import OFDMAEnv
from ofdma_env.phy.link import new_link
from tests.helpers import FULL, RESOURCE_BITS, periodic, play, small_cell


@njit
def auction_off(auction, link, rates):
    return run_auction(auction, link, rates, 0, 20)


@pytest.mark.parametrize(
    ("resources", "slots", "backlog", "gap"),
    [(512, 1, np.inf, 0.001), (25, 1, np.inf, 0.02), (24, 12, 1.5, 0.01)],
)
def test_the_auction_is_near_the_linear_programs_optimum(resources, slots, backlog, gap):
    link = new_link(small_cell({}, resources=resources, slots=slots))
    rng, auction, gaps = np.random.default_rng(0), new_auction(8, link), []
    bids, real_time = auction.bids, np.arange(8) < 4
    for _ in range(25):
        rates = np.log2(1 + rng.exponential(size=(8, resources))).astype(np.float32)
        u, v = rng.uniform(0.7, 1.2, 8), rng.uniform(0, 0.5, 8)
        bids["high_price"], bids["low_price"] = np.where(real_time, [u + v, u - v], 1)
        bids["high_bits"] = real_time * 0.2 * resources * RESOURCE_BITS
        bids["low_bits"] = np.where(real_time, backlog * bids["high_bits"][0], np.inf)
        auction_off(auction, link, rates)
        owners = auction.owners.reshape(resources, slots)
        bits = np.array([(owners == f).mean(axis=1) @ rates[f] for f in range(8)]) * RESOURCE_BITS
        high, low = np.minimum(bits, bids["high_bits"]), np.minimum(bits, bids["low_bits"])
        utility = high @ bids["high_price"] + (low - high) @ bids["low_price"]
        prices = np.array([bids["high_price"], bids["low_price"]])
        amounts = np.array([bids["high_bits"], bids["low_bits"] - bids["high_bits"]])
        gaps.append(1 - utility / best_utility(rates * RESOURCE_BITS, prices, amounts))
    assert min(gaps) > -1e-6
    assert np.mean(gaps) < gap


@pytest.mark.parametrize(
    ("prices", "best_effort", "expected"),
    [([5, 5], 1, [600, 600, 400]), ([2, 5], 1, [400, 1200, 0]), ([5, 2], 0, [1200, 400, 0])],
)
def test_ties_on_a_flat_channel_go_to_the_keenest(prices, best_effort, expected):
    link = new_link(small_cell({}, resources=8, slots=10))
    auction, wanted = new_auction(3, link), max(expected[:2])
    bids = auction.bids
    bids["high_price"] = bids["low_price"] = [*prices, best_effort]
    bids["high_bits"], bids["low_bits"] = [wanted, wanted, 0], [wanted, wanted, np.inf]
    auction_off(auction, link, np.full((3, 8), 2, np.float32))
    assert bids["held_bits"] == pytest.approx(expected)


def test_without_best_effort_an_overloaded_auction_still_nears_the_optimum():
    link, rng = new_link(small_cell({}, resources=24, slots=12)), np.random.default_rng(0)
    auction, shares = new_auction(8, link), []
    bids = auction.bids
    for _ in range(20):
        rates = np.log2(1 + 10 * rng.exponential(size=(8, 24))).astype(np.float32)
        bids["high_price"], bids["low_price"] = rng.uniform(0.5, 8, 8), 1e-6
        bids["high_bits"] = bids["low_bits"] = 2500
        auction_off(auction, link, rates)
        best = best_utility(
            rates * RESOURCE_BITS, bids["high_price"][None], bids["high_bits"][None]
        )
        shares.append(np.minimum(bids["held_bits"], 2500) @ bids["high_price"] / best)
    assert np.mean(shares) > 0.9


def test_the_papers_steps_are_for_errors_in_kbps():
    scenario = small_cell({"value": 0, "qos": {"min_rate_bps": 300e3}}, {}, snr=[1e-9, 3])
    for diminishing, steps in ((False, 3), (True, 1 + 1 / 2 + 1 / 3)):
        env = OFDMAEnv(scenario, **FULL)
        policy = baselines.make("dual", env, step_per_kbps=1e-3, diminishing=diminishing)
        list(play(policy, env, 4))
        assert policy._memory.flows["u"][0, 0] == pytest.approx(0.3 * steps)


@pytest.mark.parametrize(
    "flow", [{}, periodic(100, min_rate_bps=150e3, max_rate_deviation_bps=30e3)]
)
def test_equal_users_get_equal_rates_from_a_table_of_rates(flow):
    tables = {"channel": {"fading": "iid"}, "link": {"model": "wimax"}}
    env = OFDMAEnv(small_cell(*[flow] * 4, snr=100, resources=8, **tables), **FULL)
    bits = np.mean(
        [o["carried_bits"] for o, _, _ in play(baselines.make("dual", env), env, 2000)], 0
    )
    assert bits == pytest.approx(bits.mean(), rel=0.03)
    assert bits.min() >= 150
