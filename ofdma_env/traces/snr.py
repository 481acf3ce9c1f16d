"""A log of SNR or CQI, as a user's mean SNR over time."""

from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from ofdma_env.core.arrays import Doubles
from ofdma_env.core.errors import InputError
from ofdma_env.core.rate_tables import CQI_SNRS_DB
from ofdma_env.core.table import AnyCase
from ofdma_env.traces.columns import Columns
from ofdma_env.traces.keys import Quantity
from ofdma_env.traces.logs import Log, Samples, Series
from ofdma_env.traces.tables.cells import read_number
from ofdma_env.traces.tables.headers import UNCLEAR, joined, named, spellings, words
from ofdma_env.traces.tables.times import add_up

CQI_0_DB = -8.7  # "out of range", taken as one more step down
SNR_RANGE_DB = (-60.0, 80.0)  # leaves out received powers in dBm, and most codes for "unknown"
MOST_REPORTED_DB = 45  # a little above what a UE can report (40 dB, TS 38.133)

_UNKNOWN = 2**31 - 1  # Android's code for no value, which is refused as out of range
_IN_DB = ("snr", "sinr", "snir", "cinr", "rsrq")  # by convention


class SnrLog(Log):
    """Samples of SNR in dB, between which the simulator interpolates."""

    unit: AnyCase[Literal["db", "linear", "cqi"] | None] = None
    offset_db: float = Field(default=0.0, ge=-300, le=300)
    max_gap_s: float = Field(default=10.0, ge=0)

    quantity: ClassVar = Quantity(
        kind="snr",
        names=["snr", "sinr", "cqi", "dlsnr", "dlsinr", "dlcqi"],
        units=spellings(db="db", linear="linear lin", cqi="cqi"),
        longest_step_s=9.0,
    )

    def _unit(self, columns: Columns, values: Doubles, stated: str | None) -> tuple[str, str]:
        if (unit := self.unit or stated) == UNCLEAR:
            return "db", "in a unit that is unclear; set unit to db, linear or cqi"
        values, table = values[values < _UNKNOWN], columns.table
        rsrps = [
            read_number(c, ".")
            for at in named(table.header, ["rsrp"])
            for c in table.filled(at)[:1]
        ]
        if not self.unit and columns.layout.name == "lena" and any(rsrp < 0 for rsrp in rsrps):
            return "db", "but the RSRP is not in LENA's watts; set unit = 'db' or 'linear'"
        if unit or self.array or not len(values) or values.min() < 0:
            return unit or "db", ""
        called_snr = any(word in joined(table.header[columns.values[0]]) for word in _IN_DB)
        if not called_snr and table.is_text and values.max() <= 15 and (values % 1 == 0).all():
            if "cqi" in words(" ".join(table.above.values())):  # in a header that is askew
                return "cqi", ""
            return "db", "and all are whole numbers up to 15; set unit = 'cqi' or 'db'"
        in_watts = any(0 < rsrp < 1e-3 for rsrp in rsrps)
        if in_watts or (not self.offset_db and _look_linear(values)):
            return "db", "and the values look like powers; set unit = 'linear' or 'db'"
        return "db", ""

    def _series(self, samples: Samples, unit: str) -> Series:
        times_s, snrs_db = samples.times_s, self._in_db(samples, unit)
        count = np.count_nonzero(known := ~np.isnan(snrs_db))
        if count < len(known):
            snrs_db[:count] = snrs_db[known]
            times_s, snrs_db = times_s[known], snrs_db[:count]
        if not count or times_s[0] == times_s[-1]:
            raise InputError(f"{self.name} needs values at two different times at least")
        times_s, means_db, counts = add_up(times_s, snrs_db)
        means_db /= counts
        ends_s = self._close_gaps(samples, times_s, samples.times_s[~known])
        samples.table.notes["averaged {} that repeat a time"] += int(count) - len(times_s)
        np.cumsum(ends_s, out=ends_s)
        return Series(ends_s[:-1], means_db, float(ends_s[-1]))

    def _in_db(self, samples: Samples, unit: str) -> Doubles:
        """Convert the values, in their own place where that saves memory."""
        values, (low_db, high_db) = samples.values, SNR_RANGE_DB
        if unit == "cqi":
            samples.require((values >= 0) & (values <= 15), "but a CQI is 0 to 15")
            values[:] = np.interp(values, range(16), [CQI_0_DB, *CQI_SNRS_DB])
        elif unit == "linear":
            samples.require(values >= 0, "but a linear SNR is not negative; see unit")
            np.maximum(values, 10 ** ((low_db + 1 - self.offset_db) / 10), out=values)
            np.multiply(10, np.log10(values, out=values), out=values)
        values += self.offset_db
        if unit == "linear":  # as a simulator gives beside the mast
            samples.table.notes[f"lowered {{}} to {high_db:g} dB"] += int((values > high_db).sum())
            np.minimum(values, high_db, out=values)
        cause = f"which is no SNR from {low_db:g} to {high_db:g} dB; see unit, offset_db, missing"
        samples.require((values >= low_db) & (values <= high_db), cause)
        return values

    def _close_gaps(self, samples: Samples, times_s: Doubles, missing_s: Doubles) -> Doubles:
        """Return 0, and the time from each sample to the next. A long run without values is cut."""
        all_s = np.zeros(len(times_s) + 1)
        steps_s = np.subtract(times_s[1:], times_s[:-1], out=all_s[1:-1])
        all_s[-1] = np.median(steps_s, overwrite_input=True)
        np.subtract(times_s[1:], times_s[:-1], out=steps_s)
        inside_s = missing_s[(missing_s >= times_s[0]) & (missing_s < times_s[-1])]
        gaps = np.searchsorted(times_s, inside_s, side="right") - 1
        long = (steps_s[gaps] > self.max_gap_s) & (inside_s > times_s[gaps])
        filled, notes = int(np.count_nonzero(~long)), samples.table.notes
        notes["filled {} without a value by interpolation"] += filled
        notes["cut out {} without a value"] += len(missing_s) - filled
        steps_s[gaps[long]] = all_s[-1]
        return all_s


def _look_linear(values: Doubles) -> bool:
    """Tell whether values that are not negative are too large, small or skewed for decibels."""
    if values.max() > MOST_REPORTED_DB or 0 < values.max() < 1:
        return True
    spread = len(values) >= 20 and values.max() > 4 * np.median(values) > 0
    return bool(spread and (values == 0).mean() < 0.02 and _skew(values) > 1.2)


def _skew(values: Doubles) -> float:
    return float(np.mean((values - values.mean()) ** 3) / max(values.std() ** 3, 1e-99))
