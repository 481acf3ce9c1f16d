"""The load timeline: a new segment starts wherever a load or a requirement changes.

Where each episode draws a factor on its load, every such factor has all those segments of its own.
"""

from typing import Any, NamedTuple

import numpy as np

from ofdma_env.compiled.jit import inline, view
from ofdma_env.core.arrays import Doubles, Integers, Records
from ofdma_env.core.state import Fixed, PerCell
from ofdma_env.scenario import Scenario

DRAWN_LOADS = 16


class Timeline(NamedTuple):
    """When each segment starts."""

    starts: Fixed[Integers]  # [segment]: its first frame
    repeat_frames: int
    loads: Fixed[Doubles]  # 1, and then the factors that an episode can draw


class Clock(NamedTuple):
    """Where each cell is in its episode, and so which loads and requirements hold."""

    frames: PerCell[Integers]  # [cell]: the number of the coming frame
    segments: PerCell[Integers]  # [cell]: the segment of that frame
    flows: Fixed[Records]  # [segment, flow] of FLOW


@view
def flows_now(clock: Clock, cell: int) -> Records:
    """Return a cell's flows as they are in the coming frame."""
    flows: Records = clock.flows[clock.segments[cell]]
    return flows


def new_timeline(scenario: Scenario) -> Timeline:
    """Return the timeline of a scenario."""
    repeat_frames = scenario.radio.frames_for(scenario.repeat_s) if scenario.repeat_s else 2**62
    span = scenario.ranges and scenario.ranges.load
    loads = np.r_[1.0, np.unique(np.geomspace(*span, DRAWN_LOADS).round(9)) if span else []]
    return Timeline(np.array(scenario.change_frames, np.int64), repeat_frames, loads)


def under_load(scenario: Scenario, load: float) -> Scenario:
    """Return the scenario of an episode that has drawn this load."""
    if not (scenario.ranges and scenario.ranges.load):
        return scenario
    return scenario.replace(ranges={"load": None}).scaled(float(load))


def segment_under(timeline: Timeline, frames: Any, loads: Any) -> Any:
    """Return the segment of a frame, or of each of several, in an episode that drew this load."""
    levels = np.abs(np.log(timeline.loads / np.expand_dims(loads, -1))).argmin(axis=-1)
    return levels * len(timeline.starts) + segment_at(timeline, frames)


@inline
def segment_at(timeline: Timeline, frame: Any) -> Any:
    """Return the segment of a frame under the load 1, or in Python of each of several."""
    return np.searchsorted(timeline.starts, frame % timeline.repeat_frames, side="right") - 1


def frames_left_in_segment(timeline: Timeline, frame: int) -> int:
    """Return for how many frames, from this one on, its segment holds."""
    ends = timeline.starts[segment_at(timeline, frame) + 1 :]
    return int(ends.min(initial=timeline.repeat_frames)) - frame % timeline.repeat_frames
