"""`module:Name@tuned`, and `ofdma tune` of a user's own scheduler."""

import importlib
import json
import sys
from pathlib import Path

import pytest

import baselines
import ofdma_bench
from baselines.tuning import search
from ofdma_env import InputError
from tests.commands import QUICK, compared, ofdma

pytestmark = pytest.mark.usefixtures("in_a_folder_with_a_cell")

BRIEF = {"episodes": 2, "frames": 20, "warmup": 0}
MINE = """
import numpy as np

BIAS = 1.0

def Favour(obs, favour=4.0):
    return BIAS * np.array([[favour, 1.0, 1.0]] * len(obs["value"]))

def two(obs, W=1.0, w=1.0):
    return np.array([[W, w, 1.0]] * len(obs["value"]))

class Weighs:
    def __init__(self, scenario, favour=0.5):
        self.action = np.r_[favour, np.zeros(scenario.num_flows - 1)]

    def predict(self, obs, state=None, episode_start=None, deterministic=True):
        return np.tile(self.action, (len(obs), 1)), state

class Fixed:
    def predict(self, obs, state=None, episode_start=None, deterministic=True):
        return np.zeros((len(obs), 3)), state

made = Fixed()
"""


@pytest.fixture(autouse=True)
def searches(monkeypatch, in_a_folder_with_a_cell):
    def counted(self, *arguments):
        done.append(getattr(self._name, "__name__", self._name))
        return run(self, *arguments)

    Path("mine.py").write_text(MINE)
    done, run = [], search._Search.run
    monkeypatch.setattr(search._Search, "run", counted)
    return done


def rewards(*names, scenario="my.toml"):
    policies = compared("--scenario", scenario, "--policies", ",".join(names))["policies"]
    return [policies[name]["reward"] for name in names]


@pytest.mark.parametrize("name", ["mine:Favour", "mine.py:Weighs"])
def test_a_function_or_a_class_is_tuned_on_first_use_or_into_a_file(name):
    budget = ["--trials=3", "--episodes=1", "--frames=20", "--warmup=0"]
    printed = ofdma("tune", "--scenario=my.toml", f"--policies={name},PF", "--out=t.json", *budget)
    assert f"--policies {name}@t.json" in printed.stderr
    assert list(json.loads(Path("t.json").read_text())["policies"]) == ["pf", name]
    plain, tuned, from_file = rewards(name, f"{name}@tuned", f"{name}@t.json")
    assert plain < tuned == from_file


def test_results_hold_a_functions_settings_and_a_class_may_have_none():
    document = compared("--scenario=my.toml", "--policies=mine:Favour@tuned,mine:Fixed@tuned")
    assert document["settings"]["mine:Favour@tuned"]["favour"] < 4
    assert "mine:Fixed@tuned" in document["policies"]
    with pytest.raises(InputError, match="mine:made has no settings"):
        ofdma_bench.compare(["mine:made@tuned"], "my.toml", **BRIEF)


def test_settings_are_kept_for_as_long_as_the_code_is_the_same(searches):
    def in_a_new_process():
        sys.modules.pop("mine", None)
        rewards("mine:Favour@tuned")
        return len(searches)

    assert (in_a_new_process(), in_a_new_process()) == (1, 1)
    Path("mine.py").write_text(MINE.replace("1.0, 1.0", "1.0, 2.00"))
    assert in_a_new_process() == 2
    sys.modules["mine"].BIAS = 2.0
    rewards("mine:Favour@tuned")
    assert len(searches) == 3
    Path("mine.py").write_text(MINE.replace("1.0, 1.0", "3.0, 1.000"))
    importlib.reload(sys.modules["mine"]).BIAS = 2.0
    rewards("mine:Favour@tuned")
    assert len(searches) == 4


@pytest.mark.usefixtures("undrawn")
def test_a_sweep_tunes_at_each_point_and_reuses_its_results(searches):
    sweep = ["sweep", "--scenarios=my.toml", "--vary=reward.penalty=1,2", "--out=run", *QUICK]
    assert "Scoring" in ofdma(*sweep, "--policies=mine:Favour@tuned").stderr
    del sys.modules["mine"]
    assert "Scoring" not in ofdma(*sweep, "--policies=mine:Favour@tuned").stderr
    assert searches == ["Favour", "Favour"]


def test_a_sweep_varies_the_settings_of_a_baseline_and_of_a_rule_alike():
    vary = ["--vary=mine:Favour.favour=0.01,100", "--vary=PF.window_frames=7"]
    names = ["mine:Favour", "mine:Favour@tuned", "pf@tuned", "max-rate"]
    sweep = ["sweep", "--scenarios=my.toml", f"--policies={','.join(names)}", "--json", *QUICK]
    points = json.loads(ofdma(*sweep, *vary).stdout)["points"]
    for point, favour in zip(points, [0.01, 100], strict=True):
        settings = point["settings"]
        assert [settings[name]["favour"] for name in names[:2]] == [favour, favour]
        assert settings["pf@tuned"]["window_frames"] == 7
    first, second = ([one["policies"][name]["reward"] for name in names] for one in points)
    assert (first[0] != second[0], first[3] == second[3]) == (True, True)
    for key, message in (
        ("mlwdf.caution", "mlwdf is not among"),
        ("pf.windw_frames", "did you mean"),
    ):
        assert message in ofdma(*sweep, f"--vary={key}=1", status=2).stderr


def test_a_varied_setting_keeps_its_case_and_reaches_into_a_group():
    sweep = ["sweep", "--scenarios=my.toml", "--policies=[mine:two,pf]", "--json", *QUICK]
    (point,) = json.loads(ofdma(*sweep, "--vary=mine:two.W=5").stdout)["points"]
    assert point["values"] == {"mine:two.W": 5}
    assert [point["settings"]["mine:two"][key] for key in "Ww"] == [5, 1]


def test_a_file_of_settings_knows_when_the_rule_has_been_edited(searches):
    def tune_and_compare():
        sys.modules.pop("mine", None)
        notes = compared("--scenario=my.toml", "--policies=mine:Favour@t.json").get("notes", [])
        ofdma(*tune)
        return len(searches), any("has changed since" in note for note in notes)

    tune = ["tune", "--scenario=my.toml", "--policies=mine:Favour", "--out=t.json", "--trials=2"]
    tune += ["--episodes=1", "--frames=5", "--warmup=0"]
    ofdma(*tune)
    assert tune_and_compare() == (1, False)
    Path("mine.py").write_text(MINE.replace("1.0, 1.0", "1.0, 2.00"))
    assert tune_and_compare() == (2, True)


def test_a_function_that_is_marked_as_a_rule_can_be_passed_as_it_is():
    rule = baselines.rule()(lambda obs: obs["value"])
    scores = ofdma_bench.compare({"a": rule, "b": "max-rate"}, "my.toml", **BRIEF).to_dict()
    assert scores["policies"]["a"]["reward"] == scores["policies"]["b"]["reward"]
