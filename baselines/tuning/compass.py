"""Compass search: move one setting at a time, go on while that pays, and then take shorter steps.

The reward has cliffs where QoS breaks down. They mislead a method that fits a model to it, and not
one that only asks which of two settings did better on the same episodes.
"""

from collections.abc import Callable
from typing import Any

from baselines.tuning.spaces import Space, Span

FACTORS = (2.2, 1.5, 1.2)  # of the steps in each pass; the last repeats while it gains
LEAST_GAIN = 1e-3  # as a share of the reward; less is taken for noise

Values = dict[str, Any]


def gain(reward: float, over: float) -> float:
    """Return how much better a reward is than another, as a share of that one's size."""
    return (reward - over) / max(abs(over), 1e-9)


class Compass:
    """One search, which scores at most `trials` different values, the start included."""

    def __init__(
        self, space: Space, start: Values, score: Callable[[Values], float], trials: int
    ) -> None:
        self._space, self._score, self._trials = space, score, trials
        self.best, self._reward = start, score(start)
        self._rewards = {repr(start): self._reward}

    def search(self) -> Values:
        """Return the best values that are found."""
        for key, choices in self._space.items():
            for choice in () if isinstance(choices, Span) else choices:
                self.attempt({key: choice})
        spans = {key: span for key, span in self._space.items() if isinstance(span, Span)}
        for factor in FACTORS:
            before = self.best
            spans = {key: span for key, span in spans.items() if self._walk(key, span, factor)}
        while self.best != before:
            before = self.best
            spans = {key: span for key, span in spans.items() if self._walk(key, span, FACTORS[-1])}
        return self.best

    def attempt(self, changes: Values) -> float:
        """Keep these changes if they pay, and return their gain. Without trials left, it is 0."""
        values = self.best | changes
        if repr(values) not in self._rewards:
            if len(self._rewards) >= self._trials:
                return 0.0
            self._rewards[repr(values)] = self._score(values)
        gained = gain(self._rewards[repr(values)], self._reward)
        if gained > LEAST_GAIN:
            self.best, self._reward = values, self._rewards[repr(values)]
        return gained

    def _walk(self, key: str, span: Span, factor: float) -> bool:
        """Step up or down for as long as it pays, and tell whether the setting mattered at all."""
        start, mattered = self.best[key], False
        for step in (factor, 1 / factor):
            while (gained := self.attempt({key: span.moved(self.best[key], step)})) > LEAST_GAIN:
                pass
            mattered |= gained < -LEAST_GAIN
            if self.best[key] != start:
                return True
        return mattered
