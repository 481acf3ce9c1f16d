"""Rayleigh fading of unit power, correlated in time (Jakes) and in frequency (a delay profile).

    snr[user, r] = mean_snr x |sum over m of amplitude[user, m] x modes[m, r]|^2

The modes are eigenvectors of the covariance across resources (`profiles.py`), and each amplitude
fades on its own (`sinusoids.py`) at the Doppler frequency f_D = speed x carrier_hz / c. This
factorisation is ours.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ofdma_env.compiled.jit import inline, kernel, view
from ofdma_env.compiled.simd import (
    SIMD_WIDTH,
    Vector,
    aligned_zeros,
    load,
    minimum,
    padded,
    reverse,
    splat,
    splat_at,
    store,
)
from ofdma_env.compiled.stages import Stage, stage
from ofdma_env.compiled.streams import Streams, complex_normal, new_streams, seed_stream
from ofdma_env.core.arrays import Doubles, Index, Integers, Records, Singles
from ofdma_env.core.state import Fixed, PerCell
from ofdma_env.phy.fading.profiles import frequency_modes
from ofdma_env.phy.fading.sinusoids import (
    AHEAD_FRAMES,
    COMPLEX,
    Sinusoids,
    amplitude_at,
    draw_amplitudes,
    new_sinusoids,
    start_sinusoids,
    turn_sinusoids,
)
from ofdma_env.phy.link import MAX_SNR
from ofdma_env.scenario import Scenario

SPEED_OF_LIGHT = 299_792_458.0
SINUSOIDS = 64  # shared among the modes by their power, so that no sinusoid dominates
LEAST_SINUSOIDS = 4  # in each mode


class Fading(NamedTuple):
    """The fading of a batch. Without `modes`, each resource fades on its own, or not at all."""

    memoryless: bool  # drawn anew in each frame
    streams: PerCell[Streams]
    sinusoids: Sinusoids
    modes: Fixed[Singles]  # [8 resources of the lower half, mode * COMPLEX + place]


def new_fading(scenario: Scenario, cells: int, users: int) -> Fading:
    """Allocate the fading of a batch, with so many users in each cell."""
    channel, radio = scenario.channel, scenario.radio
    modes, counts = frequency_modes(channel, radio), _sinusoid_counts(scenario)
    # A mode's sign is up to the linear algebra library. A seed must not depend on that.
    phases = -np.angle(modes[:, 0]) if len(modes) else np.zeros(len(counts))
    frames = 1 if channel.memoryless else AHEAD_FRAMES
    return Fading(
        memoryless=channel.memoryless and channel.fading != "none",
        streams=new_streams(cells),
        sinusoids=new_sinusoids(counts, phases, frames, users, cells),
        modes=_lower_halves(modes / np.sqrt(counts[: len(modes), None])),
    )


def _lower_halves(modes: NDArray[np.complex128]) -> Singles:
    count, resources = modes.shape
    width = padded(-(-resources // 2))
    halves = np.pad(modes, ((0, 0), (0, SIMD_WIDTH)))[:, :width]
    halves = halves.reshape(count, width // SIMD_WIDTH, SIMD_WIDTH)
    laid_out: Singles = aligned_zeros(width // SIMD_WIDTH, count, COMPLEX)
    laid_out[:] = np.concatenate([halves.real, halves.imag], axis=-1).swapaxes(0, 1)
    return laid_out.reshape(len(laid_out), count * COMPLEX)


def _sinusoid_counts(scenario: Scenario) -> Integers:
    channel = scenario.channel
    powers = np.mean(np.abs(frequency_modes(channel, scenario.radio)) ** 2, axis=1)
    if channel.fading == "independent":
        powers = np.ones(scenario.radio.resources)
    counts: Integers = np.maximum(np.rint(SINUSOIDS * powers), LEAST_SINUSOIDS).astype(np.int64)
    return np.ones_like(counts) if channel.memoryless else counts  # a Gaussian draw, that is


def start_fading(
    fading: Fading, cell: int, scenario: Scenario, speeds_mps: Doubles, rng: np.random.Generator
) -> None:
    """Draw a cell's fading for a new episode."""
    seed_stream(fading.streams, cell, rng)
    start_sinusoids(fading.sinusoids, cell, dopplers(scenario, speeds_mps), rng)


def dopplers(scenario: Scenario, speeds_mps: Doubles) -> Doubles:
    """Return the Doppler frequencies of these speeds, in cycles a frame."""
    return speeds_mps * scenario.radio.carrier_hz / SPEED_OF_LIGHT * scenario.radio.frame_s


def fading_stages(
    frames: Integers, fading: Fading, users: Records, resources: int, snr: Singles
) -> list[Stage]:
    """Return the stages that set `snr[cell, user, padded resource]` from the users' means."""
    if len(fading.sinusoids.ends) == 0:
        return [draw_gains.on(fading, users, resources, snr)]
    if fading.memoryless:
        turning = draw_amplitudes.on(fading.sinusoids, users.shape[1], fading.streams)
    else:
        turning = turn_sinusoids.on(frames, fading.sinusoids)
    if fading.modes.shape[1]:
        return [turning, fade_by_modes.on(frames, fading, users, resources, snr)]
    return [turning, fade_independently.on(frames, fading, users, snr)]


@stage
def fade_by_modes(
    cell: int, frames: Integers, fading: Fading, users: Records, resources: int, snr: Singles
) -> None:
    """Set snr = mean x |sum over the modes of amplitude x mode|^2."""
    amplitudes = amplitudes_now(fading, cell, frames[cell])
    _mix(amplitudes, fading.modes, users[cell], resources, snr[cell])


@stage
def fade_independently(
    cell: int, frames: Integers, fading: Fading, users: Records, snr: Singles
) -> None:
    """Set snr = mean x |the resource's own amplitude|^2."""
    amplitudes, ends = amplitudes_now(fading, cell, frames[cell]), fading.sinusoids.ends
    for user in range(users.shape[1]):
        scale = users[cell, user].mean_snr / ends[0]
        for resource in range(len(ends)):
            re, im = amplitude_at(amplitudes, user, resource)
            snr[cell, user, resource] = min(scale * (re * re + im * im), MAX_SNR)


@view
def amplitudes_now(fading: Fading, cell: int, frame: int) -> Singles:
    """Return a cell's amplitudes in this frame, which `amplitude_at` reads."""
    ahead = 0 if fading.memoryless else frame % AHEAD_FRAMES
    amplitudes: Singles = fading.sinusoids.amplitudes[cell, ahead]
    return amplitudes


@stage
def draw_gains(cell: int, fading: Fading, users: Records, resources: int, snr: Singles) -> None:
    """Draw each gain anew, or else leave it at 1."""
    for user in range(users.shape[1]):
        mean = users[cell, user].mean_snr
        snr[cell, user, :resources] = mean
        for resource in range(resources if fading.memoryless else 0):
            re, im = complex_normal(fading.streams, cell)
            snr[cell, user, resource] = min(mean * (re * re + im * im), MAX_SNR)


@kernel
def _mix(amplitudes: Singles, modes: Singles, users: Records, resources: int, snr: Singles) -> None:
    """Add up the modes, for two users at a time, so that no sum waits for another."""
    for pair in range((len(users) + 1) // 2):
        user, other = Index(2 * pair), Index(2 * pair + 1)
        row, lane = amplitudes[user // SIMD_WIDTH], user % SIMD_WIDTH
        for part in range(len(modes)):
            shapes, start = modes[part], part * SIMD_WIDTH
            sums = others = (splat(0.0), splat(0.0), splat(0.0), splat(0.0))
            for at in range(0, len(shapes), COMPLEX):
                shape = load(shapes, at), load(shapes, at + SIMD_WIDTH)
                sums = _add_mode(sums, row, at + lane, shape)
                others = _add_mode(others, row, at + lane + 1, shape)
            _store_snrs(snr[user], start, resources, users[user].mean_snr, sums)
            if other < len(users):
                _store_snrs(snr[other], start, resources, users[other].mean_snr, others)


@inline
def _add_mode(sums: Vector, amplitudes: Singles, at: int, shape: Vector) -> Vector:
    (re_re, im_im, re_im, im_re), (mode_re, mode_im) = sums, shape
    re, im = splat_at(amplitudes, at), splat_at(amplitudes, at + SIMD_WIDTH)
    return re_re + re * mode_re, im_im + im * mode_im, re_im + re * mode_im, im_re + im * mode_re


@inline
def _store_snrs(row: Singles, start: int, resources: int, mean: float, sums: Vector) -> None:
    """A mode's upper half mirrors the conjugate of its lower, so the same sums give both."""
    re_re, im_im, re_im, im_re = sums
    store(row, start, snr_at(mean, re_re - im_im, im_re + re_im))
    if resources > SIMD_WIDTH:
        mirrored = reverse(snr_at(mean, re_re + im_im, im_re - re_im))
        store(row, resources - SIMD_WIDTH - start, mirrored)


@inline
def snr_at(mean: float, re: Vector, im: Vector) -> Vector:
    """Return the SNRs of a user with this mean, at these complex gains."""
    return minimum(splat(mean) * (re * re + im * im), splat(MAX_SNR))
