"""Why jobs gave no result, and the errors that say so once the other jobs are done."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ofdma_env import InputError


class Failure(NamedTuple):
    """Why a job gave no result."""

    message: str
    mistake: bool = False
    """Whether it is an `InputError`."""
    unsaved: bool = False
    """Whether a result could not be written, which stopped the other jobs."""


INTERRUPTED = Failure("Interrupted before all jobs were done")


class JobsFailedError(Exception):
    """Some jobs raised an error, or their process died. The message has each one's traceback.

    If all of them failed on a mistake in the input, this is also an `ofdma_env.InputError`.

    Attributes:
        results: the `Results` of the other jobs.
        saved_in: if a failed write stopped the jobs, where the same call would carry on from.
    """

    results: Any = None
    saved_in: Path | None = None


class _JobsRefusedError(JobsFailedError, InputError):
    """Every job that failed raised an `InputError`."""


class JobsInterrupted(KeyboardInterrupt):
    """Ctrl-C came before all jobs were done.

    Attributes:
        results: the `Results` of the jobs that had finished.
        saved_in: the folder or file from which the same call would carry on, if there is one.
    """

    results: Any = None
    saved_in: Path | None = None


def failed_write(error: InputError) -> Failure:
    """Return the failure for a result that could not be written."""
    return Failure(str(error), mistake=True, unsaved=True)


def all_saved(failures: Sequence[Failure]) -> bool:
    """Tell whether every result that came has been written."""
    return not any(failure.unsaved for failure in failures)


def raise_failures(
    failures: Sequence[Failure], results: object = None, saved_in: Path | None = None
) -> None:
    """Raise an error that carries the other jobs' results, if there are any failures."""
    message = "\n".join(failure.message for failure in failures)
    if INTERRUPTED in failures:
        interrupt = JobsInterrupted(message)
        interrupt.results, interrupt.saved_in = results, saved_in
        raise interrupt
    if failures:
        kind = _JobsRefusedError if all(one.mistake for one in failures) else JobsFailedError
        error = kind(message)
        error.results = results
        error.saved_in = None if all_saved(failures) else saved_in
        raise error
