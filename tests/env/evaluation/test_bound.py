"""The upper bound, against the exact optimum of tiny episodes and against every policy."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import baselines
from ofdma_env import InputError, OFDMAVectorEnv, evaluate, upper_bound
from ofdma_env.phy.link import new_link
from ofdma_env.scenario import SUITE
from tests.helpers import periodic, poisson, small_cell, watch
from tests.strategies import SEEDS, separable_scenarios

SHALLOW = {"rate_window_frames": 1, "loss_window_frames": 2, "delay_window_frames": 0, "penalty": 2}
RATE = {"qos": {"min_rate_bps": 9e4}}
TINY = {
    "rate": ([RATE, {}], {}),
    "deadline": ([periodic(150, 2, deadline_s=0.003, max_loss=0.1), {}], {}),
    "delay": ([poisson(60, 100, mean_delay_s=0.002), {}], {}),
    "buffer": ([periodic(90, max_loss=0.1) | {"buffer_bits": 150}, {}], {}),
    "harq": ([periodic(150, 2, deadline_s=0.004), RATE], {"harq": {"feedback_delay_s": 0.001}}),
    "waterfall": ([RATE, {}], {"link": {"model": "nr-cqi", "waterfall_db": 1}}),
}


def exact_optimum(scenario, seed, warmup):
    """Play every sequence of assignments of the one resource."""
    frames = scenario.episode_frames
    plans = np.array(list(itertools.product(range(3), repeat=frames)))
    envs = OFDMAVectorEnv(len(plans), scenario, action="assignment")
    envs.reset(seed=[seed] * len(plans))
    rewards = [envs.step(plans[:, [frame]])[1] for frame in range(frames)]
    return np.mean(rewards[warmup:], axis=0).max()


@pytest.mark.parametrize("name", TINY)
@pytest.mark.parametrize(("seed", "warmup"), [(0, 0), (1, 2)])
def test_the_bound_is_above_the_exact_optimum_and_near_it(name, seed, warmup):
    flows, tables = TINY[name]
    tables = {"channel": {"fading": "iid"}, "reward": SHALLOW, "episode_frames": 6} | tables
    scenario = small_cell(*flows, snr=[3, 10], **tables)
    best = exact_optimum(scenario, seed, warmup)
    options = {"episodes": 1, "seed": seed, "frames": 6 - warmup, "warmup": warmup}
    bound = upper_bound(scenario, power_control=False, **options).reward
    assert best <= bound < best + 1.1
    assert bound <= upper_bound(scenario, **options).reward + 0.02


def test_without_requirements_it_is_the_water_filling_capacity():
    scenario = small_cell({}, {}, snr=[1, 3], resources=6, channel={"fading": "iid"})
    floors = 1 / watch(scenario, "snr", 1, 40)[:, 0].max(axis=1)
    ranked = np.sort(floors)
    levels = ((6 + ranked.cumsum(axis=1)) / np.arange(1, 7)).min(axis=1, keepdims=True)
    capacity = np.log2(np.maximum(levels / floors, 1)).mean()
    assert upper_bound(scenario, episodes=1, frames=40, warmup=0).reward == pytest.approx(
        capacity, rel=1e-3
    )


@pytest.mark.parametrize("seed", range(3))
def test_it_nears_the_linear_program_that_it_is_the_dual_of(seed):
    """A share of each resource for each packet in its time, and a full buffer for the rest."""
    flows = periodic(500, 4, deadline_s=0.004, max_loss=0), {}
    scenario = small_cell(*flows, snr=[3, 30], resources=3, channel={"fading": "iid"})
    bits = 100 * np.log2(1 + watch(scenario, "snr", 1, 60, seed)[:, 0])
    arrivals = np.flatnonzero(watch(scenario, "arrived_bits", 1, 60, seed)[:, 0, 0])
    frames = np.arange(60)[:, None]
    packets = np.array([(bits[:, 0] * (frames >= a) * (frames < a + 4)).ravel() for a in arrivals])
    lost_worth = 5 * 300 / 125 * (arrivals + 4 <= 60)
    gains = (1 + lost_worth) @ packets - bits[:, 1].ravel()
    best = -linprog(-gains, packets, np.full(len(arrivals), 500), bounds=(0, 1)).fun
    optimum = (best + bits[:, 1].sum() - 500 * lost_worth.sum()) / (300 * 60)
    bound = upper_bound(scenario, episodes=1, seed=seed, frames=60, warmup=0, power_control=False)
    assert optimum <= bound.reward < optimum + 0.03


@settings(max_examples=150)
@given(separable_scenarios(), SEEDS, st.integers(0, 12))
def test_no_policy_exceeds_it_on_any_scenario(scenario, seed, warmup):
    scenario = scenario.replace(reward={"fairness_alpha": 0})
    options = {"episodes": 1, "seed": seed, "warmup": warmup}
    bound = upper_bound(scenario, steps=40, **options).reward
    for name in ("lyapunov", "max-rate"):
        assert evaluate(baselines.make(name, scenario), scenario, **options).reward <= bound + 1e-9


@pytest.mark.parametrize("preset", [name for name in SUITE if name not in ("nr", "network")])
def test_on_the_suite_it_is_above_the_best_rule_and_within_reach(preset):
    options = {"episodes": 1, "frames": 30 if preset == "large" else 400, "warmup": 100}
    bound = upper_bound(preset, steps=60, **options).reward
    reward = evaluate(baselines.make("lyapunov", preset), preset, **options).reward
    assert reward < bound < reward * (3 if preset == "stale-csi" else 1.5)


def test_what_it_does_not_cover_is_refused():
    with pytest.raises(InputError, match="fairness_alpha must be 0"):
        upper_bound(small_cell({}, reward={"fairness_alpha": 1}))
    with pytest.raises(InputError, match=r"does not apply to a \[network\]"):
        upper_bound("network")
    with pytest.raises(InputError, match="use fewer frames"):
        upper_bound("large", frames=10**6)


def test_it_nears_the_optimum_where_many_flows_tie_at_the_top_rate():
    """Forty flows reach the top rate of the table. One must have some bits at a lower one."""
    tied = [periodic(2, 1, deadline_s=0.002, max_loss=0)] * 40
    weak = {"qos": {"min_rate_bps": 1e3}}
    scenario = small_cell(
        weak,
        {},
        *tied,
        snr=[3, *[1e4] * 41],
        link={"model": "nr-cqi"},
        reward={"rate_window_frames": 0},
    )
    link = new_link(scenario)
    low, top = link.mcs_rates[[np.searchsorted(link.mcs_snrs, 3) - 1, -1]]
    optimum = top - (top - low) * 1e3 / (1e5 * low)
    bound = upper_bound(scenario, episodes=1, frames=50, warmup=0, power_control=False).reward
    assert optimum <= bound < optimum + 3e-4


def test_it_is_never_above_the_top_rate_of_a_table():
    bound = upper_bound("large", episodes=1, frames=20, warmup=0, steps=1)
    assert bound.reward == pytest.approx(5.5547, abs=1e-3)
