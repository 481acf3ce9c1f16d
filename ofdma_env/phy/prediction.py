"""Predict the channel from a late CSI report, by a linear estimator that is fitted on line.

Ours. For each UE, running means give the mean m and the variance v of the reported amplitude a =
sqrt(snr), and the mean square `change` between reports `lag_frames` apart. Then

    trust       = (1 - change / (2 v))^(age / lag_frames)
    predicted a = max(trust x a + (1 - trust) x m - caution x sqrt(v (1 - trust^2)), 0)

So `trust` is the correlation at the report's age, and the prediction is the linear one of least
square error, less `caution` standard deviations of its error.
"""

import math
from typing import NamedTuple

import numpy as np

from ofdma_env.compiled.jit import inline, kernel
from ofdma_env.compiled.simd import SIMD_WIDTH, load, splat, total
from ofdma_env.core.arrays import Record, Singles, record
from ofdma_env.phy.nr.tdd import report_waits
from ofdma_env.scenario import Scenario

PROBES = 8  # resources that the statistics are taken from
WINDOW_REPORTS = 60.0
STEP, STEP_REPORTS = 3.0, 3  # so many in a row, this factor from the mean amplitude, are no fading
TREND_FRAMES = 4.0
STEEPEST_TREND = 0.1

HISTORY = record(
    mean=float,
    square=float,
    change=float,  # the mean square difference between reports one lag apart
    reports=int,
    strays=int,  # the latest reports in a row that lay a `STEP` from the mean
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
    if not (enabled and reports) or reports.predictor_taps:  # which has done it already
        return NO_PREDICTOR
    period = radio.frames_for(reports.period_s or radio.frame_s)
    age = radio.frames_for(reports.delay_s) + (period - 1) / 2 + report_waits(scenario).mean()
    return Predictor(period * max(round(age / period), 1) if age else 0, float(caution))


@kernel
def predict_snr(predictor: Predictor, history: Record, frame: int, age: int, snr: Singles) -> None:
    """Learn from a user's report `snr[resource]`, which is `age` frames old, and correct it."""
    learn(predictor, history, frame, age, snr)
    if history.trust < 1:
        unknown = math.sqrt((history.square - history.mean**2) * (1.0 - history.trust**2))
        offset = (1.0 - history.trust) * history.mean - predictor.caution * unknown
        blend(snr, history.trust, offset)


@kernel
def learn(predictor: Predictor, history: Record, frame: int, age: int, snr: Singles) -> None:
    """Take in a report if it is a lag newer than the last, and set the trust for its age."""
    if history.reports == 0 or frame - age >= history.measured_frame + predictor.lag_frames:
        _probe(history, snr)
        history.measured_frame = frame - age
    variance, history.trust = history.square - history.mean**2, 1.0
    if history.reports >= 3 and variance > 1e-9 * history.square:
        correlation = min(max(1.0 - history.change / (2 * variance), 0.0), 1.0)
        history.trust = correlation ** (age / predictor.lag_frames)


@inline
def forget_after_step(history: Record) -> None:
    """Start afresh once the mean SNR has stepped. The step would pass for very deep fading."""
    if history.strays >= STEP_REPORTS:
        history.reports = history.strays = 0


@inline
def blend(snr: Singles, trust: float, offset: float) -> None:
    """Replace each amplitude by `trust` times it, plus the offset."""
    for resource in range(len(snr)):
        amplitude = np.float32(trust) * np.sqrt(snr[resource]) + np.float32(offset)
        snr[resource] = max(amplitude, np.float32(0.0)) ** 2


@inline
def follow_quality(mean: float, rates: Singles) -> tuple[float, float]:
    """Return the new running mean of a flow's better rates, and by what share they are above it."""
    squares = splat(0.0)
    for start in range(0, len(rates), SIMD_WIDTH):
        squares += load(rates, start) * load(rates, start)
    quality = math.sqrt(total(squares))
    mean += (quality - mean) / (TREND_FRAMES if mean else 1.0)
    return mean, min(max((quality - mean) / (mean + 1e-9), -STEEPEST_TREND), STEEPEST_TREND)


@inline
def _probe(history: Record, snr: Singles) -> None:
    mean = square = change = 0.0
    for probe in range(PROBES):
        amplitude = math.sqrt(snr[probe * len(snr) // PROBES])
        mean, square = mean + amplitude / PROBES, square + amplitude**2 / PROBES
        change += (amplitude - history.probes[probe]) ** 2 / PROBES
        history.probes[probe] = amplitude
    if history.reports:
        is_near = history.mean / STEP <= mean <= history.mean * STEP
        history.strays = 0 if is_near else history.strays + 1
        history.change += (change - history.change) / min(history.reports, WINDOW_REPORTS)
    history.reports += 1
    history.mean += (mean - history.mean) / min(history.reports, WINDOW_REPORTS)
    history.square += (square - history.square) / min(history.reports, WINDOW_REPORTS)
