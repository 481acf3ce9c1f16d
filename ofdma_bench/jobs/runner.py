"""Run independent jobs here, in local processes, or on a cluster, with the same results."""

import contextlib
import pickle
import threading
import traceback
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait
from functools import partial
from typing import Any, NamedTuple, TypeVar

import cloudpickle

from ofdma_bench.core.progress import ShowProgress, progress_bar, say
from ofdma_bench.jobs.copies import copy_sharing
from ofdma_bench.jobs.failures import INTERRUPTED, Failure, failed_write
from ofdma_bench.jobs.pools import ClusterPool, LocalPool, Workers, new_process
from ofdma_bench.jobs.same_code import describe_code, require_code
from ofdma_env import InputError, Scenario
from ofdma_env.core.errors import WriteError
from ofdma_env.traces.recording import Recording, providing

Key = TypeVar("Key")

_ONE_AT_A_TIME = threading.Lock()  # a process has one seed of torch, and one set of given traces


class Job(NamedTuple):
    """A function of a progress report, and the scenario whose traces it reads."""

    title: str
    work: Callable[[ShowProgress], Any]
    scenario: Scenario | None = None
    shared: tuple[object, ...] = ()
    """The parts of `work` that a caller passed as objects. A run here does not pickle them."""


def run_jobs(
    jobs: Mapping[Key, Job], workers: Workers, keep: Callable[[Key, Any], object]
) -> list[Failure]:
    """Pass each result to `keep` as it arrives, and return the failures.

    Ctrl-C is one, and so is a `keep` that cannot write. Either stops the other jobs.
    """
    failures: list[Failure] = []

    def settle(key: Key, outcome: Any) -> None:
        if isinstance(outcome, Failure):
            failures.append(outcome._replace(message=f"{jobs[key].title}: {outcome.message}"))
        else:
            keep(key, outcome)

    spread = bool(workers.cluster) or min(workers.processes, len(jobs)) > 1
    try:
        payloads = {key: payload for key in jobs if spread and (payload := _pack(jobs[key]))}
        if payloads:
            _run_elsewhere(jobs, payloads, workers, settle)
        for key in (key for key in jobs if key not in payloads):
            with progress_bar(jobs[key].title) as report:
                settle(key, _attempt(partial(_own_copy(jobs[key]), report)))
    except KeyboardInterrupt:
        failures.append(INTERRUPTED)
    except WriteError as error:
        failures.append(failed_write(error))
    return failures


@contextlib.contextmanager
def in_background(jobs: Mapping[Key, Job], workers: Workers) -> Iterator[dict[Key, Any]]:
    """Run jobs in turn in one spare process, for as long as the block runs.

    The dict then holds the results of those that succeeded. The rest are the caller's to run.
    """
    results, futures = dict[Key, Any](), dict[Key, Future[Any]]()
    if workers.processes == 1 or workers.cluster:
        yield results
        return
    executor = new_process()
    try:
        for key, job in jobs.items():
            with contextlib.suppress(Exception):  # `run_jobs` tells of what cannot be pickled
                futures[key] = executor.submit(_unpack_and_run, _pickled(job), {})
        yield results
        ended = {k: f.result() for k, f in futures.items() if f.done() and not f.exception()}
        results |= {key: one for key, one in ended.items() if not isinstance(one, Failure)}
    finally:
        executor.shutdown(kill_workers=True)


def _own_copy(job: Job) -> Callable[[ShowProgress], Any]:
    """Copy the work as for a worker, so that no job sees what another did to its module."""
    shared = {id(part) for part in job.shared if part is not None}

    def is_shared(part: Any) -> bool:
        return id(part) in shared or (isinstance(part, type) and part.__module__ == "__main__")

    try:
        return copy_sharing(job.work, is_shared)
    except Exception:  # objects that cannot be pickled raise errors of every kind
        return job.work


def _pickled(job: Job) -> bytes:
    return pickle.dumps((cloudpickle.dumps(job.work), describe_code()))


def _pack(job: Job) -> bytes | None:
    try:
        return _pickled(job)
    except Exception as error:  # objects that cannot be pickled raise errors of every kind
        say(f"{job.title} runs in this process, as it cannot be sent to another: {error}")
        return None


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
