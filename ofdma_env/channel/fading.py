"""Rayleigh fading of unit power, correlated in time (Jakes) and in frequency (a delay profile).

Each frequency mode of each user fades on its own, as a sum of sinusoids with random phases. Their
angles of arrival are evenly spaced over a half circle from a random offset, which makes the
autocorrelation J0(2 pi f_D t). A sinusoid is a phasor that turns by a fixed angle in each frame,
so the process never restarts and its cost does not depend on the episode's length.
"""

from typing import NamedTuple

import numpy as np

from ofdma_env.arrays import Doubles, Integers, Singles
from ofdma_env.channel.profiles import frequency_modes
from ofdma_env.compiled.jit import inline, kernel
from ofdma_env.compiled.lanes import LANES, Lanes, aligned_zeros, load, padded, splat, store
from ofdma_env.compiled.streams import Streams, complex_normal, new_streams, seed_stream
from ofdma_env.scenario import Scenario

SPEED_OF_LIGHT = 299_792_458.0
SINUSOIDS = 64  # shared among the modes by their power, so that no sinusoid dominates
LEAST_SINUSOIDS = 4  # in each mode
RENORMALISE_FRAMES = 128
AHEAD_FRAMES = 8  # turned in one go, while the phasors are in the nearest cache


class Complex(NamedTuple):
    """A complex array as two real ones, which is how SIMD instructions want it."""

    re: Singles
    im: Singles


class Fading(NamedTuple):
    """The fading of a batch. Without `modes`, each resource fades on its own, or not at all."""

    memoryless: bool  # drawn anew in each frame
    streams: Streams
    modes: Complex  # [mode, resource], divided by the root of the mode's number of sinusoids
    mode_ends: Integers  # [mode]: one past its last sinusoid
    phasors: Complex  # [cell, block of 8 users, sinusoid * 8 + user in block]
    turns: Complex  # the same: what a phasor is multiplied by in each frame
    amplitudes: Complex  # [cell, frame ahead, mode, user]
    gains: Complex  # [user, resource], of the cell in hand


def new_fading(scenario: Scenario, cells: int) -> Fading:
    """Allocate the fading of a batch."""
    channel, radio, users = scenario.channel, scenario.radio, scenario.num_users
    modes, counts = frequency_modes(channel, radio), _sinusoid_counts(scenario)
    phasor_shape = (cells, padded(users) // LANES, int(counts.sum()) * LANES)
    fading = Fading(
        memoryless=channel.memoryless and channel.fading != "none",
        streams=new_streams(cells),
        modes=_zeros(len(modes), padded(radio.resources)),
        mode_ends=np.cumsum(counts),
        phasors=_zeros(*phasor_shape),
        turns=_zeros(*phasor_shape),
        amplitudes=_zeros(cells, _frames_ahead(scenario), len(counts), padded(users)),
        gains=_zeros(users, padded(radio.resources)),
    )
    modes = modes / np.sqrt(counts[: len(modes), None])
    fading.modes.re[:, : radio.resources] = modes.real
    fading.modes.im[:, : radio.resources] = modes.imag
    fading.gains.re[:, : radio.resources] = 1
    return fading


def fading_bytes(scenario: Scenario) -> int:
    """Return the memory that a cell's fading takes."""
    counts = _sinusoid_counts(scenario)
    numbers = 2 * int(counts.sum()) + _frames_ahead(scenario) * len(counts)
    return 8 * padded(scenario.num_users) * numbers


def _frames_ahead(scenario: Scenario) -> int:
    return 1 if scenario.channel.memoryless else AHEAD_FRAMES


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
    """Draw a cell's phases and Doppler shifts for a new episode."""
    seed_stream(fading.streams, cell, rng)
    users, radio = len(speeds_mps), scenario.radio
    counts = np.diff(fading.mode_ends, prepend=0)
    mode = np.repeat(np.arange(len(counts)), counts)
    rank = np.arange(len(mode)) - (fading.mode_ends - counts)[mode]
    arrival_angles = np.pi * (rank + rng.random((users, len(counts)))[:, mode]) / counts[mode]
    doppler_hz = speeds_mps[:, None] * radio.carrier_hz / SPEED_OF_LIGHT * np.cos(arrival_angles)
    _set_angles(fading.turns, cell, 2 * np.pi * doppler_hz * radio.frame_s)
    _set_angles(fading.phasors, cell, 2 * np.pi * rng.random(doppler_hz.shape))


def _zeros(*shape: int) -> Complex:
    return Complex(aligned_zeros(*shape), aligned_zeros(*shape))


def _set_angles(phasors: Complex, cell: int, angles: Doubles) -> None:
    """Store unit phasors from `angles[user, sinusoid]`, with eight users side by side."""
    users, sinusoids = angles.shape
    blocks = padded(users) // LANES
    laid_out = np.zeros((blocks * LANES, sinusoids))
    laid_out[:users] = angles
    laid_out = laid_out.reshape(blocks, LANES, sinusoids).swapaxes(1, 2).reshape(blocks, -1)
    phasors.re[cell], phasors.im[cell] = np.cos(laid_out), np.sin(laid_out)


@kernel
def fade(fading: Fading, cell: int, frame: int, resources: int) -> None:
    """Move a cell's fading on by one frame, and leave its gains in `fading.gains`."""
    if len(fading.mode_ends) == 0:
        if fading.memoryless:
            _draw(fading.streams, cell, resources, fading.gains)
        return
    amplitudes = _ahead(fading, cell, 0 if fading.memoryless else frame % AHEAD_FRAMES)
    if fading.memoryless:
        _draw(fading.streams, cell, len(fading.gains.re), amplitudes)
    elif frame % AHEAD_FRAMES == 0:
        if frame % RENORMALISE_FRAMES == 0:
            _renormalise(fading.phasors.re[cell], fading.phasors.im[cell])
        for block in range(fading.phasors.re.shape[1]):
            for ahead in range(AHEAD_FRAMES):
                _turn(fading, cell, block, _ahead(fading, cell, ahead))
    if len(fading.modes.re):
        _mix(amplitudes, fading.modes, fading.gains)
    else:
        _spread(amplitudes, fading.mode_ends[0], fading.gains)


@inline
def _ahead(fading: Fading, cell: int, ahead: int) -> Complex:
    return Complex(fading.amplitudes.re[cell, ahead], fading.amplitudes.im[cell, ahead])


@kernel
def _draw(streams: Streams, cell: int, columns: int, values: Complex) -> None:
    for row in range(len(values.re)):
        for column in range(columns):
            values.re[row, column], values.im[row, column] = complex_normal(streams, cell)


@inline
def _turn(fading: Fading, cell: int, block: int, sums: Complex) -> None:
    """Turn the phasors of eight users, and add up those of each mode."""
    row_re, row_im = fading.phasors.re[cell, block], fading.phasors.im[cell, block]
    turns_re, turns_im = fading.turns.re[cell, block], fading.turns.im[cell, block]
    at = 0
    for mode in range(len(fading.mode_ends)):
        sum_re, sum_im, end = splat(0.0), splat(0.0), fading.mode_ends[mode] * LANES
        while at < end:
            re, im = load(row_re, at), load(row_im, at)
            turn_re, turn_im = load(turns_re, at), load(turns_im, at)
            re, im = re * turn_re - im * turn_im, re * turn_im + im * turn_re
            store(row_re, at, re)
            store(row_im, at, im)
            sum_re, sum_im, at = sum_re + re, sum_im + im, at + LANES
        store(sums.re[mode], block * LANES, sum_re)
        store(sums.im[mode], block * LANES, sum_im)


@kernel
def _renormalise(rows_re: Singles, rows_im: Singles) -> None:
    """Undo the drift of the phasors' lengths with one Newton step towards 1."""
    for block in range(len(rows_re)):
        for at in range(0, rows_re.shape[1], LANES):
            re, im = load(rows_re[block], at), load(rows_im[block], at)
            scale = splat(1.5) - splat(0.5) * (re * re + im * im)
            store(rows_re[block], at, re * scale)
            store(rows_im[block], at, im * scale)


@kernel
def _spread(amplitudes: Complex, sinusoids: int, gains: Complex) -> None:
    """Give each resource an amplitude of its own."""
    scale = np.float32(sinusoids**-0.5)
    for user in range(len(gains.re)):
        for resource in range(len(amplitudes.re)):
            gains.re[user, resource] = scale * amplitudes.re[resource, user]
            gains.im[user, resource] = scale * amplitudes.im[resource, user]


@kernel
def _mix(amplitudes: Complex, modes: Complex, gains: Complex) -> None:
    """Set gains = amplitudes^T modes, for two users at a time, so that no sum waits for another."""
    for user in range(0, len(gains.re), 2):
        other = min(user + 1, len(gains.re) - 1)
        for start in range(0, gains.re.shape[1], LANES):
            sums = others = (splat(0.0), splat(0.0), splat(0.0), splat(0.0))
            for mode in range(len(modes.re)):
                shape = load(modes.re[mode], start), load(modes.im[mode], start)
                sums = _add_mode(sums, amplitudes, mode, user, shape)
                others = _add_mode(others, amplitudes, mode, other, shape)
            _store_gains(gains, user, start, sums)
            _store_gains(gains, other, start, others)


@inline
def _add_mode(sums: Lanes, amplitudes: Complex, mode: int, user: int, shape: Lanes) -> Lanes:
    (re_re, im_im, re_im, im_re), (mode_re, mode_im) = sums, shape
    re, im = splat(amplitudes.re[mode, user]), splat(amplitudes.im[mode, user])
    return re_re + re * mode_re, im_im + im * mode_im, re_im + re * mode_im, im_re + im * mode_re


@inline
def _store_gains(gains: Complex, user: int, start: int, sums: Lanes) -> None:
    re_re, im_im, re_im, im_re = sums
    store(gains.re[user], start, re_re - im_im)
    store(gains.im[user], start, re_im + im_re)
