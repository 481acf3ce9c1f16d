"""`NAME@tuned` on a user's own cell, and what results say about how fair they are."""

import json
import shlex
from pathlib import Path

import numpy as np
import pytest

import baselines
import ofdma_bench
from baselines.tuning import cache, search
from ofdma_env import InputError, Scenario
from tests.commands import QUICK, TINY_RECIPE, compared, ofdma
from tests.helpers import EVERYTHING, periodic, small_cell

pytestmark = pytest.mark.usefixtures("in_a_folder_with_a_cell")

BRIEF = {"episodes": 2, "frames": 20, "warmup": 0}
CELL = small_cell(periodic(150, deadline_s=0.01), {}, resources=2)


@pytest.fixture
def searches(monkeypatch):
    """The scheme and the number of users of each search. It finds that number as the window."""

    def run(self, start, rivals):
        done.append((self._name, self._scenario.num_users))
        settings = start | {"window_frames": float(done[-1][1])} if self._name == "pf" else start
        check = search.Check(setting="window_frames", value=9, gain=0)
        return baselines.Tuned(settings=settings, reward=1, default_reward=0, check=check)

    done = []
    monkeypatch.setattr(search._Search, "run", run)
    return done


def test_a_cell_is_tuned_once_for_every_command_and_for_python(searches):
    first = ofdma("compare", "--scenario", "my.toml", "--policies", "pf@tuned", "--json", *QUICK)
    assert "Tuning pf" in first.stderr
    assert json.loads(first.stdout)["settings"]["pf@tuned"]["window_frames"] == 3
    ofdma("watch", "--scenario", "my.toml", "--policies", "PF@Tuned", "--frames", "1")
    assert baselines.tuned_settings("pf", "my.toml")["window_frames"] == 3
    assert ofdma_bench.compare(["pf"], "my.toml", tuned=True, **BRIEF).to_frame().shape[0] == 2
    assert searches == [("pf", 3)]


def test_each_point_of_a_sweep_gets_its_own_settings(searches):
    vary = {"users.0.count": [2, 5]}
    points = ofdma_bench.sweep(["pf@tuned"], "my.toml", vary=vary, **BRIEF).to_dict()["points"]
    assert [point["settings"]["pf@tuned"]["window_frames"] for point in points] == [2, 5]
    assert searches == [("pf", 2), ("pf", 5)]


def test_capacity_tunes_at_the_scenarios_own_load(searches):
    document = ofdma_bench.capacity(["pf@tuned"], CELL, **BRIEF).to_dict()
    assert (document["settings"]["pf@tuned"]["window_frames"], searches) == (2, [("pf", 2)])


def test_a_changed_cell_log_or_code_or_a_damaged_file_is_tuned_again(searches, monkeypatch):
    def searches_after_asking(cell):
        baselines.tuned_settings("pf", cell)
        return len(searches)

    np.save("snr.npy", [3.0, 9.0])
    cell = CELL.replace(users=[{"snr_trace": {"path": "snr.npy", "interval_s": 0.01}}])
    assert searches_after_asking(cell) == searches_after_asking(cell.replace(description="x")) == 1
    assert searches_after_asking(cell.replace(reward={"penalty": 1})) == 2
    np.save("snr.npy", [3.0, 8.0])
    assert searches_after_asking(cell) == 3
    cache.cache_path("pf", cell).write_text("{")
    assert searches_after_asking(cell) == searches_after_asking(cell) == 4
    monkeypatch.setattr(cache, "package_digest", lambda _: "edited")
    assert searches_after_asking(cell) == 5


def test_a_cache_that_cannot_be_written_costs_only_a_warning(searches, monkeypatch, caplog):
    monkeypatch.setenv("XDG_CACHE_HOME", str(Path("my.toml").absolute()))
    assert "pf@tuned" in compared("--scenario", "my.toml", "--policies", "pf@tuned")["policies"]
    assert (len(searches), "The next run will tune pf again" in caplog.text) == (1, True)


def test_a_mistake_is_named_before_any_tuning(searches):
    for options in ({"policies": ["pf@tuned", "mlwdff"]}, {"against": "nobody"}):
        with pytest.raises(InputError):
            ofdma_bench.compare(**{"policies": ["pf@tuned"], "scenario": CELL} | options)
    assert searches == []


@pytest.mark.parametrize("cell", ["nr", "network", EVERYTHING], ids=["nr", "network", "everything"])
def test_real_searches_run_on_each_link_and_in_a_network(cell):
    cell = Scenario.load(cell).replace(reward={"penalty": 4})
    names = ["mlwdf@tuned", "soft-reuse@tuned", "round-robin@tuned"]
    settings = ofdma_bench.compare(names, cell, **BRIEF).to_dict()["settings"]
    kept = cache.known_tuning("mlwdf", cell).settings_of("mlwdf")
    assert baselines.make("mlwdf", cell, **settings[names[0]]).settings_in_force() == kept | {
        "defaults": None
    }


@pytest.mark.parametrize("flags", [[], ["--untuned"]])
def test_train_ranks_against_tuned_rivals_unless_it_is_told_not_to(searches, flags):
    done = ofdma("train", "--scenario", "my.toml", "--out", "run", *flags, *TINY_RECIPE, *QUICK)
    _, table, *notes = done.stdout.strip().split("\n\n")
    rivals = {f"{name}{'' if flags else '@tuned'}" for name in ("mlwdf", "dual", "hinf", "pf")}
    names = {line.split()[0] for line in table.splitlines()[3:]}
    assert (len(names), rivals <= names) == (7, True)
    assert (len(searches), "Untuned: mlwdf" in "".join(notes)) == (
        (0, True) if flags else (5, False)
    )
    assert "The other tables and the figures are in run" in done.stderr


def test_results_name_the_rivals_that_are_untuned():
    def untuned(*names):
        notes = ofdma_bench.compare(names, "mixed", **BRIEF).notes
        return [note.partition(".")[0] for note in notes if "Untuned" in note]

    assert untuned("pf", "mlwdf", "mlwdf@tuned", "round-robin") == ["Untuned: pf"]
    assert untuned("pf") == untuned("pf@tuned", "round-robin") == []


def test_the_command_that_tune_prints_is_for_its_cell_and_another_cell_is_told():
    Path("my.toml").rename("my cell.toml")
    options = "--scenario", "my cell.toml", "--policies", "pf", "--trials", "1", *QUICK
    advice = ofdma("tune", *options, "--out", "t t.json").stderr.partition("To use them: ")[2]
    _, _, *arguments = shlex.split(advice.splitlines()[0])
    right, wrong = (compared(*own)["notes"] for own in (arguments, arguments[2:]))
    told = ("t t.json was tuned for another scenario" in "".join(own) for own in (right, wrong))
    assert list(told) == [False, True]


def test_too_few_or_too_skewed_episodes_are_told():
    def asks(name, episodes):
        notes = ofdma_bench.compare([name], cell, **BRIEF | {"episodes": episodes}).notes
        return [note.partition(":")[0] for note in notes if "More episodes" in note]

    cell = CELL.replace(users=[{"snr_db": [5, 15]}])
    assert (asks("pf", 15), asks("pf", 64)) == (["More episodes are needed"], [])
    cell = CELL.replace(users=[{"snr_db": [-200, 20]}])  # so that few episodes carry anything
    assert asks("pf", 32) == ["More episodes are needed on custom for the intervals of pf"]


def test_a_mean_delay_that_is_missed_at_no_cost_is_told_and_can_be_charged():
    """Each file takes 100 frames, so its mean bit waits twice the 25 that it may."""
    cell = small_cell(periodic(20_000, 400, mean_delay_s=0.025))
    options = {"episodes": 1, "frames": 800, "warmup": 0}
    free = ofdma_bench.compare(["pf"], cell, **options)
    assert "at no cost in the reward: 100% of periodic under pf." in free.notes[0]
    cell = cell.replace(reward={"delay_window_packets": 1})
    charged = ofdma_bench.compare(["pf"], cell, **options)
    assert (charged.to_frame()["cost"][0] > 0.1, charged.notes) == (True, ())
    in_time = ofdma_bench.compare(["pf"], cell.replace(radio={"resources": 2}), **options)
    assert in_time.to_frame()[["cost", "qos_met"]].values.tolist() == [[0, 1]]
