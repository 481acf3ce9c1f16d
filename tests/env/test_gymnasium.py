"""The environments as Gymnasium and stable-baselines3 use them. Warnings are errors here."""

import copy
import itertools
import pickle
import tracemalloc

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.env_checker import check_env as check_env_for_sb3

from ofdma_env import OFDMAEnv, OFDMAVectorEnv, Scenario
from tests.helpers import EVERYTHING, FULL, arrays_in
from tests.strategies import INTERFACES

ID = "ofdma_env:OFDMA-v0"
IDS = [name for name in gym.registry if name.startswith("OFDMA")]
SHORT = Scenario.load("mixed").replace(episode_frames=5)
EVERY_STREAM = EVERYTHING.replace(episode_frames=5)
MAKERS = [
    lambda **keywords: gym.make(ID, **keywords),
    lambda **keywords: gym.make_vec(ID, 3, **keywords),
    lambda **keywords: gym.make_vec(ID, 3, autoreset_mode="same-step", **keywords),
]


def run(env, steps):
    env.action_space.seed(0)
    results = []
    for _ in range(steps):
        results.append(env.step(env.action_space.sample()))
        if results[-1][3] is True:
            results.append(env.reset())
    return results


@pytest.mark.parametrize("env_id", IDS)
def test_both_checkers_pass_without_a_warning(env_id):
    check_env(gym.make(env_id).unwrapped)
    check_env_for_sb3(gym.make(env_id))


@pytest.mark.filterwarnings("ignore:.*symmetric and normalized")
@pytest.mark.parametrize("interface", INTERFACES)
def test_gymnasiums_checker_passes_on_every_interface(interface):
    check_env(gym.make(ID, **interface).unwrapped)


def test_the_default_is_the_mixed_cell_and_has_an_id_of_its_own():
    assert gym.make(ID).unwrapped.scenario == gym.make("OFDMA-Mixed-v0").unwrapped.scenario
    assert isinstance(gym.make_vec(ID, num_envs=2), OFDMAVectorEnv)


@pytest.mark.parametrize("make", MAKERS)
@pytest.mark.parametrize("interface", [{}, FULL])
def test_returned_arrays_share_memory_with_nothing(make, interface):
    env = make(scenario=SHORT, **interface)
    results = [env.reset(seed=0), *run(env, 7)]
    kept = copy.deepcopy(results)
    run(env, 7)
    np.testing.assert_equal(arrays_in(results), arrays_in(kept))
    arrays = arrays_in(results)
    assert not any(np.shares_memory(a, b) for a, b in itertools.combinations(arrays, 2))
    state = arrays_in(env.unwrapped._simulator.world)
    assert not any(np.may_share_memory(a, b) for a, b in itertools.product(arrays, state))


@pytest.mark.parametrize("make", MAKERS)
@pytest.mark.parametrize("scenario", [SHORT, EVERY_STREAM])
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_in_mid_episode_goes_on_identically_and_apart(make, scenario, clone):
    env = make(scenario=scenario, **FULL)
    env.reset(seed=1)
    run(env, 3)
    twin = clone(env)
    np.testing.assert_equal(arrays_in(run(twin, 12)), arrays_in(run(env, 12)))


def test_a_thousand_resets_leave_no_trace():
    env = gym.make(ID, scenario=EVERY_STREAM, observation="full")
    first, worlds = [env.reset(seed=7), *run(env, 5)], set()
    tracemalloc.start()
    for _ in range(1000):
        env.reset()
        worlds.add(env.unwrapped._simulator.world.channel.snr.true.sum().item())
        run(env, 2)
    grown_bytes = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert len(worlds) > 990
    assert grown_bytes < 500_000
    np.testing.assert_equal([env.reset(seed=7), *run(env, 5)], first)


def test_standard_wrappers():
    env = gym.wrappers.RecordEpisodeStatistics(gym.make(ID, scenario=SHORT, observation="full"))
    env = gym.wrappers.ClipAction(gym.wrappers.FlattenObservation(env))
    env = gym.wrappers.FrameStackObservation(gym.wrappers.NormalizeObservation(env), 2)
    env.reset(seed=0)
    *_, info = run(env, 5)[4]
    assert info["episode"]["r"] == pytest.approx(5 * info["summary"]["reward"])


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_standard_vector_wrappers(mode):
    envs = gym.make_vec(ID, 3, scenario=SHORT, autoreset_mode=mode)
    assert envs.metadata["autoreset_mode"] is mode
    wrappers = gym.wrappers.vector  # Gymnasium 1.1 cannot list the info of its own statistics
    recorded = wrappers.NormalizeReward(wrappers.RecordEpisodeStatistics(envs))
    recorded.reset(seed=0)
    returns = run(recorded, 5)[-1][-1]["episode"]["r"]
    listed = wrappers.DictInfoToList(envs)
    listed.reset(seed=0)
    info = run(listed, 5)[-1][-1][2]
    assert returns[2] == pytest.approx(5 * info.get("final_info", info)["summary"]["reward"])


@pytest.mark.parametrize("context", ["fork", "spawn"])
def test_async_vector_env_equals_the_native_batch(context):
    native = gym.make_vec(ID, 2, scenario=SHORT)
    apart = gym.make_vec(ID, 2, "async", {"context": context}, scenario=SHORT)
    try:
        np.testing.assert_equal(apart.reset(seed=3), native.reset(seed=3))
        for theirs, ours in zip(run(apart, 13), run(native, 13), strict=True):
            np.testing.assert_equal(theirs[:4], ours[:4])
            np.testing.assert_equal(theirs[4], {key: ours[4][key] for key in theirs[4]})
    finally:
        apart.close()


def test_a_mask_resets_only_its_cells():
    envs = OFDMAVectorEnv(3, observation="full")
    envs.reset(seed=0)
    run(envs, 4)
    obs, _ = envs.reset(seed=[9, 9, 5], options={"reset_mask": np.array([False, False, True])})
    assert obs["frame"].ravel().tolist() == [4, 4, 0]
    np.testing.assert_equal(obs["snr"][2], OFDMAEnv(observation="full").reset(seed=5)[0]["snr"])


def test_staggering_shortens_only_the_first_episodes():
    envs = OFDMAVectorEnv(60, SHORT, autoreset_mode="same-step")
    plain, _ = envs.reset(seed=0)
    np.testing.assert_equal(envs.reset(seed=0, options={"stagger": True})[0], plain)
    ends = np.array([step[3] for step in run(envs, 10)])
    np.testing.assert_equal(ends[:5], ends[5:])
    assert np.all(ends[:5].sum(axis=0) == 1)
    assert ends.sum(axis=1).min() > 4


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"action": "weight"}, "unknown action 'weight'; did you mean 'weights'"),
        ({"observation": "raw"}, "unknown observation 'raw'; choose from features, full"),
        ({"obsrvation": "full"}, "unknown keyword 'obsrvation'; did you mean 'observation'"),
        ({"action": "assignment", "backoff": True}, "backoff is an option of action='weights'"),
        ({"autoreset_mode": "never"}, "unknown autoreset_mode 'never'"),
        ({"num_envs": 0}, "num_envs must be a whole number of at least 1"),
    ],
)
def test_a_wrong_keyword_is_named(keywords, message):
    with pytest.raises(ValueError, match=message):
        gym.make_vec(ID, **keywords)


@pytest.mark.parametrize("env", [OFDMAEnv, OFDMAVectorEnv])
def test_step_needs_a_reset_first(env):
    with pytest.raises(gym.error.ResetNeeded):
        run(env(), 1)
