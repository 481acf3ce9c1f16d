"""Tune a scheme, and check the result, on episodes that no evaluation or training uses."""

import math
from collections.abc import Callable
from typing import Any

from pydantic import Field

from baselines.registry import make
from baselines.tuning.compass import Compass, Values, gain
from baselines.tuning.spaces import Space, fivefold_moves, search_space
from ofdma_env import Scenario, evaluate
from ofdma_env.core.seeds import TUNING_SEED
from ofdma_env.core.table import Table, TopTable
from ofdma_env.scenario import ScenarioLike

FLOWS_IN_A_TRIAL, MOST_EPISODES = 320, 32
CHECKS = 3
FINAL_EPISODES, FINAL_FRAMES = 4, 2  # as multiples of a trial's
MOST_GAIN = 0.01  # that a fivefold move may find in a tuned scheme

FIXED_MARGIN = {"olla": False, "margin_db": 1.0}
"""The other way to adapt the link. Its settings help only together, so it gets a trial."""

DEFAULTS: Values = {"defaults": "v2"}

Setting = bool | int | float | str


class Budget(TopTable):
    """How much search `tune` gives a scheme. A trial scores one choice of the settings."""

    trials: int | None = Field(default=None, ge=1)
    """The most trials; by default, `trials_per_setting` for each setting that is searched."""
    trials_per_setting: int = Field(default=6, ge=1)
    """The trials for each setting that is searched, unless `trials` is given."""
    episodes: int | None = Field(default=None, ge=1, le=10**6)
    """The episodes of a trial; by default as many as hold 320 flows, but at most 32."""
    frames: int = Field(default=1000, ge=1)
    """The frames that are scored in each episode."""
    warmup: int = Field(default=300, ge=0)
    """The frames that run before those, unscored."""

    def episodes_for(self, scenario: Scenario) -> int:
        """Return the episodes of a trial.

        Args:
            scenario: the one to tune for.

        Returns:
            `episodes` if it is given, or else as many as hold 320 flows, but at most 32.
        """
        flows = scenario.num_flows * scenario.num_cells
        return self.episodes or min(math.ceil(FLOWS_IN_A_TRIAL / flows), MOST_EPISODES)


class Check(Table):
    """The best of all fivefold moves of one setting, on episodes that the search never saw."""

    setting: str
    value: Setting
    gain: float
    """As a share of the tuned reward."""

    @property
    def passed(self) -> bool:
        """Whether it gains under 1%."""
        return self.gain < MOST_GAIN


class Tuned(TopTable):
    """What `tune` returns: the best settings, and how they compare with the defaults."""

    settings: dict[str, Setting]
    """Keywords for `make`."""
    reward: float | None
    """Their mean reward of a frame, on the episodes of the final comparison."""
    default_reward: float | None
    """That of the defaults, on the same episodes."""
    check: Check | None = None
    """The best fivefold move of any one setting. None in a file of the first release."""


class _Scorer:
    """Scores values of the settings on numbered sets of episodes, each only once."""

    def __init__(self, name: str, scenario: Scenario, budget: Budget, start: Values) -> None:
        self._name, self._scenario, self._budget, self._start = name, scenario, budget, start
        scheduler = make(name, scenario, **start)
        self.space, in_force = search_space(scheduler), scheduler.settings_in_force()
        self.defaults = {key: in_force[key] for key in self.space}
        self.rewards: dict[tuple[str, int], float] = {}
        self.on_score: Callable[[], object] = lambda: None

    def settings(self, values: Values) -> dict[str, Any]:
        """Return what to pass to `make`. A derived default stays so, unless it would move too."""
        moved = self._start | {k: v for k, v in values.items() if v != self.defaults[k]}
        in_force = make(self._name, self._scenario, **moved).settings_in_force()
        return moved | {key: value for key, value in values.items() if value != in_force[key]}

    def __call__(self, values: Values, episode_set: int = 0) -> float:
        key, episodes = (repr(values), episode_set), self._budget.episodes_for(self._scenario)
        if key not in self.rewards:
            self.rewards[key] = evaluate(
                make(self._name, self._scenario, **self.settings(values)),
                self._scenario,
                episodes=episodes,
                seed=TUNING_SEED + episodes * episode_set,
                frames=self._budget.frames,
                warmup=self._budget.warmup,
            ).reward
            self.on_score()
        return self.rewards[key]


def tune(
    name: str,
    scenario: ScenarioLike = "mixed",
    budget: Budget | None = None,
    progress: Callable[[float], object] | None = None,
    earlier: Values | None = None,
) -> Tuned | None:
    """Search a baseline's settings for the best reward on a scenario.

    A compass search starts from the defaults. Its result must beat them on fresh episodes, and is
    checked there: see `Tuned.check`. It is then compared with the defaults and any `earlier`
    settings on more and longer episodes. No evaluation uses these seeds. docs/tuning.md gives the
    method.

    Args:
        name: one of `names()`.
        scenario: a preset's name, the path of a TOML file, or a `Scenario`.
        budget: the trials and their size; by default, `Budget()`.
        progress: called after each trial with about the share of the work that is done.
        earlier: settings from an earlier search, which are kept if they are still the best.

    Returns:
        The best settings and their reward, or None if the scheme has none to search.

    Raises:
        InputError: if the name or the scenario is unknown.

    Examples:
        ```python
        import baselines

        tuned = baselines.tune("pf", "mixed", baselines.Budget(trials=4, episodes=2))
        scheduler = baselines.make("pf", "mixed", **tuned.settings)
        ```
    """
    budget, scenario = budget or Budget(), Scenario.load(scenario)
    score = _Scorer(name, scenario, budget, DEFAULTS)
    space, defaults = score.space, score.defaults
    if not space:
        return None
    trials = budget.trials or budget.trials_per_setting * len(space)
    if progress:
        expected = trials + len(fivefold_moves(space, defaults)) + 2
        score.on_score = lambda: progress(min(len(score.rewards) / expected, 0.99))
    compass = Compass(space, defaults, score, trials)
    if FIXED_MARGIN.keys() <= space.keys():
        compass.attempt(FIXED_MARGIN)
    best = max(defaults, compass.search(), key=lambda values: score(values, 1))
    best, check = _check(space, best, score, CHECKS)
    return hold_final(name, scenario, budget, score.settings(best), check, earlier)


def hold_final(
    name: str,
    scenario: Scenario,
    budget: Budget,
    found: Values,
    check: Check,
    earlier: Values | None,
) -> Tuned:
    """Compare a search's result, the defaults and earlier settings, and return the best.

    A few hard episodes carry most of the cost, and a trial's may miss them or end too soon.
    """
    episodes = budget.episodes_for(scenario)
    rewards: dict[str, float] = {}

    def reward(settings: Values) -> float:
        if repr(settings) not in rewards:
            rewards[repr(settings)] = evaluate(
                make(name, scenario, **settings),
                scenario,
                episodes=episodes * FINAL_EPISODES,
                seed=TUNING_SEED + episodes * (CHECKS + 1),
                frames=budget.frames * FINAL_FRAMES,
                warmup=budget.warmup,
            ).reward
        return rewards[repr(settings)]

    def checked(settings: Values) -> Check:
        score = _Scorer(name, scenario, budget, settings)
        return _check(score.space, score.defaults, score, checks=1)[1]

    best = max(found, DEFAULTS, earlier or DEFAULTS, key=reward)
    check = check if best is found else checked(best)
    if not check.passed:
        score = _Scorer(name, scenario, budget, best)
        moved = score.settings(score.defaults | {check.setting: check.value})
        if reward(moved) > reward(best):
            best, check = moved, checked(moved)
    return Tuned(settings=best, reward=reward(best), default_reward=reward(DEFAULTS), check=check)


def _check(space: Space, best: Values, score: _Scorer, checks: int) -> tuple[Values, Check]:
    """Check the values. Take a move that also pays over all episodes so far, and check anew."""
    for fresh in range(1, checks + 1):
        rewards = {m: score(best | dict([m]), fresh) for m in fivefold_moves(space, best)}
        (key, value), reward = max(rewards.items(), key=lambda item: item[1])
        check = Check(setting=key, value=value, gain=gain(reward, score(best, fresh)))
        moved = best | {key: value}
        if check.passed or fresh == checks:
            break
        if sum(score(moved, seen) - score(best, seen) for seen in range(fresh + 1)) <= 0:
            break
        best = moved
    return best, check
