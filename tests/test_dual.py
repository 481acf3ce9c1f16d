"""The dual allocator against linear programming, and against Choi et al. (2009)."""

import numpy as np
import pytest
from numba import njit
from scipy import optimize, sparse

import baselines
from baselines.dual.auction import new_auction, run_auction
from ofdma_env import OFDMAEnv, Scenario
from ofdma_env.link import new_link
from tests.helpers import FULL, RESOURCE_BITS, periodic, play, small_cell


@njit
def auction_off(auction, link, rates):
    return run_auction(auction, link, rates, 0, 20)


def relaxed_optimum(bids, bits):
    """Problem (11) over the shares, and each flow's bits at its high and at its low price."""
    flows, resources = bits.shape
    served = sparse.block_diag([row[None] for row in bits])
    shares = sparse.hstack([sparse.eye(resources)] * flows)
    limits = sparse.bmat([[-served, sparse.eye(flows), sparse.eye(flows)], [shares, None, None]])
    tops = [*[1] * bits.size, *bids["high_bits"], *(bids["low_bits"] - bids["high_bits"])]
    gains = np.r_[np.zeros(bits.size), bids["high_price"], bids["low_price"]]
    room = np.r_[np.zeros(flows), np.ones(resources)]
    return -optimize.linprog(-gains, limits, room, bounds=[(0, top) for top in tops]).fun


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
        gaps.append(1 - utility / relaxed_optimum(bids, rates * RESOURCE_BITS))
    assert min(gaps) > -1e-6
    assert np.mean(gaps) < gap


@pytest.mark.slow
def test_rates_deviations_and_multipliers_are_those_of_figure_2():
    """The paper omits the mean SNR, and 0 dB with a delay spread of 0.65 us is fitted to it."""
    source = {"model": "periodic", "period_s": 0.004, "packet_bits": 2048}
    flows = [
        {"traffic": source, "qos": {"min_rate_bps": 400e3, "max_rate_deviation_bps": 200e3}},
        {"traffic": source, "qos": {"min_rate_bps": 400e3, "max_rate_deviation_bps": 400e3}},
        {},
        {"qos": {"min_rate_bps": 700e3}},
    ]
    scenario = Scenario(
        episode_frames=30_000,
        radio={
            "resources": 512,
            "resource_bandwidth_hz": 2500,
            "frame_s": 0.004,
            "carrier_hz": 2e9,
        },
        channel={"fading": "exponential", "delay_spread_s": 0.65e-6},
        users=[{"snr_db": 0, "speed_kmh": 50, "flows": [flow]} for flow in flows],
    )
    env = OFDMAEnv(scenario, **FULL)
    policy, kbps, multipliers = baselines.make("dual", env, step=0.002), [], []
    for obs, _, _ in play(policy, env, 25_000):
        kbps.append(obs["carried_bits"] / 4)
        multipliers.append(policy._memory.flows[0])
    kbps, multipliers = np.array(kbps[5000:]), np.array(multipliers[5000:])
    assert kbps.mean(axis=0)[[0, 1, 3]] == pytest.approx([398, 398, 700], rel=0.01)
    assert kbps.mean(axis=0)[2] == pytest.approx(394, rel=0.05)
    assert np.abs(kbps[:, :2] - 400).mean(axis=0) == pytest.approx([201, 359], rel=0.04)
    assert multipliers["u"].mean(axis=0) == pytest.approx([1.09, 0.99, 0, 0.32], abs=0.12)
    assert multipliers["v"].mean(axis=0)[:2] == pytest.approx([0.33, 0], abs=0.12)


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
