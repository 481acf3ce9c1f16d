"""Find a link or an action by its name, among the modules of its folder."""

import functools
import pkgutil
from importlib import import_module
from typing import Any


@functools.cache
def find_part(base: type, name: str) -> Any:
    """Return the subclass whose own `names` hold this one, from a module beside its base's."""
    package = import_module(base.__module__.rpartition(".")[0])
    for module in pkgutil.iter_modules(package.__path__, f"{package.__name__}."):
        for member in vars(import_module(module.name)).values():
            is_part = isinstance(member, type) and base in member.__mro__
            if is_part and name in vars(member).get("names", ()):
                return member
    raise LookupError(f"no {base.__name__} in {package.__name__} has the name {name!r}")
