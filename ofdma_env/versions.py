"""The versions of what a result depends on, to save beside it."""

import functools
import platform
from importlib.metadata import distributions

_PACKAGES = (
    "ofdma-env",
    "gymnasium",
    "numpy",
    "numba",
    "scipy",
    "optuna",
    "stable-baselines3",
    "torch",
)


@functools.cache
def versions() -> dict[str, str]:
    """Return the version of Python, and of each package that is installed."""
    found = {one.name: one.version for name in _PACKAGES for one in distributions(name=name)}
    return {"python": platform.python_version(), **found}
