"""The controller against control theory, and its allocation against exhaustive search."""

import numpy as np
import pytest

import baselines
from baselines.hinf.controller import MARGIN, control, gains_at, least_pi2
from baselines.papers.exact import best_sum_rate, time_sharing_bound
from baselines.power.allocator import new_allocator
from baselines.power.frames import solve_one_frame
from ofdma_env import OFDMAEnv, evaluate
from ofdma_env.phy.link import new_link
from ofdma_env.traffic.flows import flow_table
from tests.helpers import FULL, RESOURCE_BITS, periodic, play, poisson, small_cell


@pytest.mark.parametrize(("alpha", "pi2"), [(0.1, 2.1446), (1, 3.2470), (10, 12.5239)])
def test_the_least_attenuation_level(alpha, pi2):
    assert least_pi2(alpha) == pytest.approx(pi2, abs=1e-4)


@pytest.mark.parametrize("alpha", [0.1, 1, 10, 100, 1000])
def test_the_closed_loops_worst_gain_is_the_attenuation_level(alpha):
    gains = gains_at(alpha, 1.0001 * least_pi2(alpha))
    responses = []
    for disturbance, noise in [(1, 0), (0, 1)]:
        state, predicted, outputs = 0, 0, []
        for frame in range(4096):
            u, predicted = control(gains, predicted, state + noise * (frame == 0))
            outputs.append([state, np.sqrt(alpha) * u])
            state += disturbance * (frame == 0) - u
        responses.append(np.fft.rfft(outputs, axis=0))
    worst = np.linalg.norm(np.stack(responses, axis=-1), ord=2, axis=(1, 2)).max()
    assert worst**2 == pytest.approx(gains.pi2, rel=2e-3)
    assert gains_at(alpha, MARGIN * gains.pi2).m < gains.m


def solve(snr, least_rates, states=0, slots=1):
    """Each flow's rate from our allocator, in bit/s/Hz summed over the resources."""
    flows, resources = snr.shape
    scenario = small_cell(*[{}] * flows, resources=resources, slots=slots)
    allocator = new_allocator(scenario, new_link(scenario), flow_table(scenario), False)
    requests = allocator.requests
    requests["least_bits"] = np.multiply(least_rates, RESOURCE_BITS)
    requests["most_bits"], requests["state"] = np.inf, states
    grant = solve_one_frame(allocator, snr)
    assert grant["share"] @ grant["power"] <= resources * (1 + 1e-6)
    return np.bincount(grant["flow"], grant["share"] * grant["rate"], flows)


def test_the_allocation_is_within_one_percent_of_exhaustive_search():
    rng, gaps, missed = np.random.default_rng(0), [], 0
    for _ in range(80):
        snr = rng.exponential(size=(3, 6)) * [[2], [10], [50]]
        least_rates = rng.uniform(0.5, 6, 3)
        if best := best_sum_rate(snr, least_rates):
            rates = solve(snr, least_rates)
            missed += np.any(rates < least_rates)
            gaps += [1 - rates.sum() / best] if np.all(rates >= least_rates) else []
    assert len(gaps) > 50
    assert missed <= 1
    assert min(gaps) > -1e-5
    assert np.mean(gaps) < 0.01


def test_with_many_slots_the_allocation_nears_the_optimum_with_time_sharing():
    rng = np.random.default_rng(0)
    for _ in range(10):
        snr, least_rates = rng.exponential(size=(6, 12)) * np.c_[2:200:6j], rng.uniform(1, 5, 6)
        rates = solve(snr, least_rates, slots=64)
        assert np.all(rates >= least_rates)
        assert 0.97 < rates.sum() / time_sharing_bound(snr, least_rates) <= 1


def test_what_cannot_be_given_is_cut_from_the_lowest_queue_first():
    rates = solve(np.full((3, 8), 3.0), [7, 7, 7], states=[1, -1, 2], slots=8)
    assert rates[[0, 2]] == pytest.approx(7, abs=0.35)
    assert rates[[0, 2]].min() >= 7
    assert rates.sum() == pytest.approx(16, rel=0.01)


@pytest.mark.parametrize("set_point", [0.5, 1])
def test_the_controller_holds_a_queue_at_its_set_point(set_point):
    flow = periodic(100, mean_delay_s=0.02)
    scenario = small_cell(flow, {}, snr=[3, 100], resources=8, slots=4)
    env = OFDMAEnv(scenario, **FULL)
    policy = baselines.make("hinf", env, set_point=set_point)
    backlogs = [obs["backlog_bits"][0] for obs, _, _ in play(policy, env, 1000)]
    assert 0.7 * set_point * 2000 < np.mean(backlogs[500:]) <= set_point * 2000


@pytest.mark.parametrize("overload", ["cut", "weigh"])
def test_overload_wastes_no_capacity(overload):
    flow = poisson(2000, 100, deadline_s=0.01, max_loss=0.01)
    scenario = small_cell(*[flow] * 4, resources=8)
    result = evaluate(baselines.make("hinf", scenario, overload=overload), scenario, episodes=1)
    assert result.throughput_bps == pytest.approx(1.6e6, rel=0.01)
