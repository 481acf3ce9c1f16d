"""Time the environment beside Sionna and CartPole-v1 in one run, and profile a frame by stage.

Run `python benchmarks/speed.py` on an idle machine. Sionna comes with the extra `benchmark`.
"""

import cProfile
import importlib.util
import sys

import gymnasium as gym
from timers import BATCH, ID, in_two_processes, medians, scheduling, stepping

from agents import Recipe, SB3VecEnv, train
from agents.learning.variants import rescale
from ofdma_env import OFDMAVectorEnv, Scenario
from ofdma_env.compiled.instructions import cycles
from ofdma_env.compiled.jit import entry

CHOI_FRAMES = 3e6


def profile(scenario: Scenario, steps: int = 1000) -> dict[str, float]:
    """Return the seconds of a frame in each stage, from the processor's counter of cycles."""
    envs = OFDMAVectorEnv(BATCH, scenario)
    envs._simulator.connect(profiled=True)
    pipeline, timer = envs._simulator.pipeline, stepping(envs, steps)
    pipeline.cycles[:], first = 0, _cycles()
    frame_s = timer()
    shares = pipeline.cycles / (_cycles() - first)
    names = [stage.function.__name__ for stage in pipeline.stages]
    return dict(zip(names, frame_s * shares, strict=True)) | {"Python": frame_s * (1 - sum(shares))}


@entry
def _cycles() -> int:
    return int(cycles())


def share_of_training(threads: int) -> float:
    """Return the share of a short default run that the environment and its adapter take."""
    train("mixed", Recipe(steps=1, selection_episodes=1), threads=threads)
    profiler = cProfile.Profile()
    recipe = Recipe(steps=400_000, evaluations=1, selection_episodes=1)
    profiler.runcall(train, "mixed", recipe, threads=threads)
    times = {entry.code: entry.totaltime for entry in profiler.getstats()}
    return times[SB3VecEnv.step_wait.__code__] / times[train.__code__]


def main() -> None:
    """Print the times, their ratios, and the profile."""
    cell = rescale(Scenario.load("mixed"), users=2).replace(radio={"resources": 25})
    lap = cell.episode_frames + 1  # steps that include one reset
    timers = {
        "CartPole-v1": stepping(gym.make("CartPole-v1"), 10_000),
        "single step on mixed": stepping(gym.make(ID), 10_000),
        "batch of mixed": stepping(gym.make_vec(ID, BATCH), lap),
        "32 x 25, weights": stepping(gym.make_vec(ID, BATCH, scenario=cell), lap),
        "32 x 25, two threads": stepping(gym.make_vec(ID, BATCH, scenario=cell, threads=2), lap),
        "32 x 25, two processes": in_two_processes(
            stepping(gym.make_vec(ID, BATCH, scenario=cell), lap)
        ),
        "512 cells, one thread": stepping(gym.make_vec(ID, 512, scenario=cell), 200),
        "512 cells, two threads": stepping(gym.make_vec(ID, 512, scenario=cell, threads=2), 200),
        "32 x 25, pf": scheduling("pf", cell, lap),
        "large, one cell": stepping(gym.make(ID, scenario="large"), 2000),
        "8 x 512, dual": scheduling("dual", "choi", 200, 16, step_per_kbps=4e-5, defaults="v1"),
        "8 x 512, dual, one cell": scheduling(
            "dual", "choi", 1000, 1, step_per_kbps=4e-5, defaults="v1"
        ),
    }
    if importlib.util.find_spec("sionna") and "--alone" not in sys.argv:
        from peer import fastest_sionna

        timers["Sionna, any draws"], timers["Sionna, long draws"] = fastest_sionna(cell)
    times = medians(timers)
    print()
    for label, seconds in times.items():
        print(f"{label:24}{seconds * 1e6:8.1f} us {1 / seconds:10,.0f} frames/s")
    if sionna := [seconds for label, seconds in times.items() if label.startswith("Sionna")]:
        times["Sionna at its best"] = min(sionna)
    times |= {
        "real time on large": Scenario.load("large").radio.frame_s,
        "a minute": 60 / CHOI_FRAMES,
    }
    print()
    for label, slower, faster in (
        ("Times Sionna, with weights", "Sionna at its best", "32 x 25, weights"),
        ("Times Sionna, with pf", "Sionna at its best", "32 x 25, pf"),
        ("The first, with long draws", "Sionna, long draws", "32 x 25, weights"),
        ("CartPole steps in a step", "single step on mixed", "CartPole-v1"),
        ("Two threads over one", "32 x 25, weights", "32 x 25, two threads"),
        ("The same for 512 cells", "512 cells, one thread", "512 cells, two threads"),
        ("Two processes over one", "32 x 25, weights", "32 x 25, two processes"),
        ("Times real time on large", "real time on large", "large, one cell"),
        ("Minutes for Choi's frames", "8 x 512, dual", "a minute"),
        ("The same in one cell", "8 x 512, dual, one cell", "a minute"),
    ):
        ratio = f"{times[slower] / times[faster]:.2f}" if slower in times else "no Sionna"
        print(f"{label:28}{ratio:>10}")
    print(f"{'Environment in train.py':28}{share_of_training(2):10.1%}")
    print(f"{'The same on one thread':28}{share_of_training(1):10.1%}")
    print("\nA frame at 32 x 25, with weights:")
    for stage, seconds in profile(cell).items():
        print(f"  {stage:24}{seconds * 1e6:6.2f} us")


if __name__ == "__main__":
    main()
