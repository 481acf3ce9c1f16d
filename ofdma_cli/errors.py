"""What a command says, and exits with, on a user's mistake, a failed job, a full disk or Ctrl-C."""

import contextlib
import errno
import os
import shlex
import sys
from collections.abc import Iterator

import typer

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@contextlib.contextmanager
def short_errors() -> Iterator[None]:
    """Exit with 2 on a mistake or a full disk, with 1 if jobs failed otherwise, 130 on Ctrl-C."""
    from ofdma_bench import JobsFailedError, JobsInterrupted
    from ofdma_bench.core.progress import say
    from ofdma_env import InputError

    try:
        yield
        print(end="", flush=True)
    except (InputError, JobsFailedError, JobsInterrupted) as error:
        interrupted = isinstance(error, JobsInterrupted)
        say(str(error) if interrupted else f"Error: {error}")
        if path := getattr(error, "saved_in", None):
            say(f"To go on, run the same command with --out {shlex.quote(str(path))}")
        status = 2 if isinstance(error, InputError) else 1
        raise typer.Exit(130 if interrupted else status) from None
    except KeyboardInterrupt:
        raise typer.Exit(130) from None
    except OSError as error:  # from standard output, or from a library's own files
        if error.errno not in _NO_ROOM:
            raise
        say(f"Error: cannot write {error.filename or 'the output'}: {error.strerror}")
        raise typer.Exit(2) from None
    finally:
        _drop_unwritable_output()


def _drop_unwritable_output() -> None:
    """Python would try it again as it exits, and complain of the same error."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
