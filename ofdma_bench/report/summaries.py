"""The tables of a comparison: which figures they show, and in what units."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from ofdma_bench.core.documents import Document
from ofdma_bench.report.table import Table


class _Column(NamedTuple):
    heading: str
    key: str
    decimals: int
    scale: float = 1.0


_OUTCOMES = (
    _Column("Reward\nbit/s/Hz", "reward", 3),
    _Column("95% interval", "reward_ci", 2),
    _Column("Throughput\nMb/s", "throughput_bps", 2, 1e-6),
    _Column("Loss\n%", "loss", 2, 100),
    _Column("p95 delay\nms", "p95_delay_s", 1, 1e3),
    _Column("QoS met\n%", "qos_met", 1, 100),
)
_POWER_CONTROL = _Column("Power\ncontrol", "power_control", 0)
_SHARE = _Column("Of the\nbound, %", "share_of_bound", 1, 100)
_DETAILS = (
    _Column("Difference", "difference", 3),
    _Column("95% interval", "difference_ci", 3),
    _Column("Geometric mean\nuser, Mb/s", "geomean_throughput_bps", 3, 1e-6),
    _Column("p50 delay\nms", "p50_delay_s", 1, 1e3),
    _Column("p99 delay\nms", "p99_delay_s", 1, 1e3),
    _Column("Power used\n% of budget", "power_used", 1, 100),
    _Column("Decision\nus", "decision_s", 1, 1e6),
)
_HANDOVERS = (
    _Column("Handovers\na user, 1/s", "handovers_per_s", 3),
    _Column("Ping-pong\n%", "ping_pong_share", 1, 100),
)
_SERVICES = (
    _Column("Throughput\nMb/s", "throughput_bps", 3, 1e-6),
    _Column("p5 flow\nMb/s", "p5_throughput_bps", 3, 1e-6),
    _Column("Jain\nindex", "jain_fairness", 3),
    _Column("Loss\n%", "loss", 2, 100),
    _Column("Mean delay\nms", "mean_delay_s", 1, 1e3),
    _Column("p95 delay\nms", "p95_delay_s", 1, 1e3),
    _Column("QoS met\n%", "qos_met", 1, 100),
    _Column("Cost", "cost", 4),
)
FAILS_BELOW = "With a *, QoS also fails at a lighter load"
_GROUPS = (_Column("Reward", "iqm", 3), _Column("95% interval", "iqm_ci", 2))
_CHANCES = (_Column("Probability", "probability", 2), _Column("95% interval", "probability_ci", 2))


def ranked(document: Document) -> dict[str, Any]:
    """Return the policies' entries, the best first."""
    return dict(sorted(document["policies"].items(), key=lambda item: -item[1]["reward"]))


def place_of(document: Document) -> str:
    """Return the scenario's name, and the values that a sweep gave it."""
    values = (f"{key} = {value}" for key, value in document.get("values", {}).items())
    return ", ".join([document["scenario_name"], *values])


def of_capacities(document: Document) -> bool:
    """Tell the results of `ofdma capacity` from a comparison of rewards."""
    return "qos_share" in document


def tables_of(document: Document) -> list[Table]:
    """Return the tables of either kind of results."""
    return [_capacity_table(document)] if of_capacities(document) else comparison_tables(document)


def _title(document: Document) -> str:
    return place_of(document) + (
        ": {episodes} episodes from seed {seed}, each {frames} frames after a warm-up of {warmup}"
    ).format(**document)


def by_capacity(document: Document) -> dict[str, Any]:
    """Return the policies' entries, the largest capacity first. None is beyond every other."""

    def size(item: tuple[str, Any]) -> float:
        return math.inf if item[1]["capacity"] is None else float(item[1]["capacity"])

    return dict(sorted(document["policies"].items(), key=size, reverse=True))


def written_capacity(entry: dict[str, Any]) -> str:
    """Write a capacity, or the end of the search that it lies beyond."""
    factors = [factor for factor, _ in entry["curve"]]
    if entry["capacity"] is None:
        return f"over {factors[-1]:g}"
    if not entry["capacity"]:
        return f"under {factors[0]:.1g}"
    return f"{entry['capacity']:.3g}" + ("*" if entry["fails_below"] else "")


def _capacity_table(document: Document) -> Table:
    rows = []
    for name, entry in by_capacity(document).items():
        factor = entry["capacity"]
        interval = entry["capacity_ci"] if factor else None
        carried = written(factor * document["demand_bps"] if factor else None, 2, 1e-6)
        rows.append([name, written_capacity(entry), written(interval, 3), carried])
    title = f"{_title(document)}. The largest factor on the demand at which "
    title += f"{100 * document['qos_share']:g}% of flows meet their QoS"
    if any(entry["fails_below"] for entry in document["policies"].values()):
        title += f". {FAILS_BELOW}"
    return Table(title, ["Policy", "Capacity", "95% interval", "Demand\nMb/s"], rows)


def comparison_tables(document: Document) -> list[Table]:
    """Return the ranking, the paired figures, those by service, and those of any groups of runs."""
    entries, title = ranked(document), _title(document)
    columns = [*_OUTCOMES, _SHARE, _POWER_CONTROL]
    if not any(entry[_SHARE.key] for entry in entries.values()):
        columns.remove(_SHARE)
    if document["reward_function"]:
        columns[0] = columns[0]._replace(heading="Own\nreward")
    tables = [_table(title, entries, columns)]
    if against := document["against"]:
        tables.append(_table(f"Paired against {against}, and more figures", entries, _DETAILS))
    return [*tables, *_service_tables(entries), *_handover_tables(entries), *group_tables(document)]


def _handover_tables(entries: dict[str, Any]) -> list[Table]:
    """No action changes who is handed over, so one row holds for all policies."""
    counted = [entry for entry in entries.values() if entry.get("handovers_per_s") is not None]
    headings = [column.heading for column in _HANDOVERS]
    rows = [_cells(entry, _HANDOVERS) for entry in counted[:1]]
    return [Table("Handovers, under any policy", headings, rows, text_columns=())] if rows else []


def _service_tables(entries: dict[str, Any]) -> list[Table]:
    served = {name: entry["services"] for name, entry in entries.items() if entry["services"]}
    rows = [
        [service, name, *_cells(own[service], _SERVICES)]
        for service in next(iter(served.values()), ())
        for name, own in served.items()
    ]
    headings = ["Service", "Policy", *(column.heading for column in _SERVICES)]
    title = "By service. The 5th percentile and Jain's index are of its flows' throughputs"
    return [Table(title, headings, rows, text_columns=(0, 1))] if rows else []


def group_tables(document: Document) -> list[Table]:
    """Return the tables of the groups of training runs, if there are any."""
    groups, place = document["groups"], place_of(document)
    pairs = {
        f"{name} over {rival}": chance
        for name, group in groups.items()
        for rival, chance in group.get("improvement", {}).items()
    }
    tables = (
        _table(f"The interquartile mean over training runs, on {place}", groups, _GROUPS),
        _table(f"The probability that a training run beats its rival, on {place}", pairs, _CHANCES),
    )
    return [table for table in tables if table.rows]


def _table(title: str, entries: dict[str, Any], columns: Sequence[_Column]) -> Table:
    rows = [[name, *_cells(entry, columns)] for name, entry in entries.items()]
    return Table(title, ["Policy", *(column.heading for column in columns)], rows)


def _cells(entry: dict[str, Any], columns: Sequence[_Column]) -> list[str]:
    return [written(entry[column.key], column.decimals, column.scale) for column in columns]


def written(value: Any, decimals: int, scale: float = 1.0) -> str:
    """Write a number, an interval, a yes or a no, or a dash for None."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list | tuple):
        return " to ".join(written(end, decimals, scale) for end in value)
    return "-" if value is None else f"{value * scale:.{decimals}f}"
