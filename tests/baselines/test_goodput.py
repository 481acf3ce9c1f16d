"""The schemes of Stefanatos et al., against numerical optimisation and exhaustive search."""

import itertools

import numpy as np
import pytest
from numba import njit
from scipy import optimize, stats

import baselines
from baselines.goodput.backoff import choose_rate, new_backoff
from ofdma_env import OFDMAEnv
from ofdma_env.phy.link import new_link
from tests.helpers import FULL, RESOURCE_BITS, play, small_cell

VARIANCE = 0.1
UNCERTAIN = {"fading": "iid", "estimation_error_variance": VARIANCE}
RATES = np.linspace(0, 20, 4001)


@njit
def chosen(backoff, link, snr, power):
    return choose_rate(backoff, link, snr, VARIANCE, power)


def goodput(rate, snr, power):
    return rate * stats.ncx2.sf(2 * (2**rate - 1) / (power * VARIANCE), 2, 2 * snr / VARIANCE)


@pytest.mark.parametrize("power", [0.1, 1, 8])
@pytest.mark.parametrize("snr", [0.001, 0.1, 1, 10, 300, 10_000])
def test_the_exact_rule_maximises_the_goodput(snr, power):
    rate, expected = chosen(
        new_backoff("exact", True), new_link(small_cell({})), float(snr), float(power)
    )
    assert goodput(rate, snr, power) >= 0.999 * goodput(RATES, snr, power).max()
    assert expected == pytest.approx(goodput(rate, snr, power), rel=0.01)


@pytest.mark.parametrize("snr", [3.0, 30.0, 300.0])
def test_the_closed_form_solves_the_second_order_condition(snr):
    """It sets the slope of r Pr(C > r) to 0, for a Gaussian C and to second order in the margin."""
    rate, _ = chosen(new_backoff("closed-form", True), new_link(small_cell({})), snr, 1.0)
    noise = np.random.default_rng(0).normal(0, np.sqrt(VARIANCE / 2), (2, 200_000))
    capacity = np.log2(1 + snr)
    deviation = np.log2(1 + (snr**0.5 + noise[0]) ** 2 + noise[1] ** 2).std()
    ratio, root = capacity / deviation, np.sqrt(2 * np.pi)
    z = optimize.brentq(lambda z: 0.5 + (2 * z - ratio * (1 - z * z / 2)) / root, 0, 2)
    assert capacity - rate == pytest.approx(z * deviation, rel=0.02)


def test_the_optimal_algorithm_nears_exhaustive_search_over_users_and_powers():
    env = OFDMAEnv(small_cell({}, {"value": 2}, snr=[3, 1], resources=3, channel=UNCERTAIN), **FULL)
    grid, ours, best = np.arange(31) / 10, 0, 0
    splits = np.array([s for s in itertools.product(range(31), repeat=3) if sum(s) == 30])
    for obs, (share, power, rate), _ in play(baselines.make("goodput-optimal", env), env, 25):
        snr, values = obs["snr"].astype(float), np.c_[[1, 2]]
        ours += (values * share * goodput(rate, snr, power + 1e-9)).sum()
        table = goodput(RATES[:1200:12, None, None, None], snr, grid[:, None, None] + 1e-9).max(0)
        best += (values * table).max(axis=1)[splits, range(3)].sum(axis=1).max()
    assert ours / best == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("name", ["goodput", "goodput-optimal"])
def test_a_weak_users_request_is_met_as_it_changes(name):
    weak = {"qos": {"min_rate_bps": 4e5}, "changes": [{"at_s": 0.6, "min_rate_bps": 9e5}]}
    env = OFDMAEnv(small_cell(weak, {}, snr=[3, 100], resources=16, channel=UNCERTAIN), **FULL)
    steps = play(baselines.make(name, env), env, 1200)
    rates = np.array([info["delivered_bits"][0] for *_, info in steps]) / RESOURCE_BITS
    for settled, request in ((rates[200:600], 4), (rates[800:], 9)):
        assert 0.97 * request < settled.mean() < 1.4 * request
