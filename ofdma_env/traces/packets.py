"""A log of packets or of video frames, as the bits that arrive at each time."""

from typing import ClassVar, Literal

import numpy as np

from ofdma_env.errors import InputError
from ofdma_env.table import AnyCase
from ofdma_env.traces.logs import Log, Series
from ofdma_env.traces.sheets import Sheet

_BITS = {"bits": 1, "bytes": 8, "kbit": 1000, "kbyte": 8000}
_FRAME_TYPES = {"I", "P", "B", "PB", "IDR", "S", "H"}


class PacketLog(Log):
    """Sizes against time. Those of one time are added up."""

    unit: AnyCase[Literal["bits", "bytes", "kbit", "kbyte"] | None] = None

    value_names: ClassVar = (
        *("size", "length", "len", "bytes", "bits"),
        *("framesize", "packetsize", "pktsize", "packetlength", "framelen"),
    )
    value_units: ClassVar = {
        **dict.fromkeys(("bit", "bits"), "bits"),
        **dict.fromkeys(("byte", "bytes", "octets"), "bytes"),
        **dict.fromkeys(("kbit", "kbits"), "kbit"),
        **dict.fromkeys(("kbyte", "kbytes"), "kbyte"),
        **dict.fromkeys(("kb", "mb", "kib", "mbit", "bps", "kbps", "mbps"), "unclear"),
    }
    longest_step_s: ClassVar = 0.999

    def _known_layout(self, sheet: Sheet) -> tuple[int, int, str] | None:
        """Know the common video trace: number, frame type, time in ms, and size in bytes."""
        if sheet.width == 4 and sheet.sample[0][1].upper() in _FRAME_TYPES:
            return 2, 3, "ms"
        return None

    def _parse(self) -> tuple[Series, str]:
        rows = self._rows()
        unit = self.unit or rows.unit or ("bits" if self._is_array else "bytes")
        if unit not in _BITS:
            raise rows.fault(0, f"in a unit that is unclear; set unit to one of {', '.join(_BITS)}")
        bits, missing = rows.values * _BITS[unit], np.isnan(rows.values)
        rows.require((bits >= 0) & (bits <= 1e12), "which is no size")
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
