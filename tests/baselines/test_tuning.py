"""The search for settings, and the settings that ship."""

import json
import math
from pathlib import Path
from types import SimpleNamespace

import pytest

import baselines
from baselines import Budget
from baselines.tuning import files, search
from baselines.tuning.spaces import fivefold_moves, idle_settings, search_space
from ofdma_bench.policies.names import usual_baselines
from ofdma_env import InputError, Scenario, evaluate
from ofdma_env.core.seeds import TUNING_SEED, training_seed
from ofdma_env.scenario import SUITE
from tests.helpers import EVERYTHING, small_cell

SMALL = Budget(trials=12, episodes=1, frames=300, warmup=100)


def test_it_finds_the_long_window_that_the_fair_utility_needs():
    """Under a logarithmic utility over a long window, PF with that window is the optimum."""
    reward = {"fairness_alpha": 1, "throughput_window_frames": 1000}
    scenario = small_cell(*[{}] * 16, channel={"fading": "iid"}, reward=reward)
    tuned = baselines.tune("pf", scenario, SMALL)
    assert tuned.settings["window_frames"] > 100
    assert tuned.reward > tuned.default_reward


@pytest.mark.parametrize("name", ["pf", "kim", "lyapunov"])
def test_each_scheme_gets_the_same_episodes_which_nothing_else_uses(name, monkeypatch):
    def spy(*arguments, **options):
        calls.append((options["seed"] - TUNING_SEED, options["episodes"]))
        return evaluate(*arguments, **options)

    calls, budget = [], Budget(trials=5, episodes=2, frames=10, warmup=0)
    monkeypatch.setattr(search, "evaluate", spy)
    first = baselines.tune(name, EVERYTHING, budget)
    assert calls[:6] == [(0, 2)] * 5 + [(2, 2)]
    assert set(calls) <= {(0, 2), (2, 2), (4, 2), (6, 2), (8, 8)}
    assert 2**32 < TUNING_SEED < training_seed(0) / 2
    assert first == baselines.tune(name, EVERYTHING, budget)


@pytest.fixture
def landscape(monkeypatch):
    """Tune on a function of the settings and the set of episodes, and count the search's trials."""

    def tune(name, reward, earlier=None, **budget):
        def fake(policy, _, seed, episodes, **options):
            sets.append((seed - TUNING_SEED) // Budget().episodes_for(Scenario.load("mixed")))
            return SimpleNamespace(reward=reward(policy.settings, sets[-1]))

        sets = []
        monkeypatch.setattr(search, "evaluate", fake)
        return baselines.tune(name, "mixed", Budget(**budget), earlier=earlier), sets.count(0)

    return tune


def peak_at(window):
    return lambda settings, _: 100 - math.log(settings.window_frames / window) ** 2


@pytest.mark.parametrize("window", [1.5, 4e4])
def test_an_optimum_far_from_the_default_is_reached(landscape, window):
    tuned, _ = landscape("pf", peak_at(window), trials_per_setting=12)
    assert tuned.settings["window_frames"] == pytest.approx(window, rel=0.4)
    assert tuned.check.passed


def test_the_budget_grows_with_the_number_of_settings(landscape):
    def endless(settings, episode_set):
        return settings.window_frames if episode_set == 0 else 1.0

    for name in ("pf", "mlwdf", "lyapunov"):
        settings = len(search_space(baselines.make(name, "mixed")))
        assert landscape(name, endless, trials_per_setting=3)[1] == 3 * settings
    assert [Budget().episodes_for(Scenario.load(n)) for n in ("xr", "mixed", "large")] == [
        32,
        20,
        4,
    ]


def test_the_check_mends_a_search_that_stopped_short_or_else_says_so(landscape):
    mended, _ = landscape("pf", peak_at(2500), trials=1)
    assert (mended.settings["window_frames"], mended.check.passed) == (2500, True)
    short, _ = landscape("pf", peak_at(1e6), trials=1)
    before, after = (100 - math.log(1e6 / window) ** 2 for window in (12_500, 62_500))
    assert (short.check.setting, short.check.value) == ("window_frames", 62_500)
    assert (short.check.gain, short.check.passed) == (pytest.approx(after / before - 1), False)


def test_a_move_leaves_a_derived_setting_where_it_was(landscape):
    tuned, _ = landscape("hinf", lambda s, _: 100 - math.log(s.token_delay_frames / 8) ** 2)
    alphas = (
        baselines.make("hinf", "mixed", **own).settings_in_force()["alpha"]
        for own in (tuned.settings, {})
    )
    assert (tuned.settings["token_delay_frames"] < 10, len(set(alphas))) == (True, 1)


def test_settings_that_were_merely_lucky_lose_to_the_defaults(landscape):
    tuned, _ = landscape("pf", lambda s, episodes: peak_at(100 if episodes else 5)(s, episodes))
    assert (tuned.settings, tuned.reward) == ({"defaults": "v2"}, 100)


@pytest.mark.parametrize(
    ("window", "winner"),
    [
        (100, {"defaults": "v2"}),
        (400, {"defaults": "v1", "window_frames": 400}),
        (5, {"defaults": "v2", "window_frames": pytest.approx(5, rel=0.3)}),
    ],
)
def test_the_final_decides_between_the_search_the_defaults_and_earlier_settings(
    landscape, window, winner
):
    def reward(settings, episodes):
        return peak_at(window if episodes > search.CHECKS else 5)(settings, episodes)

    tuned, _ = landscape("pf", reward, earlier={"defaults": "v1", "window_frames": 400})
    assert (tuned.settings, tuned.check.passed) == (winner, window == 5)
    assert tuned.reward == pytest.approx(100, abs=0.1)


@pytest.mark.parametrize("name", baselines.names())
def test_every_move_is_valid_and_a_setting_that_is_left_out_changes_nothing(name):
    def rewards(**settings):
        policy = baselines.make(name, clean, defaults="v2", **settings)
        return evaluate(policy, clean, episodes=1, frames=2 if "ilp" in name else 40, warmup=0)

    clean, scheduler = Scenario.load("mixed"), baselines.make(name, EVERYTHING)
    space, idle = search_space(scheduler), idle_settings(baselines.make(name, clean))
    off = {key for key, value in scheduler.settings_in_force().items() if value is None}
    assert off <= {"admitted_load", "step", "step_per_kbps", "iterations"}
    usual = rewards()
    for key, value in fivefold_moves(space, scheduler.settings_in_force()):
        assert (
            getattr(baselines.make(name, clean, defaults="v2", **{key: value}).settings, key)
            == value
        )
        if key in idle - {"olla", "margin_db"}:  # which on a clean link only give rate away
            assert rewards(**{key: value}) == usual, key


def test_a_scheme_with_nothing_to_search():
    assert baselines.tune("round-robin", "mixed") is None


@pytest.mark.parametrize("preset", SUITE)
def test_what_ships_is_for_the_preset_as_it_is_and_for_every_baseline(preset):
    tuning = files.Tuning.load(Path(files.__file__).parent / "presets" / f"{preset}.json")
    assert (tuning.scenario, set(tuning.policies)) == (
        Scenario.load(preset),
        set(usual_baselines(preset)),
    )
    assert tuning.budget == Budget()
    assert all(tuned.check for tuned in tuning.policies.values() if tuned)
    for name in baselines.names():
        settings = baselines.tuned_settings(name, preset)
        assert (
            baselines.make(name, preset, **settings).settings.model_dump(include=set(settings))
            == settings
        )


def test_tuned_settings_are_not_offered_for_another_scenario():
    with pytest.raises(InputError, match="run ofdma tune for this scenario"):
        baselines.tuned_settings("pf", Scenario.load("mixed").replace(radio={"slots": 1}))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("{", "is no file of ofdma tune: Invalid JSON.* line 1"),
        (json.dumps({"format_version": 3}), "newer format"),
    ],
)
def test_a_file_that_is_no_tuning_is_named(tmp_path, text, message):
    (tmp_path / "t.json").write_text(text)
    with pytest.raises(InputError, match=message):
        files.Tuning.load(tmp_path / "t.json")
