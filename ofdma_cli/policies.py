"""Find what a name on the command line stands for: a baseline, an agent, or a user's own code."""

import importlib
import inspect
import sys
from pathlib import Path
from typing import Any

import baselines
from ofdma_env import InputError, Policy, Scenario
from ofdma_env.errors import unknown
from ofdma_env.files import home_expanded


def find_policies(listing: str | None, scenario: Scenario) -> dict[str, Policy]:
    """Return the policies of a list with commas, by their names as typed."""
    quick = [name for name in baselines.names() if not name.endswith("-ilp")]
    names = quick if listing is None else [name.strip() for name in listing.split(",")]
    if not any(names):
        raise InputError("--policies names no policy")
    return {name: _find(name, scenario) for name in names if name}


def _find(name: str, scenario: Scenario) -> Policy:
    if name.lower() in baselines.names():
        return baselines.make(name.lower(), scenario)
    if not home_expanded(name).exists():
        if ":" in name and name.rpartition(":")[2].isidentifier():
            return _as_policy(import_object(name), name, scenario)
        if Path(name).name == name:
            raise InputError(unknown("policy", name, baselines.names()))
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
