"""What RL libraries expect of an environment: time limits, resets, options, specs and masks."""

import re
import sys
from functools import partial
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode
from hypothesis import given
from hypothesis import strategies as st

import baselines
from ofdma_env import InputError, OFDMAEnv, OFDMAVectorEnv, Scenario, build_allocation, evaluate
from ofdma_env.scenario import long_times
from tests.commands import CELL
from tests.env.sim.test_invariants import wild_action
from tests.helpers import EVERYTHING, periodic, small_cell, started
from tests.strategies import ACTIONS, SEEDS, scenarios, separable_scenarios

ID = "ofdma_env:OFDMA-v0"
WEAK, STRONG = (small_cell({}, snr=snr, episode_frames=5) for snr in (1, 15))  # rewards 1 and 4


def steps_until_the_end(env):
    env.reset(seed=0)
    steps = [env.step(env.action_space.sample())]
    while not np.any(steps[-1][3]):
        steps.append(env.step(env.action_space.sample()))
    return steps


@pytest.mark.parametrize("limit", [3, 9])
@pytest.mark.parametrize("vector", [None, "vector_entry_point", "sync"])
def test_max_episode_steps_sets_the_length_and_the_summary_comes(limit, vector):
    keywords = {"scenario": WEAK, "max_episode_steps": limit}
    steps = steps_until_the_end(
        gym.make_vec(ID, 2, vector, **keywords) if vector else gym.make(ID, **keywords)
    )
    assert len(steps) == limit
    assert steps[-1][-1]["summary"]["reward"] == pytest.approx(1)


@pytest.mark.parametrize(("limit", "length"), [(None, 5), (-1, 5), (8, 8)])
def test_an_observation_can_be_made_aware_of_the_time(limit, length):
    env = gym.make(ID, scenario=WEAK, max_episode_steps=limit)
    env = gym.wrappers.TimeAwareObservation(env, normalize_time=True)
    times = [step[0][-1] for step in steps_until_the_end(env)]
    assert times == pytest.approx(np.arange(1, length + 1) / length)


def test_without_autoreset_a_cell_waits_to_be_reset():
    envs = gym.make_vec(ID, 2, scenario=WEAK, autoreset_mode=AutoresetMode.DISABLED)
    assert steps_until_the_end(envs)[-1][-1]["summary"]["reward"] == pytest.approx([1, 1])
    envs.reset(options={"reset_mask": np.array([True, False])})
    with pytest.raises(gym.error.ResetNeeded, match=r"cells \[1\]"):
        envs.step(np.zeros((2, 1)))
    envs.reset(options={"reset_mask": np.array([False, True])})
    assert envs.step(np.zeros((2, 1)))[1] == pytest.approx([1, 1])


@pytest.mark.parametrize("make", [gym.make, lambda *a, **k: gym.make_vec(*a, num_envs=2, **k)])
def test_a_scenario_in_the_options_holds_from_then_on_and_others_are_refused(make):
    env = make(ID, scenario=WEAK)
    env.reset(options={"scenario": STRONG.replace(episode_frames=5)})
    assert steps_until_the_end(env)[-1][1] == pytest.approx(4)
    for options, message in (
        ({"scenario": "mixed"}, "would change the action space: it has 16 users"),
        ({"senario": WEAK}, "unknown option 'senario'; did you mean 'scenario'"),
    ):
        with pytest.raises(InputError, match=message):
            env.reset(options=options)
    assert env.unwrapped.scenario == STRONG
    with pytest.raises(AttributeError):
        env.unwrapped.interface = None


def test_a_scenario_that_is_set_waits_for_the_next_episode():
    env, _ = started(WEAK)
    env.scenario = STRONG
    assert env.step([0])[1] == pytest.approx(1)
    env.reset()
    assert env.step([0])[1] == pytest.approx(4)


@pytest.mark.parametrize(("mode", "rewards"), [("same-step", [1, 4, 4]), ("next-step", [1, 0, 4])])
def test_a_batch_ends_its_episodes_to_take_up_a_scenario(mode, rewards):
    envs = OFDMAVectorEnv(2, WEAK, autoreset_mode=mode)
    envs.reset(seed=0)
    envs.scenario = STRONG.replace(users=[{"snr_db": 10 * np.log10(15), "leaves_s": 1}])
    steps = [envs.step(np.zeros((2, 1))) for _ in range(3)]
    assert [step[1][1] for step in steps] == pytest.approx(rewards)
    assert [step[3].all() for step in steps] == [True, False, False]


@pytest.mark.parametrize("vector", [False, True])
@pytest.mark.parametrize("source", ["object", "path", "text", "arrays"])
def test_a_spec_survives_json_without_the_scenarios_file(source, vector, tmp_path):
    path = tmp_path / "cell.toml"
    path.write_text(CELL)
    given = {"object": Scenario.load(path), "path": path, "text": str(path), "arrays": EVERYTHING}
    make = gym.make_vec if vector else gym.make
    env = make(ID, scenario=given[source], olla=np.True_)
    text = env.spec.to_json()
    path.unlink()
    again = make(EnvSpec.from_json(text))
    assert again.unwrapped.scenario == env.unwrapped.scenario
    np.testing.assert_equal(again.reset(seed=1), env.reset(seed=1))


def test_numpys_values_do_as_pythons_do():
    plain = Scenario(
        radio={"slots": 2, "frame_s": 0.001}, users=[{"snr_db": [0, 20], "stratified": True}]
    )
    users = [{"count": np.int32(1), "snr_db": np.array([0, 20]), "stratified": np.True_}]
    cell = Scenario(radio={"slots": np.array(2), "frame_s": np.float32(0.001)}, users=users)
    assert cell == plain
    env = OFDMAEnv(cell, action=np.str_("bids"), olla=np.True_, olla_target=np.float32(0.1))
    twin = OFDMAEnv(plain, action="bids", olla=True, olla_target=0.1)
    assert env.interface == twin.interface
    np.testing.assert_equal(env.reset(seed=np.int64(3)), twin.reset(seed=3))
    envs = OFDMAVectorEnv(np.int64(2), cell)
    np.testing.assert_equal(envs.reset(seed=np.array([3, 4])), envs.reset(seed=np.array(3)))
    policy = baselines.make("pf", cell, window_frames=np.float32(8), olla=np.False_)
    counts = {"episodes": np.int64(2), "frames": np.array(3), "warmup": np.uint8(0)}
    assert len(evaluate(policy, cell, **counts).episode_rewards) == 2
    with pytest.raises(InputError, match="count cannot be true or false"):
        Scenario(users=[{"count": np.True_, "snr_db": 0}])


@pytest.mark.parametrize("key", ["delay_s", "period_s"])
def test_reports_that_an_episode_never_sees_are_refused(key):
    with pytest.raises(InputError, match=f"reports.{key}: 4 s is longer than the episode of 2 s"):
        gym.make(ID, scenario=Scenario.load("mixed").replace(reports={key: 4}))
    short = evaluate(baselines.make("pf", "stale-csi"), "stale-csi", episodes=1, frames=1, warmup=0)
    assert len(short.episode_rewards) == 1


@pytest.mark.parametrize(
    ("preset", "table", "key", "time_s", "words"),
    [
        ("network", "network", "x2_delay_s", 5, "longer than the episode of 2 s"),
        ("network", "network", "measurement_s", 10, "longer than the episode of 2 s"),
        ("network", "network", "time_to_trigger_s", 2, "as long as the episode of 2 s"),
        ("nr", "harq", "feedback_delay_s", 1, "as long as the episode of 1 s"),
        ("nr", "reports", "delay_s", 1, "as long as the episode of 1 s"),
    ],
)
def test_signalling_that_was_meant_in_ms_is_refused(preset, table, key, time_s, words):
    advice = f"Times are in seconds, so {time_s} ms is {time_s / 1000}$"
    with pytest.raises(InputError, match=f"{table}.{key}: {time_s} s is {words}. {advice}"):
        OFDMAEnv(Scenario.load(preset).replace(**{table: {key: time_s}}))
    assert Scenario.load(Scenario.load(preset).replace(episode_frames=1)).episode_frames == 1


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        (small_cell(periodic(100, deadline_s=10)), r"flows\[0\].qos.deadline_s: 10 s is longer"),
        (small_cell(periodic(100, mean_delay_s=2)), "qos.mean_delay_s: 2 s is as long as"),
        (small_cell(periodic(100, frames=5000)), "traffic.period_s: 5 s is longer"),
        (small_cell({}, interference={"burst_s": 20}), "interference.burst_s: 20 s is longer"),
        (small_cell({}, harq={"feedback_delay_s": 1}), "feedback_delay_s: 1 s is much of"),
    ],
)
def test_a_time_that_may_have_been_meant_in_ms_gets_one_warning(cell, message, caplog):
    long_times._warn_once.cache_clear()
    Scenario.load(cell.replace(episode_frames=60_000))
    assert not caplog.messages
    Scenario.load(Scenario.load(cell))
    (warning,) = caplog.messages
    assert re.search(message, warning)


@pytest.mark.parametrize("envs", [None, 2])
@pytest.mark.parametrize("olla", [None, False])
def test_a_curriculum_resolves_the_default_olla_again_and_records_it(olla, envs):
    def rewards(env, **options):
        env.reset(seed=0, options=options)
        return [env.step(np.zeros(env.action_space.shape))[1] for _ in range(60)]

    make = partial(OFDMAVectorEnv, envs) if envs else OFDMAEnv
    env = make("mixed", olla=olla)
    for stage in ("nr", "mixed"):
        np.testing.assert_equal(rewards(env, scenario=stage), rewards(make(stage, olla=olla)))
        space = env.single_action_space if envs else env.action_space
        assert space.ofdma_keywords["olla"] == (stage == "nr" and olla is None)


@pytest.mark.parametrize("scenario", ["mixed", "bursty", "network"])
@pytest.mark.parametrize("make", [OFDMAEnv, partial(OFDMAVectorEnv, 2)])
def test_the_first_info_is_a_steps_with_nothing_served(make, scenario):
    env = make(scenario)
    first, later = env.reset(seed=0)[1], env.step(env.action_space.sample())[-1]
    assert first.keys() == later.keys()
    for key, value in later.items():
        np.testing.assert_equal(first[key], np.full_like(value, key[0] == "_"), strict=True)


@pytest.mark.parametrize(("choice", "share"), [(0, 2 / 3), (1, 1 / 3), (2, 1 / 2)])
def test_time_is_shared_fairly_and_a_favoured_flow_gets_twice_as_much(choice, share):
    env, _ = started(small_cell({}, {}, snr=[1, 15]), action="discrete")
    bits = np.mean([env.step(choice)[-1]["delivered_bits"] for _ in range(900)], axis=0)
    assert bits / [100, 400] == pytest.approx([share, 1 - share], abs=0.01)
    with pytest.raises(InputError, match="action is 3, but must be a flow from 0 to 1, or 2 for"):
        env.step(3)


@given(scenarios(), SEEDS)
def test_a_mask_allows_just_the_flows_that_a_resource_would_carry_bits_for(scenario, seed):
    env, obs = started(scenario, seed, action="assignment", observation="full", grant_log=True)
    choosing, _ = started(scenario, seed, action="discrete")
    flows, resources = scenario.num_flows, scenario.radio.resources
    allowed, flow = env.action_masks().reshape(resources, flows + 1), seed % flows
    steady = np.array([f.qos.max_rate_deviation_bps is not None for f in scenario.flows])
    wants, rates = (
        obs["backlog_bits"] > 0,
        env._simulator.world.known.rates[0, flow, :resources].copy(),
    )
    used = np.isin(range(resources), env.step(np.full(resources, flow))[-1]["grant"].resource)
    if scenario.link.model == "nr":  # which sends the lowest MCS even where that is hopeless
        used &= rates > 0
    assert allowed[:, flow].tolist() == (used & (wants | steady)[flow]).tolist()
    assert allowed[:, flows].all()
    assert choosing.action_masks().tolist() == [*(allowed[:, :flows].any(axis=0) & wants), True]


def test_a_batch_has_each_cells_mask_and_other_actions_have_none():
    envs = OFDMAVectorEnv(3, "bursty", action="discrete")
    envs.reset(seed=0)
    singles = [started("bursty", seed, action="discrete")[0].action_masks() for seed in range(3)]
    np.testing.assert_equal(envs.action_masks(), singles)
    with pytest.raises(InputError, match="is for action='discrete' or 'assignment'"):
        started(WEAK)[0].action_masks()


@given(separable_scenarios(), st.sampled_from(ACTIONS), SEEDS)
def test_the_grant_log_adds_up_to_what_was_carried(scenario, interface, seed):
    at_once = scenario.replace(harq=scenario.harq and {"feedback_delay_s": 0})
    env, _ = started(at_once, seed, observation="full", grant_log=True, **interface)
    rng, radio = np.random.default_rng(seed), env.scenario.radio
    for _ in range(4):
        obs, *_, info = env.step(wild_action(env, rng))
        grant, flows = info["grant"], env.scenario.num_flows
        bits = grant.share * grant.rate * grant.result * radio.resource_bandwidth_hz * radio.frame_s
        assert np.bincount(grant.flow, bits, flows) == pytest.approx(obs["carried_bits"])
        assert (
            np.bincount(grant.flow, ~grant.result, flows).tolist() == obs["block_errors"].tolist()
        )


@pytest.mark.parametrize("mode", ["vector_entry_point", "sync"])
def test_the_grant_log_of_a_batch_is_each_cells_own(mode):
    cell = small_cell({}, resources=2)
    envs = gym.make_vec(ID, 2, mode, scenario=cell, action="allocation", grant_log=True)
    envs.reset(seed=0)
    actions = [build_allocation([[1, 0.5]], [[0.5, 2]], [[9, 1]]), build_allocation([[0, 0]])]
    first, second = envs.step(np.array(actions))[-1]["grant"]
    assert np.array(first[:6]).tolist() == [[0, 0], [0, 1], [1, 0.5], [0.5, 2], [9, 1], [0, 1]]
    assert (first.mcs.tolist(), first.attempt.tolist()) == ([-1, -1], [1, 1])
    assert len(second.flow) == 0


def test_in_a_notebook_one_picture_is_drawn_inline_and_updated(monkeypatch):
    def display(picture, display_id):
        shown.append(picture)
        return SimpleNamespace(update=updates.append)

    shown, updates = [], []
    shell = SimpleNamespace(kernel=object())
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    monkeypatch.setitem(sys.modules, "IPython.display", SimpleNamespace(display=display))
    steps_until_the_end(OFDMAEnv(WEAK, render_mode="human"))
    assert ([picture.size for picture in shown], len(updates)) == ([(640, 480)], 5)
