"""The rate to send at, when the true gain is the estimate plus a CN(0, variance) error.

Goodput (3) is the rate times the probability that it decodes. The exact rule maximises it by the
Rice distribution of the true amplitude, from tables. The closed form is the paper's (15) and (17).
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from ofdma_env.compiled.jit import inline, kernel
from ofdma_env.core.arrays import Doubles, Integers
from ofdma_env.phy.link import Link, rate_at

RULES = ("exact", "closed-form", "none")
_EXACT, NO_BACKOFF = RULES.index("exact"), RULES.index("none")

_AMPLITUDES = 256  # rows, evenly spaced in x / (x + 2) for x = |estimate| / sigma
_OCTAVES = 24  # columns span power x variance from 2^-24 to 2^24, in halves of an octave
_RISKS = 96


class Backoff(NamedTuple):
    """A rule, and the exact one's tables."""

    rule: int  # its place in RULES
    keeps_lowest: bool  # whether the lowest MCS stays on offer, however great its risk
    successes: Doubles  # [risk]: the probability of decoding
    offsets: Doubles  # [amplitude, risk]: the amplitude exceeded that often, less x, / sigma
    best_risks: Integers  # [amplitude, power]


def new_backoff(rule: str, uncertain: bool, keeps_lowest: bool = False) -> Backoff:
    """Return a rule. Unless estimates are `uncertain`, no rule backs off."""
    if rule == "exact" and uncertain:
        return Backoff(_EXACT, keeps_lowest, *_tables())
    empty = np.zeros(0), np.zeros((0, 0)), np.zeros((0, 0), np.int64)
    return Backoff(RULES.index(rule if uncertain else "none"), keeps_lowest, *empty)


@functools.cache
def _tables() -> tuple[Doubles, Doubles, Integers]:
    from scipy import special  # slow to import, and only this rule needs it

    positions = (np.arange(_AMPLITUDES) + 0.5) / _AMPLITUDES
    estimates = (2 * positions / (1 - positions))[:, None]
    successes = special.ndtr(np.linspace(4.5, -1, _RISKS))
    gaussian = estimates - special.ndtri(successes) / math.sqrt(2)  # exact enough far from 0
    rice = np.sqrt(special.chndtrix(1 - successes, 2, 2 * np.minimum(estimates, 40) ** 2) / 2)
    amplitudes = np.where(estimates < 40, rice, gaussian)
    powers = 2.0 ** np.arange(-_OCTAVES, _OCTAVES + 0.25, 0.5)[:, None, None]
    goodputs = successes * np.log1p(powers * amplitudes**2)
    return successes, amplitudes - estimates, np.ascontiguousarray(goodputs.argmax(axis=2).T)


@kernel
def choose_rate(
    backoff: Backoff, link: Link, snr: float, variance: float, power: float
) -> tuple[float, float]:
    """Return the rate and the goodput expected of it. `power` includes the flow's SNR gap."""
    if backoff.rule == NO_BACKOFF or variance == 0:
        rate = rate_at(link, snr * power)
        return rate, rate
    if backoff.rule == _EXACT:
        rate, goodput = _exact(backoff, link, snr, variance, power)
    else:
        rate, goodput = _closed_form(variance, link, snr, power)
    if rate == 0 and backoff.keeps_lowest and len(link.mcs_rates):
        # The goodput of any rate beats that of none. The amplitude is taken as Gaussian.
        shortfall = math.sqrt(link.mcs_snrs[0] / power) - math.sqrt(snr)
        rate = float(link.mcs_rates[0])
        goodput = rate * math.erfc(shortfall / math.sqrt(variance)) / 2
    return rate, goodput


@inline
def _exact(
    backoff: Backoff, link: Link, snr: float, variance: float, power: float
) -> tuple[float, float]:
    """Maximise rate x Pr(the true SNR supports it) by table, for a Rice true amplitude."""
    estimate, noise = math.sqrt(snr / variance), power * variance
    row = min(int(_AMPLITUDES * estimate / (estimate + 2)), _AMPLITUDES - 1)
    column = round(2 * (min(max(math.log2(noise), -_OCTAVES), _OCTAVES) + _OCTAVES))
    risk = backoff.best_risks[row, column]
    rate = rate_at(link, noise * max(estimate + backoff.offsets[row, risk], 0.0) ** 2)
    return rate, rate * backoff.successes[risk]


@inline
def _closed_form(variance: float, link: Link, snr: float, power: float) -> tuple[float, float]:
    """Take the capacity C as Gaussian with deviation s. Both s and (17) are misprinted.

    With C = log2(1 + snr x power) and s = sqrt(2 snr x variance) / (ln 2 x (snr + 1 / power)), the
    rate (15) of Stefanatos et al. is C - margin, or 0 if C < s sqrt(pi / 2). The corrected (17) is

        margin = (s sqrt(2 C^2 - C s sqrt(2 pi) + 4 s^2) - 2 s^2) / C
    """
    c = math.log2(1 + snr * power)
    s = math.sqrt(2 * snr * variance) / (math.log(2) * (snr + 1 / power))
    if c == 0 or c < s * math.sqrt(math.pi / 2):
        return 0.0, 0.0
    margin = (s * math.sqrt(2 * c * c - c * s * math.sqrt(2 * math.pi) + 4 * s * s) - 2 * s * s) / c
    rate = rate_at(link, 2 ** (c - margin) - 1)
    return rate, rate * (1 + math.erf(margin / (s * math.sqrt(2)))) / 2
