"""The tables of a comparison: which figures they show, and in what units."""

import math
from collections.abc import Callable, Sequence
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
    _Column("Resources\nused, %", "resources_used", 1, 100),
    _Column("Decision\nus", "decision_s", 1, 1e6),
)
_ENERGY = (
    _Column("Mean power\nrelative", "energy", 1),
    _Column("Energy\npower x s/Mb", "energy_per_bit", 2, 1e6),
)
_HANDOVERS = (
    _Column("Handovers\na user, 1/s", "handovers_per_s", 3),
    _Column("Ping-pong\n%", "ping_pong_share", 1, 100),
)
_SERVICES = (
    _Column("Throughput\nMb/s", "throughput_bps", 3, 1e-6),
    _Column("p5 flow\nMb/s", "p5_throughput_bps", 3, 1e-6),
    _Column("Perceived\nMb/s", "perceived_throughput_bps", 2, 1e-6),
    _Column("Jain\nindex", "jain_fairness", 3),
    _Column("Loss\n%", "loss", 2, 100),
    _Column("Mean delay\nms", "mean_delay_s", 1, 1e3),
    _Column("p95 delay\nms", "p95_delay_s", 1, 1e3),
    _Column("p99 packet\ndelay, ms", "p99_packet_delay_s", 1, 1e3),
    _Column("QoS met\n%", "qos_met", 1, 100),
    _Column("Cost", "cost", 4),
)
_WITH_INTERVALS = ("throughput_bps", "loss", "p95_delay_s", "qos_met", "jain_fairness")
_OF_SHIFT = ("lead", "lead_ci", "qos_met_difference")
MISSED = "Missed\n% of flows"
WHOLE_CELL = "All flows"
FAILS_BELOW = "With a *, QoS also fails at a lighter load"
_GROUPS = (_Column("Reward", "iqm", 3), _Column("95% interval", "iqm_ci", 2))
_CHANCES = (_Column("Probability", "probability", 2), _Column("95% interval", "probability_ci", 2))


def ranked(document: Document) -> dict[str, Any]:
    """Return the policies' entries, the best first unless they have been put in order."""
    return _sorted(document, lambda entry: entry["reward"])


def _sorted(document: Document, merit: Callable[[Any], float]) -> dict[str, Any]:
    entries: dict[str, Any] = document["policies"]
    if document.get("in_order"):
        return entries
    return dict(sorted(entries.items(), key=lambda item: -merit(item[1])))


def place_of(document: Document) -> str:
    """Return the scenario's name, and the values that a sweep gave it."""
    values = (f"{key} = {value}" for key, value in document.get("values", {}).items())
    return ", ".join([document["scenario_name"], *values])


def of_capacities(document: Document) -> bool:
    """Tell the results of `ofdma capacity` from a comparison of rewards."""
    return "qos_share" in document


def tables_of(document: Document, in_full: bool = False) -> list[Table]:
    """Return the tables of either kind of results, and `in_full` each service's intervals too."""
    if of_capacities(document):
        return [_capacity_table(document)]
    return comparison_tables(document, in_full)


def _title(document: Document) -> str:
    return place_of(document) + (
        ": {episodes} episodes from seed {seed}, each {frames} frames after a warm-up of {warmup}"
    ).format(**document)


def by_capacity(document: Document) -> dict[str, Any]:
    """Return the policies' entries, the largest capacity first. None is beyond every other."""
    return _sorted(document, lambda one: math.inf if one["capacity"] is None else one["capacity"])


def written_capacity(entry: dict[str, Any]) -> str:
    """Write a capacity, or the end of the search that it lies beyond."""
    factors = [factor for factor, _ in entry["curve"]]
    if entry["capacity"] is None:
        return f"over {factors[-1]:g}"
    if not entry["capacity"]:
        return f"under {factors[0]:.1g}"
    return f"{entry['capacity']:.3g}" + ("*" if entry["fails_below"] else "")


def _capacity_table(document: Document) -> Table:
    rows, share, service = [], f"{100 * document['qos_share']:g}%", document.get("users")
    demand_bps = document.get("mean_demand_bps", document["demand_bps"])
    for name, entry in by_capacity(document).items():
        factor = entry["capacity"]
        interval = written(entry["capacity_ci"] if factor else None, 0 if service else 3)
        carried = written(factor * demand_bps if factor else None, 2, 1e-6)
        rows.append([name, written_capacity(entry), interval, *([] if service else [carried])])
    headings = ["Policy", "Capacity", "95% interval", "Demand\nMb/s"]
    rule = f"The largest factor on the demand at which {share} of flows meet their QoS"
    if service:
        headings = ["Policy", "Users", "95% interval"]
        rule = f"The most users of {service} at which {share} of them are satisfied"
    if any(entry["fails_below"] for entry in document["policies"].values()):
        rule += f". {FAILS_BELOW}"
    return Table(f"{_title(document)}. {rule}", headings, rows, narrow=True)


def comparison_tables(document: Document, in_full: bool = False) -> list[Table]:
    """Return the ranking, the paired figures, those by service, and those of any groups of runs."""
    entries, title = ranked(document), _title(document)
    columns = [*_OUTCOMES, _SHARE, _POWER_CONTROL]
    if not any(entry.get(_SHARE.key) for entry in entries.values()):
        columns.remove(_SHARE)
    if any(entry.get("energy") is not None for entry in entries.values()):
        columns[-1:-1] = _ENERGY
    if document["reward_function"]:
        columns[0] = columns[0]._replace(heading="Own\nreward")
    tables = [_table(title, entries, columns)]
    if against := document["against"]:
        tables.append(_table(f"Paired against {against}, and more figures", entries, _DETAILS))
    tables += [
        *_slice_tables(entries),
        *_service_tables(entries),
        *_interval_tables(document, in_full),
    ]
    tables += [*_handover_tables(entries), *group_tables(document)]
    return tables + _shift_tables(document)


def shifted(document: Document) -> tuple[list[str], dict[str, Any]]:
    """Return any shifts, and the figures under them of each policy but the reference."""
    entries, reference = ranked(document), document.get("shifts_against")
    found = {n: one["shifts"] for n, one in entries.items() if "shifts" in one and n != reference}
    names = (name for own in sorted(found.values(), key=len, reverse=True) for name in own)
    return list(dict.fromkeys(names)), found


def worst_shift(shifts: dict[str, Any], key: str) -> str:
    """Return the shift under which a figure is lowest."""
    return min(shifts, key=lambda name: shifts[name][key])


def _shift_tables(document: Document) -> list[Table]:
    names, found = shifted(document)
    if not found:
        return []
    rows, headings = [[name] for name in (*names, "Worst")], ["Shift"]
    for label, own in found.items():
        headings += [f"{label}\nReward, %", "95% interval", "QoS met,\npoints"]
        for row in rows[:-1]:
            row += [written(own.get(row[0], {}).get(key), 1, 100) for key in _OF_SHIFT]
        rows[-1] += [worst_shift(own, "lead"), "", worst_shift(own, "qos_met_difference")]
    size = "reward" if document["reward_function"] else "reward or its bit/s/Hz, if that is larger"
    title = f"The lead over {document['shifts_against']} under shifts, in % of its {size}"
    return [Table(title, headings, rows)]


def _handover_tables(entries: dict[str, Any]) -> list[Table]:
    """No action changes who is handed over, so one row holds for all policies."""
    counted = [entry for entry in entries.values() if entry.get("handovers_per_s") is not None]
    headings = [column.heading for column in _HANDOVERS]
    rows = [_cells(entry, _HANDOVERS) for entry in counted[:1]]
    return [Table("Handovers, under any policy", headings, rows, text_columns=())] if rows else []


def _by_service(entries: dict[str, Any]) -> list[tuple[str, str, Any]]:
    served = {name: entry["services"] for name, entry in entries.items() if entry["services"]}
    services = next(iter(served.values()), ())
    return [
        (
            service,
            name,
            own[service] | entries[name].get("service_differences", {}).get(service, {}),
        )
        for service in services
        for name, own in served.items()
    ]


def _service_tables(entries: dict[str, Any]) -> list[Table]:
    listed = _by_service(entries)
    columns = [c for c in _SERVICES if any(own.get(c.key) is not None for *_, own in listed)]
    rows = [[service, name, *_cells(own, columns), _missed(own)] for service, name, own in listed]
    headings = ["Service", "Policy", *(column.heading for column in columns), MISSED]
    title = "By service. The 5th percentile and Jain's index are of its flows' throughputs"
    return [Table(title, headings, rows, (0, 1, len(headings) - 1), grouped=True)] if rows else []


def _slice_tables(entries: dict[str, Any]) -> list[Table]:
    sliced = {name: entry["slices"] for name, entry in entries.items() if entry.get("slices")}
    shown = ("resources_used", "throughput_bps", "loss", "p95_delay_s", "qos_met", "cost")
    columns = [next(c for c in (*_SERVICES, *_DETAILS) if c.key == key) for key in shown]
    rows = [
        [one, name, *_cells(own[one], columns), _missed(own[one])]
        for one in next(iter(sliced.values()), ())
        for name, own in sliced.items()
    ]
    headings = ["Slice", "Policy", *(column.heading for column in columns), MISSED]
    texts = 0, 1, len(headings) - 1
    return [Table("By slice", headings, rows, texts, grouped=True)] if rows else []


def _missed(service: Any) -> str:
    """Name the requirements that some of its flows missed. Earlier releases did not say which."""
    failed = 1 - (1 if service["qos_met"] is None else service["qos_met"])
    shares = service.get("missed", {"QoS": failed} if failed else {})
    return ", ".join(f"{name} {max(100 * share, 0.1):.1f}" for name, share in shares.items())


def _interval_tables(document: Document, in_full: bool) -> list[Table]:
    """Return the main figures with their intervals, and then their paired differences."""
    entries = {n: e for n, e in ranked(document).items() if e.get("throughput_bps_ci")}
    listed = [(WHOLE_CELL, name, entry) for name, entry in entries.items()]
    listed += _by_service(entries) if in_full else []
    columns = [next(c for c in _SERVICES if c.key == key) for key in _WITH_INTERVALS]
    headings, against = ["Service", "Policy", *(c.heading for c in columns)], document["against"]

    def table(title: str, suffix: str, skipped: str | None) -> Table:
        rows = [
            [service, name, *(_with_interval(own, column, suffix) for column in columns)]
            for service, name, own in listed
            if name != skipped
        ]
        return Table(title, headings, rows, text_columns=(0, 1), grouped=True)

    tables = (
        table("With 95% intervals", "", None),
        table(f"Paired differences from {against}, with 95% intervals", "_difference", against),
    )
    return [one for one in tables if one.rows]


def _with_interval(entry: Any, column: _Column, suffix: str) -> str:
    column = column._replace(key=column.key + suffix)
    text, interval = _cell(entry, column), entry.get(f"{column.key}_ci")
    if not interval or text.startswith("<"):
        return text
    low, high = (written(end, _decimals(entry, column), column.scale) for end in interval)
    return f"{text} [{low}, {high}]"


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
    return [_cell(entry, column) for column in columns]


def _cell(entry: dict[str, Any], column: _Column) -> str:
    """Write a figure. Where no loss was seen, write the most that its interval allows."""
    value, decimals = entry.get(column.key), _decimals(entry, column)
    if column.key == "loss" and value == 0:
        interval = entry.get("loss_ci")
        return f"<{written(interval[1], decimals, column.scale)}" if interval else "0"
    return written(value, decimals, column.scale)


def _decimals(entry: dict[str, Any], column: _Column) -> int:
    """Give a small loss two digits of its own, so that it is never written as 0."""
    if not column.key.startswith("loss"):
        return column.decimals
    size = abs(entry.get(column.key) or (entry.get(f"{column.key}_ci") or [0])[-1]) * column.scale
    return max(column.decimals, min(1 - math.floor(math.log10(size)), 12) if size else 0)


def written(value: Any, decimals: int, scale: float = 1.0) -> str:
    """Write a number, an interval, a yes or a no, or a dash for None."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list | tuple):
        return " to ".join(written(end, decimals, scale) for end in value)
    return "-" if value is None else f"{value * scale:z.{decimals}f}"
