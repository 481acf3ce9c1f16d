"""What a scenario says about each flow, as a table in bits and frames for kernels to read."""

import math

import numpy as np

from ofdma_env.core.arrays import Index, Record, Records, record
from ofdma_env.scenario import Scenario
from ofdma_env.scenario.users import Flow
from ofdma_env.traffic.timeline import new_timeline, under_load

DEFAULT_MAX_LOSS = 0.01

FLOW = record(
    user=Index,
    snr_scale=float,  # 1 / SNR gap
    value=float,
    full_buffer=bool,
    keeps_late=bool,  # what has missed its deadline stays queued
    poisson=bool,  # its load sets how often packets come, and not how large they are
    load=float,
    arrival_bits=float,  # the mean in a frame
    peak_bits=float,  # the same within a burst
    packet_bits=float,  # a size that few packets exceed
    counted_packet_bits=float,  # what each packet counts as in its loss; 0 to count bits
    cycle_frames=float,  # the mean time from one packet, or burst, to the next
    # A limit that the flow does not have is infinite, or 1 for loss, or 0 for the rate.
    buffer_bits=float,
    deadline_frames=float,
    max_loss=float,
    min_rate_bits=float,
    max_deviation_bits=float,
    mean_delay_frames=float,
)


def flow_table(scenario: Scenario) -> Records:
    """Return a `FLOW` record for each flow, before any of its changes."""
    groups = []
    for group, places in zip(scenario.users, scenario.group_places, strict=True):
        members = group.members(places) if group.logs_each_user else [group]
        flows = [flow for member in members for flow in member.flows]
        rows = np.zeros(len(flows), FLOW)
        for row, flow in zip(rows, flows, strict=True):
            _describe_traffic(row, flow, scenario.radio.frame_s)
            _describe_demands(row, flow, scenario)
        groups.append(np.tile(rows, places // len(members)))
    table = np.concatenate(groups, dtype=FLOW)
    table["user"] = scenario.flow_users
    return table


def segment_flow_tables(scenario: Scenario) -> Records:
    """Return `[segment, flow]`: the table from each frame in which something changes."""
    timeline = new_timeline(scenario)
    loaded = (under_load(scenario, load) for load in timeline.loads)
    tables = [flow_table(one.at_frame(start)) for one in loaded for start in timeline.starts]
    return np.array(tables, FLOW)


def _describe_traffic(row: Record, flow: Flow, frame_s: float) -> None:
    source = flow.traffic.source()
    row["full_buffer"], row["poisson"], row["load"] = flow.full_buffer, source.poisson, flow.load
    row["arrival_bits"] = source.rate_bps * frame_s * flow.load
    row["peak_bits"] = source.peak_bps * frame_s * flow.load
    row["packet_bits"] = source.large_bits * (1 if source.poisson else flow.load)
    mean_bits = source.packet_bits * (1 if source.poisson else flow.load or 1)
    row["counted_packet_bits"] = max(mean_bits, 1) if flow.qos.whole_packets else 0
    if row["arrival_bits"]:
        gap_s = source.gap_s / (flow.load if source.poisson else 1)
        row["cycle_frames"] = max(gap_s, source.off_s and source.on_s + source.off_s) / frame_s


def _describe_demands(row: Record, flow: Flow, scenario: Scenario) -> None:
    qos, frame_s = flow.qos, scenario.radio.frame_s
    row["snr_scale"], row["value"] = 1 / _snr_gap(flow, scenario.link.snr_gap_db), flow.value
    row["buffer_bits"] = _limit(flow.buffer_bits)
    row["deadline_frames"] = np.floor(_limit(qos.deadline_s) / frame_s + 1e-6)
    row["keeps_late"] = not qos.drop_late
    row["min_rate_bits"] = qos.min_rate_bps * frame_s
    row["max_deviation_bits"] = _limit(qos.max_rate_deviation_bps) * frame_s
    row["mean_delay_frames"] = _limit(qos.mean_delay_s) / frame_s
    # Under a retry limit, a policy could otherwise meet a delay or a rate by wasting the queue.
    wastable = scenario.harq and not flow.full_buffer and (qos.mean_delay_s or qos.min_rate_bps)
    may_lose = qos.deadline_s or wastable
    usual_loss = DEFAULT_MAX_LOSS if may_lose else 1.0
    row["max_loss"] = usual_loss if qos.max_loss is None else qos.max_loss


def _limit(value: float | None) -> float:
    return math.inf if value is None else value


def _snr_gap(flow: Flow, link_gap_db: float) -> float:
    """Return the linear gap; for a bit error rate, that of uncoded QAM (Liu et al., 2009)."""
    if flow.bit_error_rate is not None:
        return -math.log(5 * flow.bit_error_rate) / 1.5
    return math.pow(10, (link_gap_db if flow.snr_gap_db is None else flow.snr_gap_db) / 10)
