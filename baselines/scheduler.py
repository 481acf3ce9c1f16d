"""What all schedulers share: `predict`, for one observation or a batch, and their memory."""

import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np
from pydantic import Field

from baselines.view import View, is_batch, read
from ofdma_env.actions.allocation import PLANES
from ofdma_env.arrays import Integers, Records, Singles, record
from ofdma_env.errors import InputError
from ofdma_env.flows import flow_table
from ofdma_env.interface import Interface
from ofdma_env.link import new_link
from ofdma_env.scenario import Scenario
from ofdma_env.scenario.table import TopTable


class Settings(TopTable):
    """The settings that every scheduler has."""

    backoff_sigmas: float = Field(default=1.0, ge=0)
    """How many standard deviations of the estimation error to take off each amplitude."""


class Memory(NamedTuple):
    """The `state` of `predict`. A cell's part is all zeros when its episode starts."""

    seen: Integers  # [cell]: frames since then
    cells: Records  # [cell]
    flows: Records  # [cell, flow]


OwnSettings = TypeVar("OwnSettings", bound=Settings)


class Scheduler(ABC, Generic[OwnSettings]):
    """A policy that knows nothing but the scenario and its observations."""

    interface: ClassVar = Interface(action="allocation", observation="full")
    settings_type: ClassVar[type[Settings]] = Settings
    cell_memory: ClassVar = record()
    flow_memory: ClassVar = record()

    def __init__(self, scenario: Scenario, settings: OwnSettings) -> None:
        self.scenario, self.settings = scenario, settings
        self.link, self.flows = new_link(scenario), flow_table(scenario)
        error = math.sqrt(scenario.channel.estimation_error_variance)
        self._backoff = settings.backoff_sigmas * error
        self._memory = self._new_memory(0)

    def predict(
        self, obs: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Singles, Memory]:
        """Return the action for an observation, or for a batch, and the new state.

        Without a `state` the scheduler carries on from its last call. It forgets a cell's past
        where `episode_start` is true, and in the first frame of an episode. It never draws lots.
        """
        batched = is_batch(obs, self.scenario)
        view = read(obs, self.link, self.flows, self.scenario.radio.frame_s, self._backoff)
        memory = self._recall(state, view.frame, episode_start)
        shape = (len(view.frame), len(PLANES), len(self.flows), self.link.resources)
        actions = np.zeros(shape, np.float32)
        self._allocate(view, memory, actions)
        memory.seen[:] += 1
        self._memory = memory
        return (actions if batched else actions[0]), memory

    @abstractmethod
    def _allocate(self, view: View, memory: Memory, actions: Singles) -> None:
        """Update the memory and fill in the zeroed `actions[cell, plane, flow, resource]`."""

    def _recall(self, state: Any, frames: Integers, episode_start: Any) -> Memory:
        """Return a copy of the state to work on, with the cells that start afresh cleared."""
        cells, fresh = len(frames), frames == 0
        if state is None:
            state = self._memory if len(self._memory.seen) == cells else self._new_memory(cells)
        elif [np.shape(part) for part in state] != [(cells,), (cells,), (cells, len(self.flows))]:
            raise InputError(f"state is not this scheduler's for a batch of {cells}")
        if episode_start is not None:
            if np.size(episode_start) not in (1, cells):
                raise InputError(f"episode_start must hold one flag for each of {cells} cells")
            fresh |= np.ravel(episode_start).astype(bool)
        memory = Memory(*(part.copy() for part in state))
        if fresh.any():
            for part, blank in zip(memory, self._new_memory(1), strict=True):
                part[fresh] = blank
        return memory

    def _new_memory(self, cells: int) -> Memory:
        return Memory(
            seen=np.zeros(cells, np.int64),
            cells=np.zeros(cells, self.cell_memory),
            flows=np.zeros((cells, len(self.flows)), self.flow_memory),
        )
