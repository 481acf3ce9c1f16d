"""The arguments of each subcommand, and what happens on a user's mistake."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Annotated

import typer

MAX_FRAMES = 10**8
MAX_SEED = 2**32 - 1  # the seeds above it are kept for tuning and training

app = typer.Typer(
    help="Train schedulers for an OFDMA cell, and compare them with the analytic ones.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

Scenario = Annotated[str, typer.Option(help="A preset's name, or a TOML file.")]
Episodes = Annotated[int, typer.Option(min=1, help="Episodes that each policy is scored on.")]
Frames = Annotated[
    int | None,
    typer.Option(
        min=1, max=MAX_FRAMES, help="Scored frames in an episode.  [default: the scenario's]"
    ),
]
Warmup = Annotated[int, typer.Option(min=0, max=MAX_FRAMES, help="Unscored frames before those.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON document, not a table.")]


@app.command()
def compare(
    scenario: Scenario = "mixed",
    policies: Annotated[
        str | None,
        typer.Option(
            help="With commas: baselines, as NAME, NAME@tuned or NAME@FILE; agents' folders, where "
            "a * groups training runs; your own as module:Name; and bound.  "
            "[default: every baseline but the ILP]"
        ),
    ] = None,
    episodes: Episodes = 32,
    seed: Annotated[
        int, typer.Option(min=0, max=MAX_SEED, help="The seed of the first episode.")
    ] = 0,
    frames: Frames = None,
    warmup: Warmup = 1000,
    reward: Annotated[
        str | None, typer.Option(help="Score by your own reward function, as module:name.")
    ] = None,
    tuned: Annotated[
        bool, typer.Option("--tuned", help="Also score each baseline with its tuned settings.")
    ] = False,
    against: Annotated[
        str | None, typer.Option(help="The policy to pair the others with.  [default: the best]")
    ] = None,
    out: Annotated[
        list[Path] | None, typer.Option(help="Save in a new .json or .csv file; may be repeated.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Score policies on the same episodes."""
    with _mistakes_exit():
        from ofdma_cli import comparison
        from ofdma_cli.policies import find_contestants
        from ofdma_cli.results import claim_outputs, publish
        from ofdma_cli.trial import Trial

        trial = Trial.of(scenario, scenario, episodes, seed, frames, warmup, reward)
        contestants, paths = find_contestants(policies, trial.scenario, tuned), claim_outputs(out)
        publish(comparison.compare(trial, contestants, against), as_json, paths)


@app.command()
def tune(
    scenario: Scenario = "mixed",
    policies: Annotated[
        str | None, typer.Option(help="Baselines, with commas.  [default: all but the ILP]")
    ] = None,
    trials: Annotated[int, typer.Option(min=1, help="Settings to try for each baseline.")] = 30,
    episodes: Annotated[int, typer.Option(min=1, help="Episodes in a trial.")] = 16,
    frames: Annotated[
        int, typer.Option(min=1, max=MAX_FRAMES, help="Scored frames in each.")
    ] = 1500,
    warmup: Warmup = 500,
    out: Annotated[
        Path | None,
        typer.Option(help="The file to write, or to carry on.  [default: a new one in runs/]"),
    ] = None,
    as_json: Json = False,
) -> None:
    """Search each baseline's settings with the same budget."""
    with _mistakes_exit():
        from baselines import Budget
        from ofdma_cli.tuning import run_tuning

        budget = Budget(trials=trials, episodes=episodes, frames=frames, warmup=warmup)
        run_tuning(scenario, policies, budget, out, as_json)


@app.command()
def train(
    scenario: Annotated[
        str | None, typer.Option(help="A preset's name, or a TOML file.  [default: mixed]")
    ] = None,
    steps: Annotated[
        int | None, typer.Option(min=1, help="Frames to train on.  [default: the recipe's]")
    ] = None,
    seed: Annotated[
        int | None, typer.Option(min=0, max=MAX_SEED, help="The seed of the run.  [default: 0]")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="The agent's folder.  [default: a new one in runs/]")
    ] = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Carry on the run in --out, with its own settings.")
    ] = False,
    algorithm: Annotated[
        str | None, typer.Option(help="ppo, sac or ppo-lagrangian.  [default: ppo]")
    ] = None,
    cost_limit: Annotated[
        float | None, typer.Option(help="The mean cost for ppo-lagrangian.  [default: 0.02]")
    ] = None,
    imitate: Annotated[str | None, typer.Option(help="A baseline to imitate first.")] = None,
    variants: Annotated[
        int | None, typer.Option(min=0, help="Also train on this many randomised variations.")
    ] = None,
    even_power: Annotated[
        bool, typer.Option("--even-power", help="Do not let the agent water-fill its power.")
    ] = False,
    episodes: Episodes = 32,
    frames: Frames = None,
    warmup: Warmup = 1000,
    as_json: Json = False,
) -> None:
    """Train an agent, save it, and compare it with mlwdf, dual, hinf and pf."""
    with _mistakes_exit():
        from ofdma_cli.training import find_run, run_training
        from ofdma_cli.trial import Trial

        changes = {"seed": seed, "steps": steps, "algorithm": algorithm, "cost_limit": cost_limit}
        changes |= {"imitate": imitate, "variants": variants}
        changes["water_filling"] = False if even_power else None
        cell, recipe = find_run(scenario, changes, out, resume)
        name = scenario or (f"the scenario of {out}" if resume else "mixed")
        run_training(
            Trial.of(name, cell, episodes, 0, frames, warmup), recipe, out, resume, as_json
        )


@app.command()
def reproduce(
    paper: Annotated[
        str | None, typer.Argument(help="choi, liu, lee, stefanatos or hassan.  [default: all]")
    ] = None,
    quick: Annotated[bool, typer.Option("--quick", help="Take under a minute a paper.")] = False,
    out: Annotated[
        Path | None, typer.Option(help="The figures' folder.  [default: a new one in runs/]")
    ] = None,
    as_json: Json = False,
) -> None:
    """Run the papers' experiments. Exits with 1 if a result leaves its tolerance."""
    with _mistakes_exit():
        from ofdma_cli.reproduction import run_reproduction

        if not run_reproduction(paper, quick, out, as_json):
            raise typer.Exit(1)


@app.command("list")
def list_(as_json: Json = False) -> None:
    """List the presets and the policies."""
    from ofdma_cli.catalogue import print_catalogue

    print_catalogue(as_json)


@app.command()
def show(name: Annotated[str, typer.Argument(help="A preset's name.")]) -> None:
    """Print a preset as a commented file to edit."""
    with _mistakes_exit():
        from ofdma_cli.catalogue import print_preset

        print_preset(name)


@contextlib.contextmanager
def _mistakes_exit() -> Iterator[None]:
    from ofdma_env import InputError

    try:
        yield
    except InputError as error:
        typer.echo(f"Error: {error}", err=True)
        raise typer.Exit(2) from None
    except KeyboardInterrupt:
        raise typer.Exit(130) from None


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command on these arguments, or on those of the process, and exit."""
    app(arguments, prog_name="ofdma")
