"""A sweep's folder. Each job's result is a file named for all that it depends on."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ofdma_bench.core.digests import files_digest, inputs_digest
from ofdma_bench.core.documents import Scores
from ofdma_bench.core.folders import reserve
from ofdma_bench.experiments.spec import EvaluationSpec
from ofdma_env.core.files import home_expanded, make_empty, make_writable, write_atomically
from ofdma_env.core.versions import package_digest

FORMAT_VERSION = 1
MARK = ".ofdma-sweep"

_SUMMARIES = ("results.csv", "results.md", "report.html", "figures/point-*", "figures/series-*")


def job_keys(spec: EvaluationSpec, identities: Mapping[str, str]) -> dict[str, str]:
    """Return for each policy a name that changes with it, the episodes, the traces or the code."""
    episodes = spec.describe() | {"scenario_name": None}
    traces = files_digest(Path(one.path) for one in spec.scenario.recordings if one.path)
    code = [package_digest("ofdma_env"), package_digest("baselines")]
    shared = json.dumps([episodes, traces, code, spec.reward and inputs_digest(spec.reward)])
    return {
        name: hashlib.sha256(json.dumps([shared, identity]).encode()).hexdigest()[:16]
        for name, identity in identities.items()
    }


class Store:
    """A new folder, or one that a sweep has already saved in."""

    def __init__(self, out: Path | None) -> None:
        self.folder = home_expanded(out) if out else reserve("sweep")
        if not (self.folder / MARK).is_file():
            write_atomically(make_empty(self.folder) / MARK, b"ofdma sweep saves here.\n")
        make_writable(self.folder / "jobs")

    def clear_summaries(self) -> None:
        """Remove what an earlier command drew from the jobs, so that none passes for this one's."""
        for path in (path for pattern in _SUMMARIES for path in self.folder.glob(pattern)):
            path.unlink()

    def load(self, key: str) -> Scores | None:
        """Return a job's result, or None if it has none that can be read."""
        try:
            saved = json.loads((self.folder / "jobs" / f"{key}.json").read_bytes())
            return dict(saved["figures"]) if saved["format_version"] == FORMAT_VERSION else None
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def save(self, key: str, result: dict[str, Any]) -> None:
        """Keep a job's figures, and any agent that it trained."""
        figures = dict(result)
        if agent := figures.pop("agent_file", None):
            figures["agent"] = f"agents/{key}.safetensors"
            make_writable(self.folder / "agents")
            write_atomically(self.folder / figures["agent"], agent)
        text = json.dumps({"format_version": FORMAT_VERSION, "figures": figures}, allow_nan=False)
        write_atomically(self.folder / "jobs" / f"{key}.json", text.encode())
