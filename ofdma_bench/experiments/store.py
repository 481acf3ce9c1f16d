"""A folder of jobs' results. Each is a file that is named for all that it depends on."""

import hashlib
import json
import os
import secrets
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from baselines.tuning.cache import traces_digest
from ofdma_bench.core.digests import inputs_digest
from ofdma_bench.core.documents import Scores
from ofdma_bench.core.progress import say
from ofdma_bench.experiments.spec import EvaluationSpec
from ofdma_bench.jobs.failures import Failure
from ofdma_bench.jobs.pools import Workers
from ofdma_bench.jobs.runner import Job, run_jobs
from ofdma_env.core.files import (
    home_expanded,
    make_empty,
    make_writable,
    write_atomically,
)
from ofdma_env.core.versions import package_digest

FORMAT_VERSION = 1
MARKER = ".ofdma-sweep"

_SINGLE_USE = "once-"
_SUMMARIES = ("results.csv", "results.md", "report.html", "figures/point-*", "figures/series-*")


def job_keys(
    spec: EvaluationSpec, identities: Mapping[str, str | None], is_fresh: Callable[[str], bool]
) -> dict[str, str]:
    """Return for each policy a key that changes with it, the episodes, the traces or the code.

    Where the policy or the reward has no digest to trust, the key is one that never comes again.
    """
    reward = spec.reward
    if callable(reward) or (reward and not is_fresh(reward)):
        return {label: _single_use_key() for label in identities}
    episodes = spec.describe() | {"scenario_name": None}
    traces = traces_digest(spec.scenario)
    code = [package_digest("ofdma_env"), package_digest("baselines")]
    shared = json.dumps([episodes, traces, code, inputs_digest(reward) if reward else None])
    return {
        label: hashlib.sha256(json.dumps([shared, identity]).encode()).hexdigest()[:16]
        if identity
        else _single_use_key()
        for label, identity in identities.items()
    }


def _single_use_key() -> str:
    return _SINGLE_USE + secrets.token_hex(8)


class Store:
    """The jobs' results: in memory, and in any folder, which is new or an earlier store's."""

    def __init__(self, out: str | os.PathLike[str] | None) -> None:
        self.folder = None if out is None else home_expanded(out)
        self._texts: dict[str, str] = {}
        if self.folder:
            if not (self.folder / MARKER).is_file():
                write_atomically(make_empty(self.folder) / MARKER, b"ofdma sweep saves here.\n")
            make_writable(self.folder / "jobs")

    def run_missing(self, jobs: Mapping[str, Job], workers: Workers) -> list[Failure]:
        """Run those of the jobs whose keys have no result yet, and save each as it ends."""
        pending = {key: job for key, job in jobs.items() if self.load(key) is None}
        if held := len(jobs) - len(pending):
            say(f"{self.folder} already holds {held} of the {len(jobs)} results")
        return run_jobs(pending, workers, self.save)

    def holds_any(self) -> bool:
        """Tell whether a later run could find a result in the folder."""
        return bool(self.folder and any(self.folder.glob("jobs/*.json")))

    def load(self, key: str) -> Scores | None:
        """Return a job's result, or None if it has none that can be read."""
        try:
            if self.folder and key not in self._texts:
                self._texts[key] = (self.folder / "jobs" / f"{key}.json").read_text("utf-8")
            saved = json.loads(self._texts[key])
            return dict(saved["figures"]) if saved["format_version"] == FORMAT_VERSION else None
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def save(self, key: str, result: dict[str, Any]) -> None:
        """Keep a job's figures and, if there is a folder, any agent that it trained."""
        figures = dict(result)
        try:
            if (agent := figures.pop("agent_file", None)) and self.folder:
                make_writable(self.folder / "agents")
                write_atomically(self.folder / (name := f"agents/{key}.safetensors"), agent)
                figures["agent"] = name
        finally:  # so that figures that cannot be written are still reported
            saved = {"format_version": FORMAT_VERSION, "figures": figures}
            self._texts[key] = json.dumps(saved, allow_nan=False)
        if self.folder and not key.startswith(_SINGLE_USE):
            write_atomically(self.folder / "jobs" / f"{key}.json", self._texts[key].encode())


def clear_summaries(folder: Path) -> None:
    """Remove what an earlier sweep drew from the jobs, so that none passes for this one's."""
    for path in (path for pattern in _SUMMARIES for path in folder.glob(pattern)):
        path.unlink()
