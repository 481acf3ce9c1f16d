"""Timers that the benchmarks share. Each returns the seconds of one frame of one cell."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping
from typing import Any

import gymnasium as gym

import baselines
from agents import Recipe, train
from ofdma_bench.policies.names import find_maker
from ofdma_env import Scenario, evaluate
from ofdma_env.evaluation.scoring import EPISODES, WARMUP_FRAMES
from ofdma_env.scenario import ScenarioLike

ID = "ofdma_env:OFDMA-v0"
BATCH = 64
ROUNDS = 7
_FIRST_STEP = (
    f"import gymnasium as gym; env = gym.make({ID!r}); env.reset(); "
    "env.step(env.action_space.sample())"
)

Timer = Callable[[], float]


def medians(timers: Mapping[str, Timer]) -> dict[str, float]:
    """Run rounds in which the timers take turns, so that a slow spell affects all alike."""
    rounds = [[timer() for timer in timers.values()] for _ in range(ROUNDS)]
    return dict(zip(timers, map(statistics.median, zip(*rounds, strict=True)), strict=True))


def fastest(timers: Mapping[str, Timer]) -> Timer:
    """Try each of another simulator's settings, and return the timer of the best."""
    times = {label: min(timer() for _ in range(3)) for label, timer in timers.items()}
    for label, seconds in times.items():
        print(f"{label}: {1 / seconds:,.0f} frames/s")
    return timers[min(times, key=times.__getitem__)]


def stepping(env: Any, steps: int) -> Timer:
    """Time random actions, with the resets that episodes need."""
    env.action_space.seed(0)
    actions, cells = [env.action_space.sample() for _ in range(100)], getattr(env, "num_envs", 1)
    held = getattr(getattr(env.unwrapped, "interface", None), "hold_frames", 1)
    env.reset(seed=0)
    env.step(actions[0])

    def timer() -> float:
        start = time.perf_counter()
        for step in range(steps):
            _, _, terminated, truncated, _ = env.step(actions[step % 100])
            if cells == 1 and (terminated or truncated):
                env.reset()
        return (time.perf_counter() - start) / (steps * cells * held)

    return timer


def scheduling(
    name: str,
    scenario: ScenarioLike,
    steps: int,
    cells: int = BATCH,
    with_frames: bool = True,
) -> Timer:
    """Time a baseline's decisions, with or without the frames that they are served in."""
    envs = gym.make_vec(ID, cells, scenario=scenario, action="allocation", observation="full")
    policy, (obs, _) = baselines.make(name, envs), envs.reset(seed=0)
    obs = envs.step(policy.predict(obs)[0])[0]

    def timer() -> float:
        nonlocal obs
        spent = 0.0
        for _ in range(steps):
            start = time.perf_counter()
            action, _ = policy.predict(obs)
            decided = time.perf_counter()
            obs = envs.step(action)[0]
            spent += (time.perf_counter() if with_frames else decided) - start
        return spent / (steps * envs.num_envs)

    return timer


def scoring(name: str, scenario: ScenarioLike, **options: int) -> Timer:
    """Time a whole call of `evaluate` on a policy, with its setting up, resets and report."""
    cell = Scenario.load(scenario)
    policy = find_maker(name, cell)(cell)
    options = {
        "episodes": EPISODES,
        "warmup": WARMUP_FRAMES,
        "frames": cell.episode_frames,
    } | options
    frames = options["episodes"] * (options["warmup"] + options["frames"]) * cell.num_cells
    evaluate(policy, cell, episodes=1, frames=cell.episode_frames // 10, warmup=0)

    def timer() -> float:
        start = time.perf_counter()
        evaluate(policy, cell, **options)  # type: ignore[arg-type]
        return (time.perf_counter() - start) / frames

    return timer


def training(threads: int) -> Timer:
    """Time a tenth of the default run on `mixed`, with its share of the selection episodes."""
    recipe = Recipe(steps=Recipe().steps // 10, evaluations=1, selection_episodes=16)
    train("mixed", Recipe(steps=1, selection_episodes=1))

    def timer() -> float:
        start = time.perf_counter()
        steps = train("mixed", recipe, threads=threads).scores[-1].steps
        return (time.perf_counter() - start) / steps

    return timer


def first_steps() -> list[float]:
    """Return the seconds to a new process's first step: with an empty cache, and then again."""
    times = []
    with tempfile.TemporaryDirectory() as cache:
        for _ in range(2):
            start, environment = time.perf_counter(), os.environ | {"NUMBA_CACHE_DIR": cache}
            subprocess.run([sys.executable, "-c", _FIRST_STEP], env=environment, check=True)
            times.append(time.perf_counter() - start)
    return times
