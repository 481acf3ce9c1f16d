"""The experiments of Choi, Jeon and Jeong (2009). docs/papers.md says what is assumed."""

import functools
from typing import Any

import numpy as np

from baselines.papers.exact import best_utility
from baselines.papers.report import Report, listed
from baselines.papers.runs import Run, rising, roll_out, run, user
from ofdma_env import Scenario
from ofdma_env.core.plots import Plot

STEP_PER_KBPS = 5e-6
WARMUP = 4000  # what the multipliers need to settle from 0
BITS_PER_KBPS = 4  # in a frame


def _real_time(rate: float, deviation: float, deadline_s: float = 2.0) -> dict[str, Any]:
    qos = {"min_rate_bps": 1e3 * rate, "max_rate_deviation_bps": 1e3 * deviation}
    traffic = {"model": "periodic", "period_s": 0.004, "packet_bits": 2048}
    return {"traffic": traffic, "qos": qos | {"deadline_s": deadline_s, "max_loss": 1}}


def _best_effort(rate: float) -> dict[str, Any]:
    return {"qos": {"min_rate_bps": 1e3 * rate}}


def _mobile(flows: list[dict[str, Any]], resources: int = 512) -> Scenario:
    radio = {"resources": resources, "resource_bandwidth_hz": 512 * 2500 / resources}
    users = [user(flow, speed_kmh=50) for flow in flows]
    return Scenario.load("choi").replace(radio=radio, users=users)


def _stationary(flows: list[dict[str, Any]], resources: int = 512, **channel: Any) -> Scenario:
    """The paper omits the mean SNR. It and the delay spread are fitted to Fig. 2."""
    users = [user(flow, speed_kmh=50, snr_db=0) for flow in flows]
    channel = {"delay_spread_s": 0.65e-6, **channel}
    return _mobile(flows, resources).replace(cell=None, channel=channel, users=users)


_FIGURE_1_FLOWS = [_real_time(200, 100)] * 4 + [_best_effort(0)] * 4


def rounds(report: Report) -> None:
    """Fig. 1: how many rounds Algorithm 1 takes."""
    frames, cells = report.size((25_000, 4), (2500, 2))
    scenario = _stationary(_FIGURE_1_FLOWS)
    result = run("dual", scenario, cells, frames, WARMUP, step_per_kbps=STEP_PER_KBPS, rounds=200)
    counts = np.array([state.cells["rounds"] for state in result.states[WARMUP:]])
    settled = 100 * np.mean(counts <= 20)
    report.require("Fig. 1: frames settled in 20 rounds, %", 95, settled, settled >= 94, ">= 94")
    curve = np.arange(41), [np.mean(counts <= most) for most in range(41)]
    report.plots["fig1"] = Plot(
        "Fig. 1: rounds of Algorithm 1", "Rounds", "Share of frames settled", {"dual": curve}
    )


def optimality(report: Report) -> None:
    """Algorithm 1 against the linear program of (11), at the multipliers that it meets."""
    samples = report.size(200, 40)
    for resources, most in ((512, 0.1), (25, 2.0)):
        scenario, gaps = _stationary(_FIGURE_1_FLOWS, resources), []
        rate_bits = np.array([200 * BITS_PER_KBPS] * 4 + [0] * 4)
        frames = roll_out("dual", scenario, 1, WARMUP + 10 * samples, step_per_kbps=STEP_PER_KBPS)
        for index, frame in enumerate(frames):
            if index >= WARMUP and index % 10 == 0:
                u, v = frame.state.flows["u"][0], frame.state.flows["v"][0]
                u = np.where(rate_bits == 0, u + 1, u)
                bits = np.log2(1 + frame.obs["snr"][0]) * 512 * 10 / resources
                carried = frame.after["carried_bits"][0]
                ours = u @ carried + v @ (rate_bits - np.abs(carried - rate_bits))
                amounts = np.array([rate_bits, np.full(8, np.inf)])
                gaps.append(
                    100 * (1 - ours / best_utility(bits, np.array([u + v, u - v]), amounts))
                )
        claim, gap = f"Gap to the LP of (11) at {resources} subcarriers, %", np.mean(gaps)
        report.require(claim, 0, gap, gap <= most, f"<= {most:g}", "reference")


def convergence(report: Report) -> None:
    """Fig. 2: the multipliers under both step rules, and the rates that they give."""
    flows = [_real_time(400, 200), _real_time(400, 400), _best_effort(0), _best_effort(700)]
    frames, cells = report.size((25_000, 4), (3000, 4))
    rules = {
        "constant": ([398, 398, 394, 700], [201, 359], "jakes", {"step_per_kbps": STEP_PER_KBPS}),
        "1/t": (
            [400, 401, 391, 700],
            [201, 362],
            "none",
            {"step_per_kbps": 0.002, "diminishing": True},
        ),
    }
    for rule, (rates, deviations, memory, settings) in rules.items():
        result = run(
            "dual", _stationary(flows, time_correlation=memory), cells, frames, WARMUP, **settings
        )
        kbps = result.carried / BITS_PER_KBPS
        # The 1/t rule never forgets its start, which the paper does not give.
        near = functools.partial(report.near, required=rule == "constant")
        for flow, rate in enumerate(rates):
            claim = f"Fig. 2, {rule} step: rate {flow + 1}, kb/s"
            near(claim, rate, kbps[..., flow].mean(), percent=5 if flow == 2 else 1)
        for flow, deviation in enumerate(deviations):
            claim = f"Fig. 2, {rule} step: AADTR {flow + 1}, kb/s"
            near(claim, deviation, np.abs(kbps[..., flow] - 400).mean(), percent=4)
        history = np.array([state.flows for state in result.states])
        published = {"u1": 1.09, "u2": 0.99, "u3": 0, "u4": 0.32, "v1": 0.33, "v2": 0}
        tracks = {name: history[name[0]][..., int(name[1]) - 1] for name in published}
        for name, track in tracks.items():
            near(
                f"Fig. 2, {rule} step: {name}", published[name], track[WARMUP:].mean(), within=0.12
            )
        report.plots["fig2-" + rule.replace("1/t", "diminishing")] = Plot(
            f"Fig. 2: multipliers, {rule} step",
            "Frame",
            "Multiplier",
            {name: (np.arange(len(track))[::20], track[::20, 0]) for name, track in tracks.items()},
        )


def _drive(
    report: Report, name: str, flows: list[dict[str, Any]], frames: int, **settings: Any
) -> Run:
    """Run the mobile cell. A quick run cuts the same band into a quarter of the subcarriers."""
    wider = report.size(1, 4)
    if name == "dual":
        settings["step_per_kbps"] = STEP_PER_KBPS
    else:  # the paper's weight is for the rate of a subcarrier of 2.5 kHz
        settings["best_effort_weight"] = 0.1 / wider
    return run(name, _mobile(flows, 512 // wider), 4, frames, WARMUP, **settings)


def deviation_limits(report: Report) -> None:
    """Figs. 3-5: what the limit D on deviation does."""
    limits = report.size([100, 300, 500, 700], [100, 700])
    deadlines, floors = (0.2, 0.5, 1.0, 2.0), (0, 500, 1000, 1500)
    rates, deviations = np.zeros((2, len(limits)))
    drops, throughputs = np.zeros((2, len(limits), 4))
    for index, limit in enumerate(limits):
        flows = [_real_time(700, limit, s) for s in deadlines] + [_best_effort(r) for r in floors]
        result = _drive(report, "dual", flows, 48_000)
        kbps = result.carried / BITS_PER_KBPS
        rates[index], deviations[index] = kbps[..., :4].mean(), np.abs(kbps[..., :4] - 700).mean()
        drops[index], throughputs[index] = result.loss()[:4], kbps[..., 4:].mean(axis=(0, 1))
        claim, near = f"Fig. 3, D = {limit}:", functools.partial(report.near, source="reference")
        near(f"{claim} rate, kb/s", 700, rates[index], percent=3)
        near(f"{claim} AADTR, kb/s", limit, deviations[index], percent=15 if limit == 100 else 3)
    for claim, values in (
        ("Fig. 4: drops rise with D, %", 100 * drops.mean(axis=1)),
        ("Fig. 5: best-effort throughput rises with D, Mb/s", throughputs.sum(axis=1) / 1e3),
    ):
        report.require(claim, "rises", listed(values), rising(values), "never falls")
    of_real_time = {"rate": (limits, rates), "AADTR": (limits, deviations)}
    by_deadline = {f"deadline {s:g} s": (limits, drops[:, at]) for at, s in enumerate(deadlines)}
    by_floor = {f"R = {r} kb/s": (limits, throughputs[:, at]) for at, r in enumerate(floors)}
    report.plots["fig3"] = Plot("Fig. 3: real-time users", "D, kb/s", "kb/s", of_real_time)
    report.plots["fig4"] = Plot("Fig. 4: drops", "D, kb/s", "Drop rate", by_deadline)
    report.plots["fig5"] = Plot("Fig. 5: best effort", "D, kb/s", "kb/s", by_floor)


def against_mlwdf(report: Report) -> None:
    """Figs. 6 and 7: the dual allocator and the paper's M-LWDF, as users are added."""
    counts = report.size([4, 8, 12, 16, 20], [4, 12])
    schemes: dict[str, tuple[str, dict[str, Any]]] = {
        "dual": ("dual", {}),
        "M-LWDF": ("mlwdf-choi", {"cap_at_backlog": False}),
        "M-LWDF, stopping\nat the backlog": ("mlwdf-choi", {}),
    }
    drops, mbps = np.zeros((2, len(schemes), len(counts)))
    for row, (name, settings) in enumerate(schemes.values()):
        for column, count in enumerate(counts):
            flows = [_real_time(700, 300)] * (count // 2) + [_best_effort(200)] * (count // 2)
            result = _drive(report, name, flows, report.size(16_000, 3000), **settings)
            drops[row, column] = 100 * result.loss()[: count // 2].mean()
            mbps[row, column] = result.delivered[..., count // 2 :].sum(axis=2).mean() / 4000
    gains = 100 * (mbps[0] / mbps[1:] - 1)
    for count, gain in zip(counts, gains[0], strict=True):
        add, least = (report.require, 15) if count <= 12 else (report.note, 0)
        claim = f"Fig. 7: throughput over M-LWDF at {count} users, %"
        add(claim, "> 0", gain, gain > least, f"> {least}")
    claim = "Fig. 7: the same if M-LWDF stops at the backlog, %"
    report.note(claim, "> 0", listed(gains[1]), gains[1].min() > 0, "each > 0")
    steady = drops[0].max() <= 2 * drops[0].min()
    claim = "Fig. 6: drops of dual as users grow, %"
    report.note(claim, "steady", listed(drops[0], 2), steady, "within twofold")
    claim = "Fig. 6: drops of M-LWDF as users grow, %"
    report.note(claim, "rise", listed(drops[1], 2), rising(drops[1]), "never falls")
    claim, excess = "Fig. 6: drops of dual less those of M-LWDF, points", drops[0] - drops[1]
    report.note(claim, "< 0", listed(excess, 2), excess.max() <= 0, "each <= 0")
    by_drops, by_mbps = (
        {label: (counts, values[row]) for row, label in enumerate(schemes)}
        for values in (drops, mbps)
    )
    report.plots["fig6"] = Plot("Fig. 6: real-time drops", "Users", "%", by_drops)
    report.plots["fig7"] = Plot("Fig. 7: best-effort throughput", "Users", "Mb/s", by_mbps)


EXPERIMENTS = (rounds, optimality, convergence, deviation_limits, against_mlwdf)
