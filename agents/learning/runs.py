"""A training run's folder: the best agent so far, a checkpoint to resume from, and logs."""

import os
import time
from collections.abc import Mapping
from pathlib import Path

from tensorboard.compat.proto.event_pb2 import Event, SessionLog
from tensorboard.compat.proto.summary_pb2 import Summary
from tensorboard.summary.writer.record_writer import RecordWriter

from agents.agent import Agent, Score
from agents.learning.learner import Tensors
from agents.recipe import Recipe
from agents.storage import Header, load_tensors, pack_tensors
from ofdma_env import BID_FEATURES, InputError, Scenario
from ofdma_env.core.files import home_expanded, make_empty, write_atomically, writing

CHECKPOINT_FILE = "checkpoint.safetensors"


class RunRecord(Header):
    """What a run is, and how far it has come."""

    scenario: Scenario
    recipe: Recipe
    reward: str | None = None
    """The name of the user's own, if it trains on one."""
    steps: int = 0
    scores: list[Score] = []  # noqa: RUF012


def read_checkpoint(folder: str | os.PathLike[str]) -> tuple[RunRecord, Tensors]:
    """Return what a run has saved."""
    record, tensors = load_tensors(home_expanded(folder) / CHECKPOINT_FILE, "checkpoint", RunRecord)
    if record.features != BID_FEATURES:  # the optimiser's state and any replay buffer are by place
        raise InputError(f"{folder} was trained on fewer features; fine-tune its agent with --init")
    return record, tensors


class RunFolder:
    """Where a run saves. Unless it is resumed, the folder must be new or empty."""

    def __init__(self, folder: str | os.PathLike[str], resume: bool) -> None:
        self.path: Path = home_expanded(folder)
        if not resume:
            advice = "choose a new folder"
            if os.path.exists(self.path / CHECKPOINT_FILE):  # noqa: PTH110 (it never raises)
                advice = f"resume it, or {advice}"
            make_empty(self.path, advice)
        self._log: Path | None = None

    def log(self, steps: int, figures: Mapping[str, float]) -> None:
        """Add to the TensorBoard log. What an earlier try logged from here on is hidden.

        A `SummaryWriter` would write in a thread, which prints a traceback when the disk is full.
        """
        now, events = time.time(), list[dict[str, object]]()
        if self._log is None:
            self._log = self.path / "tensorboard" / f"events.out.tfevents.{now:017.6f}"
            events += [{"file_version": "brain.Event:2"}]
            events += [{"session_log": SessionLog(status=SessionLog.START)}]
        values = [Summary.Value(tag=name, simple_value=value) for name, value in figures.items()]
        with writing(self._log):
            self._log.parent.mkdir(exist_ok=True)
            with self._log.open("ab") as file:
                for fields in (*events, {"summary": Summary(value=values)}):
                    event = Event(wall_time=now, step=steps, **fields)
                    RecordWriter(file).write(event.SerializeToString())

    def save(self, record: RunRecord, tensors: Tensors, best: Agent) -> None:
        """Write the checkpoint, which holds the best agent too, and then that agent on its own."""
        write_atomically(self.path / CHECKPOINT_FILE, pack_tensors("checkpoint", record, tensors))
        best.save(self.path, overwrite=True)
