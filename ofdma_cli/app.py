"""The arguments of each subcommand, and the function of `ofdma_bench` that it passes them to."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from ofdma_cli import options
from ofdma_cli.errors import short_errors
from ofdma_cli.options import EPISODES, MAX_FRAMES, MAX_SEED, POLICY_HELP, WARMUP

app = typer.Typer(
    help="Train schedulers for an OFDMA cell, and compare them with the analytic ones.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def command(function: Callable[..., None]) -> Callable[..., None]:
    """Add a subcommand, which reports a user's mistake with no traceback."""
    return app.command(function.__name__.rstrip("_"))(short_errors()(function))


@command
def compare(
    scenario: options.Scenario = "mixed",
    policies: Annotated[
        str | None,
        Option(help=f"{POLICY_HELP} Also bound.  [default: every baseline but the ILP]"),
    ] = None,
    episodes: options.Episodes = EPISODES,
    seed: options.Seed = 0,
    frames: options.Frames = None,
    warmup: options.Warmup = WARMUP,
    reward: options.Reward = None,
    tuned: options.Tuned = False,
    against: options.Against = None,
    shifts: Annotated[
        bool, Option("--shifts", help="Also score under other loads, SNRs, users and so on.")
    ] = False,
    out: options.ResultFiles = None,
    report: options.ReportPage = None,
    figures: options.FigureFolder = None,
    workers: options.Processes = None,
    cluster: options.Cluster = None,
    as_json: options.Json = False,
) -> None:
    """Score policies on the same episodes."""
    import ofdma_bench
    from ofdma_bench.policies.names import usual_baselines
    from ofdma_cli.output import Outputs

    Outputs(as_json, out or (), report, figures).checked().publish(
        lambda: ofdma_bench.compare(
            usual_baselines(scenario) if policies is None else policies,
            scenario,
            episodes=episodes,
            seed=seed,
            frames=frames,
            warmup=warmup,
            tuned=tuned,
            against=against,
            shifts=shifts,
            reward=reward,
            workers=workers,
            cluster=cluster,
        )
    )


@command
def ns3(
    scenario: options.Scenario = "lte",
    policies: Annotated[
        str, Option(help=f"{POLICY_HELP} Also ns3-pf, ns3-pss and ns3-cqa.")
    ] = "agent,lyapunov@tuned,ns3-pf,ns3-pss@tuned,ns3-cqa@tuned",
    episodes: options.Episodes = 16,
    seed: options.Seed = 0,
    frames: options.Frames = None,
    warmup: options.Warmup = WARMUP,
    tuned: options.Tuned = False,
    against: options.Against = None,
    out: options.ResultFiles = None,
    report: options.ReportPage = None,
    figures: options.FigureFolder = None,
    workers: options.Processes = None,
    as_json: options.Json = False,
) -> None:
    """Score policies inside ns-3's LTE module, beside its own schedulers."""
    import ofdma_bench
    from ofdma_cli.output import Outputs

    Outputs(as_json, out or (), report, figures).checked().publish(
        lambda: ofdma_bench.compare_in_ns3(
            policies,
            scenario,
            episodes=episodes,
            seed=seed,
            frames=frames,
            warmup=warmup,
            tuned=tuned,
            against=against,
            workers=workers,
        )
    )


@command
def capacity(
    scenario: options.Scenario = "mixed",
    policies: Annotated[str, Option(help=POLICY_HELP)] = "lyapunov,dual,mlwdf,pf",
    users: Annotated[
        str | None, Option(metavar="SERVICE", help="Find the most users of it, as TR 38.838 does.")
    ] = None,
    qos_share: Annotated[
        float | None,
        Option(help="The share that must meet their QoS.  [default: 0.95 of flows, 0.9 of users]"),
    ] = None,
    episodes: options.Episodes = EPISODES,
    seed: options.Seed = 0,
    frames: options.Frames = None,
    warmup: options.Warmup = WARMUP,
    tuned: options.Tuned = False,
    out: Annotated[
        list[Path] | None,
        Option(
            help="A new .json or .csv file, or a folder to save in or carry on; may be repeated."
        ),
    ] = None,
    report: options.ReportPage = None,
    figures: options.FigureFolder = None,
    workers: options.Processes = None,
    cluster: options.Cluster = None,
    as_json: options.Json = False,
) -> None:
    """Rank policies by the most load at which flows still meet their QoS."""
    import ofdma_bench
    from ofdma_cli.output import Outputs, files_and_folder, folder_until_done

    files, given = files_and_folder(out or ())
    outputs = Outputs(as_json, files, report, figures).checked(given)
    with folder_until_done(given, "capacity") as folder:
        outputs.publish(
            lambda: ofdma_bench.capacity(
                policies,
                scenario,
                users=users,
                qos_share=qos_share,
                episodes=episodes,
                seed=seed,
                frames=frames,
                warmup=warmup,
                tuned=tuned,
                out=folder,
                workers=workers,
                cluster=cluster,
            )
        )


@command
def train(
    scenario: Annotated[
        str | None, Option(help="A preset's name, or a TOML file.  [default: mixed]")
    ] = None,
    steps: options.Steps = None,
    seed: Annotated[
        int | None, Option(min=0, max=MAX_SEED, help="The seed of the run.  [default: 0]")
    ] = None,
    out: Annotated[
        Path | None, Option(help="The agent's folder.  [default: a new one in runs/]")
    ] = None,
    resume: Annotated[
        bool, Option("--resume", help="Carry on the run in --out, with its own settings.")
    ] = False,
    algorithm: Annotated[
        str | None, Option(help="ppo, sac, ppo-lagrangian, es or distil.  [default: ppo]")
    ] = None,
    cost_limit: Annotated[
        float | None, Option(help="The mean cost for ppo-lagrangian.  [default: 0.02]")
    ] = None,
    from_scratch: Annotated[
        bool, Option("--from-scratch", help="Start from no rule, and see no feature of one.")
    ] = False,
    imitate: Annotated[str | None, Option(help="A baseline to imitate first.")] = None,
    init: Annotated[
        str | None, Option(metavar="AGENT", help="An agent to fine-tune, as in --policies.")
    ] = None,
    reward: Annotated[
        str | None, Option(help="Learn and score your own reward function, as module:name.")
    ] = None,
    variants: Annotated[
        int | None, Option(min=0, help="Also train on this many randomised variations.")
    ] = None,
    even_power: Annotated[
        bool, Option("--even-power", help="Do not let the agent control its power.")
    ] = False,
    untuned: Annotated[
        bool, Option("--untuned", help="Do not tune the rivals, which takes minutes on a new cell.")
    ] = False,
    recipe_file: Annotated[
        str | None,
        Option(
            "--recipe",
            metavar="FILE",
            help="Settings as TOML, or a shipped agent's, as agent@xr. Flags override them.",
        ),
    ] = None,
    settings: options.Settings = None,
    episodes: options.Episodes = EPISODES,
    frames: options.Frames = None,
    warmup: options.Warmup = WARMUP,
    report: options.ReportPage = None,
    figures: options.FigureFolder = None,
    workers: options.Processes = None,
    as_json: options.Json = False,
) -> None:
    """Train an agent, save it, and compare it with its starting rule and with baselines."""
    from ofdma_bench.core.assignments import read_settings
    from ofdma_bench.experiments.spec import EvaluationSpec
    from ofdma_bench.experiments.training import find_run, train_and_compare
    from ofdma_bench.jobs.pools import Workers
    from ofdma_cli.output import Outputs, folder_or_new

    changes = {"seed": seed, "steps": steps, "algorithm": algorithm, "cost_limit": cost_limit}
    changes |= {"imitate": imitate, "variants": variants, "from_scratch": from_scratch or None}
    changes["water_filling"] = False if even_power else None
    cell, recipe = find_run(scenario, recipe_file, read_settings(settings, changes), out, resume)
    name = scenario or (cell.suite_name or f"the scenario of {out}" if resume else "mixed")
    spec = EvaluationSpec.of(cell, episodes, 0, frames, warmup, reward, name)
    with folder_or_new(out, Path(name).stem) as folder:
        outputs = Outputs(as_json, (), report, figures).checked()
        outputs._replace(report=outputs.report or folder / "report.html", brief=True).publish(
            lambda: train_and_compare(
                spec, recipe, init, folder, resume, Workers(workers), not untuned
            )
        )


@command
def tune(
    scenario: options.Scenario = "mixed",
    policies: Annotated[
        str | None,
        Option(help="Baselines or module:Name, with commas.  [default: all but the ILP]"),
    ] = None,
    trials_per_setting: Annotated[
        int | None, Option(min=1, help="Trials for each setting of a baseline.  [default: 6]")
    ] = None,
    trials: Annotated[
        int | None, Option(min=1, help="Trials for each baseline, whatever its settings.")
    ] = None,
    episodes: Annotated[
        int | None, Option(min=1, help="In a trial.  [default: 320 flows' worth, or more]")
    ] = None,
    frames: Annotated[
        int | None, Option(min=1, max=MAX_FRAMES, help="Scored frames in each.  [default: 1000]")
    ] = None,
    warmup: Annotated[
        int | None, Option(min=0, max=MAX_FRAMES, help="Unscored frames first.  [default: 300]")
    ] = None,
    out: Annotated[
        Path | None,
        Option(help="The file to write, or to carry on.  [default: a new one in runs/]"),
    ] = None,
    earlier: Annotated[
        Path | None, Option(help="A file of ofdma tune, whose settings stay where they do better.")
    ] = None,
    workers: options.Processes = None,
    cluster: options.Cluster = None,
    as_json: options.Json = False,
) -> None:
    """Search each scheduler's settings, and check the result on fresh episodes."""
    from ofdma_bench.jobs.pools import Workers
    from ofdma_cli.tuning import run_tuning

    if trials and trials_per_setting:
        raise typer.BadParameter("give --trials or --trials-per-setting, not both")
    flags = {"trials": trials, "trials_per_setting": trials_per_setting, "episodes": episodes}
    flags |= {"frames": frames, "warmup": warmup}
    budget = {key: value for key, value in flags.items() if value is not None}
    run_tuning(scenario, policies, budget, out, Workers(workers, cluster), as_json, earlier)


@command
def sweep(
    scenarios: Annotated[str, Option(help="Presets' names or TOML files, with commas.")] = "mixed",
    vary: Annotated[
        list[str] | None,
        Option(
            help="A key and its values, as load=0.5,1,2, users.0.count=4,8,12 or "
            "pf.window_frames=10,100; may be repeated."
        ),
    ] = None,
    policies: Annotated[
        str, Option(help=f"{POLICY_HELP} Also bound; and an algorithm, such as ppo, to train.")
    ] = "lyapunov,dual,mlwdf,pf",
    seeds: Annotated[
        str | None, Option(help="Of the training runs, with commas.  [default: 0]")
    ] = None,
    steps: options.Steps = None,
    settings: options.Settings = None,
    episodes: options.Episodes = EPISODES,
    seed: options.Seed = 0,
    frames: options.Frames = None,
    warmup: options.Warmup = WARMUP,
    reward: options.Reward = None,
    out: options.SweepFolder = None,
    workers: options.Processes = None,
    cluster: options.Cluster = None,
    as_json: options.Json = False,
) -> None:
    """Compare, and train, over scenarios and parameter values."""
    import ofdma_bench
    from ofdma_bench.core.assignments import read_assignments, read_settings
    from ofdma_bench.policies.names import split_names
    from ofdma_cli.output import Outputs, folder_or_new

    names = split_names(scenarios, "--scenarios")
    runs = split_names(seeds, "--seeds") if seeds else []
    varied, recipe = read_assignments(vary, "--vary"), read_settings(settings, {"steps": steps})
    with folder_or_new(out, "sweep") as folder:
        Outputs(as_json).publish(
            lambda: ofdma_bench.sweep(
                policies,
                names,
                vary=varied,
                seeds=runs,
                settings=recipe,
                episodes=episodes,
                seed=seed,
                frames=frames,
                warmup=warmup,
                reward=reward,
                out=folder,
                workers=workers,
                cluster=cluster,
            )
        )


@command
def leaderboard(
    policies: Annotated[str | None, Option(help="Your own, to rank among the rest.")] = None,
    presets: Annotated[str | None, Option(help="With commas.  [default: the whole suite]")] = None,
    capacity: Annotated[
        bool, Option("--capacity", help="Also find capacities, which takes much longer.")
    ] = False,
    shifts: Annotated[
        bool, Option("--shifts", help="Also find each learned policy's worst case under shifts.")
    ] = False,
    out: options.SweepFolder = None,
    workers: options.Processes = None,
    cluster: options.Cluster = None,
    as_json: options.Json = False,
) -> None:
    """Rank every policy on every preset of the suite."""
    import ofdma_bench
    from ofdma_cli.output import Outputs, folder_or_new

    with folder_or_new(out, "sweep") as folder:
        Outputs(as_json).publish(
            lambda: ofdma_bench.leaderboard(
                policies or (),
                presets=presets or None,
                capacity=capacity,
                shifts=shifts,
                out=folder,
                workers=workers,
                cluster=cluster,
            )
        )


@command
def report(
    results: Annotated[Path, Argument(help="A saved .json file, or the folder of a sweep.")],
    report: options.ReportPage = None,
    figures: options.FigureFolder = None,
    width: Annotated[float, Option(help="Of the figures, in inches.")] = options.COLUMN_INCHES,
    label: Annotated[
        list[str] | None,
        Option(metavar="NAME=TEXT", help="Rename a policy or a varied key; may be repeated."),
    ] = None,
    order: Annotated[
        str | None, Option(help="The policies to show, with commas.  [default: all, by rank]")
    ] = None,
) -> None:
    """Print and draw saved results again, with no simulation."""
    from ofdma_cli.redrawing import run_report

    run_report(results, report, figures, width, label or (), order)


@command
def watch(
    scenario: options.Scenario = "mixed",
    policies: Annotated[str, Option(help=POLICY_HELP)] = "lyapunov,pf",
    seed: Annotated[int, Option(min=0, max=MAX_SEED, help="The seed of the episode.")] = 0,
    frames: Annotated[int, Option(min=1, max=1000, help="Frames to show.")] = 200,
    warmup: Annotated[int, Option(min=0, max=MAX_FRAMES, help="Frames to skip first.")] = 200,
    out: Annotated[
        Path | None, Option(help="A new .gif file.  [default: a new one in runs/]")
    ] = None,
) -> None:
    """Write a GIF of policies side by side on one episode."""
    from ofdma_bench.core.progress import say
    from ofdma_bench.experiments.watch import save_animation

    say(f"Saved {save_animation(scenario, policies, seed, frames, warmup, out)}")


@command
def reproduce(
    paper: Annotated[
        str | None, Argument(help="choi, liu, lee, stefanatos or hassan.  [default: all]")
    ] = None,
    quick: Annotated[bool, Option("--quick", help="Take under a minute a paper.")] = False,
    out: Annotated[
        Path | None, Option(help="The figures' folder.  [default: a new one in runs/]")
    ] = None,
    workers: options.Processes = None,
    cluster: options.Cluster = None,
    as_json: options.Json = False,
) -> None:
    """Run the papers' experiments. Exits with 1 if a result leaves its tolerance."""
    from ofdma_bench.jobs.pools import Workers
    from ofdma_cli.reproduction import run_reproduction

    if not run_reproduction(paper, quick, out, Workers(workers, cluster), as_json):
        raise typer.Exit(1)


@command
def export(
    agent: Annotated[str, Argument(help="An agent's folder, or a shipped one as agent@PRESET.")],
    out: Annotated[Path, Option(help="A new .onnx file.")] = Path("agent.onnx"),
) -> None:
    """Write an agent as an ONNX graph, to run outside Python."""
    from agents.export import to_onnx
    from ofdma_bench.core.folders import claim_file
    from ofdma_bench.core.progress import say
    from ofdma_bench.policies.names import find_agent
    from ofdma_env import Scenario
    from ofdma_env.core.files import write_atomically

    found, path = find_agent(agent, Scenario.load("mixed")), claim_file(out)
    write_atomically(path, to_onnx(found))
    say(f"Saved {path}")


@command
def trace(
    file: Annotated[Path, Argument(help="A log of SNR or of packets, or an array of gains.")],
    use: Annotated[
        str | None, Option("--as", help="snr_trace, traffic or gains.  [default: what it shows]")
    ] = None,
    settings: Annotated[
        list[str] | None,
        Option("--set", help="A key of the trace, as unit=cqi or where.IMSI=3; may be repeated."),
    ] = None,
    plot: Annotated[
        Path | None, Option(help="A new .png, .svg or .pdf file to draw it in.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Say what a trace holds, and print the TOML that plays it."""
    from ofdma_cli.trace import run_trace

    run_trace(file, use, settings or (), plot, as_json)


@command
def list_(as_json: options.Json = False) -> None:
    """List the presets and the policies."""
    from ofdma_cli.catalogue import print_catalogue

    print_catalogue(as_json)


@command
def show(
    name: Annotated[str, Argument(help="A preset's name, or with --table a TOML file too.")],
    table: Annotated[
        str | None, Option(help="markdown or latex, for a paper's table of parameters.")
    ] = None,
) -> None:
    """Print a preset as a commented file to edit, or any scenario as a table."""
    from ofdma_cli.catalogue import print_parameters, print_preset

    if table is None:
        print_preset(name)
    else:
        print_parameters(name, table)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command on these arguments, or on those of the process, and exit."""
    app(arguments, prog_name="ofdma")
