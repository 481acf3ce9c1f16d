"""Tune a scheme with Optuna's TPE, on episodes that no evaluation or training uses."""

import itertools
from collections.abc import Callable
from typing import Any

from pydantic import Field

from baselines.registry import make
from baselines.tuning.spaces import PREDICTING, Space, Span, search_space
from ofdma_env import Scenario, evaluate
from ofdma_env.outer_loop import usual_target
from ofdma_env.scenario import ScenarioLike
from ofdma_env.seeds import TUNING_SEED
from ofdma_env.table import TopTable

FINALISTS = 2  # besides the defaults
DIGITS = 3


class Budget(TopTable):
    """What every scheme gets. The final between its best trials takes twice the episodes."""

    trials: int = Field(default=30, ge=1)
    episodes: int = Field(default=16, ge=1, le=10**6)
    frames: int = Field(default=1500, ge=1)
    warmup: int = Field(default=500, ge=0)


class Tuned(TopTable):
    """The winning settings, and the rewards in the final."""

    settings: dict[str, bool | int | float | str]
    reward: float
    default_reward: float


def tune(
    name: str,
    scenario: ScenarioLike = "mixed",
    budget: Budget | None = None,
    progress: Callable[[float], object] | None = None,
) -> Tuned | None:
    """Return the best settings that are found for a baseline, or None if it has none to search.

    The defaults are the first trial. They also meet the best trials in a final on fresh episodes,
    so settings that were merely lucky do not win.
    """
    scenario, budget = Scenario.load(scenario), budget or Budget()
    scheduler = make(name, scenario)
    space, runs = search_space(name, scheduler), itertools.count(1)
    if not space:
        return None

    def score(settings: dict[str, Any], final: bool = False) -> float:
        reward = evaluate(
            make(name, scenario, **settings),
            scenario,
            episodes=budget.episodes * (1 + final),
            seed=TUNING_SEED + budget.episodes * final,
            frames=budget.frames,
            warmup=budget.warmup,
        ).reward
        if progress:
            progress(next(runs) / (budget.trials + FINALISTS + 1))
        return reward

    derived = {"olla": True, "olla_target": max(usual_target(scenario), 0.01)}  # for None
    known = derived | scheduler.settings.model_dump(exclude_none=True)
    defaults = {key: known[key] for key in space if key in known}
    finalists = [{}, *_search(space, defaults, score, budget.trials)[:FINALISTS]]
    rewards = [score(settings, final=True) for settings in finalists]
    winner = finalists[rewards.index(max(rewards))]
    return Tuned(settings=winner, reward=max(rewards), default_reward=rewards[0])


def _search(
    space: Space, defaults: dict[str, Any], score: Callable[[dict[str, Any]], float], trials: int
) -> list[dict[str, Any]]:
    """Return the settings that were tried after the defaults, the best first."""
    import optuna  # slow to import, and only tuning needs it

    optuna.logging.set_verbosity(optuna.logging.WARNING)
    kinds = optuna.distributions
    ranges: dict[str, optuna.distributions.BaseDistribution] = {
        key: kinds.FloatDistribution(span.low, span.high, log=span.log)
        if isinstance(span, Span)
        else kinds.CategoricalDistribution(span)
        for key, span in space.items()
    }
    sampler = optuna.samplers.TPESampler(seed=0, n_startup_trials=max(trials // 4, 1))
    study, tried = optuna.create_study(direction="maximize", sampler=sampler), []
    study.enqueue_trial(defaults)
    if PREDICTING.keys() <= space.keys():
        study.enqueue_trial(defaults | PREDICTING)
    for _ in range(trials):
        trial = study.ask(ranges)
        settings = {key: _rounded(value) for key, value in trial.params.items()}
        tried.append((score(settings), settings))
        study.tell(trial, tried[-1][0])
    return [settings for _, settings in sorted(tried[1:], key=lambda pair: -pair[0])]


def _rounded(value: Any) -> Any:
    return float(f"{value:.{DIGITS}g}") if isinstance(value, float) else value
