"""`ofdma tune`: print the settings that were found, and any warnings about them."""

import json
import shlex
from pathlib import Path

from baselines.registry import without_defaults
from baselines.tuning.files import Tuning
from ofdma_bench.core.progress import say
from ofdma_bench.experiments.tuning import tune_baselines
from ofdma_bench.jobs.failures import all_saved, raise_failures
from ofdma_bench.jobs.pools import Workers
from ofdma_bench.policies.names import is_own_code, split_names, usual_baselines
from ofdma_bench.report.summaries import written
from ofdma_bench.report.table import Table
from ofdma_cli.output import print_table


def run_tuning(
    name: str,
    listing: str | None,
    given: dict[str, int],
    out: Path | None,
    workers: Workers,
    as_json: bool,
    earlier: Path | None = None,
) -> None:
    """Tune the policies that the file does not hold yet, and print all that it holds."""
    names = usual_baselines(name) if listing is None else split_names(listing)
    names = [one if is_own_code(one) else one.lower() for one in names]
    tuning, path, failures = tune_baselines(name, names, given, out, workers, earlier)
    command = ["ofdma", "compare", "--scenario", name, "--policies", f"{names[0]}@{path}"]
    if all_saved(failures):
        say(f"Saved the settings in {path}. To use them: {shlex.join(command)}")
    if as_json:
        print(tuning.model_dump_json(indent=2))
    else:
        _print_table(name, tuning)
    for warning in filter(None, map(tuning.warning, tuning.policies)):
        say(f"{warning} Try more --episodes in a new file.")
    raise_failures(failures, saved_in=path)


def _print_table(name: str, tuning: Tuning) -> None:
    rows = []
    for policy, tuned in tuning.policies.items():
        if tuned is None:
            rows.append([policy, "-", "-", "-", "-", "nothing to search"])
            continue
        gain, verdict = None, "-"
        if check := tuned.check:
            gain, verdict = check.gain, "passed" if check.passed else "FAILED"
        moved = without_defaults(policy, tuned.settings)
        rewards = written(tuned.default_reward, 3), written(tuned.reward, 3)
        rows.append([policy, *rewards, written(gain, 2, 100), verdict, json.dumps(moved)])
    headings = ["Policy", "Default", "Tuned", "Gain left\n%", "Check", "Settings"]
    title = (
        f"{name}: rewards on fresh tuning episodes.\n"
        "The check tries each setting five times larger and five times smaller.\n"
        "The gain left is the most that any of those changes adds to the reward."
    )
    print_table(Table(title, headings, rows, text_columns=(0, 4, 5)))
