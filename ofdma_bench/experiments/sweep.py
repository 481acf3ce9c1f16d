"""Comparisons over scenarios and parameter values, with training, that resume."""

import itertools
import json
import os
import sys
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ofdma_bench.core.assignments import assign
from ofdma_bench.core.documents import Document, Scores
from ofdma_bench.core.progress import ShowProgress, say
from ofdma_bench.experiments.capacity import add_capacities, capacity_job, capacity_keys
from ofdma_bench.experiments.comparison import assemble, comparison_jobs
from ofdma_bench.experiments.shifts import ShiftKey, Shifts, plan_shifts
from ofdma_bench.experiments.spec import EvaluationSpec, score
from ofdma_bench.experiments.store import Store, clear_summaries, job_keys
from ofdma_bench.jobs.failures import all_saved, failed_write, raise_failures
from ofdma_bench.jobs.pools import Workers
from ofdma_bench.jobs.runner import Job
from ofdma_bench.policies.own_code import was_imported
from ofdma_bench.policies.policy_set import (
    Policies,
    PolicySet,
    add_tuned,
    is_setting,
    labelled,
    merged,
    plan_policies,
)
from ofdma_bench.report import save_figures, save_page
from ofdma_bench.report.rows import as_csv, as_json
from ofdma_bench.report.summaries import comparison_tables, place_of
from ofdma_bench.report.table import Table, as_markdown
from ofdma_bench.results import Results
from ofdma_env import InputError, Scenario
from ofdma_env.core.errors import WriteError
from ofdma_env.core.files import write_atomically
from ofdma_env.core.versions import package_digest
from ofdma_env.evaluation.scoring import EPISODES, WARMUP_FRAMES
from ofdma_env.scenario import ScenarioLike
from ofdma_env.sim.own_reward import RewardFunction

if TYPE_CHECKING:
    from agents import Recipe

FORMAT_VERSION = 1
ALGORITHMS = ("ppo", "sac", "ppo-lagrangian", "es", "distil")  # of `Recipe`, which loads torch


@dataclass
class Point:
    """One comparison of a sweep."""

    spec: EvaluationSpec
    policies: PolicySet
    values: dict[str, Any] = field(default_factory=dict)
    recipes: dict[str, "Recipe"] = field(default_factory=dict)
    """The agents to train here, by their names."""
    with_capacity: Sequence[str] = ()
    """The labels of the policies whose capacity is wanted too."""
    with_shifts: Sequence[str] = ()
    """Those that are scored under shifts too. The first is the reference."""

    def __post_init__(self) -> None:
        if self.policies.bound:
            self.spec.bounding()  # names a mistake before any work


def sweep(
    policies: Policies,
    scenarios: "ScenarioLike | Iterable[ScenarioLike] | Mapping[str, ScenarioLike]" = "mixed",
    *,
    vary: Mapping[str, Iterable[Any]] | None = None,
    seeds: Iterable[int | str] = (),
    steps: int | None = None,
    settings: Mapping[str, Any] | None = None,
    episodes: int = EPISODES,
    seed: int = 0,
    frames: int | None = None,
    warmup: int = WARMUP_FRAMES,
    reward: RewardFunction | str | None = None,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = 1,
    cluster: str | None = None,
) -> Results:
    """Compare policies at every combination of scenarios and values, as `ofdma sweep` does.

    Args:
        policies: as for `compare`. A policy that is built for a scenario must come as a name or
            as a function of it. An algorithm, such as `"ppo"` or `"sac"`, is trained at each point.
        scenarios: one as for `compare`, a list of them, or a dict from their names to them.
        vary: the values of each key of the scenario, such as `{"users.0.count": [4, 8]}`. A list
            in a key takes an index or `*`. A key such as `mlwdf.window_frames` is a scheduler's
            setting, and `load` is the factor of `capacity` on all loads and minimum rates.
        seeds: those of the training runs, each of which gives a row; by default, 0.
        steps: the frames that each run trains on; by default, the recipe's.
        settings: other fields of the runs' `agents.Recipe`.
        episodes: how many each policy is scored on.
        seed: that of the first episode. The others follow it.
        frames: how many are scored in each episode; by default, the scenario's `episode_frames`.
        warmup: how many run before those, unscored.
        reward: your own to score by, as a function or as `"module:name"`.
        out: a folder for the results, the report and the trained agents; without it nothing is
            written. A later sweep there reuses the results of policies that are given by name and
            have not changed. Objects and functions are scored again, and so is everything under a
            `reward` function, since nothing tells whether they have changed.
        workers: how many processes to use, or None for one on each core. With 1, all runs in this
            process. Results do not depend on it.
        cluster: the address of a Dask scheduler, whose workers are used instead.

    Returns:
        The `Results`, with a row for each policy and point, and a column for each varied key.

    Raises:
        InputError: for a mistake in the arguments, before any work starts.
        JobsFailedError: once all jobs have ended, if any failed. Its `results` has the others.

    Example:
        >>> results = sweep(["pf", "mlwdf"], "mixed", vary={"users.0.count": [4, 8]}, episodes=4)
        >>> frame = results.to_frame()[["users.0.count", "policy", "reward"]]
    """
    pool, imported = Workers.of(workers, cluster), set(sys.modules)
    varied, recipe = _read_values(vary or {}), dict(settings or {})
    if frames is not None and "episode_frames" in varied:
        raise InputError("give frames or vary episode_frames, not both")
    if steps is not None and recipe.setdefault("steps", steps) != steps:
        raise InputError("steps is given more than one value")
    specs = _specs(scenarios, episodes, seed, frames, warmup, reward)
    points = _plan_points(specs, varied, labelled(policies), list(seeds), recipe)
    return run_sweep(points, out, pool, _tables, imported)


def _tables(points: Sequence[Document]) -> list[Table]:
    return [table for point in points for table in comparison_tables(point)]


def _specs(scenarios: Any, *options: Any) -> list[EvaluationSpec]:
    """Return a spec for each scenario. Different ones that would share a name are numbered."""
    if isinstance(scenarios, Mapping) and "format_version" not in scenarios:
        specs = [
            replace(EvaluationSpec.of(one, *options), name=str(name))
            for name, one in scenarios.items()
        ]
    else:
        alone = isinstance(scenarios, str | Scenario | Mapping) or not isinstance(
            scenarios, Iterable
        )
        specs = [EvaluationSpec.of(one, *options) for one in ([scenarios] if alone else scenarios)]
        specs = [
            replace(spec, name=f"{spec.name}-{number}")
            if any(one.name == spec.name and one.scenario != spec.scenario for one in specs)
            else spec
            for number, spec in enumerate(specs, start=1)
        ]
    if not specs:
        raise InputError("scenarios is empty")
    return specs


def _read_values(vary: Mapping[str, Iterable[Any]]) -> dict[str, list[Any]]:
    """Return the values of each key as JSON holds them, even if they were tuples or numpy's."""
    varied = {}
    for key, values in vary.items():
        is_list = isinstance(values, Iterable) and not isinstance(values, str | Mapping)
        if not (is_list and (listed := list(values))):
            raise InputError(f"vary needs a list of values for {key}, not {values!r:.40}")
        try:
            varied[key] = json.loads(json.dumps(listed, default=lambda value: value.tolist()))
        except AttributeError:
            raise InputError(
                f"the values of {key} must be numbers, texts, lists or dicts"
            ) from None
    return varied


def _plan_points(
    specs: Sequence[EvaluationSpec],
    varied: Mapping[str, Sequence[Any]],
    sources: Mapping[str, Any],
    seeds: Sequence[int | str],
    settings: Mapping[str, Any],
) -> list[Point]:
    """Return every combination. A name that is an algorithm's is trained from each seed."""
    trained = {
        label: source.lower()
        for label, source in sources.items()
        if isinstance(source, str) and source.lower() in ALGORITHMS
    }
    ready = {label: source for label, source in sources.items() if label not in trained}
    if not trained and (seeds or settings):
        raise InputError(
            "--seeds, --steps and --set are for training, so add ppo to --policies. "
            "--episodes and --seed choose the seeds that policies are scored on"
        )
    if settings.keys() & {"seed", "algorithm"}:
        raise InputError("a sweep takes its seeds from --seeds, and its algorithms from --policies")
    combinations, points = list(itertools.product(specs, *varied.values())), []
    for spec, *combination in combinations:
        values = dict(zip(varied, combination, strict=True))
        of_schemes = {key: value for key, value in values.items() if is_setting(key, ready)}
        of_scenario = {key: value for key, value in values.items() if key not in of_schemes}
        scenario = assign(spec.scenario, of_scenario) if of_scenario else spec.scenario
        frames = scenario.episode_frames if "episode_frames" in values else spec.frames
        found = plan_policies(ready, scenario, varies=len(combinations) > 1, settings=of_schemes)
        point = Point(replace(spec, scenario=scenario, frames=frames), found, values)
        points.append(point)
        for label, algorithm in trained.items():
            group = algorithm if label.lower() == algorithm else label
            recipes = [
                _recipe(algorithm, seed, settings, trained.values()) for seed in seeds or [0]
            ]
            runs = {f"{group}/seed-{recipe.seed}": recipe for recipe in recipes}
            merged(ready, runs)  # refuses a label that a run would take
            point.recipes |= runs
            point.policies.groups[group] = list(runs)
    return points


def _recipe(
    algorithm: str, seed: int | str, settings: Mapping[str, Any], algorithms: Iterable[str]
) -> "Recipe":
    """Leave out the settings that are meant for another algorithm of the sweep."""
    from agents.recipe import Recipe, idle_settings  # loads torch

    idle = {one: set(idle_settings({**settings, "algorithm": one})) for one in algorithms}
    of_others = idle[algorithm] - idle[algorithm].intersection(*idle.values())
    own = {key: value for key, value in settings.items() if key not in of_others}
    return Recipe(**own | {"algorithm": algorithm, "seed": seed})


def run_sweep(
    points: Sequence[Point],
    out: str | os.PathLike[str] | None,
    workers: Workers,
    tabulate: Callable[[list[Document]], list[Table]],
    imported: Collection[str],
) -> Results:
    """Run the jobs that the folder does not hold yet, and return all the results.

    Args:
        points: the comparisons.
        out: the folder, if any.
        workers: where the jobs run.
        tabulate: makes the tables of the comparisons' documents.
        imported: the modules that had been imported before the points were planned.
    """
    jobs: dict[str, Job] = {}
    is_fresh = cache(lambda name: not was_imported(name, imported))
    store = Store(out)
    add_tuned([point.policies for point in points], workers)
    keys = [_add_jobs(point, jobs, is_fresh) for point in points]
    around = [_add_shift_jobs(point, jobs, is_fresh) for point in points]
    failures, comparisons = store.run_missing(jobs, workers), []
    for point, own, (shifts, shift_keys) in zip(points, keys, around, strict=True):
        scores, capacities, shifted = (_found_in(store, some) for some in (*own, shift_keys))
        if scores:
            compared = assemble(point.spec, point.policies, scores)
            if point.with_capacity:
                add_capacities(compared, capacities)
            if shifts:
                shifts.add_to(compared, shifted, point.with_shifts[0])
            comparisons.append({"values": point.values, **compared})
    messages = [failure.message for failure in failures]
    document = {"format_version": FORMAT_VERSION, "points": comparisons, "failures": messages}
    tables = tabulate(comparisons) if comparisons else []
    if store.folder and all_saved(failures):
        try:
            _save(document, tables, store.folder)
        except WriteError as error:
            failures.append(failed_write(error))
    results = Results(document, tables, messages)
    raise_failures(failures, results, saved_in=store.folder)
    return results


def _found_in(store: Store, keys: Mapping[Any, str]) -> dict[Any, Scores]:
    return {name: figures for name, key in keys.items() if (figures := store.load(key))}


def _save(document: Document, tables: list[Table], folder: Path) -> None:
    write_atomically(folder / "results.json", as_json(document).encode())
    clear_summaries(folder)
    if points := document["points"]:
        texts = {"results.csv": as_csv(points), "results.md": "\n".join(map(as_markdown, tables))}
        for name, text in texts.items():
            write_atomically(folder / name, text.encode(errors="replace"))
        save_page(points, folder / "report.html")
        save_figures(points, folder / "figures")
        say(f"Saved the results, the figures and report.html in {folder}")


def _add_jobs(
    point: Point, jobs: dict[str, Job], is_fresh: Callable[[str], bool]
) -> tuple[dict[str, str], dict[str, str]]:
    """Add a point's jobs, of which equal ones run once.

    Return the keys of the scores and those of the capacities, by their labels.
    """
    spec, own = point.spec, comparison_jobs(point.spec, point.policies)
    identities = {label: point.policies.identity(label, is_fresh) for label in own}
    for label, recipe in point.recipes.items():
        own[label] = spec.job(f"Training {label}", partial(_train_and_score, recipe))
        identities[label] = recipe.model_dump_json() + package_digest("agents")
    keys = job_keys(spec, identities, is_fresh)
    wanted = {label: identities[label] for label in point.with_capacity}
    searches = capacity_keys(spec, wanted, is_fresh)
    keyed = [(keys[label], job) for label, job in own.items()]
    keyed += [(searches[label], capacity_job(spec, point.policies, label)) for label in searches]
    place = place_of({"scenario_name": spec.name, "values": point.values})
    for key, job in keyed:
        jobs.setdefault(key, job._replace(title=f"{job.title} on {place}"))
    return keys, searches


def _add_shift_jobs(
    point: Point, jobs: dict[str, Job], is_fresh: Callable[[str], bool]
) -> tuple[Shifts | None, dict[ShiftKey, str]]:
    """Add the jobs of a point's shifts, if it has any, and return them with their keys."""
    if not point.with_shifts:
        return None, {}
    shifts, keys = plan_shifts(point.spec, point.policies, point.with_shifts), {}
    for (shift, label), job in shifts.jobs(point.policies):
        identity = point.policies.identity(label, is_fresh)
        own = job_keys(shifts.specs[shift], {label: identity and f"shifted {identity}"}, is_fresh)
        keys[shift, label] = own[label]
        jobs.setdefault(own[label], job._replace(title=f"{job.title} on {point.spec.name}"))
    return shifts, keys


def _train_and_score(recipe: "Recipe", report: ShowProgress, **options: Any) -> Scores:
    from agents import train
    from agents.agent import pack_agent

    agent = train(options["scenario"], recipe, lambda share, _: report(share))
    return score(agent, lambda *_: None, **options) | {"agent_file": pack_agent(agent)}
