"""An edit recompiles what it reaches and nothing else, and a fault of the machine is a miss."""

import logging
import multiprocessing
import os
import runpy
import shutil
import subprocess
import sys

import pytest
from numba.core import codegen, config

from ofdma_env.compiled import cache, turns
from tests.machine import disk_full_at, read_only

OUTER = """
import numpy as np
from ofdma_env.compiled.jit import entry
from ofdma_env.compiled.handle import Handle
from ofdma_env.compiled.stages import address_table, run_stage, stage
from toy import limits
from toy.inner import Pair, number
from toy.limits import SCALE as FACTOR

@entry
def outer(handle):
    return number() * FACTOR + limits.OFFSET + handle.contents.a

@stage
def fill(cell, row):
    row[cell] = number()

@entry
def run(table):
    run_stage(table[0, 0], table[0, 1], 0)

bound = fill.on(row := np.zeros(1, int))
run(address_table([bound]))
print(outer(Handle(Pair(a=0, b=1000))), row[0])
"""
INNER = '''
from typing import NamedTuple
from ofdma_env.compiled.jit import kernel
class Pair(NamedTuple):
    a: int
    b: int
@kernel
def number():
    """One."""
    return 1
@kernel
def unused():
    return 5
'''
LIMITS = "SCALE = 10\nOFFSET = 100\n"
COMMAND = [sys.executable, "-B", "-c", "import toy.outer"]
BESIDE_THE_CODE = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}


def edit_and_run(folder, old="\0", new=""):
    for name, text in {"__init__": "", "outer": OUTER, "inner": INNER, "limits": LIMITS}.items():
        path, text = folder / f"toy/{name}.py", text.replace(old, new)
        if not path.exists() or path.read_text() != text:
            path.write_text(text)
    before = set(folder.rglob("*.nbc"))
    done = subprocess.run(
        COMMAND, cwd=folder, env=BESIDE_THE_CODE, capture_output=True, text=True, check=True
    )
    compiled = {path.name.split("-")[0][6:] for path in set(folder.rglob("*.nbc")) - before}
    assert ("compiling" in done.stderr) == bool(compiled)
    return done.stdout.strip(), compiled


@pytest.fixture(scope="module")
def compiled_toy(tmp_path_factory):
    folder = tmp_path_factory.mktemp("first")
    (folder / "toy").mkdir()
    assert edit_and_run(folder) == ("110 1", {"outer", "fill", "run"})
    return folder / "toy"


@pytest.mark.parametrize(
    ("old", "new", "result", "compiled"),
    [
        ("return 1\n", "return 2\n", "120 2", {"outer", "fill"}),
        ("SCALE = 10", "SCALE = 20", "120 1", {"outer"}),
        ("OFFSET = 100", "OFFSET = 200", "210 1", {"outer"}),
        ("a: int\n    b: int", "b: int\n    a: int", "110 1", {"outer"}),
        ('"""One."""', '"""Just one."""\n    # A comment.', "110 1", set()),
        ("return 5", "return 6", "110 1", set()),
    ],
)
def test_an_edit_in_another_file(compiled_toy, tmp_path, old, new, result, compiled):
    shutil.copytree(compiled_toy, tmp_path / "toy")
    assert edit_and_run(tmp_path, old, new) == (result, compiled)
    assert len({path.name.partition(".cpython")[0] for path in tmp_path.rglob("*.nbc")}) == 3


def test_processes_that_start_together_compile_each_function_once(compiled_toy, tmp_path):
    shutil.copytree(compiled_toy, tmp_path / "toy", ignore=shutil.ignore_patterns("__pycache__"))
    slowly = (  # so that the second comes while the first is compiling
        "import time; from ofdma_env.compiled.cache import _DiskCache; "
        "_DiskCache._remove_outdated = lambda *_: print('saving') or time.sleep(1); "
        "import toy.outer"
    )
    command = [*COMMAND[:-1], slowly]
    options = {"cwd": tmp_path, "env": BESIDE_THE_CODE, "stdout": subprocess.PIPE, "text": True}
    outputs = [one.communicate()[0] for one in [subprocess.Popen(command, **options) for _ in "ab"]]
    assert [output.splitlines()[-1] for output in outputs] == ["110 1"] * 2
    assert "".join(outputs).count("saving") == 3


def test_the_wait_is_told_in_one_line_and_not_by_workers(monkeypatch, caplog):
    for process, lines in (("LokyProcess-1", 0), ("MainProcess", 1)):
        monkeypatch.setattr(multiprocessing.current_process(), "name", process)
        turns._tell_once.cache_clear()
        for _ in range(3):
            turns.tell_of_compiling()
        assert len(caplog.messages) == lines


class Install:
    """A module with one entry, which each `run` imports anew, as a new process would."""

    def __init__(self, folder):
        self.folder, self.file = folder, folder / "double.py"
        folder.mkdir()
        self.file.write_text(
            "from ofdma_env.compiled.jit import entry\n@entry\ndef times(x):\n    return FACTOR * x"
        )

    def run(self, factor=2, x=21):
        """Check the result, and say where the code came from."""
        times = runpy.run_path(self.file, {"FACTOR": factor}, __name__)["times"]
        assert times(x) == factor * x
        return "loaded" if times.stats.cache_hits else "compiled"

    def entries(self):
        return set(self.folder.rglob("*.nbc"))


@pytest.fixture
def install(tmp_path, monkeypatch):
    monkeypatch.setattr(config, "CACHE_DIR", "")
    for name in ("XDG_CACHE_HOME", "HOME"):
        monkeypatch.setenv(name, str(tmp_path / "home"))
    turns._tell_once.cache_clear()
    return Install(tmp_path / "install")


DAMAGE = {
    "empty": lambda data: b"",
    "truncated": lambda data: data[: len(data) // 2],
    "zeroed": lambda data: bytes(len(data)),
    "one bit of the machine code": lambda data: data.replace(b".text", b".texu", 1),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_file_is_a_miss_that_heals(install, damage):
    assert install.run() == "compiled"
    for path in install.folder.glob("__pycache__/*"):
        path.write_bytes(DAMAGE[damage](path.read_bytes()))
    assert [install.run(), install.run()] == ["compiled", "loaded"]


def test_an_entry_whose_classes_are_gone_is_a_miss_that_heals(install):
    install.run()
    (path,), payload = install.entries(), b"cno_such_module\nPair\n."
    path.write_bytes(cache._checksum(path, payload) + payload)
    assert [install.run(), install.run()] == ["compiled", "loaded"]


def test_a_failed_write_is_a_miss_that_is_told_once_and_leaves_nothing(install, caplog):
    with disk_full_at(2000), caplog.at_level(logging.WARNING):
        assert [install.run(), install.run(x=1.5)] == ["compiled"] * 2
    assert caplog.text.count("cannot keep the compiled code (File too large)") == 1
    assert {path.suffix for path in install.folder.glob("__pycache__/*")} <= {".lock"}
    assert [install.run(), install.run()] == ["compiled", "loaded"]


def test_two_pythons_keep_each_others_entries(install, monkeypatch):
    for source in ("compiled", "loaded"):
        for python, factor in (("cpython-313", 2), ("cpython-313t", 3)):  # whose digests differ
            monkeypatch.setattr(cache, "_PYTHON", python)
            assert install.run(factor) == source
    assert install.run(4) == "compiled"
    assert len(install.entries()) == 2


def test_an_entry_serves_only_the_cpu_that_it_was_made_for(install, monkeypatch):
    install.run()
    (ours,) = install.entries()
    with monkeypatch.context() as patch:
        patch.setattr(codegen.CPUCodegen, "_get_host_cpu_name", lambda _: "another")
        assert [install.run(), install.run()] == ["compiled", "loaded"]
    assert install.run() == "loaded"
    (theirs,) = install.entries() - {ours}
    theirs.replace(ours)
    assert [install.run(), install.run()] == ["compiled", "loaded"]


@pytest.mark.parametrize("given", ["", "given"])
def test_a_read_only_install_is_read_and_what_it_lacks_is_kept_elsewhere(
    install, tmp_path, monkeypatch, given
):
    install.run()
    monkeypatch.setattr(config, "CACHE_DIR", given and str(tmp_path / given))
    with read_only(install.folder):
        assert [install.run(x=x) for x in (1, 1.5, 1.5)] == ["loaded", "compiled", "loaded"]
    assert len(install.entries()) == len(list((tmp_path / (given or "home")).rglob("*.nbc"))) == 1


def test_it_is_read_where_nothing_can_be_written(install, tmp_path, caplog):
    install.run()
    with read_only(tmp_path):
        assert [install.run(x=x) for x in (1, 1.5, 1.5)] == ["loaded", "compiled", "compiled"]
    assert "cannot keep" in caplog.text


def test_a_new_folder_that_is_given_starts_cold(install, tmp_path, monkeypatch):
    install.run()
    monkeypatch.setattr(config, "CACHE_DIR", str(tmp_path / "given"))
    assert [install.run(), install.run()] == ["compiled", "loaded"]


def test_code_that_holds_an_address_is_not_kept(install):
    install.file.write_text(
        install.file.read_text().replace("FACTOR * x", "TABLE[x] * x\n")
        + "import numpy\nTABLE = numpy.full(10**6, FACTOR)"  # too large to be copied into the code
    )
    with pytest.warns(UserWarning, match="cannot be cached"):
        install.run()
    assert not install.entries()
