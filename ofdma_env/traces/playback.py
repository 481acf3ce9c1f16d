"""Play logs in a loop, each listener from its own place."""

from collections.abc import Sequence

import numpy as np

from ofdma_env.compiled.jit import inline
from ofdma_env.core.arrays import Record, Records, record
from ofdma_env.core.state import zeros
from ofdma_env.traces.logs import Log

SAMPLE = record(time=float, value=float)  # times are in frames
PLAYER = record(
    first=int,  # of its samples; it has none if that is also their end
    end=int,
    period=float,
    start=float,  # the log's time at frame 0; NaN if it is drawn
    lap=float,  # the frame at which the log's time is 0, in the current lap
    next=int,  # the first sample that is still to come
)


def new_playback(logs: Sequence[Log | None], frame_s: float, cells: int) -> tuple[Records, Records]:
    """Return the samples of all the logs, and `players[cell, listener]`."""
    series = {log: log.read() for log in dict.fromkeys(logs) if log}
    samples = zeros(sum(len(one.values) for one in series.values()), SAMPLE)
    players, places, end = zeros((cells, len(logs)), PLAYER), {}, 0
    for played, (times_s, values, period_s) in series.items():
        first, end = end, end + len(values)
        np.divide(times_s, frame_s, out=samples["time"][first:end])
        samples["value"][first:end], places[played] = values, (first, end, period_s / frame_s)
    for listener, log in enumerate(logs):
        if log:
            start = np.nan if log.start_s is None else log.start_s / frame_s
            players[:, listener] = (*places[log], start, 0, 0)
    return samples, players


def cue_players(players: Records, samples: Records, rng: np.random.Generator) -> None:
    """Set one cell's players to the start of an episode."""
    for listener in np.flatnonzero(players["end"]):
        player = players[listener]
        drawn = np.isnan(player["start"])
        time = (rng.random() * player["period"] if drawn else player["start"]) % player["period"]
        time -= 1e-6  # so that a sample at the start of a frame is in that frame, however it rounds
        times = samples["time"][player["first"] : player["end"]]
        laps, rank = divmod(np.searchsorted(times, time), len(times))
        player["lap"], player["next"] = laps * player["period"] - time, player["first"] + rank


@inline
def next_time(player: Record, samples: Records) -> float:
    """Return the frame, which need not be whole, of the next sample."""
    return float(player.lap + samples[player.next].time)


@inline
def take_sample(player: Record, samples: Records) -> float:
    """Return the next sample's value, and move past it."""
    value = samples[player.next].value
    player.next += 1
    if player.next == player.end:
        player.next, player.lap = player.first, player.lap + player.period
    return float(value)


@inline
def interpolate(player: Record, samples: Records, frame: int) -> float:
    """Return the value at this frame, on a straight line between the samples around it."""
    while next_time(player, samples) < frame:
        take_sample(player, samples)
    wrapped = player.next == player.first
    before, after = samples[(player.end if wrapped else player.next) - 1], samples[player.next]
    span = after.time - before.time + wrapped * player.period
    ahead = (next_time(player, samples) - frame) / span
    return float(after.value + ahead * (before.value - after.value))
