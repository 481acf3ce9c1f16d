"""Users who join and leave. One who is away keeps its place in the spaces, and may come back.

Ours: stays and absences alternate, with exponential lengths of the means `stay_s` and `away_s`.
"""

import math
from typing import NamedTuple

import numpy as np

from ofdma_env.compiled.stages import stage
from ofdma_env.compiled.streams import Streams, exponential, new_streams, seed_stream
from ofdma_env.core.arrays import Flags, Records, record
from ofdma_env.core.state import Fixed, PerCell, PerUser, zeros
from ofdma_env.phy.snr import Snr
from ofdma_env.scenario import Scenario
from ofdma_env.traffic.timeline import Clock, flows_now

PATTERN = record(stay_frames=float, away_frames=float, joins_frame=float, leaves_frame=float)
VISIT = record(
    staying=bool,
    vacant=bool,  # only a network has vacant places
    left_out=bool,  # of the whole episode, by `ranges.present_share`
    ends_frame=float,
)


class ChurnState(NamedTuple):
    """Who is in each cell of a batch."""

    patterns: Fixed[Records]  # [user] of PATTERN
    visits: PerUser[Records]  # [cell, user] of VISIT: a stay or an absence
    present: PerCell[Flags]  # [cell, user]
    streams: PerCell[Streams]


def users_can_leave(scenario: Scenario) -> bool:
    """Tell whether any place in a cell can be empty."""
    visiting = any(group.churn or group.joins_s or group.leaves_s for group in scenario.users)
    drawn = scenario.ranges is not None and scenario.ranges.present_share is not None
    return visiting or drawn or scenario.num_cells > 1


def new_churn(scenario: Scenario, present: Flags) -> ChurnState:
    """Allocate the visits of a batch, which set `present[cell, user]`."""
    radio, groups = scenario.radio, scenario.user_groups
    patterns = [
        (
            max(group.churn.stay_s / radio.frame_s, 1) if group.churn else math.inf,
            max(group.churn.away_s / radio.frame_s, 1) if group.churn else 0.0,
            radio.frames_for(group.joins_s),
            math.inf if group.leaves_s is None else radio.frames_for(group.leaves_s),
        )
        for group in groups
    ]
    return ChurnState(
        patterns=np.array(patterns, PATTERN),
        visits=zeros(present.shape, VISIT),
        present=present,
        streams=new_streams(len(present)),
    )


def start_churn(churn: ChurnState, cell: int, rng: np.random.Generator) -> None:
    """Draw who is there at the start, as if users had always been coming and going."""
    seed_stream(churn.streams, cell, rng)
    stay = churn.patterns["stay_frames"]
    away = churn.patterns["away_frames"]
    visits = churn.visits[cell]
    visits["staying"] = rng.random(len(stay)) >= away / (stay + away)
    visits["ends_frame"] = np.where(visits["staying"], stay, away) * rng.exponential(1, len(stay))


def draw_absences(visits: Records, scenario: Scenario, rng: np.random.Generator) -> None:
    """Draw who is left out of an episode. Each group keeps the same share, to within one user."""
    if not (scenario.ranges and scenario.ranges.present_share):
        return
    share, places = rng.uniform(*scenario.ranges.present_share), scenario.group_places
    groups = np.repeat(np.arange(len(places)), places)
    for cell in visits:
        kept = np.diff(np.floor(rng.random() + share * np.arange(len(cell) + 1)))
        cell["left_out"][np.argsort(groups + rng.random(len(cell)))] = kept == 0


@stage
def join_and_leave(
    cell: int, clock: Clock, churn: ChurnState, snr: Snr, queues: Records, outcomes: Records
) -> None:
    """Set who is present, and clear the channel and the queues of each UE that is away.

    What those queues drop is nobody's fault, so no meter counts it.
    """
    flows, frame = flows_now(clock, cell), clock.frames[cell]
    for user in range(len(churn.patterns)):
        pattern, visit = churn.patterns[user], churn.visits[cell, user]
        while visit.ends_frame <= frame:
            visit.staying = not visit.staying
            mean_frames = pattern.stay_frames if visit.staying else pattern.away_frames
            visit.ends_frame += mean_frames * exponential(churn.streams, cell)
        expected = pattern.joins_frame <= frame < pattern.leaves_frame
        churn.present[cell, user] = (
            visit.staying and expected and not (visit.vacant or visit.left_out)
        )
        if not churn.present[cell, user]:
            snr.true[cell, user][:] = 0.0
            snr.estimate[cell, user][:] = 0.0
    for index in range(len(flows)):
        if not (churn.present[cell, flows[index].user] or flows[index].full_buffer):
            queue, outcome = queues[cell, index], outcomes[cell, index]
            outcome.abandoned_bits += queue.backlog_bits
            outcome.dropped_bits += queue.backlog_bits
            outcome.backlog_bits = queue.in_flight_bits
            queue.head, queue.length, queue.backlog_bits = 0, 0, 0.0
