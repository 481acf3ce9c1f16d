"""A training run's folder: the best agent so far, a checkpoint to resume from, and logs."""

import os
from collections.abc import Mapping
from pathlib import Path

from torch.utils.tensorboard import SummaryWriter

from agents.agent import Agent, Score
from agents.learning.learner import Tensors
from agents.recipe import Recipe
from agents.storage import Stamp, load_tensors, save_tensors
from ofdma_env import BID_FEATURES, InputError, Scenario
from ofdma_env.core.files import home_expanded, make_empty

FILE_NAME = "checkpoint.safetensors"


class Record(Stamp):
    """What a run is, and how far it has come."""

    scenario: Scenario
    recipe: Recipe
    reward: str | None = None
    """The name of the user's own, if it trains on one."""
    steps: int = 0
    scores: list[Score] = []  # noqa: RUF012


def read_checkpoint(folder: str | os.PathLike[str]) -> tuple[Record, Tensors]:
    """Return what a run has saved."""
    record, tensors = load_tensors(home_expanded(folder) / FILE_NAME, "checkpoint", Record)
    if record.features != BID_FEATURES:  # the optimiser's state and any replay buffer are by place
        raise InputError(f"{folder} was trained on fewer features; fine-tune its agent with --init")
    return record, tensors


class RunFolder:
    """Where a run saves. Unless it is resumed, the folder must be new or empty."""

    def __init__(self, folder: str | os.PathLike[str], resume: bool) -> None:
        self.path: Path = home_expanded(folder)
        if not resume:
            has_run = os.path.exists(self.path / FILE_NAME)  # noqa: PTH110 (it never raises)
            make_empty(self.path, "resume it, or " * has_run + "choose a new folder")
        self._writer: SummaryWriter | None = None

    def log(self, steps: int, figures: Mapping[str, float]) -> None:
        """Add to the TensorBoard log. What an earlier try logged from here on is hidden."""
        if self._writer is None:
            self._writer = SummaryWriter(str(self.path / "tensorboard"), purge_step=steps)
        for name, value in figures.items():
            self._writer.add_scalar(name, value, steps)

    def save(self, record: Record, tensors: Tensors, best: Agent) -> None:
        """Write the checkpoint, which holds the best agent too, and then that agent on its own."""
        save_tensors(self.path / FILE_NAME, "checkpoint", record, tensors)
        best.save(self.path, overwrite=True)
        if self._writer:
            self._writer.flush()

    def close(self) -> None:
        """Finish the log."""
        if self._writer:
            self._writer.close()
