import sys

import pytest
from hypothesis import HealthCheck, settings

from baselines import Budget
from baselines.tuning import cache
from tests.commands import CELL

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _commands_run_in_one_process(monkeypatch):
    monkeypatch.setenv("OFDMA_WORKERS", "1")


@pytest.fixture(autouse=True)
def _tuning_on_first_use_is_brief_and_kept_apart(monkeypatch, tmp_path_factory):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
    monkeypatch.setattr(cache, "BUDGET", Budget(trials=3, episodes=1, frames=20, warmup=0))


@pytest.fixture
def undrawn(monkeypatch):
    """Skip a sweep's figures, which take most of its time, in a test of something else."""
    for name in ("save_page", "save_figures"):
        monkeypatch.setattr(f"ofdma_bench.experiments.sweep.{name}", lambda *_: None)


@pytest.fixture
def in_a_folder_with_a_cell(tmp_path, monkeypatch):
    """Work beside `my.toml`, and forget any module `mine` afterwards."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    (tmp_path / "my.toml").write_text(CELL)
    yield
    sys.modules.pop("mine", None)
