"""A log of packets or of video frames, as the bits that arrive at each time."""

import re
from typing import ClassVar, Literal

import numpy as np

from ofdma_env.core.arrays import Doubles, Flags
from ofdma_env.core.errors import InputError
from ofdma_env.core.table import AnyCase
from ofdma_env.traces.columns import Columns
from ofdma_env.traces.keys import ANY_VALUE, Quantity
from ofdma_env.traces.logs import Log, Samples, Series
from ofdma_env.traces.tables.headers import UNCLEAR, spellings, words
from ofdma_env.traces.tables.times import add_up

_BITS = {"bits": 1, "bytes": 8, "kbit": 1000, "kbyte": 8000}
_BITS |= {"bit/s": 1, "kbit/s": 1000, "mbit/s": 10**6, "byte/s": 8, "kbyte/s": 8000}
_RATE = re.compile(r"bitrate|throughput|(per|bytes|bits) s(ec|\b)|\b(b?rate|tput|goodput|.?bps)\b")
_RATE_UNIT = re.compile(r"(?<![a-zA-Z])([kKmM]?)(?:bps|b/s|[bB]its?/s)")  # B would be bytes
_Rate = Literal["bit/s", "kbit/s", "mbit/s", "byte/s", "kbyte/s"]
_LARGEST_PACKET_BITS = 8 * 65_535  # of IP
_MAHIMAHI_BYTES = 1500
_MAHIMAHI = f"times in ms, of {_MAHIMAHI_BYTES} bytes each"


class PacketLog(Log):
    """Sizes, running totals or rates against time. Those of one time are added up."""

    unit: AnyCase[Literal["bits", "bytes", "kbit", "kbyte", _Rate] | None] = None
    running_total: bool | None = None

    quantity: ClassVar = Quantity(
        kind="sizes",
        names=[
            *("size", "length", "len", "bytes", "bits"),
            *("framesize", "packetsize", "pktsize", "packetlength", "framelen"),
            *("throughput", "bitrate"),
        ],
        units=spellings(
            unclear="kb mb kib mbit mbyte mbytes bps kbps mbps",
            kbit="kbit kbits kilobit kilobits",
            kbyte="kbyte kbytes kilobyte kilobytes",
            bits="bit bits",
            bytes="byte bytes octets",
        ),
        longest_step_s=0.999,
    )

    def _unit(self, columns: Columns, place: int, values: Doubles) -> tuple[str, str]:
        if columns.layout.name == "mahimahi":
            return _MAHIMAHI, ""
        name, unit = columns.table.header[place], columns.unit(place, self.quantity.units)
        if rate := _RATE_UNIT.search(name):
            unit = f"{rate[1].lower()}bit/s"
        elif _RATE.search(" ".join(words(name.replace("/", " per ")))):
            unit = UNCLEAR
        if (unit := self.unit or unit) == UNCLEAR:
            return "bit/s", f"in a unit that is unclear; set unit to one of {', '.join(_BITS)}"
        if unit or not columns.table.is_text:
            return unit or "bits", ""
        if len(sizes := np.unique(values[values > 0])) > 2 and not (sizes % 8).any():
            cause = "since all are multiples of 8 (set unit = 'bits' or 'bytes')"
            columns.table.doubt("unit", place, f"is in bits, {cause}")
        return "bytes", ""

    def _series(self, samples: Samples, unit: str) -> Series:
        if unit == _MAHIMAHI:
            samples, unit = _deliveries(samples), "bytes"
        notes, missing = samples.columns.table.notes, np.isnan(samples.values)
        times_s, sums, counts = add_up(samples.times_s, self._in_bits(samples, unit, missing))
        if not sums.any() or (len(times_s) < 2 and not (self.interval_s or samples.period_s)):
            raise InputError(f"{self.name} needs some bits, and two different times at least")
        period_s = samples.period_s or len(times_s) * (
            self.interval_s or times_s[-1] / (len(times_s) - 1)
        )
        merged = "added up"
        if unit.endswith("/s"):  # which holds until the next row
            sums *= np.diff(times_s, append=period_s)
            if not any(len(wanted) > 1 or ANY_VALUE in wanted for _, wanted in self.where):
                sums, merged = sums / counts, "averaged"
        notes["skipped {} without a size"] += int(missing.sum())
        notes[f"{merged} {{}} that repeat a time"] += len(missing) - len(times_s)
        if not self.per_user:
            notes[f"the mean is {sums.sum() / period_s / 1e3:,.1f} kb/s"] = 1
        kept = slice(None) if sums.all() else sums > 0
        return Series(times_s[kept], sums[kept], float(period_s))

    def _in_bits(self, samples: Samples, unit: str, missing: Flags) -> Doubles:
        """Convert the values in their own place, to bits or to bit/s."""
        values, table = samples.values, samples.columns.table
        settled = self.decimal and (self.unit or table.header[samples.place])
        if unit in ("bits", "bytes") and table.is_text and not settled:
            advice = "for a rate set unit, to 'mbit/s' say; for sizes set decimal, and unit"
            samples.require(values % 1 == 0, f"which is no whole number of {unit}; {advice}")
        if self.running_total:
            values[~missing] = _differences(values[~missing])
            table.notes["took the differences of a running total"] = 1
        elif self.running_total is None and self.path and "/" not in unit:
            _doubt_if_rising(samples, _LARGEST_PACKET_BITS / _BITS[unit])
        samples.require((values >= 0) & (values <= 1e12 / _BITS[unit]), "which is no size")
        values *= _BITS[unit]
        values[missing] = 0
        return values


def _doubt_if_rising(samples: Samples, largest_packet: float) -> None:
    """Sizes may rise for a while. A counter does so on and on, and falls only to start again."""
    values, table = samples.values[:100_000], samples.columns.table
    steps = np.diff(values[~np.isnan(values)])
    if (rises := (steps > 0).sum()) >= max(1, 10 * (steps < 0).sum()):
        advice = "set running_total = true, or false for sizes"
        advice += "" if any(table.header) else "; for Mahimahi's times drop interval_s"
        if rises >= 5:
            samples.require(samples.values <= largest_packet, f"and it keeps rising; {advice}")
        table.doubt("running_total", samples.place, f"is a counter, since it rises ({advice})")


def _differences(totals: Doubles) -> Doubles:
    """Return what a counter added at each row. Where it starts high, that is taken as the mean."""
    sizes = np.diff(totals, prepend=np.inf)
    if not (starts := sizes < 0).all():
        from_zero = totals[starts] <= sizes.max()
        sizes[starts] = np.where(from_zero, totals[starts], sizes[~starts].mean())
    return sizes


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
