"""The search for settings, and the settings that ship."""

import json
from pathlib import Path

import pytest

import baselines
from baselines import Budget
from baselines.tuning import files, search
from baselines.tuning.spaces import Span, search_space
from ofdma_cli.policies import quick_baselines
from ofdma_env import InputError, Scenario, evaluate
from ofdma_env.scenario import SUITE
from ofdma_env.seeds import TUNING_SEED, training_seed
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
    assert calls == [(0, 2)] * 5 + [(2, 4)] * 3
    assert 2**32 < TUNING_SEED < training_seed(0) / 2
    assert first == baselines.tune(name, EVERYTHING, budget)


@pytest.mark.parametrize("name", baselines.names())
def test_a_range_holds_the_default_and_its_ends_are_valid(name):
    scheduler = baselines.make(name, "bursty")
    for key, span in (
        search_space(name, baselines.make(name, EVERYTHING)).items()
        | search_space(name, scheduler).items()
    ):
        default = getattr(scheduler.settings, key)
        ends = span[:2] if isinstance(span, Span) else span
        assert default is None or default in ends or ends[0] < default < ends[1]
        for end in ends:
            assert getattr(baselines.make(name, "mixed", **{key: end}).settings, key) == end


def test_a_scheme_with_nothing_to_search():
    assert baselines.tune("max-rate", "mixed") is None


@pytest.mark.parametrize("preset", SUITE)
def test_what_ships_is_for_the_preset_as_it_is_and_for_every_baseline(preset):
    tuning = files.Tuning.load(Path(files.__file__).parent / "presets" / f"{preset}.json")
    assert (tuning.scenario, set(tuning.policies)) == (
        Scenario.load(preset),
        set(quick_baselines()),
    )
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
        (json.dumps({"format_version": 2}), "newer format"),
    ],
)
def test_a_file_that_is_no_tuning_is_named(tmp_path, text, message):
    (tmp_path / "t.json").write_text(text)
    with pytest.raises(InputError, match=message):
        files.Tuning.load(tmp_path / "t.json")
