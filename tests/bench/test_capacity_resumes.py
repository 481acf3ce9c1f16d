"""A search for capacities goes on where it stopped, and reuses nothing that has changed."""

import json
from pathlib import Path

import pytest

import baselines
from ofdma_bench import capacity
from ofdma_bench.experiments import capacity as experiment
from ofdma_env import Capacity
from tests.commands import CELL, QUICK, ofdma
from tests.machine import read_only

pytestmark = pytest.mark.usefixtures("in_a_folder_with_a_cell", "_with_qos")

COMMAND = ["capacity", "--scenario=my.toml", "--policies=pf,mlwdf", "--json", *QUICK]


@pytest.fixture
def _with_qos(in_a_folder_with_a_cell):
    Path("my.toml").write_text(CELL + "flows = [{ qos = { min_rate_bps = 1e6 } }]")


@pytest.fixture
def searches(monkeypatch):
    """Count the searches, and make them instant."""

    def search(*_, **options):
        calls.append(options)
        return Capacity(1.0, (0.5, 2.0), ((1.0, 1.0), (2.0, 0.0)))

    calls = []
    monkeypatch.setattr(experiment, "find_capacity", search)
    return calls


def stopped_in_the_second_search(monkeypatch, *arguments):
    def search(*given, **options):
        if next(turns):
            raise KeyboardInterrupt
        return usual(*given, **options)

    usual, turns = experiment.find_capacity, iter((False, True))
    with monkeypatch.context() as patch:
        patch.setattr(experiment, "find_capacity", search)
        return ofdma(*COMMAND, *arguments, status=130).stderr


def test_the_command_goes_on_as_it_says_and_gives_what_one_run_gives(monkeypatch):
    whole = ofdma(*COMMAND).stdout
    assert not Path("runs").exists()
    advice = stopped_in_the_second_search(monkeypatch).splitlines()[-1]
    resumed = ofdma(*COMMAND, "--out", advice.partition(" --out ")[2], "--out", "all.json")
    assert resumed.stderr.count("Finding the capacity") == 1
    assert "Finding the capacity of mlwdf" in resumed.stderr
    assert resumed.stdout == whole
    assert json.loads(Path("all.json").read_text()) == json.loads(whole)


def test_a_file_with_half_the_results_is_said_to_be_so(searches, monkeypatch):
    assert "only the results so far" in stopped_in_the_second_search(monkeypatch, "--out=r.json")
    assert list(json.loads(Path("r.json").read_text())["policies"]) == ["pf"]


@pytest.mark.parametrize(
    ("change", "again"),
    [
        ({}, 0),
        ({"qos_share": 0.5}, 1),
        ({"seed": 1}, 1),
        ({"frames": 9}, 1),
        ({"scenario": "xr"}, 1),
    ],
)
def test_a_result_is_reused_only_for_the_same_search(searches, change, again):
    for options in ({}, change):
        capacity(["pf"], **{"scenario": "my.toml", "out": "kept"} | options)
    assert len(searches) == 1 + again


def test_a_label_does_not_pass_for_its_policy(searches):
    for policy in ("pf", "mlwdf", *[lambda cell: baselines.make("pf", cell)] * 2):
        capacity({"mine": policy}, "my.toml", out="kept")
    assert len(searches) == 4


def test_it_needs_no_folder_and_takes_none_that_is_anothers(searches):
    with read_only(Path.cwd()):
        assert list(json.loads(ofdma(*COMMAND).stdout)["policies"]) == ["pf", "mlwdf"]
    for out, words in (
        (["--out=."], "is not empty"),
        (["--out=a", "--out=b"], "more than one folder"),
        (["--out=a", "--figures=a"], "one path twice"),
        (["--out=r.jsno"], "must end in .json or .csv"),
    ):
        assert words in ofdma(*COMMAND, *out, status=2).stderr
    assert [path.name for path in Path().iterdir()] == ["my.toml"]
