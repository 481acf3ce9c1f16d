"""Several threads give what one gives, also in a child process and beside torch."""

import copy
import gc
import signal
import subprocess
import sys
import threading

import numpy as np
import pytest

from ofdma_env import InputError, OFDMAVectorEnv, Scenario
from tests.helpers import EVERYTHING
from tests.strategies import INTERFACES

CHILDREN = """
import multiprocessing, sys, numpy as np, torch
from ofdma_env import OFDMAVectorEnv

def rewards(envs):
    torch.ones(64, 64) @ torch.ones(64, 64)
    return [envs.step(np.zeros((4, 16)))[1].tolist() for _ in range(20)]

def check(envs, expected):
    torch.set_num_threads(1)  # its own pool of threads hangs after a fork
    sys.exit(rewards(envs) != expected)

if __name__ == "__main__":
    envs, alone = OFDMAVectorEnv(4, threads=2), OFDMAVectorEnv(4)
    envs.reset(seed=0), alone.reset(seed=0)
    assert rewards(envs) == rewards(alone)
    context = multiprocessing.get_context(sys.argv[1])
    child = context.Process(target=check, args=(envs, rewards(alone)), daemon=True)
    child.start()
    child.join(300)
    print(child.exitcode)
"""


@pytest.mark.parametrize("interface", INTERFACES, ids=str)
def test_results_do_not_depend_on_the_threads(interface):
    one, three = (OFDMAVectorEnv(32, EVERYTHING, threads=n, **interface) for n in (1, 3))
    np.testing.assert_equal(one.reset(seed=0), three.reset(seed=0))
    one.action_space.seed(0)
    for frame in range(70):
        three = copy.deepcopy(three) if frame == 21 else three
        actions = one.action_space.sample()
        np.testing.assert_equal(one.step(actions), three.step(actions))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_a_child_process_carries_on_with_threads_of_its_own(method, tmp_path):
    (tmp_path / "children.py").write_text(CHILDREN)
    assert subprocess.check_output([sys.executable, tmp_path / "children.py", method]) == b"0\n"


def test_the_helpers_end_with_their_environment():
    before, envs = set(threading.enumerate()), OFDMAVectorEnv(4, threads=3)
    envs.reset(seed=0)
    envs.step(envs.action_space.sample())
    helpers = set(threading.enumerate()) - before
    del envs
    gc.collect()
    for helper in helpers:
        helper.join(60)
    assert [helper.is_alive() for helper in helpers] == [False, False]


def test_a_helper_takes_part_and_each_cell_is_served_once_in_a_step():
    envs = OFDMAVectorEnv(64, Scenario.load("mixed").replace(episode_frames=10**6), threads=2)
    envs.reset(seed=0)
    done, actions, steps = envs._simulator._pool.queue.done[:, 0], envs.action_space.sample(), 0
    while steps < 100 or (done[1] == 0 and steps < 100_000):
        envs.step(actions)
        steps += 1
    assert done[1] > 0
    assert done.sum() == 64 * steps
    assert set(envs._simulator.frames) == {steps}


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="it interrupts by a POSIX timer")
def test_an_interrupt_leaves_no_helper_at_work():
    envs = OFDMAVectorEnv(8, Scenario.load("large").replace(episode_frames=10**6), threads=8)
    envs.reset(seed=0)
    actions, frames, interrupts = envs.action_space.sample(), envs._simulator.frames, 0
    envs.step(actions)
    usual = signal.signal(signal.SIGALRM, signal.default_int_handler)
    try:
        for _ in range(200):
            try:
                signal.setitimer(signal.ITIMER_REAL, 3e-4)
                for _ in range(1000):
                    envs.step(actions)
            except KeyboardInterrupt:
                interrupts += 1
            assert len(set(frames)) == 1
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, usual)
    assert interrupts


def test_the_leader_does_it_all_if_no_helper_comes(monkeypatch):
    monkeypatch.setattr(threading.Thread, "start", lambda self: None)
    one, four = (OFDMAVectorEnv(6, threads=n) for n in (1, 4))
    one.reset(seed=0), four.reset(seed=0)
    for actions in (one.action_space.sample() for _ in range(5)):
        np.testing.assert_equal(one.step(actions), four.step(actions))
    assert [inbox.qsize() for inbox in four._simulator._pool._inboxes] == [2, 2, 2]


def test_no_helper_is_called_on_before_the_leader_has_loaded_the_code(monkeypatch):
    """One that loaded it would hold the compiler's lock, which a fork would never release."""
    monkeypatch.setattr(threading.Thread, "start", lambda self: None)
    envs = OFDMAVectorEnv(4, threads=2)
    envs.reset(seed=0)
    envs.step(envs.action_space.sample())
    assert [inbox.qsize() for inbox in envs._simulator._pool._inboxes] == [0]


def test_changing_an_observation_changes_no_later_one():
    envs = OFDMAVectorEnv(4, threads=2)
    envs.reset(seed=0)
    obs = envs.step(envs.action_space.sample())[0]
    kept, obs[:] = obs.copy(), -1
    again, _ = envs.reset(options={"reset_mask": np.arange(4) == 0})
    np.testing.assert_equal(again[1:], kept[1:])


def test_a_wrong_count_is_named():
    with pytest.raises(InputError, match="threads must be a whole number"):
        OFDMAVectorEnv(2, threads=0)
