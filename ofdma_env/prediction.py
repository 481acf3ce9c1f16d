"""Predict the channel from a late report, by trusting it as far as it has deserved.

For each user, running means give the level and the variance of the reported amplitude, and its
correlation over about the age of a report. The prediction is the linear one of least square error,
less some deviations of what remains unknown.
"""

import math
from typing import NamedTuple

import numpy as np

from ofdma_env.arrays import Record, Singles, record
from ofdma_env.compiled.jit import inline, kernel
from ofdma_env.scenario import Scenario

PROBES = 8  # resources that the statistics are taken from
WINDOW = 60.0  # reports

HISTORY = record(
    mean=float,
    square=float,
    change=float,  # the mean square difference between reports one lag apart
    reports=int,
    measured_frame=int,  # of the probes
    probes=(np.float32, PROBES),
    trust=float,  # the correlation at the present report's age
)


class Predictor(NamedTuple):
    """The settings. With a lag of 0 there is nothing to predict."""

    lag_frames: int
    caution: float  # in deviations


NO_PREDICTOR = Predictor(0, 0.0)


def new_predictor(scenario: Scenario, enabled: bool, caution: float) -> Predictor:
    """Return the settings for a scenario. The lag is the reports' mean age, in whole periods."""
    reports, radio = scenario.reports, scenario.radio
    if not (enabled and reports):
        return NO_PREDICTOR
    period = radio.frames_for(reports.period_s or radio.frame_s)
    age = radio.frames_for(reports.delay_s) + (period - 1) / 2
    return Predictor(period * max(round(age / period), 1) if age else 0, float(caution))


@kernel
def predict_snr(predictor: Predictor, history: Record, frame: int, age: int, snr: Singles) -> None:
    """Learn from a user's report `snr[resource]`, which is `age` frames old, and correct it."""
    if history.reports == 0 or frame - age >= history.measured_frame + predictor.lag_frames:
        _learn(history, snr)
        history.measured_frame = frame - age
    variance = history.square - history.mean**2
    if history.reports < 3 or variance <= 1e-9 * history.square:
        history.trust = 1.0
        return
    correlation = min(max(1.0 - history.change / (2 * variance), 0.0), 1.0)
    history.trust = correlation ** (age / predictor.lag_frames)
    unknown = math.sqrt(variance * (1.0 - history.trust**2))
    trust, offset = np.float32(history.trust), (1.0 - history.trust) * history.mean
    offset = np.float32(offset - predictor.caution * unknown)
    for resource in range(len(snr)):
        amplitude = max(trust * np.sqrt(snr[resource]) + offset, np.float32(0.0))
        snr[resource] = amplitude * amplitude


@inline
def _learn(history: Record, snr: Singles) -> None:
    mean = square = change = 0.0
    for probe in range(PROBES):
        amplitude = math.sqrt(snr[probe * len(snr) // PROBES])
        mean, square = mean + amplitude / PROBES, square + amplitude**2 / PROBES
        change += (amplitude - history.probes[probe]) ** 2 / PROBES
        history.probes[probe] = amplitude
    if history.reports:
        history.change += (change - history.change) / min(history.reports, WINDOW)
    history.reports += 1
    history.mean += (mean - history.mean) / min(history.reports, WINDOW)
    history.square += (square - history.square) / min(history.reports, WINDOW)
