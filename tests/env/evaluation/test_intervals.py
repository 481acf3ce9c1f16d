"""Intervals and summary figures, against their definitions and their stated coverage."""

import numpy as np
import pytest
from scipy import stats

import baselines
from ofdma_env import (
    InputError,
    build_allocation,
    evaluate,
    interquartile_mean,
    paired_difference,
)
from ofdma_env.evaluation.intervals import FEWEST_EPISODES, episodes_needed, mean_interval
from tests.helpers import periodic, small_cell


def test_pairing_removes_what_episodes_have_in_common():
    rng = np.random.default_rng(0)
    episodes, noise = rng.normal(0, 10, 400), rng.normal(0.5, 0.2, 400)
    value, (low, high) = paired_difference(episodes + noise, episodes)
    half = 1.96 * noise.std() / 20
    assert [low, value, high] == pytest.approx(noise.mean() + np.array([-half, 0, half]), abs=0.002)
    assert paired_difference(episodes + noise, episodes) == (value, (low, high))


def coverage(intervals, truth):
    low, high = np.transpose(list(intervals))
    return np.mean((low <= truth) & (truth <= high))


@pytest.mark.parametrize("episodes", [2, 3, 4, 8, 32])
def test_on_gaussian_differences_the_interval_keeps_its_level(episodes):
    samples = np.random.default_rng(0).normal(size=(3000, episodes))
    intervals = (paired_difference(row, np.zeros(episodes)).interval for row in samples)
    assert 0.94 < coverage(intervals, 0) < 0.975


@pytest.fixture(scope="module")
def real_rewards():
    options = {"episodes": 400, "frames": 300, "warmup": 100}
    return {
        name: np.array(evaluate(baselines.make(name, "mixed"), **options).episode_rewards)
        for name in ("lyapunov", "mlwdf", "pf")
    }


@pytest.mark.parametrize("episodes", [FEWEST_EPISODES, 32])
@pytest.mark.parametrize("pair", [("lyapunov", "mlwdf"), ("mlwdf", "pf"), ("pf",), ("mlwdf",)])
def test_on_real_episodes_it_keeps_its_level_or_asks_for_more(real_rewards, pair, episodes):
    population = real_rewards[pair[0]] - sum(real_rewards[other] for other in pair[1:])
    samples = np.random.default_rng(0).choice(population, (2000, episodes))
    intervals = (
        mean_interval(row) if episodes_needed(row) <= episodes else (-np.inf, np.inf)
        for row in samples
    )
    assert coverage(intervals, population.mean()) >= 0.93


def test_a_long_tail_widens_its_own_side_and_restores_the_level():
    samples = np.random.default_rng(0).exponential(size=(3000, 16))
    assert coverage(map(mean_interval, samples), 1) >= 0.93  # Student's t has 91%
    half = stats.t.ppf(0.975, 15) * stats.sem(samples[0])
    low, high = mean_interval(samples[0]) - samples[0].mean()
    assert (low, high > half) == (pytest.approx(-half), True)


@pytest.mark.parametrize("runs", [2, 3, 5, 10])
@pytest.mark.parametrize("run_spread", [0.02, 1])
def test_the_interval_of_the_interquartile_mean_keeps_its_level(real_rewards, runs, run_spread):
    rng, population = np.random.default_rng(0), real_rewards["mlwdf"]
    tables = rng.choice(population, (1000, 1, 32)) + rng.normal(0, run_spread, (1000, runs, 1))
    intervals = (interquartile_mean(table).interval for table in tables)
    assert 0.93 <= coverage(intervals, population.mean()) < 0.999


def test_degenerate_pairs():
    assert paired_difference([3, 4], [1, 2]) == (2, (2, 2))
    assert paired_difference([3], [1]) == (2, None)
    with pytest.raises(InputError, match="equally many"):
        paired_difference([1, 2], [1])


def test_the_interquartile_mean_ignores_the_best_and_the_worst_quarter():
    runs = np.array([-900, 0, 1, 2, 3, 6, 7, 500])[:, None] + [-1, 1]
    value, (low, high) = interquartile_mean(runs)
    assert low < value == 3 < high
    assert interquartile_mean([[1, 3]]) == (2, None)


def test_its_interval_counts_both_runs_and_episodes():
    spread = np.random.default_rng(0).normal(size=200)
    by_episode, by_run = (
        np.ptp(interquartile_mean(t).interval)
        for t in (np.tile(spread, (5, 1)), np.tile(spread, (5, 1)).T)
    )
    assert by_episode == pytest.approx(2 * 1.96 * spread.std() / 200**0.5, rel=0.05)
    assert by_run == pytest.approx(by_episode * 1.1, rel=0.2)


def test_fairness_and_power_of_a_fixed_grant():
    class Fixed:
        def predict(self, obs, **_):
            return build_allocation([np.eye(3, 4)] * len(obs), power=1), None

    scenario = small_cell([{}, {}], {}, snr=[3, 1], resources=4)
    result = evaluate(Fixed(), scenario, action="allocation", episodes=2, frames=9, warmup=0)
    assert result.jain_fairness == pytest.approx(500**2 / (2 * (400**2 + 100**2)))
    assert (result.p5_throughput_bps, result.power_used) == pytest.approx((100e3, 0.75))
    assert result.geomean_throughput_bps == pytest.approx(200e3)
    assert 0 < result.decision_s < 1


def test_delay_percentiles_of_a_packet_that_takes_a_hundred_frames():
    scenario = small_cell(periodic(20_000, 200, deadline_s=0.2))
    result = evaluate(baselines.make("pf", scenario), scenario, episodes=1, frames=400, warmup=200)
    delays_s = [result.p50_delay_s, result.p95_delay_s, result.p99_delay_s]
    assert delays_s == pytest.approx([0.05, 0.095, 0.099], abs=0.0011)


def test_fairness_counts_a_user_only_while_it_is_present():
    users = [
        {"snr_db": 10, "leaves_s": 0.01},
        {"snr_db": 10, "joins_s": 0.01},
        {"snr_db": 0, "joins_s": 9},
    ]
    scenario = small_cell({}).replace(users=users)
    result = evaluate(baselines.make("pf", scenario), scenario, episodes=1, frames=50, warmup=0)
    assert result.jain_fairness == pytest.approx(1)
