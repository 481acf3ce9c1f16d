"""What a sample of episodes, or of training runs, says about a policy."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ofdma_env.core.arrays import Doubles
from ofdma_env.core.errors import InputError

RESAMPLES = 9999


class Estimate(NamedTuple):
    """A figure and its 95% interval, which needs at least two samples."""

    value: float
    interval: tuple[float, float] | None


def mean_interval(samples: Doubles) -> tuple[float, float] | None:
    """Return the 95% Student's t interval of the mean."""
    from scipy.special import stdtrit  # slow to import, and an environment never needs it

    if len(samples) < 2:
        return None
    half = stdtrit(len(samples) - 1, 0.975) * samples.std(ddof=1) / np.sqrt(len(samples))
    return float(samples.mean() - half), float(samples.mean() + half)


def paired_difference(rewards: Sequence[float], others: Sequence[float]) -> Estimate:
    """Return the mean of `rewards` less `others`, which are of the same episodes in the same order.

    The interval is a bootstrap over the episodes, corrected for bias and skew (BCa), and is the
    same on every call.
    """
    from scipy.stats import bootstrap

    if len(rewards) != len(others):
        raise InputError(
            f"paired rewards must be equally many, not {len(rewards)} and {len(others)}"
        )
    differences = np.subtract(rewards, others)
    mean = float(differences.mean())
    if np.ptp(differences) <= 1e-12 * np.abs(differences).max():
        return Estimate(mean, (mean, mean) if len(differences) > 1 else None)
    rng = np.random.default_rng(0)
    result = bootstrap((differences,), np.mean, n_resamples=RESAMPLES, batch=500, rng=rng)
    return Estimate(
        mean, (float(result.confidence_interval.low), float(result.confidence_interval.high))
    )


def interquartile_mean(rewards: Sequence[Sequence[float]]) -> Estimate:
    """Return the mean of the middle half of the runs, for `rewards[run][episode]`.

    The interval is a percentile bootstrap over both the runs and the episodes that they share.
    """
    from scipy.stats import trim_mean

    table, rng = np.array(rewards, float), np.random.default_rng(0)
    runs, episodes = table.shape
    value = float(trim_mean(table.mean(axis=1), 0.25))
    if runs < 2:
        return Estimate(value, None)
    counts = rng.multinomial(episodes, np.full(episodes, 1 / episodes), RESAMPLES)
    means = np.take_along_axis(
        counts @ table.T / episodes, rng.integers(runs, size=(RESAMPLES, runs)), 1
    )
    low, high = np.quantile(trim_mean(means, 0.25, axis=1), [0.025, 0.975])
    return Estimate(value, (float(low), float(high)))
