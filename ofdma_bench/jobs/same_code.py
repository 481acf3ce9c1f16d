"""A worker's result is kept under this machine's name for the code, so it must run that code."""

import hashlib
import importlib.util
import json
import sys
from pathlib import Path

from ofdma_env import InputError
from ofdma_env.core.versions import package_digest

PACKAGES = ("ofdma_env", "baselines", "agents", "ofdma_bench", "ofdma_cli")

INSTALLED: set[str] = set()
"""The user's own modules that a worker imports for itself, since they are not sent along."""

_IMPORTED: dict[str, str | None] = {}

package_digest("ofdma_bench")  # now, so that a later edit on a worker's disk cannot hide old code


def describe_code() -> str:
    """Return a digest of each package and module in use that a result depends on."""
    names = (name for name in (*PACKAGES, *sorted(INSTALLED)) if name in sys.modules)
    return json.dumps({name: _digest(name) for name in names})


def require_code(described: str) -> None:
    """Refuse to run a job whose sender has other code than this process."""
    for name, digest in json.loads(described).items():
        if _digest(name) != digest:
            raise InputError(
                f"a worker's {name} differs from this machine's, or is missing. "
                "Install the same source there, and start the worker again"
            )


def _digest(name: str) -> str | None:
    """Return that of the file as it was before the import, since that is the code that runs."""
    if name not in sys.modules or name not in _IMPORTED:
        _IMPORTED[name] = _digest_on_disk(name)
    return _IMPORTED[name]


def _digest_on_disk(name: str) -> str | None:
    try:
        spec = importlib.util.find_spec(name)
    except (ImportError, ValueError):
        return None
    if spec and name in PACKAGES:
        return package_digest(name)[:12]
    if not (spec and spec.origin and Path(spec.origin).is_file()):
        return None
    return hashlib.sha256(Path(spec.origin).read_bytes()).hexdigest()[:12]
