"""Random cells: any band, link, mix of services and load."""

import math
from typing import Any

import numpy as np

from ofdma_env import Scenario

LOAD_RANGE = (0.25, 1.1)  # what all flows require, over the Shannon rate at the users' mean SNR
MCS_EFFICIENCY = 0.6  # of an MCS table, beside that rate

Settings = dict[str, Any]


def draw_cell(rng: np.random.Generator) -> Scenario:
    """Return a cell with full buffers, and one to three groups of users with queues."""
    radio = {
        "resources": round(_between(rng, 6, 32)),
        "frame_s": rng.choice([0.001, 0.001, 0.002, 0.005]),
        "slots": round(_between(rng, 1, 24)),
    }
    link, snr_db = _draw_link(rng, radio["frame_s"]), rng.uniform(0, 22)
    offered_bps = radio["resources"] * 360e3 * math.log2(1 + 10 ** (snr_db / 10))
    offered_bps *= _between(rng, *LOAD_RANGE) * (MCS_EFFICIENCY if "link" in link else 1)
    services = [_full_buffer, *rng.choice([_stream, _stream, _files], rng.integers(1, 4))]  # type: ignore[arg-type]
    users = []
    for service, share in zip(services, rng.dirichlet([2] * len(services)), strict=True):
        count, spread_db = round(_between(rng, 1, 32)), rng.uniform(3, 15)
        flow = service(rng, share * offered_bps / count, radio["frame_s"])
        channel = {"snr_db": [snr_db - spread_db, snr_db + spread_db]}
        users += [{"count": count, "speed_kmh": _between(rng, 1, 60), "flows": [flow], **channel}]
    fading = {"fading": rng.choice(["tdl-a", "tdl-a", "independent"]).item()}
    penalty = {"penalty": _between(rng, 1, 10)}
    return Scenario(radio=radio, users=users, channel=fading, reward=penalty, **link)


def _between(rng: np.random.Generator, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def _draw_link(rng: np.random.Generator, frame_s: float) -> Settings:
    late = {
        "link": {"model": "nr-cqi", "waterfall_db": 1},
        "reports": {"period_s": frame_s * rng.integers(1, 6), "delay_s": frame_s * 2},
        "harq": {"feedback_delay_s": frame_s * rng.integers(1, 5)},
    }
    links: list[Settings] = [{}, {"link": {"model": "wimax"}}, {"link": {"model": "nr-cqi"}}, late]
    return links[rng.integers(len(links))]


def _full_buffer(rng: np.random.Generator, rate_bps: float, _frame_s: float) -> Settings:
    return {"qos": {"min_rate_bps": rate_bps}} if rng.random() < 0.6 else {}


def _stream(rng: np.random.Generator, rate_bps: float, frame_s: float) -> Settings:
    period_s = frame_s * round(_between(rng, 2, 20))
    packet_bits = math.ceil(rate_bps * period_s)
    qos = {"deadline_s": frame_s * round(_between(rng, 10, 200))}
    qos["max_loss"] = _between(rng, 0.005, 0.1)
    if rng.random() < 0.3:
        qos["min_rate_bps"] = rate_bps * rng.uniform(0.8, 1.4)
        if rng.random() < 0.5:
            qos["max_rate_deviation_bps"] = rate_bps * rng.uniform(0.3, 1)
    traffic = {"model": "periodic", "period_s": period_s, "packet_bits": packet_bits}
    return {"traffic": traffic, "qos": qos}


def _files(rng: np.random.Generator, rate_bps: float, frame_s: float) -> Settings:
    files_per_s = 1 / (frame_s * _between(rng, 5, 150))
    file_bits = math.ceil(rate_bps / files_per_s)
    return {
        "traffic": {"model": "ftp3", "files_per_s": files_per_s, "file_bits": file_bits},
        "qos": {"mean_delay_s": frame_s * _between(rng, 20, 100)},
    }
