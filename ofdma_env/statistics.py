"""Running totals of an episode, and the summary that is made from them."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ofdma_env.arrays import Doubles, Record, Records, record
from ofdma_env.compiled.jit import inline
from ofdma_env.delays import delay_bin, delay_quantile
from ofdma_env.meters import credited_bits, metered_bits

QOS_SLACK = 0.05

CELL_TOTAL = record(frames=int, reward=float, cost=float)
FLOW_TOTAL = record(
    delivered_bits=float,
    dropped_bits=float,
    admitted_bits=float,
    waiting_bits=float,
    delay_bit_frames=float,
    requested_bits=float,
    credited_bits=float,
    deviation_bits=float,
)


class Totals(NamedTuple):
    """Sums over the frames of a batch's episodes."""

    cells: Records  # [cell] of CELL_TOTAL
    flows: Records  # [cell, flow] of FLOW_TOTAL
    delays: Doubles  # [cell, flow, bin]: delivered bits


def new_totals(flows: Records, episode_frames: int, cells: int) -> Totals:
    """Allocate the totals of a batch."""
    deadlines = flows["deadline_frames"][~flows["full_buffer"]]
    longest_delay = int(min(deadlines.max(initial=1), episode_frames))
    return Totals(
        cells=np.zeros(cells, CELL_TOTAL),
        flows=np.zeros((cells, len(flows)), FLOW_TOTAL),
        delays=np.zeros((cells, len(flows), delay_bin(longest_delay - 1) + 1)),
    )


def clear_totals(totals: Totals, cells: int | slice) -> None:
    """Start these cells' totals afresh."""
    for array in totals:
        array[cells] = 0


@inline
def count_flow(total: Record, flow: Record, outcome: Record, overflow_bits: float) -> None:
    """Add a frame to one flow's totals."""
    total.delivered_bits += outcome.delivered_bits
    total.dropped_bits += outcome.dropped_bits
    total.admitted_bits += outcome.arrived_bits - overflow_bits
    total.waiting_bits += outcome.waiting_bits
    total.delay_bit_frames += outcome.delay_bit_frames
    if flow.full_buffer or outcome.waiting_bits > 0 or flow.max_deviation_bits < math.inf:
        total.requested_bits += outcome.min_rate_bits  # idle frames neither help nor hurt
        total.credited_bits += credited_bits(flow, outcome)
    total.deviation_bits += abs(metered_bits(flow, outcome) - outcome.min_rate_bits)


def summarise(totals: Totals, flows: Records, frame_s: float) -> dict[str, NDArray[Any]]:
    """Return each cell's long-run figures. One that is undefined, such as 0 / 0, is 0."""
    sums, frames = totals.flows, totals.cells["frames"]
    loss = ratio(sums["dropped_bits"], sums["dropped_bits"] + sums["delivered_bits"])
    # By Little's law. Unlike the delay of delivered bits, it counts those that are never sent.
    queueing_frames = sums["waiting_bits"] / np.maximum(sums["admitted_bits"], 1)
    high, low, span = 1 + QOS_SLACK, 1 - QOS_SLACK, frames[:, None]
    return {
        "reward": ratio(totals.cells["reward"], frames),
        "cost": ratio(totals.cells["cost"], frames),
        "throughput_bps": ratio(sums["delivered_bits"], span * frame_s),
        "loss": loss,
        "mean_delay_s": ratio(sums["delay_bit_frames"], sums["delivered_bits"]) * frame_s,
        "p95_delay_s": delay_quantile(totals.delays, 0.95) * frame_s,
        "qos_met": (sums["credited_bits"] >= low * sums["requested_bits"])
        & (ratio(sums["deviation_bits"], span) <= high * flows["max_deviation_bits"])
        & (loss <= high * flows["max_loss"])
        & (queueing_frames <= high * flows["mean_delay_frames"]),
    }


def ratio(part: NDArray[Any], whole: NDArray[Any]) -> Doubles:
    """Return part / whole, or 0 where the whole is 0."""
    quotient: Doubles = np.divide(part, whole, out=np.zeros(np.shape(part)), where=whole != 0)
    return quotient
