"""Run independent jobs here, in local processes, or on a cluster, with the same results."""

import contextlib
import pickle
import shlex
import threading
import traceback
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import cloudpickle

from ofdma_bench.core.progress import ShowProgress, progress_bar, say
from ofdma_bench.jobs.pools import ClusterPool, LocalPool, Workers
from ofdma_bench.jobs.same_code import describe_code, require_code
from ofdma_env import InputError, Scenario
from ofdma_env.traces.recording import Recording, providing

Key = TypeVar("Key")

_ONE_AT_A_TIME = threading.Lock()  # a process has one seed of torch, and one set of given traces


class Job(NamedTuple):
    """A function of a progress report, and the scenario whose traces it reads."""

    title: str
    work: Callable[[ShowProgress], Any]
    scenario: Scenario | None = None


class Failure(NamedTuple):
    """Why a job gave no result."""

    message: str
    mistake: bool = False
    """Whether it is an `InputError`."""


INTERRUPTED = Failure("Interrupted before all jobs were done")


class JobsFailedError(Exception):
    """Some jobs raised an error that is no mistake in the input, or their process died."""


def run_jobs(
    jobs: Mapping[Key, Job], workers: Workers, keep: Callable[[Key, Any], object]
) -> list[Failure]:
    """Pass each result to `keep` as it arrives, and return the failures. Ctrl-C is one."""
    failures: list[Failure] = []

    def settle(key: Key, outcome: Any) -> None:
        if isinstance(outcome, Failure):
            failures.append(outcome._replace(message=f"{jobs[key].title}: {outcome.message}"))
        else:
            keep(key, outcome)

    spread = bool(workers.cluster) or min(workers.processes, len(jobs)) > 1
    payloads = {key: payload for key in jobs if (payload := _pack(jobs[key], spread))}
    try:
        if spread and payloads:
            _run_elsewhere(jobs, payloads, workers, settle)
        for key in (key for key in jobs if not (spread and key in payloads)):
            # A copy, as a worker would get, so that no job sees what another did to its module.
            work = partial(_open, payloads[key]) if key in payloads else jobs[key].work
            with progress_bar(jobs[key].title) as report:
                settle(key, _attempt(partial(work, report)))
    except KeyboardInterrupt:
        failures.append(INTERRUPTED)
    return failures


def raise_failures(failures: Sequence[Failure], carry_on_in: Path | None = None) -> None:
    """Report the failures, if there are any. Commands do so once they have saved the rest."""
    message = "\n".join(failure.message for failure in failures)
    if INTERRUPTED in failures:
        say(message)
        if carry_on_in:
            say(f"To go on, run the same command with --out {shlex.quote(str(carry_on_in))}")
        raise KeyboardInterrupt
    if failures:
        kind = InputError if all(failure.mistake for failure in failures) else JobsFailedError
        raise kind(message)


def _pack(job: Job, needed: bool) -> bytes | None:
    try:
        payload = pickle.dumps((cloudpickle.dumps(job.work), describe_code()))
    except Exception as error:  # objects that cannot be pickled raise errors of every kind
        if needed:
            say(f"{job.title} runs in this process, as it cannot be sent to another: {error}")
        return None
    return payload


def _open(payload: bytes, report: ShowProgress) -> Any:
    work, code = pickle.loads(payload)
    require_code(code)  # first, since other code may fail to unpickle the work
    return pickle.loads(work)(report)


def _run_elsewhere(
    jobs: Mapping[Key, Job],
    payloads: Mapping[Key, bytes],
    workers: Workers,
    settle: Callable[[Key, Any], None],
) -> None:
    pool = ClusterPool(workers.cluster) if workers.cluster else LocalPool(workers.processes)
    waiting, done = deque(payloads), 0
    running: dict[Future[Any], Key] = {}
    with contextlib.closing(pool), progress_bar(f"Running {len(payloads)} jobs") as report:
        while waiting or running:
            while waiting and pool.has_room():
                key = waiting.popleft()
                running[pool.submit(_unpack_and_run, payloads[key], jobs[key].scenario)] = key
            for future in wait(running, timeout=1, return_when=FIRST_COMPLETED).done:
                key, done = running.pop(future), done + 1
                outcome = pool.collect(future, lost=Failure("its worker died"))
                settle(key, outcome)
                verdict = "FAILED" if isinstance(outcome, Failure) else "done"
                say(f"[{done}/{len(payloads)}] {jobs[key].title}: {verdict}")
            report(done / len(payloads))


def _unpack_and_run(payload: bytes, traces: Mapping[Recording, Any]) -> Any:
    with _ONE_AT_A_TIME, providing(traces):
        return _attempt(partial(_open, payload, lambda *_: None))


def _attempt(work: Callable[[], Any]) -> Any:
    try:
        return work()
    except InputError as error:
        return Failure(str(error), mistake=True)
    except (Exception, SystemExit):
        return Failure(traceback.format_exc().rstrip())
