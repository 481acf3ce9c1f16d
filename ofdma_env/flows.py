"""What stays fixed about each flow, as a table in bits and frames for kernels to read."""

import math

import numpy as np

from ofdma_env.arrays import Records, record
from ofdma_env.scenario import Scenario
from ofdma_env.scenario.users import Flow, FullBuffer, Poisson

FLOW = record(
    user=int,
    snr_scale=float,  # 1 / SNR gap
    value=float,
    full_buffer=bool,
    poisson=bool,
    packet_bits=float,
    size_sigma=float,
    arrival_bits=float,  # the mean in a frame
    # A limit that the flow does not have is infinite, or 1 for loss, or 0 for the rate.
    buffer_bits=float,
    deadline_frames=float,
    max_loss=float,
    min_rate_bits=float,  # the highest, if it changes; `Requests` has the one in force
    max_deviation_bits=float,
    mean_delay_frames=float,
)


def flow_table(scenario: Scenario) -> Records:
    """Return a `FLOW` record for each flow."""
    frame_s = scenario.radio.frame_s
    table = np.zeros(scenario.num_flows, FLOW)
    table["user"] = scenario.flow_users
    for row, flow in zip(table, scenario.flows, strict=True):
        traffic, qos = flow.traffic, flow.qos
        row["snr_scale"] = 1 / _snr_gap(flow, scenario.link.snr_gap_db)
        row["value"] = flow.value
        if isinstance(traffic, FullBuffer):
            row["full_buffer"] = True
        else:
            row["poisson"] = isinstance(traffic, Poisson)
            row["packet_bits"] = traffic.packet_bits
            row["size_sigma"] = getattr(traffic, "size_sigma", 0)
            row["arrival_bits"] = traffic.rate_bps * frame_s
        row["buffer_bits"] = _limit(flow.buffer_bits)
        row["deadline_frames"] = np.floor(_limit(qos.deadline_s) / frame_s + 1e-6)
        row["max_loss"] = qos.loss_limit
        row["min_rate_bits"] = frame_s * max(rate_bps for _, rate_bps in flow.min_rates)
        row["max_deviation_bits"] = _limit(qos.max_rate_deviation_bps) * frame_s
        row["mean_delay_frames"] = _limit(qos.mean_delay_s) / frame_s
    return table


def _limit(value: float | None) -> float:
    return math.inf if value is None else value


def _snr_gap(flow: Flow, link_gap_db: float) -> float:
    """Return the linear gap; for a bit error rate, that of uncoded QAM (Liu et al., 2009)."""
    if flow.bit_error_rate is not None:
        return -math.log(5 * flow.bit_error_rate) / 1.5
    return math.pow(10, (link_gap_db if flow.snr_gap_db is None else flow.snr_gap_db) / 10)
