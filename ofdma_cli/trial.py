"""The episodes that every policy of a comparison is scored on."""

from collections.abc import Callable
from dataclasses import dataclass

from ofdma_cli.policies import import_object
from ofdma_env import Evaluation, Policy, Scenario, evaluate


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
        episodes: int,
        seed: int,
        frames: int | None,
        warmup: int,
        reward: str | None = None,
    ) -> "Trial":
        """Check the arguments of a command, before any long work starts."""
        scenario = Scenario.load(name)
        frames = frames or scenario.episode_frames
        return cls(name, scenario, episodes, seed, frames, warmup, reward)

    def score(self, policy: Policy, progress: Callable[[float], object]) -> Evaluation:
        """Run a policy on the episodes."""
        return evaluate(
            policy,
            self.scenario,
            episodes=self.episodes,
            seed=self.seed,
            frames=self.frames,
            warmup=self.warmup,
            reward=import_object(self.reward) if self.reward else None,
            progress=progress,
        )
