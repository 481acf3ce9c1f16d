"""One agent for every kind of cell."""

import math
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
import pytest
import torch

import baselines
from agents import Agent, Recipe, train
from agents.learning.general.random_cells import draw_cell
from agents.learning.general.rule import LyapunovBids
from agents.learning.general.teachers import Teacher, best_teacher, bids_of
from agents.learning.learner import under
from agents.learning.runs import read_checkpoint
from ofdma_env import InputError, OFDMAVectorEnv, Scenario, evaluate
from ofdma_env.sim.actions.bids import QUOTA
from tests.commands import QUICK, compared, ofdma

pytestmark = pytest.mark.usefixtures("in_a_folder_with_a_cell")


@pytest.mark.parametrize("cell", ["mixed", "xr", "stale-csi", "liu", "stefanatos"])
def test_the_written_teacher_earns_what_lyapunov_does(cell):
    teacher = Teacher(LyapunovBids(Scenario.load(cell)), Agent.general().interface)
    policies = teacher, baselines.make("lyapunov", cell)
    ours, theirs = (evaluate(p, cell, episodes=4, frames=500, warmup=300) for p in policies)
    assert ours.reward == pytest.approx(theirs.reward, abs=0.1)


@pytest.mark.parametrize("alpha", [1, 2])
def test_it_follows_a_fair_utility(alpha):
    users = [{"count": 6, "snr_db": [0, 25]}]
    cell, agent = Scenario(users=users, reward={"fairness_alpha": alpha}), Agent.general()
    blind = replace(agent, interface=replace(agent.interface, marginal_features=False))
    policies = agent, baselines.make("lyapunov", cell), blind
    ours, theirs, unaware = (evaluate(p, cell, episodes=4, frames=400).reward for p in policies)
    assert unaware + 0.5 < ours == pytest.approx(theirs, abs=0.05)


def test_it_keeps_even_power_in_a_network():
    assert [Agent.general(cell).interface.water_filling for cell in ("xr", "network")] == [
        True,
        False,
    ]


def test_agent_is_the_general_one_on_a_users_cell_and_says_so():
    listed = ["--scenario", "my.toml", "--policies", "agent,agent@general"]
    plain, named = compared(*listed)["policies"].values()
    assert plain["episode_rewards"] == named["episode_rewards"]
    assert "agent is the general agent" in ofdma("compare", *listed, *QUICK).stdout
    refused = ofdma("compare", *listed[:3], "agent@scratch", status=2)
    assert "agent@xr@scratch" in refused.stderr


@pytest.mark.slow
def test_the_command_trains_one_and_fine_tuning_keeps_its_features(monkeypatch):
    teacher = Agent.shipped("bursty")
    monkeypatch.setattr(
        "agents.learning.general.distillation.best_teacher",
        lambda _cell, interface, _episodes: Teacher(partial(bids_of, teacher.network), interface),
    )
    run = ["train", "--scenario", "my.toml", "--algorithm", "distil", "--variants", "7", *QUICK]
    ofdma(
        *run, "--steps=40000", "--set=selection_episodes=8", "--set=evaluations=1", "--out", "run"
    )
    agent = Agent.load("run")
    agent.network.load_state_dict(under("networks", read_checkpoint("run")[1]))  # the last weights

    def distance(student):
        envs = [OFDMAVectorEnv(8, "mixed", **vars(one.interface)) for one in (student, teacher)]
        own, wanted = (
            p.predict(e.reset(seed=0)[0])[0] for p, e in zip((student, teacher), envs, strict=True)
        )
        return np.abs(own - wanted).mean()

    assert distance(agent) < 0.6 * distance(agent.untrained())
    recipe = Recipe(steps=1, worlds=1, selection_episodes=1)
    assert agent.interface == Agent.general().interface
    assert train("my.toml", recipe, init=agent).interface == agent.interface


@pytest.mark.slow
@pytest.mark.parametrize("cell", ["mixed", "stale-csi", "bursty"])
def test_it_beats_tuned_mlwdf(cell):
    rival = baselines.make("mlwdf", cell, **baselines.tuned_settings("mlwdf", cell))
    ours, theirs = (evaluate(p, cell, episodes=4, frames=600) for p in (Agent.general(cell), rival))
    assert ours.reward > theirs.reward


def test_distilling_takes_no_reward_of_a_users():
    with pytest.raises(InputError, match="takes no reward"):
        train("my.toml", Recipe(algorithm="distil"), reward=len)


def test_the_networks_agent_runs_on_a_network_of_another_size():
    cell = Scenario.load("network").replace(network={"sites": 1, "site_loads": [1]})
    agent, options = Agent.shipped("network"), {"episodes": 4, "frames": 200, "warmup": 50}
    assert (
        evaluate(agent, cell, **options).reward
        > evaluate(agent.untrained(), cell, **options).reward
    )


@pytest.mark.parametrize(("preset", "is_the_rule"), [("mixed", False), ("xr", True)])
def test_a_cell_gets_the_teacher_that_does_best_there(preset, is_the_rule):
    teacher = best_teacher(Scenario.load(preset), Agent.general().interface, 8)
    assert isinstance(teacher.bids, LyapunovBids) == is_the_rule


def test_random_cells_are_valid_and_have_every_link_and_requirement():
    rng = np.random.default_rng(0)
    cells = [draw_cell(rng) for _ in range(40)]
    flows = [flow for cell in cells for flow in cell.flows]
    assert {cell.link.model for cell in cells} == {"shannon", "wimax", "nr-cqi", "nr"}
    assert {(flow.full_buffer, bool(flow.qos.min_rate_bps)) for flow in flows} == set(
        product((True, False), repeat=2)
    )


def test_a_teacher_adds_a_quota_for_a_queue_that_is_behind_its_minimum_rate():
    interface = Agent.general().interface
    obs = torch.zeros(1, 2, len(interface.features))
    obs[0, :, interface.features.index("pace")] = 0.01
    obs[0, :, interface.features.index("debt")] = torch.tensor([0, 0.5])
    actions = LyapunovBids(Scenario.load("liu"))(obs)
    assert actions[0, QUOTA, 0] < -1
    assert math.exp(3 * (actions[0, QUOTA, 1] - 1)) == pytest.approx(0.25)


@pytest.mark.slow
@pytest.mark.parametrize("cell", ["hassan", "liu", "stefanatos"])
def test_it_is_level_with_lyapunov_on_cells_that_it_was_not_trained_on(cell):
    policies = Agent.general(cell), baselines.make("lyapunov", cell)
    ours, theirs = (evaluate(p, cell, episodes=4, frames=600, warmup=300) for p in policies)
    assert ours.reward == pytest.approx(theirs.reward, abs=0.1)
