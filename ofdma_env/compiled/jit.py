"""The decorators for compiled code.

An `entry` is called from Python and cached on disk. It calls `kernel`s, which cannot allocate and
so never count references. Nothing uses `fastmath`: comparisons with NaN and infinity stay exact.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit
from numba.extending import intrinsic, register_jitable

from ofdma_env.compiled.cache import cached
from ofdma_env.compiled.debugging import INSTRUCTIONS, interpreted
from ofdma_env.compiled.turns import tell_of_fallback
from ofdma_env.core.arrays import DEBUGGING

Function = TypeVar("Function", bound=Callable[..., Any])

OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}

try:
    from ofdma_env.compiled.linking import ProgramCompiler, register_kernel

    PROGRAM_OPTIONS = OPTIONS | {"pipeline_class": ProgramCompiler}
except (ImportError, AttributeError) as error:
    tell_of_fallback(error)
    PROGRAM_OPTIONS = OPTIONS

    def register_kernel(function: Callable[..., Any], merged: bool) -> None:
        """Let compiled code call a function, through numba's public interface."""
        register_jitable(_nrt=False, forceinline=merged, **OPTIONS)(function)


def entry(function: Function) -> Function:
    """Compile a function that Python calls."""
    if DEBUGGING:
        return cast(Function, interpreted(function))
    dispatcher = njit(nogil=True, **PROGRAM_OPTIONS)(function)
    return cast(Function, cached(dispatcher, function))


def kernel(function: Function) -> Function:
    """Make a function callable from compiled code. Python still sees the plain function."""
    return _register(function, merged=False)


def inline(function: Function) -> Function:
    """Make a `kernel` that is small enough to be merged into each of its callers."""
    return _register(function, merged=True)


def view(function: Function) -> Function:
    """Make an `inline` that returns a part of an array, which numba must paste into its callers."""
    if DEBUGGING:
        return function
    return cast(Function, register_jitable(inline="always", _nrt=True, **OPTIONS)(function))


def instruction(emitter: Callable[..., Any]) -> Any:
    """Make a numba intrinsic, or for debugging the Python function of the same name."""
    return INSTRUCTIONS[emitter.__name__] if DEBUGGING else intrinsic(emitter)


def _register(function: Function, merged: bool) -> Function:
    if DEBUGGING:
        return cast(Function, interpreted(function))
    if function.__defaults__:
        raise TypeError(f"the kernel {function.__name__} cannot have default arguments")
    register_kernel(function, merged)
    return function
