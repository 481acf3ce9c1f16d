"""The figures of a comparison or of a search for capacity, besides the distributions."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.markers import CARETDOWNBASE
from matplotlib.patches import Rectangle
from matplotlib.ticker import LogLocator, MaxNLocator

from ofdma_bench.core.documents import Document
from ofdma_bench.report.canvas import (
    MOST_CURVES,
    Look,
    finish,
    reward_label,
    scored,
    short,
    use_log_if_wide,
    use_powers_of_ten,
    with_interval,
)
from ofdma_bench.report.summaries import by_capacity, ranked, shifted, worst_shift, written
from ofdma_env import interquartile_mean

MOST_SERVICES = 6
DARKEST_PERCENT = 10
SIDE_BY_SIDE_INCHES = 5.0  # the least width for two panels beside the policies' names

_OF_SERVICE = {
    "throughput_bps": ("Throughput (Mb/s)", 1e-6),
    "loss": ("Loss (%)", 100),
    "p95_delay_s": ("p95 delay (ms)", 1e3),
    "qos_met": ("QoS met (%)", 100),
}


def ranking(document: Document, look: Look) -> Figure:
    """The rewards, and their paired differences, with 95% intervals."""
    entries, rows = ranked(document), 1 if look.width >= SIDE_BY_SIDE_INCHES else 2
    figure = look.figure(rows * (0.6 + 0.16 * len(entries)))
    panels = figure.subplots(rows, 2 // rows)
    labels = reward_label(document), f"Paired difference from\n{short(document['against'] or '')}"
    for axes, key, label in zip(panels, ("reward", "difference"), labels, strict=True):
        for row, (name, entry) in enumerate(entries.items()):
            value, *ends = with_interval(entry, key)
            axes.plot(ends, [row] * 2, color=look.styles[name]["color"])
            axes.plot(value, row, **look.styles[name])
        finish(axes, label)
        _leave_out_outliers(axes, [entry[key] for entry in entries.values()])
        is_named = rows == 2 or axes is panels[0]
        axes.set_yticks(range(len(entries)), [short(name) if is_named else "" for name in entries])
        axes.set_ylim(len(entries) - 0.4, -0.6)
    panels[1].axvline(0, color="grey", linewidth=0.8, zorder=0)
    return figure


def shifts(document: Document, look: Look) -> Figure | None:
    """A heat map of the leads under each shift."""
    names, found = shifted(document)
    if not found:
        return None
    found = dict(list(found.items())[:MOST_CURVES])
    leads = [[own.get(name, {}).get("lead") for own in found.values()] for name in names]
    percents, figure = 100 * np.array(leads, float), look.figure(1.4 + 0.17 * len(names))
    axes, limits = figure.subplots(), (-DARKEST_PERCENT, DARKEST_PERCENT)
    image = axes.imshow(percents, cmap="RdBu", aspect="auto", clim=limits)
    for (row, column), percent in np.ndenumerate(percents):
        colour = "white" if abs(percent) > 0.6 * DARKEST_PERCENT else "black"
        text = written(leads[row][column], int(abs(percent) < 10), 100)
        axes.text(column, row, text, color=colour, ha="center", va="center")
    for column, own in enumerate(found.values()):
        corner = column - 0.5, names.index(worst_shift(own, "lead")) - 0.5
        axes.add_patch(Rectangle(corner, 1, 1, fill=False, linewidth=1.5, clip_on=False))
    axes.set_yticks(range(len(names)), names)
    axes.set_xticks(range(len(found)), map(short, found), rotation=30, ha="right")
    label = f"Lead over {short(document['shifts_against'])} (%)"
    figure.colorbar(image, extend="both", label=label)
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


def trade_off(document: Document, look: Look) -> Figure:
    """Throughput against the share of flows that met their QoS, with their intervals."""
    entries, figure = scored(document), look.figure(2.3)
    axes = figure.subplots()
    for name, entry in entries.items():
        x, *x_ends = with_interval(entry, "throughput_bps", 1e-6)
        y, *y_ends = with_interval(entry, "qos_met", 100)
        thin: Any = {"color": look.styles[name]["color"], "linewidth": 0.6}
        axes.plot([*x_ends, np.nan, x, x], [y, y, np.nan, *y_ends], **thin)
        axes.plot(x, y, **look.styles[name] | {"markersize": 6, "zorder": 3})
    finish(axes, "Throughput of the cell (Mb/s)", "Flows that met their QoS (%)")
    look.add_legend(figure, list(entries))
    return figure


def services(document: Document, look: Look) -> Figure | None:
    """Each service's throughput, loss, delay and QoS under each policy, with their intervals."""
    served = [(name, one["services"]) for name, one in scored(document).items() if one["services"]]
    if not (entries := dict(served[:MOST_CURVES])):
        return None
    names, figure = list(served[0][1])[:MOST_SERVICES], look.figure(4.6)
    panels = figure.subplots(len(_OF_SERVICE), sharex=True)
    for axes, (key, (label, scale)) in zip(panels, _OF_SERVICE.items(), strict=True):
        table = np.array(
            [[with_interval(own[n], key, scale) for n in names] for own in entries.values()]
        )
        for place, (name, rows) in enumerate(zip(entries, table, strict=True)):
            places = np.arange(len(names)) + 0.7 * ((place + 0.5) / len(entries) - 0.5)
            style = look.styles[name] | {"linestyle": "none"}
            if key == "loss":  # where none was seen, an arrow hangs from its upper bound
                unseen = rows[:, 0] == 0
                axes.plot(
                    places[unseen],
                    rows[unseen, 2],
                    **style | {"marker": CARETDOWNBASE},
                )
                rows[unseen] = np.nan
            axes.vlines(places, rows[:, 1], rows[:, 2], color=style["color"], linewidth=0.8)
            axes.plot(places, rows[:, 0], **style)
        finish(axes, "", label)
        if key == "loss" and axes.dataLim.ymax > 0:
            use_powers_of_ten(axes)
        elif key != "qos_met":
            use_log_if_wide(axes, "y", table[..., 0])
        axes.grid(visible=False, axis="x")
    fits = max(map(len, names)) * len(names) < 12 * look.width
    panels[-1].set_xticks(range(len(names)), map(short, names), rotation=0 if fits else 20)
    panels[-1].set_xlim(-0.5, len(names) - 0.5)
    figure.align_ylabels()
    look.add_legend(figure, list(entries))
    return figure


def capacities(document: Document, look: Look) -> Figure:
    """The share that meets its QoS as the load grows, with each capacity's interval."""
    entries, figure = by_capacity(document), look.figure(2.3)
    axes, share = figure.subplots(), 100 * document["qos_share"]
    for name, entry in entries.items():
        loads, shares = np.transpose(entry["curve"])
        axes.plot(loads, 100 * shares, **look.styles[name])
        if entry["capacity_ci"] and all(entry["capacity_ci"]):
            axes.axvspan(*entry["capacity_ci"], color=look.styles[name]["color"], alpha=0.12, lw=0)
    axes.axhline(share, color="grey", linewidth=0.8, zorder=0)
    axes.set_ylim(max(min(axes.dataLim.ymin, share) - 2, share - 35), 101)
    if service := document.get("users"):
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
        finish(axes, f"Users of {short(service)} in a cell", "Satisfied users (%)")
    else:
        axes.set_xscale("log", base=2)
        axes.xaxis.set_major_formatter("{x:g}")
        if axes.dataLim.xmax <= 8 * axes.dataLim.xmin:
            axes.xaxis.set_major_locator(LogLocator(2, subs=(1, 1.5)))
        finish(axes, "Load (factor on the demand)", "Flows that met their QoS (%)")
    look.add_legend(figure, list(entries))
    return figure


def learning(document: Document, look: Look) -> Figure | None:
    """Each agent's reward on the episodes that chose its checkpoint. A group is one curve."""
    curves = {n: e["learning_curve"] for n, e in scored(document).items() if e["learning_curve"]}
    if not curves:
        return None
    figure = look.figure(2.1)
    axes = figure.subplots()
    groups = {
        n: g["runs"] for n, g in document["groups"].items() if set(g["runs"]) <= curves.keys()
    }
    lines = {name: [curves[run] for run in runs] for name, runs in groups.items()}
    lines |= {n: [one] for n, one in curves.items() if not any(n in g for g in groups.values())}
    for name, runs in lines.items():
        steps, middle, *band = _mean_curve(runs)
        axes.plot(steps / 1e6, middle, **look.styles[name])
        if band:
            axes.fill_between(
                steps / 1e6, *band, color=look.styles[name]["color"], alpha=0.15, lw=0
            )
    finish(axes, "Frames of training (millions)", "Reward on selection episodes")
    look.add_legend(figure, list(lines))
    return figure


def _mean_curve(curves: Sequence[Any]) -> list[Any]:
    """Return the steps that all runs reached, their interquartile mean, and any interval's ends."""
    runs = [np.transpose(curve) for curve in curves]
    steps = np.unique(np.concatenate([run[0] for run in runs]))
    steps = steps[steps <= min(run[0][-1] for run in runs)]
    rewards = np.array([np.interp(steps, *run) for run in runs])
    means = [interquartile_mean(column[:, None].tolist()) for column in rewards.T]
    return [steps, *np.transpose([(value, *(interval or ())) for value, interval in means])]
