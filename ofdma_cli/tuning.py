"""`ofdma tune`: search the baselines' settings, and save each as it is found."""

import json
from functools import partial
from pathlib import Path

import baselines
from baselines.tuning.files import Tuning
from ofdma_bench.core.folders import claim_file, reserve
from ofdma_bench.core.progress import say
from ofdma_bench.jobs.pools import Workers
from ofdma_bench.jobs.runner import Job, raise_failures, run_jobs
from ofdma_bench.policies.names import named_or_quick
from ofdma_bench.report.summaries import written
from ofdma_bench.report.table import Table, print_table
from ofdma_env import InputError, Scenario
from ofdma_env.core.files import home_expanded
from ofdma_env.core.versions import versions


def run_tuning(
    name: str,
    listing: str | None,
    given: dict[str, int],
    out: Path | None,
    workers: Workers,
    as_json: bool,
    earlier: Path | None = None,
) -> None:
    """Tune the policies that the file does not hold yet, and print all that it holds.

    What is not `given` of the budget is the default, or that of the file that is carried on.
    """
    scenario, budget = Scenario.load(name), baselines.Budget(**given)
    names = [one.lower() for one in named_or_quick(listing)]
    before = Tuning.load(earlier).policies if earlier else {}
    rivals = {policy: tuned.settings for policy, tuned in before.items() if tuned}
    for policy in names:  # names a mistake before the long work
        baselines.make(policy, scenario, **rivals.get(policy, {}))
    tuning = Tuning(scenario=scenario, budget=budget, versions=versions())
    if out and home_expanded(out).is_file():
        path, tuning = home_expanded(out), Tuning.load(out)
        budget = tuning.budget
        if tuning.scenario != scenario or not given.items() <= dict(budget).items():
            raise InputError(f"--out {out} is for another scenario or budget; choose a new file")
    else:
        path = claim_file(out) if out else reserve(f"{Path(name).stem}-tuned", ".json")
        tuning.save(path)

    def keep(policy: str, tuned: baselines.Tuned | None) -> None:
        found = tuning.policies | {policy: tuned}
        tuning.policies = {one: found[one] for one in baselines.names() if one in found}
        tuning.save(path)

    jobs = {
        policy: Job(
            f"Tuning {policy}",
            partial(baselines.tune, policy, scenario, budget, earlier=rivals.get(policy)),
            scenario,
        )
        for policy in names
        if policy not in tuning.policies
    }
    failures = run_jobs(jobs, workers, keep)
    say(f"Saved the settings in {path}. To use them: ofdma compare --policies {names[0]}@{path}")
    if as_json:
        print(tuning.model_dump_json(indent=2))
    else:
        _print_table(name, tuning)
    for policy, tuned in tuning.policies.items():
        if tuned and (check := tuned.check) and not check.passed:
            say(
                f"{policy} may be under-tuned: {check.setting} = {check.value} gains "
                f"{check.gain:.1%} on fresh episodes. Try more --episodes in a new file"
            )
    raise_failures(failures, carry_on_in=path)


def _print_table(name: str, tuning: Tuning) -> None:
    rows = []
    for policy, tuned in tuning.policies.items():
        if tuned is None:
            rows.append([policy, "-", "-", "-", "-", "nothing to search"])
            continue
        gain, verdict = None, "-"
        if check := tuned.check:
            gain, verdict = check.gain, "passed" if check.passed else "FAILED"
        rewards = written(tuned.default_reward, 3), written(tuned.reward, 3)
        rows.append([policy, *rewards, written(gain, 2, 100), verdict, json.dumps(tuned.settings)])
    headings = ["Policy", "Default", "Tuned", "Best fivefold\nmove, %", "Check", "Settings"]
    title = f"{name}: rewards on fresh tuning episodes"
    print_table(Table(title, headings, rows, text_columns=(0, 4, 5)))
