"""What every baseline must do, and the classics against their theory."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor

import baselines
from ofdma_env import InputError, OFDMAEnv, OFDMAVectorEnv, Scenario, evaluate
from ofdma_env.simulator import of_cell
from tests.helpers import FULL, periodic, play, poisson, small_cell
from tests.strategies import SEEDS, scenarios

every_baseline = pytest.mark.parametrize("name", baselines.names())
QOS_AWARE = ["mlwdf", "dual", "hinf"]
SHORT = Scenario.load("mixed").replace(episode_frames=30)


def mean_bits(name, scenario, frames, **options):
    policy, env = baselines.make(name, scenario, **options), OFDMAEnv(scenario, **FULL)
    bits = [info["delivered_bits"] for *_, info in play(policy, env, frames)]
    return np.mean(bits[frames // 2 :], axis=0)


@every_baseline
@settings(max_examples=50)
@given(scenario=scenarios(), seed=SEEDS)
def test_on_any_scenario_the_radio_can_do_just_what_is_asked(name, scenario, seed):
    env, radio = OFDMAEnv(scenario, **FULL), scenario.radio
    for _, action, _ in play(baselines.make(name, env), env, scenario.episode_frames, seed):
        assert action in env.action_space
        share, power, rate = action.astype(float)
        assert share.sum(axis=0).max() <= 1 + 1e-6
        assert (share * power).sum() <= radio.resources * (1 + 1e-6)
        if not scenario.channel.estimation_error_variance:
            asked = (share * rate).sum(axis=1) * radio.resource_bandwidth_hz * radio.frame_s
            carried = env._simulator.world.outcomes["carried_bits"][0]
            assert carried == pytest.approx(asked, rel=1e-5, abs=1e-3)


@every_baseline
def test_a_batch_decides_as_single_cells_do_across_episode_ends(name):
    envs = OFDMAVectorEnv(3, SHORT, **FULL)
    singles = [baselines.make(name, SHORT) for _ in range(3)]
    for obs, actions, _ in play(baselines.make(name, envs), envs, 45):
        for cell, single in enumerate(singles):
            np.testing.assert_equal(single.predict(of_cell(obs, cell))[0], actions[cell])


@every_baseline
def test_state_is_a_value_and_episode_start_clears_only_its_cells(name):
    envs = OFDMAVectorEnv(2, SHORT, **FULL)
    policy = baselines.make(name, envs)
    *_, (obs, _, _) = play(policy, envs, 20)
    _, state = policy.predict(obs)
    carried_on, kept = policy.predict(obs, state), copy.deepcopy(state)
    fresh = baselines.make(name, envs).predict(obs)
    action, mixed = pickle.loads(pickle.dumps(policy)).predict(obs, state, np.array([True, False]))
    np.testing.assert_equal(state, kept)
    np.testing.assert_equal(list(action), [fresh[0][0], carried_on[0][1]])
    for part, new, old in zip(mixed, fresh[1], carried_on[1], strict=True):
        np.testing.assert_equal(list(part), [new[0], old[1]])


@every_baseline
def test_stable_baselines_evaluates_a_baseline_as_we_do(name):
    env = Monitor(gym.make("ofdma_env:OFDMA-v0", scenario=SHORT, **FULL))
    env.reset(seed=5)
    theirs, _ = evaluate_policy(baselines.make(name, env), env, n_eval_episodes=1)
    twin = OFDMAEnv(SHORT, **FULL)
    twin.reset(seed=5)
    *_, (_, _, info) = play(baselines.make(name, twin), twin, 30, seed=None)
    assert theirs == pytest.approx(30 * info["summary"]["reward"])


@pytest.mark.slow
def test_the_reward_on_mixed_cannot_be_gamed_and_qos_takes_trying():
    class Idle:
        def predict(self, obs, **_):
            return np.zeros((len(obs), 3, 16, 24)), None

    options = {"episodes": 12, "frames": 1000, "warmup": 300}
    results = {n: evaluate(baselines.make(n, "mixed"), **options) for n in baselines.names()}
    idle = evaluate(Idle(), action="allocation", **options)
    assert results["max-rate"].throughput_bps == max(r.throughput_bps for r in results.values())
    for name in QOS_AWARE:
        assert results[name].reward > max(results["max-rate"].reward, idle.reward) + 10
        assert results[name].reward > results["pf"].reward
    trying = evaluate(baselines.make("mlwdf", "mixed", best_effort_urgency=0.3), **options)
    assert trying.qos_met > 0.95 > 0.9 > results["pf"].qos_met
    assert idle.qos_met == 0


@pytest.mark.parametrize("name", QOS_AWARE)
@pytest.mark.parametrize("link", ["shannon", "nr-cqi"])
@pytest.mark.parametrize(
    "flow",
    [
        {"qos": {"min_rate_bps": 200e3}},
        periodic(1500, 10, deadline_s=0.008, max_loss=0.02),
        poisson(150, 300, deadline_s=0.02, max_loss=0.02),
        poisson(150, 300, mean_delay_s=0.02),
    ],
)
def test_a_weak_users_requirement_is_met_beside_strong_full_buffers(name, link, flow):
    scenario = small_cell(
        flow,
        *[{}] * 7,
        snr=[2] + [100] * 7,
        resources=12,
        channel={"fading": "iid"},
        link={"model": link},
    )
    options = {"episodes": 2, "frames": 2000, "warmup": 500}
    assert evaluate(baselines.make(name, scenario), scenario, **options).qos_met == 1
    assert evaluate(baselines.make("max-rate", scenario), scenario, **options).qos_met == 0


def test_round_robin_shares_time_equally_among_those_who_want_it():
    scenario = small_cell({}, {}, periodic(1, 5000), {}, snr=[1, 3, 3, 15], resources=4)
    assert mean_bits("round-robin", scenario, 60) == pytest.approx(np.array([1, 2, 0, 4]) * 400 / 3)


def test_pf_shares_a_constant_channel_equally_in_time():
    bits = mean_bits("pf", small_cell({}, {}, {}, snr=[1, 3, 15]), 3000, window_frames=300)
    assert bits == pytest.approx(np.array([100, 200, 400]) / 3, rel=0.01)


def test_pf_gains_the_harmonic_number_where_rate_is_linear_in_snr():
    snrs = np.array([1, 2, 4, 8]) * 1e-3
    scenario = small_cell(*[{}] * 4, snr=snrs, resources=16, channel={"fading": "iid"})
    expected = 1600 * snrs / np.log(2) / 4 * (1 + 1 / 2 + 1 / 3 + 1 / 4)
    assert mean_bits("pf", scenario, 4000, window_frames=500) == pytest.approx(expected, rel=0.03)


def test_mlwdf_serves_the_largest_weighted_delay():
    flows = [periodic(90, 1, deadline_s=t, max_loss=p) for t, p in [(0.03, 0.1), (0.05, 0.001)] * 2]
    scenario = small_cell(*flows, snr=[1, 3, 7, 15])
    env, weights = OFDMAEnv(scenario, **FULL), -np.log([0.1, 0.001] * 2) / ([0.03, 0.05] * 2)
    for obs, action, _ in play(baselines.make("mlwdf", env), env, 200):
        priorities = weights * (obs["hol_delay_s"] + 0.001)  # a constant channel cancels out
        assert priorities[action[0].argmax()] == pytest.approx(priorities.max())


def test_backing_off_from_a_poor_estimate_pays():
    scenario = small_cell({}, snr=30, channel={"fading": "iid", "estimation_error_variance": 0.3})
    reckless = mean_bits("max-rate", scenario, 2000, backoff_sigmas=0)
    assert mean_bits("max-rate", scenario, 2000) > 1.4 * reckless


def test_make_finds_the_scenario_in_a_vector_of_single_environments():
    envs = gym.make_vec("ofdma_env:OFDMA-v0", 2, "sync", scenario=SHORT, **FULL)
    assert baselines.make("pf", gym.wrappers.vector.NormalizeReward(envs)).scenario == SHORT


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (
            lambda: baselines.make("m-lwdf", "mixed"),
            "unknown baseline 'm-lwdf'; did you mean 'mlwdf'",
        ),
        (lambda: baselines.make("pf", OFDMAEnv()), "needs an environment with action='allocation'"),
        (lambda: baselines.make("pf", gym.make("CartPole-v1")), "not a CartPoleEnv"),
        (
            lambda: baselines.make("dual", "mixed", stp=1),
            "dual: unknown key 'stp'; did you mean 'step'",
        ),
        (lambda: baselines.make("dual", "mixed", step=-1), "dual: step: must be above 0"),
        (lambda: baselines.make("pf", "mixed").predict(np.zeros(9)), "observation='full'"),
        (lambda: evaluate(baselines.make("pf", "mixed"), small_cell({})), "of another scenario"),
    ],
)
def test_a_mistake_is_named(mistake, message):
    with pytest.raises(InputError, match=message):
        mistake()
