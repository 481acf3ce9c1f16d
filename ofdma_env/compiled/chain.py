"""Run a list of stages in a batch of envs, for any number of frames, in one call."""

from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from ofdma_env.compiled.handle import Handle
from ofdma_env.compiled.jit import entry, inline
from ofdma_env.compiled.stages import Stage, address_table, run_stage
from ofdma_env.core.arrays import Integers


class Program(NamedTuple):
    """What compiled code needs to run a chain. It is valid while that is alive."""

    addresses: Integers  # [stage, code or state]
    parts: Integers  # [run of stages, its first, its end, or the rows that it has in an env]


class Chain:
    """Stages, compiled. A cell runs on through them until one that is for its whole env."""

    def __init__(self, stages: Sequence[Stage], cells_per_env: int = 1) -> None:
        self.stages, parts, end = list(stages), [], 0
        for whole_env, run in groupby(one.whole_env for one in stages):
            first, end = end, end + len(list(run))
            parts.append((first, end, 1 if whole_env else cells_per_env))
        self.program = Program(address_table(stages), np.array(parts, np.int64).reshape(-1, 3))
        self._handle = Handle(self.program)

    def run(self, first: int, last: int, times: int = 1) -> None:
        """Run them so many times over in each env from `first` to before `last`."""
        _run(self._handle, first, last, times)


@entry
def _run(handle: Handle, first: int, last: int, times: int) -> None:
    program = handle.contents
    for env in range(first, last):
        for _ in range(times):
            run_program(program, env)


@inline
def run_program(program: Program, env: int) -> None:
    """Run a chain once in one env."""
    addresses, parts = program
    for part in range(len(parts)):
        rows = parts[part, 2]  # of the env: its cells, or 1 for itself
        for row in range(env * rows, (env + 1) * rows):
            for stage in range(max(parts[part, 0], 0), parts[part, 1]):
                run_stage(addresses[stage, 0], addresses[stage, 1], row)
