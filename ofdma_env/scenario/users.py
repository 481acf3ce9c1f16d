"""The tables of a scenario that describe users and flows. docs/scenarios.md explains each key."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Discriminator,
    Field,
    Tag,
    ValidationError,
    WrapValidator,
    model_validator,
)

from ofdma_env.scenario.sections import SnrGapDb
from ofdma_env.scenario.table import Table, fold_case

DEFAULT_MAX_LOSS = 0.01


def _as_range(value: Any, validate: Any) -> Any:
    pair = tuple(value) if isinstance(value, list | tuple) else (value, value)
    if len(pair) != 2:
        raise ValueError("must be a number or a pair [low, high]")
    try:
        low, high = validate(pair)
    except ValidationError as error:  # once, and not for each end
        raise ValidationError.from_exception_data("range", [_without_place(error)]) from None
    if low > high:
        raise ValueError(f"must be a pair [low, high], not [{low:g}, {high:g}]")
    return low, high


def _without_place(error: ValidationError) -> Any:
    return error.errors()[0] | {"loc": ()}


def _plausible_rate(rate_bps: float) -> float:
    if 0 < rate_bps < 100:
        raise ValueError(f"must be 0 or at least 100 (in bit/s), not {rate_bps:g}")
    return rate_bps


def _model_tag(traffic: Any) -> str | None:
    name = traffic.get("model") if isinstance(traffic, Mapping) else getattr(traffic, "model", None)
    return None if name is None else f"<{fold_case(name)}>"


_Range = WrapValidator(_as_range)
_Snr = Annotated[float, Field(ge=-200, le=80)]
_Speed = Annotated[float, Field(ge=0, le=1000)]
_Distance = Annotated[float, Field(ge=1)]
_Rate = Annotated[float, Field(ge=0, le=1e12), AfterValidator(_plausible_rate)]
_Bits = Annotated[float, Field(ge=1, le=1e12)]
_Duration = Annotated[float, Field(gt=0, le=10)]


class FullBuffer(Table):
    """A source that always has more to send."""

    model: Annotated[Literal["full-buffer"], BeforeValidator(fold_case)] = "full-buffer"


class Periodic(Table):
    """One packet every period, from a random phase."""

    model: Annotated[Literal["periodic"], BeforeValidator(fold_case)] = "periodic"
    period_s: _Duration
    packet_bits: _Bits
    size_sigma: float = Field(default=0.0, ge=0, le=3)

    @property
    def rate_bps(self) -> float:
        """The mean rate."""
        return self.packet_bits / self.period_s


class Poisson(Table):
    """Packets of one size at independent random times."""

    model: Annotated[Literal["poisson"], BeforeValidator(fold_case)] = "poisson"
    rate_bps: _Rate
    packet_bits: _Bits


Traffic = Annotated[
    Annotated[FullBuffer, Tag("<full-buffer>")]
    | Annotated[Periodic, Tag("<periodic>")]
    | Annotated[Poisson, Tag("<poisson>")],
    Discriminator(_model_tag),
]


class Qos(Table):
    """What a flow requires. Each requirement has a meter in the reward."""

    min_rate_bps: _Rate = 0.0
    max_rate_deviation_bps: _Rate | None = None
    deadline_s: _Duration | None = None
    max_loss: float | None = Field(default=None, ge=0, le=1)
    mean_delay_s: _Duration | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.max_rate_deviation_bps is not None and not self.min_rate_bps:
            raise ValueError("max_rate_deviation_bps needs min_rate_bps, the rate to stay near")
        return self

    @property
    def loss_limit(self) -> float:
        """The share of bits that may be dropped; 1 where there is no such requirement."""
        if self.max_loss is not None:
            return self.max_loss
        return 1.0 if self.deadline_s is None else DEFAULT_MAX_LOSS


class Change(Table):
    """A new minimum rate, from some time in each episode."""

    at_s: float = Field(gt=0, le=1e6)
    min_rate_bps: _Rate


class Flow(Table):
    """A source, its queue and its requirements."""

    traffic: Traffic = FullBuffer()
    qos: Qos = Qos()
    changes: tuple[Change, ...] = ()
    buffer_bits: _Bits | None = None
    value: float = Field(default=1.0, ge=0, le=1e6)
    snr_gap_db: SnrGapDb | None = None
    bit_error_rate: float | None = Field(default=None, ge=1e-15, le=0.04)

    @property
    def min_rates(self) -> list[tuple[float, float]]:
        """Each minimum rate in bit/s, after the time in seconds from which it holds."""
        return [(0.0, self.qos.min_rate_bps), *((c.at_s, c.min_rate_bps) for c in self.changes)]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.snr_gap_db is not None and self.bit_error_rate is not None:
            raise ValueError("give snr_gap_db or bit_error_rate, not both")
        if any(b.at_s <= a.at_s for a, b in pairwise(self.changes)):
            raise ValueError("changes must be in the order of their at_s")
        if self.changes and self.qos.max_rate_deviation_bps is not None:
            raise ValueError("changes cannot be combined with qos.max_rate_deviation_bps")
        of_queue = {
            "qos.deadline_s": self.qos.deadline_s,
            "qos.max_loss": self.qos.max_loss,
            "qos.mean_delay_s": self.qos.mean_delay_s,
            "buffer_bits": self.buffer_bits,
        }
        for key, value in of_queue.items():
            if value is not None and isinstance(self.traffic, FullBuffer):
                raise ValueError(f"{key} needs a queue, which full-buffer traffic does not have")
        if self.qos.max_loss is not None and not (self.qos.deadline_s or self.buffer_bits):
            raise ValueError("qos.max_loss needs qos.deadline_s or buffer_bits, or nothing is lost")
        return self


class Users(Table):
    """A group of like users. A pair [low, high] is drawn anew for each user and episode."""

    count: int = Field(default=1, ge=1)
    snr_db: Annotated[tuple[_Snr, _Snr], _Range] | None = None
    distance_m: Annotated[tuple[_Distance, _Distance], _Range] | None = None
    speed_kmh: Annotated[tuple[_Speed, _Speed], _Range] = (3.0, 3.0)
    stratified: bool = False
    flows: tuple[Flow, ...] = Field(default=(Flow(),), min_length=1)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.snr_db and self.distance_m:
            raise ValueError("give snr_db or distance_m, not both")
        return self
