"""What a command says, and exits with, on a user's mistake, a failed job or Ctrl-C."""

import contextlib
import shlex
from collections.abc import Iterator

import typer


@contextlib.contextmanager
def short_errors() -> Iterator[None]:
    """Exit with 2 on a mistake in the input, with 1 if jobs failed otherwise, and 130 on Ctrl-C."""
    from ofdma_bench import JobsFailedError, JobsInterrupted
    from ofdma_bench.core.progress import say
    from ofdma_env import InputError

    try:
        yield
    except (InputError, JobsFailedError) as error:
        typer.echo(f"Error: {error}", err=True)
        raise typer.Exit(2 if isinstance(error, InputError) else 1) from None
    except JobsInterrupted as interrupt:
        say(str(interrupt))
        if path := interrupt.saved_in:
            say(f"To go on, run the same command with --out {shlex.quote(str(path))}")
        raise typer.Exit(130) from None
    except KeyboardInterrupt:
        raise typer.Exit(130) from None
