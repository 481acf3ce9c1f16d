"""Time the environment and the baselines, in CartPole-v1 steps of the same run.

Run `python benchmarks/speed.py` on an idle machine. Everything here uses one thread.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from typing import Any

import gymnasium as gym

import baselines
from baselines.papers.hassan import AS_PRINTED
from ofdma_env.scenario import Scenario, ScenarioLike

ID = "ofdma_env:OFDMA-v0"
BATCH = 64
ROUNDS = 7
FIRST_STEP = (
    f"import gymnasium as gym; env = gym.make({ID!r}); env.reset(); "
    "env.step(env.action_space.sample())"
)

Timer = Callable[[], float]


def stepping(env: Any, steps: int) -> Timer:
    """Return a timer of one frame under random actions, with the resets that episodes need."""
    env.action_space.seed(0)
    actions, cells = [env.action_space.sample() for _ in range(steps)], getattr(env, "num_envs", 1)
    env.reset(seed=0)
    env.step(actions[0])

    def timer() -> float:
        start = time.perf_counter()
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if cells == 1 and (terminated or truncated):
                env.reset()
        return (time.perf_counter() - start) / (steps * cells)

    return timer


def deciding(name: str, scenario: ScenarioLike = "mixed", **settings: Any) -> Timer:
    """Return a timer of a baseline's decision for one cell of a batch, without the frame."""
    cells, frames = (2, 3) if name.endswith("-ilp") else (BATCH, 50)
    envs = gym.make_vec(ID, cells, scenario=scenario, action="allocation", observation="full")
    policy, (obs, _) = baselines.make(name, envs, **settings), envs.reset(seed=0)

    def timer() -> float:
        nonlocal obs
        spent = 0.0
        for _ in range(frames):
            start = time.perf_counter()
            action, _ = policy.predict(obs)
            spent += time.perf_counter() - start
            obs = envs.step(action)[0]
        return spent / (frames * cells)

    timer()
    return timer


def start_up_times() -> list[float]:
    """Return the seconds to a new process's first step: with an empty cache, and then again."""
    times = []
    with tempfile.TemporaryDirectory() as cache:
        for _ in range(2):
            start, environment = time.perf_counter(), os.environ | {"NUMBA_CACHE_DIR": cache}
            subprocess.run([sys.executable, "-c", FIRST_STEP], env=environment, check=True)
            times.append(time.perf_counter() - start)
    return times


def main() -> None:
    """Print the medians of rounds that take turns, so that a slow spell affects all alike."""
    lee = Scenario.load("lee")
    lee = lee.replace(users=[lee.users[0].model_copy(update={"count": 30}), lee.users[1]])
    timers = {
        "CartPole-v1 step": stepping(gym.make("CartPole-v1"), 10_000),
        f"frame in a batch of {BATCH} (target 1)": stepping(gym.make_vec(ID, BATCH), 2001),
        "single step (target 4)": stepping(gym.make(ID), 10_000),
        "dual at 8 x 512 (target 6)": deciding("dual", "choi", step_per_kbps=4e-5),
        "min-bandwidth at 70 x 16 (target 2)": deciding("min-bandwidth", lee),
        "hinf at 10 x 24 (target 20)": deciding("hinf", "hassan", **AS_PRINTED),
        **{f"{name} on mixed": deciding(name) for name in baselines.names()},
    }
    rounds = [[timer() for timer in timers.values()] for _ in range(ROUNDS)]
    medians = [statistics.median(times) for times in zip(*rounds, strict=True)]
    for label, seconds in zip(timers, medians, strict=True):
        print(f"{label:38}{seconds * 1e6:8.1f} us {seconds / medians[0]:7.2f} CartPole steps")
    first, later = start_up_times()
    print(f"first step, compiling (target 60 s) {first:8.1f} s")
    print(f"first step, cached (target 3 s)     {later:8.1f} s")


if __name__ == "__main__":
    main()
