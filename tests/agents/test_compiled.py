"""The compiled networks and loops, beside PyTorch's and stable-baselines3's own."""

import copy

import numpy as np
import pytest
import torch
from stable_baselines3 import PPO

from agents import Agent, Recipe, train
from agents.learning.batches import choose_interface, new_batches
from agents.learning.ppo.collection import InLoopPPO
from agents.learning.ppo.gradients import CompiledActorCritic
from agents.learning.ppo.learner import PPOLearner
from agents.learning.runs import RunRecord
from agents.network import Actor, FlowNetwork, LeakyReLU
from agents.policy import ActorCritic
from agents.storage import new_header
from ofdma_env import InputError, bounded_reward, evaluate
from ofdma_env.sim.interface import Interface
from ofdma_env.sim.simulator import Simulator
from tests.cells import CELLS
from tests.env.network.layouts import restless
from tests.helpers import EVERYTHING, poisson, small_cell

GATED = Interface("bids", backoff=True, extra_features=("mcs", "inexact"))
FORMS = {
    "bids": (Interface("bids"), 32, LeakyReLU, False, False),
    "gated quotas": (GATED, (20, 9), LeakyReLU, False, True),
    "weights": (Interface("weights", backoff=True), 5, None, False, False),
    "scratch": (GATED, 48, LeakyReLU, True, False),
    "slices": (Interface("slices"), 8, None, True, False),
}
BRIEFLY = {"episodes": 3, "frames": 25, "warmup": 5}


def random_actor(*form):
    torch.manual_seed(0)
    actor = Actor(*form)
    for parameter in actor.head.parameters():
        torch.nn.init.normal_(parameter, std=0.3)
    return actor


def as_agent(actor):
    return Agent(actor, EVERYTHING, actor.interface, Recipe())


def random_features(actor, cells, flows):
    """The rules branch on features that are 0."""
    values = torch.rand(cells, flows * len(actor.interface.features))
    return values * (torch.rand_like(values) < 0.7)


@pytest.mark.parametrize("flows", [1, 6, 17])
@pytest.mark.parametrize("form", FORMS)
def test_an_agent_acts_as_its_network_does_in_pytorch_whatever_the_batch(form, flows):
    actor = random_actor(*FORMS[form])
    features = random_features(actor, 9, flows)
    expected = actor(features).clamp(-1, 1).detach().numpy()
    actor.forward = None
    actions = as_agent(actor).predict(features.numpy())[0]
    np.testing.assert_allclose(actions, expected, atol=3e-6)
    np.testing.assert_equal(as_agent(actor).predict(features[4].numpy())[0], actions[4])


@pytest.mark.parametrize(("width", "activation"), [((8, 8, 8), None), (8, torch.nn.Tanh)])
def test_a_network_of_another_form_is_left_to_pytorch(width, activation):
    actor = random_actor(Interface("bids"), width, activation)
    features = random_features(actor, 2, 3)
    expected = actor(features).clamp(-1, 1).detach().numpy()
    np.testing.assert_allclose(as_agent(actor).predict(features.numpy())[0], expected, atol=1e-6)


def test_a_users_hook_on_the_network_still_acts():
    actor = random_actor(Interface("bids"), 8)
    actor.register_forward_hook(lambda _, __, actions: 0 * actions)
    assert not as_agent(actor).predict(random_features(actor, 2, 3).numpy())[0].any()


def test_a_slow_action_that_is_taken_in_each_frame_still_has_a_row_for_each_slice():
    agent, options = Agent.shipped("slicing", from_scratch=True), BRIEFLY | {"hold_frames": 1}
    assert evaluate(agent, "slicing", **options) == evaluate(Stepped(agent), "slicing", **options)


@pytest.mark.parametrize(("cells", "flows"), [(1, 1), (7, 6)])
@pytest.mark.parametrize("form", FORMS)
def test_the_gradients_are_autograds_on_one_thread_and_on_two(form, cells, flows):
    interface, width, activation, from_scratch, _ = FORMS[form]
    actor = random_actor(*FORMS[form])
    critic = FlowNetwork(interface, width, 1, 0, activation, from_scratch)
    features, found = random_features(actor, cells, flows), []
    mix = torch.randn(cells, (interface.entries + 1) * flows)
    compiled = (CompiledActorCritic(actor, critic, threads) for threads in (1, 2))
    for networks in (ActorCritic(actor, critic, per_flow=True), *compiled):
        outputs = torch.cat(networks(features), dim=1)
        found.append([outputs, *torch.autograd.grad((mix * outputs).sum(), networks.parameters())])
    torch.testing.assert_close(found[1], found[0], rtol=1e-4, atol=2e-5)
    torch.testing.assert_close(found[2], found[1], rtol=0, atol=0)


class Stepped:
    """It hides an agent's stages."""

    def __init__(self, agent):
        self.predict, self.interface = agent.predict, agent.interface


@pytest.mark.parametrize("name", CELLS)
def test_inside_the_frame_loop_an_agent_scores_the_same_to_the_last_bit(name, monkeypatch):
    agent = Agent.general(cell := CELLS[name]())
    stepped = evaluate(Stepped(agent), cell, **BRIEFLY)
    monkeypatch.delattr(Simulator, "step")
    assert evaluate(agent, cell, **BRIEFLY) == stepped


@pytest.mark.parametrize("keywords", [{"hold_frames": 4}, {"reward": bounded_reward}], ids=list)
def test_held_actions_and_an_own_reward_are_not_lost_on_an_agent(keywords):
    agent, cell = (
        Agent.general(),
        EVERYTHING.replace(reward={"penalty": 1e4, "rate_window_frames": 0}),
    )
    result = evaluate(agent, cell, **BRIEFLY, **keywords)
    assert result == evaluate(Stepped(agent), cell, **BRIEFLY, **keywords)
    assert result.reward != evaluate(agent, cell, **BRIEFLY).reward


def test_a_subclass_is_scored_by_its_own_predict():
    class Timid(Agent):
        def predict(self, *arguments, **keywords):
            return super().predict(*arguments, **keywords)[0] / 2, None

    timid = Timid(**vars(Agent.general()))
    assert evaluate(timid, EVERYTHING, **BRIEFLY) == evaluate(Stepped(timid), EVERYTHING, **BRIEFLY)


def test_an_action_that_is_no_number_is_an_error_on_any_thread():
    agent = Agent.general()
    torch.nn.init.constant_(agent.network.head.bias, np.nan)
    with pytest.raises(InputError, match="not finite"):
        evaluate(agent, EVERYTHING, **BRIEFLY)
    with pytest.raises(InputError, match="not finite"):
        train(EVERYTHING, Recipe(steps=1, worlds=2), init=agent, threads=2)


WAITING = small_cell(
    {"qos": {"min_rate_bps": 1e5}},
    poisson(150, 100, mean_delay_s=0.002) | {"changes": [{"at_s": 0.005, "load": 3}]},
    poisson(100, 100, deadline_s=0.002),
    resources=2,
    channel={},
    reward={"fairness_alpha": 1, "delay_window_frames": 5, "delay_window_packets": 1},
)


@pytest.mark.parametrize("cell", [WAITING, restless("nr")], ids=["queues", "network"])
def test_a_rollout_is_what_stable_baselines_own_loop_collects_with_the_same_noise(
    cell, monkeypatch
):
    recipe = Recipe(worlds=3, twins=2, rollout_frames=16, episode_frames=11)
    record = RunRecord(**vars(new_header()), scenario=cell, recipe=recipe)

    def rollouts(threads, noises):
        torch.manual_seed(0)
        batches = new_batches(record, choose_interface(cell, recipe), threads, None)
        model = PPOLearner(batches, recipe)._models[batches[0]]
        if noises:
            noisy = (frame for rollout in noises for frame in rollout)
            model.policy.action_dist.sample = lambda: torch.from_numpy(next(noisy))
        kept = []

        def update():
            kept.append(copy.deepcopy(vars(model.rollout_buffer)))
            for parameter in model.policy.mlp_extractor.parameters():
                parameter.data *= 1.1

        model.train = update
        model.learn(3 * model.n_steps * model.n_envs)
        return kept, batches[0].take_means()

    ours, our_means = rollouts(2, None)
    monkeypatch.setattr(InLoopPPO, "collect_rollouts", PPO.collect_rollouts)
    theirs, their_means = rollouts(1, [one["actions"] for one in ours])
    assert our_means == pytest.approx(their_means)
    for own, stock in zip(ours, theirs, strict=True):
        assert own["episode_starts"][1:].any()
        for key in ("observations", "episode_starts", "values"):
            np.testing.assert_equal(own[key], stock[key], key)
        for key in ("rewards", "log_probs", "returns", "advantages"):
            np.testing.assert_allclose(own[key], stock[key], rtol=1e-4, atol=1e-4, err_msg=key)
