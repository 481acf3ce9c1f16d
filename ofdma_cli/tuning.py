"""`ofdma tune`: search the baselines' settings, and save each as it is found."""

import json
from pathlib import Path

import baselines
from baselines.tuning.files import Tuning
from ofdma_cli.folders import claim_file
from ofdma_cli.policies import quick_baselines, split_names
from ofdma_cli.progress import progress_bar, say
from ofdma_cli.results import new_table, print_plainly
from ofdma_env import InputError, Scenario
from ofdma_env.files import home_expanded
from ofdma_env.versions import versions


def run_tuning(
    name: str, listing: str | None, budget: baselines.Budget, out: Path | None, as_json: bool
) -> None:
    """Tune the policies that the file does not hold yet, and print all that it holds."""
    scenario = Scenario.load(name)
    names = quick_baselines() if listing is None else [one.lower() for one in split_names(listing)]
    for policy in names:
        baselines.make(policy, scenario)  # names a mistake before the long work
    tuning = Tuning(scenario=scenario, budget=budget, versions=versions())
    if out and home_expanded(out).is_file():
        path, tuning = home_expanded(out), Tuning.load(out)
        if (tuning.scenario, tuning.budget) != (scenario, budget):
            raise InputError(f"--out {out} is for another scenario or budget; choose a new file")
    else:
        path = claim_file(out, f"{Path(name).stem}-tuned", ".json")
    for policy in names:
        if policy not in tuning.policies:
            with progress_bar(f"Tuning {policy}") as report:
                tuning.policies[policy] = baselines.tune(policy, scenario, budget, report)
            tuning.save(path)
    say(f"Saved the settings in {path}. To use them: ofdma compare --policies {names[0]}@{path}")
    if as_json:
        print(tuning.model_dump_json(indent=2))
    else:
        _print_table(name, tuning)


def _print_table(name: str, tuning: Tuning) -> None:
    table = new_table("Policy", "Default", "Tuned")
    table.add_column("Settings")
    for policy, tuned in tuning.policies.items():
        if tuned is None:
            table.add_row(policy, "-", "-", "nothing to search")
        else:
            settings = json.dumps(tuned.settings) if tuned.settings else "the defaults"
            table.add_row(policy, f"{tuned.default_reward:.3f}", f"{tuned.reward:.3f}", settings)
    print_plainly(f"{name}: rewards on tuning episodes, after {tuning.budget.trials} trials", table)
