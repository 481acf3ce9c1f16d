"""A log of packets or of video frames, as the bits that arrive at each time."""

from typing import ClassVar, Literal

import numpy as np

from ofdma_env.core.arrays import Doubles
from ofdma_env.core.errors import InputError
from ofdma_env.core.table import AnyCase
from ofdma_env.traces.columns import Columns
from ofdma_env.traces.keys import Quantity
from ofdma_env.traces.logs import Log, Samples, Series
from ofdma_env.traces.tables.headers import UNCLEAR, spellings
from ofdma_env.traces.tables.times import add_up

_BITS = {"bits": 1, "bytes": 8, "kbit": 1000, "kbyte": 8000}
_MAHIMAHI_BYTES = 1500
_MAHIMAHI = f"times in ms, of {_MAHIMAHI_BYTES} bytes each"


class PacketLog(Log):
    """Sizes against time. Those of one time are added up."""

    unit: AnyCase[Literal["bits", "bytes", "kbit", "kbyte"] | None] = None

    quantity: ClassVar = Quantity(
        kind="sizes",
        names=[
            *("size", "length", "len", "bytes", "bits"),
            *("framesize", "packetsize", "pktsize", "packetlength", "framelen"),
        ],
        units=spellings(
            unclear="kb mb kib mbit mbyte mbytes bps",
            kbit="kbit kbits kilobit kilobits",
            kbyte="kbyte kbytes kilobyte kilobytes",
            bits="bit bits",
            bytes="byte bytes octets",
        ),
        longest_step_s=0.999,
    )

    def _unit(self, columns: Columns, values: Doubles, stated: str | None) -> tuple[str, str]:
        if columns.layout.name == "mahimahi":
            return _MAHIMAHI, ""
        if self.unit or stated or not columns.table.is_text:
            unit = self.unit or stated or "bits"
            doubt = f"in a unit that is unclear; set unit to one of {', '.join(_BITS)}"
            return ("bytes", doubt) if unit == UNCLEAR else (unit, "")
        sizes = np.unique(values[(values > 0) & (values < 1e12)]).astype(int)
        if not any(columns.table.header) and len(sizes) > 4 and (np.diff(values) >= 0).all():
            return "bytes", "and they only rise; for Mahimahi's times drop interval_s, or set unit"
        divisor = np.gcd.reduce(sizes)
        if divisor % 8 == 0 and len(sizes) >= (3 if divisor == 8 else 8):
            return "bytes", "and all are multiples of 8; set unit = 'bits' or 'bytes'"
        return "bytes", ""

    def _series(self, samples: Samples, unit: str) -> Series:
        if unit == _MAHIMAHI:
            samples, unit = _deliveries(samples), "bytes"
        values, notes, missing = samples.values, samples.table.notes, np.isnan(samples.values)
        samples.require((values >= 0) & (values <= 1e12 / _BITS[unit]), "which is no size")
        if unit in ("bits", "bytes") and samples.table.is_text and not self.decimal:
            cause = f"which is no whole number of {unit}; set decimal = '.' or ','"
            samples.require(np.floor(values) == values, cause)
        values *= _BITS[unit]
        values[missing] = 0
        times_s, sums = add_up(samples.times_s, values)[:2]
        if not sums.any() or (len(times_s) < 2 and not (self.interval_s or samples.period_s)):
            raise InputError(f"{self.name} needs some bits, and two different times at least")
        notes["skipped {} without a size"] += int(missing.sum())
        notes["added up {} that repeat a time"] += len(values) - len(times_s)
        period_s = samples.period_s or len(times_s) * (
            self.interval_s or times_s[-1] / (len(times_s) - 1)
        )
        if not self.per_user:
            notes[f"the mean is {sums.sum() / period_s / 1e3:,.1f} kb/s"] = 1
        kept = slice(None) if sums.all() else sums > 0
        return Series(times_s[kept], sums[kept], float(period_s))


def _deliveries(samples: Samples) -> Samples:
    """Read Mahimahi's rows, which are times. Its loop closes at the last, which is also time 0."""
    times_ms = samples.values
    valid = np.r_[0 <= times_ms[0] < 1e9, times_ms[1:] >= times_ms[:-1]] & (times_ms[-1] > 0)
    samples._replace(values=np.zeros(1)).require(valid, "but Mahimahi's times rise from 0")
    period_ms = times_ms[-1]
    times_ms %= period_ms
    times_ms.sort()
    np.divide(times_ms, 1e3, out=samples.times_s)
    times_ms[:] = _MAHIMAHI_BYTES
    return samples._replace(period_s=period_ms / 1e3)
