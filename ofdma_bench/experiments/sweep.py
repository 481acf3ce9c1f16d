"""`ofdma sweep`: comparisons over scenarios and parameter values, with training, that resume."""

import itertools
import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ofdma_bench.core.assignments import assign
from ofdma_bench.core.documents import Document, Scores
from ofdma_bench.core.progress import ShowProgress, say
from ofdma_bench.experiments.comparison import assemble, comparison_jobs
from ofdma_bench.experiments.spec import EvaluationSpec
from ofdma_bench.experiments.store import Store, job_keys
from ofdma_bench.jobs.pools import Workers
from ofdma_bench.jobs.runner import Job, raise_failures, run_jobs
from ofdma_bench.policies.names import PolicySet, find_policies
from ofdma_bench.report import save_report
from ofdma_bench.report.summaries import place_of
from ofdma_bench.report.table import Table, as_markdown, print_table
from ofdma_bench.results import as_csv, as_json
from ofdma_env import InputError, Policy, Scenario
from ofdma_env.core.files import write_atomically
from ofdma_env.core.versions import package_digest

if TYPE_CHECKING:
    from agents import Recipe

FORMAT_VERSION = 1
ALGORITHMS = ("ppo", "sac", "ppo-lagrangian")  # those of `Recipe`, which loads torch


@dataclass
class Point:
    """One comparison of a sweep."""

    spec: EvaluationSpec
    policies: PolicySet
    values: dict[str, Any] = field(default_factory=dict)
    recipes: dict[str, "Recipe"] = field(default_factory=dict)
    """The agents to train here, by their names."""


def plan_points(
    specs: Sequence[EvaluationSpec],
    varied: Mapping[str, Sequence[Any]],
    names: Sequence[str],
    seeds: Sequence[str],
    settings: Mapping[str, Any],
) -> list[Point]:
    """Return every combination. A name that is an algorithm's is trained from each seed."""
    ready, points = [name for name in names if name.lower() not in ALGORITHMS], []
    if len(ready) == len(names) and (seeds or settings):
        raise InputError(
            "--seeds, --steps and --set are for training, so add ppo to --policies. "
            "--episodes and --seed choose the seeds that policies are scored on"
        )
    if settings.keys() & {"seed", "algorithm"}:
        raise InputError("a sweep takes its seeds from --seeds, and its algorithms from --policies")
    for spec, *combination in itertools.product(specs, *varied.values()):
        values = dict(zip(varied, combination, strict=True))
        scenario = assign(spec.scenario, values) if values else spec.scenario
        frames = scenario.episode_frames if "episode_frames" in values else spec.frames
        own = replace(spec, scenario=scenario, frames=frames)
        points.append(point := Point(own, find_policies(ready, scenario), values))
        for algorithm in (name.lower() for name in names if name not in ready):
            recipes = [_recipe(algorithm, seed, settings, names) for seed in seeds or ["0"]]
            runs = {f"{algorithm}/seed-{recipe.seed}": recipe for recipe in recipes}
            point.recipes |= runs
            point.policies.groups[algorithm] = list(runs)
    return points


def _recipe(
    algorithm: str, seed: str, settings: Mapping[str, Any], names: Sequence[str]
) -> "Recipe":
    """Leave out the settings that are meant for another algorithm of the sweep."""
    from agents.recipe import Recipe, idle_settings  # loads torch

    idle = {
        a: set(idle_settings({**settings, "algorithm": a}))
        for a in map(str.lower, names)
        if a in ALGORITHMS
    }
    of_others = idle[algorithm] - idle[algorithm].intersection(*idle.values())
    own = {key: value for key, value in settings.items() if key not in of_others}
    return Recipe(**own | {"algorithm": algorithm, "seed": seed})


def run_sweep(
    points: Sequence[Point],
    out: Path | None,
    workers: Workers,
    tabulate: Callable[[list[Document]], list[Table]],
    print_json: bool,
) -> None:
    """Run the jobs that the folder does not hold yet, and save and print all the results."""
    jobs: dict[str, Job] = {}
    keys, store = [_add_jobs(point, jobs) for point in points], Store(out)
    pending = {key: job for key, job in jobs.items() if store.load(key) is None}
    if len(pending) < len(jobs):
        say(f"{store.folder} already holds {len(jobs) - len(pending)} of the {len(jobs)} results")
    failures, comparisons = run_jobs(pending, workers, store.save), []
    for point, own in zip(points, keys, strict=True):
        results = {name: figures for name, key in own.items() if (figures := store.load(key))}
        if results:
            compared = assemble(point.spec, point.policies, results)
            comparisons.append({"values": point.values, **compared})
    messages = [failure.message for failure in failures]
    document = {"format_version": FORMAT_VERSION, "points": comparisons, "failures": messages}
    store.clear_summaries()
    write_atomically(store.folder / "results.json", as_json(document).encode())
    tables = tabulate(comparisons) if comparisons else []
    if comparisons:
        _save(comparisons, tables, store.folder)
    if print_json:
        print(as_json(document))
    for table in () if print_json else tables:
        print_table(table)
    raise_failures(failures, carry_on_in=store.folder)


def _save(points: list[Document], tables: list[Table], folder: Path) -> None:
    texts = {"results.csv": as_csv(points), "results.md": "\n".join(map(as_markdown, tables))}
    for name, text in texts.items():
        write_atomically(folder / name, text.encode(errors="replace"))
    save_report(points, folder / "report.html", folder / "figures")
    say(f"Saved the results, the figures and report.html in {folder}")


def _add_jobs(point: Point, jobs: dict[str, Job]) -> dict[str, str]:
    """Add a point's jobs, of which equal ones run once, and return the key of each name."""
    spec, own = point.spec, comparison_jobs(point.spec, point.policies)
    identities = {name: point.policies.identity(name) for name in own}
    for name, recipe in point.recipes.items():
        work = partial(_train_and_score, spec.scenario, recipe, spec.scorer())
        own[name] = Job(f"Training {name}", work, spec.scenario)
        identities[name] = recipe.model_dump_json() + package_digest("agents")
    keys = job_keys(spec, identities)
    place = place_of({"scenario_name": spec.name, "values": point.values})
    for name, job in own.items():
        jobs.setdefault(keys[name], job._replace(title=f"{job.title} on {place}"))
    return keys


def _train_and_score(
    scenario: Scenario,
    recipe: "Recipe",
    score: Callable[[Policy, ShowProgress], Scores],
    report: ShowProgress,
) -> Scores:
    from agents import train

    agent = train(scenario, recipe, report)
    with tempfile.TemporaryDirectory() as folder:
        return score(agent, lambda *_: None) | {"agent_file": agent.save(folder).read_bytes()}
