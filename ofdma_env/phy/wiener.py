"""`reports.predictor_taps`: predict each user's complex channel from its last few measurements.

The measurements are those of the CSI reports, with their period and delay. For a Doppler frequency
f, a period T and a newest measurement of age a, the Wiener filter of the Jakes spectrum is

    taps = (R + LOADING I)^-1 r      R[i, j] = J0(2 pi f T (i - j))     r[i] = J0(2 pi f (a + i T))

It predicts the gain g, and leaves a share e of the fading's power unknown. Ours:

    amplitude = sqrt(|g|^2 + e pi / 4) - CAUTION sqrt(e)

is about the true amplitude's mean given g, less a back-off. It is then averaged and quantised as a
report is. The filter knows each user's speed, and the measurements have no noise.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ofdma_env.compiled.jit import inline
from ofdma_env.compiled.simd import padded
from ofdma_env.compiled.stages import stage
from ofdma_env.core.arrays import Doubles, Integers, Singles
from ofdma_env.core.state import Fixed, PerUser, Scratch, zeros
from ofdma_env.phy.csi_reports import ReportState, measure_subbands
from ofdma_env.phy.fading.profiles import frequency_modes
from ofdma_env.phy.fading.rayleigh import Fading, amplitudes_now, dopplers
from ofdma_env.phy.fading.sinusoids import amplitude_at
from ofdma_env.phy.link import MAX_SNR
from ofdma_env.scenario import Scenario

LOADING = 0.01  # the filter is that for measurements at 20 dB, so it leans on no exact digit
CAUTION = 0.4

Complexes = NDArray[np.complex64]


class Wiener(NamedTuple):
    """The predictors of a batch. The axis `age` starts at `least_age`."""

    least_age: int
    modes: Fixed[Complexes]  # [mode, resource]
    taps: PerUser[Singles]  # [cell, user, age, tap]
    errors: PerUser[Singles]  # [cell, user, age]
    measured: PerUser[Complexes]  # [cell, user, number of the report in a ring, mode]
    gains: Scratch[Complexes]  # [resource]
    snr: Scratch[Singles]  # [padded resource]


def new_wiener(scenario: Scenario, reports: ReportState, fading: Fading, taps: int) -> Wiener:
    """Allocate those of a batch."""
    (cells, users, kept), resources = reports.recent_means.shape, scenario.radio.resources
    modes = frequency_modes(scenario.channel, scenario.radio)
    counts = np.diff(fading.sinusoids.ends, prepend=0)
    ages = int(np.ptp(reports.delay_frames)) + reports.period_frames
    return Wiener(
        least_age=int(reports.delay_frames.min()),
        modes=(modes / np.sqrt(counts[:, None])).astype(np.complex64, order="C"),
        taps=zeros((cells, users, ages, taps), np.float32),
        errors=zeros((cells, users, ages), np.float32),
        measured=zeros((cells, users, kept + taps, len(modes)), np.complex64),
        gains=zeros(resources, np.complex64),
        snr=zeros(padded(resources), np.float32),
    )


def start_wiener(
    wiener: Wiener, cell: int, scenario: Scenario, period_frames: int, speeds_mps: Doubles
) -> None:
    """Design the filters of a cell's users."""
    from scipy.special import j0  # slow to import, and other scenarios never need it

    ages, taps = wiener.taps.shape[2:]
    turns = 2 * np.pi * dopplers(scenario, speeds_mps)[:, None, None]
    lags = period_frames * np.arange(taps)[:, None]
    wanted = j0(turns * (lags + wiener.least_age + np.arange(ages)))
    filters = np.linalg.solve(j0(turns * (lags - lags.T)) + LOADING * np.eye(taps), wanted)
    wiener.taps[cell] = filters.swapaxes(1, 2)
    wiener.errors[cell] = np.maximum(1 - (filters * (wanted + LOADING * filters)).sum(axis=1), 0)


@stage
def predict_channels(
    cell: int, frames: Integers, wiener: Wiener, fading: Fading, reports: ReportState, snrs: Singles
) -> None:
    """Replace the reports in `snrs[cell, user]`. They stay until a user's taps are all filled."""
    frame, period = frames[cell], reports.period_frames
    amplitudes, resources = amplitudes_now(fading, cell, frame), len(wiener.gains)
    for user in range(snrs.shape[1]):
        ring, age = wiener.measured[cell, user], reports.ages[cell, user]
        number, since = divmod(frame + reports.phases[cell, user], period)
        for mode in range(ring.shape[1] if since == 0 else 0):
            re, im = amplitude_at(amplitudes, user, mode)
            ring[number % len(ring), mode] = complex(re, im)
        heard = (frame - age + reports.phases[cell, user]) // period
        if heard >= wiener.taps.shape[3]:  # report 0 is out of step with the others
            _filter(wiener, ring, heard, wiener.taps[cell, user, age - wiener.least_age])
            error = wiener.errors[cell, user, age - wiener.least_age]
            _back_off(wiener.gains, error, reports.mean_snrs[cell, user], wiener.snr)
            measure_subbands(reports, wiener.snr, snrs[cell, user][:resources], True)


@inline
def _filter(wiener: Wiener, ring: Complexes, newest: int, taps: Singles) -> None:
    """Set `wiener.gains`. The filter is linear, so it runs on the few modes."""
    wiener.gains[:] = 0
    for mode in range(ring.shape[1]):
        amplitude = np.complex64(0)
        for tap in range(len(taps)):
            amplitude += taps[tap] * ring[(newest - tap) % len(ring), mode]
        for resource in range(len(wiener.gains)):
            wiener.gains[resource] += amplitude * wiener.modes[mode, resource]


@inline
def _back_off(gains: Complexes, error: float, mean_snr: float, snr: Singles) -> None:
    for resource in range(len(gains)):
        power = gains[resource].real ** 2 + gains[resource].imag ** 2 + error * math.pi / 4
        amplitude = math.sqrt(power) - CAUTION * math.sqrt(error)
        snr[resource] = min(mean_snr * amplitude**2, MAX_SNR)
