"""Find what a name on the command line stands for: a baseline, an agent, or a user's own code."""

import glob
import inspect
import zipfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import baselines
from baselines.tuning.files import Tuning
from ofdma_bench.core.digests import inputs_digest, noting_inputs
from ofdma_bench.policies.models import SavedModel, find_model
from ofdma_bench.policies.own_code import import_object
from ofdma_env import InputError, Policy, Scenario
from ofdma_env.core.errors import unknown
from ofdma_env.core.files import home_expanded
from ofdma_env.core.versions import package_digest

if TYPE_CHECKING:
    from agents import Agent

UNTRAINED = "@untrained"

Maker = Callable[[Scenario], Policy]
"""Returns a policy for a scenario, with the settings or weights that were found for its name."""


@dataclass
class PolicySet:
    """What is compared, by the names as typed."""

    policies: dict[str, Policy] = field(default_factory=dict)
    groups: dict[str, list[str]] = field(default_factory=dict)
    """For each pattern, the agents that it found."""
    bound: str | None = None
    makers: dict[str, Maker] = field(default_factory=dict)

    def settings(self) -> dict[str, dict[str, Any]]:
        """Return the settings of those policies that have a baseline's."""
        return {
            name: _settings_of(policy)
            for name, policy in self.policies.items()
            if isinstance(policy, baselines.Scheduler)
        }

    def identity(self, name: str) -> str:
        """Return a text that changes with the policy's settings, weights or files."""
        if name == self.bound:
            return "bound"
        policy, scheme = self.policies[name], name.partition("@")[0].lower()
        if scheme in baselines.names() and isinstance(policy, baselines.Scheduler):
            return f"{scheme} {_settings_of(policy)}"
        if isinstance(maker := self.makers.get(name), SavedModel):
            return maker.identity()
        if _is_own_code(name):
            return f"{name} {inputs_digest(name)}"
        from agents import Agent

        assert isinstance(policy, Agent)
        return f"agent {policy.digest()} {package_digest('agents')}"


def _settings_of(scheduler: baselines.Scheduler[Any]) -> dict[str, Any]:
    settings: dict[str, Any] = scheduler.settings.model_dump(exclude={"priority"})
    return settings


def quick_baselines() -> list[str]:
    """Return the baselines that run when none are named."""
    return [name for name in baselines.names() if not name.endswith("-ilp")]


def named_or_quick(listing: str | None) -> list[str]:
    """Return the names in `--policies`, or else those baselines."""
    return quick_baselines() if listing is None else split_names(listing)


def split_names(listing: str, flag: str = "--policies") -> list[str]:
    """Return the names in a list with commas."""
    names = [name.strip() for name in listing.split(",") if name.strip()]
    if not names:
        raise InputError(f"{flag} is empty")
    return names


def find_policies(listed: Sequence[str], scenario: Scenario, tuned: bool = False) -> PolicySet:
    """Find the policies of these names. With `tuned`, each baseline also comes tuned."""
    found = PolicySet()
    for name in listed:
        names = [name, f"{name}@tuned"] if tuned and name.lower() in baselines.names() else [name]
        if name.lower() == "bound":
            found.bound, names = name, []
        elif "*" in name and not home_expanded(name).exists():
            names = found.groups[name] = sorted(glob.glob(str(home_expanded(name))))  # noqa: PTH207
            if not names:
                raise InputError(f"no agent's folder matches {name}")
        for one in names:
            found.makers[one] = _find(one, scenario)
            with noting_inputs(one):
                found.policies[one] = found.makers[one](scenario)
    return found


def _find(name: str, scenario: Scenario) -> Maker:
    scheme, _, source = name.partition("@")
    if scheme.lower() in baselines.names():
        settings = {}
        if source:
            tuned = source.lower() == "tuned"
            settings = (
                baselines.tuned_settings(scheme.lower(), scenario)
                if tuned
                else Tuning.load(source).settings_of(scheme.lower())
            )
        return partial(baselines.make, scheme.lower(), **settings)
    if scheme.lower() != "agent" and (model := find_model(name)):
        return model
    if scheme.lower() != "agent" and _is_own_code(name):
        return _own_maker(import_object(name), name)
    agent = find_agent(name, scenario)
    return lambda _: agent


def find_agent(name: str, scenario: Scenario) -> "Agent":
    """Return a saved or a shipped agent. Plain `agent` is that of this scenario."""
    scheme, _, source = name.partition("@")
    exists = home_expanded(name).exists()
    if name.lower().endswith(UNTRAINED) and not exists:
        return find_agent(name[: -len(UNTRAINED)], scenario).untrained()
    if scheme.lower() == "agent":
        return _shipped_agent(source.lower() or scenario.suite_name)
    if scheme.lower() in baselines.names() and not exists:
        raise InputError(f"{name} is a baseline, and not an agent")
    if exists and zipfile.is_zipfile(home_expanded(name)):
        raise InputError(f"{name} is no agent of ofdma train, but perhaps of stable-baselines3")
    if not exists and Path(name).name == name:
        raise InputError(unknown("policy", scheme, [*baselines.names(), "agent", "bound"]))
    if exists and name.endswith(".py"):
        raise InputError(f"name a function or a class of {name}, as in {name}:MyScheduler")
    from agents import Agent  # loads torch, which baselines do not need

    return Agent.load(name)


def _is_own_code(name: str) -> bool:
    return (
        ":" in name and name.rpartition(":")[2].isidentifier() and not home_expanded(name).exists()
    )


def _shipped_agent(preset: str | None) -> "Agent":
    if preset is None:
        raise InputError("no agent ships for this scenario; borrow a preset's, as in agent@mixed")
    from agents import Agent

    return Agent.shipped(preset)


def _own_maker(found: Any, name: str) -> Maker:
    if inspect.isclass(found) and hasattr(found, "predict"):
        parameters = inspect.signature(found).parameters.values()
        required = [
            p.name for p in parameters if p.default is p.empty and p.kind < p.VAR_POSITIONAL
        ]
        if len(required) > 1:
            raise InputError(f"{name} may need the scenario to be made, but not {required}")
        kind: Any = found
        return lambda scenario: kind(*[scenario] * len(required))
    if hasattr(found, "predict"):
        return lambda _: found
    if inspect.isclass(found) or not callable(found):
        raise InputError(f"{name} is neither a priority function nor a class with predict")
    return partial(baselines.from_priority, found)
