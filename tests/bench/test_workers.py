"""Jobs in local processes and on a Dask cluster, whose scheduler and workers the test starts."""

import contextlib
import json
import os
import select
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import baselines
from ofdma_bench.experiments import training
from ofdma_bench.jobs.pools import Workers
from ofdma_bench.jobs.runner import Job, in_background
from ofdma_bench.jobs.same_code import describe_code, require_code
from ofdma_bench.policies.own_code import import_object
from ofdma_env import InputError
from tests.commands import QUICK, TINY_RECIPE, compared, ofdma, untimed

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("in_a_folder_with_a_cell")]

OWN = """
import os, pathlib, threading, time
import numpy as np

SIGN = pathlib.Path("sign").absolute()

def fine(obs):
    return obs["rate"]

def wrong(obs):
    return 1 / 0

def fatal(obs):
    os._exit(1)

def slow_once(obs):
    if SIGN.exists() and not SIGN.read_text():
        SIGN.write_text(str(os.getpid()))
        time.sleep(600)
    return obs["rate"]

class Locked:
    def __init__(self):
        self.lock = threading.Lock()

    def predict(self, obs, **_):
        return np.zeros((len(obs), 3)), None
"""


def test_processes_give_what_one_gives_for_every_baseline_and_the_agent():
    names = json.loads(ofdma("list", "--json").stdout)["policies"]
    arguments = ["--scenario", "stale-csi", "--policies", ",".join([*names, "agent", "bound"])]
    one, two = (compared(*arguments, "--workers", count) for count in "12")
    assert json.dumps(untimed(one)) == json.dumps(untimed(two))


def test_tuning_in_processes_gives_the_same_file():
    tune = ["tune", "--policies", "mlwdf,pf", "--trials=3", "--episodes=1", "--frames=20", "--json"]
    assert ofdma(*tune, "--workers=1").stdout == ofdma(*tune, "--workers=2").stdout


def test_a_job_that_fails_or_dies_loses_no_other():
    Path("mine.py").write_text(OWN)
    names = "mine:fatal,mine:wrong,mine:fine,mine:Locked,pf"
    arguments = ["--scenario", "my.toml", "--policies", names, "--workers", "2", "--out", "r.json"]
    said = ofdma("compare", *arguments, *QUICK, status=1).stderr
    assert list(json.loads(Path("r.json").read_text())["policies"]) == names.split(",")[2:]
    for words in (
        "mine:fatal: its worker died",
        "ZeroDivisionError",
        "Locked runs in this process",
    ):
        assert words in said


@contextlib.contextmanager
def running(folder, *arguments):
    with subprocess.Popen([sys.executable, "-m", *arguments], cwd=folder) as process:
        try:
            yield process
        finally:
            process.kill()


def text_of(path, process):
    deadline = time.monotonic() + 900
    while not (path.exists() and path.read_text()):
        assert process.poll() is None
        assert time.monotonic() < deadline
        time.sleep(0.1)
    time.sleep(0.1)
    return path.read_text()


@pytest.mark.skipif(sys.platform != "linux", reason="it waits for another's child by a pidfd")
@pytest.mark.parametrize("number", ["SIGKILL", "SIGTERM"])
def test_a_busy_worker_ends_with_its_command(number):
    Path("mine.py").write_text(OWN)
    Path("sign").touch()
    compare = ["compare", "--scenario=my.toml", "--policies=mine:slow_once,pf", "--workers=2"]
    with running(".", "ofdma_cli", *compare, *QUICK) as command:
        pid = int(text_of(Path("sign"), command))
        assert pid != command.pid
        worker = os.pidfd_open(pid)
        command.send_signal(getattr(signal, number))
        ended = select.select([worker], [], [], 30)[0]
        if not ended:
            signal.pidfd_send_signal(worker, signal.SIGKILL)
        os.close(worker)
    assert ended


def start_cluster(stack, folder, count):
    local = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
    listen = ["--port", "0", "--scheduler-file", "scheduler.json", *local]
    scheduler = stack.enter_context(running(folder, "dask", "scheduler", *listen))
    address = json.loads(text_of(folder / "scheduler.json", scheduler))["address"]
    work = ["dask", "worker", address, "--no-nanny", "--nthreads", "1", *local]
    return address, [stack.enter_context(running(folder, *work)) for _ in range(count)]


def test_a_worker_with_other_code_of_the_same_version_is_refused(tmp_path_factory):
    pytest.importorskip("distributed")
    away, ignore = tmp_path_factory.mktemp("cluster"), shutil.ignore_patterns("__pycache__")
    edited = shutil.copytree(baselines.__path__[0], away / "baselines", ignore=ignore)
    source = edited / "proportional_fair.py"
    source.write_text(source.read_text() + "EDITED = True\n")
    sweep = ["sweep", "--scenarios", "my.toml", "--policies", "pf", "--out", "out", *QUICK]
    with contextlib.ExitStack() as stack:
        command = [sys.executable, "-m", "ofdma_cli", *sweep, "--cluster"]
        address, _ = start_cluster(stack, away, 1)
        result = subprocess.run([*command, address], capture_output=True, text=True, timeout=900)
    assert result.returncode == 2
    assert "a worker's baselines differs from this machine's" in result.stderr
    assert list(Path("out/jobs").iterdir()) == []


def test_a_users_installed_module_must_be_the_same_too(tmp_path_factory, monkeypatch):
    installed = tmp_path_factory.mktemp("site") / "rules.py"
    installed.write_text(OWN)
    monkeypatch.syspath_prepend(installed.parent)
    import_object("rules:fine")
    described = describe_code()
    require_code(described)
    installed.write_text(OWN + "# edited")
    program = "import ofdma_bench.policies.own_code as o, ofdma_bench.jobs.same_code as s;"
    program += "o.import_object('rules:fine');"
    folders = os.pathsep.join([str(installed.parent), *sys.path[1:]])
    command = [sys.executable, "-c", program + "print(s.describe_code())"]
    newer = subprocess.check_output(command, env=os.environ | {"PYTHONPATH": folders}, text=True)
    with pytest.raises(InputError, match="a worker's rules differs"):  # it still runs the old one
        require_code(newer)
    del sys.modules["rules"]


@pytest.mark.skipif(sys.platform != "linux", reason="it hides a file from workers through /proc")
def test_a_cluster_that_shares_no_file_and_loses_a_worker_gives_the_same(tmp_path_factory):
    pytest.importorskip("distributed")
    away, here = tmp_path_factory.mktemp("cluster"), Path.cwd()
    Path("mine.py").write_text(OWN)
    Path("snr.csv").write_text("time,snr\n0,5\n1,15\n")
    Path("my.toml").write_text(
        "episode_frames = 30\n[[users]]\nsnr_trace = { path = '/proc/self/cwd/snr.csv' }"
    )
    sweep = ["sweep", "--scenarios", "my.toml", "--vary", "users.0.count=2,3", *QUICK, *TINY_RECIPE]
    sweep += ["--policies", "mine:slow_once,dual,ppo,bound"]
    ofdma(*sweep, "--out", "local")
    Path("sign").touch()

    with contextlib.ExitStack() as stack:
        address, workers = start_cluster(stack, away, 2)
        remote = ["ofdma_cli", *sweep, "--out", "remote", "--cluster", address]
        command = stack.enter_context(running(here, *remote))
        busy = int(text_of(here / "sign", command))
        (victim,) = (worker for worker in workers if worker.pid == busy)
        victim.kill()
        assert command.wait(900) == 0
    expected, found = (json.loads(Path(f, "results.json").read_text()) for f in ("local", "remote"))
    assert (untimed(found), found["failures"]) == (untimed(expected), [])
    assert sorted(os.listdir("remote/agents")) == sorted(os.listdir("local/agents"))  # noqa: PTH208


def test_jobs_run_meanwhile_and_what_fails_or_is_late_is_left_to_the_caller():
    def wait(_):
        Path("reached").touch()
        time.sleep(600)

    works = {"quick": lambda _: 7, "failing": lambda _: 1 / 0, "late": wait}
    with in_background({key: Job(key, work) for key, work in works.items()}, Workers(2)) as results:
        while not Path("reached").exists():
            time.sleep(0.05)
        time.sleep(1)
    assert results == {"quick": 7}


def test_training_ranks_the_same_with_the_scores_that_it_got_meanwhile(monkeypatch):
    def ranking(folder):
        command = [
            "train",
            "--scenario",
            "my.toml",
            *TINY_RECIPE,
            *QUICK,
            "--out",
            folder,
            "--json",
        ]
        return list(untimed(json.loads(ofdma(*command).stdout))["policies"].values())

    def early(jobs, _):
        return contextlib.nullcontext({"pf": jobs["pf"].work(None) | {"cost": -1}})

    usual = ranking("a")
    monkeypatch.setattr(training, "in_background", early)
    changed = [own for own, was in zip(ranking("b"), usual, strict=True) if own != was]
    assert [own["cost"] for own in changed] == [-1]
