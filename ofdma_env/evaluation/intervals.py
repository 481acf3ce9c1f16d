"""What a sample of episodes, or of training runs, says about a policy."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ofdma_env.core.arrays import Doubles
from ofdma_env.core.errors import InputError

FEWEST_EPISODES = 16  # of a sample that is likely to hold some of the hard ones
COCHRAN = 25  # a sample needs so many times its squared skewness
RESAMPLES = 2000


class Estimate(NamedTuple):
    """A figure and its 95% interval, which needs at least two samples."""

    value: float
    interval: tuple[float, float] | None


def mean_interval(samples: Doubles) -> tuple[float, float] | None:
    """Return the 95% interval of the mean: Student's, widened on the side of any long tail.

    That side gains twice the correction for skew of Johnson (1978), since a small sample shows less
    skew than there is.
    """
    if (count := len(samples)) < 2:
        return None
    t = t_quantile(count - 1)
    shift = 2 * _skewness(samples) * (2 * t**2 + 1) / (6 * math.sqrt(count))
    ends = np.array([-t + min(shift, 0), t + max(shift, 0)])
    low, high = samples.mean() + ends * samples.std(ddof=1) / math.sqrt(count)
    return float(low), float(high)


def t_quantile(degrees: int) -> float:
    """Return how many standard errors a 95% interval reaches, by Student's t."""
    from scipy.special import stdtrit  # slow to import, and an environment never needs it

    return float(stdtrit(degrees, 0.975))


def episodes_needed(samples: Doubles) -> int:
    """Return about how many samples like these an interval needs, by the rule of Cochran (1977)."""
    return max(FEWEST_EPISODES, math.ceil(COCHRAN * _skewness(samples) ** 2))


def _skewness(samples: Doubles) -> float:
    if np.ptp(samples) <= 1e-12 * np.abs(samples).max():
        return 0.0
    return float(np.mean(((samples - samples.mean()) / samples.std()) ** 3))


def paired_difference(rewards: Sequence[float], others: Sequence[float]) -> Estimate:
    """Compare two policies on the same episodes.

    The interval is Student's t over the episodes, widened on the side of any long tail. With fewer
    than 16 episodes it can be too narrow, since they may hold none of the hard ones.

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
    if len(rewards) != len(others):
        raise InputError(
            f"paired rewards must be equally many, not {len(rewards)} and {len(others)}"
        )
    differences = np.subtract(rewards, others)
    return Estimate(float(differences.mean()), mean_interval(differences))


def interquartile_mean(rewards: Sequence[Sequence[float]]) -> Estimate:
    """Summarise several training runs by the mean of their middle half.

    The interval adds, in squares, that of Yuen (1974) over the runs and that of the mean over the
    episodes that they share.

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
    table = np.array(rewards, float)
    table, cut = table[np.argsort(table.mean(axis=1))], len(table) // 4
    means, middle = table.mean(axis=1), table[cut : len(table) - cut]
    value, kept = float(middle.mean()), len(middle)
    if len(table) < 2:
        return Estimate(value, None)
    squares = len(table) * means.clip(means[cut], means[-1 - cut]).var()
    over_runs = t_quantile(kept - 1) * math.sqrt(squares / (kept * (kept - 1)))
    low, high = mean_interval(middle.mean(axis=0)) or (value, value)
    below, above = (math.hypot(over_runs, end - value) for end in (low, high))
    return Estimate(value, (value - below, value + above))


def probability_of_improvement(rewards: Sequence[float], others: Sequence[float]) -> Estimate:
    """Return the chance that a run beats a rival's, from each run's mean; a tie counts as half.

    It is that of Agarwal et al. (2021), with their interval: a bootstrap over each side's runs.
    """
    wins = (np.sign(np.subtract.outer(rewards, others)) + 1) / 2
    if len(rewards) < 2:
        return Estimate(float(wins.mean()), None)
    rng = np.random.default_rng(0)
    own, theirs = (rng.multinomial(n, np.full(n, 1 / n), RESAMPLES) / n for n in wins.shape)
    low, high = np.percentile(((own @ wins) * theirs).sum(axis=1), [2.5, 97.5]).clip(0, 1).tolist()
    return Estimate(float(wins.mean()), (low, high))
