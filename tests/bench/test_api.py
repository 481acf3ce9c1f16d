"""The Python API, against `evaluate`, `find_capacity` and the command."""

import json
import sys
import threading
from dataclasses import asdict
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

import baselines
from agents import Agent, SB3VecEnv
from ofdma_bench import JobsFailedError, JobsInterrupted, capacity, compare, leaderboard, sweep
from ofdma_bench.experiments import leaderboard as board
from ofdma_env import InputError, Scenario, evaluate, find_capacity
from tests.commands import QUICK, compared, ofdma, untimed

pytestmark = pytest.mark.usefixtures("in_a_folder_with_a_cell")

BRIEF = {"episodes": 3, "frames": 40, "warmup": 10}
COUNTS = {"users.0.count": [2, 4]}
NOTEBOOK = """
import numpy as np

FAVOURITE = 0

class Favourite:
    def predict(self, obs, state=None, episode_start=None, deterministic=True):
        return np.tile(2 * np.eye(3)[FAVOURITE] - 1, (len(obs), 1)), None
"""


class Drawing:
    """Its every call changes it."""

    def __init__(self):
        self.rng, self.calls = np.random.default_rng(0), 0

    def predict(self, obs, **_):
        self.calls += 1
        return self.rng.uniform(-1, 1, (len(obs), 3)), None


class Holding:
    def __init__(self, inner):
        self.parts, self.interface = {"inner": inner}, inner.interface

    def predict(self, obs, **options):
        return self.parts["inner"].predict(obs, **options)


class Raising:
    def __init__(self, error):
        self.error = error

    def predict(self, obs, **_):
        raise self.error


def notebook():
    exec(NOTEBOOK, cells := {"__name__": "__main__"})
    return cells


def of_objects(notes):
    return [note for note in notes if not note.startswith(("More episodes", "Untuned", "On "))]


def slow_pf(scenario):
    return baselines.make("pf", scenario, window_frames=500)


def kilobits(outcome):
    return outcome["delivered_bits"].sum(axis=-1) / 1000


def assert_as_evaluate(entry, policy, scenario, **options):
    expected = json.loads(json.dumps(asdict(evaluate(policy, scenario, **BRIEF | options))))
    assert untimed(entry).items() >= untimed(expected).items()


def rewards(results):
    return results.to_frame()["reward"].tolist()


def test_names_give_what_the_command_gives_and_leave_no_trace(capfd):
    results = compare(["pf", "mlwdf", "bound"], seed=4, tuned=True, against="pf", **BRIEF)
    assert (capfd.readouterr().out, [path.name for path in Path().iterdir()]) == ("", ["my.toml"])
    flags = "--policies", "pf,mlwdf,bound", "--seed", "4", "--tuned", "--against", "pf"
    assert untimed(results.to_dict()) == untimed(compared(*flags))
    ranking = ofdma("compare", *flags, *QUICK).stdout.strip().split("\n\nPaired")[0]
    assert str(results).startswith(ranking)


def test_every_kind_of_policy_is_scored_as_evaluate_scores_it():
    cell, agent = Scenario.load("my.toml"), Agent.shipped("mixed")
    policies = {"name": "pf", "baseline": slow_pf(cell), "function": slow_pf, "agent": agent}
    policies |= {"class": Drawing, "object": Drawing(), "cell": notebook()["Favourite"]()}
    document = compare(policies, cell, seed=2, reward=kilobits, **BRIEF).to_dict()
    policies |= {"name": baselines.make("pf", cell), "function": slow_pf(cell), "class": Drawing()}
    assert list(document["policies"]) == list(policies)
    for label, entry in document["policies"].items():
        assert_as_evaluate(entry, policies[label], cell, seed=2, reward=kilobits)
    assert document["settings"]["baseline"]["window_frames"] == 500
    assert document["reward_function"] == f"{__name__}:kilobits"
    assert of_objects(document["notes"]) == [
        "agent was trained on another scenario than it is scored on."
    ]
    assert of_objects(compare({"agent": agent}, "mixed", **BRIEF).notes) == []


@pytest.mark.parametrize("native", [True, False])
def test_a_model_is_scored_with_all_that_its_environment_did(native):
    def wrapped():
        env = gym.make("OFDMA-v0", scenario="my.toml", water_filling=True)
        return gym.wrappers.TransformAction(env, np.negative, env.action_space)

    vector = SB3VecEnv(2, "my.toml", water_filling=True) if native else DummyVecEnv([wrapped])
    env = VecNormalize(VecFrameStack(vector, 2))
    model = PPO("MlpPolicy", env, n_steps=8, batch_size=8, seed=0, device="cpu").learn(16)
    vector.lock, count = threading.Lock() if native else None, env.obs_rms.count
    results = compare({"ppo": model}, "my.toml", **BRIEF)
    assert (model.get_env(), env.obs_rms.count, of_objects(results.notes)) == (env, count, [])
    assert_as_evaluate(results.to_dict()["policies"]["ppo"], model, "my.toml")
    other = Scenario.load("my.toml").replace(reward={"penalty": 1})
    assert "trained on another scenario" in str(compare({"ppo": model}, other, **BRIEF))


def test_an_object_is_not_changed_and_starts_each_job_afresh():
    policy = Drawing()
    policies = {"object": policy, "again": policy, "function": lambda _: policy}
    results = sweep(policies, "my.toml", vary={"reward.penalty": [1, 2]}, **BRIEF)
    assert (policy.calls, len(set(rewards(results)))) == (0, 1)
    assert [note.split()[0] for note in of_objects(results.notes)] == ["object", "again"]


@pytest.mark.usefixtures("undrawn")
def test_a_notebooks_class_goes_on_seeing_its_variables_and_is_never_cached():
    cells, found = notebook(), []
    method = cells["Favourite"].predict
    for cells["FAVOURITE"] in (0, 1):
        policy = cells["Favourite"]()
        (point,) = sweep({"mine": policy}, "my.toml", out="out", **BRIEF).to_dict()["points"]
        assert_as_evaluate(point["policies"]["mine"], policy, "my.toml")
        found.append(point["policies"]["mine"]["reward"])
    assert (found[0] != found[1], cells["Favourite"].predict) == (True, method)
    assert list(Path("out/jobs").iterdir()) == []


@pytest.mark.usefixtures("undrawn")
def test_names_are_cached_under_any_label_but_not_under_a_reward_function(capsys):
    def scored(policies, **options):
        results = sweep(policies, "my.toml", out="out", **BRIEF, **options)
        return rewards(results)[0], capsys.readouterr().err.count("Scoring")

    (first, _), again = scored(["pf"]), scored({"max-rate": "pf"})
    assert again == (first, 0)
    assert scored({"pf": "round-robin"})[0] != first
    for factor in (2, 3):
        own = scored(["pf"], reward=lambda outcome, factor=factor: factor * outcome["reward"])
        assert own == (pytest.approx(factor * first), 1)


@pytest.mark.usefixtures("undrawn")
def test_a_module_that_was_imported_earlier_is_not_cached_under_its_file():
    Path("mine.py").write_text("w = [1, 1, 1]\nrule = lambda o: w + 0 * o['value']")
    even = rewards(sweep(["mine:rule"], "my.toml", out="out", **BRIEF))
    sys.modules["mine"].w = [1, 0, 0]
    assert rewards(sweep(["mine:rule"], "my.toml", out="out", **BRIEF)) < even
    del sys.modules["mine"]
    assert rewards(sweep(["mine:rule"], "my.toml", out="out", **BRIEF)) == even


@pytest.mark.parametrize("wrap", [lambda policy: policy, Holding])
def test_a_policy_that_was_built_for_another_scenario_is_refused(wrap):
    mixed = Scenario.load("mixed")
    policies = {"mine": wrap(slow_pf(mixed))}
    assert of_objects(compare(policies, mixed.replace(episode_frames=7), **BRIEF).notes) == []
    with pytest.raises(InputError, match="mine was built for another scenario"):
        compare(policies, mixed.scaled(2), **BRIEF)
    with pytest.raises(InputError, match="here the scenario varies"):
        capacity(policies, mixed, **BRIEF)
    with pytest.raises(InputError, match="here the scenario varies"):
        sweep(policies, mixed, vary={"reward.penalty": [1, 2]}, **BRIEF)
    chosen = compare({"mine": lambda _: policies["mine"]}, mixed.scaled(2), **BRIEF)
    assert "built for another scenario" in str(chosen)


def test_an_object_that_cannot_be_copied_must_come_from_a_function():
    policy = Drawing()
    policy.lock = threading.Lock()
    with pytest.raises(InputError, match="cannot be copied"):
        compare({"mine": policy}, "my.toml", **BRIEF)
    results = compare({"mine": lambda _: policy}, "my.toml", **BRIEF)
    assert_as_evaluate(results.to_dict()["policies"]["mine"], Drawing(), "my.toml")


def test_capacity_is_that_of_find_capacity_and_of_the_command():
    results = capacity({"mlwdf": "mlwdf", "slow": slow_pf}, qos_share=0.8, **BRIEF)
    expected = find_capacity(slow_pf, qos_share=0.8, **BRIEF)
    assert results.to_frame().set_index("policy").loc["slow", "curve"] == expected.curve
    printed = ofdma("capacity", "--policies", "mlwdf", "--qos-share", "0.8", "--json", *QUICK)
    document = results.to_dict()
    del document["policies"]["slow"], document["settings"]["slow"]
    assert document | {"notes": 0} == json.loads(printed.stdout) | {"notes": 0}


def test_a_sweep_is_the_commands_and_writes_nothing_unasked():
    results = sweep(["pf", "bound"], "my.toml", vary={"users.0.count": np.array([2, 4])}, **BRIEF)
    assert [path.name for path in Path().iterdir()] == ["my.toml"]
    flags = "--scenarios", "my.toml", "--policies", "pf,bound", "--vary", "users.0.count=2,4"
    printed = ofdma("sweep", *flags, "--json", *QUICK).stdout
    assert untimed(results.to_dict()) == untimed(json.loads(printed))
    frame, saved = results.to_frame(), pd.read_csv("runs/sweep-1/results.csv")
    assert list(frame) == list(saved)[:-2]
    columns = ["policy", "users.0.count", "reward", "reward_ci_low"]
    pd.testing.assert_frame_equal(frame[columns], saved[columns])


def test_a_function_makes_the_policy_of_each_point_and_scenarios_keep_apart():
    cell = Scenario.load("my.toml")
    cells = [cell, cell.replace(radio={"resources": 4})]
    points = sweep({"slow": slow_pf}, cells, vary=COUNTS, **BRIEF).to_dict()["points"]
    assert [point["scenario_name"] for point in points] == ["custom-1"] * 2 + ["custom-2"] * 2
    for point in points:
        scenario = Scenario(**point["scenario"])
        assert_as_evaluate(point["policies"]["slow"], slow_pf(scenario), scenario)
    assert sweep(["pf"], {"small": cell}, **BRIEF).to_frame()["scenario_name"].item() == "small"


def test_the_leaderboard_ranks_an_object_and_keeps_the_shipped_labels(monkeypatch):
    monkeypatch.setitem(board.SHORTER, "mixed", (3, 40, 10))
    monkeypatch.setattr(board, "quick_baselines", lambda: ["mlwdf", "pf", "lyapunov"])
    results = leaderboard({"mine": slow_pf("mixed")}, presets=["mixed"])
    assert_as_evaluate(
        results.to_dict()["points"][0]["policies"]["mine"], slow_pf("mixed"), "mixed"
    )
    assert "The lead of mine" in str(results)
    for label in ("agent", "pf@tuned"):
        with pytest.raises(InputError, match=f"two policies would be called {label}"):
            leaderboard({label: slow_pf}, presets=["mixed"])


def test_the_leaderboard_sets_capacity_and_the_geometric_mean_beside_the_reward(monkeypatch):
    monkeypatch.setitem(board.SHORTER, "mixed", (3, 40, 10))
    monkeypatch.setattr(board, "quick_baselines", lambda: ["mlwdf", "pf", "lyapunov"])
    monkeypatch.setattr(board, "AGENTS", {})
    results = leaderboard({"mine": slow_pf}, presets="mixed", capacity=True, out="out")
    rows, mine = dict(results.tables[-1].rows), evaluate(slow_pf("mixed"), **BRIEF)
    assert rows.keys() == {"mine", "lyapunov", "mlwdf"}
    found = find_capacity(slow_pf, **BRIEF)
    assert results.to_frame().set_index("policy").loc["mine", "curve"] == found.curve
    figures = f"{mine.reward:.2f} / {mine.geomean_throughput_bps / 1e6:.2f} / {found.capacity:.3g}"
    assert rows["mine"].rstrip("*") == figures
    assert "capacity" in Path("out/results.csv").read_text().splitlines()[0].split(",")


@pytest.mark.parametrize("run", [compare, sweep])
@pytest.mark.parametrize(
    ("error", "kind"),
    [
        (ZeroDivisionError("<b>"), JobsFailedError),
        (InputError("<b>"), InputError),
        (KeyboardInterrupt(), JobsInterrupted),
    ],
)
def test_a_failed_job_raises_an_error_that_holds_the_other_results(run, error, kind):
    with pytest.raises(kind) as caught:
        run({"pf": "pf", "mine": Raising(error)}, "my.toml", **BRIEF)
    results = caught.value.results
    assert (list(results.to_frame()["policy"]), results.failures) == (["pf"], (str(caught.value),))
    assert "FAILED" in str(results)
    assert "<b>" not in results._repr_html_()


def test_results_are_saved_never_over_a_file_and_a_label_stays_text():
    label = "<script>[bold]&"
    results = compare({label: "pf"}, "my.toml", **BRIEF)
    assert label in str(results)
    assert "&lt;script&gt;[bold]&amp;" in results._repr_html_()
    assert "<script" not in results._repr_html_() + results.report("a/r.html").read_text("utf-8")
    assert json.loads(results.save("r.json").read_text()) == results.to_dict()
    assert pd.read_csv(results.save("r.csv"))["policy"].item() == label
    assert (results.save_figures("f") / "ranking.pdf").is_file()
    for write, path in ((results.save, "r.csv"), (results.report, "a/r.html")):
        with pytest.raises(InputError, match="exists"):
            write(path)
        write(path, overwrite=True)
    with pytest.raises(InputError, match="not empty"):
        results.save_figures("f")
    with pytest.raises(InputError, match=r"must end in \.json or \.csv"):
        results.save("r.txt")


@pytest.mark.parametrize(
    ("policies", "options", "message"),
    [
        ([], {}, "policies is empty"),
        ([Drawing()], {}, "needs a label"),
        ({"mine": 3}, {}, "must be a name, a policy"),
        ({"mine": lambda scenario: None}, {}, "from_priority"),
        ({"a": "bound", "b": "bound"}, {}, "there twice"),
        (["pf"], {"episodes": 0}, "episodes must be a whole number"),
        (["pf"], {"frames": 0}, "frames must be a whole number"),
        (["pf"], {"workers": 0}, "workers must be a whole number"),
        (["pf"], {"reward": 3}, "reward must be a function"),
        (["bound"], {"reward": kilobits}, "built-in reward"),
        (["pf"], {"vary": {"link.model": "nr-cqi"}}, "a list of values"),
        (["pf"], {"vary": {"episode_frames": [5]}, "frames": 5}, "not both"),
    ],
)
def test_a_mistake_is_named_before_any_work(policies, options, message):
    with pytest.raises(InputError, match=message):
        sweep(policies, "my.toml", out="out", **options)
    assert not Path("out").exists()


@pytest.mark.slow
def test_processes_give_what_one_gives_for_objects(capsys):
    model = PPO("MlpPolicy", VecNormalize(SB3VecEnv(2, "my.toml")), n_steps=32, device="cpu")
    policies = {"cell": notebook()["Favourite"](), "lambda": lambda s: slow_pf(s), "ppo": model}
    options = {"reward": lambda outcome: -outcome["reward"], **BRIEF}
    one, two = (compare(policies, "my.toml", workers=n, **options).to_dict() for n in (1, 2))
    assert untimed(one) == untimed(two)
    assert "[3/3]" in capsys.readouterr().err  # none had to stay in this process
