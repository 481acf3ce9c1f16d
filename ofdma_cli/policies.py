"""Find what a name on the command line stands for: a baseline, an agent, or a user's own code."""

import glob
import importlib
import inspect
import sys
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import baselines
from baselines.tuning.files import Tuning
from ofdma_env import InputError, Policy, Scenario
from ofdma_env.errors import unknown
from ofdma_env.files import home_expanded


@dataclass
class Contestants:
    """What is compared, by the names as typed."""

    policies: dict[str, Policy] = field(default_factory=dict)
    groups: dict[str, list[str]] = field(default_factory=dict)
    """For each pattern, the agents that it found."""
    bound: str | None = None

    def baselines(self) -> dict[str, baselines.Scheduler[Any]]:
        """Return those of the policies that have a baseline's settings."""
        return {n: p for n, p in self.policies.items() if isinstance(p, baselines.Scheduler)}


def quick_baselines() -> list[str]:
    """Return the baselines that run when none are named."""
    return [name for name in baselines.names() if not name.endswith("-ilp")]


def split_names(listing: str) -> list[str]:
    """Return the names in a list with commas."""
    names = [name.strip() for name in listing.split(",") if name.strip()]
    if not names:
        raise InputError("--policies names no policy")
    return names


def find_contestants(listing: str | None, scenario: Scenario, tuned: bool = False) -> Contestants:
    """Find the policies of a list with commas. With `tuned`, each baseline also comes tuned."""
    found = Contestants()
    for name in quick_baselines() if listing is None else split_names(listing):
        names = [name, f"{name}@tuned"] if tuned and name.lower() in baselines.names() else [name]
        if name.lower() == "bound":
            found.bound, names = name, []
        elif "*" in name and not home_expanded(name).exists():
            names = found.groups[name] = sorted(glob.glob(str(home_expanded(name))))  # noqa: PTH207
            if not names:
                raise InputError(f"no agent's folder matches {name}")
        found.policies |= {one: _find(one, scenario) for one in names}
    return found


def _find(name: str, scenario: Scenario) -> Policy:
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
        return baselines.make(scheme.lower(), scenario, **settings)
    if not home_expanded(name).exists():
        if ":" in name and name.rpartition(":")[2].isidentifier():
            return _as_policy(import_object(name), name, scenario)
        if Path(name).name == name:
            raise InputError(unknown("policy", scheme, [*baselines.names(), "bound"]))
    elif name.endswith(".py"):
        raise InputError(f"name a function or a class of {name}, as in {name}:MyScheduler")
    from agents import Agent  # loads torch, which baselines do not need

    return Agent.load(name)


def _as_policy(found: Any, name: str, scenario: Scenario) -> Policy:
    if inspect.isclass(found) and hasattr(found, "predict"):
        parameters = inspect.signature(found).parameters.values()
        required = [
            p.name for p in parameters if p.default is p.empty and p.kind < p.VAR_POSITIONAL
        ]
        if len(required) > 1:
            raise InputError(f"{name} may need the scenario to be made, but not {required}")
        found = found(*[scenario] * len(required))
    if hasattr(found, "predict"):
        policy: Policy = found
        return policy
    if inspect.isclass(found) or not callable(found):
        raise InputError(f"{name} is neither a priority function nor a class with predict")
    return baselines.from_priority(found, scenario)


def import_object(name: str) -> Any:
    """Return what `module:Name` or `folder/file.py:Name` names. The current folder is searched."""
    source, _, attribute = name.rpartition(":")
    path, is_file = home_expanded(source), source.endswith(".py")
    folder, module_name = (path.parent, path.stem) if is_file else (Path(), source)
    if is_file and not path.is_file():
        raise InputError(f"{name}: there is no file {path}")
    if not module_name or module_name.startswith("."):
        raise InputError(f"{name} is not of the form module:Name")
    sys.path.insert(0, str(folder.absolute()))
    try:
        module = importlib.import_module(module_name)
    except ModuleNotFoundError as error:
        if not f"{module_name}.".startswith(f"{error.name}."):
            raise  # of the module's own imports, which its author will want the traceback of
        raise InputError(f"{name}: no module {module_name!r} is here or installed") from None
    if is_file and not path.samefile(getattr(module, "__file__", None) or folder):
        raise InputError(f"{name}: another module is already called {module_name!r}; rename yours")
    if not hasattr(module, attribute):
        own = [key for key in vars(module) if not key.startswith("_")]
        raise InputError(f"{source}: {unknown('name', attribute, own)}")
    return getattr(module, attribute)
