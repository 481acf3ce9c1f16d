"""The experiments of Hassan and Assaad (2011). docs/papers.md says what is assumed."""

from collections.abc import Callable
from typing import Any

import numpy as np

from baselines.hinf.controller import least_pi2
from baselines.papers.exact import best_sum_rate, time_sharing_bound
from baselines.papers.report import Report, listed
from baselines.papers.runs import Run, roll_out, run
from baselines.power.allocator import new_allocator
from baselines.power.frames import solve_one_frame
from ofdma_env import Scenario
from ofdma_env.core.arrays import Doubles
from ofdma_env.core.plots import Plot
from ofdma_env.phy.link import new_link
from ofdma_env.traffic.flows import flow_table

TARGET_SLOTS = 10
WARMUP = 100
SIZES = (32, 500), (12, 200)  # layouts and slots, in a full run and in a quick one
KEEPS, DOES_NOT = "< 10 and < 1", ">= 10 or >= 1"
AS_PRINTED: dict[str, Any] = {
    "set_point": 1,
    "alpha": 1,
    "alpha_sensitivity": 1,
    "overload": "cut",
    "cap_at_backlog": False,
}
SCHEMES: dict[str, tuple[str, dict[str, Any]]] = {
    "H-infinity": ("hinf", AS_PRINTED),
    "M-LWDF": ("mlwdf-power", {"cap_at_backlog": False}),
    "PF": ("pf-power", {"cap_at_backlog": False}),
}


def _cell(load: float, users: int = 10, resources: int = 24) -> Scenario:
    """Return the cell at a load in packets a slot. The first is nearest, the last farthest."""
    preset = Scenario.load("hassan")
    near, middle, far = groups = [group.model_dump() for group in preset.users]
    for (flow,) in (group["flows"] for group in groups):
        flow["traffic"]["rate_bps"] = 1e6 * load
        flow["buffer_bits"] = 1e3 * load * (TARGET_SLOTS + 1)
    between = [middle | {"count": users - 2}] if users > 2 else []
    return preset.replace(radio={"resources": resources}, users=[near, *between, far])


def _run(report: Report, scheme: str, scenario: Scenario) -> Run:
    (name, settings), (cells, frames) = SCHEMES[scheme], report.size(*SIZES)
    return run(name, scenario, cells, frames, WARMUP, **settings)


def _delays(result: Run) -> Doubles:
    """Return each user's mean delay in slots, by Little's law."""
    return np.asarray((result.backlog.mean(axis=0) / result.delivered.mean(axis=0)).mean(axis=0))


def _holding(result: Run) -> tuple[str, bool]:
    """Return the mean delay and the % dropped, and whether the target is kept.

    The buffer caps every scheme's delay, so a delay counts only where almost nothing is dropped.
    """
    delay, dropped = _delays(result).mean(), 100 * result.loss().mean()
    return listed([delay, dropped]), bool(delay < TARGET_SLOTS and dropped < 1)


def delays(report: Report) -> None:
    """Figs. 2-5: delay and outage as the load grows."""
    loads = report.size([2, 4, 6, 7, 8, 9, 10], [6, 8, 9])
    means, spreads, outages, runs = {}, {}, {}, {}
    for scheme in SCHEMES:
        results = [_run(report, scheme, _cell(load)) for load in loads]
        runs[scheme] = {load: _holding(result) for load, result in zip(loads, results, strict=True)}
        means[scheme] = loads, [_delays(result).mean() for result in results]
        spreads[scheme] = loads, [_delays(result)[-1] - _delays(result)[0] for result in results]
        outages[scheme] = loads, [result.dropped.any(axis=2).mean() for result in results]
    ours, mlwdf = (dict(zip(*means[scheme], strict=True)) for scheme in ("H-infinity", "M-LWDF"))
    for load, expected, expected_mlwdf in ((6, 7.9, 3.1), (8, 8.8, 4.6)):
        claim = f"Fig. 2, load {load}: mean delay of"
        report.near(f"{claim} H-infinity", expected, ours[load], within=1, source="reference")
        report.near(f"{claim} M-LWDF", expected_mlwdf, mlwdf[load], within=1, source="reference")
    for load in (6, 8, 9):
        claim = f"Fig. 2, load {load}: H-infinity keeps 10 slots: delay, % dropped"
        report.note(claim, "< 10", *runs["H-infinity"][load], KEEPS)
    for load in (8, 9):
        claim, (figures, kept) = f"Fig. 2, load {load}: M-LWDF does not", runs["M-LWDF"][load]
        report.note(claim, "> 10", figures, not kept, DOES_NOT)
    figures, kept = _holding(run("round-robin", _cell(8), *report.size(*SIZES), WARMUP))
    claim = "Load 8: round-robin does not, so the test can fail"
    report.require(claim, "fails it", figures, not kept, DOES_NOT, "reference")
    for words, curves in (
        ("Fig. 3: worst less best user's delay", spreads),
        ("Fig. 4: outage", outages),
    ):
        pair = [curves[scheme][1][loads.index(8)] for scheme in ("H-infinity", "M-LWDF")]
        claim = f"{words} at load 8, H-infinity and M-LWDF"
        report.note(claim, "lower first", listed(pair, 2), pair[0] < pair[1], "first < second")
    larger = [_delays(_run(report, "H-infinity", _cell(load, 20, 50))).mean() for load in loads]
    at_9 = larger[loads.index(9)]
    claim, pair = "Fig. 5, load 9: delay with 20 users on 50, and 10 on 24", [at_9, ours[9]]
    report.note(claim, "lower first", listed(pair), at_9 < ours[9], "first < second")
    sizes = {"10 users on 24": means["H-infinity"], "20 users on 50": (loads, larger)}
    for number, title, unit, curves in (
        (2, "mean delay", "Slots", means),
        (3, "worst less best user's delay", "Slots", spreads),
        (4, "outage", "Share of slots with a drop", outages),
        (5, "mean delay of H-infinity", "Slots", sizes),
    ):
        report.plots[f"fig{number}"] = Plot(
            f"Fig. {number}: {title}", "Packets a slot and user", unit, curves
        )


def attenuation(report: Report) -> None:
    """Table IV: the least pi^2."""
    for alpha, expected in ((0.1, 2.1446), (1, 3.2470), (10, 12.5239)):
        claim, least = f"Least pi^2 at alpha {alpha}", least_pi2(alpha)
        report.near(claim, expected, least, within=1e-3, source="reference", required=False)
    published, rows = {2: 3.0575, 4: 2.7943, 6: 2.6564, 8: 2.549, 10: 2.437}, []
    for users, value in published.items():
        states = _run(report, "H-infinity", _cell(9, users)).states[WARMUP:]
        rows.append(
            [users, value, round(float(np.mean([s.cells["least_pi2"] for s in states])), 4)]
        )
    report.tables["table4"] = [["users", "published pi^2", "measured pi^2"], *rows]
    ours = [row[2] for row in rows]
    holds = np.allclose(ours, [*published.values()], rtol=0.05)
    claim = "Table IV: pi^2 for 2 to 10 users"
    report.note(claim, listed(published.values()), listed(ours), holds, "each 5%")


def _mean_gap(
    scenario: Scenario, draws: int, optimum: Callable[[Doubles, Doubles], float]
) -> float:
    """Return the % of the sum rate that P2's solver loses, where it meets a slot's arrivals."""
    link, flows = new_link(scenario), flow_table(scenario)
    obs = next(roll_out("max-rate", scenario, draws, 1)).obs
    allocator = new_allocator(scenario, link, flows, weigh_overload=False)
    requests, rates = allocator.requests, np.zeros((draws, len(flows)))
    for draw in range(draws):
        requests["least_bits"], requests["most_bits"] = obs["arrived_bits"][draw], np.inf
        grant = solve_one_frame(allocator, obs["snr"][draw])
        np.add.at(rates[draw], grant["flow"], grant["share"] * grant["rate"])
    least = obs["arrived_bits"] / link.resource_bits
    met = np.flatnonzero(np.all(rates >= least, axis=1))
    gaps = [1 - rates[i].sum() / optimum(obs["snr"][i].astype(float), least[i]) for i in met]
    return 100 * float(np.mean(gaps))


def optimality(report: Report) -> None:
    """The solver of P2 against exhaustive search, and against the optimum with time sharing."""
    draws = report.size(300, 60)
    for claim, scenario, optimum, most in (
        ("P2: gap to exhaustive search at 3 x 6, %", _cell(4, 3, 6), best_sum_rate, 1),
        ("P2: gap to time sharing at 10 x 24, %", _cell(6), time_sharing_bound, 9),
    ):
        gap = _mean_gap(scenario, draws, optimum)
        report.require(claim, 0, gap, gap <= most, f"<= {most}", "reference")


EXPERIMENTS = (delays, attenuation, optimality)
