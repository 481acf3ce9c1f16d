"""The tables of a comparison: which figures they show, and in what units."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from ofdma_cli.comparison import Document
from ofdma_cli.sheets import Sheet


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
_SHARE = _Column("Of the\nbound, %", "share_of_bound", 1, 100)
_DETAILS = (
    _Column("Difference", "difference", 3),
    _Column("95% interval", "difference_ci", 3),
    _Column("Jain\nindex", "jain_fairness", 3),
    _Column("p5 user\nMb/s", "p5_throughput_bps", 3, 1e-6),
    _Column("p50 delay\nms", "p50_delay_s", 1, 1e3),
    _Column("p99 delay\nms", "p99_delay_s", 1, 1e3),
    _Column("Power\n%", "power_used", 1, 100),
    _Column("Decision\nus", "decision_s", 1, 1e6),
)
_GROUPS = (_Column("Reward", "iqm", 3), _Column("95% interval", "iqm_ci", 2))


def ranked(document: Document) -> dict[str, Any]:
    """Return the policies' entries, the best first."""
    return dict(sorted(document["policies"].items(), key=lambda item: -item[1]["reward"]))


def place_of(document: Document) -> str:
    """Return the scenario's name, and the values that a sweep gave it."""
    values = (f"{key} = {value}" for key, value in document.get("values", {}).items())
    return ", ".join([document["scenario_name"], *values])


def comparison_sheets(document: Document) -> list[Sheet]:
    """Return the ranking, the paired figures, and those of any groups of runs."""
    entries = ranked(document)
    title = place_of(document) + (
        ": {episodes} episodes from seed {seed}, each {frames} frames after a warm-up of {warmup}"
    ).format(**document)
    columns = [*_OUTCOMES, *[_SHARE] * any(entry[_SHARE.key] for entry in entries.values())]
    if document["reward_function"]:
        columns[0] = columns[0]._replace(heading="Own\nreward")
    sheets = [_sheet(title, entries, columns)]
    if against := document["against"]:
        sheets.append(_sheet(f"Paired against {against}, and more figures", entries, _DETAILS))
    return [*sheets, *group_sheets(document)]


def group_sheets(document: Document) -> list[Sheet]:
    """Return the table of the groups of training runs, if there are any."""
    title = f"The interquartile mean over training runs, on {place_of(document)}"
    return [_sheet(title, document["groups"], _GROUPS)] if document["groups"] else []


def _sheet(title: str, entries: dict[str, Any], columns: Sequence[_Column]) -> Sheet:
    rows = [
        [name, *(written(entry[column.key], column.decimals, column.scale) for column in columns)]
        for name, entry in entries.items()
    ]
    return Sheet(title, ["Policy", *(column.heading for column in columns)], rows)


def written(value: Any, decimals: int, scale: float = 1.0) -> str:
    """Write a number, an interval, or a dash for None."""
    if isinstance(value, list | tuple):
        return " to ".join(written(end, decimals, scale) for end in value)
    return "-" if value is None else f"{value * scale:.{decimals}f}"
