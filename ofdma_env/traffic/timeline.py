"""The stages of an episode. A new one starts wherever a load or a requirement changes."""

from typing import Any, NamedTuple

import numpy as np

from ofdma_env.compiled.jit import inline
from ofdma_env.core.arrays import Integers
from ofdma_env.scenario import Scenario


class Timeline(NamedTuple):
    """When each stage starts."""

    starts: Integers  # [stage]: its first frame
    repeat_frames: int


def new_timeline(scenario: Scenario) -> Timeline:
    """Return the schedule of a scenario."""
    repeat_frames = scenario.radio.frames_for(scenario.repeat_s) if scenario.repeat_s else 2**62
    return Timeline(np.array(scenario.change_frames, np.int64), repeat_frames)


@inline
def segment_at(timeline: Timeline, frame: Any) -> Any:
    """Return the stage of a frame, or in Python of each of several."""
    return np.searchsorted(timeline.starts, frame % timeline.repeat_frames, side="right") - 1
