"""The experiments of Liu, Schmeink and Mathar (2009). docs/papers.md says what is assumed."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from baselines.papers.branch_and_bound import optimal_rate
from baselines.papers.exact import best_split
from baselines.papers.report import Report, listed
from baselines.papers.runs import Transition, roll_out, user
from ofdma_env import Scenario
from ofdma_env.core.arrays import Doubles
from ofdma_env.core.plots import Plot
from ofdma_env.traffic.flows import flow_table

SERVICES = {4: 1, 2: 4, 1: 5}  # Table I: bits a symbol, and tenths of the draws
CASES = {"one terminal": 1, "two terminals": 2}


def _cell(subcarriers: int, terminals: int, bits: int, alpha: float) -> Scenario:
    preset = Scenario.load("liu")
    margin, adaptive = (flow.model_dump() for flow in preset.flows)
    margin["qos"]["min_rate_bps"], snr_db = 1e3 * bits, 5 + 12 - 10 * math.log10(subcarriers)
    groups = [[margin, adaptive]] if terminals == 1 else [[margin], [adaptive]]
    return preset.replace(
        radio={"resources": subcarriers},
        channel={"tap_powers_db": (-20 * alpha * np.arange(8) / math.log(10)).tolist()},
        users=[user(*flows, snr_db=snr_db) for flows in groups],
    )


def _draws(
    subcarriers: int, terminals: int, draws: int, alpha: float = 0.5, **settings: Any
) -> Iterator[tuple[Scenario, int, Transition]]:
    """Yield batches that hold this many channels in all, with Table I's mix of services."""
    for bits, tenths in SERVICES.items():
        scenario, frames = _cell(subcarriers, terminals, bits, alpha), draws * tenths // 100
        for frame in roll_out("ellipsoid", scenario, 10, frames, 10 * bits, **settings):
            yield scenario, bits, frame


def _rates(bits: int, frame: Transition) -> Doubles:
    """Return the rate-adaptive bits, which count for nothing where the other service is short."""
    margin, adaptive = frame.after["delivered_bits"].T
    return np.where(margin >= bits * (1 - 1e-6), adaptive, 0.0)


def _gains(scenario: Scenario, frame: Transition) -> Doubles:
    """Return `[cell, service, subcarrier]`, at even power and after the gaps."""
    flows = flow_table(scenario)
    return np.ascontiguousarray(frame.obs["snr"][:, flows["user"]] * flows["snr_scale"][:, None])


def _levels(frame: Transition) -> Doubles:
    """Return the dual's x and y in each cell."""
    return np.column_stack([frame.state.flows["level"][:, 0], frame.state.cells["level"]])


def _mean_rate(subcarriers: int, terminals: int, draws: int, alpha: float) -> float:
    batches = _draws(subcarriers, terminals, draws, alpha)
    return float(np.mean([_rates(bits, frame) for _, bits, frame in batches]))


def rates(report: Report) -> None:
    """Fig. 1: the rate-adaptive rate, by subcarriers and by the decay of the taps."""
    (sizes, draws), curves = report.size(([8, 10, 12, 14, 16], 10_000), ([8, 12, 16], 2000)), {}
    for case, terminals in CASES.items():
        for alpha in (0.25, 0.5, 1.0):
            means = [_mean_rate(size, terminals, draws, alpha) for size in sizes]
            curves[f"{case}, alpha {alpha:g}"] = sizes, means
        at_16 = [curves[f"{case}, alpha {alpha:g}"][1][-1] for alpha in (0.25, 0.5, 1.0)]
        claim = f"Fig. 1, {case}: bits at N = 16"
        report.near(claim, (11.3, 11.9)[terminals - 1], at_16[1], within=0.4, source="reference")
        claim = f"Fig. 1, {case}: bits fall as alpha grows"
        report.note(
            claim, "fall", listed(at_16), at_16 == sorted(at_16, reverse=True), "never rise"
        )
    one, two = (curves[f"{case}, alpha 0.5"][1][-1] for case in CASES)
    report.note(
        "Fig. 1: gain of two terminals over one at N = 16, bits", "> 0", two - one, two > one, "> 0"
    )
    report.plots["fig1"] = Plot(
        "Fig. 1: rate-adaptive rate", "Subcarriers", "Bits a symbol", curves
    )


def _against_exhaustive(subcarriers: int, terminals: int, draws: int) -> tuple[float, float, float]:
    """Return the loss in % with and without the search, and the levels' mean square error."""
    optima, ours, errors = [], [], []
    unit = 10**1.2 / subcarriers  # even power, in the paper's units
    for scenario, bits, frame in _draws(subcarriers, terminals, draws):
        gains, levels = _gains(scenario, frame), _levels(frame)
        best = np.array([best_split(margin, adaptive, float(bits)) for margin, adaptive in gains])
        optima += best[:, 0].tolist()
        ours += _rates(bits, frame).tolist()
        errors += (unit * (levels - best[:, 1:]))[best[:, 0] > 0].tolist()
    plain = [_rates(bits, f) for _, bits, f in _draws(subcarriers, terminals, draws, search=False)]
    searched, visited = (100 * (1 - np.sum(found) / np.sum(optima)) for found in (ours, plain))
    return float(searched), float(visited), float(np.mean(np.square(errors)))


def optimality(report: Report) -> None:
    """Figs. 2 and 3: the water levels and the rate, against exhaustive search."""
    sizes, draws = report.size(([8, 10, 12, 14, 16], 3000), ([8, 12, 16], 500))
    losses: dict[str, Any] = {}
    errors: dict[str, Any] = {}
    for case, terminals in CASES.items():
        searched, visited, error = np.array(
            [_against_exhaustive(n, terminals, draws) for n in sizes]
        ).T
        losses |= {case: (sizes, searched), f"{case},\nwithout the search": (sizes, visited)}
        errors[case] = sizes, error
        for size, most in ((8, 0.01), (12, 0.002), (16, 0.002)):
            loss, claim = searched[sizes.index(size)], f"Fig. 3, {case}: loss at N = {size}, %"
            report.require(claim, 0, loss, loss <= most, f"<= {most:g}", "reference")
    one, two = (error[-1] for _, error in errors.values())
    claim = "Fig. 2: error of the levels at N = 16, one and two terminals"
    report.note(claim, "smaller for two", listed([one, two], 2), two < one, "second < first")
    one, two = (np.mean(losses[f"{case},\nwithout the search"][1]) for case in CASES)
    claim = "Fig. 3: mean loss without our search, one and two terminals, %"
    report.note(claim, "smaller for one", listed([one, two], 2), one < two, "first < second")
    report.plots["fig2"] = Plot(
        "Fig. 2: the dual's water levels", "Subcarriers", "Mean square error", errors, log_y=True
    )
    report.plots["fig3"] = Plot(
        "Fig. 3: loss against exhaustive search", "Subcarriers", "% of the rate", losses, log_y=True
    )


def _plain_loss(subcarriers: int, terminals: int, draws: int) -> float:
    """Return the % that the paper's own method loses, against branch and bound."""
    optimum = ours = 0.0
    for scenario, bits, frame in _draws(subcarriers, terminals, draws, search=False):
        for gains, (x, y) in zip(_gains(scenario, frame), _levels(frame), strict=True):
            optimum += optimal_rate(gains[0], gains[1], float(bits), max(x, 1e-9), max(y, 1e-9))
        ours += _rates(bits, frame).sum()
    return 100 * (1 - ours / optimum)


def many_subcarriers(report: Report) -> None:
    """The main claim: above 16 subcarriers, the method alone loses at most 0.002%."""
    (sizes, draws), curves = report.size(([16, 20, 32, 64], 3000), ([16, 32], 300)), {}
    for case, terminals in CASES.items():
        curves[case] = sizes, [_plain_loss(size, terminals, draws) for size in sizes]
        for size, loss in list(zip(*curves[case], strict=True))[1:]:
            claim = f"Above N = 16, {case}: loss at N = {size} without our search, %"
            report.note(claim, 0.002, loss, loss <= 0.002, "<= 0.002")
    title = "The loss without our search, against branch and bound"
    report.plots["many"] = Plot(title, "Subcarriers", "% of the rate", curves, log_y=True)


EXPERIMENTS = (rates, optimality, many_subcarriers)
