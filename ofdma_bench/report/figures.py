"""The figures of a report."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from ofdma_bench.core.documents import Document
from ofdma_bench.report.styles import Style
from ofdma_bench.report.summaries import by_capacity, ranked
from ofdma_env import interquartile_mean
from ofdma_env.evaluation.scoring import PERCENTILES

MOST_CURVES = 8
MOST_SERVICES = 6
LONGEST_LABEL = 36
WIDTH_INCHES = 7.0

Styles = Mapping[str, Style]

_OF_SERVICE = {
    "throughput_bps": ("Throughput, Mb/s", 1e-6),
    "loss": ("Loss, %", 100),
    "p95_delay_s": ("p95 delay, ms", 1e3),
    "qos_met": ("QoS met, %", 100),
}


def ranking(document: Document, styles: Styles) -> Figure:
    """The rewards, and their paired differences, with 95% intervals."""
    entries = ranked(document)
    figure = _new_figure(1.1 + 0.24 * len(entries))
    panels = figure.subplots(1, 2, sharey=True)
    labels = _reward_label(document), f"Paired difference from\n{_short(document['against'] or '')}"
    for axes, key, label in zip(panels, ("reward", "difference"), labels, strict=True):
        for row, (name, entry) in enumerate(entries.items()):
            if entry[key] is not None:
                axes.plot(
                    entry[f"{key}_ci"] or [np.nan] * 2, [row] * 2, color=styles[name]["color"]
                )
                axes.plot(entry[key], row, **styles[name])
        _finish(axes, label)
        _leave_out_outliers(axes, [entry[key] for entry in entries.values()])
    panels[1].axvline(0, color="grey", linewidth=0.8, zorder=0)
    panels[0].set_yticks(range(len(entries)), map(_short, entries))
    panels[0].set_ylim(len(entries) - 0.4, -0.6)
    return figure


def _leave_out_outliers(axes: Axes, values: list[float | None]) -> None:
    """Write a value that would squeeze all the others at the edge, and do not draw it."""
    known = np.array(values, float)
    if np.isfinite(known).sum() >= 6:
        low, high = np.nanquantile(known, [0.25, 1])
        edge = low - 1.5 * (high - low) if high > low else -np.inf
        for row in np.flatnonzero(known < edge).tolist():
            axes.set_xlim(edge, axes.dataLim.xmax + 0.1 * (high - low))
            words = f" \N{LEFTWARDS ARROW} {known[row]:.1f}"
            axes.text(edge, row, words, va="center", size=8, backgroundcolor="white")


def trade_off(document: Document, styles: Styles) -> Figure:
    """Throughput against the share of flows that met their QoS."""
    entries, figure = _scored(document), _new_figure(3.6)
    axes = figure.subplots()
    for name, entry in entries.items():
        style = styles[name] | {"linestyle": "none", "markersize": 7}
        axes.plot(entry["throughput_bps"] / 1e6, 100 * entry["qos_met"], **style)
    _finish(axes, "Throughput of the cell, Mb/s", "Flows that met their QoS, %")
    _add_legend(axes, list(entries))
    return figure


def services(document: Document, styles: Styles) -> Figure | None:
    """A row of panels for each service: its throughput, loss, delay and QoS under each policy."""
    entries = dict(list(_scored(document).items())[:MOST_CURVES])
    names = list(next(iter(entries.values()))["services"])[:MOST_SERVICES] if entries else []
    if not names:
        return None
    figure = _new_figure(0.4 + len(names) * (0.55 + 0.17 * len(entries)))
    grid = figure.subplots(len(names), len(_OF_SERVICE), sharey=True, squeeze=False)
    for service, panels in zip(names, grid, strict=True):
        panels[0].set_title(_short(service), loc="left", weight="bold", size=9)
        for axes, (key, (label, scale)) in zip(panels, _OF_SERVICE.items(), strict=True):
            values = np.array([e["services"][service][key] for e in entries.values()], float)
            for row, name in enumerate(entries):
                axes.plot(values[row] * scale, row, clip_on=False, **styles[name])
            _finish(axes, label if service == names[-1] else "")
            top = np.nanmax(values * scale, initial=0)
            axes.set_xlim(0, 100 if key == "qos_met" else 1.08 * top or 1)
            if np.isnan(values).all():
                axes.set_xticks([])
                axes.text(0.5, 0.5, "none", ha="center", color="grey", transform=axes.transAxes)
    grid[0, 0].set_yticks(range(len(entries)), map(_short, entries))
    grid[0, 0].set_ylim(len(entries) - 0.4, -0.6)
    return figure


def capacities(document: Document, styles: Styles) -> Figure:
    """The share of flows that meet their QoS as the demand grows, with each capacity's interval."""
    entries, figure = by_capacity(document), _new_figure(3.6)
    axes, share = figure.subplots(), 100 * document["qos_share"]
    for name, entry in entries.items():
        factors, shares = np.transpose(entry["curve"])
        axes.plot(factors, 100 * shares, **styles[name])
    _add_legend(axes, list(entries))
    for name, entry in entries.items():
        if entry["capacity_ci"] and all(entry["capacity_ci"]):
            axes.axvspan(*entry["capacity_ci"], color=styles[name]["color"], alpha=0.12, lw=0)
    axes.axhline(share, color="grey", linewidth=0.8, zorder=0)
    axes.set_xscale("log", base=2)
    axes.xaxis.set_major_formatter("{x:g}")
    if axes.dataLim.xmax <= 8 * axes.dataLim.xmin:
        axes.xaxis.set_major_locator(LogLocator(2, subs=(1, 1.25, 1.5)))
    axes.set_ylim(max(axes.dataLim.ymin - 2, share - 35), 101)
    _finish(axes, "Factor on all loads and minimum rates", "Flows that met their QoS, %")
    return figure


def delays(document: Document, styles: Styles) -> Figure | None:
    """The distribution of the delivered bits' delays."""
    return _distribution(document, styles, "delay_percentiles_s", 1e3, "Delay, ms", "Bits")


def throughputs(document: Document, styles: Styles) -> Figure | None:
    """The distribution of the users' throughputs."""
    key, label = "throughput_percentiles_bps", "Throughput of a user, Mb/s"
    return _distribution(document, styles, key, 1e-6, label, "Users")


def _distribution(
    document: Document, styles: Styles, key: str, scale: float, label: str, what: str
) -> Figure | None:
    curves = {name: entry[key] for name, entry in _scored(document).items() if entry[key]}
    if not curves:
        return None
    figure, names = _new_figure(3.2), list(curves)[:MOST_CURVES]
    axes, values = figure.subplots(), np.array([curves[name] for name in names]) * scale
    for place, name in enumerate(names):
        marks = slice(3 + 2 * place, None, 20)
        axes.plot(values[place], PERCENTILES, markevery=marks, **styles[name])
    if values.max() > 30 * np.quantile(values, 0.2) > 0:
        axes.set_xscale("log", nonpositive="mask")
        axes.xaxis.set(major_formatter="{x:g}", minor_formatter=NullFormatter())
    _finish(axes, label, f"{what} at or below it, %")
    _add_legend(axes, names, f"The best {len(names)}" if len(names) < len(curves) else None)
    return figure


def learning(document: Document, styles: Styles) -> Figure | None:
    """Each agent's reward on the episodes that chose its checkpoint. A group is one curve."""
    curves = {n: e["learning_curve"] for n, e in _scored(document).items() if e["learning_curve"]}
    if not curves:
        return None
    figure = _new_figure(3.0)
    axes = figure.subplots()
    groups = {
        n: g["runs"] for n, g in document["groups"].items() if set(g["runs"]) <= curves.keys()
    }
    lines = {name: [curves[run] for run in runs] for name, runs in groups.items()}
    lines |= {n: [one] for n, one in curves.items() if not any(n in g for g in groups.values())}
    for name, runs in lines.items():
        steps, middle, *band = _mean_curve(runs)
        axes.plot(steps / 1e6, middle, **styles[name])
        if band:
            axes.fill_between(steps / 1e6, *band, color=styles[name]["color"], alpha=0.12, lw=0)
    _finish(axes, "Frames of training, millions", "Reward on selection episodes")
    _add_legend(axes, list(lines))
    return figure


def _mean_curve(curves: Sequence[Any]) -> list[Any]:
    """Return the steps that all runs reached, their interquartile mean, and any interval's ends."""
    runs = [np.transpose(curve) for curve in curves]
    steps = np.unique(np.concatenate([run[0] for run in runs]))
    steps = steps[steps <= min(run[0][-1] for run in runs)]
    rewards = np.array([np.interp(steps, *run) for run in runs])
    means = [interquartile_mean(column[:, None].tolist()) for column in rewards.T]
    return [steps, *np.transpose([(value, *(interval or ())) for value, interval in means])]


def against_parameter(points: Sequence[Document], key: str, styles: Styles) -> Figure:
    """Reward, throughput and QoS over the values of a key. A group of runs is one curve."""
    values = [point["values"][key] for point in points]
    numeric = all(type(value) in (int, float) for value in values)
    places = np.array(values if numeric else range(len(values)), float)
    order, figure = np.argsort(places), _new_figure(6.0)
    panels, tables = figure.subplots(3, sharex=True), [_merge_groups(point) for point in points]
    names = list(dict.fromkeys(name for table in tables for name in table))
    for name in names:
        rows = np.array([table.get(name, [np.nan] * 5) for table in tables], float)[order]
        for axes, column in zip(panels, rows.T, strict=False):
            axes.plot(places[order], column, **styles[name])
        panels[0].fill_between(
            places[order], *rows.T[3:], color=styles[name]["color"], alpha=0.12, lw=0
        )
    labels = _reward_label(points[0]), "Throughput, Mb/s", "QoS met, %"
    for axes, label in zip(panels, labels, strict=True):
        _finish(axes, key if axes is panels[-1] else "", label)
    if not numeric:
        panels[-1].set_xticks(places, [_short(str(value)) for value in values])
    _add_legend(panels[0], names)
    return figure


def _merge_groups(document: Document) -> dict[str, list[Any]]:
    """Return the reward, the throughput, the QoS and the reward's interval, by name."""
    table = {
        name: [
            entry["reward"],
            np.array(entry["throughput_bps"], float) / 1e6,
            np.array(entry["qos_met"], float) * 100,
            *(entry["reward_ci"] or (None, None)),
        ]
        for name, entry in document["policies"].items()
    }
    grouped = {run for group in document["groups"].values() for run in group["runs"]}
    for name, group in document["groups"].items():
        means = np.mean([table[run][1:3] for run in group["runs"]], axis=0)
        table[name] = [group["iqm"], *means, *(group["iqm_ci"] or table[group["runs"][0]][3:])]
    return {name: row for name, row in table.items() if name not in grouped}


def _scored(document: Document) -> dict[str, Any]:
    return {name: entry for name, entry in ranked(document).items() if entry["qos_met"] is not None}


def _new_figure(height_inches: float) -> Figure:
    return Figure(figsize=(WIDTH_INCHES, height_inches), layout="constrained")


def _finish(axes: Axes, x_label: str, y_label: str = "") -> None:
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.grid(alpha=0.3)
    axes.spines[["top", "right"]].set_visible(False)


def _add_legend(axes: Axes, names: list[str], title: str | None = None) -> None:
    if names:
        figure, labels = axes.figure, list(map(_short, names))
        assert isinstance(figure, Figure)
        figure.set_figheight(max(figure.get_figheight(), 0.5 + 0.19 * len(names)))
        options = {"title": title, "frameon": False, "handlelength": 3}
        figure.legend(axes.lines, labels, loc="outside right upper", **options)


def _reward_label(document: Document) -> str:
    return "Own reward" if document["reward_function"] else "Reward, bit/s/Hz"


def _short(name: str) -> str:
    name = " ".join(name.split())
    return name if len(name) <= LONGEST_LABEL else f"\N{HORIZONTAL ELLIPSIS}{name[-LONGEST_LABEL:]}"
