import json
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
import safetensors.torch
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy

import baselines
from agents import Agent, FlowPolicy, Recipe, SB3VecEnv, train
from agents.learning.credit import CREDIT_SCALE, CreditedVecEnv
from agents.start import NEUTRAL_ACTION
from ofdma_env import BID_FEATURES, InputError, OFDMAEnv, OFDMAVectorEnv, Scenario, evaluate
from ofdma_env.core.seeds import SELECTION_SEED, TUNING_SEED
from ofdma_env.scenario import SUITE
from ofdma_env.sim.simulator import Simulator
from tests.helpers import FULL, periodic, small_cell

ID = "ofdma_env:OFDMA-v0"
SHORT = Scenario.load("mixed").replace(episode_frames=6)
TINY = Recipe(
    steps=256,
    worlds=4,
    twins=2,
    rollout_frames=16,
    batch_frames=64,
    evaluations=1,
    selection_episodes=2,
)


@pytest.fixture(scope="module")
def agent():
    return train(SHORT, TINY)


@pytest.mark.filterwarnings("ignore:.*render_mode")
@pytest.mark.parametrize("interface", [{}, FULL])
def test_the_adapter_equals_stable_baselines_own_vector(interface):
    ours = SB3VecEnv(3, SHORT, flow_info=True, **interface)
    theirs = make_vec_env(ID, 3, seed=4, env_kwargs={"scenario": SHORT, **interface})
    ours.seed(4)
    np.testing.assert_equal(ours.reset(), theirs.reset())
    for _ in range(14):
        actions = np.array([ours.action_space.sample() for _ in range(3)])
        (*step, infos), (*expected, expected_infos) = ours.step(actions), theirs.step(actions)
        np.testing.assert_equal(step, expected)
        for info, wanted, ended in zip(infos, expected_infos, step[2], strict=True):
            if ended:
                episode, wanted_episode = info.pop("episode"), wanted.pop("episode")
                assert (episode["r"], episode["l"]) == pytest.approx(
                    (wanted_episode["r"], 6), abs=1e-6
                )
            np.testing.assert_equal({"TimeLimit.truncated": False} | info, wanted)
    assert baselines.make("pf", SB3VecEnv(2, SHORT, **FULL)).scenario == SHORT


@pytest.mark.slow
@pytest.mark.parametrize(
    ("policy", "make"),
    [
        ("MlpPolicy", lambda scenario: gym.make(ID, scenario=scenario)),
        (FlowPolicy, lambda scenario: SB3VecEnv(4, scenario)),
    ],
)
def test_plain_ppo_learns_to_serve_the_valuable_flow(policy, make):
    scenario = small_cell(
        {"value": 0}, {}, snr=[3, 3], episode_frames=50, channel={"fading": "iid"}
    )
    model = PPO(policy, make(scenario), n_steps=128, gamma=0, learning_rate=1e-3, seed=0)
    before = evaluate(model, scenario, frames=200, warmup=0).reward
    assert evaluate(model.learn(2048), scenario, frames=200, warmup=0).reward > 1.2 * before


def test_plain_ppo_trains_on_the_default_id():
    model = PPO("MlpPolicy", gym.make(ID), n_steps=64, seed=0)
    before = model.policy.parameters_to_vector()
    after = model.learn(128).policy.parameters_to_vector()
    assert np.isfinite(after).all()
    assert np.mean(after != before) > 0.5


@pytest.mark.slow
def test_a_short_run_with_weights_beats_the_first_releases_mlwdf_on_unseen_episodes():
    brief = {"action": "weights", "evaluations": 1, "selection_episodes": 8}
    untrained, trained = (train("mixed", Recipe(steps=n, **brief)) for n in (1, 450_000))
    policies = trained, untrained, baselines.make("mlwdf", "mixed", defaults="v1")
    best, *others = (evaluate(policy, episodes=16, frames=1000).reward for policy in policies)
    assert best > max(others) + 0.3


@pytest.mark.slow
@pytest.mark.parametrize("preset", SUITE)
def test_a_shipped_agent_is_small_is_for_its_preset_and_beats_tuned_mlwdf(preset, tmp_path):
    shipped = Agent.shipped(preset)
    assert (shipped.scenario.suite_name, shipped.save(tmp_path).stat().st_size < 1e6) == (
        preset,
        True,
    )
    rival = baselines.make("mlwdf", preset, **baselines.tuned_settings("mlwdf", preset))
    ours, theirs = (
        evaluate(p, preset, episodes=2, frames=400, warmup=400) for p in (shipped, rival)
    )
    assert ours.reward > theirs.reward


def test_a_saved_agent_still_scores_what_it_scored_when_it_was_saved():
    shipped = Agent.shipped("mixed")
    result = evaluate(shipped, seed=SELECTION_SEED, frames=1000, warmup=333)
    assert result.reward == pytest.approx(max(score.reward for score in shipped.scores), abs=0.015)


def test_a_winner_pays_the_second_price():
    lossy = periodic(1000, deadline_s=0.001, max_loss=0)
    cells = CreditedVecEnv(1, small_cell({}, {}, lossy, snr=[15, 3, 1], reward={"penalty": 2}))
    cells.reset()
    credits = cells.step(np.full((1, 3), NEUTRAL_ACTION, np.float32))[1].numpy() / CREDIT_SCALE
    assert credits[0] == pytest.approx([4 - 2, 0, -10 - 2], abs=1e-5)


@pytest.mark.parametrize(
    "changes",
    [
        {"reward": {"fairness_alpha": 2}},
        {"channel": {"estimation_error_variance": 0.1}, "link": {"model": "nr-cqi"}},
        {"users": [{"snr_db": -200, "flows": [{"value": 0}]}], "episode_frames": 1},
    ],
)
def test_training_copes_with_other_cells(changes, tmp_path):
    scenario = SHORT.replace(**changes)
    train(scenario, TINY).save(tmp_path)
    agent = Agent.load(tmp_path)
    assert agent.interface.backoff == ("channel" in changes)
    assert np.isfinite(evaluate(agent, scenario, episodes=2, warmup=0).reward)


def test_training_repeats_for_a_seed_and_never_uses_an_evaluation_seed(agent, monkeypatch):
    seeds, reset = [], Simulator.reset

    def spy(simulator, cell, rng):
        seeds.append(rng.bit_generator.seed_seq.entropy)
        reset(simulator, cell, rng)

    monkeypatch.setattr(Simulator, "reset", spy)
    obs = np.random.default_rng(0).random((5, 16 * len(BID_FEATURES)))
    np.testing.assert_equal(train(SHORT, TINY).predict(obs), agent.predict(obs))
    other = train(SHORT, TINY.model_copy(update={"seed": 1}))
    assert not np.array_equal(other.predict(obs)[0], agent.predict(obs)[0])
    trained_on = set(seeds) - {SELECTION_SEED, SELECTION_SEED + 1}
    assert len(trained_on) == len(set(seeds)) - 2 == 4 * TINY.worlds  # two runs, of two turns
    assert min(trained_on) > SELECTION_SEED + 2**32 > TUNING_SEED + 2**33


@pytest.mark.parametrize("flows", [1, 5, 40])
def test_one_network_serves_any_number_of_flows_in_any_order(agent, flows):
    rng = np.random.default_rng(0)
    features, order = rng.random((flows, len(BID_FEATURES))), rng.permutation(flows)
    action, reordered = (agent.predict(x.ravel())[0] for x in (features, features[order]))
    assert reordered == pytest.approx(action.reshape(3, flows)[:, order].ravel(), abs=1e-6)


def test_stable_baselines_evaluates_an_agent(agent):
    envs = SB3VecEnv(2, SHORT, **vars(agent.interface))
    envs.seed(0)
    total, _ = evaluate_policy(agent, envs, n_eval_episodes=2, warn=False)
    assert total == pytest.approx(6 * evaluate(agent, SHORT, episodes=2, warmup=0).reward)


@pytest.mark.slow
def test_a_saved_agent_acts_the_same_in_a_new_process(agent, tmp_path):
    obs, _ = OFDMAVectorEnv(2, action="bids").reset(seed=0)
    agent.save(tmp_path)
    program = (
        "import sys, agents, ofdma_env;"
        "obs, _ = ofdma_env.OFDMAVectorEnv(2, action='bids').reset(seed=0);"
        "print(agents.Agent.load(sys.argv[1]).predict(obs)[0].tolist())"
    )
    printed = subprocess.check_output([sys.executable, "-c", program, tmp_path])
    assert json.loads(printed) == agent.predict(obs)[0].tolist()
    loaded = Agent.load(tmp_path / "agent.safetensors")
    assert (loaded.scenario, loaded.recipe, loaded.interface) == (SHORT, TINY, agent.interface)
    with pytest.raises(InputError, match="already holds an agent"):
        agent.save(tmp_path)


def test_a_saved_agent_takes_its_features_by_name(tmp_path):
    """As if it had been saved when `in_flight` did not exist, and the others came backwards."""
    shipped = Agent.shipped()
    with safetensors.safe_open(path := shipped.save(tmp_path), "pt") as file:
        description = json.loads(file.metadata()["agent"])
    weights = safetensors.torch.load_file(path)
    kept = [at for at, name in enumerate(BID_FEATURES) if name != "in_flight"][::-1]
    description["features"] = [BID_FEATURES[at] for at in kept]
    weights["encode.weight"] = weights["encode.weight"][:, kept].contiguous()
    safetensors.torch.save_file(weights, path, {"agent": json.dumps(description)})
    shipped.network.encode.weight.data[:, BID_FEATURES.index("in_flight")] = 0
    obs = np.random.default_rng(0).random((3, 4 * len(BID_FEATURES)), np.float32)
    np.testing.assert_equal(Agent.load(path).predict(obs), shipped.predict(obs))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda data: data[:-9], "is damaged"),
        (lambda data: b"", "is damaged"),
        (lambda data: data.replace(b'width\\":32', b'width\\":16'), "is damaged"),
        (lambda data: safetensors.torch.save({"x": torch.zeros(1)}), "not a saved agent"),
        (lambda data: data.replace(b'version\\":2', b'version\\":7'), "has format version 7"),
        (lambda data: data.replace(b"urgency", b"urgenzy"), "needs the features urgenzy"),
    ],
)
def test_a_damaged_agent_gets_a_clear_error(agent, tmp_path, damage, message):
    path = agent.save(tmp_path)
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(InputError, match=message):
        Agent.load(tmp_path)


def test_the_wrong_spaces_are_named(agent):
    with pytest.raises(InputError, match="observation='features'"):
        agent.predict(OFDMAEnv(observation="full").reset()[0])
    with pytest.raises(InputError, match="FlowPolicy needs observation='features', and action"):
        PPO(FlowPolicy, OFDMAEnv(action="assignment"))
