"""Print the results of a comparison, as a table or as JSON."""

import json
from collections.abc import Mapping
from dataclasses import asdict

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ofdma_cli.trial import Trial
from ofdma_env import Evaluation

FORMAT_VERSION = 1

_HEADINGS = (
    "95% interval",
    "Throughput\nMb/s",
    "Loss\n%",
    "p95 delay\nms",
    "QoS met\n%",
)
_AMPLE_COLUMNS = 1000  # so that a narrow terminal or a long name never cuts a figure short


def print_json(trial: Trial, results: Mapping[str, Evaluation]) -> None:
    """Print one document that holds the results and what they were measured on."""
    document = {
        "format_version": FORMAT_VERSION,
        "scenario": trial.scenario.model_dump(mode="json", exclude_none=True),
        "episodes": trial.episodes,
        "seed": trial.seed,
        "frames": trial.frames,
        "warmup": trial.warmup,
        "reward_function": trial.reward,
        "policies": {name: asdict(result) for name, result in results.items()},
    }
    print(json.dumps(document, indent=2, allow_nan=False))


def print_table(trial: Trial, results: Mapping[str, Evaluation]) -> None:
    """Print a row for each policy, the best reward first."""
    table = new_table("Policy", "Own\nreward" if trial.reward else "Reward\nbit/s/Hz", *_HEADINGS)
    for name, result in sorted(results.items(), key=lambda item: -item[1].reward):
        table.add_row(
            Text(name),
            _number(result.reward, 3),
            " to ".join(_number(end, 2) for end in result.reward_ci or [None]),
            _number(result.throughput_bps, 2, scale=1e-6),
            _number(result.loss, 2, scale=100),
            _number(result.p95_delay_s, 1, scale=1e3),
            _number(result.qos_met, 1, scale=100),
        )
    title = (
        f"{trial.name}: {trial.episodes} episodes from seed {trial.seed}, "
        f"each {trial.frames} frames after a warm-up of {trial.warmup}"
    )
    print_plainly(title, table)


def new_table(first: str, *headings: str) -> Table:
    """Return an empty table, with a column of names and then columns of figures."""
    table = Table(first, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    for heading in headings:
        table.add_column(heading, justify="right")
    return table


def print_plainly(title: str, table: Table) -> None:
    """Print a table under a title that stays plain text."""
    console = Console(width=_AMPLE_COLUMNS, highlight=False)
    console.out(f"\n{title}\n")
    console.print(table)


def _number(value: float | None, decimals: int, scale: float = 1.0) -> str:
    return "-" if value is None else f"{value * scale:.{decimals}f}"
