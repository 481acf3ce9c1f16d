"""Agents as ONNX graphs, under onnxruntime."""

import json
from pathlib import Path

import numpy as np
import pytest

from agents import Agent, Recipe, train
from ofdma_env import BID_FEATURES, OFDMAVectorEnv
from ofdma_env.scenario import SUITE
from tests.commands import ofdma

onnxruntime = pytest.importorskip("onnxruntime")

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("in_a_folder_with_a_cell")]


def worst_error(agent, scenarios):
    """The graph drives the cells, so that it meets the observations that it would in use."""
    session, errors = onnxruntime.InferenceSession("agent.onnx"), []
    for cells, scenario in enumerate(scenarios, start=1):
        envs = OFDMAVectorEnv(cells, scenario, **vars(agent.interface))
        obs, _ = envs.reset(seed=0)
        for _ in range(150):
            (actions,) = session.run(["actions"], {"observations": obs})
            errors.append(np.abs(actions - agent.predict(obs)[0]).max())
            obs = envs.step(actions)[0]
    return max(errors)


@pytest.mark.parametrize("preset", SUITE)
def test_a_shipped_agents_graph_acts_as_it_does_on_any_number_of_flows(preset):
    ofdma("export", f"agent@{preset}", "--out", "agent.onnx")
    assert worst_error(Agent.shipped(preset), [preset, "my.toml", "bursty"]) < 1e-4
    about = onnxruntime.InferenceSession("agent.onnx").get_modelmeta().custom_metadata_map
    extras = Agent.shipped(preset).interface.extra_features
    assert json.loads(about["features"]) == [*BID_FEATURES, *extras]
    assert b".py" not in Path("agent.onnx").read_bytes()


def test_the_general_agents_graph_acts_as_it_does():
    ofdma("export", "agent@general", "--out", "agent.onnx")
    assert worst_error(Agent.general(), ["mixed", "nr"]) < 1e-4


def test_a_graph_backs_off_only_where_its_agent_does():
    brief = {"steps": 1, "worlds": 1, "episode_frames": 20, "selection_episodes": 1}
    agent = train("xr", Recipe(extra_features=("inexact",), **brief), folder="run")
    ofdma("export", "run", "--out", "agent.onnx")
    assert worst_error(agent, ["mixed", "nr"]) < 1e-4


def test_an_agent_from_scratch_has_no_rule_in_its_graph():
    recipe = Recipe(from_scratch=True, steps=1, worlds=1, selection_episodes=1)
    agent = train("my.toml", recipe, folder="run")
    ofdma("export", "run")
    assert worst_error(agent, ["my.toml", "mixed"]) < 1e-4


def test_an_agent_with_weights_is_exported_and_never_over_a_file():
    recipe = Recipe(action="weights", backoff=True, steps=1, worlds=1, selection_episodes=1)
    agent = train("my.toml", recipe, folder="run")
    ofdma("export", "run")
    assert worst_error(agent, ["my.toml", "mixed"]) < 1e-4
    assert "exists" in ofdma("export", "run", status=2).stderr
    assert "is a baseline" in ofdma("export", "pf", status=2).stderr
