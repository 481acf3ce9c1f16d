"""A log of SNR or CQI, as a user's mean SNR over time."""

from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from ofdma_env.arrays import Doubles
from ofdma_env.errors import InputError
from ofdma_env.rate_tables import CQI_SNRS_DB
from ofdma_env.table import AnyCase
from ofdma_env.traces.layouts import Quantity
from ofdma_env.traces.logs import Log, Rows, Series

CQI_0_DB = -8.7  # "out of range", taken as one more step down
SNR_RANGE_DB = (-60.0, 80.0)  # leaves out received powers in dBm, and most codes for "unknown"


class SnrLog(Log):
    """Samples of SNR in dB, between which the simulator interpolates."""

    unit: AnyCase[Literal["db", "linear", "cqi"] | None] = None
    offset_db: float = Field(default=0.0, ge=-300, le=300)
    max_gap_s: float = Field(default=10.0, ge=0)

    quantity: ClassVar = Quantity(
        names=("snr", "sinr", "cqi"),
        units={"db": "db", "linear": "linear", "lin": "linear", "cqi": "cqi"},
        longest_step_s=9.0,
    )

    def _parse(self) -> tuple[Series, str]:
        rows = self._rows()
        unit = rows.unit_among(("db", "linear", "cqi"), self.unit, "db")
        snrs_db, known = self._in_db(rows, unit), ~np.isnan(rows.values)
        times_s, sample, counts = np.unique(
            rows.times_s[known], return_inverse=True, return_counts=True
        )
        if len(times_s) < 2:
            raise InputError(f"{self.name} needs values at two different times at least")
        means_db = np.bincount(sample, snrs_db[known]) / counts
        steps_s = self._close_gaps(rows, times_s, rows.times_s[~known])
        rows.note(len(sample) - len(times_s), "averaged {} that repeat a time")
        ends_s = np.cumsum(steps_s)
        series = Series(np.r_[0, ends_s[:-1]], means_db, float(ends_s[-1]))
        return series, rows.account({"db": "dB", "cqi": "CQI"}.get(unit, unit), series.period_s)

    def _in_db(self, rows: Rows, unit: str) -> Doubles:
        values, (low_db, high_db) = rows.values, SNR_RANGE_DB
        cause = f"which is no SNR from {low_db:g} to {high_db:g} dB; see unit, offset_db, missing"
        if unit == "cqi":
            rows.require((values >= 0) & (values <= 15), "but a CQI is 0 to 15")
            values = np.interp(values, range(16), [CQI_0_DB, *CQI_SNRS_DB])
        elif unit == "linear":
            rows.require(values >= 0, "but a linear SNR is not negative")
            values = 10 * np.log10(np.maximum(values, 10 ** ((low_db + 1 - self.offset_db) / 10)))
        snrs_db = values + self.offset_db
        rows.require((snrs_db >= low_db) & (snrs_db <= high_db), cause)
        return snrs_db

    def _close_gaps(self, rows: Rows, times_s: Doubles, missing_s: Doubles) -> Doubles:
        """Return the time from each sample to the next. A long run without values is cut out."""
        steps_s = np.diff(times_s)
        usual_s = float(np.median(steps_s))
        inside = (missing_s >= times_s[0]) & (missing_s < times_s[-1])
        gaps = np.searchsorted(times_s, missing_s[inside], side="right") - 1
        long = (steps_s[gaps] > self.max_gap_s) & (missing_s[inside] > times_s[gaps])
        filled = np.count_nonzero(~long)
        rows.note(filled, "filled {} without a value by interpolation")
        rows.note(len(missing_s) - filled, "cut out {} without a value")
        steps_s[gaps[long]] = usual_s
        return np.append(steps_s, usual_s)
