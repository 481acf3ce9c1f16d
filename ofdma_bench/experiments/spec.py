"""The episodes that every policy of a comparison is scored on."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

from ofdma_bench.core.documents import Scores
from ofdma_bench.core.progress import ShowProgress
from ofdma_bench.jobs.runner import Job
from ofdma_bench.policies.own_code import import_object
from ofdma_env import InputError, Policy, Scenario, evaluate, upper_bound
from ofdma_env.scenario import ScenarioLike


@dataclass(frozen=True)
class EvaluationSpec:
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
    ) -> "EvaluationSpec":
        """Check the arguments of a command, before any long work starts."""
        scenario = Scenario.load(source)
        frames = frames or scenario.episode_frames
        return cls(name, scenario, episodes, seed, frames, warmup, reward)

    def describe(self) -> dict[str, Any]:
        """Return what results are saved with."""
        return {
            "scenario_name": self.name,
            "scenario": self.scenario.model_dump(mode="json", exclude_none=True),
            **self.episode_options(),
            "reward_function": self.reward,
        }

    def scorer(self) -> Callable[[Policy, ShowProgress], Scores]:
        """Return a function that runs a policy on the episodes, in any process."""
        reward = import_object(self.reward) if self.reward else None
        return partial(_score, scenario=self.scenario, reward=reward, **self.episode_options())

    def scoring(self, name: str, policy: Policy) -> Job:
        """Return the job of scoring a policy."""
        return Job(f"Scoring {name}", partial(self.scorer(), policy), self.scenario)

    def bounding(self) -> Job:
        """Return the job of bounding the reward."""
        if self.reward:
            raise InputError("the bound is for the built-in reward, and not for --reward")
        work = partial(_bound, scenario=self.scenario, **self.episode_options())
        return Job("Bounding the reward", work, self.scenario)

    def episode_options(self) -> dict[str, Any]:
        """Return the keywords of `evaluate` that choose the episodes."""
        return {key: getattr(self, key) for key in ("episodes", "seed", "frames", "warmup")}


def _score(policy: Policy, report: ShowProgress, **options: Any) -> Scores:
    curve = getattr(policy, "learning_curve", None)
    return asdict(evaluate(policy, progress=report, **options)) | {"learning_curve": curve}


def _bound(report: ShowProgress, **options: Any) -> Scores:
    return asdict(upper_bound(progress=report, **options))
