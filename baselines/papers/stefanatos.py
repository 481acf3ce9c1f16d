"""The experiments of Stefanatos et al. docs/papers.md says what is assumed."""

from functools import partial
from typing import Any

import numpy as np

from baselines.papers.report import Report, listed
from baselines.papers.runs import roll_out, run, user
from ofdma_env import Scenario
from ofdma_env.core.arrays import Doubles
from ofdma_env.core.plots import Plot

REQUESTS = (10, 5)  # bits a frame, for the constrained curve of Fig. 1


def _goodputs(scenario: Scenario, frames: int, **settings: Any) -> Doubles:
    return np.asarray(run("goodput", scenario, 50, frames, **settings).delivered.mean(axis=(0, 1)))


def backoff(report: Report) -> None:
    """What each back-off rule gets from one subcarrier."""
    frames = report.size(1000, 200)
    expected = {
        0: (0.526, 94.2, 83),
        5: (1.280, 97.4, 70),
        10: (2.470, 96.0, 61),
        15: (3.971, 94.5, 56),
        20: (5.625, 93.5, 53),
    }
    for snr_db, (goodput, closed_percent, plain_percent) in expected.items():
        scenario = Scenario.load("stefanatos").replace(users=[user(snr_db=snr_db)])
        exact, closed, plain = (
            _goodputs(scenario, frames, backoff=rule)[0] / 32
            for rule in ("exact", "closed-form", "none")
        )
        report.near(
            f"{snr_db} dB: exact goodput, bits", goodput, exact, percent=1, source="reference"
        )
        near = partial(report.near, within=1, source="reference")
        near(f"{snr_db} dB: closed form, % of exact", closed_percent, 100 * closed / exact)
        claim = f"{snr_db} dB: no back-off, % of exact"
        near(claim, plain_percent, 100 * plain / exact, required=False)


def _pair(weight: float, variance: float = 0.1, requests: tuple[int, int] = (0, 0)) -> Scenario:
    users = [
        user({"value": value, "qos": {"min_rate_bps": 1e3 * bits}}, snr_db=snr_db)
        for value, bits, snr_db in zip((weight, 1 - weight), requests, (10, 5), strict=True)
    ]
    channel = {"estimation_error_variance": variance}
    return Scenario.load("stefanatos").replace(radio={"resources": 8}, channel=channel, users=users)


def region(report: Report) -> None:
    """Fig. 1: the goodputs of two users, as their weights vary."""
    weights, frames = [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.8, 1], report.size(500, 100)
    per_frame = {"multipliers": "per-frame"}
    schemes: dict[str, tuple[float | None, dict[str, Any], dict[str, Any]]] = {
        "perfect knowledge": (25.1, {"variance": 0}, {}),
        "exact back-off": (21.4, {}, {}),
        "closed form": (20.6, {}, {"backoff": "closed-form"}),
        "no back-off": (12.9, {}, {"backoff": "none"}),
        "exact, with\npower control": (None, {}, {"power_control": True, **per_frame}),
        "closed form, with\nrequests": (
            None,
            {"requests": REQUESTS},
            {"backoff": "closed-form", **per_frame},
        ),
    }
    curves = {}
    for label, (total, cell, settings) in schemes.items():
        first, second = np.array(
            [_goodputs(_pair(w, **cell), frames, **settings) for w in weights]
        ).T
        curves[label], even = (first, second), (first + second)[weights.index(0.5)]
        if total:
            report.near(
                f"Fig. 1, {label}: sum at equal weights", total, even, percent=2, source="reference"
            )
        elif "requests" in cell:
            least = np.array([first.min(), second.min()])
            claim = "Fig. 1: least mean goodputs under requests"
            holds = np.all(least >= np.multiply(0.95, REQUESTS))
            figures = listed(REQUESTS), listed(least)
            report.note(claim, *figures, holds, ">= 95% of each", "reference")
        else:
            gain = 100 * (even / np.add(*curves["exact back-off"])[weights.index(0.5)] - 1)
            report.note(
                "Gain of power control at equal weights, %", "small", gain, 0 <= gain < 5, "0 to 5"
            )
    report.plots["fig1"] = Plot(
        "Fig. 1: goodput region", "User 1, bits a frame", "User 2, bits a frame", curves
    )


def tracking(report: Report) -> None:
    """Fig. 2: the on-line algorithm follows requests that change, averaged over ten runs."""
    scenario, rows = Scenario.load("stefanatos"), []
    for frame in roll_out("goodput", scenario, 10, 10_000, backoff="closed-form", step=0.001):
        rows.append(
            [frame.after["delivered_bits"].mean(axis=0), frame.obs["min_rate_bps"][0] / 1e3]
        )
    goodputs, requests = np.swapaxes(rows, 0, 1)
    settled = [slice(end - 1000, end) for end in range(2500, 10_001, 2500)]
    error = max(
        100 * np.abs(goodputs[s, :2].mean(0) / requests[s, :2].mean(0) - 1).max() for s in settled
    )
    claim = "Fig. 2: worst error of a settled 1,000-frame mean, %"
    report.require(claim, "tracks", error, error <= 2, "<= 2")
    times, means = np.arange(10, 10_000, 20), goodputs.reshape(500, 20, -1).mean(axis=1)
    curves = {
        "user 1": means[:, 0],
        "user 2": means[:, 1],
        "best effort, each": means[:, 2:].mean(1),
    }
    curves |= {"request 1": requests[times, 0], "request 2": requests[times, 1]}
    lines = {label: (times, y) for label, y in curves.items()}
    report.plots["fig2"] = Plot(
        "Fig. 2: tracking", "Frame", "Bits a frame", lines, ("request 1", "request 2")
    )


EXPERIMENTS = (backoff, region, tracking)
