"""Tune a scheme, and check the result, on episodes that no evaluation or training uses."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import count, repeat

from pydantic import Field

from baselines.own.priority import settings_of
from baselines.own.rules import is_policy_class, name_of, own_fields
from baselines.registry import ADMISSION, Scheme, make_any
from baselines.tuning.compass import Compass
from baselines.tuning.spaces import TOGETHER, Space, fivefold_moves, own_space, search_space
from baselines.tuning.trials import Trials, Values
from ofdma_env import InputError, Scenario
from ofdma_env.core.seeds import TUNING_SEED
from ofdma_env.core.table import Table, TopTable
from ofdma_env.evaluation.scoring import EpisodeScore, episode_scores
from ofdma_env.scenario import ScenarioLike

FLOWS_IN_A_TRIAL, MOST_EPISODES = 320, 32
CHECKS = 3
DOUBLINGS = 2  # of the episodes, for as long as the check fails
FINAL_EPISODES, FINAL_FRAMES = 4, 2  # as multiples of a trial's
SETS = 1 + CHECKS + FINAL_EPISODES  # of episodes, that a search uses
MOST_GAIN = 0.01  # that the check may find in a tuned scheme

REFUSED = -1e30  # the reward of settings that cannot be scored

Setting = bool | int | float | str


class Budget(TopTable):
    """How much search `tune` gives a scheme. A trial scores one choice of the settings."""

    trials: int | None = Field(default=None, ge=1)
    """The most trials; by default, `trials_per_setting` for each setting that is searched."""
    trials_per_setting: int = Field(default=6, ge=1)
    """The trials for each setting that is searched, unless `trials` is given."""
    episodes: int | None = Field(default=None, ge=1, le=10**6)
    """The episodes of a trial; by default 320 flows' worth up to 32, and more if a check fails."""
    frames: int = Field(default=1000, ge=1)
    """The frames that are scored in each episode; by default more, to cover a load timeline."""
    warmup: int = Field(default=300, ge=0)
    """The frames that run before those, unscored."""

    def covering(self, scenario: Scenario) -> "Budget":
        """Return the budget with episodes that see every load of a scenario's timeline.

        Args:
            scenario: the one to tune for.

        Returns:
            Itself if its `frames` were given. They never exceed the scenario's own.
        """
        if "frames" in self.model_fields_set or len(scenario.change_frames) == 1:
            return self
        cycle = scenario.radio.frames_for(scenario.repeat_s) if scenario.repeat_s else math.inf
        frames = max(self.frames, int(min(cycle, scenario.episode_frames)))
        return self.model_copy(update={"frames": frames})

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
    """The change of one setting, to five times or a fifth, that gains most on fresh episodes."""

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

    settings: dict[str, Setting | None]
    """Keywords for `make`, `from_priority` or your class: every setting in force, with None
    for one that is off."""
    reward: float | None
    """Their mean reward of a frame, on the episodes of the final comparison."""
    default_reward: float | None
    """That of the defaults, on the same episodes."""
    check: Check | None = None
    """The most that a large change of one setting still gains. None in a first-release file."""
    episodes: int | None = None
    """Those of a trial, in the last search. None in a file of the first two releases."""


def pinned(name: Scheme, scenario: Scenario, settings: Values) -> Values:
    """Return every setting in force beside these, so that no change of a default can move one."""
    policy = make_any(name, scenario, **settings)
    if is_policy_class(name):
        return {key: field.default for key, field in own_fields(name).items()} | settings
    return {key: value for key, value in policy.settings_in_force().items() if key != "defaults"}


def _space_of(name: Scheme, scenario: Scenario, settings: Values) -> Space:
    if is_policy_class(name):
        return own_space(own_fields(name))
    if not isinstance(name, str):
        for key in own_fields(name).keys() - settings_of(name).keys():
            raise InputError(f"{name_of(name)}: every scheduler has a setting {key}; rename yours")
    return search_space(make_any(name, scenario, **settings))


class _Search:
    """One search, its checks and its final, which score any settings only once on any episodes."""

    def __init__(
        self,
        name: Scheme,
        scenario: Scenario,
        budget: Budget,
        seed: int,
        tell: Callable[[], object],
    ) -> None:
        self._name, self._scenario, self._budget, self._tell = name, scenario, budget, tell
        self._defaults = pinned(name, scenario, {})
        size = self._episodes = budget.episodes_for(scenario)
        seeds, play = range(seed, seed + SETS * size), partial(self._play, budget.frames)
        self._sets = [Trials(play, seeds[n * size : (n + 1) * size]) for n in range(1 + CHECKS)]
        # A few hard episodes carry most of the cost. A trial's may miss them or end too soon.
        longer = partial(self._play, budget.frames * FINAL_FRAMES)
        self._final = Trials(longer, seeds[(1 + CHECKS) * size :]).reward

    def run(self, start: Values, rivals: list[Values]) -> Tuned:
        """Search from some settings, and return the best of the result and its rivals."""
        first, fresh = self._sets[:2]
        if not (isinstance(self._name, str) or is_policy_class(self._name)):
            admitting = start | ADMISSION | {k: start[k] for k in ADMISSION if start[k]}
            start = max(start, admitting, key=first.reward)  # as most baselines have
        space = _space_of(self._name, self._scenario, start)
        found = Compass(space, start, first, _trials(self._budget, space)).search()
        found, check = self._check(max(start, found, key=fresh.reward), CHECKS)
        best = max(found, start, *rivals, key=self._final)
        if best is not found:
            _, check = self._check(best, checks=1)
        moved = best | {check.setting: check.value}
        if not check.passed and self._final(moved) > self._final(best):
            best, check = self._check(moved, checks=1)
        rewards = {"reward": self._final(best), "default_reward": self._final(rivals[0])}
        return Tuned(settings=best, check=check, episodes=self._episodes, **rewards)

    def _check(self, best: Values, checks: int) -> tuple[Values, Check]:
        """Check settings. Take a move that also pays over all episodes so far, and check anew."""
        space = _space_of(self._name, self._scenario, best)
        for fresh, trials in enumerate(self._sets[1 : 1 + checks], start=1):
            moves = fivefold_moves(space, best)
            place, gain = trials.best_of([best | dict([move]) for move in moves], best, MOST_GAIN)
            key, value = moves[place]
            moved, check = best | {key: value}, Check(setting=key, value=value, gain=gain)
            if check.passed or fresh == checks:
                break
            if sum(seen.reward(moved) - seen.reward(best) for seen in self._sets[: fresh + 1]) <= 0:
                break
            best = moved
        return best, check

    def _play(self, frames: int, settings: Values, seeds: Sequence[int]) -> Iterator[EpisodeScore]:
        self._tell()
        try:
            policy = make_any(self._name, self._scenario, **settings)
            yield from episode_scores(policy, self._scenario, seeds, frames, self._budget.warmup)
        except InputError:  # a user's rule may give no valid priority far from its defaults
            if isinstance(self._name, str) or settings == self._defaults:
                raise
            yield from repeat(EpisodeScore(REFUSED, 0.0))


def _trials(budget: Budget, space: Space) -> int:
    """Return the most trials. Settings that move under each choice of a switch count twice."""
    twice = sum(key in space for on, keys in TOGETHER.items() if on in space for key in keys)
    return budget.trials or budget.trials_per_setting * (len(space) + twice)


def tune(
    name: Scheme,
    scenario: ScenarioLike = "mixed",
    budget: Budget | None = None,
    progress: Callable[[float], object] | None = None,
    earlier: Values | None = None,
) -> Tuned | None:
    """Search the settings of a baseline, or of your own scheduler, for the best reward.

    A compass search starts from the defaults. Its result must beat them on fresh episodes, and is
    checked there: see `Tuned.check`. It is then compared with the defaults and any `earlier`
    settings on more and longer episodes. If the check fails, and the budget does not fix the
    episodes, all this is repeated with twice as many. No evaluation uses these seeds.
    docs/baselines.md gives the method.

    Args:
        name: one of `names(scenario)`; or a priority function or a class with `predict`, whose
            settings are its arguments with a number or a switch as their default.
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
    scenario = Scenario.load(scenario)
    budget = (budget or Budget()).covering(scenario)
    if not (space := _space_of(name, scenario, {})):
        return None
    rivals = [pinned(name, scenario, settings) for settings in ({}, earlier or {})]
    expected, scored = _trials(budget, space) + len(fivefold_moves(space, rivals[0])), count(1)

    def tell() -> None:
        """Go evenly through the work of one search, and then ever more slowly."""
        if progress:
            done = next(scored) / expected
            progress(0.8 * done if done < 1 else 1 - 0.2 / done)

    start, seed, episodes = rivals[0], TUNING_SEED, budget.episodes_for(scenario)
    for _ in range(1 if budget.episodes else 1 + DOUBLINGS):
        sized = budget.model_copy(update={"episodes": episodes})
        tuned = _Search(name, scenario, sized, seed, tell).run(start, rivals)
        if tuned.check and tuned.check.passed:
            break
        start, seed, episodes = tuned.settings, seed + SETS * episodes, 2 * episodes
    return tuned
