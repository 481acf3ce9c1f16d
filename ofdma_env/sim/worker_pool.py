"""Threads that run a frame together, each in some of the cells."""

import os
import threading
import weakref
from collections.abc import Sequence
from queue import SimpleQueue
from typing import NamedTuple

from ofdma_env.compiled.handle import Handle, make_handle
from ofdma_env.compiled.jit import entry
from ofdma_env.compiled.simd import copy_start
from ofdma_env.compiled.work_queue import (
    claim_cells,
    join_job,
    leave_job,
    new_work_queue,
    report_done,
)
from ofdma_env.core.arrays import Doubles, Singles
from ofdma_env.sim.actions.bids import clear_bids
from ofdma_env.sim.frame import advance
from ofdma_env.sim.observations.bid_features import extend_features

MOST_ORDERS = 2  # waiting for a helper that has no core

_Order = tuple[int, Singles, Doubles, Singles]  # a job's number, its actions, info and features


class ThreadContext(NamedTuple):
    """One thread's handles to the cells that all share, with its own room to work on one."""

    world: Handle
    bidding: Handle | None


class WorkerPool:
    """Helpers that start after the first frame, start anew after a fork, and end with the crew.

    A `ThreadPoolExecutor` would hang in a forked child, and takes longer to hand over a job.
    """

    def __init__(self, contexts: Sequence[ThreadContext], cells: int) -> None:
        self.queue = new_work_queue(cells, len(contexts))
        self._contexts, self._shared = contexts, make_handle(self.queue)
        self._inboxes: list[SimpleQueue[_Order | None]] = []
        self._process, self._job = 0, 0

    def advance(self, actions: Singles, info: Doubles, features: Singles) -> None:
        """Run a frame in every cell, and fill in its info, and any `features[cell, entry]`."""
        self._job += 1
        order = self._job, actions, info, features
        started = self._process == os.getpid()
        for inbox in self._inboxes if started else ():
            if inbox.qsize() < MOST_ORDERS:
                inbox.put(order)
        _take_part(self._shared, 0, self._contexts[0].world, self._contexts[0].bidding, *order)
        if not started:  # only now, or a fork could catch a helper with the compiler's lock
            self._start()

    def _start(self) -> None:
        self._process, self._inboxes = os.getpid(), [SimpleQueue() for _ in self._contexts[1:]]
        for thread, inbox in enumerate(self._inboxes, start=1):
            weakref.finalize(self, inbox.put, None)
            arguments = inbox, self._shared, thread, self._contexts[thread]
            threading.Thread(target=_help, args=arguments, daemon=True).start()


def _help(
    inbox: "SimpleQueue[_Order | None]", queue: Handle, thread: int, context: ThreadContext
) -> None:
    while order := inbox.get():
        _take_part(queue, thread, context.world, context.bidding, *order)


@entry
def _take_part(
    shared: Handle,
    thread: int,
    world: Handle,
    bidding: Handle | None,
    job: int,
    actions: Singles,
    info: Doubles,
    features: Singles,
) -> None:
    """Work on a job. The leader returns only when it is done, so Ctrl-C never splits a frame."""
    queue = shared.contents
    goal = join_job(queue, thread, job)
    while True:
        first, last = claim_cells(queue, thread, job)
        if first == last:
            break
        if bidding is None:
            advance(world, actions, info, first, last)
            for cell in range(first, last):
                own = world.contents.features[cell].view(features.dtype)
                copy_start(own, features[cell], len(own))
        else:
            clear_bids(world, bidding, actions, first, last)
            allocations = bidding.contents.allocations.reshape(queue.cells, -1)
            advance(world, allocations, info, first, last)
            if features.size:
                extend_features(world, bidding, features, first, last)
        report_done(queue, thread, last - first)
    leave_job(queue, thread, job, goal)
