"""The decorators for compiled code.

An `entry` is called from Python and cached on disk. It calls `kernel`s, which cannot allocate and
so never count references. Nothing uses `fastmath`: comparisons with NaN and infinity stay exact.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit
from numba.extending import register_jitable

from ofdma_env.compiled.cache import PackageCache

Function = TypeVar("Function", bound=Callable[..., Any])


def entry(function: Function) -> Function:
    """Compile a function that Python calls."""
    dispatcher = njit(error_model="numpy", nogil=True, no_cfunc_wrapper=True)(function)
    dispatcher._cache = PackageCache.open(function)
    return cast(Function, dispatcher)


def kernel(function: Function) -> Function:
    """Make a function callable from compiled code. Python still sees the plain function."""
    return _register(function, forceinline=False)


def inline(function: Function) -> Function:
    """Make a `kernel` that is small enough to be merged into each of its callers."""
    return _register(function, forceinline=True)


def _register(function: Function, forceinline: bool) -> Function:
    options = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
    return cast(Function, register_jitable(forceinline=forceinline, **options)(function))
