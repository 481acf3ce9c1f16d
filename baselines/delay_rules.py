"""The exponential and logarithmic rules: other functions of M-LWDF's weighted delay x.

A flow without a delay requirement has x from its token bucket, or 0, and its weight is also
multiplied by `best_effort_urgency` times its value (or 1, if it is worth nothing but has a rate).

In the code, x is `delays` and the mean rate or throughput is `means`. That treatment of other flows
is ours.
"""

import numpy as np

from baselines.mlwdf import MLWDF
from ofdma_env.core.arrays import Doubles

_LARGEST_EXPONENT = 40.0  # keeps weights within float32


class ExpRule(MLWDF):
    """Shakkottai and Stolyar's rule: exp(x / (1 + sqrt(mean x))) / the mean channel rate."""

    centred = False

    def _rule(self, delays: Doubles, means: Doubles) -> Doubles:
        mean_delay = delays.sum(axis=1, keepdims=True) / max(self._bound.sum(), 1)
        # Without PF's shares to rely on, a requirement must be able to outweigh best effort.
        centring = np.where(self._bound, 1.0, 1.0 - self.settings.best_effort_fairness)
        exponents = (delays - self.centred * centring * mean_delay) / (1 + np.sqrt(mean_delay))
        exponents -= np.maximum(exponents.max(axis=1, keepdims=True) - _LARGEST_EXPONENT, 0)
        urgency = np.exp(np.maximum(exponents, -_LARGEST_EXPONENT))
        weights: Doubles = self._scales * self._favour(means) * urgency / means
        return weights


class ExpFair(ExpRule):
    """EXP/PF: exp((x - mean x) / (1 + sqrt(mean x))) / the mean throughput; best effort is PF."""

    centred = over_throughput = True


class LogRule(MLWDF):
    """Sadiq, Baek and de Veciana's rule: ln(1.1 + x) / the mean channel rate."""

    def _rule(self, delays: Doubles, means: Doubles) -> Doubles:
        weights: Doubles = self._scales * self._favour(means) * np.log(1.1 + delays) / means
        return weights
