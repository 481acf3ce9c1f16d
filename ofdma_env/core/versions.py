"""The versions of what a result depends on, to save beside it."""

import functools
import hashlib
import importlib.util
import platform
from importlib.metadata import distributions
from pathlib import Path

_PACKAGES = ("ofdma-env", "gymnasium", "numpy", "numba", "scipy", "stable-baselines3", "torch")


@functools.cache
def versions() -> dict[str, str]:
    """Return the version of Python, and of each package that is installed."""
    found = {one.name: one.version for name in _PACKAGES for one in distributions(name=name)}
    return {"python": platform.python_version(), **found}


@functools.cache
def package_digest(package: str) -> str:
    """Return a digest of a package's source, which a researcher may have edited."""
    digest, spec = hashlib.sha256(), importlib.util.find_spec(package)
    for folder in (spec and spec.submodule_search_locations) or ():
        for path in sorted([*Path(folder).rglob("[!.]*.py"), *Path(folder).glob("traces/*.toml")]):
            digest.update(path.read_bytes())
    return digest.hexdigest()
