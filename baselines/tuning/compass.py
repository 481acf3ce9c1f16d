"""Compass search: move in one direction at a time, go on while that pays, then take shorter steps.

The reward has cliffs where QoS breaks down. They mislead a method that fits a model to it, and not
one that only asks which of two settings did better on the same episodes.
"""

from collections.abc import Collection, Sequence
from typing import Any

from baselines.tuning.spaces import TOGETHER, Direction, Space, Span, directions, switched_off
from baselines.tuning.trials import Trials, Values

FACTORS = (2.2, 1.5, 1.2)  # of the steps in each pass; the last repeats while it gains
LEAST_IMPROVEMENT = 1e-3  # as a share of the reward; less is taken for noise


class Compass:
    """One search, which scores at most `most` different values, the start included."""

    def __init__(self, space: Space, start: Values, trials: Trials, most: int) -> None:
        self._space, self._trials, self._most = space, trials, most
        self.best, self._tried = start, {repr(start)}

    def search(self) -> Values:
        """Return the best values that are found."""
        for key, choices in self._space.items():
            if key in TOGETHER and not isinstance(choices, Span):
                self._choose_with(key, choices, TOGETHER[key])
        for key, choices in self._space.items():
            if key not in TOGETHER and not isinstance(choices, Span):
                for choice in choices:
                    self._attempt({key: choice})
        left, before = directions(self._space), self.best
        for factor in FACTORS:
            before, left = self.best, [one for one in left if self._walk(one, factor)]
        while self.best != before:
            before, left = self.best, [one for one in left if self._walk(one, FACTORS[-1])]
        return self.best

    def _choose_with(self, switch: str, choices: Sequence[Any], others: Collection[str]) -> None:
        """Judge each choice of a switch only once the settings that act with it have moved."""
        start, ends = self.best, []
        related = directions({key: self._space[key] for key in others if key in self._space})
        for choice in sorted(choices, key=lambda choice: choice != start[switch]):
            if self._may_try(values := start | {switch: choice}):
                self.best = values
                for direction in related:
                    self._walk(direction, FACTORS[0])
                ends.append(self.best)
        self.best = ends[0]
        for values in ends[1:]:
            self._attempt(values)

    def _may_try(self, values: Values) -> bool:
        """Count a trial for values that are new, or tell that none is left."""
        if len(self._tried) < self._most:
            self._tried.add(repr(values))
        return repr(values) in self._tried

    def _attempt(self, changes: Values) -> float:
        """Keep these changes if they pay, and return their gain. Without trials left, it is 0."""
        if not self._may_try(values := self.best | changes):
            return 0.0
        gained = self._trials.gain(values, self.best, LEAST_IMPROVEMENT)
        if gained > LEAST_IMPROVEMENT:
            self.best = values
        return gained

    def _walk(self, direction: Direction, factor: float) -> bool:
        """Step forth or back for as long as it pays, and tell whether the direction mattered."""
        start, mattered = self.best, False
        if direction.keys() & switched_off(start):
            return False
        for step in (factor, 1 / factor):
            while (gained := self._attempt(self._moved(direction, step))) > LEAST_IMPROVEMENT:
                pass
            mattered |= gained < -LEAST_IMPROVEMENT
            if self.best != start:
                return True
        return mattered

    def _moved(self, direction: Direction, step: float) -> Values:
        spans = {key: span for key in direction if isinstance(span := self._space[key], Span)}
        return {key: spans[key].moved(self.best[key], step ** direction[key]) for key in spans}
