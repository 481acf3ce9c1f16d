"""Remake the tables of docs/leaderboard.md.

`python benchmarks/leaderboard.py FOLDER` runs the leaderboard with capacities and shifts, which
takes over an hour, and carries on where it stopped. Given a finished run's results.json, it only
writes the tables.
"""

import json
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

from pages import write_table

import ofdma_bench
from ofdma_bench.core.documents import Document, Scores
from ofdma_bench.experiments.leaderboard import Boards, in_order, leads, worst_cases
from ofdma_bench.policies.names import quick_baselines
from ofdma_bench.report.summaries import written, written_capacity
from ofdma_bench.report.table import Table
from ofdma_env.scenario import SUITE

AGENTS = ["agent", "agent@untrained", "agent@general", "agent@scratch"]
HEADLINE = ["agent", "lyapunov@tuned", "hinf@tuned", "dual@tuned", "mlwdf@tuned"]


def by_preset(boards: Boards, names: Sequence[str], cell: Callable[[Scores], str]) -> Table:
    """Return one figure of these policies on each preset."""
    rows = []
    for name in names:
        cells = (cell(board[name]) if name in board else "-" for board in boards.values())
        rows.append([name.removesuffix("@tuned"), *cells])
    return Table("", ["Policy", *boards], rows)


def tables(document: Document) -> dict[str, Table]:
    """Return the page's tables by their names. A run that is not whole is refused."""
    boards = {point["scenario_name"]: point["policies"] for point in document["points"]}
    searched = {name: one for name, one in boards.items() if "capacity" in one.get("agent", {})}
    worst = worst_cases(document["points"])
    if document["failures"] or tuple(boards) != SUITE or not (searched and worst.rows):
        raise SystemExit(
            "this is not a finished run of the whole suite, with capacities and shifts"
        )
    ranked = ["bound", *AGENTS, *in_order(boards, [f"{name}@tuned" for name in quick_baselines()])]
    first = next(iter(searched.values()))
    with_capacity = [name for name in ranked if "capacity" in first.get(name, {})]
    lead = leads("agent", boards)
    return {
        "ranking": by_preset(boards, ranked, lambda entry: written(entry["reward"], 2)),
        "lead": Table("", lead.headings[:4], [row[:4] for row in lead.rows], lead.text_columns),
        "shifts": worst._replace(title="", rows=[row for rows in worst.groups() for row in rows]),
        "qos": by_preset(boards, HEADLINE, lambda entry: written(entry["qos_met"], 0, 100)),
        "capacity": by_preset(searched, with_capacity, written_capacity),
        "geometric-mean": by_preset(
            boards, HEADLINE, lambda entry: written(entry["geomean_throughput_bps"], 2, 1e-6)
        ),
    }


def main(source: Path) -> None:
    """Write the tables from a saved document, or from a run in a folder."""
    if source.suffix == ".json":
        document = json.loads(source.read_text("utf-8"))
    else:
        results = ofdma_bench.leaderboard(capacity=True, shifts=True, out=source, workers=None)
        document = results.to_dict()
    for name, table in tables(document).items():
        write_table("leaderboard.md", name, table)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
