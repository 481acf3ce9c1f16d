"""Learning with no rule to start from."""

import numpy as np
import pytest

import baselines
from agents import Agent, Recipe, train
from ofdma_env import BID_FEATURES, FEATURES, InputError, evaluate
from tests.commands import QUICK, TINY_RECIPE, ofdma


@pytest.mark.usefixtures("in_a_folder_with_a_cell")
def test_the_saved_agent_has_no_rule_and_sees_no_feature_of_one():
    command = ["train", "--scenario", "my.toml", *TINY_RECIPE, *QUICK]
    assert "action of zeros" in ofdma(*command, "--from-scratch", "--out", "run").stdout
    agent, rng = Agent.load("run"), np.random.default_rng(0)
    obs = rng.random((3, len(BID_FEATURES)))
    action = agent.predict(obs.ravel())[0]
    assert not agent.untrained().predict(obs.ravel())[0].any()
    for place in range(len(BID_FEATURES)):
        changed = np.where(np.arange(len(BID_FEATURES)) == place, 1 - obs, obs)
        assert (agent.predict(changed.ravel())[0] != action).any() == (place < len(FEATURES))
    ofdma(*command, "--init", "run", "--out", "more")
    assert Agent.load("more").recipe.strictness == agent.recipe.strictness != Recipe().strictness


@pytest.mark.parametrize("other", [{"imitate": "pf"}, {"algorithm": "sac"}])
def test_it_takes_no_teacher_and_no_other_algorithm(other):
    with pytest.raises(InputError, match="from_scratch is for"):
        Recipe(from_scratch=True, **other)


def test_it_cannot_start_from_an_agent_that_has_a_rule():
    with pytest.raises(InputError, match="has from_scratch False"):
        train("mixed", Recipe(from_scratch=True), init=Agent.shipped())


@pytest.mark.slow
def test_a_short_run_goes_from_below_pf_to_above_mlwdf():
    recipe = Recipe(from_scratch=True, steps=1_200_000, evaluations=1, selection_episodes=4)
    agent, options = train("mixed", recipe), {"episodes": 8, "frames": 1000, "warmup": 300}
    policies = (
        agent.untrained(),
        baselines.make("pf", "mixed"),
        baselines.make("mlwdf", "mixed"),
        agent,
    )
    rewards = [evaluate(policy, **options).reward for policy in policies]
    assert rewards == sorted(rewards)
