"""The allocation of Liu et al. (2009) and its extensions, against exhaustive search."""

import numpy as np
import pytest

import baselines
from baselines.papers.branch_and_bound import optimal_rate
from baselines.papers.exact import best_split, best_sum_rate
from ofdma_env import OFDMAEnv
from tests.helpers import FULL, RESOURCE_BITS, periodic, play, small_cell

IID = {"fading": "iid"}


def asking(rate, value=1):
    return {"value": value, "qos": {"min_rate_bps": 1e3 * RESOURCE_BITS * rate}}


def solved(scenario, frames, **settings):
    env = OFDMAEnv(scenario, **FULL)
    for obs, _, info in play(baselines.make("ellipsoid", env, **settings), env, frames):
        yield obs["snr"].astype(float), info["delivered_bits"] / RESOURCE_BITS


@pytest.mark.parametrize("channel", [IID, {"fading": "independent"}], ids=["cold", "warm"])
def test_two_services_with_their_own_gaps_on_one_terminal(channel):
    services = [asking(3, value=0) | {"snr_gap_db": 3}, {"snr_gap_db": 6}]
    ours = best = 0
    for (snr,), rates in solved(small_cell(services, snr=10, resources=9, channel=channel), 200):
        assert rates[0] == pytest.approx(3, rel=1e-5)
        ours, best = ours + rates[1], best + best_split(snr / 10**0.3, snr / 10**0.6, 3.0)[0]
    assert 0.999 < ours / best <= 1 + 1e-6


def test_the_two_exhaustive_searches_agree():
    for snr in np.random.default_rng(0).exponential(size=(10, 2, 6)) * [[[1], [100]]]:
        assert best_split(*snr, 2.0)[0] + 2 == pytest.approx(
            best_sum_rate(snr, np.array([2, 0])), rel=1e-4
        )


@pytest.mark.parametrize("one_terminal", [False, True])
def test_branch_and_bound_finds_the_exhaustive_optimum_from_any_levels(one_terminal):
    rng = np.random.default_rng(0)
    for margin, adaptive in rng.exponential(size=(150, 2, 10)):
        adaptive, rate = 0.7 * margin if one_terminal else adaptive, rng.uniform(0.5, 9)
        found = optimal_rate(margin, adaptive, rate, *rng.uniform(0.5, 5, 2))
        assert found == pytest.approx(best_split(margin, adaptive, rate)[0], rel=1e-9)


def test_minimum_rates_for_rate_adaptive_services():
    least = np.array([3, 2, 0])
    scenario = small_cell(*map(asking, least), snr=[4, 10, 50], resources=6, channel=IID)
    gaps = []
    for snr, rates in solved(scenario, 40, make_up_frames=None):
        assert np.all(rates >= least)
        gaps.append(1 - rates.sum() / best_sum_rate(snr, least))
    assert np.mean(gaps) == pytest.approx(0, abs=0.002)


def test_proportional_rates_are_as_high_as_any_assignment_allows():
    scenario = small_cell(
        {"value": 1}, {"value": 3}, snr=[4, 20], resources=6, channel={"fading": "independent"}
    )
    for snr, rates in solved(scenario, 15, proportional=True):
        assert rates[1] == pytest.approx(3 * rates[0], rel=1e-4)
        assert best_sum_rate(snr, 0.99 * rates) > 0 == best_sum_rate(snr, 1.01 * rates)


def test_an_infeasible_frame_still_carries_what_it_can():
    scenario = small_cell(asking(50, value=0), {}, resources=4)
    for _, rates in solved(scenario, 3):
        assert rates == pytest.approx([8, 0])


@pytest.mark.parametrize("name", ["ellipsoid", "hinf"])
@pytest.mark.parametrize("rate", [6, 7, 12])
def test_a_rate_above_a_tables_top_step_gets_enough_resources(name, rate):
    flow = periodic(rate * RESOURCE_BITS, min_rate_bps=1e3 * RESOURCE_BITS * rate)
    tables = {"resources": 16, "channel": IID, "link": {"model": "nr-cqi"}}
    env = OFDMAEnv(small_cell(flow | {"value": 0}, {}, snr=[1000, 3000], **tables), **FULL)
    backlogs = [info["backlog_bits"][0] for *_, info in play(baselines.make(name, env), env, 100)]
    assert np.mean(np.array(backlogs) > 0) < 0.05


def test_the_dual_alone_comes_close_with_many_services_and_a_long_queue():
    flows = [asking(4, value=0)] * 8 + [periodic(1e6)] * 8
    scenario = small_cell(*flows, snr=10, resources=64, channel=IID)
    alone, searched = (
        sum(r[8:].sum() for _, r in solved(scenario, 5, search=s)) for s in (False, True)
    )
    assert 0.99 < alone / searched <= 1
