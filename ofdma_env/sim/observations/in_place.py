"""The full observation in arrays that stay in place, so that a policy's stages can be bound to it.

A policy is given one of these and nothing else of the simulator. It cannot tell which it has.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ofdma_env.compiled.simd import padded
from ofdma_env.compiled.stages import Stage, stage
from ofdma_env.core.arrays import Doubles, Flags, Records, Singles
from ofdma_env.qos.meters import METER_NAMES
from ofdma_env.scenario import Scenario
from ofdma_env.sim.observations.full import (
    FLOW_ROW,
    OF_FLOW,
    OF_USER,
    FlowSources,
    describe_flows,
    flow_sources,
    full_shapes,
    user_values,
)
from ofdma_env.sim.scheduler_state import SchedulerState
from ofdma_env.sim.world import World


class Observed(ABC):
    """`observed[key]` has the cell as its first axis. Only keys that were asked for are filled.

    The amounts of each flow are fields of `flows[cell, flow]`. Rows of `snr` are padded.
    A policy writes to none of them.
    """

    users_can_leave = True

    def __init__(self, scenario: Scenario, cells: int) -> None:
        self.cells, self._scenario = cells, scenario
        self.flows: Records = np.zeros((cells, scenario.num_flows), FLOW_ROW)
        self._asked_for: dict[str, NDArray[Any]] = {}

    def __getitem__(self, key: str) -> NDArray[Any]:
        if key not in self._asked_for:
            self._asked_for[key] = self._array(key)
        return self._asked_for[key]

    @abstractmethod
    def _array(self, key: str) -> NDArray[Any]:
        """Return where a key's values will be."""


class CopiedObservation(Observed):
    """One that is copied from the dict that the environment returns."""

    def __init__(self, scenario: Scenario, cells: int) -> None:
        super().__init__(scenario, cells)
        self._shapes, self._fields = full_shapes(scenario), {k: self.flows[k] for k in OF_FLOW}
        self.source: Mapping[str, Any] = {}

    def _array(self, key: str) -> NDArray[Any]:
        shape, kind = self._shapes[key]
        if key == "snr":
            shape = shape[0], padded(shape[1])
        return np.zeros((self.cells, *shape), kind)

    def load(self, obs: Mapping[str, Any]) -> None:
        """Copy in a batch, or a single observation for a batch of one."""
        self.source = obs
        for key, array in self._asked_for.items():
            array[..., : self._shapes[key][0][-1]] = obs[key]
        for key, array in self._fields.items():
            if key in obs or key not in ("arrived_bits", "throughput_bps"):  # which no stage reads
                array[...] = obs[key]


class LiveObservation(Observed):
    """One that the simulator keeps up to date, for the most part by sharing its own arrays."""

    def __init__(self, scenario: Scenario, world: World) -> None:
        super().__init__(scenario, len(world.frames))
        self.users_can_leave = world.churn.enabled
        self._world, self._users = world, np.zeros((len(OF_USER), *world.loops.shape))
        self._arrays: dict[str, NDArray[Any]] = dict(zip(OF_USER, self._users, strict=True)) | {
            "frame": world.frames[:, None],
            "present": np.zeros(self.flows.shape, bool),
            "snr": world.known.snr,
            "meter_levels": world.meters.levels.view(float).reshape(
                *self.flows.shape, len(METER_NAMES)
            ),
        }
        if world.nr:
            self._arrays |= world.nr.processes.openings._asdict()
        if network := world.network:
            self._arrays |= network.x2.known._asdict() | {"link_snr": network.link_reports.latest}

    def _array(self, key: str) -> NDArray[Any]:
        return self._arrays[key]

    def stages(self) -> list[Stage]:
        """Return those that bring what has been asked for up to the coming frame."""
        known, frame_s = self._world.known, self._scenario.radio.frame_s
        stages = [observe_flows.on(flow_sources(known), frame_s, self.flows, self["present"])]
        if self._asked_for.keys() & OF_USER:
            stages.append(observe_users.on(known, frame_s, self._users))
        if "link_snr" in self._asked_for:
            stages.append(hide_absent_links.on(known.present, self["link_snr"]))
        return stages


@stage
def observe_flows(
    cell: int, sources: FlowSources, frame_s: float, rows: Records, present: Flags
) -> None:
    """Write each flow's amounts."""
    describe_flows(sources, cell, frame_s, rows[cell], present[cell])


@stage
def observe_users(cell: int, known: SchedulerState, frame_s: float, users: Doubles) -> None:
    """Fill `users[key, cell, user]`."""
    for user in range(users.shape[2]):
        for key, value in enumerate(user_values(known, cell, user, frame_s)):
            users[key, cell, user] = value


@stage
def hide_absent_links(cell: int, present: Flags, links: Singles) -> None:
    """Blank the reports of the users who are away. Each frame writes all reports anew."""
    for user in range(present.shape[1]):
        if not present[cell, user]:
            links[cell, user] = 0.0
