"""`ofdma capacity`: rank policies by the most load at which they meet nearly all QoS."""

from collections.abc import Sequence
from dataclasses import asdict
from functools import partial
from typing import Any

from ofdma_bench.core.documents import Document, Scores
from ofdma_bench.core.progress import ShowProgress
from ofdma_bench.experiments.spec import EvaluationSpec
from ofdma_bench.jobs.pools import Workers
from ofdma_bench.jobs.runner import Job, raise_failures, run_jobs
from ofdma_bench.policies.names import Maker, find_policies
from ofdma_bench.results import Outputs, publish
from ofdma_env import InputError, Scenario, find_capacity
from ofdma_env.core.versions import versions
from ofdma_env.evaluation.capacity import require_demand
from ofdma_env.traffic.flows import flow_table

FORMAT_VERSION = 1


def run_capacity(
    spec: EvaluationSpec,
    names: Sequence[str],
    tuned: bool,
    qos_share: float,
    workers: Workers,
    outputs: Outputs,
) -> None:
    """Find each policy's capacity on the spec's episodes, and publish them."""
    scenario, policies = spec.scenario, find_policies(names, spec.scenario, tuned)
    if policies.bound:
        raise InputError("the bound is on the reward, and has no capacity")
    require_demand(scenario, qos_share)
    outputs, options = outputs.claim(), {"qos_share": qos_share, **spec.episode_options()}
    jobs = {
        name: Job(f"Loading {name}", partial(_search, maker, scenario, options), scenario)
        for name, maker in policies.makers.items()
    }
    results = dict[str, Scores]()
    failures = run_jobs(jobs, workers, results.__setitem__)
    document: Document = {
        "format_version": FORMAT_VERSION,
        **spec.describe(),
        "versions": versions(),
        "qos_share": qos_share,
        "demand_bps": _demand_bps(scenario),
        "settings": policies.settings(),
        "policies": {name: results[name] for name in jobs if name in results},
    }
    publish(document, outputs)
    raise_failures(failures)


def _search(maker: Maker, cell: Scenario, options: dict[str, Any], report: ShowProgress) -> Scores:
    return asdict(find_capacity(maker, cell, progress=report, **options))


def _demand_bps(scenario: Scenario) -> float:
    """Return the queues' mean arrivals and the full buffers' minimum rates, before any change."""
    flows = flow_table(scenario)
    bits = flows["arrival_bits"] + flows["min_rate_bits"] * flows["full_buffer"]
    return float(bits.sum() / scenario.radio.frame_s)
