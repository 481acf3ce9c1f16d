"""Threads that each run compiled code on their own cells."""

import os
import threading
import weakref
from collections.abc import Callable, Sequence
from queue import SimpleQueue

Job = Callable[[], object]


class Crew:
    """Helpers that start when first needed, start anew after a fork, and end with the crew.

    A `ThreadPoolExecutor` would hang in a forked child, and takes longer to hand over a job.
    """

    def __init__(self) -> None:
        self._inboxes: list[SimpleQueue[tuple[Job, SimpleQueue[BaseException | None]] | None]] = []
        self._process = os.getpid()

    def run(self, jobs: Sequence[Job]) -> None:
        """Do the first job on this thread and the others beside it, and wait for them all."""
        if self._process != os.getpid():
            self._inboxes, self._process = [], os.getpid()
        while len(self._inboxes) < len(jobs) - 1:
            self._inboxes.append(SimpleQueue())
            weakref.finalize(self, self._inboxes[-1].put, None)
            threading.Thread(target=_work, args=(self._inboxes[-1],), daemon=True).start()
        outbox: SimpleQueue[BaseException | None] = SimpleQueue()
        for inbox, job in zip(self._inboxes, jobs[1:], strict=False):
            inbox.put((job, outbox))
        try:
            jobs[0]()
        finally:
            errors = [outbox.get() for _ in jobs[1:]]
        for error in filter(None, errors):
            raise error


def _work(inbox: "SimpleQueue[tuple[Job, SimpleQueue[BaseException | None]] | None]") -> None:
    while order := inbox.get():
        try:
            order[0]()
            order[1].put(None)
        except Exception as error:
            order[1].put(error)
        del order  # or the last job would keep its simulator, and so this thread, alive
