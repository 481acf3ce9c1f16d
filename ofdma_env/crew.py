"""Threads that run a frame together, each in some of the cells."""

import os
import threading
import weakref
from collections.abc import Sequence
from queue import SimpleQueue
from typing import NamedTuple

from ofdma_env.actions.bids import trade
from ofdma_env.arrays import Doubles, Singles
from ofdma_env.compiled.handle import Handle, make_handle
from ofdma_env.compiled.jit import entry
from ofdma_env.compiled.lanes import copy_start
from ofdma_env.compiled.roster import (
    claim_cells,
    join_job,
    leave_job,
    new_roster,
    report_done,
)
from ofdma_env.frame import advance
from ofdma_env.observations.market import extend_features

MOST_ORDERS = 2  # waiting for a helper that has no core

_Order = tuple[int, Singles, Doubles, Singles]  # a job's number, its actions, info and features


class Desk(NamedTuple):
    """One thread's handles to the cells that all share, with its own room to work on one."""

    world: Handle
    trading: Handle | None


class Crew:
    """Helpers that start after the first frame, start anew after a fork, and end with the crew.

    A `ThreadPoolExecutor` would hang in a forked child, and takes longer to hand over a job.
    """

    def __init__(self, desks: Sequence[Desk], cells: int) -> None:
        self.roster = new_roster(cells, len(desks))
        self._desks, self._shared = desks, make_handle(self.roster)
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
        _take_part(self._shared, 0, self._desks[0].world, self._desks[0].trading, *order)
        if not started:  # only now, or a fork could catch a helper with the compiler's lock
            self._start()

    def _start(self) -> None:
        self._process, self._inboxes = os.getpid(), [SimpleQueue() for _ in self._desks[1:]]
        for thread, inbox in enumerate(self._inboxes, start=1):
            weakref.finalize(self, inbox.put, None)
            arguments = inbox, self._shared, thread, self._desks[thread]
            threading.Thread(target=_help, args=arguments, daemon=True).start()


def _help(inbox: "SimpleQueue[_Order | None]", roster: Handle, thread: int, desk: Desk) -> None:
    while order := inbox.get():
        _take_part(roster, thread, desk.world, desk.trading, *order)


@entry
def _take_part(
    shared: Handle,
    thread: int,
    world: Handle,
    trading: Handle | None,
    job: int,
    actions: Singles,
    info: Doubles,
    features: Singles,
) -> None:
    """Work on a job. The leader returns only when it is done, so Ctrl-C never splits a frame."""
    roster = shared.contents
    goal = join_job(roster, thread, job)
    while True:
        first, last = claim_cells(roster, thread, job)
        if first == last:
            break
        if trading is None:
            advance(world, actions, info, first, last)
            for cell in range(first, last):
                own = world.contents.features[cell].view(features.dtype)
                copy_start(own, features[cell], len(own))
        else:
            trade(world, trading, actions, first, last)
            allocations = trading.contents.allocations.reshape(roster.cells, -1)
            advance(world, allocations, info, first, last)
            if features.size:
                extend_features(world, trading, features, first, last)
        report_done(roster, thread, last - first)
    leave_job(roster, thread, job, goal)
