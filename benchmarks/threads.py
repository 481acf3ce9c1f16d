"""The spin-waiting worker pool against a plain thread pool and numba's `prange`, on two threads."""

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from numba import njit, prange, threading_layer
from timers import medians, stepping

from ofdma_env import OFDMAVectorEnv, Scenario
from ofdma_env.compiled.handle import Handle
from ofdma_env.core.arrays import Doubles, Singles
from ofdma_env.sim.frame import Pipeline, advance
from ofdma_env.sim.world import with_own_scratch

CELL = Scenario.load("mixed").replace(episode_frames=10**6)
FRAMES = 60_000  # in a round, over all envs


def _halves(first: Handle, second: Handle, actions: Singles, info: Doubles, seen: Singles) -> None:
    for half in prange(2):
        start, end = (0, len(actions) // 2) if half == 0 else (len(actions) // 2, len(actions))
        advance(first if half == 0 else second, actions, info, seen, start, end)


_halves_in_parallel = njit(parallel=True, nogil=True)(_halves)


def shared_by(method: str, count: int) -> OFDMAVectorEnv:
    """Return a batch whose frames are run in two halves, by "prange" or by "executor"."""
    envs = OFDMAVectorEnv(count, CELL)
    simulator: Any = envs._simulator
    second = Pipeline(with_own_scratch(simulator.world), simulator.interface)
    executor = ThreadPoolExecutor(1)

    def by_executor(actions: Singles, info: Doubles) -> None:
        seen = simulator._unseen = np.empty_like(simulator._features)
        other = executor.submit(advance, second.handle, actions, info, seen, count // 2, count)
        advance(simulator.pipeline.handle, actions, info, seen, 0, count // 2)
        other.result()

    def by_prange(actions: Singles, info: Doubles) -> None:
        seen = simulator._unseen = np.empty_like(simulator._features)
        _halves_in_parallel(simulator.pipeline.handle, second.handle, actions, info, seen)

    simulator._advance = by_prange if method == "prange" else by_executor
    return envs


if __name__ == "__main__":
    for size in (16, 64, 512):
        batches = {
            "one thread": OFDMAVectorEnv(size, CELL),
            "worker pool": OFDMAVectorEnv(size, CELL, threads=2),
            **{method: shared_by(method, size) for method in ("executor", "prange")},
        }
        times = medians({name: stepping(envs, FRAMES // size) for name, envs in batches.items()})
        alone = times.pop("one thread")
        print(f"{size} envs:", ", ".join(f"{name} {alone / t:.2f} x" for name, t in times.items()))
    print("Numba's threading layer:", threading_layer())
