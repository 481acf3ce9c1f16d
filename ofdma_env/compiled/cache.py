"""A disk cache for compiled code that notices a change to anything it was built from, and no other.

Numba's own cache watches only the file of the cached function, and would go on serving old code
after an edit to a kernel in another file. Here the files' names hold a digest of the code and the
constants that the function reaches.
"""

import contextlib
import functools
import gc
import hashlib
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.core import config, sigutils, types
from numba.core.caching import CompileResultCacheImpl, FunctionCache, NullCache
from numba.core.compiler_lock import global_compiler_lock

from ofdma_env.compiled.turns import tell_of_compiling, turn_to_compile

# This folder defines operators and types, which code uses without naming them.
_SUPPORT = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("[!.]*.py")))


def code_digest(function: Callable[..., Any]) -> str:
    """Return a digest of a function, and of every function and constant that it reaches."""
    digest = hashlib.sha256(_SUPPORT + repr((config.BOUNDSCHECK, config.OPT)).encode())
    packages = {"ofdma_env", "baselines", "agents", function.__module__.partition(".")[0]}
    for part in _describe(function, packages, set()):
        digest.update(f"{part}\0".encode())
    return digest.hexdigest()[:16]


def _describe(thing: Any, packages: set[str], seen: set[Any]) -> Iterator[object]:
    """Yield all that compiled code can depend on in a value, and nothing of comments or lines."""
    thing = getattr(thing, "py_func", None) or getattr(thing, "_defn", thing)
    if isinstance(thing, FunctionType) and thing.__module__.partition(".")[0] in packages:
        yield thing.__module__, thing.__qualname__
        if thing not in seen and not thing.__module__.startswith(f"{__package__}."):
            seen.add(thing)
            for reached in _reached_by(thing):
                yield from _describe(reached, packages, seen)
    elif isinstance(thing, tuple | list):
        yield getattr(thing, "_fields", len(thing))
        for item in thing:
            yield from _describe(item, packages, seen)
    elif isinstance(thing, np.ndarray):
        yield thing.dtype.descr, thing.shape, thing.tobytes()
    elif isinstance(thing, frozenset):
        yield sorted(map(repr, thing))
    elif isinstance(thing, ModuleType) or callable(thing):
        yield getattr(thing, "__name__", type(thing).__name__), getattr(thing, "_fields", None)
    else:
        yield repr(thing)


def _reached_by(function: FunctionType) -> Iterator[Any]:
    """Yield a function's instructions, and each value that they name."""
    yield function.__defaults__, [cell.cell_contents for cell in function.__closure__ or ()]
    codes = [function.__code__]
    for code in codes:
        codes += [one for one in code.co_consts if isinstance(one, CodeType)]
        yield code.co_code, code.co_names, code.co_varnames
        for constant in code.co_consts:
            if not isinstance(constant, CodeType):
                yield None if constant is function.__doc__ else constant
        for value in (function.__globals__[n] for n in code.co_names if n in function.__globals__):
            yield value
            if isinstance(value, ModuleType | type):  # as in `link.MAX_SNR`
                yield [vars(value)[name] for name in code.co_names if name in vars(value)]


def type_name(kind: Any) -> str:
    """Return a name that also changes with the order of a named tuple's fields."""
    if isinstance(kind, types.BaseTuple):
        return f"{getattr(kind, 'fields', '')}({','.join(map(type_name, kind))})"
    return str(kind)


class _DigestInName(CompileResultCacheImpl):
    def __init__(self, function: Callable[..., Any]) -> None:
        self.digest = code_digest(function)
        super().__init__(function)

    def get_filename_base(self, fullname: str, abiflags: str) -> str:
        self.fullname = fullname
        return f"{fullname}-{self.digest}.{sys.implementation.cache_tag}{abiflags}"


class _DiskCache(FunctionCache):
    _impl_class = _DigestInName

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        """Use names, since an index that held a class could not be read after its renaming."""
        return tuple(map(type_name, signature)), codegen.magic_tuple()

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the cached code, or None."""
        compiled = super().load_overload(signature, context)
        if compiled is not None and compiled.signature.args != tuple(signature):
            compiled = None  # two processes saved different signatures under one name
        if compiled is None:
            self._remove_outdated()
        return compiled

    def holds(self, signature: Any, context: Any) -> bool:
        with self._guard_against_spurious_io_errors():
            return self._index_key(signature, context.codegen()) in self._cache_file._load_index()

    def turn(self, wait: bool) -> Any:
        return turn_to_compile(Path(self.cache_path, f"{self._impl.fullname}.lock"), wait)

    def _remove_outdated(self) -> None:
        for path in Path(self.cache_path).glob(f"{self._impl.fullname}-*.nb[ic]"):
            if self._impl.digest not in path.name:
                with contextlib.suppress(OSError):
                    path.unlink()


class _NoCache(NullCache):
    def holds(self, signature: Any, context: Any) -> bool:
        return False

    def turn(self, wait: bool) -> Any:
        return contextlib.nullcontext(True)


class SourceCache:
    """The cache of one function. It opens at the first call, when all that it names is defined."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    @functools.cached_property
    def _opened(self) -> Any:
        try:
            return _DiskCache(self._function)
        except RuntimeError:  # no folder is writable
            return _NoCache()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._opened, name)


def cached(dispatcher: Any, function: Callable[..., Any]) -> Any:
    """Give a dispatcher the cache of a function, and a `compile` that takes turns with others.

    With `wait=False`, that returns None at once if another process is compiling the function.
    """
    cache = dispatcher._cache = SourceCache(function)
    load_or_compile = dispatcher.compile

    @global_compiler_lock
    def in_turn(signature: Any, wait: bool = True) -> Any:
        arguments = tuple(sigutils.normalize_signature(signature)[0])
        if arguments in dispatcher.overloads or cache.holds(arguments, dispatcher.targetctx):
            return load_or_compile(signature)
        with cache.turn(wait) as ours:
            if not ours:
                return None
            tell_of_compiling()
            with _no_garbage_collection():
                return load_or_compile(signature)

    dispatcher.compile = in_turn
    return dispatcher


@contextlib.contextmanager
def _no_garbage_collection() -> Iterator[None]:
    """The compiler makes very many objects, which each collection would search."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()
