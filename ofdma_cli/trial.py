"""The episodes that every policy of a comparison is scored on."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ofdma_cli.policies import import_object
from ofdma_env import Bound, Evaluation, InputError, Policy, Scenario, evaluate, upper_bound
from ofdma_env.scenario import ScenarioLike


@dataclass(frozen=True)
class Trial:
    """A scenario, with the name that the user gave it, and the episodes to run."""

    name: str
    scenario: Scenario
    episodes: int
    seed: int
    frames: int
    warmup: int
    reward: str | None
    """A user's own, as module:name."""

    @classmethod
    def of(
        cls,
        name: str,
        source: ScenarioLike,
        episodes: int,
        seed: int,
        frames: int | None,
        warmup: int,
        reward: str | None = None,
    ) -> "Trial":
        """Check the arguments of a command, before any long work starts."""
        scenario = Scenario.load(source)
        frames = frames or scenario.episode_frames
        return cls(name, scenario, episodes, seed, frames, warmup, reward)

    def score(self, policy: Policy, progress: Callable[[float], object]) -> Evaluation:
        """Run a policy on the episodes."""
        reward = import_object(self.reward) if self.reward else None
        return evaluate(policy, self.scenario, reward=reward, progress=progress, **self._episodes())

    def bound(self, progress: Callable[[float], object]) -> Bound:
        """Bound the reward of the episodes."""
        if self.reward:
            raise InputError("the bound is for the built-in reward, and not for --reward")
        return upper_bound(self.scenario, progress=progress, **self._episodes())

    def _episodes(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in ("episodes", "seed", "frames", "warmup")}
