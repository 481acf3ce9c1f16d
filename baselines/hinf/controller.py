"""The H-infinity controller and estimator of one queue: (25)-(31) of Hassan and Assaad (2011).

All the paper's matrices are multiples of the identity, so its Riccati equations are scalar and have
closed forms. Two things differ from the print. Equation (31) divides the control by alpha a second
time, which makes the loop diverge; and the Hamiltonian test of Table I is for continuous time, so
the search for pi^2 uses the conditions of the theorem itself.
"""

import math
from typing import NamedTuple

from ofdma_env.compiled.jit import inline, kernel

MARGIN = 1.05  # over the least pi^2, at which the estimator's gain is infinite


class ControllerGains(NamedTuple):
    """A controller for one weight alpha on the control's effort."""

    alpha: float
    pi2: float  # the squared attenuation level
    m: float  # M of (26)
    sigma: float  # Sigma of (28)


@inline
def _riccati(s: float) -> float:
    """Return the positive root of X = 1 + X / (1 + s X)."""
    return (1.0 + math.sqrt(1.0 + 4.0 / s)) / 2.0


@inline
def gains_at(alpha: float, pi2: float) -> ControllerGains:
    """Solve (26) and (28).

    X = 1 + X / (1 + s X) gives M at s1 = 1 / alpha - 1 / pi^2, and Sigma at s2 = 1 - 1 / pi^2.
    """
    return ControllerGains(alpha, pi2, _riccati(1.0 / alpha - 1.0 / pi2), _riccati(1.0 - 1.0 / pi2))


@kernel
def least_pi2(alpha: float) -> float:
    """Bisect for the least pi^2 with M Sigma < pi^2, which also implies (27) and (29)."""
    low, high = max(alpha, 1.0), alpha + 3.0
    for _ in range(30):
        gains = gains_at(alpha, (low + high) / 2)
        if gains.m * gains.sigma < gains.pi2:
            high = gains.pi2
        else:
            low = gains.pi2
    return high


@inline
def control(gains: ControllerGains, predicted: float, measured: float) -> tuple[float, float]:
    """Return the control u, and the next predicted state, for a queue's distance from target.

    With y `measured` and z `predicted`, in Hassan and Assaad (2011):

        estimate = (z + Sigma y) / (1 + Sigma - Sigma M / pi^2)     (30)
        u        = (M - 1) x estimate / alpha                       (25)
        next z   = z - u + (Sigma - 1) (y - s2 z)                   (31), with u for its u / alpha
    """
    alpha, pi2, m, sigma = gains
    estimate = (predicted + sigma * measured) / (1.0 + sigma - sigma * m / pi2)
    u = (m - 1.0) * estimate / alpha
    return u, predicted - u + (sigma - 1.0) * (measured - (1.0 - 1.0 / pi2) * predicted)
