"""Run a compiled policy inside the frame loop, many frames to a call.

An env goes through all those frames at once, so its state stays in the processor's cache.
"""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ofdma_env.compiled.chain import Chain
from ofdma_env.compiled.stages import Stage, stage
from ofdma_env.core.arrays import Flags, Singles
from ofdma_env.core.errors import InputError
from ofdma_env.core.state import InitialState
from ofdma_env.scenario import Scenario
from ofdma_env.sim.actions.base import action_of
from ofdma_env.sim.actions.scheduled import CompiledPolicy, Scheduled
from ofdma_env.sim.frame import Pipeline, advance, frame_stages
from ofdma_env.sim.interface import Interface
from ofdma_env.sim.memory import require_memory
from ofdma_env.sim.simulator import Simulator
from ofdma_env.sim.worker_pool import WorkerPool
from ofdma_env.sim.world import SCORED, Outputs, World, draw_episode, new_world
from ofdma_env.traffic.timeline import frames_left_in_segment, segment_under

NO_HOLDING = "a baseline needs the feedback of every frame, so hold_frames must be 1"


class _Chains(NamedTuple):
    whole: Chain
    deciding: Chain
    rest: Chain
    opening: Chain


class ClosedLoop:
    """One env, and a policy that makes the whole grant."""

    def __init__(
        self,
        scenario: Scenario,
        interface: Interface,
        policy: CompiledPolicy,
        outputs: Outputs = SCORED,
    ) -> None:
        require_memory(scenario, interface, envs=1, threads=1, outputs=outputs)
        self.world = new_world(scenario, interface, 1, outputs, Scheduled(policy))
        self._initial, self._policy = InitialState(self.world, 1), policy
        self._cells, self._by_segment = scenario.num_cells, dict[int, _Chains]()
        self._load = 1.0  # that the episode drew

    def reset(self, rng: np.random.Generator) -> None:
        """Start an episode."""
        self._initial.restore(0)
        draw_episode(self.world, 0, rng)
        drawn = self.world.scheduler.mac.load
        self._load = 1.0 if drawn is None else drawn.item(0)
        self.coming_frame().opening.run(0, 1)

    def run(self, frames: int) -> float:
        """Serve so many frames, and return the seconds that a cell's decision took in the first."""
        chains, began = self.coming_frame(), time.perf_counter()
        chains.deciding.run(0, 1)
        decision_s = (time.perf_counter() - began) / self._cells
        chains.rest.run(0, 1)
        end = self._frame + frames - 1
        while (now := self._frame) < end:
            count = min(end - now, frames_left_in_segment(self._policy._timeline, now))
            self.coming_frame().whole.run(0, 1, count)
        return decision_s

    @property
    def _frame(self) -> int:
        return int(self.world.known.clock.frames[0])

    def coming_frame(self) -> _Chains:
        """Return its stages, which hold for as long as the policy's segment does."""
        segment = int(segment_under(self._policy._timeline, self._frame, self._load))
        if segment not in self._by_segment:
            scheduler = self.world.scheduler._replace(action=Scheduled(self._policy, segment))
            frame = frame_stages(self.world._replace(scheduler=scheduler))
            rest = frame.sending + frame.serving + frame.opening
            lists = frame.deciding + rest, frame.deciding, rest, frame.opening
            self._by_segment[segment] = _Chains(*(Chain(one, self._cells) for one in lists))
        return self._by_segment[segment]


StagesFor = Callable[[World], list[Stage]]
"""Gives stages for one thread's world, with scratch of their own."""


class StagedPolicy(ABC):
    """A policy with no memory, whose stages can set the actions from the features."""

    @abstractmethod
    def _acting(self, interface: Interface) -> StagesFor | None:
        """Return its stages, if under this interface they would do just what `predict` does."""


class BatchLoop:
    """A batch whose actions are set by stages. It needs `hold_frames=1` and the built-in reward.

    Args:
        simulator: the batch, which can also be reset and observed as usual.
        acting: gives the stages that set a cell's action before each frame.
        noting: gives any that follow each frame.
    """

    def __init__(
        self, simulator: Simulator, acting: StagesFor, noting: StagesFor = lambda _: []
    ) -> None:
        self._simulator, self._frames = simulator, np.zeros(simulator.envs, np.int64)
        self._invalid, pipelines = np.zeros(1, bool), []
        for world in simulator.thread_worlds():
            frame, deciding = frame_stages(world), acting(world)
            checking = _check_action.on(world.scheduler.mac.actions, self._invalid)
            frame = frame._replace(
                deciding=[*deciding, checking, *frame.deciding],
                opening=frame.opening + frame.describing + noting(world),
                describing=[],
            )
            pipelines.append(Pipeline(world._replace(holds=self._frames), frame))
        self._acting, self._pipeline = Chain(deciding, simulator.cells_per_env), pipelines[0]
        self._pool = WorkerPool(pipelines, simulator.envs) if simulator.threads > 1 else None

    def run(self, frames: int) -> None:
        """Serve so many frames in every env."""
        simulator, self._frames[:] = self._simulator, frames
        actions = np.zeros((simulator.cells, math.prod(simulator.action_shape)), np.float32)
        unused = actions, simulator.idle_info(), np.zeros((simulator.cells, 0), np.float32)
        if self._pool:
            self._pool.advance(*unused)
        else:
            advance(self._pipeline.handle, *unused, 0, simulator.envs)
        if self._invalid[0]:
            raise InputError("the policy gave an action that is not finite")

    def time_decision(self) -> float:
        """Return the seconds that the acting stages take for a cell."""
        began = time.perf_counter()
        self._acting.run(0, self._simulator.envs)
        return (time.perf_counter() - began) / self._simulator.cells


@stage
def _check_action(cell: int, actions: Singles, invalid: Flags) -> None:
    """Note a fault for the caller to raise, which a worker thread cannot."""
    action = action_of(actions, cell)
    for place in range(len(action)):
        if not math.isfinite(action[place]):
            action[place], invalid[0] = 0.0, True
