"""A disk cache for compiled code that notices a change to anything it was built from, and no other.

Numba's own cache watches only the file of the cached function, and would go on serving old code
after an edit to a kernel in another file. It also trusts its index and whatever file that names.
Here each entry is one file, whose name holds digests of the code and of the machine that it is for,
and whose contents begin with a checksum of that name and the rest. Any other file is a miss.
"""

import contextlib
import functools
import gc
import hashlib
import pickle
import sys
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import config, serialize, sigutils
from numba.core.caching import CacheImpl, NullCache
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock

from ofdma_env.compiled.handle import type_name
from ofdma_env.compiled.turns import tell_of_compiling, tell_of_not_keeping, turn_to_compile
from ofdma_env.core.errors import InputError
from ofdma_env.core.files import write_atomically

# This folder defines operators and types, which code uses without naming them.
_SUPPORT = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("[!.]*.py")))
_PYTHON = f"{sys.implementation.cache_tag}{getattr(sys, 'abiflags', '')}"
_CHECKSUM_BYTES = 32


def code_digest(function: Callable[..., Any]) -> str:
    """Return a digest of a function's file, and of every function and constant that it reaches."""
    digest = hashlib.sha256(_SUPPORT + Path(function.__code__.co_filename).read_bytes())
    digest.update(description(function).encode())
    return digest.hexdigest()[:16]


def description(function: Callable[..., Any]) -> str:
    """Return a text that changes with any function or constant that a function reaches."""
    packages = {"ofdma_env", "baselines", "agents", _package(function)}
    return "".join(f"{part}\0" for part in _describe(function, packages, set()))


def _package(function: Callable[..., Any]) -> str:
    return str(function.__module__).partition(".")[0]  # one that `exec` made has no module


def _describe(thing: Any, packages: set[str], seen: set[Any]) -> Iterator[object]:
    """Yield all that compiled code can depend on in a value, and nothing of comments or lines."""
    thing = getattr(thing, "py_func", None) or getattr(thing, "_defn", thing)
    if isinstance(thing, FunctionType) and _package(thing) in packages:
        yield thing.__module__, thing.__qualname__
        if thing not in seen and not str(thing.__module__).startswith(f"{__package__}."):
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


def _checksum(path: Path, payload: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + payload).digest()


def _find_folders(function: Callable[..., Any]) -> tuple[Path | None, list[Path]]:
    """Return the first of numba's folders that can be written to, and all those that cannot."""
    writable, read_only = None, []
    given, beside_the_code, users = CacheImpl._locator_classes[:3]
    for kind in (given, beside_the_code, users) if config.CACHE_DIR else (beside_the_code, users):
        locator = kind(function, function.__code__.co_filename)
        folder = Path(locator.get_cache_path())
        try:
            if writable is None or folder.is_dir():
                locator.ensure_cache_path()
                writable = writable or folder
        except OSError:
            read_only.append(folder)
    return writable, read_only


class _DiskCache(NullCache):
    """The entries of one function. Numba calls `load_overload` and `save_overload`."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{Path(function.__code__.co_filename).stem}.{function.__qualname__}"
        self._writable, self._read_only = None, list[Path]()
        try:
            self._digest = code_digest(function)
        except OSError:  # it was typed at a prompt, and has no file
            self._digest = ""
        else:
            self._writable, self._read_only = _find_folders(function)

    def _file_name(self, signature: Any, codegen: Any) -> str:
        compiler = numba.__version__, llvmlite.__version__, np.__version__
        options = config.BOUNDSCHECK, config.OPT
        key = [*map(type_name, signature)], codegen.magic_tuple(), compiler, options  # with the CPU
        variant = hashlib.sha256(repr(key).encode()).hexdigest()[:16]
        return f"{self._name}-{self._digest}.{_PYTHON}.{variant}.nbc"

    def read(self, signature: Any, context: Any) -> bytes | None:
        """Return an entry that is whole, and was saved for this code, signature and machine."""
        name = self._file_name(signature, context.codegen())
        for path in (folder / name for folder in (self._writable, *self._read_only) if folder):
            with contextlib.suppress(OSError):
                content = path.read_bytes()
                checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
                if checksum == _checksum(path, payload):
                    return payload
        return None

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the cached code, or None."""
        context.refresh()
        if (payload := self.read(signature, context)) is None:
            return None
        try:
            parts = pickle.loads(payload)
        except Exception:  # it names a class that has since been moved or changed
            return None
        compiled = CompileResult._rebuild(context, *parts)
        # Two classes of named tuples with the same fields share a file's name.
        return compiled if compiled.signature.args == tuple(signature) else None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Keep the code, if that is possible."""
        if compiled.library.has_dynamic_globals:
            warnings.warn(f"{self._name} holds an address, so it cannot be cached", stacklevel=1)
        elif self._writable is None:
            tell_of_not_keeping("no folder for it" if self._digest else "its source is in no file")
        else:
            self._remove_outdated(self._writable)
            path = self._writable / self._file_name(signature, compiled.codegen)
            payload = serialize.dumps(compiled._reduce())
            try:
                write_atomically(path, _checksum(path, payload) + payload)
            except InputError as error:
                tell_of_not_keeping(str(error).rpartition(": ")[2])

    def _remove_outdated(self, folder: Path) -> None:
        """Leave another Python's files, whose digest differs for the same source."""
        for path in folder.glob(f"{self._name}-*.{_PYTHON}.*"):
            if self._digest not in path.name:
                with contextlib.suppress(OSError):
                    path.unlink()

    def turn(self, wait: bool) -> Any:
        if self._writable is None:
            return contextlib.nullcontext(True)
        return turn_to_compile(self._writable / f"{self._name}.lock", wait)


class SourceCache:
    """The cache of one function. It opens at the first call, when all that it names is defined."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    @functools.cached_property
    def _opened(self) -> _DiskCache:
        return _DiskCache(self._function)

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
        if arguments in dispatcher.overloads or cache.read(arguments, dispatcher.targetctx):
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
