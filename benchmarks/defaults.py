"""How near the baselines' defaults come to the best settings known, on randomly drawn cells.

Run `python benchmarks/defaults.py FOLDER`, which takes about an hour on one core and carries on
where it stopped. The defaults were chosen on the cells from 1000 up, and never on these.
"""

import json
import math
import sys
from pathlib import Path
from typing import Any

import numpy as np

import baselines
from ofdma_env import Scenario, evaluate

SCHEMES = ("mlwdf", "dual", "hinf", "lyapunov")
CELLS, NEAR = 40, 0.03
BUDGET = baselines.Budget(episodes=8, frames=700, warmup=200)
EFFICIENCIES = {"shannon": 1.0, "nr-cqi": 0.6, "nr": 0.5}  # beside Shannon's rate at the mean SNR

Settings = dict[str, Any]


def draw_cell(seed: int) -> Scenario:
    """Return a cell with video, downloads, and perhaps voice and web, at 30 to 85% load."""
    rng = np.random.default_rng([2026, seed])
    link, resources = str(rng.choice(list(EFFICIENCIES))), int(rng.integers(10, 17))
    snr_db = rng.uniform(10, 18)
    offered_bps = resources * 360e3 * math.log2(1 + 10 ** (snr_db / 10)) * EFFICIENCIES[link]
    offered_bps *= rng.uniform(0.3, 0.85)
    services = [_video, _download, *(one for one in (_voice, _web) if rng.random() < 0.7)]
    even = np.full(len(services), 1 / len(services))
    counts = 1 + rng.multinomial(rng.integers(6, 13) - len(services), even)
    shares = np.where([service is _voice for service in services], 0, counts)
    users = [
        {
            "count": int(count),
            "snr_db": [snr_db - 7, snr_db + 7],
            "speed_kmh": round(math.exp(rng.uniform(math.log(3), math.log(30)))),
            "flows": [service(rng, offered_bps / shares.sum())],
        }
        for service, count in zip(services, counts, strict=True)
    ]
    cell: Settings = {"radio": {"resources": resources}, "link": {"model": link}}
    if link != "nr":
        cell["radio"]["slots"] = int(rng.choice([1, 4, 12]))
    if rng.random() < 0.7:
        period_s, delay_s, feedback_s = (1e-3 * rng.integers([2, 1, 2], [6, 5, 5])).tolist()
        cell["reports"] = {"period_s": period_s, "delay_s": delay_s}
        cell["harq"] = {"feedback_delay_s": feedback_s}
        if link != "shannon":
            cell["reports"]["quantiser"] = "cqi"
        if link == "nr-cqi":
            cell["link"]["waterfall_db"] = 1
    return Scenario(users=users, channel={"fading": "tdl-a"}, **cell)


def _video(rng: np.random.Generator, rate_bps: float) -> Settings:
    traffic = {"model": "periodic", "period_s": 0.02, "packet_bits": round(rate_bps * 0.02)}
    qos = {"deadline_s": float(rng.choice([0.03, 0.05, 0.1])), "max_loss": 0.02}
    return {"name": "video", "traffic": traffic, "qos": qos}


def _voice(_rng: np.random.Generator, _rate_bps: float) -> Settings:
    qos = {"deadline_s": 0.05, "max_loss": 0.01}
    return {"name": "voice", "traffic": {"model": "voice"}, "qos": qos}


def _download(_rng: np.random.Generator, rate_bps: float) -> Settings:
    return {"name": "download", "qos": {"min_rate_bps": rate_bps}}


def _web(_rng: np.random.Generator, rate_bps: float) -> Settings:
    traffic = {"model": "ftp3", "files_per_s": 10, "file_bits": round(rate_bps / 20)}
    return {"name": "web", "traffic": traffic, "qos": {"mean_delay_s": 0.1}}


def score(name: str, cell: Scenario, settings: Settings) -> Settings:
    """Return the reward, the throughput in the same unit, and the share that met QoS."""
    result = evaluate(baselines.make(name, cell, **settings), cell)
    band_hz = cell.radio.resources * cell.radio.resource_bandwidth_hz
    throughput = result.throughput_bps / band_hz
    return {"reward": result.reward, "throughput": throughput, "qos_met": result.qos_met}


def run_case(name: str, cell: Scenario) -> Settings:
    """Score today's defaults, the second release's, and what tuning finds."""
    tuned = baselines.tune(name, cell, BUDGET)
    assert tuned
    known: dict[str, Settings] = {"today": {}, "v2": {"defaults": "v2"}, "tuned": tuned.settings}
    return {key: score(name, cell, own) | {"settings": own} for key, own in known.items()}


def gap(case: Settings, key: str) -> float:
    """Return how far some settings lie below the best of a case, as a share of its throughput."""
    best = max(case.values(), key=lambda one: one["reward"])
    return float((best["reward"] - case[key]["reward"]) / best["throughput"])


def main(folder: Path) -> None:
    """Run the cases that the folder lacks, and print how many are near the best."""
    folder.mkdir(parents=True, exist_ok=True)
    cases: dict[str, list[Settings]] = {name: [] for name in SCHEMES}
    for seed in range(CELLS):
        for name in SCHEMES:
            if not (path := folder / f"{seed}-{name}.json").exists():
                path.write_text(json.dumps(run_case(name, draw_cell(seed))))
            cases[name].append(json.loads(path.read_text()))
    cases["all"] = [case for name in SCHEMES for case in cases[name]]
    for name, own in cases.items():
        for key in ("today", "v2", "tuned"):
            near = sum(gap(case, key) <= NEAR for case in own)
            met = np.mean([case[key]["qos_met"] for case in own])
            print(f"{name:9}{key:6}{near:4} of {len(own)} within {NEAR:.0%}; QoS met {met:.1%}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
