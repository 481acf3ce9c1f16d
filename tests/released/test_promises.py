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
from baselines.common import memory
from ofdma_env import Scenario, evaluate
from ofdma_env.core.moved import MOVED
from tests.commands import ofdma
from tests.released import programs

HERE = Path(__file__).parent
FIRST, SECOND = RELEASES = "7ce7949", "5cc703d"
DEFAULTS = {FIRST: "v1", SECOND: "v2"}
CELLS = [(FIRST, "cell"), *((SECOND, cell) for cell in programs.CELLS)]
ROUNDING = {"rel": 1e-5, "abs": 1e-7}  # between processors
# Torch's rounding can tip one of an agent's grants, after which its episode goes another way.
TIPPED = {"rel": 0.03}
CORRECTED = {"reward_ci", "difference_ci", "capacity_ci"}  # which were too narrow


def stored(release, name):
    return json.loads((HERE / release / name).read_text())


ANSWERS = {release: stored(release, "answers.json") for release in RELEASES}
each_release = pytest.mark.parametrize("release", RELEASES)
each_cell = pytest.mark.parametrize(("release", "cell"), CELLS)


def answers(key):
    return [
        pytest.param(release, name, interface, id=f"{release}-{name}-{interface}")
        for release in RELEASES
        for name, interfaces in ANSWERS[release].get(key, {}).items()
        for interface in interfaces
    ]


@pytest.fixture
def users_folder(release, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(HERE / release, tmp_path / "work"))


@pytest.fixture
def rounding_as_then(monkeypatch):
    """Those releases ran agents in PyTorch. Other tests hold the compiled network to it."""
    monkeypatch.setattr(Agent, "_is_compiled", False)


def rewards(policy, scenario, tolerance=ROUNDING):
    result = evaluate(policy, scenario, **programs.EPISODES)
    return pytest.approx(list(result.episode_rewards), **tolerance)


def assert_holds(now, then, where=""):
    """Every key and figure that was there is still there. More may have been added."""
    if isinstance(then, dict):
        for key in then.keys() - {"decision_s", "versions", "agent", "notes", *CORRECTED}:
            assert_holds(now[key], then[key], f"{where}.{key}")
    elif isinstance(then, list):
        for index, pair in enumerate(zip(now, then, strict=True)):
            assert_holds(*pair, f"{where}[{index}]")
    else:
        assert now == (pytest.approx(then, **ROUNDING) if isinstance(then, float) else then), where


@pytest.mark.parametrize(("release", "env_id", "interface"), answers("episodes"))
def test_an_id_keeps_its_spaces_dynamics_and_reward(release, env_id, interface):
    then = ANSWERS[release]["episodes"][env_id][interface]
    assert_holds(programs.episode(env_id, interface), then)


@pytest.mark.parametrize(("release", "name", "interface"), answers("files"))
def test_a_scenario_file_and_its_logs_give_the_episode_that_they_gave(release, name, interface):
    then = ANSWERS[release]["files"][name][interface]
    assert_holds(programs.episode_of_file(HERE / release / name, interface), then)


@each_release
def test_every_public_name_takes_the_arguments_that_it_took(release):
    now = programs.public_names()
    for name, then in ANSWERS[release]["names"].items():
        positional, keyword = now[name]["positional"], now[name]["keyword"]
        assert positional[: len(then["positional"])] == then["positional"], name
        assert set(then["keyword"]) <= {*positional, *keyword}, name


@pytest.mark.parametrize("old", MOVED)
def test_a_module_that_has_moved_imports_by_its_old_path(old):
    assert importlib.import_module(old) is importlib.import_module(MOVED[old])


@each_release
def test_every_command_takes_the_flags_that_it_took(release):
    now = programs.flags()
    for command, flags in ANSWERS[release]["flags"].items():
        assert set(flags) <= set(now[command]), command


@pytest.mark.parametrize(
    ("release", "name", "settings", "expected"),
    [(release, *given) for release in RELEASES for given in ANSWERS[release]["given"]],
)
def test_settings_keep_their_result_beside_their_releases_defaults(
    release, name, settings, expected
):
    cell = HERE / release / "cell.toml"
    policy = baselines.make(name, cell, **{"defaults": DEFAULTS[release]} | settings)
    assert expected == rewards(policy, cell)


@each_cell
def test_the_settings_in_saved_results_give_those_results(release, cell):
    results, defaults = (
        stored(release, programs.named(cell, "results.json")),
        {"defaults": DEFAULTS[release]},
    )
    scenario = Scenario(**results["scenario"])
    for name, expected in results["policies"].items():
        for settings in (defaults | results["settings"][name], defaults):
            policy = baselines.make(name, scenario, **settings)
            assert expected["episode_rewards"] == rewards(policy, scenario), name


@each_cell
@pytest.mark.usefixtures("users_folder", "rounding_as_then")
def test_a_run_and_a_tuned_file_give_the_document_that_they_gave(release, cell, monkeypatch):
    # A fault of 5cc703d, put back to show that nothing else differs: these outlived a handover.
    declared, outliving = memory.declared_arrays, ("Memory.weights", "Memory.held")
    monkeypatch.setattr(
        memory,
        "declared_arrays",
        lambda kept: [a for a in declared(kept) if a.name not in outliving],
    )
    then = stored(release, programs.named(cell, "tuned-results.json"))
    arguments = "--scenario", f"{cell}.toml", "--policies", ",".join(then["policies"])
    now = json.loads(ofdma("compare", *arguments, *programs.QUICK, "--json").stdout)
    assert_holds(now, then)
    assert not [note for note in now["notes"] if "another scenario" in note]


@pytest.mark.parametrize("release", [SECOND])
@pytest.mark.usefixtures("users_folder", "rounding_as_then")
def test_a_search_for_capacity_gives_the_document_that_it_gave(release):
    now, then = (
        json.loads(ofdma(*programs.CAPACITY, "--json").stdout),
        stored(release, "capacity.json"),
    )
    for name, entry in then["policies"].items():
        shares, earlier = dict(now["policies"][name]["curve"]), dict(entry.pop("curve"))
        assert len(both := shares.keys() & earlier.keys()) > 5
        assert [shares[factor] for factor in both] == [earlier[factor] for factor in both]
    assert_holds(now, then)


@each_release
@pytest.mark.usefixtures("users_folder")
def test_a_tuned_file_is_carried_on_and_keeps_what_it_held(release):
    then = stored(release, "tuned.json")
    del then["policies"]["pf"]
    Path("tuned.json").write_text(json.dumps(then))
    ofdma("tune", "--scenario", "cell.toml", "--out", "tuned.json", "--trials=4", *programs.QUICK)
    now = json.loads(Path("tuned.json").read_text())
    assert_holds(now, then | {"format_version": 3})
    versions = {name: own["settings"].get("defaults") for name, own in now["policies"].items()}
    assert versions == dict.fromkeys(then["policies"], DEFAULTS[release]) | {"pf": None}


@each_cell
@pytest.mark.usefixtures("users_folder")
def test_a_run_resumes(release, cell):
    run = programs.named(cell, "run")
    curve = Agent.load(run).learning_curve
    steps = 2 * curve[-1][0]
    ofdma("train", "--resume", "--out", run, "--steps", str(steps), "--untuned", *programs.QUICK)
    longer = Agent.load(run).learning_curve
    assert (longer[: len(curve)], longer[-1][0]) == (curve, steps)


@each_release
def test_an_agent_acts_as_it_did_and_its_scenario_is_still_the_preset(release):
    agent = Agent.load(HERE / release / "agent.safetensors")
    for path, actions in ANSWERS[release]["actions"].items():
        now = programs.agent_actions(Agent.load(HERE / release / path))
        assert now == pytest.approx(actions, abs=1e-5), path
    assert ANSWERS[release]["agent"] == rewards(agent, "mixed", TIPPED)
    assert (agent.scenario, agent.scenario.suite_name) == (Scenario.load("mixed"), "mixed")


@each_release
@pytest.mark.usefixtures("users_folder")
def test_a_sweep_is_carried_on_and_loses_no_job_or_agent(release):
    then = stored(release, "sweep/results.json")
    kept = {path: path.read_bytes() for path in Path("sweep").glob("*/*")}
    now = json.loads(ofdma(*programs.SWEEP, "--out", "sweep", "--json").stdout)
    assert {path: path.read_bytes() for path in kept} == kept
    for point, earlier in zip(now["points"], then["points"], strict=True):
        name, run = "mlwdf@tuned.json", earlier["policies"]["ppo/seed-0"]
        assert point["policies"][name]["reward"] == pytest.approx(
            earlier["policies"][name]["reward"]
        )
        agent = Agent.load(Path("sweep", run["agent"]))
        assert run["episode_rewards"] == rewards(agent, Scenario(**earlier["scenario"]), TIPPED)


@each_release
def test_a_pickled_scenario_is_the_one_in_its_file(release):
    pickled = pickle.loads((HERE / release / "scenario.pickle").read_bytes())
    loaded = Scenario.load(HERE / release / "cell.toml")
    assert (pickled, pickled.flow_services) == (loaded, loaded.flow_services)


@each_release
def test_a_stable_baselines_model_acts_as_it_did_and_learns_on(release):
    cell = HERE / release / "cell.toml"
    model = PPO.load(HERE / release / "ppo.zip", SB3VecEnv(2, cell))
    assert ANSWERS[release]["model"] == rewards(model, cell)
    assert model.learn(32, reset_num_timesteps=False).num_timesteps == 96


@each_release
def test_a_minari_dataset_recovers_an_environment_that_replays_it(release):
    dataset = minari.MinariDataset(HERE / release / "minari" / "random-v0" / "data")
    env, episode = dataset.recover_environment(), dataset[0]
    assert isinstance(env, gym.Env)
    assert env.reset(seed=3)[0] == pytest.approx(episode.observations[0], **ROUNDING)
    replayed = [env.step(action)[1] for action in episode.actions]
    assert replayed == pytest.approx(list(episode.rewards), **ROUNDING)
