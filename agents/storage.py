"""Files of tensors with a description in JSON. As safetensors, they run no code when loaded."""

import json
from pathlib import Path
from typing import TypeVar

import safetensors.torch
import torch
from pydantic import BaseModel, ValidationError
from safetensors import SafetensorError, safe_open

from agents.recipe import as_it_ran
from ofdma_env import BID_FEATURES, InputError
from ofdma_env.core.versions import versions
from ofdma_env.sim.feature_names import EXTRA_FEATURES, SLEEP_FEATURES

FORMAT_VERSION = 2

_KNOWN = {*BID_FEATURES, *EXTRA_FEATURES, *SLEEP_FEATURES}
_BEFORE_THE_SETTING = {"activation": "relu", "heavy_load": 1.0, "offset_episodes": 0}
_BEFORE_THE_SETTING |= dict.fromkeys(("randomise", "marginal_features", "precautions"), False)
"""What a run did, if its file is older than one of these settings."""


class Header(BaseModel):
    """What every description says of the code that wrote it."""

    format_version: int
    features: tuple[str, ...]
    versions: dict[str, str]


class _Version(BaseModel):
    format_version: int


Description = TypeVar("Description", bound=Header)


def new_header() -> Header:
    """Return the header that this code writes."""
    return Header(format_version=FORMAT_VERSION, features=BID_FEATURES, versions=versions())


def pack_tensors(kind: str, description: Header, tensors: dict[str, torch.Tensor]) -> bytes:
    """Return the contents of a file, with the description under the metadata key `kind`."""
    return safetensors.torch.save(tensors, {kind: description.model_dump_json()})


def load_tensors(
    path: Path, kind: str, model: type[Description]
) -> tuple[Description, dict[str, torch.Tensor]]:
    """Return a file's description and tensors."""
    if not path.is_file():
        raise InputError(f"no {kind} at {path}")
    try:
        with safe_open(path, "pt") as file:
            text = file.metadata()[kind]
            tensors = {name: file.get_tensor(name).clone() for name in file.keys()}  # noqa: SIM118
        found = _Version.model_validate_json(text).format_version
        if found > FORMAT_VERSION:
            raise InputError(f"{path} has format version {found}; upgrade ofdma-env to load it")
        stored = json.loads(text)
        recipe = as_it_ran(stored["recipe"]) if found == 1 else stored["recipe"]
        migrated = {"format_version": FORMAT_VERSION, "recipe": _BEFORE_THE_SETTING | recipe}
        description = model.model_validate_json(json.dumps(stored | migrated))
    except OSError as error:
        raise InputError(f"cannot read the {kind} {path}: {error}") from None
    except (SafetensorError, ValidationError, KeyError, TypeError):
        raise damaged(path, kind) from None
    if lost := [name for name in description.features if name not in _KNOWN]:
        raise InputError(f"{path} needs the features {', '.join(lost)}; upgrade ofdma-env")
    if not all(tensor.isfinite().all() for tensor in tensors.values()):
        raise damaged(path, kind)
    return description, tensors


def damaged(path: Path, kind: str) -> InputError:
    """Return the error for a file that is not what it should be."""
    return InputError(f"{path} is damaged, or is not a saved {kind}")
