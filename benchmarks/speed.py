"""Time the environment beside Sionna and CartPole-v1 in one run, and profile a frame by stage.

Run `python benchmarks/speed.py` on an idle machine. Sionna comes with the extra `benchmark`.
"""

import cProfile
import importlib.util
import sys
import time

import gymnasium as gym
import numpy as np
from timers import BATCH, ID, first_steps, in_two_processes, medians, scheduling, scoring, stepping

import baselines
from agents import Recipe, SB3VecEnv, train
from agents.learning.variants import rescale
from ofdma_env import OFDMAVectorEnv, Scenario
from ofdma_env.compiled.instructions import cycles
from ofdma_env.compiled.jit import entry
from ofdma_env.compiled.stages import address_table, run_stage
from ofdma_env.core.arrays import Integers
from ofdma_env.sim.closed_loop import ClosedLoop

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


def profile_scoring(name: str, scenario: Scenario, episodes: int = 16) -> dict[str, float]:
    """Return the same for a baseline inside the frame loop."""
    policy = baselines.make(name, scenario)
    loop = ClosedLoop(scenario, policy.interface, policy)
    stages = loop._coming_frame().whole.stages
    addresses, counts, spent_s = address_table(stages), np.zeros(len(stages), np.int64), 0.0
    _count_cycles(addresses, counts, 0)
    for seed in range(episodes):
        loop.reset(np.random.default_rng(seed))
        began = time.perf_counter()
        _count_cycles(addresses, counts, scenario.episode_frames)
        spent_s += time.perf_counter() - began
    times = counts / counts.sum() * spent_s / (episodes * scenario.episode_frames)
    return dict(zip((stage.function.__name__ for stage in stages), times, strict=True))


@entry
def _count_cycles(addresses: Integers, counts: Integers, frames: int) -> None:
    before = cycles()
    for _ in range(frames):
        for stage in range(len(addresses)):
            run_stage(addresses[stage, 0], addresses[stage, 1], 0)
            now = cycles()
            counts[stage], before = counts[stage] + now - before, now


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
        "ten times that batch": stepping(gym.make_vec(ID, 10 * BATCH), lap),
        "32 x 25, weights": stepping(gym.make_vec(ID, BATCH, scenario=cell), lap),
        "32 x 25, two threads": stepping(gym.make_vec(ID, BATCH, scenario=cell, threads=2), lap),
        "32 x 25, two processes": in_two_processes(
            stepping(gym.make_vec(ID, BATCH, scenario=cell), lap)
        ),
        "512 cells, one thread": stepping(gym.make_vec(ID, 512, scenario=cell), 200),
        "512 cells, two threads": stepping(gym.make_vec(ID, 512, scenario=cell, threads=2), 200),
        "32 x 25, held for 10": stepping(
            gym.make_vec(ID, BATCH, scenario=cell, hold_frames=10), cell.episode_frames // 10
        ),
        "32 x 25, pf by predict": scheduling("pf", cell, lap),
        "32 x 25, evaluate pf": scoring("pf", cell),
        "large, one cell": stepping(gym.make(ID, scenario="large"), 2000),
        "8 x 512, evaluate dual": scoring("dual", "choi", episodes=4, frames=800, warmup=200),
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
        "a million CartPole steps": 1e6 * times["CartPole-v1"],
    }
    times["first step"], later = first_steps()
    print(f"A first step takes {times['first step']:.1f} s, and {later:.1f} s once compiled\n")
    for label, slower, faster in (
        ("Times Sionna, with weights", "Sionna at its best", "32 x 25, weights"),
        ("The same, held for 10", "Sionna at its best", "32 x 25, held for 10"),
        ("Times Sionna, evaluating pf", "Sionna at its best", "32 x 25, evaluate pf"),
        ("The same by predict and step", "Sionna at its best", "32 x 25, pf by predict"),
        ("The first, with long draws", "Sionna, long draws", "32 x 25, weights"),
        ("CartPole steps in a step", "single step on mixed", "CartPole-v1"),
        ("Two threads over one", "32 x 25, weights", "32 x 25, two threads"),
        ("The same for 512 cells", "512 cells, one thread", "512 cells, two threads"),
        ("Two processes over one", "32 x 25, weights", "32 x 25, two processes"),
        ("Times real time on large", "real time on large", "large, one cell"),
        ("Minutes for Choi's frames", "8 x 512, evaluate dual", "a minute"),
        ("A frame in 640 over one in 64", "ten times that batch", "batch of mixed"),
        ("Million CartPole steps, first", "first step", "a million CartPole steps"),
    ):
        ratio = f"{times[slower] / times[faster]:.2f}" if slower in times else "no Sionna"
        print(f"{label:30}{ratio:>10}")
    print(f"{'Environment in train.py':28}{share_of_training(2):10.1%}")
    print(f"{'The same on one thread':28}{share_of_training(1):10.1%}")
    print("\nA frame at 32 x 25, with weights:")
    for stage, seconds in profile(cell).items():
        print(f"  {stage:24}{seconds * 1e6:6.2f} us")
    print("\nThe same with pf inside the frame loop:")
    for stage, seconds in profile_scoring("pf", cell).items():
        print(f"  {stage:24}{seconds * 1e6:6.2f} us")


if __name__ == "__main__":
    main()
