"""`hold_frames` against the same action, stepped frame by frame."""

import gymnasium as gym
import numpy as np
import pytest

import ofdma_env
from agents import SB3VecEnv
from ofdma_env import InputError, OFDMAEnv, OFDMAVectorEnv, evaluate
from tests.env.network.layouts import by_user, restless
from tests.helpers import EVERYTHING
from tests.strategies import INTERFACES

SUMMED = ("cost", "arrived_bits", "delivered_bits", "dropped_bits", "flow_cost", "abandoned_bits")


def own_reward(outcome):
    return np.sqrt(outcome["delivered_bits"].sum(axis=-1))


def sums_by_user(env, info):
    """In a network, a handover moves a user's two flows to another place."""
    sums = {key: info[key] for key in SUMMED}
    if network := env._simulator.world.network:
        ids = network.x2.known.user_id
        sums |= {key: by_user(info[key].reshape(*ids.shape, 2), ids) for key in SUMMED[1:]}
    return sums


def check_episode(scenario, **keywords):
    held, plain = OFDMAEnv(scenario, hold_frames=7, **keywords), OFDMAEnv(scenario, **keywords)
    np.testing.assert_equal(held.reset(seed=3), plain.reset(seed=3))
    held.action_space.seed(0)
    for left in range(scenario.episode_frames, 0, -7):
        action = held.action_space.sample()
        obs, reward, _, truncated, info = held.step(action)
        steps, infos = [], []
        for _ in range(min(left, 7)):
            steps.append(plain.step(action))
            infos.append(sums_by_user(plain, steps[-1][-1]))
        np.testing.assert_equal(obs, steps[-1][0])
        assert (reward, truncated) == (pytest.approx(sum(s[1] for s in steps)), left <= 7)
        for key, value in sums_by_user(held, info).items():
            assert value == pytest.approx(sum(one[key] for one in infos))
        np.testing.assert_equal(info["backlog_bits"], steps[-1][-1]["backlog_bits"])
    np.testing.assert_equal(info["summary"], steps[-1][-1]["summary"])


@pytest.mark.parametrize("keywords", [*INTERFACES, {"reward": own_reward}])
def test_a_step_is_the_sum_of_its_frames_and_ends_with_the_episode(keywords):
    check_episode(EVERYTHING, **keywords)


@pytest.mark.parametrize("keywords", [{"power_subbands": 2}, {"action": "bids"}])
def test_in_a_network_on_the_nr_link(keywords):
    check_episode(restless("nr"), **keywords)


@pytest.mark.parametrize("keywords", [{}, {"threads": 2}, {"reward": own_reward}])
def test_each_env_of_a_batch_stops_at_its_own_horizon(keywords):
    envs = OFDMAVectorEnv(4, EVERYTHING, hold_frames=30, **keywords)
    envs.reset(seed=0, options={"stagger": True})
    horizons, actions = envs._horizons.copy(), np.zeros(envs.action_space.shape)
    _, rewards, _, truncated, info = envs.step(actions)
    assert truncated.all()
    assert len(set(horizons)) > 1
    for env, frames in enumerate(horizons):
        plain = OFDMAEnv(EVERYTHING, reward=keywords.get("reward"))
        plain.reset(seed=env)
        steps = [plain.step(actions[env]) for _ in range(frames)]
        assert rewards[env] == pytest.approx(sum(step[1] for step in steps))
        assert info["summary"]["reward"][env] == pytest.approx(rewards[env] / frames)
        assert info["cost"][env] == pytest.approx(sum(step[-1]["cost"] for step in steps))
        assert info["backlog_bits"][env] == pytest.approx(steps[-1][-1]["backlog_bits"])


@pytest.mark.parametrize("wrappers", [None, gym.Wrapper])
def test_evaluate_scores_the_same_frames_whatever_the_hold(wrappers):
    class Even:
        calls = 0

        def predict(self, obs, state=None, episode_start=None, deterministic=True):
            self.calls += 1
            return np.zeros((len(obs), EVERYTHING.num_flows)), None

    options, policy = {"episodes": 2, "frames": 20, "warmup": 10, "wrappers": wrappers}, Even()
    held = evaluate(policy, EVERYTHING, hold_frames=7, **options)
    assert held == evaluate(Even(), EVERYTHING, **options)
    assert policy.calls == 2 + 3


def test_the_other_interfaces_take_it():
    envs = SB3VecEnv(1, EVERYTHING, hold_frames=20)
    envs.reset()
    steps = [envs.step(np.zeros((1, EVERYTHING.num_flows))) for _ in range(2)]
    episode = steps[-1][-1][0]["episode"]
    assert (episode["l"], episode["r"]) == (2, pytest.approx(steps[0][1][0] + steps[1][1][0]))
    cells = ofdma_env.parallel_env(restless("nr"), hold_frames=60)
    cells.reset(seed=0)
    cells.step({agent: cells.action_space(agent).sample() for agent in cells.agents})
    assert cells.agents == []


@pytest.mark.parametrize("frames", [0, -1, 2.5, "10", 10**30])
def test_a_hold_that_is_no_count_is_refused(frames):
    with pytest.raises(InputError, match="hold_frames must be"):
        OFDMAEnv(hold_frames=frames)
