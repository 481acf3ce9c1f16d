"""Evolution strategies."""

import pytest

from agents import Agent, Recipe, train
from ofdma_env import evaluate
from tests.helpers import small_cell

FADING = {"resources": 4, "channel": {"fading": "iid"}, "episode_frames": 20}
QUICK = {"algorithm": "es", "worlds": 8, "evaluations": 1, "selection_episodes": 8}


def test_it_learns_a_users_reward_that_no_credit_describes():
    def weak_user(outcome):
        return outcome["delivered_bits"][..., 0] / 100

    cell = small_cell({}, {}, snr=[3, 30], **FADING)
    agent = train(cell, Recipe(steps=20_000, log_std=-1.5, **QUICK), reward=weak_user)
    before, after = (
        evaluate(p, cell, reward=weak_user, warmup=0) for p in (agent.untrained(), agent)
    )
    assert after.reward > 3 * before.reward


def test_a_run_starts_from_an_agent_and_can_be_resumed(tmp_path):
    cell, start = small_cell({}, {}, snr=[3, 30], **FADING), Agent.shipped("mixed")
    for steps, resume in (640, False), (960, True):
        recipe = Recipe(steps=steps, **QUICK)
        agent = train(cell, recipe, folder=tmp_path, init=start, resume=resume)
    assert [score.steps for score in agent.scores] == [0, 640, 960]
    alone = evaluate(start, cell, episodes=8, seed=2**44, warmup=6).reward
    assert agent.scores[0].reward == pytest.approx(alone, rel=1e-5)
    assert Agent.load(tmp_path).digest() == agent.digest()
