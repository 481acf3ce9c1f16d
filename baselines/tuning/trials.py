"""Score settings on a set of episodes, and stop a trial once it has clearly lost (racing)."""

import math
from collections.abc import Callable, Iterator, Sequence
from statistics import fmean, stdev
from typing import Any

from ofdma_env.evaluation.scoring import EpisodeScore

FEWEST_EPISODES = 3  # before a trial can be stopped
STANDARD_ERRORS = 1.5  # by which it must then fall short

Values = dict[str, Any]
Play = Callable[[Values, Sequence[int]], Iterator[EpisodeScore]]
"""Gives the scores of some settings on the episodes of some seeds, each when it is asked for."""


class Trials:
    """One set of episodes. No settings are scored twice on any of them."""

    def __init__(self, play: Play, seeds: range) -> None:
        self._play, self._seeds = play, seeds
        self._scores: dict[str, dict[int, EpisodeScore]] = {}

    def reward(self, settings: Values) -> float:
        """Return the mean over all the episodes."""
        return fmean(score.reward for score in self._scored(settings, self._seeds))

    def gain(self, settings: Values, rival: Values, least: float = -math.inf) -> float:
        """Return the lead over a rival as a share of its reward; a guess if clearly below `least`.

        The rival's costliest episodes come first, since most of any gain is made in those.
        """
        theirs = dict(zip(self._seeds, self._scored(rival, self._seeds), strict=True))
        order, leads = sorted(theirs, key=lambda seed: -theirs[seed].cost), list[float]()
        size = max(abs(self.reward(rival)), 1e-9)
        for seed, score in zip(order, self._scored(settings, order), strict=True):
            leads.append((score.reward - theirs[seed].reward) / size)
            if len(leads) >= FEWEST_EPISODES and _most_lead(leads, len(order)) < least:
                break
        return fmean(leads)

    def best_of(self, choices: list[Values], rival: Values, least: float) -> tuple[int, float]:
        """Return the place and the gain of the best. Any that looks best is played to its end."""
        gains, finished = [self.gain(one, rival, least) for one in choices], set()
        while (place := gains.index(max(gains))) not in finished:
            gains[place] = self.gain(choices[place], rival)
            finished.add(place)
        return place, gains[place]

    def _scored(self, settings: Values, seeds: Sequence[int]) -> Iterator[EpisodeScore]:
        known = self._scores.setdefault(repr(settings), {})
        fresh = self._play(settings, [seed for seed in seeds if seed not in known])
        for seed in seeds:
            if seed not in known:
                known[seed] = next(fresh)
            yield known[seed]


def _most_lead(leads: list[float], episodes: int) -> float:
    """Return a bound on the mean over all the episodes, which narrows as fewer are left."""
    error = stdev(leads) * math.sqrt(1 / len(leads) - 1 / episodes)
    return fmean(leads) + STANDARD_ERRORS * error
