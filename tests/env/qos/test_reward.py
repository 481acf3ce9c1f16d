"""The reward and the meters, on one resource that carries 200 bits a frame."""

import numpy as np
import pytest

from ofdma_env import build_allocation
from tests.helpers import FULL, periodic, serve_shares, small_cell, started

MIN_RATE = {"qos": {"min_rate_bps": 100e3}}
STEADY = {"min_rate_bps": 100e3, "max_rate_deviation_bps": 20e3}


def test_reward_is_valued_throughput_less_the_penalty():
    flow = {"value": 3, "qos": {"min_rate_bps": 200e3}}
    run = serve_shares(small_cell(flow, reward={"rate_window_frames": 0, "penalty": 2}), [0.25])
    assert run["cost"] == pytest.approx(0.75)
    assert run["reward"] == pytest.approx(3 * 0.5 - 2 * 0.75)


def test_without_a_penalty_the_cost_is_still_reported():
    run = serve_shares(small_cell(MIN_RATE, reward={"penalty": 0}), [0] * 60)
    assert (run["reward"][-1], run["cost"][-1]) == (0, 1)


@pytest.mark.parametrize(
    ("flow", "shares", "cost", "met"),
    [
        (MIN_RATE, [0.5], 0, True),
        (MIN_RATE, [0] * 20 + [1] * 20, 0, True),
        (MIN_RATE, [0.3], 0.4, False),
        (periodic(40, min_rate_bps=100e3), [0.25], 0, True),  # all that it has is sent
        (periodic(400, min_rate_bps=100e3, deadline_s=0.001, max_loss=1), [0], 1, False),
        ({"qos": STEADY}, [0.4, 0.6], 0, True),
        ({"qos": STEADY}, [0.25, 0.75], 0.3, False),
        (periodic(10, **STEADY), [0.5], 0, True),  # padding counts
        (periodic(200, deadline_s=0.001, max_loss=0.1), [1] * 9 + [0], 0, True),
        (periodic(200, deadline_s=0.001, max_loss=0.1), [0.75], 0.15, False),
        (periodic(200, max_loss=0.1) | {"buffer_bits": 400}, [0.75], 0.15, False),
        (periodic(50, mean_delay_s=0.002), [0, 0, 1], 0, True),  # delays of 3, 2 and 1 frames
        (periodic(50, mean_delay_s=0.002), [0, 0, 0, 1], 0.25, False),
    ],
)
def test_a_flow_pays_in_proportion_to_its_long_run_miss(flow, shares, cost, met):
    run = serve_shares(small_cell(flow, episode_frames=1200), np.resize(shares, 1200))
    assert run["cost"][600:].mean() == pytest.approx(cost, abs=1e-5)
    assert run["last"]["summary"]["qos_met"].item() is met


def test_a_meter_spills_once_it_is_as_full_as_its_window():
    assert serve_shares(small_cell(MIN_RATE), [0] * 60)["cost"].tolist() == [0] * 50 + [1] * 10
    lossy = small_cell(periodic(200, deadline_s=0.001, max_loss=0.5))
    assert np.argmax(serve_shares(lossy, [0] * 300)["cost"] > 0) == 200


def test_service_cannot_be_banked_in_advance():
    costs = serve_shares(small_cell(MIN_RATE), [1] * 500 + [0] * 60)["cost"]
    assert costs.sum() == pytest.approx(10)


def test_a_sparse_flow_that_is_served_in_time_pays_nothing():
    flow = periodic(200, frames=500, mean_delay_s=0.002)
    assert not serve_shares(small_cell(flow), [1] * 1500)["cost"].any()


def test_idle_frames_do_not_count_towards_a_minimum_rate():
    flow = periodic(200, frames=100, min_rate_bps=100e3, deadline_s=0.002, max_loss=1)
    run = serve_shares(small_cell(flow, episode_frames=300), [0] * 300)
    assert not run["last"]["summary"]["qos_met"].item()


def test_a_request_changes_on_time_and_starts_again_with_each_episode():
    changes = [{"at_s": 0.002, "min_rate_bps": 200e3}, {"at_s": 0.003, "min_rate_bps": 0}]
    scenario = small_cell(MIN_RATE | {"changes": changes}, reward={"rate_window_frames": 0})
    env, _ = started(scenario, **FULL)
    for _ in range(2):
        steps = [env.step(build_allocation([[0.25]])) for _ in range(4)]
        assert [obs["min_rate_bps"].item() for obs, *_ in steps] == [100e3, 200e3, 0, 0]
        assert [info["cost"] for *_, info in steps] == [0.5, 0.5, 0.75, 0]
        env.reset()


def test_padding_does_not_pay_off_a_shortfall():
    env, _ = started(small_cell(periodic(10, min_rate_bps=100e3)), **FULL)
    for share in [0] * 5 + [1] * 5:
        obs, *_ = env.step(build_allocation([[share]]))
    assert obs["meter_levels"].tolist() == [[5, 0, 0, 0]]


@pytest.mark.parametrize(("share", "met"), [(0.476, True), (0.474, False)])
def test_qos_is_judged_with_five_percent_slack(share, met):
    run = serve_shares(small_cell(MIN_RATE, episode_frames=5), [share] * 5)
    assert run["last"]["summary"]["qos_met"].item() is met


def test_a_flow_that_is_never_served_does_not_meet_its_mean_delay():
    run = serve_shares(small_cell(periodic(50, mean_delay_s=0.005), episode_frames=50), [0] * 50)
    assert not run["last"]["summary"]["qos_met"].item()


@pytest.mark.parametrize(("alpha", "utility"), [(1, np.log), (2, lambda x: -1 / x)])
def test_alpha_fair_utility(alpha, utility):
    env, _ = started(
        small_cell({}, {"value": 2}, slots=4, reward={"fairness_alpha": alpha}), **FULL
    )
    env.step(build_allocation([[1], [0]]))
    reward = env.step(build_allocation([[0.5], [0.5]]))[1]
    assert reward == pytest.approx((utility(3.01) + 2 * utility(1.01)) / 2)


def test_a_loss_budget_that_grows_from_next_to_nothing_leaves_the_reward_finite():
    flow = periodic(100, deadline_s=0.002, max_loss=5e-324)
    flow["changes"] = [{"at_s": 0.002, "max_loss": 0.5}]
    assert serve_shares(small_cell(flow), [1] * 4)["reward"] == pytest.approx([1] * 4)
