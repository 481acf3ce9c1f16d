"""A log of packets or of video frames, as the bits that arrive at each time."""

from typing import ClassVar, Literal

import numpy as np

from ofdma_env.errors import InputError
from ofdma_env.table import AnyCase
from ofdma_env.traces.headers import UNCLEAR
from ofdma_env.traces.layouts import Quantity
from ofdma_env.traces.logs import Log, Series

_BITS = {"bits": 1, "bytes": 8, "kbit": 1000, "kbyte": 8000}


class PacketLog(Log):
    """Sizes against time. Those of one time are added up."""

    unit: AnyCase[Literal["bits", "bytes", "kbit", "kbyte"] | None] = None

    quantity: ClassVar = Quantity(
        names=(
            *("size", "length", "len", "bytes", "bits"),
            *("framesize", "packetsize", "pktsize", "packetlength", "framelen"),
        ),
        units={
            **dict.fromkeys(("kb", "mb", "kib", "mbit", "mbyte", "mbytes", "bps"), UNCLEAR),
            **dict.fromkeys(("kbit", "kbits", "kilobit", "kilobits"), "kbit"),
            **dict.fromkeys(("kbyte", "kbytes", "kilobyte", "kilobytes"), "kbyte"),
            **dict.fromkeys(("bit", "bits"), "bits"),
            **dict.fromkeys(("byte", "bytes", "octets"), "bytes"),
        },
        longest_step_s=0.999,
    )

    def _parse(self) -> tuple[Series, str]:
        rows = self._rows()
        unit = rows.unit_among(_BITS, self.unit, "bits" if self._is_array else "bytes")
        bits, missing = rows.values * _BITS[unit], np.isnan(rows.values)
        rows.require((bits >= 0) & (bits <= 1e12), "which is no size")
        if unit in ("bits", "bytes") and not (self._is_array or self.decimal):
            cause = f"which is no whole number of {unit}; set decimal = '.' or ','"
            rows.require(np.floor(rows.values) == rows.values, cause)
        times_s, sample = np.unique(rows.times_s, return_inverse=True)
        sums = np.bincount(sample, np.where(missing, 0, bits)).astype(float)
        if not sums.any() or (len(times_s) < 2 and not self.interval_s):
            raise InputError(f"{self.name} needs some bits, and two different times at least")
        rows.note(np.count_nonzero(missing), "skipped {} without a size")
        rows.note(len(sample) - len(times_s), "added up {} that repeat a time")
        period_s = len(times_s) * (self.interval_s or times_s[-1] / (len(times_s) - 1))
        rows.notes.append(f"the mean is {sums.sum() / period_s / 1e3:,.1f} kb/s")
        series = Series(times_s[sums > 0], sums[sums > 0], float(period_s))
        return series, rows.account(unit, period_s)
