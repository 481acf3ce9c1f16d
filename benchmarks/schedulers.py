"""Time each baseline's decision in CartPole-v1 steps, and the wait for compiling."""

import os
import subprocess
import sys
import tempfile
import time
from typing import Any

import gymnasium as gym
from timers import BATCH, ID, Timer, medians, scheduling, stepping

import baselines
from baselines.papers.hassan import AS_PRINTED
from ofdma_env.scenario import Scenario, ScenarioLike

FIRST_STEP = (
    f"import gymnasium as gym; env = gym.make({ID!r}); env.reset(); "
    "env.step(env.action_space.sample())"
)


def deciding(name: str, scenario: ScenarioLike = "mixed", **settings: Any) -> Timer:
    """Return a timer of a baseline's `predict` alone."""
    steps, cells = (3, 2) if name.endswith("-ilp") else (50, BATCH)
    return scheduling(name, scenario, steps, cells, with_frames=False, **settings)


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
    """Print the times."""
    lee = Scenario.load("lee")
    lee = lee.replace(users=[lee.users[0].model_copy(update={"count": 30}), lee.users[1]])
    times = medians(
        {
            "CartPole-v1 step": stepping(gym.make("CartPole-v1"), 10_000),
            "dual at 8 x 512": deciding("dual", "choi", step_per_kbps=4e-5, defaults="v1"),
            "min-bandwidth at 70 x 16": deciding("min-bandwidth", lee),
            "hinf at 10 x 24": deciding("hinf", "hassan", **AS_PRINTED),
            **{f"{name} on mixed": deciding(name) for name in baselines.names()},
        }
    )
    for label, seconds in times.items():
        steps = seconds / times["CartPole-v1 step"]
        print(f"{label:38}{seconds * 1e6:8.1f} us {steps:7.2f} CartPole steps")
    first, later = start_up_times()
    print(f"first step, compiling {first:8.1f} s")
    print(f"first step, cached    {later:8.1f} s")


if __name__ == "__main__":
    main()
