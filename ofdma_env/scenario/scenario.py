"""A whole scenario, and the checks that span its tables."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self, TypeAlias

from pydantic import Field, model_validator

from ofdma_env.errors import InputError
from ofdma_env.scenario.files import locate, read_toml
from ofdma_env.scenario.sections import Cell, Channel, Link, Radio, Reward
from ofdma_env.scenario.table import TopTable
from ofdma_env.scenario.users import Flow, FullBuffer, Users

MAX_FLOWS = 4096
MAX_PACKETS_PER_FRAME = 10_000

ScenarioLike: TypeAlias = "Scenario | str | os.PathLike[str]"


class Scenario(TopTable):
    """A cell: its radio, channel, users, traffic, requirements and reward. It cannot be changed.

    Read one with `Scenario.load`, or pass the same tables as keywords::

        Scenario(radio={"resources": 8}, users=[{"count": 4, "snr_db": [0, 20]}])

    Users are numbered in the order of their groups, and flows in the order of their users.
    """

    format_version: Literal[1] = 1
    episode_frames: int = Field(default=2000, ge=1, le=10**9)
    radio: Radio = Radio()
    channel: Channel = Channel()
    link: Link = Link()
    cell: Cell | None = None
    reward: Reward = Reward()
    users: tuple[Users, ...] = Field(min_length=1)

    if TYPE_CHECKING:  # dicts and lists do as well as the tables themselves

        def __init__(self, /, **tables: Any) -> None: ...

    @classmethod
    def load(cls, source: ScenarioLike) -> "Scenario":
        """Return the scenario in a TOML file, or the preset of that name."""
        if isinstance(source, Scenario):
            return source
        if not isinstance(source, str | os.PathLike):
            raise InputError(
                f"scenario must be a name, a path or a Scenario, not a {type(source).__name__}"
            )
        path = locate(source if isinstance(source, str) else Path(source))
        tables = read_toml(path)
        try:
            return cls(**tables)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    def replace(self, **changes: Any) -> "Scenario":
        """Return a checked copy. A dict changes just its own keys: `radio={"slots": 1}`."""
        tables = self.model_dump()
        for key, change in changes.items():
            merge = isinstance(change, Mapping) and isinstance(tables.get(key), Mapping)
            tables[key] = {**tables[key], **change} if merge else change
        return Scenario(**tables)

    @property
    def num_users(self) -> int:
        """The number of users."""
        return sum(group.count for group in self.users)

    @property
    def num_flows(self) -> int:
        """The number of flows."""
        return sum(group.count * len(group.flows) for group in self.users)

    @property
    def user_groups(self) -> tuple[Users, ...]:
        """The group of each user."""
        return tuple(group for group in self.users for _ in range(group.count))

    @property
    def flows(self) -> tuple[Flow, ...]:
        """Every flow, in the order of actions and observations."""
        return tuple(flow for group in self.user_groups for flow in group.flows)

    @property
    def flow_users(self) -> list[int]:
        """The user of each flow, so that `obs["snr"][flow_users]` has a row for each flow."""
        return [user for user, group in enumerate(self.user_groups) for _ in group.flows]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.num_flows > MAX_FLOWS:
            raise ValueError(f"users: count gives {self.num_flows} flows; the limit is {MAX_FLOWS}")
        for index, group in enumerate(self.users):
            self._check_place(group, f"users[{index}]")
            for number, flow in enumerate(group.flows):
                self._check_timing(flow, f"users[{index}].flows[{number}]")
        return self

    def _check_place(self, group: Users, where: str) -> None:
        if group.snr_db:
            return
        if self.cell is None:
            raise ValueError(f"{where}: give snr_db, or add a [cell] table to place the users in")
        nearest, farthest = self.cell.min_distance_m, self.cell.radius_m
        if not all(nearest <= distance <= farthest for distance in group.distance_m or ()):
            raise ValueError(
                f"{where}.distance_m: must lie between cell.min_distance_m ({nearest:g}) "
                f"and cell.radius_m ({farthest:g})"
            )

    def _check_timing(self, flow: Flow, where: str) -> None:
        frame_s = self.radio.frame_s
        for key in ("deadline_s", "mean_delay_s"):
            if (getattr(flow.qos, key) or frame_s) < frame_s:
                raise ValueError(f"{where}.qos.{key}: must be at least one frame ({frame_s:g} s)")
        if not isinstance(flow.traffic, FullBuffer):
            packets = flow.traffic.rate_bps * frame_s / flow.traffic.packet_bits
            if packets > MAX_PACKETS_PER_FRAME:
                raise ValueError(
                    f"{where}.traffic: makes {packets:.3g} packets a frame; "
                    f"the limit is {MAX_PACKETS_PER_FRAME}"
                )
