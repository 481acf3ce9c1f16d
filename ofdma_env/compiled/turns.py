"""Let processes that start together compile each function once, and tell the user of the wait."""

import contextlib
import functools
import logging
import multiprocessing
from collections.abc import Iterator
from pathlib import Path

LONGEST_WAIT_S = 300.0  # for another process, which may have been suspended


@contextlib.contextmanager
def turn_to_compile(lock_file: Path, wait: bool) -> Iterator[bool]:
    """Hold a function's lock, and yield True; or False if another has it and we are not to wait."""
    from filelock import FileLock, Timeout  # slow to import, and a warm cache never needs it

    with contextlib.ExitStack() as held:
        busy = False
        try:
            held.enter_context(FileLock(lock_file, timeout=LONGEST_WAIT_S * wait))
        except Timeout:
            busy = not wait
        except (OSError, NotImplementedError):  # without locks, each process compiles for itself
            pass
        yield not busy


def tell_of_compiling() -> None:
    """Say why there is a wait."""
    _tell_once("compiling what this needs, and keeping it for later runs.")


def tell_of_not_keeping(cause: str) -> None:
    """Say why there will be another."""
    _tell_once(f"cannot keep the compiled code ({cause}), so the next run will compile it again.")


def tell_of_fallback(cause: Exception) -> None:
    """Say why the waits are longer than usual."""
    _tell_once(
        f"this numba is not as expected ({cause}), so compiling is slower. Results are the same."
    )


@functools.cache
def _tell_once(message: str) -> None:
    """A worker process leaves the talking to its parent."""
    if multiprocessing.current_process().name == "MainProcess":
        logging.getLogger("ofdma_env").warning("ofdma-env: %s", message)
