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
from ofdma_env.traces.tables.table import LogTable
from ofdma_env.traces.tables.times import add_up

CQI_0_DB = -8.7  # "out of range", taken as one more step down
# TS 38.214's Table 5.2.2.1-3 has twelve of the first table's efficiencies. Its three of 256-QAM
# above those are taken to be as far from Shannon's limit as the first table's last, 6.1 dB.
_SHARED_DB = (CQI_SNRS_DB[cqi - 1] for cqi in (1, 3, 5, *range(7, 16)))
CQI_TABLES_DB = {1: (CQI_0_DB, *CQI_SNRS_DB), 2: (CQI_0_DB, *_SHARED_DB, 24.8, 26.9, 28.3)}
SNR_RANGE_DB = (-60.0, 80.0)  # leaves out received powers in dBm, and most codes for "unknown"
MOST_REPORTED_DB = 45  # a little above what a UE can report (40 dB, TS 38.133)
MOST_SIMULATED_DB = 200  # a higher value is not in dB

_QAM = {1: "64-QAM", 2: "256-QAM"}
_UNKNOWN = 2**31 - 1  # Android's code for no value, which is refused as out of range
_IN_DB = ("snr", "sinr", "snir", "cinr", "rsrq")  # by convention
_LINEAR, _CQI = (f"set unit = '{other}' or 'db'" for other in ("linear", "cqi"))


class SnrLog(Log):
    """Samples of SNR in dB, between which the simulator interpolates."""

    unit: AnyCase[Literal["db", "linear", "cqi"] | None] = None
    cqi_table: Literal[1, 2] | None = None
    offset_db: float = Field(default=0.0, ge=-300, le=300)
    max_gap_s: float = Field(default=10.0, ge=0)

    quantity: ClassVar = Quantity(
        kind="snr",
        names=["snr", "sinr", "cqi", "dlsnr", "dlsinr", "dlcqi"],
        units=spellings(db="db", linear="linear lin", cqi="cqi"),
        longest_step_s=9.0,
    )

    def _unit(self, columns: Columns, place: int, values: Doubles) -> tuple[str, str]:
        if (unit := self.unit or columns.unit(place, self.quantity.units)) == UNCLEAR:
            return "db", "in a unit that is unclear; set unit to db, linear or cqi"
        values, table = values[values < _UNKNOWN], columns.table
        if not self.unit and table.is_text and len(values) > 4 and not values.any():
            advice = "set column to another, such as the CQI, or unit if the zeros are real"
            return "db", f"as in every row, so it may not have been measured; {advice}"
        rsrp, name = next(iter(_numbers_under(table, "rsrp")), 0), table.header[place]
        if columns.layout.name == "lena" and rsrp < 0 and not (self.unit or "lin" in name.lower()):
            table.doubt("unit", place, f"is linear as in LENA, though the RSRP is not ({_LINEAR})")
            return "db", ""
        if unit or self.array or not len(values) or values.min() < 0:
            return unit or "db", ""
        called_snr = any(word in joined(name) for word in _IN_DB)
        if not called_snr and table.is_text and values.max() <= 15 and (values % 1 == 0).all():
            if "cqi" in words(" ".join(table.above.values())):  # in a header that is askew
                return "cqi", ""
            table.doubt("unit", place, f"is a CQI, since all are whole numbers up to 15 ({_CQI})")
        elif 0 < rsrp < 1e-3 or (not self.offset_db and _look_linear(values)):
            return "db", f"and the values look like powers; {_LINEAR}"
        elif not self.offset_db and values.max() > MOST_REPORTED_DB:
            table.doubt("unit", place, f"is linear, since it exceeds what UEs report ({_LINEAR})")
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
        samples.columns.table.notes["averaged {} that repeat a time"] += int(count) - len(times_s)
        np.cumsum(ends_s, out=ends_s)
        return Series(ends_s[:-1], means_db, float(ends_s[-1]))

    def _in_db(self, samples: Samples, unit: str) -> Doubles:
        """Convert the values, in their own place where that saves memory."""
        values, (low_db, high_db) = samples.values, SNR_RANGE_DB
        table, layout = samples.columns.table, samples.columns.layout
        if unit == "cqi":
            samples.require((values >= 0) & (values <= 15), "but a CQI is 0 to 15")
            qam256 = layout.qam256_with in table.header and 28 not in _numbers_under(table, "mcs")
            number = self.cqi_table or (2 if qam256 else 1)  # MCS 28 is only in the first table
            table.notes[f"used the {_QAM[number]} table of CQI (cqi_table = {number})"] = 1
            values[:] = np.interp(values, range(16), CQI_TABLES_DB[number])
        elif unit == "linear":
            samples.require(values >= 0, "but a linear SNR is not negative; see unit")
            np.maximum(values, 10 ** ((low_db + 1 - self.offset_db) / 10), out=values)
            np.multiply(10, np.log10(values, out=values), out=values)
        values += self.offset_db
        # Simulators give such SNRs beside the mast. A whole number may be a code for no value.
        high = np.flatnonzero(values > high_db)
        if unit != "linear":
            given_db = (values[high] - self.offset_db).round(6)
            measured = (given_db % 1 > 0) | (layout.name != "plain")
            high = high[measured & (given_db < MOST_SIMULATED_DB)]
        table.notes[f"lowered {{}} to {high_db:g} dB"] += len(high)
        values[high] = high_db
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
        filled, notes = int(np.count_nonzero(~long)), samples.columns.table.notes
        notes["filled {} without a value by interpolation"] += filled
        notes["cut out {} without a value"] += len(missing_s) - filled
        steps_s[gaps[long]] = all_s[-1]
        return all_s


def _numbers_under(table: LogTable, name: str) -> list[float]:
    places = named(table.header, [name])[:1]
    return [read_number(cell, ".") for at in places for cell in table.filled(at)]


def _look_linear(values: Doubles) -> bool:
    """Tell whether values that are not negative are too large, small or skewed for decibels."""
    if values.max() > SNR_RANGE_DB[1] or 0 < values.max() < 1:
        return True
    spread = len(values) >= 20 and values.max() > 4 * np.median(values) > 0
    skew = np.mean((values - values.mean()) ** 3) / max(values.std() ** 3, 1e-99)
    return bool(spread and (values == 0).mean() < 0.02 and skew > 1.2)
