"""`lyapunov`, its market, and the prediction of late reports."""

import itertools

import numpy as np
import pytest
from scipy.special import hyp2f1, j0

import baselines
from ofdma_env import OFDMAEnv, Scenario, evaluate, upper_bound
from ofdma_env.core.rate_tables import TABLES
from tests.helpers import FULL, periodic, play, small_cell

FADING = {"resources": 4, "channel": {"fading": "iid"}}


def test_without_requirements_it_water_fills():
    scenario = small_cell({}, {}, snr=[0.5, 1], **FADING)
    options = {"episodes": 2, "frames": 50, "warmup": 0}
    reward = evaluate(baselines.make("lyapunov", scenario), scenario, **options).reward
    assert reward == pytest.approx(upper_bound(scenario, **options).reward, rel=1e-3)


def test_on_a_table_it_nears_the_best_loading_of_steps():
    env = OFDMAEnv(small_cell({}, snr=20, link={"model": "wimax"}, **FADING), **FULL)
    thresholds_db, rates = np.array([(-np.inf, 0), *TABLES["wimax"]]).T
    steps, got, best = np.array(list(itertools.product(range(8), repeat=4))), 0, 0
    for obs, _, info in play(baselines.make("lyapunov", env), env, 60):
        fits = (10 ** (thresholds_db[steps] / 10) / obs["snr"][0]).sum(axis=1) <= 4
        got = got + info["delivered_bits"][0]
        best = best + 100 * rates[steps][fits].sum(axis=1).max()
    assert 0.95 * best < got <= best * (1 + 1e-6)


@pytest.mark.parametrize(
    "flow", [{"qos": {"min_rate_bps": 1e5}}, periodic(1000, 10, deadline_s=0.01)]
)
@pytest.mark.parametrize(("penalty", "served"), [(0.1, False), (3, True)])
def test_a_flow_is_served_only_if_its_penalty_is_worth_the_throughput(flow, penalty, served):
    """A quarter of the cell carries its bits, and would carry five times as many for the other."""
    scenario = small_cell(flow, {}, snr=[1, 31], resources=4, slots=8, reward={"penalty": penalty})
    policy = baselines.make("lyapunov", scenario, power_control=False)
    result = evaluate(policy, scenario, episodes=1, frames=1000, warmup=500)
    assert result.qos_met == served
    assert result.reward == pytest.approx(4 if served else 5 - penalty, abs=0.06)


def test_it_keeps_a_steady_rate_steady():
    options = {"episodes": 1, "frames": 600, "warmup": 200}
    qos = {"min_rate_bps": 3e5, "max_rate_deviation_bps": 3e4}
    scenario = small_cell(
        {"qos": qos}, {}, snr=[10, 30], resources=16, slots=32, channel={"fading": "iid"}
    )
    assert evaluate(baselines.make("lyapunov", scenario), scenario, **options).qos_met == 1


@pytest.mark.slow
@pytest.mark.parametrize("preset", ["mixed", "stale-csi", "bursty", "overload"])
def test_it_beats_the_best_of_the_papers_schemes(preset):
    ours, *theirs = (
        evaluate(baselines.make(name, preset), preset, episodes=6, frames=900, warmup=300).reward
        for name in ("lyapunov", "dual", "kim")
    )
    assert ours > max(theirs)


@pytest.mark.parametrize("speed_kmh", [3, 12, 24])
def test_a_report_is_trusted_as_far_as_rayleigh_amplitudes_are_correlated(speed_kmh):
    users = [{"count": 16, "snr_db": 10, "speed_kmh": speed_kmh}]
    env = OFDMAEnv(
        Scenario(reports={"delay_s": 0.005}, channel={"fading": "independent"}, users=users), **FULL
    )
    policy = baselines.make("max-rate", env, prediction=True)
    list(play(policy, env, 600))
    power = j0(2 * np.pi * speed_kmh / 3.6 * 3.5e9 / 3e8 * 0.005) ** 2
    expected = (hyp2f1(-0.5, -0.5, 1, power) - 1) / (4 / np.pi - 1)
    assert policy._memory.histories["trust"].mean() == pytest.approx(expected, abs=0.03)


def test_prediction_pays_where_reports_are_stale():
    plain, predicting = (
        evaluate(
            baselines.make("mlwdf", "stale-csi", prediction=on), "stale-csi", episodes=6, frames=700
        ).reward
        for on in (False, True)
    )
    assert predicting > 1.02 * plain


def test_power_control_helps_where_most_users_reach_the_top_rate():
    controlled, even = (
        evaluate(policy, "large", episodes=1, frames=200, warmup=200)
        for policy in (
            baselines.make("lyapunov", "large", power_control=on) for on in (True, False)
        )
    )
    assert controlled.reward > even.reward
