"""The file that `ofdma tune` writes."""

import os
from pathlib import Path
from typing import Any, Final, Literal, Self

from pydantic import BaseModel, ValidationError, model_validator

from baselines.defaults import release_of
from baselines.registry import coordinates
from baselines.tuning.search import Budget, Tuned
from ofdma_env import InputError, Scenario
from ofdma_env.core.files import home_expanded, read_text, write_atomically
from ofdma_env.core.versions import versions

FORMAT_VERSION: Final = 3
MAX_FILE_MIB = 16


class Tuning(BaseModel):
    """What was found for each scheme. One with nothing to search has None."""

    format_version: Literal[1, 2, 3] = 2
    scenario: Scenario
    budget: Budget
    versions: dict[str, str]
    policies: dict[str, Tuned | None] = {}
    own_code: dict[str, str] = {}
    """For each scheme of a user's, a digest of its files when it was tuned."""

    @model_validator(mode="after")
    def _migrate(self) -> Self:
        """Versions 1 and 2 hold only what differed from the defaults of their release."""
        if self.format_version < FORMAT_VERSION:
            for name, tuned in self.policies.items():
                kept = tuned or Tuned(settings={}, reward=None, default_reward=None)
                release = "v2" if coordinates(name) else release_of(kept.settings)
                settings = {"defaults": "v1" if self.format_version == 1 else release}
                self.policies[name] = kept.model_copy(update={"settings": settings | kept.settings})
            self.format_version = FORMAT_VERSION
        return self

    @classmethod
    def new(cls, scenario: Scenario, budget: Budget) -> "Tuning":
        """Return one of today's format, with no scheme yet."""
        return cls(
            format_version=FORMAT_VERSION, scenario=scenario, budget=budget, versions=versions()
        )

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

    def is_for(self, scenario: Scenario) -> bool:
        """Tell whether it was tuned on a scenario, whatever its description and its length."""
        aside = {"description", "episode_frames"}
        own, other = (
            one.model_dump(mode="json", exclude=aside) for one in (self.scenario, scenario)
        )
        return own == other

    def settings_of(self, name: str) -> dict[str, Any]:
        """Return a scheme's settings."""
        tuned = self._tuned(name)
        settings = dict(tuned.settings) if tuned else {}
        if coordinates(name):  # which may have those of lyapunov, but never its power control
            settings.pop("power_control", None)
        return settings

    def warning(self, name: str) -> str | None:
        """Return a warning about a scheme's settings, if their check has failed."""
        tuned = self._tuned(name)
        if not (tuned and (check := tuned.check) and not check.passed):
            return None
        move = f"{check.setting} = {check.value}"
        return f"{name} may be under-tuned: {move} gains {check.gain:.1%} on fresh episodes."

    def _tuned(self, name: str) -> Tuned | None:
        name = name if name in self.policies else tuned_as(name, self.scenario)
        if name not in self.policies:
            raise InputError(f"{name} has not been tuned; there are {', '.join(self.policies)}")
        return self.policies[name]


def tuned_as(name: str, scenario: Scenario) -> str:
    """Return the scheme whose tuned settings a scheme takes.

    The ILP, which is too slow to tune, takes its heuristic's. In a lone cell, a scheme for networks
    takes those of `lyapunov`.
    """
    if coordinates(name) and scenario.num_cells == 1:
        return "lyapunov"
    return name.removesuffix("-ilp")
