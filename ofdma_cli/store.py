"""A sweep's folder. Each job's result is a file named for all that it depends on."""

import hashlib
import json
from pathlib import Path
from typing import Any

from ofdma_cli.folders import claim_folder
from ofdma_cli.own_code import source_digest
from ofdma_cli.trial import Figures, Trial
from ofdma_env.files import home_expanded, make_writable, write_atomically
from ofdma_env.versions import versions

FORMAT_VERSION = 1


def job_key(trial: Trial, identity: str) -> str:
    """Return a name that changes with the episodes, their traces, the policy or the release."""
    digest = hashlib.sha256()
    inputs = [trial.describe() | {"scenario_name": None}, identity, versions().get("ofdma-env")]
    digest.update(json.dumps([*inputs, trial.reward and source_digest(trial.reward)]).encode())
    for path in filter(None, (recording.path for recording in trial.scenario.recordings)):
        with Path(path).open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()[:16]


class Store:
    """A new folder, or one that a sweep has already saved in."""

    def __init__(self, out: Path) -> None:
        self.folder = home_expanded(out)
        if not (self.folder / "jobs").is_dir():
            claim_folder(self.folder)
        make_writable(self.folder / "jobs")

    def load(self, key: str) -> Figures | None:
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
