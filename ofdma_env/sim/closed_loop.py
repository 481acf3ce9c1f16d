"""Run a compiled policy inside the frame loop, many frames to a call.

It plays one episode at a time, whose state then stays in the processor's cache. The policy reads
the full observation, and its grant passes the checks of `action="allocation"`. So the episode is,
bit for bit, the one that `predict` and `step` give.
"""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ofdma_env.compiled.chain import Chain
from ofdma_env.compiled.stages import Stage
from ofdma_env.mac.grant import Grants
from ofdma_env.scenario import Scenario
from ofdma_env.sim.interface import Interface
from ofdma_env.sim.memory import require_memory
from ofdma_env.sim.observations.in_place import Observed
from ofdma_env.sim.stages.granting import accepting_stage, finishing_stages
from ofdma_env.sim.stages.network import coupling_stages, mobility_stages
from ofdma_env.sim.stages.observing import LiveObservation
from ofdma_env.sim.stages.preparation import preparation_stages
from ofdma_env.sim.stages.service import service_stages
from ofdma_env.sim.world import draw_episode, new_world
from ofdma_env.traffic.timeline import Timeline, frames_left_in_segment, segment_at

NO_HOLDING = "a baseline needs the feedback of every frame, so hold_frames must be 1"


class BoundPolicy(NamedTuple):
    """A policy that is bound to an observation."""

    timeline: Timeline
    stages: Callable[[int], tuple[list[Stage], Grants]]
    """For a segment of that timeline: its stages, and where they leave the grant that it asks."""
    forget: Callable[[], None]


class CompiledPolicy(ABC):
    """A policy for `action="allocation", observation="full"` that can be made of stages."""

    @abstractmethod
    def _runs_compiled(self, scenario: Scenario) -> bool:
        """Tell whether its stages alone would do on this scenario just what `predict` does."""

    @abstractmethod
    def _bind(self, observed: Observed) -> BoundPolicy:
        """Return it with a memory of its own."""


class _Frame(NamedTuple):
    whole: Chain
    observing: Chain
    deciding: Chain


class ClosedLoop:
    """One env and a policy."""

    def __init__(self, scenario: Scenario, interface: Interface, policy: CompiledPolicy) -> None:
        self._scenario, self._cells = scenario, scenario.num_cells
        require_memory(scenario, interface, self._cells, threads=1)
        world = self.world = new_world(scenario, interface, 1)
        self._observed = LiveObservation(scenario, world)
        self._policy, self._frames = policy._bind(self._observed), dict[int, _Frame]()
        opening = [*mobility_stages(world), *preparation_stages(world)]
        serving = [*finishing_stages(world, interface), *coupling_stages(world)]
        serving += service_stages(world, interface, tracks_bler=False)
        self._serving = Chain(serving + opening, self._cells)
        self._opening = Chain(opening, self._cells)

    def reset(self, rng: np.random.Generator) -> None:
        """Start an episode."""
        draw_episode(self.world, 0, self._scenario, rng)
        self._policy.forget()
        self._opening.run(0, 1)

    def run(self, frames: int) -> float:
        """Serve so many frames, and return the seconds that a cell's decision took in the first."""
        frame = self._coming_frame()
        frame.observing.run(0, 1)
        began = time.perf_counter()
        frame.deciding.run(0, 1)
        decision_s = (time.perf_counter() - began) / self._cells
        self._serving.run(0, 1)
        end = int(self.world.frames[0]) + frames - 1
        while (now := int(self.world.frames[0])) < end:
            count = min(end - now, frames_left_in_segment(self._policy.timeline, now))
            self._coming_frame().whole.run(0, 1, count)
        return decision_s

    def _coming_frame(self) -> _Frame:
        segment = int(segment_at(self._policy.timeline, self.world.frames[0]))
        if segment not in self._frames:
            deciding, asked = self._policy.stages(segment)
            deciding = [*deciding, accepting_stage(self.world, asked, settles=not self.world.nr)]
            observing = self._observed.stages()
            lists = [*observing, *deciding, *self._serving.stages], observing, deciding
            self._frames[segment] = _Frame(*(Chain(stages, self._cells) for stages in lists))
        return self._frames[segment]
