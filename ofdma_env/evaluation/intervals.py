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
    """Compare two policies on the same episodes.

    The interval is a bootstrap over the episodes, corrected for bias and skew (BCa), and is the
    same on every call.

    Args:
        rewards: one policy's reward in each episode, such as `Evaluation.episode_rewards`.
        others: the other policy's, for the same episodes in the same order.

    Returns:
        The mean of `rewards - others` as `value`, and its 95% `interval`, which is None for a
        single episode.

    Raises:
        InputError: if the two differ in length.

    Examples:
        ```python
        from ofdma_env import paired_difference

        value, (low, high) = paired_difference([3.1, 2.8, 3.4], [2.9, 2.7, 3.0])
        ```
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
    """Summarise several training runs by the mean of their middle half.

    The interval is a percentile bootstrap over both the runs and the episodes that they share.

    Args:
        rewards: `[run, episode]`, where every run is scored on the same episodes.

    Returns:
        The interquartile mean of the runs' means as `value`, and its 95% `interval`, which is None
        for a single run.

    Examples:
        ```python
        from ofdma_env import interquartile_mean

        value, interval = interquartile_mean([[3.0, 3.2], [2.9, 3.3], [1.0, 1.1], [3.1, 3.4]])
        ```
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
