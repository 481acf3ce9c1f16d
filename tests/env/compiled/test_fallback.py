"""Where numba's internals are not as `linking.py` expects, everything still runs."""

import os
import subprocess
import sys

import pytest

EPISODE = """
import numpy as np, ofdma_env
env = ofdma_env.OFDMAEnv(ofdma_env.Scenario(users=[{"count": 3, "snr_db": 10}]), observation="full")
env.reset(seed=0)
print([env.step(np.zeros(3))[1] for _ in range(50)])
"""
OTHER_ARGUMENTS = """
from numba.core import compiler
compile_extra = compiler.compile_extra
compiler.compile_extra = lambda *arguments, **keywords: compile_extra(*arguments, **keywords)
"""
LOST_CLASS = """
from numba.core import codegen
del codegen.JITCodeLibrary
"""


def run(program, **variables):
    command, options = [sys.executable, "-c", program], {"capture_output": True, "text": True}
    return subprocess.run(command, env=os.environ | variables, check=True, **options)


@pytest.mark.parametrize("change", [OTHER_ARGUMENTS, LOST_CLASS])
def test_a_change_in_numba_is_noticed_and_told(change):
    assert "this numba is not as expected" in run(change + "import ofdma_env").stderr


@pytest.mark.slow
def test_numbas_usual_way_gives_the_same_rewards(tmp_path):
    usual, ours = run(OTHER_ARGUMENTS + EPISODE, NUMBA_CACHE_DIR=str(tmp_path)), run(EPISODE)
    assert "compiling what this needs" in usual.stderr
    assert "not as expected" not in ours.stderr
    assert usual.stdout == ours.stdout
