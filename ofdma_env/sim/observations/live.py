"""Keep the full observation up to date for a policy that runs inside the frame loop."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ofdma_env.compiled.stages import Stage, stage
from ofdma_env.core.arrays import Doubles, Flags, Records
from ofdma_env.sim.mac import Mac
from ofdma_env.sim.observations.full import (
    OF_USER,
    FlowSources,
    describe_flows,
    flow_sources,
    user_values,
)
from ofdma_env.sim.observations.in_place import Observed
from ofdma_env.sim.scheduler_state import SchedulerState


class LiveObservation(Observed):
    """Where a key is one of the MAC's own arrays, it shares that array."""

    def __init__(self, mac: Mac) -> None:
        known = self._known = mac.known
        super().__init__(mac.scenario, len(known.snr))
        self.users_can_leave = known.users_can_leave
        self._users = np.zeros((len(OF_USER), *known.loops.shape))
        self._arrays: dict[str, NDArray[Any]] = mac.keys | {
            **dict(zip(OF_USER, self._users, strict=True)),
            "frame": known.clock.frames[:, None],
            "present": np.zeros(self.flows.shape, bool),
            "snr": known.snr,
            "meter_levels": known.meters.levels.view(float).reshape(*self.flows.shape, -1),
        }

    def _array(self, key: str) -> NDArray[Any]:
        return self._arrays[key]

    def stages(self) -> list[Stage]:
        """Return those that bring what has been asked for up to the coming frame."""
        known, frame_s = self._known, self._scenario.radio.frame_s
        stages = [observe_flows.on(flow_sources(known), frame_s, self.flows, self["present"])]
        if self._asked_for.keys() & OF_USER:
            stages.append(observe_users.on(known, frame_s, self._users))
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
