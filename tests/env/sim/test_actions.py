import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from ofdma_env import Scenario, build_allocation
from tests.helpers import FULL, RESOURCE_BITS, delivered, periodic, small_cell, started
from tests.strategies import SEEDS

IID = {"fading": "iid"}


def slot_by_slot(weights, rates, wanted_bits, slots):
    """The weights action, done the slow way."""
    free, bits = np.full(rates.shape[1], slots), np.zeros(len(rates))
    while (scores := weights[:, None] * rates * np.outer(bits < wanted_bits, free > 0)).any():
        flow, resource = np.unravel_index(scores.argmax(), scores.shape)
        free[resource] -= 1
        bits[flow] += rates[flow, resource] * RESOURCE_BITS / slots
    return np.minimum(bits, wanted_bits)


@given(SEEDS, st.integers(1, 20), st.sampled_from([1, 3, 12]), st.integers(0, 2))
def test_weights_give_each_slot_to_the_best_backlogged_pair(seed, resources, slots, full_buffers):
    rng = np.random.default_rng(seed)
    flows = [periodic(int(bits)) for bits in rng.integers(10, 900, 6)] + [{}] * full_buffers
    scenario = small_cell(*flows, resources=resources, slots=slots, channel=IID)
    env, obs = started(scenario, seed, observation="full")
    action = rng.uniform(-0.3, 0.3, len(flows))
    expected = slot_by_slot(np.exp(3 * action), np.log2(1 + obs["snr"]), obs["backlog_bits"], slots)
    assert env.step(action)[-1]["delivered_bits"] == pytest.approx(expected, rel=1e-4)


def test_equal_flows_take_turns_on_a_tie():
    env, _ = started(small_cell({}, {}, {}))
    bits = sum(env.step([0, 0, 0])[-1]["delivered_bits"] for _ in range(30))
    assert bits == pytest.approx([2000] * 3)


def test_weights_beyond_the_space_are_clipped():
    scenario = small_cell({}, {}, snr=[1, 3])
    assert delivered(scenario, [1e300, 1]) == pytest.approx([0, 200])


@pytest.mark.parametrize("seed", range(5))
def test_water_filling_reaches_the_capacity_of_parallel_channels(seed):
    scenario = small_cell({}, snr=0.5, resources=10, channel=IID)
    env, obs = started(scenario, seed, observation="full", water_filling=True)
    floors = 1 / obs["snr"][0].astype(float)
    level = optimize.brentq(lambda level: np.maximum(level - floors, 0).sum() - 10, 0, 1e6)
    capacity = np.log2(np.maximum(level / floors, 1)).sum() * RESOURCE_BITS
    assert env.step([0])[-1]["delivered_bits"] == pytest.approx(capacity, rel=1e-5)


@pytest.mark.parametrize(("backoff", "snr"), [(-1, 30), (0, 30), (0.5, 30 / 10**0.5), (1, 3)])
@pytest.mark.parametrize("water_filling", [False, True])
def test_backoff_lowers_the_snr_that_the_rate_is_chosen_for(backoff, snr, water_filling):
    bits = delivered(
        small_cell({}, snr=30), [0, backoff], backoff=True, water_filling=water_filling
    )
    assert bits == pytest.approx(np.log2(1 + snr) * RESOURCE_BITS)


def test_assignment_gives_whole_resources_and_may_leave_one_idle():
    scenario = small_cell({}, {}, snr=[1, 3], resources=4)
    assert delivered(scenario, [1, 2, 0, 1], action="assignment") == pytest.approx([100, 400])


@pytest.mark.parametrize(
    ("slots", "asked", "granted"),
    [
        (4, [0.25, 0.5, 0.25], [0.25, 0.5, 0.25]),
        (4, [0.1, 0.3, 0], [0.1, 0.3, 0]),  # part of a slot may go unused
        (4, [1, 1, 0], [0.5, 0.5, 0]),
        (4, [0.45, 0.35, 0.2], [0.45, 0.25, 0.2]),
        (1, [0.3, 0.6, 0.1], [0, 0.6, 0]),
        (1, [7, -1, 0.5], [1, 0, 0]),
        (3, [1 / 3, 1 / 3, 1 / 3], [1 / 3, 1 / 3, 1 / 3]),
    ],
)
def test_users_share_a_resource_in_whole_slots(slots, asked, granted):
    bits = delivered(small_cell({}, {}, {}, slots=slots), build_allocation(np.c_[asked]), **FULL)
    assert bits / 200 == pytest.approx(granted, abs=1e-6)


def test_flows_of_one_user_may_share_a_slot():
    bits = delivered(small_cell([{}, {}], {}), build_allocation([[0.25], [0.5], [0.25]]), **FULL)
    assert bits == pytest.approx([50, 100, 0])


@pytest.mark.parametrize(
    ("shares", "powers", "used"),
    [([1, 1], [1.5, 0.5], [1.5, 0.5]), ([1, 1], [2, 2], [1, 1]), ([0.5, 1], [2, 1], [2, 1])],
)
def test_power_above_the_budget_is_scaled_down(shares, powers, used):
    bits = delivered(small_cell({}, resources=2), build_allocation([shares], [powers]), **FULL)
    assert bits == pytest.approx(RESOURCE_BITS * np.dot(shares, np.log2(1 + 3 * np.array(used))))


def spoilt(shape, index, value):
    action = np.zeros(shape)
    action[index] = value
    return action


@pytest.mark.parametrize(
    ("kind", "action", "message"),
    [
        ("weights", spoilt(16, 3, np.nan), r"action\[3\] is NaN"),
        ("weights", spoilt(16, 0, -np.inf).astype(np.float32), r"action\[0\] is -inf"),
        ("weights", np.zeros((1, 16)), r"shape \(16,\), not \(1, 16\)"),
        ("weights", None, "action must have the shape"),
        ("weights", [[0], [0, 0]], "action must have the shape"),
        ("weights", ["0"] * 16, "action must hold real numbers"),
        ("assignment", spoilt(24, 5, 17), r"action\[5\] is 17, .* 16 for none"),
        ("assignment", spoilt(24, 5, -1), r"action\[5\] is -1"),
        ("assignment", spoilt(24, 5, 0.5), r"action\[5\] is 0.5"),
        ("assignment", spoilt(24, 5, np.nan), r"action\[5\] is NaN"),
        ("allocation", spoilt((3, 16, 24), (1, 15, 23), np.inf), r"\[1, 15, 23\] \(a power\)"),
    ],
)
def test_a_bad_action_is_named_and_changes_nothing(kind, action, message):
    (env, _), (twin, _) = (started(Scenario.load("mixed"), action=kind) for _ in range(2))
    with pytest.raises(ValueError, match=message):
        env.step(action)
    good = env.action_space.sample()
    np.testing.assert_equal(env.step(good), twin.step(good))


def test_any_array_of_numbers_is_an_action():
    scenario = small_cell({}, {}, resources=3, slots=2)
    action = build_allocation([[1, 0, 1], [0, 1, 0]])
    frozen = np.broadcast_to(action, action.shape)
    for form in (action.tolist(), np.asfortranarray(action), action.astype(int), frozen):
        assert delivered(scenario, form, **FULL) == pytest.approx([400, 200])
