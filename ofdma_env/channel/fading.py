"""Rayleigh fading of unit power, correlated in time (Jakes) and in frequency (a delay profile).

A user's gains are the sum of a few frequency modes, each times an amplitude that fades on its own.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ofdma_env.arrays import Doubles, Index, Integers, Singles
from ofdma_env.channel.profiles import frequency_modes
from ofdma_env.channel.sinusoids import (
    AHEAD_FRAMES,
    COMPLEX,
    Sinusoids,
    amplitude_at,
    draw_amplitudes,
    new_sinusoids,
    start_sinusoids,
    turn_ahead,
)
from ofdma_env.compiled.jit import inline, kernel
from ofdma_env.compiled.lanes import (
    LANES,
    Lanes,
    aligned_zeros,
    load,
    padded,
    reverse,
    splat,
    splat_at,
    store,
)
from ofdma_env.compiled.streams import Streams, complex_normal, new_streams, seed_stream
from ofdma_env.scenario import Scenario

SPEED_OF_LIGHT = 299_792_458.0
SINUSOIDS = 64  # shared among the modes by their power, so that no sinusoid dominates
LEAST_SINUSOIDS = 4  # in each mode


class Complex(NamedTuple):
    """A complex array as two real ones, which is how SIMD instructions want it."""

    re: Singles
    im: Singles


class Fading(NamedTuple):
    """The fading of a batch. Without `modes`, each resource fades on its own, or not at all."""

    memoryless: bool  # drawn anew in each frame
    streams: Streams
    sinusoids: Sinusoids
    modes: Singles  # [8 resources of the lower half, mode * COMPLEX + place], for one sinusoid
    gains: Complex  # [padded user, padded resource], of the cell in hand


def new_fading(scenario: Scenario, cells: int) -> Fading:
    """Allocate the fading of a batch."""
    channel, radio, users = scenario.channel, scenario.radio, scenario.num_users
    modes, counts = frequency_modes(channel, radio), _sinusoid_counts(scenario)
    # A mode's sign is up to the linear algebra library. A seed must not depend on that.
    phases = -np.angle(modes[:, 0]) if len(modes) else np.zeros(len(counts))
    gains = Complex(*(aligned_zeros(padded(users), padded(radio.resources)) for _ in range(2)))
    gains.re[:, : radio.resources] = 1
    return Fading(
        memoryless=channel.memoryless and channel.fading != "none",
        streams=new_streams(cells),
        sinusoids=new_sinusoids(counts, phases, channel.memoryless, users, cells),
        modes=_lower_halves(modes / np.sqrt(counts[: len(modes), None])),
        gains=gains,
    )


def _lower_halves(modes: NDArray[np.complex128]) -> Singles:
    count, resources = modes.shape
    width = padded(-(-resources // 2))
    halves = np.pad(modes, ((0, 0), (0, LANES)))[:, :width].reshape(count, width // LANES, LANES)
    laid_out: Singles = aligned_zeros(width // LANES, count, COMPLEX)
    laid_out[:] = np.concatenate([halves.real, halves.imag], axis=-1).swapaxes(0, 1)
    return laid_out.reshape(len(laid_out), count * COMPLEX)


def fading_bytes(scenario: Scenario) -> int:
    """Return the memory that a cell's fading takes."""
    counts, frames = _sinusoid_counts(scenario), 1 if scenario.channel.memoryless else AHEAD_FRAMES
    return 8 * padded(scenario.num_users) * (2 * int(counts.sum()) + frames * len(counts))


def _sinusoid_counts(scenario: Scenario) -> Integers:
    channel = scenario.channel
    powers = np.mean(np.abs(frequency_modes(channel, scenario.radio)) ** 2, axis=1)
    if channel.fading == "independent" and not channel.gains:
        powers = np.ones(scenario.radio.resources)
    counts: Integers = np.maximum(np.rint(SINUSOIDS * powers), LEAST_SINUSOIDS).astype(np.int64)
    return np.ones_like(counts) if channel.memoryless else counts  # a Gaussian draw, that is


def start_fading(
    fading: Fading, cell: int, scenario: Scenario, speeds_mps: Doubles, rng: np.random.Generator
) -> None:
    """Draw a cell's fading for a new episode."""
    seed_stream(fading.streams, cell, rng)
    dopplers_hz = speeds_mps * scenario.radio.carrier_hz / SPEED_OF_LIGHT
    start_sinusoids(fading.sinusoids, cell, dopplers_hz * scenario.radio.frame_s, rng)


@inline
def fade(fading: Fading, cell: int, frame: int, users: int, resources: int) -> None:
    """Move a cell's fading on by one frame, and leave its gains in `fading.gains`."""
    sinusoids, ahead = fading.sinusoids, 0 if fading.memoryless else frame % AHEAD_FRAMES
    if len(sinusoids.ends) == 0:
        if fading.memoryless:
            _draw(fading.streams, cell, users, resources, fading.gains)
        return
    if fading.memoryless:
        draw_amplitudes(sinusoids, cell, users, fading.streams)
    elif ahead == 0:
        turn_ahead(sinusoids, cell, frame)
    if fading.modes.shape[1]:
        _mix(sinusoids.amplitudes[cell, ahead], fading.modes, users, resources, fading.gains)
    else:
        _spread(sinusoids.amplitudes[cell, ahead], sinusoids.ends, users, fading.gains)


@kernel
def _draw(streams: Streams, cell: int, users: int, resources: int, gains: Complex) -> None:
    for user in range(users):
        for resource in range(resources):
            gains.re[user, resource], gains.im[user, resource] = complex_normal(streams, cell)


@kernel
def _spread(amplitudes: Singles, ends: Integers, users: int, gains: Complex) -> None:
    """Give each resource an amplitude of its own."""
    scale = np.float32(ends[0] ** -0.5)
    for user in range(users):
        for resource in range(len(ends)):
            re, im = amplitude_at(amplitudes, user, resource)
            gains.re[user, resource], gains.im[user, resource] = scale * re, scale * im


@kernel
def _mix(amplitudes: Singles, modes: Singles, users: int, resources: int, gains: Complex) -> None:
    """Add up the modes, for two users at a time, so that no sum waits for another."""
    for part in range(len(modes)):
        shapes = modes[part]
        for pair in range((users + 1) // 2):
            user = 2 * pair
            row, lane = amplitudes[Index(user) // LANES], Index(user) % LANES
            sums = others = (splat(0.0), splat(0.0), splat(0.0), splat(0.0))
            for at in range(0, len(shapes), COMPLEX):
                shape = load(shapes, at), load(shapes, at + LANES)
                sums = _add_mode(sums, row, at + lane, shape)
                others = _add_mode(others, row, at + lane + 1, shape)
            _store_gains(gains, user, part * LANES, resources, sums)
            _store_gains(gains, user + 1, part * LANES, resources, others)


@inline
def _add_mode(sums: Lanes, amplitudes: Singles, at: int, shape: Lanes) -> Lanes:
    (re_re, im_im, re_im, im_re), (mode_re, mode_im) = sums, shape
    re, im = splat_at(amplitudes, at), splat_at(amplitudes, at + LANES)
    return re_re + re * mode_re, im_im + im * mode_im, re_im + re * mode_im, im_re + im * mode_re


@inline
def _store_gains(gains: Complex, user: int, start: int, resources: int, sums: Lanes) -> None:
    """A mode's upper half mirrors the conjugate of its lower, so the same sums give both."""
    re_re, im_im, re_im, im_re = sums
    store(gains.re[user], start, re_re - im_im)
    store(gains.im[user], start, im_re + re_im)
    if resources > LANES:
        store(gains.re[user], resources - LANES - start, reverse(re_re + im_im))
        store(gains.im[user], resources - LANES - start, reverse(im_re - re_im))
