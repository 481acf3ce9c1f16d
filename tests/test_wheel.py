"""The built wheel, in a new virtual environment outside the checkout."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGES = ("ofdma_env", "baselines", "agents", "ofdma_bench", "ofdma_cli")


def run(folder, *command):
    environment = os.environ | {"XDG_CACHE_HOME": str(folder / "cache")}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def files_in(folder):
    paths = (path for name in PACKAGES for path in (folder / name).rglob("*") if path.is_file())
    return {path.relative_to(folder) for path in paths if "__pycache__" not in path.parts}


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it knows Linux's folders")
def test_the_wheel_holds_everything_and_works_where_it_cannot_write(tmp_path):
    source, home = tmp_path / "source", tmp_path / "venv"
    for name in PACKAGES:
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    run(source, sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path)
    venv.create(home, with_pip=True)
    run(tmp_path, home / "bin/pip", "install", "--no-deps", "--no-compile", *tmp_path.glob("*.whl"))
    (site,) = home.glob("lib/*/site-packages")
    (site / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    assert files_in(site) == files_in(ROOT)
    for folder in {site / path.parent for path in files_in(site)}:
        (folder / "__pycache__").touch()  # unlike a permission, a file in the way also stops root

    brief = ["--episodes", "2", "--frames", "50", "--warmup", "0", "--json"]
    compare = ["compare", "--policies", "agent,mlwdf@tuned", "--report", "report.html", *brief]
    scores = json.loads(run(tmp_path, home / "bin/ofdma", *compare))["policies"]
    assert scores["agent"]["reward"] > scores["mlwdf@tuned"]["reward"]
    run(tmp_path, home / "bin/ofdma", "train", "--steps", "1", "--out", "mine", *brief)
    assert {"agent.safetensors", "report.html"} < {p.name for p in (tmp_path / "mine").iterdir()}
    assert list((tmp_path / "cache").rglob("frame.advance-*.nbc"))
