"""The exponential and logarithmic rules: other functions of M-LWDF's weighted delay x.

A flow without a delay requirement has x from its token bucket, or 0, and its weight is also
multiplied by `best_effort_urgency` times its value (or 1, if it is worth nothing but has a rate).

In the code, x is `delay` and the mean rate or throughput is `mean`. That treatment of other flows
is ours.
"""

import math

from baselines.mlwdf import MLWDF
from ofdma_env.compiled.stages import Stage, stage
from ofdma_env.core.arrays import Records, Singles

_LARGEST_EXPONENT = 40.0  # keeps weights within float32


class ExpRule(MLWDF):
    """Shakkottai and Stolyar's rule: exp(x / (1 + sqrt(mean x))) / the mean channel rate."""

    def _rule(self, weights: Singles) -> Stage:
        return exponential_rule.on(0.0, 0.0, self._terms, weights)


@stage
def exponential_rule(
    cell: int, if_bound: float, if_free: float, terms: Records, weights: Singles
) -> None:
    """Apply the rule, with these shares of the mean x taken off a flow's x."""
    delays, bound, top = 0.0, 0, -math.inf
    for own in terms:
        delays, bound = delays + own.delay, bound + own.bound
    mean_delay = delays / max(bound, 1)
    spread = 1 + math.sqrt(mean_delay)
    for own in terms:
        own.delay = (own.delay - (if_bound if own.bound else if_free) * mean_delay) / spread
        top = max(top, own.delay)
    for flow in range(len(weights)):
        own = terms[flow]
        exponent = max(own.delay - max(top - _LARGEST_EXPONENT, 0.0), -_LARGEST_EXPONENT)
        weights[flow] = own.scale * own.favour * math.exp(exponent) / own.mean


class ExpFair(MLWDF):
    """EXP/PF: exp((x - mean x) / (1 + sqrt(mean x))) / the mean throughput; best effort is PF."""

    mean_of = "flow's throughput"

    def _rule(self, weights: Singles) -> Stage:
        # Without PF's shares to rely on, a requirement must be able to outweigh best effort.
        if_free = 1.0 - self.settings.best_effort_fairness
        return exponential_rule.on(1.0, if_free, self._terms, weights)


class LogRule(MLWDF):
    """Sadiq, Baek and de Veciana's rule: ln(1.1 + x) / the mean channel rate."""

    def _rule(self, weights: Singles) -> Stage:
        return logarithmic_rule.on(self._terms, weights)


@stage
def logarithmic_rule(cell: int, terms: Records, weights: Singles) -> None:
    """Apply the rule."""
    for flow in range(len(weights)):
        own = terms[flow]
        weights[flow] = own.scale * own.favour * math.log(1.1 + own.delay) / own.mean
