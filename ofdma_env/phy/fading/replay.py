"""Fading that is read from an array of gains."""

import math
from typing import NamedTuple

import numpy as np

from ofdma_env.compiled.simd import SIMD_WIDTH, load, splat, store
from ofdma_env.compiled.stages import stage
from ofdma_env.core.arrays import Doubles, Integers, Records, Singles
from ofdma_env.core.state import Fixed, PerCell
from ofdma_env.phy.fading.rayleigh import snr_at
from ofdma_env.scenario import Scenario


class Replay(NamedTuple):
    """The array that all cells share, and the place of each in it."""

    amplitudes: Fixed[Singles]  # [time, user, padded resource]
    rows_per_frame: float
    start_row: float  # NaN if it is drawn
    first_rows: PerCell[Doubles]  # [cell]


def new_replay(scenario: Scenario, cells: int) -> Replay:
    """Allocate the replay of a batch."""
    gains, radio = scenario.channel.gains, scenario.radio
    assert gains
    table = gains.read_for(scenario.num_users, radio.resources)
    interval_s = gains.interval_s or table.interval_s or radio.frame_s
    return Replay(
        amplitudes=table.amplitudes,
        rows_per_frame=radio.frame_s / interval_s,
        start_row=math.nan if gains.start_s is None else gains.start_s / interval_s,
        first_rows=np.zeros(cells),
    )


def start_replay(replay: Replay, cell: int, rng: np.random.Generator) -> None:
    """Choose where a cell's episode starts."""
    drawn = math.isnan(replay.start_row)
    replay.first_rows[cell] = rng.integers(len(replay.amplitudes)) if drawn else replay.start_row


@stage
def replay_gains(cell: int, frames: Integers, replay: Replay, users: Records, snr: Singles) -> None:
    """Set `snr[cell, user, padded resource]` by the row that holds at the start of the frame."""
    row = int(replay.first_rows[cell] + frames[cell] * replay.rows_per_frame + 1e-6)
    amplitudes = replay.amplitudes[row % len(replay.amplitudes)]
    for user in range(users.shape[1]):
        for start in range(0, snr.shape[2], SIMD_WIDTH):
            amplitude = load(amplitudes[user], start)
            store(snr[cell, user], start, snr_at(users[cell, user].mean_snr, amplitude, splat(0.0)))
