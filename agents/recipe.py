"""The settings of a training run."""

import math
from collections.abc import Callable, Mapping
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from ofdma_env.core.table import AnyCase, TopTable, fold_case, fold_keys

SAC_DEFAULTS = {
    "gamma": 0.95,  # one-step targets cannot carry PPO's horizon
    "epochs": 2,
    "log_std": math.log(0.12),
}
ES_DEFAULTS = {
    "steps": 6_000_000,
    "strictness": 1.0,
    "worlds": 24,
    "episode_frames": 700,
    "learning_rate": 0.3,
}
DISTIL_DEFAULTS = {
    "steps": 3_000_000,
    "epochs": 3,
    "evaluations": 1,  # it does not overfit, and the presets alone would choose by chance
    "precautions": True,
    "variants": 144,
    "worlds": 8,
    "batch_frames": 192,
    "width": 80,
    "selection_episodes": 64,
}
SCRATCH_DEFAULTS = {
    "steps": 4_500_000,
    "heavy_load": 1.3,  # or it would seldom see overload, and fail badly there
    "width": 48,
    "gamma": 0.99,
    "gae_lambda": 0.9,
    "strictness": 1.5,
    "learning_rate": 0.004,
    "first_log_std": -2.3,
    "log_std": -3.0,
    "offset_episodes": 64,
}
SLOW_ACTIONS = {"slices": "slices", "dtx": "energy"}
"""Each with the table of the scenario that it needs."""
SLOW_DEFAULTS = {
    "from_scratch": True,
    "steps": 8_000_000,
    "heavy_load": 1.0,
    "width": 32,
    "gamma": 0.8,
    "gae_lambda": 0.9,
    "strictness": 1.5,
    "feedback_frames": 0,
    "worlds": 16,
    "episode_frames": 4000,
    "rollout_frames": 12,
    "batch_frames": 256,
    "epochs": 4,
    "learning_rate": 0.004,
    "first_log_std": -1.2,
    "log_std": -2.5,
    "offset_episodes": 0,
}
_DEFAULTS: dict[str, dict[str, Any]] = {
    "sac": SAC_DEFAULTS,
    "es": ES_DEFAULTS,
    "distil": DISTIL_DEFAULTS,
}


class Recipe(TopTable):
    """How to train. The defaults are those of `ofdma train`, except as docs/training.md says.

    A setting that the rest of the recipe would leave without effect is refused.

    Raises:
        InputError: if a setting is unknown, out of range or without effect.

    Examples:
        ```python
        from agents import Recipe

        recipe = Recipe(algorithm="ppo-lagrangian", cost_limit=0.01, steps=500_000)
        ```
    """

    algorithm: AnyCase[Literal["ppo", "sac", "ppo-lagrangian", "es", "distil"]] = "ppo"
    """PPO, SAC, PPO with a Lagrange multiplier for `cost_limit`, evolution strategies, or the
    distillation of `lyapunov` and shipped agents into one for any cell."""
    action: AnyCase[Literal["bids", "weights", "slices", "dtx"]] | None = None
    """By default "weights" for `sac`, for `ppo-lagrangian` or after imitation, and else "bids".
    For `ppo` in a cell with slices it is "slices", and with an energy model "dtx"."""
    cost_limit: float = Field(default=0.02, gt=0)
    """The mean cost of a frame that `ppo-lagrangian` keeps to."""
    strictness: float = Field(default=4.0, gt=0, le=1000)
    """What training multiplies the penalty by. At 1, flows end just over their limits."""
    from_scratch: bool = Field(default=False, strict=True)
    """Whether to learn with no starting rule, and no feature that a rule computed."""
    by_quotas: bool = Field(default=False, strict=True)
    """Whether the starting bids meet requirements by quotas alone, as suits a link's top rate."""
    first_log_std: float | None = Field(default=None, ge=-10, le=1)
    """Under PPO, a `log_std` to start from. It moves linearly to that, by the middle of the run."""
    imitate: str | None = None
    """A baseline to imitate first."""
    imitation_frames: int = Field(default=1500, ge=1)
    """The frames of imitation, with one gradient step in each."""
    randomise: bool | None = None
    """Whether to learn at other loads, SNRs and numbers of users too; by default, for "bids"
    under `ppo`, from a rule and on the built-in reward."""
    variants: int = Field(default=0, ge=0, le=255)
    """Randomised variations of the scenario, which take turns with it."""
    heavy_load: float = Field(default=1.0, ge=1, le=100)
    """A factor on the demand in one rollout of four, or of nine if randomised, to show overload."""
    evaluations: int = Field(default=10, ge=1)
    """How often in the run the agent is scored, to keep the best."""
    selection_episodes: int = Field(default=32, ge=1, le=10**6)
    """The episodes that it is scored on, whose seeds no evaluation uses. A cell counts as one."""
    offset_episodes: int = Field(default=0, ge=0, le=10**6)
    """Those of a last search for a constant to add to each entry of the action; 0 is no search."""
    steps: int = Field(default=1_500_000, ge=1, le=10**12)
    """Frames to train on, over all envs; rounded up to whole rollouts."""
    seed: int = Field(default=0, ge=0, lt=2**32)
    """Fixes the first weights, the exploration noise and the training episodes."""
    worlds: int = Field(default=32, ge=1, le=2**16)
    """Different episodes that run side by side. In a network, each cell counts as one."""
    twins: int = Field(default=4, ge=1, le=64)
    """Envs that run each of those episodes, with different exploration noise."""
    episode_frames: int = Field(default=1000, ge=1)
    """The longest that a training episode lasts. Short ones show the agent more sets of users."""
    rollout_frames: int = Field(default=64, ge=2)
    """Frames from each env between updates."""
    batch_frames: int = Field(default=512, ge=2)
    """Frames in a gradient step."""
    epochs: int = Field(default=1, ge=1)
    """How often a frame is learned from; under SAC, on average."""
    learning_rate: float = Field(default=3e-3, gt=0)
    """At the start. It falls linearly towards 0."""
    gamma: float = Field(default=0.995, ge=0, le=1)
    """The discount for each frame."""
    gae_lambda: float = Field(default=0.95, ge=0, le=1)
    """The lambda of generalised advantage estimation, under PPO."""
    feedback_frames: int | None = Field(default=None, ge=0, le=1000)
    """The frames after an action that its advantage counts in full, before `gae_lambda` applies.
    By default, those until HARQ has told what became of it."""
    log_std: float = Field(default=-3.3, ge=-10, le=1)
    """The log of the exploration noise's deviation. PPO holds it: a learned one collapses early."""
    width: int = Field(default=32, ge=1, le=4096)
    """Units in each layer of the shared networks."""
    activation: AnyCase[Literal["leaky-relu", "relu"]] = "leaky-relu"
    """Of those units."""
    extra_features: tuple[str, ...] = ()
    """Extra features to observe, beside those of the scenario's own models."""
    water_filling: bool | None = None
    """Whether the action controls power; by default, with "bids" or on the Shannon link, but not
    in a network."""
    backoff: bool | None = None
    """Whether the action has a rate back-off; by default, where estimates have an error, and
    with "bids" also under CSI reports or a BLER curve."""
    olla: bool | None = None
    """Whether OLLA runs; by default, with "weights" under CSI reports or a BLER curve."""
    marginal_features: bool | None = None
    """Whether the features follow the reward's fairness; by default, with "bids"."""
    precautions: bool = Field(default=False, strict=True)
    """With "bids", whether CSI is corrected as a baseline's is, in place of a learned back-off."""

    @model_validator(mode="wrap")
    @classmethod
    def _fill_in(cls, values: Any, build: Callable[[Any], Self]) -> Self:
        """Add the algorithm's own defaults, which do not count as given."""
        given = fold_keys(values) if isinstance(values, Mapping) else {}
        algorithm = fold_case(given.get("algorithm", "ppo"))
        defaults = _DEFAULTS.get(algorithm, {}) if isinstance(algorithm, str) else {}
        if algorithm == "ppo" and given.get("from_scratch") is True:
            defaults = SCRATCH_DEFAULTS
        if algorithm == "ppo" and fold_case(given.get("action")) in tuple(SLOW_ACTIONS):
            defaults = SLOW_DEFAULTS
        recipe = build(defaults | given if defaults else values)
        recipe.model_fields_set.difference_update(defaults.keys() - given.keys())
        return recipe

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.from_scratch and (self.imitate or self.algorithm not in ("ppo", "es")):
            raise ValueError("from_scratch is for ppo and es, and imitates no baseline")
        if self.action in SLOW_ACTIONS and not (self.algorithm == "ppo" and self.from_scratch):
            raise ValueError(f"the action {self.action} is learned by ppo, from scratch")
        if self.randomise and self.algorithm not in ("ppo", "es"):
            raise ValueError("randomise is for ppo and es")
        if self.algorithm == "distil" and not self.variants:
            raise ValueError("distil learns in its variants, so it needs at least one")
        for key, where in idle_settings(dict(self)).items():
            if getattr(self, key) != type(self).model_fields[key].default:
                raise ValueError(f"{key} has no effect {where}")
        return self

    @property
    def rollout_steps(self) -> int:
        """The frames of all envs between two updates of PPO."""
        return self.worlds * self.twins * self.rollout_frames


def idle_settings(recipe: Mapping[str, Any]) -> dict[str, str]:
    """Return the settings that these leave without effect, each with the reason."""
    algorithm = fold_case(recipe.get("algorithm", "ppo"))
    by_algorithm = {
        "ppo": ["cost_limit"],
        "sac": ["cost_limit", "gae_lambda", "feedback_frames", "first_log_std"],
        "ppo-lagrangian": ["strictness"],
        "es": [
            *("cost_limit", "gamma", "gae_lambda", "feedback_frames", "first_log_std"),
            *("twins", "rollout_frames", "batch_frames", "epochs", "imitate"),
        ],
        "distil": [
            *("cost_limit", "gamma", "gae_lambda", "feedback_frames", "first_log_std", "log_std"),
            *("twins", "strictness", "imitate", "action", "backoff", "olla", "water_filling"),
            "heavy_load",
        ],
    }
    idle = dict.fromkeys(by_algorithm.get(algorithm, ()), f"under {algorithm}")
    if recipe.get("from_scratch"):
        idle["by_quotas"] = "from scratch"
    return idle if recipe.get("imitate") else idle | {"imitation_frames": "without imitate"}


def as_it_ran(recipe: Mapping[str, Any]) -> dict[str, Any]:
    """Return a recipe of format version 1, which also held settings that were ignored or capped."""
    idle = idle_settings(recipe)
    kept = {key: value for key, value in recipe.items() if key not in idle}
    if recipe["algorithm"] == "sac":
        kept |= SAC_DEFAULTS | {"gamma": min(recipe["gamma"], SAC_DEFAULTS["gamma"])}
    return kept
