import csv
import itertools
import json
from pathlib import Path

import gymnasium as gym
import pytest

import baselines
from agents import Agent, Recipe, train
from ofdma_bench.core.folders import reserve
from ofdma_bench.experiments import training
from ofdma_env import Scenario, evaluate, paired_difference
from ofdma_env.evaluation import scoring as evaluation
from ofdma_env.evaluation.scoring import EpisodeScore
from ofdma_env.scenario import preset_names
from tests.commands import CELL, QUICK, TINY_RECIPE, compared, ofdma

pytestmark = pytest.mark.usefixtures("in_a_folder_with_a_cell")


def test_json_is_all_of_standard_output_and_holds_what_evaluate_gives():
    result = ofdma("compare", "--policies", "dual, MLWDF", "--seed", "5", "--json", *QUICK)
    document = json.loads(result.stdout)
    assert (document["format_version"], list(document["policies"])) == (1, ["dual", "MLWDF"])
    assert Scenario(**document["scenario"]) == Scenario.load("mixed")
    expected = evaluate(baselines.make("dual", "mixed"), episodes=3, seed=5, frames=40, warmup=10)
    figures = json.loads(json.dumps(vars(expected) | {"decision_s": None}))
    assert (document["policies"]["dual"] | {"decision_s": None}).items() >= figures.items()
    assert document["settings"]["dual"]["step"] == 0.1
    assert document["versions"]["gymnasium"] == gym.__version__
    assert "Scoring dual" in result.stderr


def test_the_table_ranks_every_baseline_and_agrees_with_the_json():
    policies = json.loads(ofdma("compare", "--json", *QUICK).stdout)["policies"]
    rows = [
        line.split() for line in ofdma("compare", *QUICK).stdout.splitlines()[6:][: len(policies)]
    ]
    assert [row[0] for row in rows] == sorted(
        set(baselines.names())
        - {"min-bandwidth-ilp", "reuse-3", "soft-reuse", "pricing", "central"},
        key=lambda n: -policies[n]["reward"],
    )
    for name, *cells, control in rows:
        own, settings = policies[name], baselines.make(name, "mixed").settings
        controls = getattr(settings, "power_control", name in ("hinf", "ellipsoid"))
        assert (control, own["power_control"]) == ("yes" if controls else "no", controls)
        figures = [own["reward"], *own["reward_ci"], own["throughput_bps"] / 1e6]
        assert cells[5].startswith("<") == (own["loss"] == 0)
        cells[5] = cells[5].removeprefix("<")
        figures += [
            100 * (own["loss"] or own["loss_ci"][1]),
            1e3 * own["p95_delay_s"],
            100 * own["qos_met"],
        ]
        assert [float(cell) for cell in cells if cell != "to"] == pytest.approx(figures, abs=0.051)


def test_the_command_has_the_librarys_defaults():
    document = json.loads(
        ofdma("compare", "--scenario", "my.toml", "--policies", "pf", "--json").stdout
    )
    assert (document["episodes"], document["warmup"], document["frames"]) == (
        evaluation.EPISODES,
        evaluation.WARMUP_FRAMES,
        30,
    )


def test_train_saves_an_agent_that_compare_scores_the_same():
    options = ["--scenario", "my.toml", "--json", *QUICK]
    trained = json.loads(ofdma("train", "--steps", "1", "--untuned", *options).stdout)["policies"]
    folder = str(Path("runs/my-1"))
    assert list(trained) == [folder, f"{folder}@untrained", *training.BASELINES]
    compared = json.loads(ofdma("compare", "--policies", folder, *options).stdout)["policies"]
    assert compared[folder] | {"decision_s": 0} == trained[folder] | {"decision_s": 0}
    assert Agent.load(folder).interface.water_filling

    ofdma("train", "--steps", "1", "--even-power", *options)
    assert not Agent.load("runs/my-2").interface.water_filling


def test_on_a_preset_the_agent_meets_tuned_rivals_and_its_own_start():
    document = json.loads(ofdma("train", "--out", "a", "--json", *TINY_RECIPE, *QUICK).stdout)
    for rival in training.BASELINES:
        tuned = baselines.tuned_settings(rival, "mixed")
        assert document["settings"][f"{rival}@tuned"] == document["settings"][rival] | tuned
    starts = compared("--policies", "agent@untrained,a@untrained,agent")["policies"]
    shipped, own, trained = (entry["reward"] for entry in starts.values())
    assert shipped == own == document["policies"]["a@untrained"]["reward"] != trained
    assert "Untuned" not in " ".join(document["notes"])


def test_a_users_name_stays_text_and_whole():
    name = "[bold]:smile:[red]" + "x" * 90
    printed = ofdma("train", "--scenario", "my.toml", "--steps", "1", "--out", name, *QUICK)
    assert name in printed.stdout
    assert name in printed.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["compare", "--policies", "pf,mlwfd"], "unknown policy 'mlwfd'; did you mean 'mlwdf'?"),
        (["compare", "--policies", "runs/none"], "no agent at runs"),
        (["compare", "--policies", ","], "--policies is empty"),
        (["compare", "--scenario", "other.toml"], "cannot read the scenario other.toml"),
        (["compare", "--episodes", "0"], "--episodes"),
        (["compare", "--seed", str(2**48)], "--seed"),
        (["train", "--seed", str(2**48)], "--seed"),
        (["train", "--scenario", "mixd"], "did you mean 'mixed'?"),
        (["compare", "--scenario", "~nobody-here.toml"], "cannot read the scenario"),
        (["reproduce", "lie"], "unknown paper 'lie'; did you mean"),
        (["train", "--out", "."], "is not empty"),
        (["train", "--out", "my.toml/agent"], "cannot save in my.toml"),
    ],
)
def test_a_mistake_exits_with_2_before_any_work(arguments, message):
    result = ofdma(*arguments, status=2)
    assert message in result.stderr
    assert (result.stdout, "Scoring" in result.stderr) == ("", False)
    assert [path.name for path in Path().iterdir()] == ["my.toml"]


OWN = """
import numpy as np

def best_rate(obs):
    return obs["rate"]

class Equal:
    def predict(self, obs, **_):
        return np.zeros((len(obs), 3)), None

class First:
    interface = {"action": "assignment"}

    def __init__(self, scenario):
        self.resources = scenario.radio.resources

    def predict(self, obs, **_):
        return np.zeros((len(obs), self.resources)), None

def kilobits(outcome):
    return outcome["delivered_bits"].sum(axis=-1) / 1000
"""


@pytest.fixture
def own_module(in_a_folder_with_a_cell):
    Path("mine.py").write_text(OWN)


@pytest.mark.usefixtures("own_module")
def test_compare_takes_a_users_own_schedulers_and_reward():
    names = "max-rate,mine:best_rate,mine.py:Equal,mine:First"
    arguments = ["--scenario", "my.toml", "--policies", names, "--reward", "mine:kilobits"]
    document = json.loads(ofdma("compare", *arguments, "--json", *QUICK).stdout)
    best, *alike, first = (own["reward"] for own in document["policies"].values())
    assert alike == pytest.approx([best, best])
    assert best > first == pytest.approx(document["policies"]["mine:First"]["throughput_bps"] / 1e6)
    assert document["reward_function"] == "mine:kilobits"


@pytest.mark.usefixtures("own_module")
@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("mine:equal", "did you mean 'Equal'"),
        ("yours:Equal", "no module 'yours'"),
        ("yours.py:Equal", "there is no file yours.py"),
        ("mine.py", "as in mine.py:MyScheduler"),
        ("mine:np", "neither a priority function nor a class with predict"),
    ],
)
def test_a_scheduler_that_is_not_found_is_named(name, message):
    assert message in ofdma("compare", "--policies", name, status=2).stderr


def test_list_has_every_preset_with_its_id_and_every_policy():
    listed, text = json.loads(ofdma("list", "--json").stdout), ofdma("list").stdout
    assert (sorted(listed["presets"]), list(listed["policies"])) == (
        preset_names(),
        baselines.names(),
    )
    own = {"slicing": {"action": "slices"}, "energy": {"action": "dtx"}}
    own["lte"] = {"action": "bids", "relative_weights": True}
    for name, preset in listed["presets"].items():
        assert gym.spec(preset["id"]).kwargs == {"scenario": name} | own.get(name, {})
        assert len(preset["description"]) > 40
        assert f"{preset['id']:<20} {preset['description']}" in text


@pytest.mark.parametrize("name", preset_names())
def test_show_prints_a_file_that_is_the_preset(name):
    Path("shown.toml").write_text(ofdma("show", name).stdout)
    assert Scenario.load("shown.toml") == Scenario.load(name)


def test_show_names_a_misspelt_preset():
    assert "did you mean 'bursty'" in ofdma("show", "burst", status=2).stderr


def test_each_policy_is_paired_with_the_best_or_with_the_one_named_and_set_against_the_bound():
    document = compared("--scenario", "my.toml", "--policies", "round-robin,bound,max-rate")
    worse, best, bound = (document["policies"][n] for n in ("round-robin", "max-rate", "bound"))
    assert (document["against"], best["difference"], bound["qos_met"]) == ("max-rate", 0, None)
    expected = paired_difference(worse["episode_rewards"], best["episode_rewards"])
    assert (worse["difference"], tuple(worse["difference_ci"])) == expected
    assert best["share_of_bound"] == best["reward"] / bound["reward"] < 1
    turned = compared(
        "--scenario", "my.toml", "--policies", "round-robin,max-rate", "--against", "round-robin"
    )
    assert turned["policies"]["max-rate"]["difference"] == -worse["difference"]
    assert "bound, %" in ofdma("compare", "--policies", "bound", *QUICK).stdout


def test_results_are_saved_and_never_over_a_file_and_a_name_is_no_formula():
    Path("=my.toml").write_text(CELL)
    arguments = [
        "--scenario",
        "=my.toml",
        "--policies",
        "pf",
        "--out",
        "a/r.json",
        "--out",
        "r.csv",
    ]
    document = compared(*arguments)
    (row,) = csv.DictReader(Path("r.csv").read_text().splitlines())
    assert json.loads(Path("a/r.json").read_text()) == document
    assert float(row["reward_ci_low"]) == document["policies"]["pf"]["reward_ci"][0]
    assert (row["scenario_name"], json.loads(row["scenario"])) == (
        "'=my.toml",
        document["scenario"],
    )
    assert "exists" in ofdma("compare", *arguments, status=2).stderr
    assert "must end in .json or .csv" in ofdma("compare", "--out", "r.txt", status=2).stderr


def test_ctrl_c_keeps_the_policies_that_had_finished():
    Path("mine.py").write_text("def stop(obs):\n    raise KeyboardInterrupt")
    ofdma("compare", "--policies", "pf,mine:stop,dual", "--out", "r.json", *QUICK, status=130)
    assert list(json.loads(Path("r.json").read_text())["policies"]) == ["pf"]


def test_two_commands_never_take_the_same_default_name():
    assert len({reserve("a", suffix) for suffix in ("", "", ".json", ".json")}) == 4


def test_a_pattern_groups_training_runs():
    for seed in range(4):
        recipe = Recipe(
            steps=1,
            seed=seed,
            worlds=1,
            twins=1,
            rollout_frames=4,
            batch_frames=4,
            selection_episodes=1,
        )
        train("my.toml", recipe).save(f"runs/seed-{seed}")
    document = compared("--scenario", "my.toml", "--policies", "runs/seed-*")
    rewards = sorted(own["reward"] for own in document["policies"].values())
    assert document["groups"]["runs/seed-*"]["iqm"] == pytest.approx((rewards[1] + rewards[2]) / 2)


def test_tuning_is_saved_carried_on_and_used_by_compare():
    budget = ["--trials", "4", "--episodes", "1", "--frames", "60", "--warmup", "0"]
    tune = ["tune", "--scenario", "my.toml", "--out", "t.json", *budget]
    assert "nothing to search" in ofdma(*tune, "--policies", "pf,round-robin").stdout
    again = ofdma(*tune, "--policies", "pf,mlwdf", "--json")
    assert ["Tuning pf" in again.stderr, "Tuning mlwdf" in again.stderr] == [False, True]
    edited = json.loads(again.stdout)
    assert edited == json.loads(Path("t.json").read_text())
    edited["policies"]["pf"]["settings"]["window_frames"] = 7
    Path("t.json").write_text(json.dumps(edited))
    used = compared("--scenario", "my.toml", "--policies", "pf@t.json")["settings"]["pf@t.json"]
    assert (used["window_frames"], used["defaults"]) == (7, None)
    edited["policies"]["pf"]["settings"]["window_frames"] = -1
    Path("bad.json").write_text(json.dumps(edited))
    assert "window_frames" in ofdma("tune", "--earlier", "bad.json", status=2).stderr
    assert "another scenario or budget" in ofdma(*tune, "--trials", "5", status=2).stderr
    assert "has not been tuned" in ofdma("compare", "--policies", "kim@t.json", status=2).stderr


def test_compare_shows_tuned_beside_default():
    settings = compared("--policies", "pf", "--tuned")["settings"]
    assert settings["pf@tuned"] == settings["pf"] | baselines.tuned_settings("pf", "mixed")
    assert settings["pf@tuned"] != settings["pf"]


def test_tuning_says_where_its_check_fails(monkeypatch):
    def endless(policy, *_, **options):
        return itertools.repeat(EpisodeScore(policy.settings.window_frames, 0.0))

    monkeypatch.setattr("baselines.tuning.search.episode_scores", endless)
    result = ofdma("tune", "--scenario", "my.toml", "--policies", "pf", "--trials", "1", *QUICK)
    assert "FAILED" in result.stdout
    assert "pf may be under-tuned: window_frames = 62500.0 gains 400.0%" in result.stderr


@pytest.mark.parametrize(
    "arguments",
    [["compare", "--figures", "a/b", "--out", "c/r.json"], ["sweep"], ["leaderboard"]],
)
def test_a_misspelt_policy_leaves_no_folder(arguments):
    assert "unknown policy" in ofdma(*arguments, "--policies", "mlwfd", status=2).stderr
    assert [path.name for path in Path().iterdir()] == ["my.toml"]
