"""Run a scheduler's steps on a batch of observations, as `predict` does."""

from collections.abc import Callable, Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from baselines.common.memory import Memory
from baselines.common.view import View
from ofdma_env.compiled.chain import Chain
from ofdma_env.compiled.stages import Stage, stage
from ofdma_env.core.arrays import Flags, Integers, Singles, quick_copy
from ofdma_env.mac.grant import Grants, grant_of
from ofdma_env.sim.actions.allocation import PLANES
from ofdma_env.sim.observations.in_place import CopiedObservation, Observed

AnyStage = Stage | Callable[[Integers], None]
"""A stage, or Python that is given the numbers of the cells to work on."""


class Workspace(NamedTuple):
    """All that a scheduler's steps are bound to, beside its own constants and scratch buffers."""

    observed: Observed
    view: View
    memory: Memory


class Batch:
    """A workspace, and the steps of each segment of the load timeline, compiled.

    Args:
        observed: that of the workspace.
        work: the workspace.
        steps: gives a segment's steps, and where they leave the grant.
        resources: of the scenario.
        cells_per_env: how many cells in a row must decide together.
    """

    def __init__(
        self,
        observed: CopiedObservation,
        work: Workspace,
        steps: Callable[[int], tuple[list[AnyStage], Grants]],
        resources: int,
        cells_per_env: int,
    ) -> None:
        self.cells, self._observed, self._memory = observed.cells, observed, work.memory
        self._steps_of, self._cells_per_env = steps, cells_per_env
        self._actions = np.zeros(
            (self.cells, len(PLANES), len(work.view.flows[0]), resources), "f4"
        )
        self._compiled: dict[int, list[Chain | Callable[[Integers], None]]] = {}
        self._bytes = [np.frombuffer(part, np.uint8).data for part in work.memory if part.nbytes]
        self._all = np.arange(self.cells)

    def decide(
        self, obs: Any, state: Sequence[Any], fresh: Flags, segments: Integers | None
    ) -> tuple[Singles, Memory]:
        """Return the actions and the new state. The `fresh` cells start with no memory."""
        groups = {0: self._all}
        if segments is not None:
            groups = {one: np.flatnonzero(segments == one) for one in set(segments.tolist())}
        plans = [(self._compile(segment), cells) for segment, cells in groups.items()]
        self._observed.load(obs)  # only now is it known which keys are read
        for target, part in zip(self._bytes, (one for one in state if one.nbytes), strict=True):
            target[:] = part.tobytes()
        for part in self._memory if np.count_nonzero(fresh) else ():
            part[fresh] = np.zeros((), part.dtype)
        for steps, cells in plans:
            for step in steps:
                self._run(step, cells)
        return self._actions.copy(), Memory(*map(quick_copy, self._memory))

    def _run(self, step: Chain | Callable[[Integers], None], cells: Integers) -> None:
        if not isinstance(step, Chain):
            step(cells)
        elif len(cells) == self.cells:
            step.run(0, self.cells // self._cells_per_env)
        else:
            for env in (cells[:: self._cells_per_env] // self._cells_per_env).tolist():
                step.run(env, env + 1)

    def _compile(self, segment: int) -> list[Chain | Callable[[Integers], None]]:
        if segment not in self._compiled:
            steps, asked = self._steps_of(segment)
            runs: Any = groupby(
                [*steps, write_action.on(asked, self._actions)], lambda one: isinstance(one, Stage)
            )
            self._compiled[segment] = [
                step
                for compiled, run in runs
                for step in ([Chain(list(run), self._cells_per_env)] if compiled else run)
            ]
        return self._compiled[segment]


@stage
def write_action(cell: int, asked: Grants, actions: Singles) -> None:
    """Write a grant as the planes of `action="allocation"`."""
    action = actions[cell]
    for plane in range(len(action)):
        for flow in range(action.shape[1]):
            for resource in range(action.shape[2]):
                action[plane, flow, resource] = 0.0
    for one in grant_of(asked, cell):
        action[0, one.flow, one.resource] += one.share
        action[1, one.flow, one.resource], action[2, one.flow, one.resource] = one.power, one.rate
