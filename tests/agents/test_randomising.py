"""Training at other loads, SNRs and numbers of users."""

import numpy as np
import pytest

from agents import Agent, Recipe, train
from agents.learning.batches import choose_interface, new_batches
from agents.learning.credit import KEPT_STRICTNESS
from agents.learning.runs import RunRecord
from agents.learning.variants import randomised_cells
from agents.storage import new_header
from ofdma_env import InputError, Scenario
from tests.cells import CELLS

TINY = {"worlds": 2, "twins": 2, "rollout_frames": 8, "batch_frames": 32, "selection_episodes": 1}


def batches(cell, reward=None, **settings):
    recipe = Recipe(**{"worlds": 2} | settings)
    record = RunRecord(**vars(new_header()), scenario=cell, recipe=recipe)
    return new_batches(record, choose_interface(cell, recipe), 1, reward)


def test_the_default_recipe_meets_the_cell_itself_and_cells_around_it():
    cell = Scenario.load("mixed")
    met = [envs.batch.scenario for envs in batches(cell)]
    assert met.count(cell.replace(episode_frames=1000)) == 3
    assert {one.num_users for one in met} == {16, 32}
    assert {one.users[0].snr_db for one in met} == {(-5, 15), (0, 20), (5, 25)}
    loads = [one.ranges.load for one in met if one.ranges]
    assert (np.min(loads), np.max(loads)) == (0.3, 2.2)


@pytest.mark.parametrize(
    "settings",
    [{"randomise": False}, {"reward": len}, {"algorithm": "es"}, {"action": "weights"}],
    ids=str,
)
def test_others_keep_to_the_cell(settings):
    (only,) = batches(Scenario.load("mixed"), **settings)
    assert (only.batch.scenario.ranges, only.spans_loads) == (None, False)


def test_it_is_refused_where_no_learner_would_use_it():
    with pytest.raises(InputError, match="randomise is for ppo and es"):
        Recipe(algorithm="sac", randomise=True)


def test_a_scenarios_own_ranges_are_widened():
    cell = Scenario.load("mixed").replace(ranges={"load": [2, 4], "present_share": [0.5, 0.5]})
    first = randomised_cells(cell)[1].ranges
    assert (first.load, first.present_share) == ((0.6, 8), (0.25, 0.5))


@pytest.mark.parametrize("name", [*CELLS, "liu", "stefanatos"])
def test_every_kind_of_cell_takes_all_its_turns(name):
    cell = CELLS[name]() if name in CELLS else Scenario.load(name)
    recipe = Recipe(action="bids", steps=8 * 32 * cell.num_cells, episode_frames=20, **TINY)
    agent = train(cell, recipe)
    assert agent.scenario == cell
    assert np.isfinite([score.reward for score in agent.scores]).all()


def test_strictness_fades_in_overload_but_less_for_a_flow_that_meets_its_qos():
    envs = batches(Scenario.load("mixed"), strictness=3)[0]
    spilt = np.array([[0, 0], [1e6, 0]])
    penalty, unit = envs._terms(np.array([[0.1, 0.1], [6, 2]]), np.ones((2, 2)), spilt)
    assert penalty / 5 == pytest.approx(np.array([[3, 3], [1, 1 + 2 * KEPT_STRICTNESS]]))
    assert unit.ravel().tolist() == [1, 4]


def test_credits_in_overload_are_no_larger_than_a_few_times_those_at_home():
    def size(load, spans_loads):
        envs = batches(Scenario.load("mixed").scaled(load), worlds=8, twins=1)[0]
        agent, obs, envs.spans_loads = Agent.shipped("mixed").untrained(), envs.reset(), spans_loads
        credits = []
        for _ in range(300):
            obs, credit, *_ = envs.step(agent.predict(obs)[0])
            credits.append(credit.numpy())
        return np.std(credits[100:])

    home = size(1, True)
    assert size(4, True) < 8 * home < size(4, False) / 4
