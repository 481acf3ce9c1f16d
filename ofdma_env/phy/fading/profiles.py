"""Power delay profiles, and the correlation across frequency that they cause.

Two resources df apart have the covariance sum(P_l exp(-2 pi j df tau_l)), for taps of power P_l and
delay tau_l. TDL-A, B and C are those of 3GPP TR 38.901, Tables 7.7.2-1 to 7.7.2-3. The exponential
profile has the covariance 1 / (1 + 2 pi j df x delay_spread_s).
"""

import functools

import numpy as np
from numpy.typing import NDArray

from ofdma_env.core.arrays import Doubles
from ofdma_env.scenario.sections import Channel, Radio

KEPT_POWER = 0.999

# TR 38.901, Tables 7.7.2-1 to 7.7.2-3. Each tap is (delay / delay spread, power in dB).
# fmt: off
TAPS = {
    "tdl-a": (
        (0.0000, -13.4), (0.3819, 0.0), (0.4025, -2.2), (0.5868, -4.0), (0.4610, -6.0),
        (0.5375, -8.2), (0.6708, -9.9), (0.5750, -10.5), (0.7618, -7.5), (1.5375, -15.9),
        (1.8978, -6.6), (2.2242, -16.7), (2.1718, -12.4), (2.4942, -15.2), (2.5119, -10.8),
        (3.0582, -11.3), (4.0810, -12.7), (4.4579, -16.2), (4.5695, -18.3), (4.7966, -18.9),
        (5.0066, -16.6), (5.3043, -19.9), (9.6586, -29.7),
    ),
    "tdl-b": (
        (0.0000, 0.0), (0.1072, -2.2), (0.2155, -4.0), (0.2095, -3.2), (0.2870, -9.8),
        (0.2986, -1.2), (0.3752, -3.4), (0.5055, -5.2), (0.3681, -7.6), (0.3697, -3.0),
        (0.5700, -8.9), (0.5283, -9.0), (1.1021, -4.8), (1.2756, -5.7), (1.5474, -7.5),
        (1.7842, -1.9), (2.0169, -7.6), (2.8294, -12.2), (3.0219, -9.8), (3.6187, -11.4),
        (4.1067, -14.9), (4.2790, -9.2), (4.7834, -11.3),
    ),
    "tdl-c": (
        (0.0000, -4.4), (0.2099, -1.2), (0.2219, -3.5), (0.2329, -5.2), (0.2176, -2.5),
        (0.6366, 0.0), (0.6448, -2.2), (0.6560, -3.9), (0.6584, -7.4), (0.7935, -7.1),
        (0.8213, -10.7), (0.9336, -11.1), (1.2285, -5.1), (1.3083, -6.8), (2.1704, -8.7),
        (2.7105, -13.2), (4.2589, -13.9), (4.6003, -13.9), (5.4902, -15.8), (5.6077, -17.1),
        (6.3065, -16.0), (6.6374, -15.7), (7.0427, -21.6), (8.6523, -22.8),
    ),
}
# fmt: on


def frequency_modes(channel: Channel, radio: Radio) -> NDArray[np.complex128]:
    """Return `modes[mode, resource]`: the gains are the sum of the modes, each times a CN(0, 1).

    The modes are the leading eigenvectors of the covariance across resources, enough to hold
    `KEPT_POWER` of the power. They are far fewer than the taps when the band is narrow. Each
    resource is rescaled to power 1. A channel that is not built this way has no modes.

    Resources are evenly spaced, so each mode can be, and is, its own conjugate in reverse order.
    """
    if channel.fading in ("independent", "iid", "none"):
        return np.zeros((0, radio.resources), complex)
    return _leading_modes(channel, radio)


@functools.lru_cache(maxsize=16)
def _leading_modes(channel: Channel, radio: Radio) -> NDArray[np.complex128]:
    powers, vectors = _decompose(channel, radio)
    kept = int(np.searchsorted(np.cumsum(powers), KEPT_POWER * powers.sum())) + 1
    folded = (vectors[:, :kept] * np.sqrt(powers[:kept])).T
    modes: NDArray[np.complex128] = (1 + 1j) * folded + (1 - 1j) * folded[:, ::-1]
    modes /= np.linalg.norm(modes, axis=0)
    return modes


def _decompose(channel: Channel, radio: Radio) -> tuple[Doubles, Doubles]:
    """Return the covariance's eigenvalues, largest first, and its eigenvectors as columns.

    A vector is folded into a real one: its even real part plus its odd imaginary part.
    """
    places = np.arange(radio.resources) - (radio.resources - 1) / 2
    spreads = places * radio.resource_bandwidth_hz * channel.delay_spread_s
    if channel.fading == "exponential":
        covariance = 1 / (1 + 2j * np.pi * np.subtract.outer(spreads, spreads))
        powers, vectors = np.linalg.eigh(covariance.real + covariance.imag[:, ::-1])
        return powers[::-1].clip(min=0), vectors[:, ::-1]
    if channel.fading == "taps":  # they are a sample apart, and so are the eigenvectors themselves
        samples = np.arange(len(channel.tap_powers_db)) % radio.resources
        powers = np.bincount(samples, 10 ** (np.array(channel.tap_powers_db) / 10)).astype(float)
        order = np.argsort(-powers, kind="stable")
        return powers[order], _folded_response(np.outer(places, order) / radio.resources)
    delays, powers_db = np.array(TAPS[channel.fading]).T
    responses = _folded_response(np.outer(spreads, delays)) * 10 ** (powers_db / 20)
    vectors, amplitudes, _ = np.linalg.svd(responses, full_matrices=False)
    return amplitudes**2, vectors


def _folded_response(cycles: Doubles) -> Doubles:
    return np.cos(2 * np.pi * cycles) - np.sin(2 * np.pi * cycles)
