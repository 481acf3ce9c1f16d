"""A network as PettingZoo, as rows of a batch, and as one environment."""

import gymnasium as gym
import numpy as np
import pytest
from pettingzoo.test import parallel_api_test, parallel_seed_test
from stable_baselines3 import PPO
from stable_baselines3.common.evaluation import evaluate_policy

import baselines
from agents import Recipe, SB3VecEnv, train
from ofdma_env import InputError, OFDMAEnv, OFDMAVectorEnv, Scenario, evaluate, parallel_env
from tests.env.network.layouts import restless
from tests.helpers import FULL
from tests.strategies import INTERFACES

SMALL = restless("fluid").replace(episode_frames=12)


@pytest.mark.parametrize("interface", [*INTERFACES, {"power_subbands": 2}], ids=str)
def test_pettingzoos_api_and_seed_tests_pass(interface):
    parallel_api_test(parallel_env(scenario=SMALL, **interface))
    parallel_seed_test(lambda: parallel_env(scenario=SMALL, **interface))


def test_each_agent_is_a_row_of_the_batch_and_the_team_gets_the_mean():
    batch = gym.make_vec("OFDMA-Network-v0", 2)
    envs = [parallel_env(team_reward=team) for team in (False, True)]
    batch.reset(seed=4), batch.action_space.seed(0), [env.reset(seed=5) for env in envs]
    assert (batch.num_envs, envs[0].num_agents) == (18, 9)
    for _ in range(5):
        actions = batch.action_space.sample()
        obs, rewards, *_ = batch.step(actions)
        own, team = (env.step(dict(zip(env.agents, actions[9:], strict=True))) for env in envs)
    np.testing.assert_equal([*own[0].values()], obs[9:])
    assert [*own[1].values()] == rewards[9:].tolist()
    assert [*team[1].values()] == pytest.approx([rewards[9:].mean()] * 9)
    assert envs[0].state() in envs[0].state_space
    np.testing.assert_equal(envs[0].state(), obs[9:].ravel())
    with pytest.raises(InputError, match="one for each of cell_0 to cell_8"):
        envs[0].step({"cell_0": actions[0]})


def test_one_agent_for_all_cells_sees_their_flows_as_those_of_one():
    keywords = {"action": "bids", "power_subbands": 2}
    joint, rows = OFDMAEnv(SMALL, **keywords), OFDMAVectorEnv(1, SMALL, **keywords)
    joint.reset(seed=0), rows.reset(seed=0)
    rng = np.random.default_rng(0)
    for _ in range(12):
        bids, powers = rng.uniform(-1, 1, (3, 3, SMALL.num_flows)), rng.uniform(-1, 1, (3, 2))
        obs, reward, _, truncated, info = joint.step(np.r_[bids.ravel(), powers.ravel()])
        each = rows.step(np.c_[bids.swapaxes(0, 1).reshape(3, -1), powers])
        np.testing.assert_equal((obs, reward), (each[0].ravel(), each[1].mean()))
    assert (truncated, info["summary"]["reward"]) == (True, each[-1]["summary"]["reward"].mean())


def test_the_cells_of_a_network_start_and_end_together():
    batch = OFDMAVectorEnv(4, SMALL, autoreset_mode="same-step")
    batch.reset(seed=0, options={"stagger": True})
    ends = np.array([batch.step(batch.action_space.sample())[3] for _ in range(12)]).reshape(
        12, 4, 3
    )
    assert (ends == ends[..., :1]).all()
    assert len(set(ends[..., 0].argmax(axis=0))) > 1
    with pytest.raises(InputError, match="all the cells of a network"):
        batch.reset(options={"reset_mask": np.arange(12) < 2})
    with pytest.raises(InputError, match="other cells"):
        batch.scenario = SMALL.replace(network={"sites": 4})


@pytest.mark.parametrize("shared", [True, False])
def test_a_model_of_one_cell_or_of_all_is_scored_as_stable_baselines_scores_it(shared):
    env = SB3VecEnv(1, SMALL) if shared else gym.wrappers.OrderEnforcing(OFDMAEnv(SMALL))
    model = PPO("MlpPolicy", env, n_steps=8, batch_size=8, seed=0)
    model.get_env().seed(3)
    total, _ = evaluate_policy(model, model.get_env(), 3 if shared else 1)
    result = evaluate(model, SMALL, episodes=1, seed=3, warmup=0)
    assert result.reward == pytest.approx(total / 12, rel=1e-5)


def test_an_evaluation_has_one_figure_for_each_network():
    policy = baselines.make("central", SMALL)
    result = evaluate(policy, SMALL, episodes=3, warmup=0)
    env = OFDMAEnv(SMALL, **FULL)
    obs, rewards = env.reset(seed=2)[0], []
    for _ in range(12):
        obs, reward, *_ = env.step(policy.predict(obs)[0])
        rewards.append(reward)
    assert result.episode_rewards[2] == pytest.approx(np.mean(rewards))
    assert len(result.episode_qos) == 3
    assert sum(service["flows"] for service in result.services.values()) == 6


@pytest.mark.parametrize("algorithm", ["ppo", "sac"])
def test_training_shares_one_policy_which_then_runs_in_a_network_of_another_size(algorithm):
    recipe = Recipe(
        algorithm=algorithm, steps=300, worlds=4, twins=2, rollout_frames=12, selection_episodes=1
    )
    agent = train(SMALL, recipe)
    assert agent.scores[-1].steps == 3 * 12 * 12
    assert "geometry" in agent.interface.features
    assert evaluate(agent, SMALL.replace(network={"sites": 7}), episodes=1, warmup=0).throughput_bps


def test_the_picture_is_a_map_that_follows_the_cells_powers():
    env = OFDMAEnv(Scenario.load("network"), power_subbands=1, render_mode="rgb_array")
    env.reset(seed=0)
    shades = []
    for entry in (0, -1):
        env.step(np.full(env.action_space.shape, entry))
        shades.append(env.render()[60:400, 430:620].mean())
    assert shades[0] < 150 < 240 < shades[1]


@pytest.mark.parametrize("make", [gym.make, lambda env_id, **more: gym.make_vec(env_id, 1, **more)])
def test_an_id_that_water_fills_warns_of_a_network(make):
    with pytest.warns(UserWarning, match="OFDMA-v1 water-fills.* Use OFDMA-Network-v1"):
        make("OFDMA-v1", scenario=SMALL)
    make("OFDMA-v1", scenario=SMALL, water_filling=False)  # any warning is an error here
    make("OFDMA-Network-v1", scenario=SMALL)


def test_the_parallel_env_has_a_seeded_generator_that_no_episode_draws_from():
    def course(draws):
        env = parallel_env(SMALL)
        env.reset(seed=4)
        return env.unwrapped.np_random.integers(100, size=draws).tolist(), env.reset()[0]

    assert course(5)[0] == course(5)[0]
    np.testing.assert_equal(course(5)[1], course(0)[1])


def test_the_parallel_env_names_a_misspelt_option():
    with pytest.raises(InputError, match="unknown option 'senario'; did you mean 'scenario'"):
        parallel_env(SMALL).reset(options={"senario": SMALL})
