"""How time and memory grow when one size of a cell is multiplied by ten.

Run `python benchmarks/scaling.py` on an idle machine. It starts from `stale-csi`, which has the
most models switched on, and steps a batch under random weights.
"""

import functools
import logging
import resource
import sys
import tempfile
import timeit
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ofdma_env import OFDMAVectorEnv, Scenario
from ofdma_env.traces.packets import PacketLog

CELLS = 16
FRAMES = 400
BASE = Scenario.load("stale-csi").replace(episode_frames=10**6)


def with_more(users: int = 1, deadline: int = 1) -> Scenario:
    """Return the cell with its users or its deadlines multiplied."""
    groups: list[dict[str, Any]] = [group.model_dump() for group in BASE.users]
    for group in groups:
        group["count"] *= users
        for flow in group["flows"]:
            flow["qos"]["deadline_s"] = (
                flow["qos"]["deadline_s"] and flow["qos"]["deadline_s"] * deadline
            )
    return BASE.replace(users=groups)


def peak_bytes(work: Callable[[], object]) -> int:
    """Return the most memory that some work holds at once."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def stepping(scenario: Scenario, cells: int = CELLS) -> tuple[float, int]:
    """Return the seconds and the bytes that it takes to step a batch."""
    envs = OFDMAVectorEnv(cells, scenario)
    envs.reset(seed=0)
    envs.action_space.seed(0)
    actions = [envs.action_space.sample() for _ in range(FRAMES)]
    seconds = min(timeit.repeat(lambda: [envs.step(action)[1] for action in actions], number=1))
    return seconds, peak_bytes(lambda: OFDMAVectorEnv(cells, scenario).reset())


def reading(rows: int) -> tuple[float, int]:
    """Return the seconds and the bytes that it takes to read a log of packets."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "packets.csv")
        np.savetxt(path, np.c_[np.arange(rows) / 1e3, np.full(rows, 1200)], "%.3f,%d")
        read = PacketLog(path=str(path))._parse
        return timeit.timeit(read, number=1), peak_bytes(read)


def resident_mb() -> float:
    """Return the most memory that this process has held."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e6 if sys.platform == "darwin" else 976.6
    )


def hold_a_large_batch() -> None:
    """Print the memory of 1,024 cells, and how it changes over 10 million frames."""
    imports = resident_mb()
    envs = OFDMAVectorEnv(1024)
    envs.reset(seed=0)
    for step in range(1, 10_001):
        envs.step(envs.action_space.sample())
        if step in (2500, 10_000):  # each is past the end of an episode
            above = resident_mb() - imports
            print(
                f"1,024 mixed cells after {1024 * step:,} frames: {above:.1f} MB above the imports"
            )


def main() -> None:
    """Print the memory of a long run, and the factor by which each grows."""
    logging.disable()
    hold_a_large_batch()
    narrower = {"resources": 240, "resource_bandwidth_hz": 36e3}
    usual = functools.partial(stepping, BASE)
    pairs: dict[str, tuple[Callable[[], tuple[float, int]], ...]] = {
        "users": (usual, lambda: stepping(with_more(users=10))),
        "resources, in the same band": (usual, lambda: stepping(BASE.replace(radio=narrower))),
        "resources and band": (usual, lambda: stepping(BASE.replace(radio={"resources": 240}))),
        "cells": (usual, lambda: stepping(BASE, 10 * CELLS)),
        "deadlines": (usual, lambda: stepping(with_more(deadline=10))),
        "rows of a log": (lambda: reading(100_000), lambda: reading(1_000_000)),
    }
    for label, (small, large) in pairs.items():
        time, memory = np.divide(large(), small())
        print(f"10 x {label:28} {time:5.1f} x the time {memory:5.1f} x the memory")


if __name__ == "__main__":
    main()
