"""`action="bids"`, against what can be worked out by hand."""

import numpy as np
import pytest

from ofdma_env import BID_FEATURES, OFDMAEnv, OFDMAVectorEnv, Scenario
from tests.helpers import delivered, periodic, small_cell, started

NO_QUOTA, NO_PREMIUM = -1, -1


def bids(*flows):
    return np.transpose(flows).ravel()


def features(obs):
    return dict(zip(BID_FEATURES, obs.reshape(-1, len(BID_FEATURES)).T, strict=True))


def test_without_quotas_they_are_weights():
    cell = Scenario.load("mixed").replace(users=[{"count": 6, "snr_db": [0, 20]}])
    weights = np.random.default_rng(0).uniform(-0.2, 0.2, 6)
    action = np.r_[weights, np.full(12, -1)]
    assert delivered(cell, action, action="bids") == pytest.approx(delivered(cell, weights))


@pytest.mark.parametrize(("premium", "expected"), [(0, [80, 240]), (-0.7, [0, 400])])
def test_a_quota_is_filled_if_its_price_covers_the_other_flows_loss(premium, expected):
    """The queue's bits cost 4 times its weight, and it bids e^3 or e^0.9 times that weight."""
    cell = small_cell(periodic(320), {}, snr=[3, 15], slots=10)
    quarter, half = 1 + np.log(0.249) / 3, np.log(0.5) / 3
    action = bids((half, quarter, premium), (0, NO_QUOTA, NO_PREMIUM))
    assert delivered(cell, action, action="bids") == pytest.approx(expected)


@pytest.mark.parametrize(
    ("quota", "payments"), [(NO_QUOTA, [0, 0, 3, 0]), (1, [0.25 * 4, 0, 0.75 * 3, 0])]
)
def test_a_flow_is_charged_the_best_offer_of_the_others(quota, payments):
    """Three full buffers offer 2, 4 and 3 bit/s/Hz. The queue's quota takes a quarter."""
    cell = small_cell(periodic(50), {}, {}, {}, snr=[3, 3, 15, 7], slots=4)
    envs = OFDMAVectorEnv(1, cell, action="bids")
    envs.reset(seed=0)
    envs.step([bids((-1, quota, 1), *[(0, NO_QUOTA, NO_PREMIUM)] * 3)])
    assert envs.bid_payments[0] == pytest.approx(payments)


def test_power_is_water_filled():
    gains = {"array": np.array([[[4.0, 1.0, 0.1]]])}
    cell = small_cell({}, snr=1, resources=3, channel={"gains": gains})
    level = (3 + 1 / 4 + 1) / 2
    bits = delivered(cell, [0, NO_QUOTA, NO_PREMIUM], action="bids", water_filling=True)
    assert bits == pytest.approx(100 * np.log2(4 * level * level), rel=1e-3)


@pytest.mark.parametrize(("backoff", "expected"), [(0.3, np.log2(1 + 3 * 10**-0.3)), (-0.1, 0)])
def test_a_back_off_lowers_the_rate_and_a_negative_one_overreaches(backoff, expected):
    action = [0, NO_QUOTA, NO_PREMIUM, backoff, 1]
    bits = delivered(small_cell({}), action, action="bids", backoff=True)
    assert bits == pytest.approx(100 * expected, rel=1e-5)


def test_the_features_of_a_market():
    cell = small_cell(periodic(50, frames=1, deadline_s=0.004), {}, snr=[3, 15], slots=10)
    env, obs = started(cell, action="bids")
    seen, stake = features(obs), 5 * 100 / 50
    assert seen["pace"] == pytest.approx([np.sqrt(1 / 4), 0])
    assert seen["stake"] == pytest.approx([stake / (stake + 10), 0])
    assert seen["mean_snr"] == pytest.approx([3 / 33, 15 / 45])
    seen = features(env.step(bids((-1, 1, 1), (0, NO_QUOTA, NO_PREMIUM)))[0])
    assert seen["price"] == pytest.approx([2 / 3, 1 / 2])  # the rival's rate over its own: 2 and 1
    assert seen["usual_weight"] == pytest.approx([1 / (1 + np.e**3), 1 / 2])


def test_a_full_buffers_bits_in_flight_are_seen_and_lower_its_debt():
    cell = small_cell({"qos": {"min_rate_bps": 4e5}}, harq={"feedback_delay_s": 0.003})
    full, _ = started(cell, action="bids", observation="full")
    env, _ = started(cell, action="bids")
    in_flight = []
    for _ in range(6):
        obs, seen = full.step([0, -1, -1])[0], features(env.step([0, -1, -1])[0])
        in_flight.append(obs["in_flight_bits"][0])
    assert in_flight == pytest.approx([200, 400, 600, 600, 600, 600])
    assert 50 * seen["debt"] == pytest.approx(obs["meter_levels"][0, 0] - 0.75 * 600 / 400)


def test_a_new_episode_forgets_the_accounts():
    env = OFDMAEnv("stale-csi", action="bids", backoff=True)
    first, _ = env.reset(seed=0)
    for _ in range(30):
        env.step(env.action_space.sample())
    np.testing.assert_equal(env.reset(seed=0)[0], first)
