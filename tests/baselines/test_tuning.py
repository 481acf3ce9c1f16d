"""The search for settings, and the settings that ship."""

import json
import math
from itertools import repeat

import numpy as np
import pytest

import baselines
from baselines import Budget
from baselines.tuning import cache, files, search
from baselines.tuning.spaces import fivefold_moves, idle_settings, search_space
from baselines.tuning.trials import FEWEST_EPISODES, Trials
from ofdma_bench.policies.names import usual_baselines
from ofdma_env import InputError, Scenario, evaluate
from ofdma_env.core.seeds import TUNING_SEED, training_seed
from ofdma_env.evaluation.scoring import EpisodeScore, episode_scores
from ofdma_env.scenario import SUITE
from tests.env.network.layouts import restless
from tests.helpers import EVERYTHING, small_cell

IN_OTHER_UNITS = ("step", "step_per_kbps", "iterations")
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
    def spy(policy, scenario, seeds, *rest):
        calls.append((min(seeds) - TUNING_SEED, len(seeds)))
        return episode_scores(policy, scenario, seeds, *rest)

    calls, budget = [], Budget(trials=5, episodes=2, frames=10, warmup=0)
    monkeypatch.setattr(search, "episode_scores", spy)
    first = baselines.tune(name, EVERYTHING, budget)
    assert calls[:6] == [(0, 2)] * 5 + [(2, 2)]
    assert set(calls) <= {(0, 2), (2, 2), (4, 2), (6, 2), (8, 8)}
    assert 2**32 < TUNING_SEED < training_seed(0) / 2
    assert first == baselines.tune(name, EVERYTHING, budget)


@pytest.fixture
def landscape(monkeypatch):
    """Tune on a function of the settings and the set of episodes, and count the search's trials."""

    def tune(name, reward, earlier=None, scenario="mixed", **budget):
        def fake(policy, _, seeds, *rest):
            episode_set = (min(seeds) - TUNING_SEED) // 20
            if episode_set == 0:
                tried.add(repr(policy.settings))
            return repeat(EpisodeScore(reward(policy.settings, episode_set), 0.0))

        tried = set()
        monkeypatch.setattr(search, "episode_scores", fake)
        budget = Budget(**{"episodes": 20} | budget)
        return baselines.tune(name, scenario, budget, earlier=earlier), len(tried)

    return tune


def race(leads, least=0.001):
    """Return the gain over a rival whose last episode is its costliest, and the seeds played."""

    def play(settings, seeds):
        for seed in seeds:
            played.append(seed)
            yield EpisodeScore(10 + (leads[seed] if settings else 0), seed)

    played, trials = [], Trials(play, range(len(leads)))
    trials.reward({})
    played.clear()
    return trials.gain({"moved": 1}, {}, least), played, trials


@pytest.mark.parametrize("lead", [-1, 0])
def test_a_trial_that_cannot_gain_is_stopped_and_can_be_taken_up_again(lead):
    gain, played, trials = race([lead] * 20)
    assert (gain, len(played)) == (pytest.approx(lead / 10), FEWEST_EPISODES)
    assert trials.reward({"moved": 1}) == 10 + lead
    assert sorted(played) == list(range(20))


@pytest.mark.parametrize(
    "leads", [[-0.1] * 19 + [5], [1, -1] * 9 + [0.5, -0.1]], ids=["one rescue", "noisy"]
)
def test_a_trial_that_gains_is_played_to_its_end(leads):
    gain, played, _ = race(leads)
    assert (gain, len(played)) == (pytest.approx(sum(leads) / 200), 20)


def test_a_move_that_only_began_well_is_not_reported_as_the_best():
    def play(settings, seeds):
        for seed in seeds:
            yield EpisodeScore(10 + settings.get("early" if seed < 3 else "late", 0), -seed)

    choices = [{"early": 0.05, "late": -0.1}, {"early": 0.01, "late": 0.01}]
    assert Trials(play, range(20)).best_of(choices, {}, 0.01) == (1, pytest.approx(0.001))


@pytest.mark.parametrize("cell", [EVERYTHING, restless("nr")], ids=["cell", "network"])
@pytest.mark.parametrize("compiled", [True, False])
def test_a_trials_episodes_are_those_of_evaluate_in_any_order(cell, compiled):
    policy = baselines.make("mlwdf", cell)
    if not compiled:
        policy.predict = policy.predict
    result = evaluate(policy, cell, episodes=4, seed=5, frames=20, warmup=5)
    expected = np.transpose([result.episode_rewards, result.episode_figures["cost"]])[[3, 0, 2]]
    np.testing.assert_allclose(
        list(episode_scores(policy, cell, [8, 5, 7], 20, 5)), expected, atol=1e-12
    )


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


def test_a_failed_check_is_answered_with_more_episodes_unless_they_were_given(landscape):
    def noisy(settings, episode_set):
        """The first search's episodes each favour another window, and later ones agree."""
        lucky = [100, 500, 20, 500, 100][episode_set] if episode_set < search.SETS else 2500
        return peak_at(lucky)(settings, episode_set)

    fixed, _ = landscape("pf", noisy)
    assert (fixed.episodes, fixed.check.passed) == (20, False)
    free, _ = landscape("pf", noisy, episodes=None)
    assert (free.episodes, free.check.passed) == (40, True)
    assert free.settings["window_frames"] == pytest.approx(2500, rel=0.4)


def test_settings_that_pay_only_together_are_found(landscape):
    def reward(settings, _):
        """Without OLLA all is worse, except along a ridge of more caution and less margin."""
        along, across = settings.caution - 0.65, settings.margin_db + 0.9
        ridge = 5 * min(along, 0.6) - 30 * abs(along + across * 0.4 / 1.5)
        return 100 if settings.olla else 99 + ridge

    tuned, _ = landscape("pf", reward, scenario="nr")
    assert (tuned.settings["olla"], tuned.reward) == (False, pytest.approx(102, abs=0.3))


@pytest.mark.parametrize("name", baselines.names())
@pytest.mark.parametrize("defaults", [None, "v1", "v2"])
def test_pinned_settings_leave_nothing_to_a_default_and_change_no_result(name, defaults):
    cell, brief = Scenario.load("xr"), {"episodes": 1, "frames": 2 if "ilp" in name else 60}
    settings = search.pinned(name, cell, {"defaults": defaults})
    policies = baselines.make(name, cell, **settings), baselines.make(name, cell, defaults=defaults)
    assert {*settings, "defaults"} == set(dict(policies[0].settings))
    assert len({evaluate(policy, cell, warmup=0, **brief).reward for policy in policies}) == 1


def test_a_move_leaves_a_derived_setting_where_it_was(landscape):
    tuned, _ = landscape("hinf", lambda s, _: 100 - math.log(s.token_delay_frames / 8) ** 2)
    alphas = (
        baselines.make("hinf", "mixed", **own).settings_in_force()["alpha"]
        for own in (tuned.settings, {})
    )
    assert (tuned.settings["token_delay_frames"] < 10, len(set(alphas))) == (True, 1)


def test_settings_that_were_merely_lucky_lose_to_the_defaults(landscape):
    tuned, _ = landscape("pf", lambda s, episodes: peak_at(100 if episodes else 5)(s, episodes))
    assert (tuned.settings["window_frames"], tuned.reward) == (100, 100)


@pytest.mark.parametrize(
    ("window", "predicts"), [(100, True), (400, False), (pytest.approx(5, rel=0.3), True)]
)
def test_the_final_decides_between_the_search_the_defaults_and_earlier_settings(
    landscape, window, predicts
):
    def reward(settings, episodes):
        return peak_at(getattr(window, "expected", window) if episodes > search.CHECKS else 5)(
            settings, episodes
        )

    tuned, _ = landscape("pf", reward, earlier={"defaults": "v1", "window_frames": 400})
    assert (tuned.settings["window_frames"], tuned.settings["prediction"]) == (window, predicts)
    assert tuned.check.passed == (window == 5)
    assert tuned.reward == pytest.approx(100, abs=0.1)


@pytest.mark.parametrize("name", baselines.names())
def test_every_move_is_valid_and_a_setting_that_is_left_out_changes_nothing(name):
    def rewards(**settings):
        policy = baselines.make(name, clean, **settings)
        return evaluate(policy, clean, episodes=1, frames=2 if "ilp" in name else 40, warmup=0)

    clean, scheduler = Scenario.load("mixed"), baselines.make(name, EVERYTHING)
    space, idle = search_space(scheduler), idle_settings(baselines.make(name, clean))
    off = {key for key, value in scheduler.settings_in_force().items() if value is None}
    assert off <= {"defaults", "olla_target", "admitted_load", "burst_load", *IN_OTHER_UNITS}
    usual = rewards()
    for key, value in fivefold_moves(space, scheduler.settings_in_force()):
        assert getattr(baselines.make(name, clean, **{key: value}).settings, key) == value
        if key in idle - {"olla", "margin_db"}:  # which on a clean link only give rate away
            assert rewards(**{key: value}) == usual, key


def test_a_scheme_with_nothing_to_search():
    assert baselines.tune("round-robin", "mixed") is None


@pytest.mark.parametrize("preset", SUITE)
def test_what_ships_is_for_the_preset_as_it_is_and_for_every_baseline(preset):
    tuning = files.Tuning.load(cache.SHIPPED / f"{preset}.json")
    assert (tuning.scenario, set(tuning.policies)) == (
        Scenario.load(preset),
        set(usual_baselines(preset)),
    )
    assert tuning.budget == Budget()
    for name, tuned in tuning.policies.items():
        assert not tuned or tuned.check
        assert not tuned or tuned.settings == search.pinned(name, tuning.scenario, tuned.settings)
    for name in baselines.names():
        settings = baselines.tuned_settings(name, preset)
        assert (
            baselines.make(name, preset, **settings).settings.model_dump(include=set(settings))
            == settings
        )


@pytest.mark.parametrize(
    ("settings", "release"),
    [(None, "v2"), ({"window_frames": 7}, "v1"), ({"admitted_load": 2}, "v2")],
)
def test_a_file_of_version_2_keeps_the_defaults_that_it_was_read_with(settings, release, tmp_path):
    tuning = files.Tuning.new(Scenario.load("mixed"), Budget()).model_dump(mode="json")
    entry = settings and {"settings": settings, "reward": 1, "default_reward": 1}
    tuning |= {"format_version": 2, "policies": {"pf": entry}}
    (tmp_path / "t.json").write_text(json.dumps(tuning))
    found = files.Tuning.load(tmp_path / "t.json").settings_of("pf")
    assert found == {"defaults": release} | (settings or {})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("{", "is no file of ofdma tune: Invalid JSON.* line 1"),
        (json.dumps({"format_version": 4}), "newer format"),
    ],
)
def test_a_file_that_is_no_tuning_is_named(tmp_path, text, message):
    (tmp_path / "t.json").write_text(text)
    with pytest.raises(InputError, match=message):
        files.Tuning.load(tmp_path / "t.json")


@pytest.mark.parametrize("preset", SUITE)
def test_the_shipped_files_hold_every_setting(preset):
    for name, tuned in files.Tuning.load(cache.SHIPPED / f"{preset}.json").policies.items():
        in_force = baselines.make(name, preset).settings_in_force()
        assert not tuned or {*tuned.settings, "defaults"} == in_force.keys(), name
