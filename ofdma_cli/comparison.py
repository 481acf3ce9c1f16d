"""`ofdma compare`: score the policies, and set them against each other."""

from collections.abc import Mapping
from dataclasses import asdict, fields
from typing import Any

from ofdma_cli.policies import Contestants
from ofdma_cli.progress import progress_bar
from ofdma_cli.trial import Trial
from ofdma_env import Bound, Evaluation, InputError, interquartile_mean, paired_difference
from ofdma_env.versions import versions

FORMAT_VERSION = 1


def compare(trial: Trial, contestants: Contestants, against: str | None = None) -> dict[str, Any]:
    """Return the results, and what they were measured on, as the document that is saved."""
    if against is not None and against not in contestants.policies:
        raise InputError(f"--against {against} is not among {', '.join(contestants.policies)}")
    bound = None
    if contestants.bound:
        with progress_bar("Bounding the reward") as report:
            bound = trial.bound(report)
    results = {}
    for name, policy in contestants.policies.items():
        with progress_bar(f"Scoring {name}") as report:
            results[name] = trial.score(policy, report)
    against = against or max(results, key=lambda name: results[name].reward, default=None)
    rival = results[against] if against else None
    policies = {name: _entry(result, rival, bound) for name, result in results.items()}
    if bound and contestants.bound:
        policies[contestants.bound] = _entry(bound, rival, bound)
    return {
        "format_version": FORMAT_VERSION,
        "scenario_name": trial.name,
        "scenario": trial.scenario.model_dump(mode="json", exclude_none=True),
        "episodes": trial.episodes,
        "seed": trial.seed,
        "frames": trial.frames,
        "warmup": trial.warmup,
        "reward_function": trial.reward,
        "versions": versions(),
        "against": against,
        "settings": {
            name: policy.settings.model_dump(exclude={"priority"})
            for name, policy in contestants.baselines().items()
        },
        "policies": policies,
        "groups": {name: _group(runs, results) for name, runs in contestants.groups.items()},
    }


def _entry(
    result: Evaluation | Bound, rival: Evaluation | None, bound: Bound | None
) -> dict[str, Any]:
    ahead = (
        paired_difference(result.episode_rewards, rival.episode_rewards) if rival else (None, None)
    )
    return {
        **dict.fromkeys(field.name for field in fields(Evaluation)),
        **asdict(result),
        "difference": ahead[0],
        "difference_ci": ahead[1],
        "share_of_bound": result.reward / bound.reward if bound and bound.reward > 0 else None,
    }


def _group(runs: list[str], results: Mapping[str, Evaluation]) -> dict[str, Any]:
    iqm, interval = interquartile_mean([results[run].episode_rewards for run in runs])
    return {"runs": runs, "iqm": iqm, "iqm_ci": interval}
