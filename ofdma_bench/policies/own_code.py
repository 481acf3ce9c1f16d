"""Import a user's own code so that it can be sent to a worker that lacks its file."""

import importlib
import sys
import uuid
from collections.abc import Collection
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from ofdma_bench.core.digests import inputs_digest, note_input, noting_inputs
from ofdma_bench.jobs.same_code import INSTALLED, PACKAGES
from ofdma_env import InputError
from ofdma_env.core.errors import unknown
from ofdma_env.core.files import home_expanded

_AS_IMPORTED: dict[ModuleType, tuple[str, list[Any]]] = {}  # a digest of its files, and its members
_UNKNOWN_CODE: dict[int, tuple[object, str]] = {}  # by its id, which holding it keeps unique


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
    is_fresh = not was_imported(name, sys.modules)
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
    if is_fresh:
        _AS_IMPORTED[module] = inputs_digest(name), list(vars(module).values())
    return getattr(module, attribute)


def code_identity(name: str) -> str:
    """Return a text that changes with the code of `module:Name`, and with its module's numbers.

    It lasts beyond this process only if the module was imported here, so that its files are known.
    """
    found, module = import_object(name), sys.modules[_locate(name)[1]]
    files, members = _AS_IMPORTED.get(module, ("", []))
    if not any(found is member for member in members):  # as after a reload
        files = _UNKNOWN_CODE.setdefault(id(found), (found, uuid.uuid4().hex))[1]
    numbers = {key: one for key, one in vars(module).items() if isinstance(one, int | float)}
    return f"{name} {files} {numbers}"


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
