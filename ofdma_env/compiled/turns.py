"""Let processes that start together compile each function once, and tell the user of the wait."""

import contextlib
import logging
import math
import time
from collections.abc import Iterator
from pathlib import Path

LONGEST_WAIT_S = 300.0  # for another process, which may have been suspended
NEWS_EVERY_S = 4.0

_told_at = -math.inf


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


def tell_progress(what: str) -> None:
    """Say why there is a wait, and every few seconds what is being compiled."""
    global _told_at
    logger, now = logging.getLogger("ofdma_env"), time.monotonic()
    if _told_at == -math.inf:
        logger.warning("ofdma-env: compiling what this needs, and keeping it for later runs.")
    elif now - _told_at >= NEWS_EVERY_S:
        logger.warning("ofdma-env: compiling %s", what)
    else:
        return
    _told_at = now
