"""The two ways in which a search for capacity loads a cell: by a factor, or by its users."""

import math
from collections.abc import Collection
from typing import Any

import numpy as np

from ofdma_env.core.arrays import Doubles
from ofdma_env.core.errors import InputError, unknown
from ofdma_env.evaluation.result import Evaluation
from ofdma_env.scenario import Scenario
from ofdma_env.scenario.fields import LEAST_RATE_BPS
from ofdma_env.scenario.users import Flow
from ofdma_env.traffic.flows import segment_flow_tables

QOS_SHARE, SATISFIED_SHARE = 0.95, 0.9
MOST_FACTOR = 1024.0  # either way
MOST_USERS = 512
LIGHTER = (0.5, 0.25)  # shares of the capacity at which QoS is tried too
PACKETS = 1000  # in an episode, so that 1% of them is ten
MOST_FRAMES = 200_000  # that are run for that


class ByFactor:
    """A factor on all loads and minimum rates, under which a share of the flows must pass."""

    usual_runs = 18
    packet_gap_frames = 0.0

    def __init__(self, scenario: Scenario, qos_share: float) -> None:
        flows = segment_flow_tables(scenario)
        timed = (flows["max_loss"] < 1) | np.isfinite(flows["mean_delay_frames"])
        if not (timed | (flows["min_rate_bits"] > 0)).any():
            raise InputError("no flow has a QoS requirement, so any load would pass")
        bits = np.r_[flows["min_rate_bits"], flows["max_deviation_bits"]]
        slowest_bps = float((bits[bits > 0] / scenario.radio.frame_s).min(initial=math.inf))
        self.scenario, self.qos_share = scenario, qos_share
        self.least = max(1 / MOST_FACTOR, LEAST_RATE_BPS / slowest_bps)
        self.first, self.most = 1.0, MOST_FACTOR

    def at(self, load: float) -> Scenario:
        """Return the scenario under a load."""
        return self.scenario.scaled(load)

    def counts(self, result: Evaluation) -> Doubles:
        """Return `[episode, how many passed or were judged]`."""
        return np.array(result.episode_qos, float)

    def inside(self, bracket: tuple[float, float], resolution: float) -> float | None:
        """Return the next load to run, unless the bracket is narrow or at an end of the range."""
        passed, failed = bracket
        if failed == math.inf:
            return min(2 * passed, self.most) if passed < self.most else None
        if passed == 0:
            return max(self._rounded(failed / 2), self.least) if failed > self.least else None
        return self._between(passed, failed, resolution)

    def lighter(self, capacity: float, done: Collection[float]) -> float | None:
        """Return a load well below the capacity that has yet to be run."""
        loads = (self._rounded(share * capacity) for share in LIGHTER)
        return next((load for load in loads if load >= self.least and load not in done), None)

    def _rounded(self, load: float) -> float:
        return load

    def _between(self, passed: float, failed: float, resolution: float) -> float | None:
        return float(f"{math.sqrt(passed * failed):.4g}") if failed / passed > resolution else None


class ByUsers(ByFactor):
    """The users of one service, of whom a share must be satisfied, as in TR 38.838.

    Their packets count only if they are whole. One that arrives within a frame must wait for the
    next, which leaves it a frame less than the simulator otherwise gives.
    """

    usual_runs = 7

    def __init__(self, scenario: Scenario, qos_share: float, service: str) -> None:
        names, self._service = scenario.flow_services, service
        if service not in names:
            raise InputError(f"users: {unknown('service', service, dict.fromkeys(names))}")
        groups = np.repeat(range(len(scenario.users)), scenario.group_places)[scenario.flow_users]
        self._group, *others = np.unique(groups[np.array(names) == service]).tolist()
        if others:
            raise InputError(f"users: several [[users]] have {service!r}; give one another name")
        group, first = scenario.users[self._group], np.flatnonzero(groups == self._group)[0]
        flows = [
            flow.model_copy(update={"name": name})
            for flow, name in zip(group.flows, names[first:], strict=False)
        ]
        frame_s = scenario.radio.frame_s
        gaps_s = [_packet_gap_s(flow) for flow in flows if flow.name == service]
        self.packet_gap_frames = max(gaps_s) / frame_s
        enough = min(math.ceil(PACKETS * self.packet_gap_frames), MOST_FRAMES)
        frames = max(scenario.episode_frames, enough)
        tables = [_as_counted(flow, frame_s) for flow in flows]
        super().__init__(
            self._with(scenario, flows=tables).replace(episode_frames=frames), qos_share
        )
        self.least, self.first, self.most = 1, group.count, max(MOST_USERS, group.count)

    def _with(self, scenario: Scenario, **changes: Any) -> Scenario:
        groups = [dict(group) for group in scenario.users]
        groups[self._group] |= changes
        return scenario.replace(users=groups)

    def at(self, load: float) -> Scenario:
        """Return the scenario with so many users in the group, or in a network in a mean cell."""
        return self._with(self.scenario, count=load, places=None)

    def counts(self, result: Evaluation) -> Doubles:
        """Return `[episode, its share of satisfied users or 1]`."""
        shares = result.services[self._service]["episode_figures"]["satisfied_users"]
        if not shares:
            raise InputError(f"users: no user of {self._service!r} has a QoS requirement")
        return np.column_stack([shares, np.ones(len(shares))])

    def _rounded(self, load: float) -> float:
        return int(load)

    def _between(self, passed: float, failed: float, resolution: float) -> float | None:
        return (passed + failed) // 2 if failed > passed + 1 else None


def _packet_gap_s(flow: Flow) -> float:
    """Return the mean time between the packets of a flow with a deadline. Files need no more."""
    source = flow.traffic.source()
    if not flow.qos.deadline_s or flow.traffic.model == "ftp3" or not source.rate_bps * flow.load:
        return 0.0
    return source.gap_s / (flow.load if source.poisson else 1)


def _as_counted(flow: Flow, frame_s: float) -> dict[str, Any]:
    table = flow.model_dump()
    if flow.qos.deadline_s:
        table["qos"] |= {"whole_packets": True, "deadline_s": flow.qos.deadline_s}
    for timed in (table["qos"], *table["changes"]):
        if timed["deadline_s"] and timed["deadline_s"] < 2 * frame_s * (1 - 1e-6):
            raise InputError("users: a deadline of one frame cannot be met after waiting for it")
        timed["deadline_s"] = timed["deadline_s"] and max(timed["deadline_s"] - frame_s, frame_s)
    return table


def plan_search(scenario: Scenario, users: str | None, qos_share: float | None) -> ByFactor:
    """Return the way to load a scenario, and refuse what has no capacity."""
    if scenario.ranges:
        raise InputError("ranges: a capacity is one load, so leave this table out")
    share = (QOS_SHARE if users is None else SATISFIED_SHARE) if qos_share is None else qos_share
    if not 0 < share <= 1:
        raise InputError(f"the share of flows must be above 0 and at most 1, not {share:g}")
    return ByFactor(scenario, share) if users is None else ByUsers(scenario, share, users)
