"""The tables that stand between a scheduler and a clean cell. Each is off unless it is given."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ofdma_env.core.table import AnyCase, Table
from ofdma_env.scenario.fields import Duration, Range


class Reports(Table):
    """CSI reports: what UEs tell the scheduler about their channels, and when."""

    period_s: Duration | None = None
    delay_s: float = Field(default=0.0, ge=0, le=10)
    subband_resources: int = Field(default=1, ge=1)
    wideband: bool = False
    quantiser: AnyCase[Literal["none", "cqi", "uniform"]] = "none"
    step_db: float | None = Field(default=None, ge=0.01, le=30)
    predictor_taps: int = Field(default=0, ge=0, le=32)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.quantiser == "uniform") != (self.step_db is not None):
            raise ValueError("quantiser = 'uniform' and step_db need each other")
        return self


class Interference(Table):
    """Neighbouring cells that transmit in bursts."""

    neighbours: int = Field(default=3, ge=1, le=64)
    inr_db: Range[Annotated[float, Field(ge=-50, le=60)]] = (0.0, 0.0)
    activity: float = Field(default=0.5, ge=0, le=1)
    burst_s: float = Field(default=0.02, gt=0, le=1e3)
    subband_resources: int | None = Field(default=None, ge=1)


class Harq(Table):
    """Acknowledgements that take time, and a limit on retransmissions."""

    feedback_delay_s: float = Field(default=0.004, ge=0, le=1)
    max_retries: int = Field(default=3, ge=0, le=1000)
    processes: int = Field(default=16, ge=1, le=32)
