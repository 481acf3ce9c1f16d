"""Import a user's own code so that it can be sent to a worker that lacks its file."""

import importlib
import sys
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
    folder, module_name = (path.parent, path.stem) if is_file else (Path(), source)
    if is_file and not path.is_file():
        raise InputError(f"{name}: there is no file {path}")
    if not module_name or module_name.startswith("."):
        raise InputError(f"{name} is not of the form module:Name")
    sys.path.insert(0, str(folder.absolute()))
    try:
        with noting_inputs(name):
            module = _import_to_travel(module_name, folder.absolute())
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


def _import_to_travel(module_name: str, folder: Path) -> ModuleType:
    """Import a module. It, and what it imports from the same folder, will be pickled by value."""
    known = set(sys.modules)
    module = importlib.import_module(module_name)
    for name in sys.modules.keys() - known:
        path, top = getattr(sys.modules[name], "__file__", None) or "", name.partition(".")[0]
        beside = Path(path) == folder / f"{top}.py" or Path(path).is_relative_to(folder / top)
        if beside and top not in PACKAGES:
            cloudpickle.register_pickle_by_value(sys.modules[name])
            note_input(Path(path))
    travels = module_name in cloudpickle.list_registry_pickle_by_value()
    (INSTALLED.discard if travels else INSTALLED.add)(module_name)
    return module
