"""Policies on the cells around their own."""

import sys

import numpy as np
import pytest
from stable_baselines3 import PPO

import baselines
from agents import Agent, SB3VecEnv
from ofdma_bench import compare, leaderboard, load
from ofdma_env import InputError, Scenario, evaluate
from ofdma_env.evaluation.shifts import shifted_cells
from tests.commands import QUICK, ofdma
from tests.env.network.layouts import restless
from tests.helpers import EVERYTHING, FULL, small_cell, started

pytestmark = pytest.mark.usefixtures("in_a_folder_with_a_cell")
BRIEF = {"episodes": 3, "frames": 40, "warmup": 10}
MIXED = Scenario.load("mixed")


def test_each_figure_is_that_of_the_unchanged_policy_on_the_shifted_cell():
    results = compare(["agent", "lyapunov@tuned"], against="lyapunov@tuned", shifts=True, **BRIEF)
    found = results.to_dict()["policies"]["agent"]["shifts"]
    settings = baselines.tuned_settings("lyapunov", "mixed")
    doubled = [group.model_dump() | {"count": 2 * group.count} for group in MIXED.users]
    for shift, cell, changes in [
        ("none", MIXED, {}),
        ("load x 0.3", MIXED.scaled(0.3), {}),
        ("users x 2", MIXED.replace(users=doubled), {}),
        ("episodes x 10", MIXED, {"episodes": 1, "frames": 400}),
    ]:
        policies = Agent.shipped("mixed"), baselines.make("lyapunov", cell, **settings)
        own, rival = (evaluate(policy, cell, **BRIEF | changes) for policy in policies)
        size = max(abs(rival.reward), rival.throughput_bps / cell.radio.bandwidth_hz)
        assert found[shift]["lead"] == pytest.approx((own.reward - rival.reward) / size)
        assert found[shift]["qos_met_difference"] == own.qos_met - rival.qos_met
    assert len(found) == 11
    assert results.tables[-1].rows[-1][:2] == ["Worst", min(found, key=lambda s: found[s]["lead"])]


@pytest.mark.parametrize(
    "cell",
    [
        MIXED,
        EVERYTHING,
        restless("fluid"),
        Scenario(
            channel={"gains": {"array": np.ones((2, 1, 2)).tolist()}},
            radio={"resources": 2},
            users=[{}],
        ),
    ],
    ids=["given", "placed and logged", "network", "replayed"],
)
def test_a_shift_of_the_snr_moves_every_users_mean_by_5_db(cell):
    cells = cell, *(shifted_cells(cell)[f"SNR {sign}5 dB"] for sign in "+-")
    usual, more, less = (started(one, **FULL)[1]["mean_snr"] for one in cells)
    assert usual.any()
    np.testing.assert_allclose([more, less], np.multiply.outer([10**0.5, 0.1**0.5], usual), 1e-5)


@pytest.mark.parametrize(("delay_s", "later_s"), [(0, 0.002), (0.005, 0.01)])
def test_reports_come_twice_as_late_and_at_least_two_frames_later(delay_s, later_s):
    cell = shifted_cells(MIXED.replace(reports={"delay_s": delay_s}))["later reports"]
    assert cell.reports.delay_s == later_s


def test_users_who_are_listed_one_by_one_are_halved_too():
    assert shifted_cells(Scenario.load("lte"))["users x 0.5"].num_users == 5


def test_a_shift_that_changes_nothing_is_left_out_and_named():
    results = compare(["pf", "max-rate"], small_cell({}), shifts=True, **BRIEF)
    assert [row[0] for row in results.tables[-1].rows] == [
        *("none", "SNR -5 dB", "SNR +5 dB", "users x 2", "episodes x 10", "Worst")
    ]
    assert any("load x 2, users x 0.5, speed x 3, later reports" in note for note in results.notes)


def test_a_model_of_fixed_size_skips_the_other_numbers_of_users():
    model = PPO("MlpPolicy", SB3VecEnv(1, "my.toml"), n_steps=64, device="cpu")
    results = compare({"mlp": model, "pf": "pf"}, "my.toml", against="pf", shifts=True, **BRIEF)
    rows = {row[0]: row[1] for row in results.tables[-1].rows}
    assert ("users x 2" in rows, float(rows["SNR +5 dB"]) != 0) == (False, True)
    assert "mlp does not fit the spaces under users x 0.5, users x 2." in results.notes
    assert results.figures()["shifts"]


def test_the_command_saves_shifts_that_can_be_drawn_again_under_other_labels():
    flags = "--scenario=my.toml", "--policies=pf,max-rate,bound", "--against=pf", "--shifts"
    printed = ofdma("compare", *flags, *QUICK, "--out=r.json", "--out=r.csv").stdout
    assert "The lead over pf under shifts" in printed
    assert "The lead over pf under shifts" in str(load("r.json"))
    heat_map, scale = load("r.json").figures(labels={"pf": "PF"})["shifts"].axes
    assert scale.get_ylabel() == "Lead over PF (%)"
    found = load("r.json").to_dict()["policies"]["max-rate"]["shifts"]
    drawn = heat_map.images[0].get_array()[:, 0].tolist()
    assert drawn == pytest.approx([100 * one["lead"] for one in found.values()])


@pytest.mark.parametrize(
    ("policies", "message"),
    [(["pf"], "a second policy"), ({"a": baselines.make("pf", MIXED), "b": "pf"}, "function")],
)
def test_what_cannot_be_shifted_is_refused(policies, message):
    with pytest.raises(InputError, match=message):
        compare(policies, shifts=True)


@pytest.mark.usefixtures("undrawn")
def test_the_leaderboard_names_each_learned_policys_worst_case(monkeypatch):
    board = sys.modules[leaderboard.__module__]
    monkeypatch.setitem(board.SHORTER, "mixed", tuple(BRIEF.values()))
    monkeypatch.setattr(board, "quick_baselines", lambda: ["mlwdf", "lyapunov"])
    monkeypatch.setattr(board, "AGENTS", {"agent": "from a rule", "agent@untrained": "from a rule"})
    alone = compare(["agent", "lyapunov@tuned"], against="lyapunov@tuned", shifts=True, **BRIEF)
    found = alone.to_dict()["policies"]["agent"]["shifts"]
    worst = min(found, key=lambda shift: found[shift]["lead"])
    for _ in range(2):
        (row,) = leaderboard(presets="mixed", shifts=True, out="out").tables[-1].rows
        assert row[:4] == ["mixed", "agent", f"{100 * found[worst]['lead']:.1f}", worst]
        monkeypatch.setattr("ofdma_bench.experiments.shifts.evaluate", None)
