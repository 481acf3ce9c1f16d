"""Random cells: any band, link, mix of services, load and reward."""

import math
from typing import Any

import numpy as np

from ofdma_env import Scenario

LOAD_RANGE = (0.25, 1.1)  # what all flows require, over the link's rate at the users' mean SNR
EFFICIENCIES = {"shannon": 1.0, "wimax": 0.6, "nr-cqi": 0.6, "nr": 0.5}  # beside Shannon's rate
FIXED_RADIOS = {"nr": {"frame_s": 0.001, "slots": 1}}  # what a link leaves no choice of

Settings = dict[str, Any]


def draw_cell(rng: np.random.Generator) -> Scenario:
    """Return a cell with full buffers, and one to three groups of users with queues."""
    model = str(rng.choice(list(EFFICIENCIES), p=[0.3, 0.05, 0.3, 0.35]))
    fixed = FIXED_RADIOS.get(model, {})
    frame_s = fixed.get("frame_s") or rng.choice([0.001, 0.001, 0.001, 0.002, 0.005])
    radio = {"resources": round(_between(rng, 6, 24)), "frame_s": frame_s}
    radio["slots"] = fixed.get("slots") or round(_between(rng, 1, 16))
    snr_db = rng.uniform(4, 22)
    offered_bps = radio["resources"] * 360e3 * math.log2(1 + 10 ** (snr_db / 10))
    offered_bps *= _between(rng, *LOAD_RANGE) * EFFICIENCIES[model]
    queues = rng.choice([_stream, _stream, _voice, _files], rng.integers(1, 4), replace=False)  # type: ignore[arg-type]
    users, services = [], [_full_buffer, *queues]
    for service, share in zip(services, rng.dirichlet([3] * len(services)), strict=True):
        count, spread_db = round(_between(rng, 1, 9)), rng.uniform(3, 11)
        flow = service(rng, share * offered_bps / count, frame_s)
        channel = {"snr_db": [snr_db - spread_db, snr_db + spread_db]}
        users += [{"count": count, "speed_kmh": _between(rng, 2, 50), "flows": [flow], **channel}]
    tables = _draw_link(rng, model, frame_s)
    return Scenario(radio=radio, users=users, reward=_draw_reward(rng), **tables)


def _between(rng: np.random.Generator, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def _draw_link(rng: np.random.Generator, model: str, frame_s: float) -> Settings:
    fading = rng.choice(["tdl-a", "tdl-a", "tdl-a", "independent"]).item()
    tables: Settings = {"link": {"model": model}, "channel": {"fading": fading}}
    if rng.random() < 0.6:
        period_s, delay_s, feedback_s = (frame_s * rng.integers(1, [6, 5, 5])).tolist()
        tables["reports"] = {"period_s": period_s, "delay_s": delay_s}
        tables["harq"] = {"feedback_delay_s": feedback_s}
        if model.startswith("nr") and rng.random() < 0.8:
            tables["reports"]["quantiser"] = "cqi"
        if model == "nr-cqi":
            tables["link"]["waterfall_db"] = 1
    return tables


def _draw_reward(rng: np.random.Generator) -> Settings:
    fairness = rng.choice([0, 0.5, 1, 2], p=[0.75, 0.08, 0.12, 0.05])
    return {"penalty": _between(rng, 1, 10), "fairness_alpha": fairness}


def _full_buffer(rng: np.random.Generator, rate_bps: float, _frame_s: float) -> Settings:
    return {"qos": {"min_rate_bps": rate_bps}} if rng.random() < 0.8 else {}


def _voice(rng: np.random.Generator, _rate_bps: float, frame_s: float) -> Settings:
    qos = {"deadline_s": frame_s * round(_between(rng, 20, 100))}
    return {"traffic": {"model": "voice"}, "qos": qos | {"max_loss": _between(rng, 0.005, 0.03)}}


def _stream(rng: np.random.Generator, rate_bps: float, frame_s: float) -> Settings:
    period_s = frame_s * round(_between(rng, 4, 33))
    packet_bits = math.ceil(rate_bps * period_s)
    qos = {"deadline_s": frame_s * round(_between(rng, 12, 200))}
    qos["max_loss"] = _between(rng, 0.005, 0.1)
    if rng.random() < 0.2:
        period_s, packet_bits = frame_s, math.ceil(rate_bps * frame_s)
        qos["min_rate_bps"] = rate_bps * rng.uniform(0.8, 1.4)
        if rng.random() < 0.6:
            qos["max_rate_deviation_bps"] = rate_bps * rng.uniform(0.5, 1)
    traffic = {"model": "periodic", "period_s": period_s, "packet_bits": packet_bits}
    return {"traffic": traffic, "qos": qos}


def _files(rng: np.random.Generator, rate_bps: float, frame_s: float) -> Settings:
    files_per_s = 1 / (frame_s * _between(rng, 5, 200))
    file_bits = math.ceil(0.7 * rate_bps / files_per_s)
    return {
        "traffic": {"model": "ftp3", "files_per_s": files_per_s, "file_bits": file_bits},
        "qos": {"mean_delay_s": frame_s * _between(rng, 30, 150)},
    }
