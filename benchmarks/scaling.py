"""How time and memory grow when one size of a cell is multiplied by ten.

Run `python benchmarks/scaling.py` on an idle machine. It starts from `stale-csi`, which has the
most models switched on, and steps a batch under random weights.
"""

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
from timers import Timer, medians, stepping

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


def batch(scenario: Scenario, cells: int = CELLS) -> tuple[Timer, int]:
    """Return a timer of a batch's step, and the bytes that the batch takes."""
    frame = stepping(OFDMAVectorEnv(cells, scenario), FRAMES)
    return lambda: cells * frame(), peak_bytes(lambda: OFDMAVectorEnv(cells, scenario).reset())


def log(rows: int, folder: str) -> tuple[Timer, int]:
    """Return a timer of reading a log of packets, and the bytes that reading takes."""
    path = Path(folder, f"{rows}.csv")
    np.savetxt(path, np.c_[np.arange(rows) / 1e3, np.full(rows, 1200)], "%.3f,%d")
    read = PacketLog(path=str(path))._parse
    return lambda: timeit.timeit(read, number=1), peak_bytes(read)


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
    with tempfile.TemporaryDirectory() as folder:
        usual, mixed = batch(BASE), Scenario.load("mixed")
        pairs = {
            "users": (usual, batch(with_more(users=10))),
            "resources, in the same band": (usual, batch(BASE.replace(radio=narrower))),
            "resources and band": (usual, batch(BASE.replace(radio={"resources": 240}))),
            "cells": (usual, batch(BASE, 10 * CELLS)),
            "cells, from 64 of mixed": (batch(mixed, 64), batch(mixed, 640)),
            "deadlines": (usual, batch(with_more(deadline=10))),
            "rows of a log": (log(100_000, folder), log(1_000_000, folder)),
        }
        for label, ((small, small_bytes), (large, large_bytes)) in pairs.items():
            times = medians({"small": small, "large": large})
            time, memory = times["large"] / times["small"], large_bytes / small_bytes
            print(f"10 x {label:28} {time:5.1f} x the time {memory:5.1f} x the memory")


if __name__ == "__main__":
    main()
