"""What every baseline must do, and the classics against their theory."""

import copy
import itertools
import pickle

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor

import baselines
from ofdma_env import InputError, OFDMAEnv, OFDMAVectorEnv, Scenario, evaluate
from ofdma_env.scenario import preset_names
from ofdma_env.sim.simulator import of_cell
from tests.helpers import EVERYTHING, FULL, periodic, play, poisson, small_cell
from tests.strategies import SEEDS, scenarios

every_baseline = pytest.mark.parametrize("name", baselines.names())
QOS_AWARE = ["mlwdf", "dual", "hinf", "lyapunov"]
SHORT = Scenario.load("mixed").replace(episode_frames=30)
TINY = small_cell(
    periodic(700, 5, deadline_s=0.008),
    {"qos": {"min_rate_bps": 3e5}},
    {},
    resources=4,
    episode_frames=30,
    channel={},
)


VIDEO = periodic(1600, 2, deadline_s=0.004, max_loss=0.02)
ODD_CELLS = {
    "one user": small_cell(VIDEO, resources=4),
    "more users than resources": small_cell(*[VIDEO, {}] * 6, resources=2),
    "no real-time flow": small_cell({}, {}, resources=4),
    "no best-effort flow": small_cell(VIDEO, VIDEO, resources=12),
    "outage": small_cell(VIDEO, {"qos": {"min_rate_bps": 1e5}}, {}, snr=[1e-20, 1e-20, 3]),
    "fivefold overload": small_cell(*[VIDEO] * 5, resources=4, slots=3, link={"model": "nr-cqi"}),
}


def mean_bits(name, scenario, frames, **options):
    policy, env = baselines.make(name, scenario, **options), OFDMAEnv(scenario, **FULL)
    bits = [info["delivered_bits"] for *_, info in play(policy, env, frames)]
    return np.mean(bits[frames // 2 :], axis=0)


@every_baseline
@settings(max_examples=20)
@given(scenario=scenarios(), seed=SEEDS)
def test_on_any_scenario_the_radio_can_do_just_what_is_asked(name, scenario, seed):
    check_grants(name, scenario, seed)


@every_baseline
@pytest.mark.parametrize("cell", [*preset_names(), *ODD_CELLS])
def test_on_every_preset_and_odd_cell(name, cell):
    frames = 2 if cell == "large" else 8
    check_grants(name, ODD_CELLS.get(cell) or Scenario.load(cell), seed=0, frames=frames)


@every_baseline
def test_a_scheduler_leaves_its_observation_as_it_was(name):
    env = OFDMAEnv(EVERYTHING, **FULL)
    policy, (obs, _) = baselines.make(name, env, prediction=True), env.reset(seed=0)
    for _ in range(8):
        before, action = copy.deepcopy(obs), policy.predict(obs)[0]
        np.testing.assert_equal(obs, before)
        obs = env.step(action)[0]


def check_grants(name, scenario, seed, frames=25):
    env, radio = OFDMAEnv(scenario, **FULL), scenario.radio
    for _, action, _ in play(
        baselines.make(name, env), env, 3 if "ilp" in name and frames > 3 else frames, seed
    ):
        assert action in env.action_space
        share, power, rate = np.moveaxis(action.astype(float), -3, 0)
        assert share.sum(axis=-2).max() <= 1 + 1e-6
        assert (share * power).sum(axis=(-2, -1)).max() <= radio.resources * (1 + 1e-6)
        errors = scenario.channel.estimation_error_variance or scenario.needs_link_adaptation
        if not (errors or scenario.harq):
            asked = (share * rate).sum(axis=1) * radio.resource_bandwidth_hz * radio.frame_s
            carried = env._simulator.world.known.outcomes["carried_bits"][0]
            assert carried == pytest.approx(asked, rel=1e-5, abs=1e-3)


@every_baseline
@pytest.mark.parametrize("scenario", [SHORT, EVERYTHING], ids=["clean", "impaired"])
def test_a_batch_decides_as_single_cells_do_across_episode_ends(name, scenario):
    envs = OFDMAVectorEnv(3, TINY if "ilp" in name else scenario, **FULL)
    singles = [baselines.make(name, envs) for _ in range(3)]
    for obs, actions, _ in play(baselines.make(name, envs), envs, 45, options={"stagger": True}):
        for cell, single in enumerate(singles):
            np.testing.assert_equal(single.predict(of_cell(obs, cell))[0], actions[cell])


@every_baseline
def test_state_is_a_value_and_episode_start_clears_only_its_cells(name):
    envs = OFDMAVectorEnv(2, TINY if "ilp" in name else SHORT, **FULL)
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


@pytest.mark.parametrize("name", QOS_AWARE)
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
    results = {
        n: evaluate(baselines.make(n, "mixed"), **options) for n in [*QOS_AWARE, "max-rate", "pf"]
    }
    idle = evaluate(Idle(), action="allocation", **options)
    assert results["max-rate"].throughput_bps == max(r.throughput_bps for r in results.values())
    for name in QOS_AWARE:
        assert results[name].reward > max(results["max-rate"].reward, idle.reward) + 10
        assert results[name].reward > results["pf"].reward
    trying = evaluate(baselines.make("mlwdf", "mixed", best_effort_urgency=0.3), **options)
    assert trying.qos_met > 0.95 > 0.9 > results["pf"].qos_met
    assert idle.qos_met == 0


@pytest.mark.parametrize("name", [*QOS_AWARE, "exp-pf", "exp-rule", "ellipsoid", "kim"])
@pytest.mark.parametrize("link", ["shannon", "nr-cqi"])
@pytest.mark.parametrize(
    "flow",
    [
        {"qos": {"min_rate_bps": 200e3}},
        periodic(1500, 10, deadline_s=0.008, max_loss=0.02),
        poisson(150, 300, deadline_s=0.02, max_loss=0.02),
        poisson(150, 300, mean_delay_s=0.02),
        poisson(80, 1000, min_rate_bps=200e3),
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
    options = {"episodes": 1, "frames": 1500, "warmup": 300}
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


@pytest.mark.parametrize(
    ("name", "rule"),
    [
        ("exp-rule", lambda x: np.exp(x / (1 + np.sqrt(x.mean())))),
        ("log-rule", lambda x: np.log(1.1 + x)),
    ],
)
def test_the_exponential_and_logarithmic_rules(name, rule):
    flows = [periodic(300, 1, deadline_s=t, max_loss=0.01) for t in (0.01, 0.03, 0.05)]
    env, seen = OFDMAEnv(small_cell(*flows, channel={"fading": "iid"}), **FULL), []
    for obs, action, _ in play(baselines.make(name, env, admitted_load=None), env, 200):
        seen.append(np.log2(1 + obs["snr"][:, 0]))
        delays = np.log(100) / np.array([0.01, 0.03, 0.05]) * (obs["hol_delay_s"] + 0.001)
        assert action[0].argmax() == np.argmax(rule(delays) * seen[-1] / np.mean(seen, axis=0))


def test_exp_pf_is_pf_among_best_effort_flows():
    scenario = small_cell({}, {}, {}, snr=[1, 3, 15], resources=4, channel={"fading": "iid"})
    fair = mean_bits("pf", scenario, 1000, window_frames=100)
    textbook = {"window_frames": 100, "best_effort_fairness": 1}
    assert mean_bits("exp-pf", scenario, 1000, **textbook) == pytest.approx(fair, rel=0.01)


def test_matrix_pf_is_fair_within_one_frame_where_pf_is_not():
    scenario = small_cell({}, {}, {}, snr=[1, 3, 15], resources=9)
    assert mean_bits("matrix-pf", scenario, 1) == pytest.approx([300, 600, 1200])
    assert mean_bits("pf", scenario, 1) == pytest.approx([0, 0, 3600])


def test_two_stage_mlwdf_serves_real_time_flows_first_and_then_the_best_rate():
    scenario = small_cell(periodic(100, deadline_s=1), {}, {}, snr=[1, 3, 15], resources=3)
    assert mean_bits("mlwdf-two-stage", scenario, 10) == pytest.approx([100, 0, 800])


def test_chois_mlwdf_weighs_delay_against_token_buckets():
    """A delay of W frames scores W / 100, and the tokens 0.1 x 1 ms x 439 kb/s."""
    flows = periodic(10, deadline_s=0.1), {"qos": {"min_rate_bps": 1e3}}
    env = OFDMAEnv(small_cell(*flows, snr=[3, 20]), **FULL)
    waits = [
        o["hol_delay_s"][0]
        for o, a, _ in play(baselines.make("mlwdf-choi", env, best_effort_weight=0.1), env, 60)
        if a[0, 0, 0]
    ]
    assert waits[0] + 0.001 == pytest.approx(0.005)


def test_power_control_nears_the_best_weighted_sum_rate():
    scenario = small_cell({}, {}, snr=[2, 8], resources=5, channel={"fading": "iid"})
    env, gaps = OFDMAEnv(scenario, **FULL), []
    policy, levels = baselines.make("pf-power", env), np.geomspace(1e-2, 1e5, 4000)[:, None]
    for obs, _, info in play(policy, env, 60):
        weights, best = 1 / (policy._memory.flows["mean_bits"][0] + 1), 0
        for owners in itertools.product(range(2), repeat=5):
            own, snr = weights[[*owners]], obs["snr"][owners, range(5)]
            powers = np.maximum(levels * own - 1 / snr, 0)
            best = max(best, (own * np.log2(1 + powers * snr)).sum(1)[powers.sum(1) <= 5].max())
        gaps.append(1 - weights @ info["delivered_bits"] / 100 / best)
    assert np.mean(gaps[20:]) == pytest.approx(0, abs=0.01)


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
