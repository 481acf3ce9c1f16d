"""The experiments of Lee and Huang (2012). docs/papers.md says what is fitted and assumed."""

import math
from typing import Any

import numpy as np

from baselines.papers.report import Report, listed
from baselines.papers.runs import Run, run, user
from ofdma_env import Scenario
from ofdma_env.core.plots import Plot
from ofdma_env.qos.statistics import QOS_SLACK

BITS_PER_MBPS = 5000  # in a frame
SCHEMES: dict[str, tuple[str, dict[str, Any]]] = {
    "proposed": ("min-bandwidth", {}),
    "M-LWDF": ("mlwdf-two-stage", {}),
    "beta 0": ("kim", {"beta": 0}),
    "beta 1": ("kim", {"beta": 1}),
    "beta inf": ("kim", {"beta": "inf"}),
    "max throughput": ("max-rate", {}),
}


def _cell(stations: int, video_loss: float | None = None) -> Scenario:
    """Return the first scenario, or with a loss target for video, the second."""
    preset = Scenario.load("lee")
    real_time, best_effort = (group.model_dump() for group in preset.users)
    if video_loss is not None:
        video = {"model": "periodic", "period_s": 0.04, "packet_bits": 267 * 8, "size_sigma": 0.8}
        real_time["flows"] += (
            {"traffic": video, "qos": {"deadline_s": 0.16, "max_loss": video_loss}},
        )
    return preset.replace(users=[real_time | {"count": stations}, best_effort])


def _run(report: Report, scheme: str, scenario: Scenario, **changes: Any) -> Run:
    name, settings = SCHEMES[scheme]
    return run(name, scenario, 1, report.size(10_000, 1500), **settings | changes)


def _mbps(result: Run) -> float:
    return float(result.delivered.sum(axis=2).mean() / BITS_PER_MBPS)


def voice(report: Report) -> None:
    """Figs. 3 and 4: throughput and loss as voice stations are added."""
    counts = report.size(list(range(10, 90, 10)), [20, 40, 60, 80])
    mbps, losses = {}, {}
    for scheme in SCHEMES:
        results = [(count, _run(report, scheme, _cell(count))) for count in counts]
        mbps[scheme] = counts, [_mbps(result) for _, result in results]
        losses[scheme] = counts, [result.loss()[:count].mean() for count, result in results]
    at_60 = {scheme: values[counts.index(60)] for scheme, (_, values) in mbps.items()}
    report.near("Fig. 3: proposed at 60 stations, Mb/s", 6.018, at_60["proposed"], percent=5)
    report.near("Fig. 3: beta 0 at 60 stations, Mb/s", 4.696, at_60["beta 0"], percent=5)
    gain = 100 * (at_60["proposed"] / at_60["M-LWDF"] - 1)
    report.note("Fig. 3: proposed over M-LWDF at 60 stations, %", "> 0", gain, gain > 0, "> 0")
    loss = losses["proposed"][1][counts.index(60)]
    report.note("Fig. 4: loss of proposed at 60 stations", 0.1, loss, loss <= 0.105, "<= 0.105")
    loss = losses["max throughput"][1][counts.index(60)]
    report.require("Fig. 4: loss under maximum throughput", 0.8, loss, loss > 0.75, "> 0.75")
    report.plots["fig3"] = Plot("Fig. 3: throughput", "Voice stations", "Mb/s", mbps)
    report.plots["fig4"] = Plot("Fig. 4: loss", "Voice stations", "Mean loss", losses)


def stated_numerology(report: Report) -> None:
    """The gain of Fig. 3 with Table II as it stands, and an assumed 10 dB at the cell's edge."""
    fitted = _cell(60)
    assert fitted.cell is not None
    stated = fitted.replace(
        radio={"resource_bandwidth_hz": 384e3},
        link={"model": "wimax", "steps": []},
        cell={"power_dbm": fitted.cell.power_dbm + 19.7 + 10 * math.log10(1.5)},
    )
    proposed, strict = (_mbps(_run(report, scheme, stated)) for scheme in ("proposed", "beta 0"))
    gain = 100 * (proposed / strict - 1)
    report.near("Stated numerology: proposed, Mb/s", 6.018, proposed, percent=5, required=False)
    report.note("Stated numerology: gain over beta 0, %", 28, gain, gain > 23, "> 23")


def integer_program(report: Report) -> None:
    """Figs. 5 and 6: the matrix method against the integer program."""
    counts, frames = report.size(([10, 30, 50, 60], 600), ([10, 30], 150))
    mbps, losses = {}, {}
    for label, name in (("matrix", "min-bandwidth"), ("ILP", "min-bandwidth-ilp")):
        results = [(count, run(name, _cell(count), 1, frames)) for count in counts]
        mbps[label] = counts, [_mbps(result) for _, result in results]
        losses[label] = counts, [result.loss()[:count].mean() for count, result in results]
    share = 100 * np.divide(mbps["matrix"][1], mbps["ILP"][1]).min()
    claim = "Fig. 5: matrix against ILP throughput, at its worst, %"
    report.require(claim, "close", share, share >= 96, ">= 96")
    apart = np.abs(np.subtract(losses["matrix"][1], losses["ILP"][1])).max()
    claim = "Fig. 6: matrix and ILP loss, at their furthest apart"
    report.note(claim, "close", apart, apart < 0.01, "< 0.01")
    report.plots["fig5"] = Plot("Fig. 5: throughput", "Voice stations", "Mb/s", mbps)
    report.plots["fig6"] = Plot("Fig. 6: loss", "Voice stations", "Mean loss", losses)


def two_flows(report: Report) -> None:
    """Table III and Fig. 7: 13 stations with voice and video, as video's loss target grows."""
    targets, schemes = report.size([0.05, 0.1, 0.15, 0.2, 0.25], [0.05, 0.25]), [*SCHEMES][:4]
    results = {s: [_run(report, s, _cell(13, target)) for target in targets] for s in schemes}
    losses = {s: np.array([r.loss()[:26].reshape(13, 2) for r in results[s]]) for s in schemes}
    for target, (voice, video) in zip(targets, np.median(losses["proposed"], axis=1), strict=True):
        claim = f"Table III, proposed at {target:.0%}: median loss of"
        report.near(f"{claim} voice", 0.1, voice, within=0.002, source="reference")
        report.near(f"{claim} video", target, video, within=0.002, source="reference")
    for scheme, published in (("M-LWDF", 0.0025), ("beta 0", 0.0182), ("beta 1", 0.0671)):
        loss, claim = losses[scheme][0, :, 0].mean(), f"Table III, {scheme} at 5%: loss of voice"
        report.note(claim, published, loss, 0.5 < loss / published < 2, "within twofold")
    heading = ["video target", *(f"{s}: {flow}" for s in schemes for flow in ("voice", "video"))]
    means = np.column_stack([targets, *(losses[scheme].mean(axis=1) for scheme in schemes)])
    report.tables["table3"] = [heading, *means.round(4).tolist()]
    mbps = {scheme: (targets, [_mbps(result) for result in results[scheme]]) for scheme in schemes}
    best, *others = (np.array(values) for _, values in mbps.values())
    gains = 100 * (best / np.max(others, axis=0) - 1)
    claim = "Fig. 7: proposed over the next best, %"
    report.note(claim, "> 0", listed(gains, 2), gains.min() > 0, "each > 0")
    report.plots["fig7"] = Plot("Fig. 7: throughput", "Loss target of video", "Mb/s", mbps)


def preprocessor(report: Report) -> None:
    """Table IV: how many flows meet their targets. And one station on which the effect shows."""
    schemes = {
        "proposed": ("proposed", {}),
        "no pre-processor": ("proposed", {"preprocessor": False}),
        "M-LWDF": ("M-LWDF", {}),
    }
    rows: list[Any] = [["stations", *(f"{s}: {f}" for s in schemes for f in ("voice", "video"))]]
    for count in report.size([10, 20, 30, 40, 50], [20, 40]):
        results = [_run(report, s, _cell(count, 0.1), **changes) for s, changes in schemes.values()]
        met = [r.loss()[: 2 * count].reshape(count, 2) <= 0.1 * (1 + QOS_SLACK) for r in results]
        rows.append([count, *np.sum(met, axis=1).ravel().tolist()])
    report.tables["table4"] = rows
    _, *flows = next(row for row in rows if row[0] == 40)
    claim = "Table IV, 40 stations: voice/video met, with and without the pre-processor"
    report.note(
        claim,
        "16/40, 16/16",
        "{}/{}, {}/{}".format(*flows),
        flows[1] > 2 * flows[3],
        "video over twice",
    )

    qos = {"deadline_s": 0.016, "max_loss": 0.1}
    traffics = [{"model": "periodic", "period_s": 0.001, "packet_bits": b} for b in (400, 267)]
    station = Scenario(
        radio={"resources": 1, "resource_bandwidth_hz": 480e3},
        channel={"fading": "none"},
        users=[user(*({"traffic": traffic, "qos": qos} for traffic in traffics), snr_db=0)],
    )
    for words, used, expected in (("with", True, (0.396, 0.1)), ("without", False, (0.278, 0.278))):
        losses = run("min-bandwidth", station, 1, 5000, preprocessor=used).loss()
        for flow, loss in enumerate(losses):
            claim = f"One station {words} the pre-processor: loss of flow {flow + 1}"
            report.near(
                claim, expected[flow], loss, within=0.005, source="reference", required=False
            )


EXPERIMENTS = (voice, stated_numerology, integer_program, two_flows, preprocessor)
