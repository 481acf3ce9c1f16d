"""The tables of a scenario that describe users and flows. docs/scenarios.md explains each key."""

from collections import Counter
from collections.abc import Sequence
from itertools import chain, count, pairwise
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from ofdma_env.core.table import DerivingTable, Table
from ofdma_env.scenario.fields import (
    LEAST_RATE_BPS,
    Bits,
    Duration,
    Moment,
    Name,
    Range,
    Rate,
    Share,
    SnrGapDb,
    Spell,
)
from ofdma_env.scenario.standards import QOS_CLASSES
from ofdma_env.scenario.traffic import FullBuffer, Trace, Traffic
from ofdma_env.traces.logs import Log
from ofdma_env.traces.snr import SnrLog

_Load = Annotated[float, Field(ge=0, le=1e6)]


class Qos(DerivingTable):
    """What a flow requires. Each requirement has a meter in the reward."""

    five_qi: int | None = None
    min_rate_bps: Rate = 0.0
    max_rate_deviation_bps: Rate | None = None
    deadline_s: Duration | None = None
    max_loss: Share | None = None
    mean_delay_s: Duration | None = None
    whole_packets: bool = False
    drop_late: bool = True

    def derived(self) -> dict[str, Any]:
        """Return the radio's part of a 5QI's delay budget, and its error rate."""
        if self.five_qi is None:
            return {}
        budget_ms, core_ms, error_rate = QOS_CLASSES[self.five_qi]
        return {"deadline_s": (budget_ms - core_ms) / 1000, "max_loss": error_rate}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.five_qi not in (None, *QOS_CLASSES):
            choices = ", ".join(map(str, QOS_CLASSES))
            raise ValueError(f"five_qi must be one of {choices}, not {self.five_qi}")
        vars(self).update({k: v for k, v in self.derived().items() if getattr(self, k) is None})
        if not self.drop_late and self.deadline_s is None:
            raise ValueError("drop_late = false needs deadline_s, after which a packet is late")
        if self.whole_packets and self.deadline_s is None:
            raise ValueError("whole_packets needs deadline_s, by which a packet must be whole")
        if self.max_rate_deviation_bps is not None and not self.min_rate_bps:
            raise ValueError("max_rate_deviation_bps needs min_rate_bps, the rate to stay near")
        return self


class Change(Table):
    """A new load or new requirements, from some time in each episode."""

    at_s: Spell
    load: _Load | None = None
    min_rate_bps: Rate | None = None
    deadline_s: Duration | None = None
    max_loss: Share | None = None
    mean_delay_s: Duration | None = None

    @property
    def values(self) -> dict[str, float]:
        """What it sets."""
        return self.model_dump(exclude={"at_s"}, exclude_none=True)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.values:
            raise ValueError("changes nothing; give a load or a requirement")
        return self


class Flow(Table):
    """A source, its queue and its requirements. Its name is only a label: `==` ignores it."""

    name: Name | None = None
    slice: Name | None = None
    traffic: Traffic = FullBuffer()
    load: _Load = 1.0
    qos: Qos = Qos()
    changes: tuple[Change, ...] = ()
    buffer_bits: Bits | None = None
    value: float = Field(default=1.0, ge=0, le=1e6)
    snr_gap_db: SnrGapDb | None = None
    bit_error_rate: float | None = Field(default=None, ge=1e-15, le=0.04)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Flow) and self._unnamed() == other._unnamed()

    def __hash__(self) -> int:
        return hash(self._unnamed())

    def _unnamed(self) -> tuple[Any, ...]:
        return tuple(value for key, value in self if key != "name")

    @property
    def full_buffer(self) -> bool:
        """Whether it always has more to send, and so no queue."""
        return isinstance(self.traffic, FullBuffer)

    def after(self, changes: tuple[Change, ...]) -> "Flow":
        """Return the flow as these changes leave it, with none to come."""
        values = {key: value for change in changes for key, value in change.values.items()}
        load = values.pop("load", self.load)
        qos = self.qos.model_copy(update=values)
        return self.model_copy(update={"load": load, "qos": qos, "changes": ()})

    def scaled(self, factor: float) -> dict[str, Any]:
        """Return the flow's table with every load and required rate multiplied."""
        flow = self.model_dump()
        for table in (flow, flow["qos"], *flow["changes"]):
            if not self.full_buffer and table.get("load"):
                table["load"] *= factor
            for key in ("min_rate_bps", "max_rate_deviation_bps"):
                if table.get(key):
                    table[key] = max(table[key] * factor, LEAST_RATE_BPS)
        return flow

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.snr_gap_db is not None and self.bit_error_rate is not None:
            raise ValueError("give snr_gap_db or bit_error_rate, not both")
        of_queue = {
            "qos.five_qi": self.qos.five_qi is not None,
            "qos.deadline_s": self.qos.deadline_s is not None,
            "qos.max_loss": self.qos.max_loss is not None,
            "qos.mean_delay_s": self.qos.mean_delay_s is not None,
            "buffer_bits": self.buffer_bits is not None,
            "load": self.load != 1 or any(change.load is not None for change in self.changes),
        }
        for key, given in of_queue.items():
            if given and self.full_buffer:
                raise ValueError(f"{key} needs a queue, which full-buffer traffic does not have")
        return self

    @model_validator(mode="after")
    def _check_changes(self) -> Self:
        if any(b.at_s <= a.at_s for a, b in pairwise(self.changes)):
            raise ValueError("changes must be in the order of their at_s")
        for key in sorted({key for change in self.changes for key in change.values} - {"load"}):
            if getattr(self.qos, key) is None:
                raise ValueError(f"changes can only set {key} if qos has it from the start")
            if key == "min_rate_bps" and self.qos.max_rate_deviation_bps is not None:
                raise ValueError("changes of the rate cannot go with qos.max_rate_deviation_bps")
        return self


class Churn(Table):
    """The mean lengths of a user's visits to the cell, and of the absences between them."""

    stay_s: Spell
    away_s: Spell


class Ranges(Table):
    """What is drawn anew for the whole cell in each episode, while the spaces stay the same."""

    load: Range[Annotated[float, Field(ge=1e-3, le=1e3)]] | None = None
    present_share: Range[Annotated[float, Field(gt=0, le=1)]] | None = None


class Users(Table):
    """A group of like users. A pair [low, high] is drawn anew for each user and episode."""

    count: int = Field(default=1, ge=1)
    places: int | None = Field(default=None, ge=1)
    snr_db: Range[Annotated[float, Field(ge=-200, le=80)]] | None = None
    snr_trace: SnrLog | None = None
    distance_m: Range[Annotated[float, Field(ge=1)]] | None = None
    speed_kmh: Range[Annotated[float, Field(ge=0, le=1000)]] = (3.0, 3.0)
    stratified: bool = False
    churn: Churn | None = None
    joins_s: Moment = 0.0
    leaves_s: Moment | None = None
    flows: tuple[Flow, ...] = Field(default=(Flow(),), min_length=1)

    @property
    def logs_each_user(self) -> bool:
        """Whether a log gives each of its users a part of its own."""
        logs = [self.snr_trace, *(flow.traffic for flow in self.flows)]
        return any(isinstance(log, Log) and log.per_user for log in logs)

    def members(self, places: int) -> list["Users"]:
        """Return the group once for each user, with that user's part of any log of several."""
        return list(map(self._member, range(places))) if self.logs_each_user else [self] * places

    def _member(self, rank: int) -> "Users":
        flows = tuple(
            flow.model_copy(update={"traffic": flow.traffic.for_user(rank)})
            if isinstance(flow.traffic, Trace)
            else flow
            for flow in self.flows
        )
        snr_trace = self.snr_trace and self.snr_trace.for_user(rank)
        return self.model_copy(update={"snr_trace": snr_trace, "flows": flows})

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = [key for key in ("snr_db", "snr_trace", "distance_m") if getattr(self, key)]
        if len(given) > 1:
            raise ValueError(f"give {given[0]} or {given[1]}, not both")
        if (self.places or self.count) < self.count:
            raise ValueError(f"places must be at least count, which is {self.count}")
        if self.leaves_s is not None and self.leaves_s <= self.joins_s:
            raise ValueError("leaves_s must come after joins_s")
        return self


def label_services(flows: Sequence[Flow]) -> list[str]:
    """Return a label for each flow. Unnamed ones share one if they differ at most in their log."""

    def kind(flow: Flow) -> tuple[Any, ...]:
        traffic = None if isinstance(flow.traffic, Trace) else flow.traffic
        demands = flow.load, flow.qos, flow.changes, flow.value, flow.slice
        return flow.traffic.model, traffic, *demands

    kinds = list(dict.fromkeys(kind(flow) for flow in flows if not flow.name))
    taken, models, labels = {flow.name for flow in flows}, Counter(k[0] for k in kinds), {}
    for one in kinds:
        plain = [one[0]] if models[one[0]] == 1 else []
        choices = chain(plain, (f"{one[0]} {number}" for number in count(1)))
        labels[one] = next(label for label in choices if label not in taken)
        taken.add(labels[one])
    return [flow.name or labels[kind(flow)] for flow in flows]
