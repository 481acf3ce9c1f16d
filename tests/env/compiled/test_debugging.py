"""`NUMBA_DISABLE_JIT=1` runs the same frames in plain Python, with every index checked."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import baselines
from ofdma_env import OFDMAEnv, Scenario
from tests.env.network.layouts import restless
from tests.helpers import EVERYTHING, FULL, play
from tests.strategies import INTERFACES

FRAMES = 6
CELLS = {
    "everything": EVERYTHING,
    "network on nr": restless("nr"),
    "clean": Scenario(radio={"resources": 9}, users=[{"count": 3, "snr_db": [0, 20]}]),
}


def rewards():
    """Those of a few frames, under every interface and under every baseline."""
    found = {}
    for name, cell in CELLS.items():
        for interface in INTERFACES[1::5] if cell.network else INTERFACES:
            env = OFDMAEnv(cell, grant_log=True, render_mode="rgb_array", **interface)
            env.reset(seed=1), env.action_space.seed(1)
            steps = [env.step(env.action_space.sample()) for _ in range(FRAMES)]
            found[f"{name} {interface}"] = [step[1] for step in steps]
        for scheme in ("mlwdf", "pricing", "central") if cell.network else baselines.names():
            steps = play(baselines.make(scheme, cell), OFDMAEnv(cell, **FULL), FRAMES, seed=1)
            found[f"{name} {scheme}"] = [info["delivered_bits"].sum() for _, _, info in steps]
    return found


def in_plain_python(program):
    command = [sys.executable, "-W", "error", "-c", f"from {__name__} import *\n{program}"]
    variables = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    root = Path(__file__).parents[3]
    return subprocess.run(command, cwd=root, env=variables, capture_output=True, text=True)


def test_it_gives_what_compiled_code_gives():
    done = in_plain_python("print(json.dumps(rewards()))")
    assert done.returncode == 0, done.stderr
    interpreted, compiled = json.loads(done.stdout), rewards()
    assert np.count_nonzero(list(compiled.values())) > len(compiled)
    for case, expected in compiled.items():
        assert interpreted[case] == pytest.approx(expected, rel=1e-3), case


def test_a_simd_load_past_the_end_of_a_row_is_caught_in_its_kernel():
    program = (
        "from ofdma_env.sim import scheduler_state; scheduler_state.padded = lambda count: count\n"
        "OFDMAEnv(CELLS['everything']).reset(seed=0)"
    )
    error = in_plain_python(program).stderr
    assert "IndexError: 8 values from 0 are not all in a row of 6" in error
    assert "rayleigh.py" in error
