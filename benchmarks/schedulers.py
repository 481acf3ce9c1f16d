"""Time each baseline's decision in CartPole-v1 steps, and the slowest ones' frames on `large`."""

from typing import Any

import gymnasium as gym
from timers import BATCH, Timer, medians, scheduling, scoring, stepping

import baselines
from baselines.papers.hassan import AS_PRINTED
from ofdma_env.scenario import Scenario, ScenarioLike


def deciding(name: str, scenario: ScenarioLike = "mixed", **settings: Any) -> Timer:
    """Return a timer of a baseline's `predict` alone."""
    steps, cells = (3, 2) if name.endswith("-ilp") else (50, BATCH)
    return scheduling(name, scenario, steps, cells, with_frames=False, **settings)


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
            **{
                f"{name} on large, scored": scoring(
                    name, "large", episodes=2, frames=300, warmup=200
                )
                for name in ("goodput-optimal", "hinf", "ellipsoid")
            },
        }
    )
    for label, seconds in times.items():
        steps = seconds / times["CartPole-v1 step"]
        print(f"{label:38}{seconds * 1e6:8.1f} us {steps:7.2f} CartPole steps")


if __name__ == "__main__":
    main()
