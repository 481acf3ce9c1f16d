"""The models of traffic. docs/scenarios.md describes each."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import Discriminator, Field, Tag

from ofdma_env.core.table import AnyCase, Table, fold_case
from ofdma_env.scenario.fields import Bits, Duration, Rate, Spell
from ofdma_env.traces.packets import PacketLog

IDLE_PERIODS = 8  # between the packets of a silent voice


class Source(NamedTuple):
    """The one process that every model with a queue is a case of."""

    gap_s: float  # the mean time between packets while it is on
    packet_bits: float  # their mean size
    large_bits: float  # a size that few of them exceed
    poisson: bool = False
    size_sigma: float = 0.0  # of log-normal sizes
    size_spread: float = 0.0  # of truncated Gaussian ones, over their mean
    jitter_s: float = 0.0
    on_s: float = 1.0
    off_s: float = 0.0
    idle_bits: float = 0.0  # sent every `IDLE_PERIODS` gaps while it is off

    @property
    def peak_bps(self) -> float:
        """The mean rate while it is on."""
        return self.packet_bits / self.gap_s

    @property
    def rate_bps(self) -> float:
        """The mean rate."""
        off_share = self.off_s / (self.on_s + self.off_s)
        idle_bps = self.idle_bits / (IDLE_PERIODS * self.gap_s)
        return (1 - off_share) * self.peak_bps + off_share * idle_bps


class FullBuffer(Table):
    """A source that always has more to send."""

    model: AnyCase[Literal["full-buffer"]] = "full-buffer"

    def source(self) -> Source:
        """Return a process without packets."""
        return Source(math.inf, 0.0, 0.0)


class Periodic(Table):
    """One packet every period, from a random phase."""

    model: AnyCase[Literal["periodic"]] = "periodic"
    period_s: Duration
    packet_bits: Bits
    size_sigma: float = Field(default=0.0, ge=0, le=3)

    def source(self) -> Source:
        """Return its process."""
        large_bits = self.packet_bits * math.exp(self.size_sigma * (2 - self.size_sigma / 2))
        return Source(self.period_s, self.packet_bits, large_bits, size_sigma=self.size_sigma)


class Poisson(Table):
    """Packets of one size at independent random times."""

    model: AnyCase[Literal["poisson"]] = "poisson"
    rate_bps: Rate
    packet_bits: Bits

    def source(self) -> Source:
        """Return its process."""
        gap_s = self.packet_bits / self.rate_bps if self.rate_bps else math.inf
        return Source(gap_s, self.packet_bits, self.packet_bits, poisson=True)


class Ftp3(Table):
    """3GPP's FTP model 3: files of one size, 0.5 MB by default, at Poisson times."""

    model: AnyCase[Literal["ftp3"]] = "ftp3"
    files_per_s: float = Field(gt=0, le=1e6)
    file_bits: Bits = 4e6

    def source(self) -> Source:
        """Return its process."""
        return Source(1 / self.files_per_s, self.file_bits, self.file_bits, poisson=True)


class OnOff(Table):
    """A constant rate in bursts. Bursts and pauses have exponential lengths."""

    model: AnyCase[Literal["on-off"]] = "on-off"
    peak_bps: Annotated[Rate, Field(gt=0)]
    on_s: Spell
    off_s: Spell
    packet_bits: Bits = 12_000

    def source(self) -> Source:
        """Return its process."""
        bits = self.packet_bits
        return Source(bits / self.peak_bps, bits, bits, on_s=self.on_s, off_s=self.off_s)


class Voice(Table):
    """Talk spurts and silences. The defaults are those of NGMN's VoIP model, for AMR 12.2."""

    model: AnyCase[Literal["voice"]] = "voice"
    period_s: Duration = 0.02
    packet_bits: Bits = 320
    talk_s: Spell = 2.0
    silence_s: Spell = 2.0
    silence_bits: float = Field(default=120, ge=0, le=1e12)

    def source(self) -> Source:
        """Return its process."""
        steady = Source(self.period_s, self.packet_bits, self.packet_bits)
        return steady._replace(on_s=self.talk_s, off_s=self.silence_s, idle_bits=self.silence_bits)


class Xr(Table):
    """The single-stream downlink video of TR 38.838, section 5.1.1."""

    model: AnyCase[Literal["xr"]] = "xr"
    rate_bps: Annotated[Rate, Field(gt=0)] = 30e6
    fps: float = Field(default=60, ge=1, le=1000)
    size_spread: float = Field(default=0.105, ge=0, le=0.5)
    jitter_s: float = Field(default=0.002, ge=0, le=0.1)

    def source(self) -> Source:
        """Return its process."""
        bits, spread = self.rate_bps / self.fps, self.size_spread
        large_bits = bits * min(1 + 2 * spread, 1.5)
        return Source(1 / self.fps, bits, large_bits, size_spread=spread, jitter_s=self.jitter_s)


class Trace(PacketLog):
    """Packets or video frames from a log or an array."""

    model: AnyCase[Literal["trace"]] = "trace"

    def source(self) -> Source:
        """Return a process with the trace's averages."""
        packets = self.read()
        large_bits = float(np.quantile(packets.values, 0.98))
        return Source(packets.period_s / len(packets.values), packets.values.mean(), large_bits)


def _model_tag(traffic: Any) -> str | None:
    keys = traffic if isinstance(traffic, Mapping) else getattr(traffic, "__dict__", {})
    return next((f"<{fold_case(keys[key])}>" for key in keys if fold_case(key) == "model"), None)


Traffic = Annotated[
    Annotated[FullBuffer, Tag("<full-buffer>")]
    | Annotated[Periodic, Tag("<periodic>")]
    | Annotated[Poisson, Tag("<poisson>")]
    | Annotated[Ftp3, Tag("<ftp3>")]
    | Annotated[OnOff, Tag("<on-off>")]
    | Annotated[Voice, Tag("<voice>")]
    | Annotated[Xr, Tag("<xr>")]
    | Annotated[Trace, Tag("<trace>")],
    Discriminator(_model_tag),
]
