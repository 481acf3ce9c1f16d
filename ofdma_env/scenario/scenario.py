"""A whole scenario."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self, TypeAlias

from pydantic import Field, model_validator

from ofdma_env.core.errors import InputError
from ofdma_env.core.table import TopTable
from ofdma_env.scenario.checks import (
    MAX_CHANGE_TIMES,
    MAX_FLOWS,
    check_flow,
    check_frames,
    check_impairments,
    check_packets,
    check_place,
    check_predictor,
)
from ofdma_env.scenario.control import MAX_SLICES, Energy, Slice, check_slices
from ofdma_env.scenario.fields import Spell
from ofdma_env.scenario.files import WITH_AGENTS, locate, read_toml
from ofdma_env.scenario.impairments import Harq, Interference, Reports
from ofdma_env.scenario.long_times import Times, check_long_times
from ofdma_env.scenario.network import Network, check_network, places_of
from ofdma_env.scenario.nr import check_nr
from ofdma_env.scenario.sections import GRID_KEYS, Cell, Channel, Link, Radio, Reward
from ofdma_env.scenario.traffic import Trace
from ofdma_env.scenario.users import Flow, Ranges, Users, label_services
from ofdma_env.traces.recording import Recording

ScenarioLike: TypeAlias = "Scenario | str | os.PathLike[str] | Mapping[str, Any]"


class Scenario(TopTable):
    """A cell: its radio, channel, users, traffic, requirements and reward. It cannot be changed.

    Read one with `Scenario.load`, or pass the tables of its TOML file as keywords. Users (UEs) are
    numbered in the order of their groups, and flows in the order of their users. docs/scenarios.md
    explains each key.

    Attributes:
        format_version: that of the file format.
        description: free text.
        episode_frames: the length of an episode in frames (TTIs).
        repeat_s: the period with which the flows' `changes` repeat, if they do.
        radio: the grid of resources (PRBs or groups of them), slots and frames.
        channel: fast fading and the estimation error.
        link: the map from SNR to rate, by Shannon's formula, a table, or NR's transport blocks.
        reports: periodic, late or quantised CSI reports. With None, CSI comes at once.
        interference: neighbouring cells that transmit in bursts, if any.
        harq: delayed feedback and a limit on retransmissions, if any.
        cell: the geometry and link budget, for users who have a place instead of a mean SNR.
        network: the sites, if there are several cells. Each is then as the other tables say, and
            the numbers of users and flows are those that one cell has places for.
        slices: the network slices, with their shares of the band and their schedulers.
        energy: the base station's power model, and the price of power in the reward.
        reward: the penalty, the depths of the QoS meters, and the utility of throughput.
        ranges: those from which each episode draws its load, and how many users are present.
        users: the groups of like users, each with its flows.

    Raises:
        InputError: if a key is unknown, or a value is out of range or conflicts with another.

    Examples:
        ```python
        from ofdma_env import Scenario

        own = Scenario(radio={"resources": 8}, users=[{"count": 4, "snr_db": [0, 20]}])
        busier = Scenario.load("mixed").scaled(1.5)
        ```
    """

    format_version: Literal[1] = 1
    description: str = ""
    episode_frames: int = Field(default=2000, ge=1, le=10**9)
    repeat_s: Spell | None = None
    radio: Radio = Radio()
    channel: Channel = Channel()
    link: Link = Link()
    reports: Reports | None = None
    interference: Interference | None = None
    harq: Harq | None = None
    cell: Cell | None = None
    network: Network | None = None
    slices: tuple[Slice, ...] = Field(default=(), max_length=MAX_SLICES)
    energy: Energy | None = None
    reward: Reward = Reward()
    ranges: Ranges | None = None
    users: tuple[Users, ...] = Field(min_length=1)

    if TYPE_CHECKING:  # dicts and lists do as well as the tables themselves

        def __init__(self, /, **tables: Any) -> None: ...

    @classmethod
    def load(cls, source: ScenarioLike) -> "Scenario":
        """Return the scenario of a preset's name, a TOML file or a dump, and read its traces.

        Args:
            source: a preset's name, a path, a dict from `model_dump`, or a `Scenario`.

        Returns:
            The checked scenario.

        Raises:
            InputError: if the name is unknown, or a file cannot be read or is not valid.
        """
        if isinstance(source, Mapping) and "format_version" in source:  # as in a spec or results
            return cls.load(cls(**source))
        if isinstance(source, Scenario):
            check_long_times(source.radio, source.episode_frames, *source._times())
            source._read_traces()
            return source
        if not isinstance(source, str | os.PathLike):
            raise InputError(
                f"scenario must be a name, a path or a Scenario, not a {type(source).__name__}"
            )
        path = locate(source if isinstance(source, str) else Path(source))
        tables = read_toml(path)
        try:
            return cls.load(cls(**tables))
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    def replace(self, **changes: Any) -> "Scenario":
        """Return a copy with some keys changed.

        Args:
            **changes: the new values. A dict changes just its own keys of a table, as in
                `radio={"slots": 1}`.

        Returns:
            The checked copy.

        Raises:
            InputError: if the result is not valid.
        """
        tables = self.model_dump()
        if isinstance(radio := changes.get("radio"), Mapping) and radio.get("bandwidth_hz"):
            tables["radio"] = {k: v for k, v in tables["radio"].items() if k not in GRID_KEYS}
        for key, change in changes.items():
            merge = isinstance(change, Mapping) and isinstance(tables.get(key), Mapping)
            tables[key] = {**tables[key], **change} if merge else change
        return Scenario(**tables)

    def scaled(self, factor: float) -> "Scenario":
        """Return the scenario with every load, minimum rate and limit on deviation multiplied.

        Args:
            factor: the multiplier, where 1 changes nothing. No required rate falls below 100 bit/s.

        Returns:
            A copy with the same users and spaces.
        """
        users = [dict(u) | {"flows": [flow.scaled(factor) for flow in u.flows]} for u in self.users]
        return self.replace(users=users)

    def at_frame(self, frame: int) -> "Scenario":
        """Return the scenario with the loads and requirements of this frame, and no changes.

        Args:
            frame: its number in the episode, from 0.

        Returns:
            A copy in which that segment of the load timeline lasts for the whole episode.
        """
        frames_for = self.radio.frames_for
        frame = frame % frames_for(self.repeat_s) if self.repeat_s else frame

        def settled(flow: Flow) -> Flow:
            return flow.after(tuple(c for c in flow.changes if frames_for(c.at_s) <= frame))

        users = (u.model_copy(update={"flows": tuple(map(settled, u.flows))}) for u in self.users)
        return self.model_copy(update={"users": tuple(users), "repeat_s": None})

    @property
    def change_frames(self) -> list[int]:
        """Frame 0, and each frame in which a load or a requirement changes, before any repeat."""
        times_s = {change.at_s for _, flow in self._named_flows() for change in flow.changes}
        return sorted({0, *map(self.radio.frames_for, times_s)})

    @property
    def needs_link_adaptation(self) -> bool:
        """Whether reports, neighbours or a BLER curve fail blocks that the estimate supports."""
        curved = self.link.waterfall_db > 0 or self.link.has_blocks
        return self.reports is not None or self.num_cells > 1 or curved

    @property
    def num_cells(self) -> int:
        """The number of cells."""
        return self.network.num_sites * self.network.sectors if self.network else 1

    @property
    def group_places(self) -> list[int]:
        """For how many users of each group a cell has room. Outside a network, that is `count`."""
        return [places_of(group, self.num_cells) for group in self.users]

    @property
    def num_users(self) -> int:
        """The number of users."""
        return sum(self.group_places)

    @property
    def num_flows(self) -> int:
        """The number of flows."""
        return sum(places * len(group.flows) for group, places in self._placed_groups())

    @property
    def user_groups(self) -> tuple[Users, ...]:
        """The group of each user."""
        members = (group.members(places) for group, places in self._placed_groups())
        return tuple(one for group in members for one in group)

    @property
    def flows(self) -> tuple[Flow, ...]:
        """Every flow, in the order of actions and observations."""
        return tuple(flow for group in self.user_groups for flow in group.flows)

    @property
    def flow_users(self) -> list[int]:
        """The user of each flow, so that `obs["snr"][flow_users]` has a row for each flow."""
        counts = [len(group.flows) for group, n in self._placed_groups() for _ in range(n)]
        return [user for user, count in enumerate(counts) for _ in range(count)]

    @property
    def flow_services(self) -> list[str]:
        """The service of each flow: its `name`, or else its traffic model, numbered if need be."""
        labels = iter(label_services([flow for _, flow in self._named_flows()]))
        by_group = [[next(labels) for _ in group.flows] * n for group, n in self._placed_groups()]
        return [label for group in by_group for label in group]

    @property
    def flow_slices(self) -> list[int]:
        """The place of each flow's slice among the `slices`; empty if there are none."""
        names = [one.name.lower() for one in self.slices]
        return [names.index(flow.slice.lower()) for flow in self.flows if flow.slice]

    @property
    def suite_name(self) -> str | None:
        """The preset with an agent that this is, whatever the length of its episodes."""
        for name in WITH_AGENTS:
            if Scenario.load(name).replace(episode_frames=self.episode_frames) == self:
                return name
        return None

    @property
    def recordings(self) -> list[Recording]:
        """The traces of the channel, the users and the flows."""
        tables = [self.channel.gains, *(group.snr_trace for group in self.users)]
        traffic = [flow.traffic for _, flow in self._named_flows()]
        return [table.whole for table in (*tables, *traffic) if isinstance(table, Recording)]

    def _placed_groups(self) -> Iterator[tuple[Users, int]]:
        return zip(self.users, self.group_places, strict=True)

    def _named_flows(self) -> Iterator[tuple[str, Flow]]:
        for index, group in enumerate(self.users):
            for number, flow in enumerate(group.flows):
                yield f"users[{index}].flows[{number}]", flow

    def _times(self) -> tuple[Times, Times]:
        """Return the times that are often stated in ms: those of signalling, and of traffic."""
        tables = {"reports": self.reports, "harq": self.harq, "network": self.network}
        signalling = {
            f"{name}.{key}": value
            for name, table in tables.items()
            for key, value in table or ()
            if key.endswith("_s")
        }
        parts: dict[str, Any] = {"interference": self.interference}
        for where, flow in self._named_flows():
            parts |= {f"{where}.traffic": flow.traffic, f"{where}.qos": flow.qos}
            parts |= {f"{where}.changes[{at}]": change for at, change in enumerate(flow.changes)}
        keys = ("deadline_s", "mean_delay_s", "period_s", "burst_s")
        traffic = {f"{at}.{key}": getattr(parts[at], key, None) for at in parts for key in keys}
        return signalling, traffic

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.num_flows > MAX_FLOWS:
            raise ValueError(f"users: count gives {self.num_flows} flows; the limit is {MAX_FLOWS}")
        if len(self.change_frames) > MAX_CHANGE_TIMES + 1:
            raise ValueError(f"changes may come at no more than {MAX_CHANGE_TIMES} different times")
        check_frames(self.repeat_s, self.radio, "repeat_s")
        if self.repeat_s and self.change_frames[-1] >= self.radio.frames_for(self.repeat_s):
            raise ValueError("repeat_s: must come after the last of the changes")
        check_impairments(self.radio, self.reports, self.interference, self.harq)
        if self.reports and self.reports.predictor_taps:
            tables = {key: getattr(self, key) for key in ("interference", "network", "energy")}
            check_predictor(self.channel, tables)
        check_network(self.network, self.cell, self.channel, self.interference, self.users)
        check_slices(self.slices, self._named_flows())
        check_nr(self.link, self.radio, self.harq, self._named_flows())
        for index, group in enumerate(self.users):
            check_place(group, self.cell, self.channel.gains is not None, f"users[{index}]")
        for where, flow in self._named_flows():
            check_flow(flow, self.radio, self.harq, where)
        return self

    def _read_traces(self) -> None:
        """Find their faults early. Validation reads none, so a saved agent outlives its traces."""
        if self.channel.gains:
            self.channel.gains.read_for(self.num_users, self.radio.resources)
        for index, group in enumerate(self.users):
            for member in group.members(group.count) if group.logs_each_user else [group]:
                if member.snr_trace:
                    member.snr_trace.read()
                for number, flow in enumerate(member.flows):
                    if isinstance(flow.traffic, Trace):
                        check_packets(flow, self.radio, f"users[{index}].flows[{number}]")
