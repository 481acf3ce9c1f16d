"""Share out a job's envs among threads, in compiled code and without a lock.

Each thread starts on envs of its own, and then takes what the others have not reached. So the job
never waits for a thread that is late. Thread 0 leads: it opens each job and sees it done.
"""

from typing import NamedTuple

import numpy as np

from ofdma_env.compiled.instructions import give_way, read_shared, swap_shared, write_shared
from ofdma_env.compiled.jit import inline
from ofdma_env.core.arrays import Integers

_PATIENCE = 500_000  # looks at a counter, which take about 0.6 ms
_LOOKS_IN_A_ROW = 8192
_LINE = 16  # counters this far apart share no cache line
_ENV_BITS = 28  # of a ticket; the rest number its job


class WorkQueue(NamedTuple):
    """The counters of each thread are the first in their rows."""

    envs: int
    tickets: Integers  # [thread, _LINE]: the job, and the next of the thread's own envs
    done: Integers  # [thread, _LINE]: the envs that it has finished, in all jobs


def new_work_queue(envs: int, threads: int) -> WorkQueue:
    """Allocate a work queue. Jobs are numbered from 1."""
    return WorkQueue(envs, *np.zeros((2, threads, _LINE), np.int64))


@inline
def join_job(queue: WorkQueue, thread: int, job: int) -> int:
    """Open the job or wait until it is open, and return what `leave_job` is to wait for."""
    goal = _envs_done(queue) + queue.envs
    if thread:
        _await_job(queue, job)
    for owner in range(0 if thread else len(queue.tickets)):
        write_shared(queue.tickets[owner], _first_ticket(queue, owner, job))
    return goal


@inline
def leave_job(queue: WorkQueue, thread: int, job: int, goal: int) -> None:
    """Wait: the leader until the job is done, and a helper until the next is open.

    By then the leader is in compiled code again, so neither waits for the interpreter's lock.
    """
    if thread:
        _await_job(queue, job + 1)
    while thread == 0 and _envs_done(queue) < goal:
        give_way()  # in case a helper has lost its core


@inline
def _await_job(queue: WorkQueue, job: int) -> None:
    """Stay awake for a job for a while, since waking takes as long as several envs."""
    for look in range(_PATIENCE):
        if read_shared(queue.tickets[-1]) >> _ENV_BITS >= job:
            return
        if look % _LOOKS_IN_A_ROW == 0:
            give_way()  # in case the leader is waiting for this core


@inline
def claim_envs(queue: WorkQueue, thread: int, job: int) -> tuple[int, int]:
    """Return the first and one past the last of some envs to work on; none once all are taken."""
    threads = len(queue.tickets)
    for turn in range(thread, thread + threads):
        owner = turn % threads
        start, end = _first_ticket(queue, owner, job), _first_ticket(queue, owner + 1, job)
        ticket = read_shared(queue.tickets[owner])
        while start <= ticket < end:
            count, first = (end - ticket + 2) // 3, ticket - (job << _ENV_BITS)
            if swap_shared(queue.tickets[owner], ticket, ticket + count):
                return first, first + count
            ticket = read_shared(queue.tickets[owner])
    return 0, 0


@inline
def report_done(queue: WorkQueue, thread: int, count: int) -> None:
    """Say that a thread has finished so many more envs."""
    write_shared(queue.done[thread], read_shared(queue.done[thread]) + count)


@inline
def _envs_done(queue: WorkQueue) -> int:
    count = 0
    for thread in range(len(queue.done)):
        count += read_shared(queue.done[thread])
    return count


@inline
def _first_ticket(queue: WorkQueue, owner: int, job: int) -> int:
    return (job << _ENV_BITS) + queue.envs * owner // len(queue.tickets)
