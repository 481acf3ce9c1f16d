"""Keep the full observation up to date for a policy that runs inside the frame loop."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ofdma_env.compiled.stages import Stage, stage
from ofdma_env.core.arrays import Doubles, Flags, Records, Singles
from ofdma_env.qos.meters import METER_NAMES
from ofdma_env.scenario import Scenario
from ofdma_env.sim.observations.full import (
    OF_USER,
    FlowSources,
    describe_flows,
    flow_sources,
    user_values,
)
from ofdma_env.sim.observations.in_place import Observed
from ofdma_env.sim.scheduler_state import SchedulerState
from ofdma_env.sim.world import World


class LiveObservation(Observed):
    """Where a key is one of the simulator's own arrays, it shares that array."""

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
