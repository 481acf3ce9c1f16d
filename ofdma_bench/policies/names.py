"""Find what a policy's name stands for: a baseline, an agent, or a user's own code."""

import inspect
import re
import tomllib
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import baselines
from baselines.own.rules import is_policy_class
from baselines.registry import ALL_NAMES, Scheme, coordinates, make_any, slow_rules
from baselines.tuning import cache
from baselines.tuning.files import Tuning
from ofdma_bench.policies.models import find_model
from ofdma_bench.policies.own_code import code_identity, import_object
from ofdma_env import InputError, Policy, Scenario
from ofdma_env.core.errors import unknown
from ofdma_env.core.files import home_expanded, read_text
from ofdma_env.core.table import fold_keys
from ofdma_env.scenario import ScenarioLike
from ofdma_env.scenario.files import CONTROL, MAX_FILE_MIB, WITH_AGENTS, require_suite

if TYPE_CHECKING:
    from agents import Agent

UNTRAINED, SCRATCH, GENERAL = "@untrained", "@scratch", "@general"

Maker = Callable[[Scenario], Policy]
"""Returns a policy for a scenario, with the settings or weights that were found for its name."""


def quick_baselines() -> list[str]:
    """Return the baselines that are fast enough to run unasked."""
    return [name for name in baselines.names() if not name.endswith("-ilp")]


def usual_baselines(scenario: ScenarioLike) -> list[str]:
    """Return those that run on a scenario when none are named."""
    scenario = Scenario.load(scenario)
    names = [name for name in quick_baselines() if scenario.num_cells > 1 or not coordinates(name)]
    return names + slow_rules(scenario)


def split_names(listing: str, flag: str = "--policies") -> list[str]:
    """Return the names in a list with commas. Those within brackets stay together."""
    names = [name.strip() for name in re.findall(r"(?:\[[^\]]*\]|[^,])+", listing) if name.strip()]
    if not names:
        raise InputError(f"{flag} is empty")
    return names


def split_source(name: str) -> tuple[str, str]:
    """Return the baseline, or the `module:Name` before an @, and where its settings come from.

    Both are empty for any other name.
    """
    scheme, _, source = name.partition("@")
    if scheme.lower() in ALL_NAMES:
        return scheme.lower(), source
    own = re.fullmatch(r"(.*?:\w+)@(.+)", name)
    if own and is_own_code(own[1]) and "=" not in own[1]:  # or it is a keyword of a model
        return own[1], own[2]
    return "", ""


def is_tuned(name: str) -> bool:
    """Tell whether a name is that of a baseline or of a user's scheme, followed by @tuned."""
    return split_source(name)[1].lower() == "tuned"


def find_scheme(name: str) -> Scheme:
    """Return what can be tuned under a baseline's name or `module:Name`."""
    if not is_own_code(name):
        return name
    found = import_object(name)
    if not _is_scheme(found):
        raise InputError(f"{name} has no settings; name a priority function or a class")
    return found  # type: ignore[no-any-return]


def code_of(name: str) -> str:
    """Return the `own_code` by which a scheme's tuned settings are kept."""
    return code_identity(name) if is_own_code(name) else ""


def _is_scheme(found: Any) -> bool:
    if inspect.isclass(found):
        return is_policy_class(found)
    return callable(found) and not hasattr(found, "predict")


def find_maker(name: str, scenario: Scenario) -> Maker:
    """Return what makes the policy of a name. Tuned settings and `agent` are this scenario's."""
    scheme, source = split_source(name)
    if scheme:
        settings = {}
        if is_tuned(name) and is_own_code(scheme):
            tuning = cache.known_tuning(scheme, scenario, code_of(scheme))
            assert tuning, "add_tuned comes first"
            settings = tuning.settings_of(scheme)
        elif is_tuned(name):
            settings = baselines.tuned_settings(scheme, scenario)
        elif source:
            settings = Tuning.load(source).settings_of(scheme)
        return partial(make_any, find_scheme(scheme), **settings)
    is_agent = name.partition("@")[0].lower() == "agent"
    if not is_agent and (model := find_model(name)):
        return model
    if not is_agent and is_own_code(name):
        return own_maker(import_object(name), name)
    agent = find_agent(name, scenario)
    return lambda _: agent


def find_agent(name: str, scenario: Scenario) -> "Agent":
    """Return a saved or a shipped agent. Plain `agent` is the preset's, or else the general one."""
    scheme = name.partition("@")[0]
    exists = home_expanded(name).exists()
    if name.lower().endswith(UNTRAINED) and not exists:
        return find_agent(name[: -len(UNTRAINED)], scenario).untrained()
    if scheme.lower() == "agent":
        return _shipped_agent(name, scenario)
    if scheme.lower() in ALL_NAMES and not exists:
        raise InputError(f"{name} is a baseline, and not an agent")
    if exists and zipfile.is_zipfile(home_expanded(name)):
        raise InputError(f"{name} is no agent of ofdma train, but perhaps of stable-baselines3")
    if not exists and name.lower().startswith("ns3-"):
        raise InputError(f"{name} is a scheduler of ns-3, so only ofdma ns3 can run it")
    if not exists and Path(name).name == name:
        raise InputError(unknown("policy", scheme, [*ALL_NAMES, "agent", "bound"]))
    if exists and name.endswith(".py"):
        raise InputError(f"name a function or a class of {name}, as in {name}:MyScheduler")
    from agents import Agent  # loads torch, which baselines do not need

    return Agent.load(name)


def is_own_code(name: str) -> bool:
    """Tell whether a name is of the form module:Name."""
    return (
        ":" in name and name.rpartition(":")[2].isidentifier() and not home_expanded(name).exists()
    )


def find_recipe(name: str, scenario: Scenario) -> dict[str, Any]:
    """Return the settings in a TOML file. A shipped agent's name stands for its own file."""
    path = home_expanded(name)
    if name.lower().partition("@")[0] == "agent":
        path = _shipped_file(name, scenario).with_suffix(".toml")
    try:
        return fold_keys(tomllib.loads(read_text("recipe", path, MAX_FILE_MIB)))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None


def _shipped_agent(name: str, scenario: Scenario) -> "Agent":
    from agents import Agent

    path = _shipped_file(name, scenario)
    return Agent.general(scenario) if path.stem == "general" else Agent.load(path)


def _shipped_file(name: str, scenario: Scenario) -> Path:
    from agents.agent import SHIPPED

    name = name.lower()
    preset = name.removesuffix(SCRATCH).partition("@")[2] or scenario.suite_name
    if name.endswith(SCRATCH):
        if preset is None:
            raise InputError(f"{name} ships for presets only; borrow one, as in agent@xr{SCRATCH}")
        if preset not in CONTROL:  # whose only agent is from scratch
            return SHIPPED / "scratch" / f"{require_suite(preset)}.safetensors"
    if preset is None or name == f"agent{GENERAL}":
        return SHIPPED / "general.safetensors"
    return SHIPPED / f"{require_suite(preset, WITH_AGENTS)}.safetensors"


def own_maker(found: Any, name: str) -> Maker:
    """Return the maker of a user's class, policy or priority function."""
    if _is_scheme(found):
        return partial(make_any, found)
    if not hasattr(found, "predict"):
        raise InputError(f"{name} is neither a priority function nor a class with predict")
    return lambda _: found
