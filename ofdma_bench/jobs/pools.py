"""Where jobs run: in processes of this machine, or on the workers of a Dask scheduler."""

import logging
import os
import pickle
import signal
import threading
import time
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, CancelledError, Future
from typing import Any, NamedTuple

import loky

from ofdma_env import InputError, Scenario
from ofdma_env.core.errors import needing_extra, require_count
from ofdma_env.traces.recording import Recording

CONNECT_TIMEOUT_S = 15
IDLE_TIMEOUT_S = 10  # which also ends an orphan on Windows, once its job is done
ORPHAN_CHECK_S = 0.2

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")

Task = Callable[[bytes, dict[Recording, Any]], Any]


class Workers(NamedTuple):
    """How many local processes to use, or the address of a Dask scheduler."""

    local: int | None = 1
    cluster: str | None = None

    @classmethod
    def of(cls, workers: int | None, cluster: str | None) -> "Workers":
        """Check a caller's arguments."""
        return cls(None if workers is None else require_count("workers", workers), cluster)

    @property
    def processes(self) -> int:
        """How many to run here; by default, one for each core that this process may use."""
        return self.local or int(loky.cpu_count())


class LocalPool:
    """Each process has an executor to itself, so one that dies takes only its own job with it."""

    def __init__(self, processes: int) -> None:
        self._processes = processes
        self._idle: list[Any] = []
        self._busy: dict[Future[Any], Any] = {}

    def has_room(self) -> bool:
        """Tell whether a job could start now."""
        return len(self._busy) < self._processes

    def submit(self, task: Task, payload: bytes, scenario: Scenario | None) -> Future[Any]:
        """Start a job. It reads the scenario's traces from their files."""
        executor = self._idle.pop() if self._idle else new_process()
        future: Future[Any] = executor.submit(task, payload, {})
        self._busy[future] = executor
        return future

    def collect(self, future: Future[Any], lost: Any) -> Any:
        """Return the result of a job that has ended, or `lost` if its process died."""
        executor = self._busy.pop(future)
        try:
            result = future.result()
        except BrokenExecutor:
            executor.shutdown()
            return lost
        self._idle.append(executor)
        return result

    def close(self) -> None:
        """End the processes."""
        for executor in (*self._idle, *self._busy.values()):
            executor.shutdown(kill_workers=True)


def new_process() -> Any:
    """Return an executor with one process."""
    options = {"timeout": IDLE_TIMEOUT_S, "env": _ONE_THREAD}
    return loky.ProcessPoolExecutor(1, initializer=_serve, initargs=(os.getpid(),), **options)


def _serve(command: int) -> None:
    """End with the command's process, and leave Ctrl-C and the accounts of traces to it."""
    if os.name == "posix":  # on Windows, the parent may be a launcher, and never changes
        threading.Thread(target=_end_with, args=(command,), daemon=True).start()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    logging.getLogger("ofdma_env").addFilter(lambda record: record.module != "recording")


def _end_with(command: int) -> None:
    """A command that is killed cannot end its workers, but they get another parent."""
    while os.getppid() == command:
        time.sleep(ORPHAN_CHECK_S)
    os._exit(1)


class ClusterPool:
    """The scheduler queues the jobs, and gives those of a worker that dies to another."""

    def __init__(self, address: str) -> None:
        with needing_extra("cluster", "--cluster needs Dask"):
            import distributed
        try:
            self._client: Any = distributed.Client(address, timeout=CONNECT_TIMEOUT_S)
        except (OSError, ValueError):
            raise InputError(f"no Dask scheduler answers at {address}") from None
        self._executor = self._client.get_executor(pure=False)
        self._deaths = (distributed.KilledWorker, CancelledError, OSError)
        self._traces: dict[tuple[Recording, ...], Any] = {}

    def has_room(self) -> bool:
        """Say yes."""
        return True

    def submit(self, task: Task, payload: bytes, scenario: Scenario | None) -> Future[Any]:
        """Queue a job. The data of a scenario's traces is sent once, and needs no shared disk."""
        recordings = tuple(scenario.recordings) if scenario else ()
        if recordings not in self._traces:
            data = pickle.dumps({recording: recording.read_all() for recording in recordings})
            # As a task, and not scattered, so that the scheduler can replace a lost copy.
            self._traces[recordings] = self._client.submit(pickle.loads, data, pure=False)
        future: Future[Any] = self._executor.submit(task, payload, self._traces[recordings])
        return future

    def collect(self, future: Future[Any], lost: Any) -> Any:
        """Return the result of a job that has ended, or `lost` if the cluster gave up on it."""
        try:
            return future.result()
        except self._deaths:
            return lost
        except ImportError as error:
            raise InputError(f"the cluster's workers need ofdma-env installed: {error}") from None

    def close(self) -> None:
        """Disconnect, which cancels what has not started."""
        self._client.close()
