"""Saved models of stable-baselines3 and sb3-contrib, alone or in a folder of RL Zoo."""

import inspect
import zipfile
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import gymnasium as gym

from ofdma_bench.core.assignments import read_settings
from ofdma_bench.core.progress import say
from ofdma_env import InputError, Policy, Scenario
from ofdma_env.core.errors import needing_extra
from ofdma_env.core.files import files_digest, home_expanded
from ofdma_env.evaluation.adapters.preparation import prepare
from ofdma_env.evaluation.adapters.sb3 import TRAINING_ATTRIBUTES
from ofdma_env.sim.interface import Interface

_BESIDE_INTERFACE = ("wrappers", "normalize", "frame_stack")


@dataclass
class SavedModel:
    """Makes the policy of a .zip file, as `evaluate` would with these keywords."""

    path: Path
    keywords: dict[str, Any]
    files: list[Path]
    """All that its score depends on."""

    def __call__(self, scenario: Scenario) -> Policy:
        """Return it, ready for a scenario."""
        interface = dict(self.keywords)
        beside = [interface.pop(key, None) for key in _BESIDE_INTERFACE]
        try:
            policy: Policy = prepare(self._network, scenario, interface, *beside)
        except InputError as error:
            form = f"{self.path}@KEY=VALUE+KEY=VALUE"
            raise InputError(f"{self.path}: {error}. Here keywords are written {form}") from None
        return picklable_again(policy)

    def identity(self) -> str:
        """Return a text that changes with its files and keywords."""
        named = {key: value for key, value in self.keywords.items() if key != "wrappers"}
        return f"model {files_digest(self.files)} {named}"

    @cached_property
    def _network(self) -> Any:
        """Build the policy alone, which needs no knowledge of the algorithm."""
        from stable_baselines3.common.save_util import load_from_zip_file

        try:
            data, weights, _ = load_from_zip_file(self.path, device="cpu")
            assert data is not None
            kind, options = data["policy_class"], dict(data["policy_kwargs"])
            accepted = {p for c in kind.__mro__ for p in inspect.signature(c.__init__).parameters}
            if "lr_schedule" in accepted:
                options["lr_schedule"] = lambda _: 0.0
            if data.get("use_sde"):
                options["use_sde"] = True
            network = kind(data["observation_space"], data["action_space"], **options)
            network.load_state_dict(weights["policy"])
        except Exception as error:  # a pickle raises errors of every kind
            raise InputError(
                f"it is no model of stable-baselines3 that loads here: {error!r}"
            ) from None
        vars(network).update({name: data.get(name) for name in TRAINING_ATTRIBUTES})
        return network


def picklable_again(prepared: Policy) -> Policy:
    """Let a model go to a worker: an unpickled `VecNormalize` lacks what pickling it deletes."""
    for step in getattr(prepared, "steps", ()):
        if hasattr(step, "normalize_obs"):
            vars(step).setdefault("class_attributes", {})
            vars(step).setdefault("returns", None)
    return prepared


def find_model(name: str) -> SavedModel | None:
    """Return the model that a name stands for, if it is one, with any keywords after its @."""
    path, given = home_expanded(name), {}
    if not path.exists() and "@" in name:
        source, _, listing = name.rpartition("@")
        path = home_expanded(source)
        given = (
            read_settings(listing.split("+"), {}, "@") if "=" in listing and _zip_in(path) else {}
        )
        if not given:
            return None
    file = _zip_in(path)
    if file is None:
        return None
    say(f"{file} is a pickle, which runs code as it loads. Use only files from a source you trust")
    keywords, files = _zoo_keywords(file.parent)
    keywords |= given
    if isinstance(keywords.get("normalize"), str):
        files.append(home_expanded(keywords["normalize"]))
    return SavedModel(file, keywords, [file, *files])


def _zip_in(path: Path) -> Path | None:
    """Return the file itself, or the final model in a folder of RL Zoo."""
    if settings := _zoo_settings(path):
        final = path / f"{settings.name}.zip"
        if not final.is_file():
            raise InputError(f"{path} has no {final.name}; name the .zip file to score")
        return final
    is_zip = path.is_file() and (path.suffix.lower() == ".zip" or zipfile.is_zipfile(path))
    return path if is_zip else None


def _zoo_settings(folder: Path) -> Path | None:
    found = (path.parent for path in folder.glob("*/config.yml")) if folder.is_dir() else ()
    return next(
        (one for one in found if (one / "args.yml").is_file() and _ran_in(folder, one)), None
    )


def _ran_in(folder: Path, settings: Path) -> bool:
    """Tell a run's own settings, in ENV_1/ENV or beside ENV.zip, from another's."""
    return (
        folder.absolute().name.startswith(settings.name)
        or (folder / f"{settings.name}.zip").exists()
    )


def _zoo_keywords(folder: Path) -> tuple[dict[str, Any], list[Path]]:
    """Return what a run of RL Zoo in this folder was trained under, and the files that say so."""
    settings = _zoo_settings(folder)
    if settings is None:
        return {}, []
    with needing_extra("zoo", "a folder of RL Zoo needs it"):
        import yaml
        from rl_zoo3.utils import get_wrapper_class
    files = [settings / "config.yml", settings / "args.yml"]
    config, arguments = (yaml.unsafe_load(path.read_text(encoding="utf-8")) for path in files)
    if config.get("vec_env_wrapper"):
        raise InputError(f"{folder} has a vec_env_wrapper, whose effect on the model is not known")
    of_id = getattr(gym.registry.get(settings.name.rpartition(":")[2]), "kwargs", {})
    made_with = of_id | (arguments.get("env_kwargs") or config.get("env_kwargs") or {})
    keywords = {"action": "weights"} | {
        k: v for k, v in made_with.items() if k in vars(Interface())
    }
    keywords |= {"frame_stack": config.get("frame_stack") or 1, "normalize": False}
    if config.get("normalize"):
        keywords["normalize"] = str(settings / "vecnormalize.pkl")
    return keywords | {"wrappers": get_wrapper_class(config) or []}, files
