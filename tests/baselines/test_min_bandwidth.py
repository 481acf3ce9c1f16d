"""The schemes of Lee and Huang (2012), against bisection and exhaustive search."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numba import njit
from scipy import optimize

import baselines
from baselines.min_bandwidth.ilp import best_slots
from baselines.min_bandwidth.losses import LOSS_COUNTS, bits_for, share_bits
from baselines.min_bandwidth.users import group_by_user, new_needs
from ofdma_env import OFDMAEnv, Scenario, evaluate
from tests.helpers import FULL, periodic, play, small_cell
from tests.strategies import SEEDS


@njit
def share(flows, bits, preprocess):
    for flow in flows:
        flow.request = bits_for(flow, flow.target)
    share_bits(flows, bits, preprocess)


def loss_counts(seed, count, cold=False):
    rng, flows = np.random.default_rng(seed), np.zeros(count, LOSS_COUNTS)
    flows["served"], flows["lost"] = rng.uniform([[500], [10]], [[2000], [200]], (2, count)) * (
        not cold
    )
    flows["backlog"], flows["target"] = rng.uniform([[50], [0.03]], [[900], [0.3]], (2, count))
    flows["expiring"] = flows["backlog"] * rng.uniform(-0.3, 1.3, count).clip(0, 1)
    return flows


def loss(flow, bits):
    """Equation (2)."""
    lost = flow["lost"] + np.maximum(flow["expiring"] - bits, 0)
    return lost / (flow["served"] + flow["lost"] + np.maximum(bits, flow["expiring"]))


def bits_by_bisection(flow, wanted):
    if not loss(flow, flow["backlog"]) < wanted < loss(flow, 0):
        return 0 if wanted >= loss(flow, 0) else flow["backlog"]
    return optimize.brentq(lambda bits: loss(flow, bits) - wanted, 0, flow["backlog"])


@settings(max_examples=200)
@given(SEEDS, st.integers(1, 5), st.floats(0.01, 0.99))
def test_requests_and_proportional_losses_are_those_of_bisection(seed, count, portion):
    flows = loss_counts(seed, count)
    bits = portion * flows["backlog"].sum()
    share(flows, bits, False)

    def split(level):
        return [bits_by_bisection(flow, level * flow["target"]) for flow in flows]

    assert flows["request"] == pytest.approx(split(1), abs=1e-6)
    level = optimize.brentq(lambda level: sum(split(level)) - bits, 0, 100)
    assert flows["bits"] == pytest.approx(split(level), abs=1e-4)


@given(SEEDS, st.floats(0.01, 1))
def test_from_a_cold_start_every_bit_is_used_and_expiring_ones_go_first(seed, portion):
    flows = loss_counts(seed, 3, cold=True)
    bits = portion * flows["backlog"].sum()
    share(flows, bits, False)
    assert flows["bits"].sum() == pytest.approx(bits)
    assert np.all(flows["bits"] <= flows["backlog"] + 1e-9)
    saved = np.minimum(flows["bits"], flows["expiring"]).sum()
    assert saved == pytest.approx(min(bits, flows["expiring"].sum()))


@given(SEEDS, st.floats(0.05, 0.95))
def test_the_preprocessor_meets_as_many_targets_as_any_split(seed, portion):
    flows = loss_counts(seed, 5)
    share(flows, 0.0, False)
    bits = portion * flows["request"].sum()
    share(flows, bits, True)
    needs = flows["request"][loss(flows, flows["request"]) <= flows["target"] + 1e-12]
    most = max(sum(c) for c in itertools.product([0, 1], repeat=len(needs)) if needs @ c <= bits)
    assert np.sum(loss(flows, flows["bits"]) <= flows["target"] + 1e-12) == most


@settings(max_examples=30)
@given(SEEDS)
def test_the_integer_program_finds_what_exhaustive_search_does(seed):
    rng = np.random.default_rng(seed)
    rates = rng.choice([0, 1, 1.5, 3, 4.5], (4, 2))
    least, most = np.r_[rng.uniform(0, 7, 2), 0, 0], np.array([7, 9, np.inf, np.inf])
    splits = [s for s in itertools.product(range(4), repeat=4) if sum(s) <= 3]
    carried = (np.array(list(itertools.product(splits, repeat=2))) * rates.T).sum(axis=1)
    totals = np.minimum(carried, most).sum(axis=1)[np.all(carried >= least, axis=1)]
    slots = best_slots(rates, least, most, 3)
    assert (slots is None) == (len(totals) == 0)
    if slots is not None:
        ours = (slots * rates).sum(axis=1)
        assert np.all(ours >= least)
        assert slots.sum(axis=0).max() <= 3
        assert np.minimum(ours, most).sum() == pytest.approx(totals.max(), rel=3e-3)


@pytest.mark.parametrize(("preset", "resources"), [("nr", 1), ("xr", 0)])
def test_only_on_nr_does_a_tiny_request_win_its_best_resource_in_p2(preset, resources):
    scheduler = baselines.make("min-bandwidth-ilp", preset)
    link = scheduler.link
    needs = new_needs(group_by_user(scheduler.flows), 1, link.resources)
    needs.rates[0, :2, : link.resources], needs.rates[0, 1, 2] = [[3], [1]], 4
    needs.requests[0, :2] = needs.backlogs[0, :2] = 1e9, 10
    scheduler._solve(needs, [0])
    assert needs.shares[0, 1].sum() == needs.shares[0, 1, 2] == resources


def test_highs_prints_nothing(capfd):
    evaluate(baselines.make("min-bandwidth-ilp", "lee"), "lee", episodes=1, frames=40, warmup=0)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("beta", "bits"), [(0, [400, 0, 0, 0]), (1, [100] * 4), ("inf", [0, 0, 0, 400])]
)
def test_kims_requests(beta, bits):
    flow = periodic(400, frames=10, deadline_s=0.004)
    env = OFDMAEnv(small_cell(flow, {}, resources=4, slots=2), **FULL)
    infos = [info for *_, info in play(baselines.make("kim", env, beta=beta), env, 20)]
    first = next(frame for frame, info in enumerate(infos) if info["arrived_bits"][0])
    assert [info["delivered_bits"][0] for info in infos[first : first + 4]] == pytest.approx(bits)


def test_a_weak_users_loss_hovers_at_its_target():
    flows = [periodic(200, 4, deadline_s=0.01, max_loss=target) for target in (0.05, 0.2)]
    scenario = small_cell(flows, {}, snr=[1, 100], resources=4, slots=30, episode_frames=3000)
    env = OFDMAEnv(scenario, **FULL)
    *_, (_, _, info) = play(baselines.make("min-bandwidth", env), env, 3000)
    assert info["summary"]["loss"][:2] == pytest.approx([0.05, 0.2], abs=0.002)


def test_the_lee_preset_has_its_fitted_snr_at_the_edge():
    scenario = Scenario.load("lee").replace(users=[{"distance_m": 2000}])
    obs, _ = OFDMAEnv(scenario, **FULL).reset(seed=0)
    assert 10 * np.log10(obs["mean_snr"]) == pytest.approx(-9.7, abs=0.01)


def test_a_mean_delay_is_kept_beside_a_long_deadline():
    flows = [periodic(100, 2, mean_delay_s=0.005, deadline_s=0.1), periodic(100, deadline_s=0.01)]
    scenario = small_cell(flows, {}, snr=[3, 100], resources=4, slots=4)
    assert evaluate(baselines.make("min-bandwidth", scenario), scenario, episodes=1).qos_met == 1
