"""A disk cache for compiled code that notices a change to any file it was built from.

Numba's own cache watches only the file of the cached function, and would go on serving old code
after an edit to a kernel in another file. Here the files' names hold a digest of whole packages.
"""

import contextlib
import functools
import logging
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba.core.caching import CompileResultCacheImpl, FunctionCache, NullCache

from ofdma_env.core.versions import package_digest


class _DigestInName(CompileResultCacheImpl):
    def __init__(self, function: Callable[..., Any]) -> None:
        packages = sorted({"ofdma_env", function.__module__.partition(".")[0]})
        self.digest = "".join(package_digest(package)[:10] for package in packages)
        super().__init__(function)

    def get_filename_base(self, fullname: str, abiflags: str) -> str:
        self.fullname = fullname
        return f"{fullname}-{self.digest}.{sys.implementation.cache_tag}{abiflags}"


class PackageCache(FunctionCache):
    """The cache of one function, valid while its package and `ofdma_env` are unchanged."""

    _impl_class = _DigestInName

    @classmethod
    def open(cls, function: Callable[..., Any]) -> Any:
        """Return the function's cache, or one that keeps nothing where no folder is writable."""
        try:
            return cls(function)
        except RuntimeError:
            return NullCache()

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the cached code, or None after telling the user why there will be a wait."""
        compiled = super().load_overload(signature, context)
        if compiled is not None and compiled.signature.args != tuple(signature):
            compiled = None  # two processes saved different signatures under one name
        if compiled is None:
            _announce()
            self._remove_outdated()
        return compiled

    def _remove_outdated(self) -> None:
        for path in Path(self.cache_path).glob(f"{self._impl.fullname}-*.nb[ic]"):
            if self._impl.digest not in path.name:
                with contextlib.suppress(OSError):
                    path.unlink()


@functools.cache
def _announce() -> None:
    logging.getLogger("ofdma_env").warning(
        "ofdma-env: compiling for this machine. It takes under a minute, and happens only once."
    )
