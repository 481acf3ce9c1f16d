"""The amplitudes of the frequency modes, as sums of sinusoids with random phases.

    amplitude(t) = sum over n < N of exp(j (2 pi f_D t cos(pi (n + u) / N) + phase_n)) / sqrt(N)

with u uniform on (0, 1), in Jakes's model. The factor 1 / sqrt(N) is applied in `rayleigh.py`.

The angles of arrival are evenly spaced over a half circle from a random offset, which makes the
autocorrelation J0(2 pi f_D t). A sinusoid is a phasor that turns by a fixed angle in each frame,
so the process never restarts and its cost does not depend on the episode's length.

Users lie side by side in blocks of eight, and a complex number is a SIMD vector of real parts
followed by one of imaginary parts.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ofdma_env.compiled.jit import inline
from ofdma_env.compiled.simd import SIMD_WIDTH, Vector, aligned_zeros, load, padded, splat, store
from ofdma_env.compiled.stages import stage
from ofdma_env.compiled.streams import Streams, complex_normal
from ofdma_env.core.arrays import Doubles, Integers, Singles
from ofdma_env.core.state import Fixed, PerCell

COMPLEX = 2 * SIMD_WIDTH
AHEAD_FRAMES = 8  # turned in one go, while the phasors are in the nearest cache
RENORMALISE_FRAMES = 128

_SINUSOID = 2 * COMPLEX  # its phasor, and then what that is multiplied by in each frame
_PASS_FRAMES = 4  # whose sums fit in registers


class Sinusoids(NamedTuple):
    """The amplitudes of a batch, and what they are made of."""

    ends: Fixed[Integers]  # [mode]: one past its last sinusoid
    phases: Fixed[Doubles]  # [mode]: added to all of its draws
    turns: Fixed[NDArray[np.complex128]]  # [mode]: exp(j phase)
    phasors: PerCell[Singles]  # [cell, block of users, sinusoid * _SINUSOID + place]
    amplitudes: PerCell[Singles]  # [cell, frame ahead, block of users, mode * COMPLEX + place]


def new_sinusoids(
    counts: Integers, phases: Doubles, frames: int, users: int, cells: int
) -> Sinusoids:
    """Allocate so many sinusoids for each mode, and amplitudes for so many frames."""
    blocks = padded(users) // SIMD_WIDTH
    return Sinusoids(
        ends=np.cumsum(counts),
        phases=phases,
        turns=np.exp(1j * phases),
        phasors=aligned_zeros(cells, blocks, int(counts.sum()) * _SINUSOID),
        amplitudes=aligned_zeros(cells, frames, blocks, len(counts) * COMPLEX),
    )


def start_sinusoids(
    sinusoids: Sinusoids, cell: int, dopplers: Doubles, rng: np.random.Generator
) -> None:
    """Draw a cell's phases and shifts, for the users' Doppler frequencies in cycles a frame."""
    counts, users = np.diff(sinusoids.ends, prepend=0), len(dopplers)
    mode = np.repeat(np.arange(len(counts)), counts)
    rank = np.arange(len(mode)) - (sinusoids.ends - counts)[mode]
    arrivals = (rank + rng.random((users, len(counts)))[:, mode]) * (np.pi / counts[mode])
    angles = np.zeros((2, padded(users), len(mode)), np.float32)
    angles[0, :users] = 2 * np.pi * rng.random(arrivals.shape) + sinusoids.phases[mode]
    angles[1, :users] = 2 * np.pi * dopplers[:, None] * np.cos(arrivals, dtype=np.float32)
    blocks = padded(users) // SIMD_WIDTH
    laid_out = angles.reshape(2, blocks, SIMD_WIDTH, len(mode)).transpose(1, 3, 0, 2).copy()
    parts = sinusoids.phasors[cell].reshape(blocks, len(mode), 2, 2, SIMD_WIDTH)
    parts[..., 0, :], parts[..., 1, :] = np.cos(laid_out), np.sin(laid_out)


@inline
def amplitude_at(amplitudes: Singles, user: int, mode: int) -> tuple[float, float]:
    """Return the two parts of a user's mode in one frame's amplitudes."""
    row, at = amplitudes[user // SIMD_WIDTH], mode * COMPLEX + user % SIMD_WIDTH
    return row[at], row[at + SIMD_WIDTH]


@stage
def draw_amplitudes(cell: int, sinusoids: Sinusoids, users: int, streams: Streams) -> None:
    """Draw a frame's amplitudes with no memory of the last."""
    amplitudes = sinusoids.amplitudes[cell, 0]
    for mode in range(len(sinusoids.phases)):
        for user in range(users):
            re, im = complex_normal(streams, cell)
            row, at = amplitudes[user // SIMD_WIDTH], mode * COMPLEX + user % SIMD_WIDTH
            amplitude = complex(re, im) * sinusoids.turns[mode]
            row[at], row[at + SIMD_WIDTH] = amplitude.real, amplitude.imag


@stage
def turn_sinusoids(cell: int, frames: Integers, sinusoids: Sinusoids) -> None:
    """Set a cell's amplitudes for the next `AHEAD_FRAMES`, when the last have run out."""
    phasors, amplitudes, frame = sinusoids.phasors[cell], sinusoids.amplitudes[cell], frames[cell]
    if frame % AHEAD_FRAMES:
        return
    for block in range(len(phasors)):
        if frame % RENORMALISE_FRAMES == 0:
            _renormalise(phasors[block])
        last = 0
        for mode in range(len(sinusoids.ends)):
            first, last = last, sinusoids.ends[mode]
            for ahead in range(0, AHEAD_FRAMES, _PASS_FRAMES):
                sums_re, sums_im = _turn(phasors[block], first, last)
                for step in range(_PASS_FRAMES):
                    row = amplitudes[ahead + step, block]
                    store(row, mode * COMPLEX, sums_re[step])
                    store(row, mode * COMPLEX + SIMD_WIDTH, sums_im[step])


@inline
def _turn(row: Singles, first: int, last: int) -> tuple[Vector, Vector]:
    """Turn these phasors four times, and return the parts of their sum after each turn."""
    sums_re = sums_im = (splat(0.0), splat(0.0), splat(0.0), splat(0.0))
    for sinusoid in range(first, last):
        at = sinusoid * _SINUSOID
        re, im = load(row, at), load(row, at + SIMD_WIDTH)
        cos, sin = load(row, at + COMPLEX), load(row, at + COMPLEX + SIMD_WIDTH)
        sums_re, last_re = _add_course(sums_re, re, re * cos - im * sin, cos + cos)
        sums_im, last_im = _add_course(sums_im, im, re * sin + im * cos, cos + cos)
        store(row, at, last_re)
        store(row, at + SIMD_WIDTH, last_im)
    return sums_re, sums_im


@inline
def _add_course(
    sums: Vector, before: Vector, first: Vector, twice_cos: Vector
) -> tuple[Vector, Vector]:
    """Go on by x[n + 1] = 2 cos(w) x[n] - x[n - 1], which is half the work of a complex product."""
    second = twice_cos * first - before
    third = twice_cos * second - first
    fourth = twice_cos * third - second
    return (sums[0] + first, sums[1] + second, sums[2] + third, sums[3] + fourth), fourth


@inline
def _renormalise(row: Singles) -> None:
    """Undo the drift of the phasors' lengths with one Newton step towards 1."""
    for at in range(0, len(row), _SINUSOID):
        re, im = load(row, at), load(row, at + SIMD_WIDTH)
        scale = splat(1.5) - splat(0.5) * (re * re + im * im)
        store(row, at, re * scale)
        store(row, at + SIMD_WIDTH, im * scale)
