"""One agent for every kind of cell."""

import numpy as np
import pytest

import baselines
from agents import Agent, Recipe, train
from ofdma_env import InputError, OFDMAVectorEnv, Scenario, evaluate
from ofdma_env.sim.actions.bids import BACKOFF
from tests.commands import QUICK, compared, ofdma

pytestmark = pytest.mark.usefixtures("in_a_folder_with_a_cell")


@pytest.mark.parametrize(("cell", "backs_off"), [("mixed", False), ("xr", True)])
def test_it_backs_off_only_where_blocks_can_fail(cell, backs_off):
    agent = Agent.general(cell)
    obs, _ = OFDMAVectorEnv(2, cell, **vars(agent.interface)).reset(seed=0)
    assert agent.predict(obs)[0].reshape(2, 5, -1)[:, BACKOFF].any() == backs_off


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
def test_the_command_trains_one_and_fine_tuning_keeps_its_features():
    run = ["train", "--scenario", "my.toml", "--algorithm", "distil", "--variants", "7", *QUICK]
    ofdma(
        *run, "--steps=40000", "--set=selection_episodes=8", "--set=evaluations=1", "--out", "run"
    )
    agent, teacher = Agent.load("run"), Agent.shipped("xr")

    def distance(pupil):
        envs = [OFDMAVectorEnv(8, "xr", **vars(one.interface)) for one in (pupil, teacher)]
        own, wanted = (
            p.predict(e.reset(seed=0)[0])[0] for p, e in zip((pupil, teacher), envs, strict=True)
        )
        return np.abs(own - wanted).mean()

    assert distance(agent) < 0.85 * distance(agent.untrained())
    recipe = Recipe(steps=1, worlds=1, selection_episodes=1)
    assert (
        train("my.toml", recipe, init=agent).interface
        == agent.interface
        == Agent.general().interface
    )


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
