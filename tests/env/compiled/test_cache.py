"""An edit recompiles what it reaches, and nothing else."""

import multiprocessing
import os
import shutil
import subprocess
import sys

import pytest

from ofdma_env.compiled import turns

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
    assert len(list(tmp_path.rglob("*.nbi"))) == 3


def test_processes_that_start_together_compile_each_function_once(compiled_toy, tmp_path):
    shutil.copytree(compiled_toy, tmp_path / "toy", ignore=shutil.ignore_patterns("__pycache__"))
    slowly = (  # so that the second comes while the first is compiling
        "import time; from ofdma_env.compiled.cache import _DiskCache; "
        "_DiskCache._remove_outdated = lambda _: time.sleep(1); import toy.outer"
    )
    command = [*COMMAND[:-1], slowly]
    logged = {"NUMBA_DEBUG_CACHE": "1"}
    options = {
        "cwd": tmp_path,
        "env": BESIDE_THE_CODE | logged,
        "stdout": subprocess.PIPE,
        "text": True,
    }
    outputs = [one.communicate()[0] for one in [subprocess.Popen(command, **options) for _ in "ab"]]
    assert [output.splitlines()[-1] for output in outputs] == ["110 1"] * 2
    assert "".join(outputs).count("data saved") == 3


def test_the_wait_is_told_in_one_line_and_not_by_workers(monkeypatch, caplog):
    for process, lines in (("LokyProcess-1", 0), ("MainProcess", 1)):
        monkeypatch.setattr(multiprocessing.current_process(), "name", process)
        turns.tell_of_compiling.cache_clear()
        for _ in range(3):
            turns.tell_of_compiling()
        assert len(caplog.messages) == lines
