"""Sweeps and the leaderboard."""

import csv
import json
import sys
from pathlib import Path

import numpy as np
import pytest

from agents import Agent, Recipe, train
from ofdma_bench.core.assignments import assign, read_assignments
from ofdma_bench.experiments import leaderboard, store
from ofdma_env import Scenario, evaluate, paired_difference
from tests.commands import CELL, QUICK, TINY_RECIPE, compared, ofdma, untimed

pytestmark = pytest.mark.usefixtures("in_a_folder_with_a_cell")

SWEEP = ["sweep", "--scenarios", "my.toml", "--out", "out", "--json", *QUICK]


def test_each_point_is_what_compare_gives_for_that_cell():
    varied = ["--vary", "users.0.count=2,5", "--vary", "link.model=shannon,nr-cqi"]
    points = json.loads(ofdma(*SWEEP, *varied, "--policies", "pf,max-rate,bound").stdout)["points"]
    assert [list(point["values"].values()) for point in points] == [
        [count, model] for count in (2, 5) for model in ("shannon", "nr-cqi")
    ]
    Path("my.toml").write_text(CELL.replace("count = 3", "count = 5") + "[link]\nmodel = 'nr-cqi'")
    expected = compared("--scenario", "my.toml", "--policies", "pf,max-rate,bound")
    assert untimed(points[-1]) == untimed(expected) | {"values": points[-1]["values"]}
    rows = list(csv.DictReader(Path("out/results.csv").read_text().splitlines()))
    assert (len(rows), rows[-1]["users.0.count"], rows[-1]["policy"]) == (12, "5", "bound")
    assert len(list(Path("out/figures").glob("series-*-curves.pdf"))) == 4


@pytest.mark.slow
def test_training_gives_the_agent_that_train_gives():
    document = json.loads(ofdma(*SWEEP, "--policies", "ppo", "--seeds", "0,4", *TINY_RECIPE).stdout)
    (point,) = document["points"]
    entry, small = point["policies"]["ppo/seed-4"], {"worlds": 2, "rollout_frames": 8}
    expected = train("my.toml", Recipe(steps=64, seed=4, selection_episodes=1, **small))
    for agent in (expected, Agent.load(Path("out", entry["agent"]))):
        assert (
            evaluate(agent, "my.toml", episodes=3, frames=40, warmup=10).reward == entry["reward"]
        )
    assert point["groups"]["ppo"]["runs"] == ["ppo/seed-0", "ppo/seed-4"]
    assert entry["learning_curve"] == [[score.steps, score.reward] for score in expected.scores]


@pytest.mark.slow
def test_an_interrupted_sweep_runs_only_what_is_missing_damaged_or_changed(monkeypatch):
    def save_and_stop(*arguments):
        save(*arguments)
        raise KeyboardInterrupt

    def scored(*arguments):
        said = ofdma(*SWEEP, *arguments).stderr
        return [line.split()[1] for line in said.splitlines() if line.startswith("Scoring")]

    save, names = store.Store.save, ["--policies", "pf,dual"]
    with monkeypatch.context() as patch:
        patch.setattr(store.Store, "save", save_and_stop)
        assert "To go on" in ofdma(*SWEEP, *names, status=130).stderr
    (first,) = Path("out/jobs").iterdir()
    assert (scored(*names), scored(*names)) == (["dual"], [])
    first.write_text("{")
    assert scored(*names) == ["pf"]
    assert scored(*names, "--seed", "9") == ["pf", "dual"]
    for snr_db in (5, 6):
        Path("snr.csv").write_text(f"time,snr\n0,{snr_db}\n1,10.{'0' * snr_db}\n")
        Path("my.toml").write_text("[[users]]\nsnr_trace = { path = 'snr.csv' }")
        assert scored(*names) == ["pf", "dual"]


@pytest.mark.usefixtures("undrawn")
def test_a_result_is_not_reused_once_an_own_policys_data_or_the_package_has_changed(monkeypatch):
    def reward():
        sys.modules.pop("mine", None)
        result = ofdma(*SWEEP, "--policies", "mine:rule")
        (point,) = json.loads(result.stdout)["points"]
        return point["policies"]["mine:rule"]["reward"], "Scoring" in result.stderr

    Path("mine.py").write_text(
        "import numpy\nw = numpy.load('w.npy')\nrule = lambda o: w + 0 * o['value']"
    )
    np.save("w.npy", [1, 1, 1])
    (even, _), again = reward(), reward()
    np.save("w.npy", [1, 0, 0])
    assert (again, reward()[0] < even) == ((even, False), True)
    monkeypatch.setattr(store, "package_digest", lambda _: "edited")
    assert reward()[1]


def test_a_sweep_touches_no_folder_but_its_own_and_leaves_no_old_figure():
    Path("out/jobs").mkdir(parents=True)
    assert "is not empty" in ofdma(*SWEEP, status=2).stderr
    Path("out/jobs").rmdir()
    for varied in (["--vary", "users.0.count=1,2"], []):
        ofdma(*SWEEP, "--policies", "pf", *varied)
    assert {path.name[:7] for path in Path("out/figures").iterdir()} == {"point-1"}


@pytest.mark.usefixtures("undrawn")
def test_a_module_with_state_gives_each_job_a_fresh_copy():
    program = "import numpy\nrng = numpy.random.default_rng(0)\nrule = lambda o: rng.random((3, 3))"
    Path("mine.py").write_text(program)
    printed = ofdma(*SWEEP, "--policies", "mine:rule", "--vary", "reward.penalty=1,2").stdout
    first, second = (p["policies"]["mine:rule"]["reward"] for p in json.loads(printed)["points"])
    assert first == second


def test_keys_and_values_as_people_write_them():
    texts = ["Users[*].snr_db = [0, 5], 7", "harq.max_retries=2", "channel.fading=TDL-C"]
    varied = read_assignments(texts, "--vary")
    assert list(varied.values()) == [[[0, 5], 7], [2], ["TDL-C"]]
    cell = assign(Scenario.load("mixed"), {key: values[0] for key, values in varied.items()})
    assert {group.snr_db for group in cell.users} == {(0, 5)}
    assert (cell.harq.max_retries, cell.channel.fading) == (2, "tdl-c")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--vary", "users.0.cont=2"], "did you mean 'count'"),
        (["--vary", "users.1.count=2"], "an index below 1"),
        (["--vary", "users.0.count=2,0"], "users[0].count: must be at least 1"),
        (["--vary", "episode_frames.x=2"], "is no table"),
        (["--vary", "users"], "KEY=VALUE"),
        (["--policies", "ppo", "--seeds", "one"], "seed: must be a valid integer"),
        (["--policies", "ppo", "--set", "wdth=3"], "did you mean 'width'"),
        (["--policies", "agent@scratch"], "as in agent@xr@scratch"),
        (["--seeds", "0,1"], "are for training"),
        (["--out", "."], "is not empty"),
    ],
)
def test_a_mistake_is_named_before_any_work(arguments, message):
    assert message in ofdma(*SWEEP, *arguments, status=2).stderr
    assert [path.name for path in Path().iterdir()] == ["my.toml"]


def test_the_leaderboard_sets_each_challenger_against_the_better_form_of_its_rivals(monkeypatch):
    monkeypatch.setitem(leaderboard.SHORTER, "mixed", (2, 20, 0))
    monkeypatch.setattr(leaderboard, "quick_baselines", lambda: ["mlwdf", "pf", "lyapunov"])
    ofdma("leaderboard", "--presets", "mixed", "--policies", "agent@bursty", "--out", "out")
    board = json.loads(Path("out/results.json").read_text())["points"][0]["policies"]
    rival = max(board["lyapunov"], board["lyapunov@tuned"], key=lambda entry: entry["reward"])
    rows = [line.split(" | ") for line in Path("out/results.md").read_text().splitlines()]
    leads = [float(row[1].split()[0]) for row in rows if row[0] == "| mixed"]
    for lead, name in zip(
        leads, ("agent@scratch", "agent", "agent@general", "agent@bursty"), strict=True
    ):
        ahead = paired_difference(board[name]["episode_rewards"], rival["episode_rewards"])
        assert lead == pytest.approx(100 * ahead.value / rival["reward"], abs=0.051)


@pytest.mark.slow
def test_the_leaderboard_gives_a_group_of_runs_its_interquartile_mean(monkeypatch):
    monkeypatch.setitem(leaderboard.SHORTER, "mixed", (2, 20, 0))
    monkeypatch.setattr(leaderboard, "quick_baselines", lambda: ["mlwdf", "pf", "lyapunov"])
    for preset in ("mixed", "bursty"):
        Agent.shipped(preset).save(f"run-{preset}")
    printed = ofdma("leaderboard", "--presets", "mixed", "--policies", "run-*", "--out", "out")
    board = json.loads(Path("out/results.json").read_text())["points"][0]["policies"]
    mean = (board["run-mixed"]["reward"] + board["run-bursty"]["reward"]) / 2
    assert ["run-*", f"{mean:.3f}"] in [line.split()[:2] for line in printed.stdout.splitlines()]
