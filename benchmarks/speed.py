"""Remake the tables of docs/performance.md, or those that are named, on an idle machine.

The tables `sionna` and `sionna-nr` need the extra `benchmark`. The name `profile` prints the time
of each stage of a frame, and writes nothing.
"""

import sys
import time
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from pages import write_table
from timers import BATCH, ID, Timer, first_steps, medians, scheduling, scoring, stepping, training

import baselines
from baselines.registry import coordinates
from ofdma_bench.report.table import Table
from ofdma_env import OFDMAVectorEnv, Scenario
from ofdma_env.compiled.chain import Chain
from ofdma_env.compiled.instructions import call_by_name, emits
from ofdma_env.compiled.stages import Stage, stage
from ofdma_env.core.arrays import Integers
from ofdma_env.evaluation.shifts import rescale
from ofdma_env.sim.closed_loop import ClosedLoop
from ofdma_env.sim.frame import Frame, Pipeline, frame_stages

CELL = rescale(Scenario.load("mixed"), users=2).replace(radio={"resources": 25})
LAP = CELL.episode_frames + 1  # steps that include one reset
MACRO = Scenario(episode_frames=10**6, cell={"path_loss": "uma"}, users=[{"count": 10}])
SLOWER_SCHEMES = (
    ["min-bandwidth", "kim", "lyapunov"],
    *([name] for name in ("goodput-optimal", "dual", "hinf", "ellipsoid", "min-bandwidth-ilp")),
)


@intrinsic  # type: ignore[untyped-decorator]
def cycles(_typing: Any) -> Any:
    """Return the processor's count of cycles."""
    return emits(types.int64(), lambda b: call_by_name(b, "llvm.readcyclecounter", ir.IntType(64)))


@stage
def _count_cycles(_cell: int, counts: Integers, place: int) -> None:
    """Add the processor's cycles since the last such stage, whose time is the last count."""
    now = cycles()
    counts[place], counts[-1] = counts[place] + now - counts[-1], now


def print_profile(title: str, stages: list[Stage], timer: Callable[[list[Stage]], float]) -> None:
    """Print the time of each stage. The timer runs the given stages, and times a frame."""
    counts = np.zeros(len(stages) + 2, np.int64)
    counted = [_count_cycles.on(counts, 0)]
    for place, one in enumerate(stages, start=1):
        counted += [one, _count_cycles.on(counts, place)]
    timer(counted)
    counts[:-1] = 0
    frame_s = timer(counted)
    print(title)
    names = ["between frames", *(one.function.__name__ for one in stages)]
    for name, share in zip(names, counts[:-1] / counts[:-1].sum(), strict=True):
        print(f"  {name:24}{frame_s * share * 1e6:6.2f} us")


def print_profiles() -> None:
    """Print where the time of a frame goes, under an action and under a baseline."""
    envs, policy = OFDMAVectorEnv(BATCH, CELL), baselines.make("pf", CELL)
    world, loop = envs._simulator.world, ClosedLoop(CELL, policy.interface, policy)
    steps, start = stepping(envs, 1000), envs._simulator.pipeline.start

    def in_a_batch(stages: list[Stage]) -> float:
        envs._simulator.pipeline = Pipeline(world, Frame(stages, [], [], [], []))
        envs._simulator.pipeline.start = start
        return steps()

    def in_the_loop(stages: list[Stage]) -> float:
        chain, began = Chain(stages), time.perf_counter()
        chain.run(0, 1, 20_000)
        return (time.perf_counter() - began) / 20_000

    stages = [one for part in frame_stages(world) for one in part]
    print_profile("A frame at 32 x 25, with weights:", stages, in_a_batch)
    loop.reset(np.random.default_rng(0))
    print_profile("The same under pf:", loop.coming_frame().whole.stages, in_the_loop)


def steps_table() -> Table:
    """Time random actions on cells of several sizes."""
    macro = MACRO.replace(
        network={"sites": 19, "sectors": 3, "antenna_elements": 10, "tilt_deg": 12}
    )
    timers = {
        "CartPole-v1": stepping(gym.make("CartPole-v1"), 10_000),
        "One mixed cell": stepping(gym.make(ID), 10_000),
        "A batch of 64 mixed cells": stepping(gym.make_vec(ID, BATCH), LAP),
        "One large cell": stepping(gym.make(ID, scenario="large"), 2000),
        "A batch of 7 copies of the preset network": stepping(OFDMAVectorEnv(7, "network"), 200),
        "A network of 57 cells, with 10 users each": stepping(OFDMAVectorEnv(1, macro), 200),
    }
    rows = [[label, f"{seconds * 1e6:.1f}"] for label, seconds in medians(timers).items()]
    return Table("", ["Environment", "Microseconds"], rows)


def _beside(sionna: Timer, ours: dict[str, Timer]) -> Table:
    times = medians({"PF in Sionna": sionna} | ours)
    rows = [
        [label, f"{seconds * 1e6:.1f}", f"{times['PF in Sionna'] / seconds:.0f}"]
        for label, seconds in times.items()
    ]
    return Table("", ["What runs", "Microseconds", "Times as fast"], rows)


def sionna_table() -> Table:
    """Time the cell of 32 users on 25 resources, on the Shannon link."""
    from peer import fastest_sionna

    held = gym.make_vec(ID, BATCH, scenario=CELL, hold_frames=10)
    ours = {
        "PF here, scored by evaluate": scoring("pf", CELL),
        "PF here, in a Python loop": scheduling("pf", CELL, LAP),
        "Random weights": stepping(gym.make_vec(ID, BATCH, scenario=CELL), LAP),
        "Random weights, each held for 10 frames": stepping(held, LAP // 10),
    }
    return _beside(fastest_sionna(CELL), ours)


def sionna_nr_table() -> Table:
    """Time as many full buffers on the NR link."""
    from peer_nr import fastest_sionna_nr

    radio = {"resources": 25, "frame_s": 0.0005, "slots": 1}
    cell = Scenario(radio=radio, link={"model": "nr"}, users=[{"count": 32, "snr_db": [0, 20]}])
    ours = {
        "PF here, scored by evaluate": scoring("pf", cell, episodes=8),
        "PF here, in a Python loop": scheduling("pf", cell, 200),
    }
    return _beside(fastest_sionna_nr(cell), ours)


def baselines_table() -> Table:
    """Time each baseline's `predict` on `mixed`, in steps of CartPole-v1."""
    names = [name for name in baselines.names() if not coordinates(name)]
    timers = {"CartPole-v1": stepping(gym.make("CartPole-v1"), 10_000)}
    for name in names:
        steps, cells = (3, 2) if name.endswith("-ilp") else (50, BATCH)
        timers[name] = scheduling(name, "mixed", steps, cells, with_frames=False)
    times, rows = medians(timers), []
    others = [name for name in names if not any(name in group for group in SLOWER_SCHEMES)]
    groups = {"All that are not named below": others} | {", ".join(g): g for g in SLOWER_SCHEMES}
    for label, group in groups.items():
        ratios = [times[name] / times["CartPole-v1"] for name in group]
        ends = (f"{r:,.0f}" if r >= 10 else f"{r:.1f}" for r in (min(ratios), max(ratios)))
        rows.append([label, " to ".join(dict.fromkeys(ends))])
    return Table("", ["Baseline", "CartPole steps"], rows)


def agents_table() -> Table:
    """Time the scoring and the training of an agent on `mixed`."""
    timers = {
        "Scoring lyapunov": scoring("lyapunov", "mixed", episodes=8),
        "Scoring the shipped agent": scoring("agent", "mixed", episodes=8),
        "Training, on one thread": training(1),
        "Training, on two threads": training(2),
    }
    rows = [[label, f"{seconds * 1e6:.1f}"] for label, seconds in medians(timers).items()]
    return Table("", ["On mixed", "Microseconds"], rows)


def networks_table() -> Table:
    """Time random actions in a network, and in one of ten times the cells."""
    rows = []
    for update_m in (0, 2):
        timers = {}
        for sites in (19, 189):
            network = {"sites": sites, "distant_update_m": update_m}
            macro = MACRO.replace(network=network)
            timers[str(sites)] = stepping(OFDMAVectorEnv(1, macro), 2400)
        few, many = medians(timers).values()
        times = f"{few * 1e6:.1f}", f"{many * 1e6:.1f}", f"{10 * many / few:.1f}"
        rows.append([str(update_m), *times])
    headings = ["Among 19 cells, us", "Among 189 cells, us", "Time for ten times the cells"]
    return Table("", ["distant_update_m", *headings], rows)


def threads_table() -> Table:
    """Time batches of `mixed` on one thread and on two."""
    cell, rows = Scenario.load("mixed").replace(episode_frames=10**6), []
    for envs in (16, 64, 512):
        batches = (OFDMAVectorEnv(envs, cell, threads=threads) for threads in (1, 2))
        one, two = (stepping(batch, 60_000 // envs) for batch in batches)
        times = medians({"one": one, "two": two})
        rows.append([str(envs), f"{times['one'] / times['two']:.2f}"])
    return Table("", ["Envs in the batch", "Times as fast"], rows)


def compiling_table() -> Table:
    """Time a new process up to its first step."""
    cold, warm = first_steps()
    rows = [["With nothing compiled", f"{cold:.0f}"], ["Afterwards", f"{warm:.1f}"]]
    return Table("", ["A new process, up to its first step", "Seconds"], rows)


TABLES = {
    "steps": steps_table,
    "baselines": baselines_table,
    "agents": agents_table,
    "networks": networks_table,
    "threads": threads_table,
    "compiling": compiling_table,
    "sionna": sionna_table,
    "sionna-nr": sionna_nr_table,
}

if __name__ == "__main__":
    if not {*TABLES, "profile"} >= set(sys.argv[1:]):
        sys.exit(f"usage: python benchmarks/speed.py [{' '.join(TABLES)} profile]")
    for table in sys.argv[1:] or TABLES:
        if table == "profile":
            print_profiles()
        else:
            write_table("performance.md", table, TABLES[table]())
