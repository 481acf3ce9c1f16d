"""Import a user's own code so that it can be sent to a worker that lacks its file."""

import importlib
import sys
from collections.abc import Collection
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from ofdma_bench.core.digests import note_input, noting_inputs
from ofdma_bench.jobs.same_code import INSTALLED, PACKAGES
from ofdma_env import InputError
from ofdma_env.core.errors import unknown
from ofdma_env.core.files import home_expanded


def import_object(name: str) -> Any:
    """Return what `module:Name` or `folder/file.py:Name` names. The current folder is searched."""
    source, _, attribute = name.rpartition(":")
    path, is_file = home_expanded(source), source.endswith(".py")
    folder, module_name = _locate(name)
    if is_file and not path.is_file():
        raise InputError(f"{name}: there is no file {path}")
    if not module_name or module_name.startswith("."):
        raise InputError(f"{name} is not of the form module:Name")
    if sys.path[:1] != [str(folder)]:
        sys.path.insert(0, str(folder))
    try:
        with noting_inputs(name):
            module = _import_by_value(module_name, folder)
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


def was_imported(name: str, modules: Collection[str]) -> bool:
    """Tell whether the module of `module:Name`, or another from its folder, is among these.

    Its files then say nothing sure about the code that runs: they may have been edited since the
    import, and the module's variables may have been set.
    """
    folder, module_name = _locate(name)
    return module_name in modules or any(_is_from(folder, one) for one in modules)


def _locate(name: str) -> tuple[Path, str]:
    """Return the folder to search, and the module's name."""
    source = name.rpartition(":")[0]
    path = home_expanded(source).absolute()
    return (path.parent, path.stem) if source.endswith(".py") else (Path.cwd(), source)


def _is_from(folder: Path, module_name: str) -> bool:
    """Tell whether an imported module is a user's own, from this folder."""
    file = getattr(sys.modules.get(module_name), "__dict__", {}).get("__file__")
    path, top = Path(file if isinstance(file, str) else ""), module_name.partition(".")[0]
    return top not in PACKAGES and (
        path == folder / f"{top}.py" or path.is_relative_to(folder / top)
    )


def _import_by_value(module_name: str, folder: Path) -> ModuleType:
    """Import a module. It, and what it imports from the same folder, will be pickled by value."""
    known = set(sys.modules)
    module = importlib.import_module(module_name)
    for name in sys.modules.keys() - known:
        if _is_from(folder, name):
            cloudpickle.register_pickle_by_value(sys.modules[name])
            note_input(Path(str(sys.modules[name].__file__)))
    by_value = module_name in cloudpickle.list_registry_pickle_by_value()
    (INSTALLED.discard if by_value else INSTALLED.add)(module_name)
    return module
