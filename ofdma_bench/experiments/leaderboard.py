"""Every policy on every preset of the suite, as a sweep."""

import os
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from baselines.registry import coordinates, knows_qos
from ofdma_bench.core.documents import Document, Scores
from ofdma_bench.experiments.spec import EvaluationSpec
from ofdma_bench.experiments.sweep import Point, run_sweep
from ofdma_bench.jobs.pools import Workers
from ofdma_bench.policies.names import GENERAL, SCRATCH, UNTRAINED, quick_baselines, split_names
from ofdma_bench.policies.policy_set import Policies, labelled, merged, plan_policies
from ofdma_bench.report.summaries import (
    FAILS_BELOW,
    group_tables,
    shifted,
    worst_shift,
    written,
    written_capacity,
)
from ofdma_bench.report.table import Table
from ofdma_bench.results import Results
from ofdma_env import InputError, Scenario, paired_difference
from ofdma_env.evaluation.bound.search import why_no_bound
from ofdma_env.evaluation.scoring import EPISODES, WARMUP_FRAMES
from ofdma_env.scenario.files import SUITE, require_suite

SHORTER = {"large": (16, 800, 400), "network": (32, 1000, 500)}
"""Episodes, frames and warm-up, where slow schemes would otherwise take hours."""
NO_CAPACITY = ("ellipsoid", "goodput-optimal", "large", "network")
"""The schemes and the presets that get no capacity, which takes about twenty scorings."""
REFERENCE, CLASSIC = "lyapunov", "mlwdf"
BOUND, YOURS, ANALYTIC = "bound", "yours", "analytic"
AGENTS = {
    f"agent{which}{stage}": kind
    for which, kind in ((SCRATCH, "from scratch"), ("", "from a rule"), (GENERAL, "from a rule"))
    for stage in ("", UNTRAINED)
}
"""The shipped agents, after and before training, and how each has learned."""
KINDS = (BOUND, YOURS, *dict.fromkeys(AGENTS.values()), ANALYTIC)

Boards = dict[str, dict[str, Scores]]
"""The figures of each policy, by preset and label."""


def leaderboard(
    policies: Policies = (),
    *,
    presets: str | Iterable[str] | None = None,
    capacity: bool = False,
    shifts: bool = False,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = 1,
    cluster: str | None = None,
) -> Results:
    """Rank your policies among all that ship, on the suite, as `ofdma leaderboard` does.

    Every baseline but the ILP runs with its default and its tuned settings, beside the bound and
    the shipped agents, before and after training. The episodes are fixed, so that results can be
    set beside the manual's.

    Args:
        policies: your own, as for `compare`, under labels that no shipped policy has. On several
            presets, one that is built for a scenario must come as a function of it.
        presets: some of the suite; by default, all of it.
        capacity: whether to find the capacity of your policies, the shipped agent and the tuned
            baselines that know of QoS, too. Each takes about twenty scorings.
        shifts: whether to find the worst case of your policies and the shipped agents under the
            shifts of `compare`, against tuned `lyapunov`. Each takes about fifteen scorings.
        out: a folder to save in or to carry on, as for `sweep`. With it, the shipped policies are
            scored only once.
        workers: how many processes to use, or None for one on each core. With 1, all runs in this
            process. Results do not depend on it.
        cluster: the address of a Dask scheduler, whose workers are used instead.

    Returns:
        The `Results`, with a row for each policy and preset. They display as the rankings, and as
        the lead of each of your policies over the best baselines.

    Raises:
        InputError: for a mistake in the arguments, before any work starts.
        JobsFailedError: once all jobs have ended, if any failed. Its `results` has the others.

    Example:
        >>> mine = agents.train("xr")
        >>> results = leaderboard({"mine": mine}, presets=["xr"], out="board", workers=None)
    """
    pool, imported = Workers.of(workers, cluster), set(sys.modules)
    if isinstance(presets, str):
        presets = split_names(presets, "--presets")
    names = [require_suite(name.lower()) for name in (SUITE if presets is None else presets)]
    if not names:
        raise InputError("presets is empty")
    shipped = labelled([*quick_baselines(), *AGENTS, BOUND])
    sources = merged(shipped, labelled(policies, may_be_empty=True))
    points = [_point(name, sources, len(set(names)) > 1, capacity, shifts) for name in names]
    return run_sweep(points, out, pool, _tables, imported)


def _point(
    preset: str, sources: Mapping[str, Any], varies: bool, capacity: bool, shifts: bool
) -> Point:
    episodes, frames, warmup = SHORTER.get(preset, (EPISODES, None, WARMUP_FRAMES))
    spec = EvaluationSpec.of(preset, episodes, 0, frames, warmup)
    sources = {label: one for label, one in sources.items() if _applies(label, spec.scenario)}
    capacity = capacity and preset not in NO_CAPACITY
    varies = varies or capacity or shifts
    point = Point(spec, plan_policies(sources, spec.scenario, tuned=True, varies=varies))
    labels = point.policies.labels
    if capacity:
        quick = (one for one in labels if one.removesuffix("@tuned") not in NO_CAPACITY)
        point.with_capacity = list(filter(_gets_more_figures, quick))
    if shifts:
        learned = (one for one in labels if _kind(one) != ANALYTIC and _is_trained(one))
        point.with_shifts = [f"{REFERENCE}@tuned", *learned]
    return point


def _gets_more_figures(label: str) -> bool:
    """Tell the policies that also get the figures that the reward does not see."""
    scheme = label.removesuffix("@tuned")
    if _kind(label) == ANALYTIC:
        return scheme != label and knows_qos(scheme)
    return label == "agent" or _kind(label) == YOURS


def _applies(label: str, scenario: Scenario) -> bool:
    if label == BOUND:
        return not why_no_bound(scenario)
    return scenario.num_cells > 1 or not coordinates(label)


def _tables(points: Sequence[Document]) -> list[Table]:
    """Return the tuned and the default rankings, the other policies' leads, and more figures."""
    boards = {point["scenario_name"]: point["policies"] for point in points}
    names = dict.fromkeys(name for board in boards.values() for name in board)
    schemes = [name for name in quick_baselines() if name in names or not coordinates(name)]
    others = [name for name in names if name.removesuffix("@tuned") not in schemes]
    title = "The reward in bit/s/Hz, and in brackets the % of flows that met their QoS, with"
    tuned = in_order(boards, [*others, *(f"{s}@tuned" for s in schemes)])
    return [
        _ranking(f"{title} tuned settings", boards, tuned),
        _ranking(f"{title} default settings", boards, in_order(boards, schemes)),
        *(leads(name, boards) for name in others if _is_trained(name)),
        _beyond_reward(boards, [name for name in tuned if _gets_more_figures(name)]),
        *([worst] if (worst := worst_cases(points)).rows else []),
        *(table for point in points for table in group_tables(point)),
    ]


def worst_cases(points: Sequence[Document]) -> Table:
    """Return where each policy that was scored under shifts is furthest behind."""
    rows = []
    for point in points:
        for name, own in shifted(point)[1].items():
            rows.append([point["scenario_name"], name])
            for key in ("lead", "qos_met_difference"):
                shift = worst_shift(own, key)
                rows[-1] += [written(own[shift][key], 1, 100), shift]
    headings = ["Preset", "Policy", "Reward, %", "Under", "QoS met, points", "Under"]
    title = f"The worst lead over tuned {REFERENCE} under shifts"
    return Table(title, headings, rows, (0, 1, 3, 5), grouped=True)


def _kind(name: str) -> str:
    if name.removesuffix("@tuned") in quick_baselines():
        return ANALYTIC
    return BOUND if name == BOUND else AGENTS.get(name, YOURS)


def _is_trained(name: str) -> bool:
    return name != BOUND and not (name in AGENTS and name.endswith(UNTRAINED))


def in_order(boards: Boards, names: Sequence[str]) -> list[str]:
    """Sort policies by their kind, and then by their mean rank over the presets."""

    def mean_rank(name: str) -> float:
        return sum(
            sum(entry["reward"] > board[name]["reward"] for entry in board.values())
            if name in board
            else len(board)
            for board in boards.values()
        )

    return sorted(names, key=lambda name: (KINDS.index(_kind(name)), mean_rank(name)))


def _beyond_reward(boards: Boards, names: Sequence[str]) -> Table:
    entries = [entry for board in boards.values() for entry in board.values()]
    searched = any("capacity" in entry for entry in entries)

    def cell(entry: Scores | None) -> str:
        if entry is None:
            return "-"
        figures = [written(entry["reward"], 2), written(entry["geomean_throughput_bps"], 2, 1e-6)]
        return " / ".join([*figures, written_capacity(entry)] if "capacity" in entry else figures)

    title = "The reward / the geometric mean of the users' rates in Mb/s"
    title += f" / the capacity, with tuned settings. {FAILS_BELOW}" if searched else ", when tuned"
    rows = [
        [name.removesuffix("@tuned"), *(cell(board.get(name)) for board in boards.values())]
        for name in names
    ]
    return Table(title, ["Policy", *boards], rows)


def _ranking(title: str, boards: Boards, names: Sequence[str]) -> Table:
    def cell(name: str, entry: Scores | None) -> str:
        if entry is None:
            return "-" if name == BOUND or coordinates(name.removesuffix("@tuned")) else "failed"
        met = "" if entry["qos_met"] is None else f" ({written(entry['qos_met'], 0, 100)})"
        return written(entry["reward"], 2) + met

    def controls_power(name: str) -> str:
        seen = [board[name]["power_control"] for board in boards.values() if name in board]
        return written(None if set(seen) <= {None} else any(seen), 0)

    rows = [
        [
            name.removesuffix("@tuned"),
            _kind(name),
            controls_power(name),
            *(cell(name, board.get(name)) for board in boards.values()),
        ]
        for name in names
    ]
    return Table(title, ["Policy", "Kind", "Power\ncontrol", *boards], rows, text_columns=(0, 1, 2))


def leads(name: str, boards: Boards) -> Table:
    """Return how far a policy is ahead of the best baselines on each preset."""

    def best(board: dict[str, Scores], among: Callable[[str], bool]) -> str:
        candidates = [one for one in board if among(one.removesuffix("@tuned"))]
        return max(candidates, key=lambda one: board[one]["reward"])

    def lead(entry: Scores, other: Scores) -> str:
        mean, interval = paired_difference(entry["episode_rewards"], other["episode_rewards"])
        percent = 100 / abs(other["reward"])
        return f"{mean * percent:+.1f} ({written(interval, 1, percent)})"

    rows, papers = [], set(quick_baselines()) - {REFERENCE}
    for preset, board in boards.items():
        if {name, REFERENCE, f"{CLASSIC}@tuned"} <= board.keys():
            entry, other = board[name], best(board, papers.__contains__)
            qos = entry["qos_met"] - board[f"{CLASSIC}@tuned"]["qos_met"]
            ahead = lead(entry, board[best(board, REFERENCE.__eq__)]), lead(entry, board[other])
            share = written(entry.get("share_of_bound"), 1, 100)
            rows.append([preset, *ahead, other.removesuffix("@tuned"), f"{100 * qos:+.1f}", share])
    headings = [f"Over {REFERENCE}, %", "Over the best\nother scheme, %", "Which is"]
    headings += [f"QoS met, points\nover tuned {CLASSIC}", "Of the\nbound, %"]
    title = (
        f"The lead of {name}, with paired 95% intervals. Each rival has the better of its tuned "
        "and its default settings"
    )
    return Table(title, ["Preset", *headings], rows, text_columns=(0, 3))
