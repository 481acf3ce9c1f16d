"""`ofdma leaderboard`: every policy on every preset of the suite, as a sweep."""

from collections.abc import Callable, Sequence
from pathlib import Path

from ofdma_bench.core.documents import Document, Scores
from ofdma_bench.experiments.spec import EvaluationSpec
from ofdma_bench.experiments.sweep import Point, run_sweep
from ofdma_bench.jobs.pools import Workers
from ofdma_bench.policies.names import UNTRAINED, find_policies, quick_baselines, split_names
from ofdma_bench.report.summaries import group_tables, written
from ofdma_bench.report.table import Table
from ofdma_env import paired_difference
from ofdma_env.evaluation.scoring import EPISODES, WARMUP_FRAMES
from ofdma_env.scenario.files import SUITE, require_suite

SHORTER = {"large": (8, 800, 400)}  # episodes, frames and warm-up; or slow schemes would take hours
UNTRAINED_AGENT = f"agent{UNTRAINED}"
RIVAL, CLASSIC = "lyapunov", "mlwdf"


def run_leaderboard(
    presets: str | None, policies: str | None, out: Path | None, workers: Workers, print_json: bool
) -> None:
    """Rank all that ships, and any policies of a user's own among them."""
    own = split_names(policies) if policies else []
    points = _points(split_names(presets, "--presets") if presets else SUITE, own)
    run_sweep(points, out, workers, _tables, print_json)


def _points(presets: Sequence[str], own: Sequence[str]) -> list[Point]:
    points = []
    for preset in (require_suite(name.lower()) for name in presets):
        episodes, frames, warmup = SHORTER.get(preset, (EPISODES, None, WARMUP_FRAMES))
        spec = EvaluationSpec.of(preset, preset, episodes, 0, frames, warmup)
        names = [*quick_baselines(), "agent", UNTRAINED_AGENT, "bound", *own]
        points.append(Point(spec, find_policies(names, spec.scenario, tuned=True)))
    return points


def _tables(points: Sequence[Document]) -> list[Table]:
    """Return the tuned and the default rankings, each challenger's margins, and any groups."""
    boards = {point["scenario_name"]: point["policies"] for point in points}
    names = dict.fromkeys(name for board in boards.values() for name in board)
    schemes = quick_baselines()
    others = [name for name in names if name.removesuffix("@tuned") not in schemes]
    title = "The reward in bit/s/Hz, and in brackets the % of flows that met their QoS, with"
    return [
        _ranking(f"{title} tuned settings", boards, [*others, *(f"{s}@tuned" for s in schemes)]),
        _ranking(f"{title} default settings", boards, schemes),
        *(_margins(name, boards) for name in others if name not in ("bound", UNTRAINED_AGENT)),
        *(table for point in points for table in group_tables(point)),
    ]


def _ranking(title: str, boards: dict[str, dict[str, Scores]], names: Sequence[str]) -> Table:
    def mean_rank(name: str) -> float:
        return sum(
            sum(entry["reward"] > board[name]["reward"] for entry in board.values())
            if name in board
            else len(board)
            for board in boards.values()
        )

    def cell(entry: Scores | None) -> str:
        if entry is None:
            return "failed"
        met = "" if entry["qos_met"] is None else f" ({written(entry['qos_met'], 0, 100)})"
        return written(entry["reward"], 2) + met

    def controls_power(name: str) -> str:
        seen = [board[name]["power_control"] for board in boards.values() if name in board]
        return written(None if set(seen) <= {None} else any(seen), 0)

    rows = [
        [
            name.removesuffix("@tuned"),
            controls_power(name),
            *(cell(board.get(name)) for board in boards.values()),
        ]
        for name in sorted(names, key=mean_rank)
    ]
    return Table(title, ["Policy", "Power\ncontrol", *boards], rows, text_columns=(0, 1))


def _margins(name: str, boards: dict[str, dict[str, Scores]]) -> Table:
    def best(board: dict[str, Scores], among: Callable[[str], bool]) -> str:
        rivals = [one for one in board if among(one.removesuffix("@tuned"))]
        return max(rivals, key=lambda one: board[one]["reward"])

    def lead(entry: Scores, rival: Scores) -> str:
        mean, interval = paired_difference(entry["episode_rewards"], rival["episode_rewards"])
        percent = 100 / abs(rival["reward"])
        return f"{mean * percent:+.1f} ({written(interval, 1, percent)})"

    rows, papers = [], set(quick_baselines()) - {RIVAL}
    for preset, board in boards.items():
        if {name, RIVAL, f"{CLASSIC}@tuned"} <= board.keys():
            entry, other = board[name], best(board, papers.__contains__)
            qos = entry["qos_met"] - board[f"{CLASSIC}@tuned"]["qos_met"]
            leads = lead(entry, board[best(board, RIVAL.__eq__)]), lead(entry, board[other])
            share = written(entry["share_of_bound"], 1, 100)
            rows.append([preset, *leads, other.removesuffix("@tuned"), f"{100 * qos:+.1f}", share])
    headings = [f"Over {RIVAL}, %", "Over the best\nother scheme, %", "Which is"]
    headings += [f"QoS met, points\nover tuned {CLASSIC}", "Of the\nbound, %"]
    title = (
        f"The lead of {name}, with paired 95% intervals. Each rival has the better of its tuned "
        "and its default settings"
    )
    return Table(title, ["Preset", *headings], rows, text_columns=(0, 3))
