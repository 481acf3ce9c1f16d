"""The file that `ofdma tune` writes, and those that ship for the suite."""

import os
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import BaseModel, ValidationError, model_validator

from baselines.registry import coordinates
from baselines.tuning.search import Budget, Tuned
from ofdma_env import InputError, Scenario
from ofdma_env.core.files import home_expanded, read_text, write_atomically
from ofdma_env.scenario import SUITE, ScenarioLike

MAX_FILE_MIB = 16

_SHIPPED = Path(__file__).parent / "presets"


class Tuning(BaseModel):
    """What was found for each scheme. One with nothing to search has None."""

    format_version: Literal[1, 2] = 2
    scenario: Scenario
    budget: Budget
    versions: dict[str, str]
    policies: dict[str, Tuned | None] = {}

    @model_validator(mode="after")
    def _migrate(self) -> Self:
        """Version 1 holds only what differed from the defaults of the first release."""
        if self.format_version == 1:
            for name, tuned in self.policies.items():
                kept = tuned or Tuned(settings={}, reward=None, default_reward=None)
                settings = {"defaults": "v1"} | kept.settings
                self.policies[name] = kept.model_copy(update={"settings": settings})
            self.format_version = 2
        return self

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Tuning":
        """Return the contents of a file."""
        text = read_text("tuning", home_expanded(path), MAX_FILE_MIB)
        try:
            return cls.model_validate_json(text)
        except ValidationError as error:
            problem = error.errors()[0]
            if problem["loc"] == ("format_version",) and isinstance(problem["input"], int):
                raise InputError(f"{path} is of a newer format; upgrade ofdma-env") from None
            cause = ": ".join(filter(None, (".".join(map(str, problem["loc"])), problem["msg"])))
            raise InputError(f"{path} is no file of ofdma tune: {cause}") from None

    def save(self, path: Path) -> None:
        """Write the file, whole or not at all."""
        write_atomically(path, (self.model_dump_json(indent=2) + "\n").encode())

    def settings_of(self, name: str) -> dict[str, Any]:
        """Return a scheme's settings. The ILP, which is too slow to tune, takes its heuristic's.

        In a lone cell, a scheme for networks takes those of `lyapunov`.
        """
        if coordinates(name) and name not in self.policies and self.scenario.num_cells == 1:
            name = "lyapunov"
        name = name if name in self.policies else name.removesuffix("-ilp")
        if name not in self.policies:
            raise InputError(f"{name} has not been tuned; there are {', '.join(self.policies)}")
        tuned = self.policies[name]
        return dict(tuned.settings) if tuned else {"defaults": "v2"}


def tuned_settings(name: str, scenario: ScenarioLike = "mixed") -> dict[str, Any]:
    """Return the settings that ship for a baseline on a preset, to pass to `make`.

    Args:
        name: one of `names()`.
        scenario: a preset of the suite, by its name or as a `Scenario`.

    Returns:
        Keywords for `make`.

    Raises:
        InputError: if the scenario is not of the suite, or the baseline has not been tuned.

    Examples:
        ```python
        import baselines

        scheduler = baselines.make("mlwdf", "xr", **baselines.tuned_settings("mlwdf", "xr"))
        ```
    """
    preset = Scenario.load(scenario).suite_name
    if preset is None:
        raise InputError(
            f"tuned settings ship only for {', '.join(SUITE)}; run ofdma tune for this scenario"
        )
    return Tuning.load(_SHIPPED / f"{preset}.json").settings_of(name)
