"""Threads that run a frame together, each in some of the envs."""

import os
import threading
import weakref
from collections.abc import Sequence
from queue import SimpleQueue

from ofdma_env.compiled.handle import Handle
from ofdma_env.compiled.jit import entry
from ofdma_env.compiled.work_queue import (
    claim_envs,
    join_job,
    leave_job,
    new_work_queue,
    report_done,
)
from ofdma_env.core.arrays import Doubles, Singles
from ofdma_env.sim.frame import Pipeline, advance

MOST_ORDERS = 2  # waiting for a worker that has no core

_Order = tuple[int, Singles, Doubles, Singles]  # a job's number, its actions, info and features


class WorkerPool:
    """Workers that start after the first frame, start anew after a fork, and end with the pool.

    A `ThreadPoolExecutor` would hang in a forked child, and takes longer to hand over a job.
    """

    def __init__(self, pipelines: Sequence[Pipeline], envs: int) -> None:
        self.queue = new_work_queue(envs, len(pipelines))
        self._pipelines, self._shared = pipelines, Handle(self.queue)
        self._inboxes: list[SimpleQueue[_Order | None]] = []
        self._process, self._job = 0, 0

    def advance(self, actions: Singles, info: Doubles, features: Singles) -> None:
        """Run a frame in every env, and fill in its info, and any `features[cell, entry]`."""
        self._job += 1
        order = self._job, actions, info, features
        started = self._process == os.getpid()
        for inbox in self._inboxes if started else ():
            if inbox.qsize() < MOST_ORDERS:
                inbox.put(order)
        _take_part(self._shared, 0, self._pipelines[0].handle, *order)
        if not started:  # only now, or a fork could catch a worker with the compiler's lock
            self._start()

    def _start(self) -> None:
        self._process, self._inboxes = os.getpid(), [SimpleQueue() for _ in self._pipelines[1:]]
        for thread, inbox in enumerate(self._inboxes, start=1):
            weakref.finalize(self, inbox.put, None)
            arguments = inbox, self._shared, thread, self._pipelines[thread]
            threading.Thread(target=_work, args=arguments, daemon=True).start()


def _work(
    inbox: "SimpleQueue[_Order | None]", queue: Handle, thread: int, pipeline: Pipeline
) -> None:
    while order := inbox.get():
        _take_part(queue, thread, pipeline.handle, *order)


@entry
def _take_part(
    shared: Handle,
    thread: int,
    pipeline: Handle,
    job: int,
    actions: Singles,
    info: Doubles,
    features: Singles,
) -> None:
    """Work on a job. Thread 0 returns only when it is done, so Ctrl-C never splits a frame."""
    queue = shared.contents
    goal = join_job(queue, thread, job)
    while True:
        first, last = claim_envs(queue, thread, job)
        if first == last:
            break
        advance(pipeline, actions, info, features, first, last)
        report_done(queue, thread, last - first)
    leave_job(queue, thread, job, goal)
