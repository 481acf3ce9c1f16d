"""The two promises: a released program keeps working, and what it stored still opens."""

import importlib
import json
import pickle
import shutil
from pathlib import Path

import gymnasium as gym
import minari
import pytest
from stable_baselines3 import PPO

import baselines
from agents import Agent, SB3VecEnv
from ofdma_env import Scenario, evaluate
from ofdma_env.core.moved import MOVED
from tests.commands import ofdma
from tests.released import programs

RELEASE = Path(__file__).parent / "7ce7949"
ROUNDING = {"rel": 1e-5, "abs": 1e-7}  # between processors


def stored(name):
    return json.loads((RELEASE / name).read_text())


ANSWERS, RESULTS = stored("answers.json"), stored("results.json")


@pytest.fixture
def users_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(RELEASE, tmp_path / "work"))


def rewards(policy, scenario=RELEASE / "cell.toml"):
    result = evaluate(policy, scenario, **programs.EPISODES)
    return pytest.approx(list(result.episode_rewards), **ROUNDING)


def assert_holds(now, then, where=""):
    """Every key and figure that was there is still there. More may have been added."""
    if isinstance(then, dict):
        for key in then.keys() - {"decision_s", "versions", "agent"}:
            assert_holds(now[key], then[key], f"{where}.{key}")
    elif isinstance(then, list):
        for index, pair in enumerate(zip(now, then, strict=True)):
            assert_holds(*pair, f"{where}[{index}]")
    else:
        assert now == (pytest.approx(then, **ROUNDING) if isinstance(then, float) else then), where


@pytest.mark.parametrize("interface", programs.INTERFACES)
@pytest.mark.parametrize("env_id", ANSWERS["episodes"])
def test_an_id_keeps_its_spaces_dynamics_and_reward(env_id, interface):
    assert_holds(programs.episode(env_id, interface), ANSWERS["episodes"][env_id][interface])


def test_every_public_name_takes_the_arguments_that_it_took():
    now = programs.public_names()
    for name, then in ANSWERS["names"].items():
        positional, keyword = now[name]["positional"], now[name]["keyword"]
        assert positional[: len(then["positional"])] == then["positional"], name
        assert set(then["keyword"]) <= {*positional, *keyword}, name


@pytest.mark.parametrize("old", MOVED)
def test_a_module_that_has_moved_imports_by_its_old_path(old):
    assert importlib.import_module(old) is importlib.import_module(MOVED[old])


def test_every_command_takes_the_flags_that_it_took():
    now = programs.flags()
    for command, flags in ANSWERS["flags"].items():
        assert set(flags) <= set(now[command]), command


@pytest.mark.parametrize(("name", "settings", "expected"), ANSWERS["given"])
def test_settings_that_a_program_gave_keep_their_result(name, settings, expected):
    assert expected == rewards(baselines.make(name, RELEASE / "cell.toml", **settings))


@pytest.mark.parametrize("name", RESULTS["policies"])
def test_the_settings_in_saved_results_give_those_results(name):
    scenario, expected = Scenario(**RESULTS["scenario"]), RESULTS["policies"][name]
    for settings in (RESULTS["settings"][name], {"defaults": "v1"}):
        policy = baselines.make(name, scenario, **settings)
        assert expected["episode_rewards"] == rewards(policy, scenario)


@pytest.mark.usefixtures("users_folder")
def test_a_run_and_a_tuned_file_give_the_document_that_they_gave():
    then = stored("tuned-results.json")
    arguments = "--scenario", "cell.toml", "--policies", ",".join(then["policies"])
    assert_holds(json.loads(ofdma("compare", *arguments, *programs.QUICK, "--json").stdout), then)


@pytest.mark.usefixtures("users_folder")
def test_a_tuned_file_is_carried_on_and_keeps_what_it_held():
    then = stored("tuned.json")
    del then["policies"]["pf"]
    Path("tuned.json").write_text(json.dumps(then))
    ofdma("tune", "--scenario", "cell.toml", "--out", "tuned.json", "--trials=4", *programs.QUICK)
    now = json.loads(Path("tuned.json").read_text())
    assert_holds(now, then | {"format_version": 2})
    versions = {name: own["settings"]["defaults"] for name, own in now["policies"].items()}
    assert versions == dict.fromkeys(then["policies"], "v1") | {"pf": "v2"}


@pytest.mark.usefixtures("users_folder")
def test_a_run_resumes():
    curve = Agent.load("run").learning_curve
    ofdma("train", "--resume", "--out", "run", "--steps", "128", *programs.QUICK)
    longer = Agent.load("run").learning_curve
    assert (longer[:-1], longer[-1][0]) == (curve, 128)


def test_an_agent_acts_as_it_did_and_its_scenario_is_still_the_preset():
    agent = Agent.load(RELEASE / "agent.safetensors")
    assert ANSWERS["agent"] == rewards(agent, "mixed")
    assert (agent.scenario, agent.scenario.suite_name) == (Scenario.load("mixed"), "mixed")


@pytest.mark.usefixtures("users_folder")
def test_a_sweep_is_carried_on_and_loses_no_job_or_agent():
    then = stored("sweep/results.json")
    kept = {path: path.read_bytes() for path in Path("sweep").glob("*/*")}
    now = json.loads(ofdma(*programs.SWEEP, "--out", "sweep", "--json").stdout)
    assert {path: path.read_bytes() for path in kept} == kept
    for point, earlier in zip(now["points"], then["points"], strict=True):
        name, run = "mlwdf@tuned.json", earlier["policies"]["ppo/seed-0"]
        assert point["policies"][name]["reward"] == pytest.approx(
            earlier["policies"][name]["reward"]
        )
        agent = Agent.load(Path("sweep", run["agent"]))
        assert run["episode_rewards"] == rewards(agent, Scenario(**earlier["scenario"]))


def test_a_pickled_scenario_is_the_one_in_its_file():
    pickled, cell = pickle.loads((RELEASE / "scenario.pickle").read_bytes()), RELEASE / "cell.toml"
    assert (pickled, pickled.flow_services) == (
        Scenario.load(cell),
        Scenario.load(cell).flow_services,
    )


def test_a_stable_baselines_model_acts_as_it_did_and_learns_on():
    model = PPO.load(RELEASE / "ppo.zip", SB3VecEnv(2, RELEASE / "cell.toml"))
    assert ANSWERS["model"] == rewards(model)
    assert model.learn(32, reset_num_timesteps=False).num_timesteps == 96


def test_a_minari_dataset_recovers_an_environment_that_replays_it():
    dataset = minari.MinariDataset(RELEASE / "minari" / "random-v0" / "data")
    env, episode = dataset.recover_environment(), dataset[0]
    assert isinstance(env, gym.Env)
    assert env.reset(seed=3)[0] == pytest.approx(episode.observations[0], **ROUNDING)
    replayed = [env.step(action)[1] for action in episode.actions]
    assert replayed == pytest.approx(list(episode.rewards), **ROUNDING)
