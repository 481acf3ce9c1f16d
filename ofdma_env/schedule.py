"""The stages of an episode. A new one starts wherever a load or a requirement changes."""

from typing import Any, NamedTuple

import numpy as np

from ofdma_env.arrays import Integers
from ofdma_env.compiled.jit import inline
from ofdma_env.scenario import Scenario


class Schedule(NamedTuple):
    """When each stage starts."""

    starts: Integers  # [stage]: its first frame
    repeat_frames: int


def new_schedule(scenario: Scenario) -> Schedule:
    """Return the schedule of a scenario."""
    repeat_frames = scenario.radio.frames_for(scenario.repeat_s) if scenario.repeat_s else 2**62
    return Schedule(np.array(scenario.change_frames, np.int64), repeat_frames)


@inline
def stage_at(schedule: Schedule, frame: Any) -> Any:
    """Return the stage of a frame, or in Python of each of several."""
    return np.searchsorted(schedule.starts, frame % schedule.repeat_frames, side="right") - 1
