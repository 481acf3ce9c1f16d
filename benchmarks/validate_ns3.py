"""Remake the tables of ns-3 in docs/validation.md, or those that are named. It needs ns-3."""

import collections
import dataclasses
import itertools
import os
import sys
import time
from typing import Any

import numpy as np
from ns3_pf import Ns3Pf
from pages import write_table

import baselines
from agents import Agent
from ofdma_bench import compare, compare_in_ns3
from ofdma_bench.core.documents import Scores
from ofdma_bench.ns3.exchange import run_episodes
from ofdma_bench.ns3.schedulers import configure
from ofdma_bench.report.summaries import written
from ofdma_bench.report.table import Table
from ofdma_env import Scenario, evaluate, paired_difference
from ofdma_env.evaluation.shifts import rescale

PLAN: dict[str, Any] = {"episodes": 16, "frames": 2000, "warmup": 500, "workers": 2}
BASELINES = ("pf", "mlwdf", "dual", "hinf", "lyapunov")
LTE = Scenario.load("lte")
CELLS = {
    "The preset": LTE,
    "10 km/h": rescale(LTE, 1, speed=10 / 3),
    "30 km/h": rescale(LTE, 1, speed=10),
    "Half the load": LTE.scaled(0.5),
    "1.6 times the load": LTE.scaled(1.6),
    "6 users": LTE.replace(users=[LTE.users[user] for user in (0, 2, 4, 5, 7, 9)]),
    "20 users, the same load": rescale(LTE, 2),
}
CONTESTED = ("The preset", "30 km/h", "1.6 times the load")


def _tuned_for_the_preset(name: str, cell: Scenario) -> Any:
    return baselines.make(name, cell, **baselines.tuned_settings(name, LTE))


def scores(cell: str, in_ns3: bool) -> dict[str, Scores]:
    """Score the preset's agent and tuned baselines on a cell."""
    policies = {name: _tuned_for_the_preset(name, CELLS[cell]) for name in BASELINES}
    run = compare_in_ns3 if in_ns3 else compare
    found: dict[str, Scores] = run(policies | {"agent": "agent@lte"}, CELLS[cell], **PLAN).to_dict()
    return found["policies"]


def _figures(entry: Scores, cell: Scenario) -> list[str]:
    """Return the reward, the downloads plus the video that was on time, and the QoS."""
    video, downloads = (entry["services"][name] for name in ("video", "download"))
    offered = sum(flow.traffic.source().rate_bps * flow.load for flow in cell.flows)
    on_time = written(downloads["throughput_bps"] + offered * (1 - video["loss"]), 2, 1e-6)
    return [written(entry["reward"], 2), on_time, written(entry["qos_met"], 1, 100)]


def bridge() -> Table:
    """Run the rule of ns-3's PF on both sides of the bridge."""
    rows = []
    for name in ("The preset", "30 km/h"):
        found = compare_in_ns3(
            {"ours": Ns3Pf(CELLS[name]), "ns3-pf": "ns3-pf"}, CELLS[name], **PLAN
        ).to_dict()
        ours, own = (entry["throughput_bps"] for entry in found["policies"].values())
        rows.append(
            [name, f"{own / 1e6:.3f}", f"{ours / 1e6:.3f}", f"{100 * (ours / own - 1):+.2f}"]
        )
    return Table("", ["Cell", "ns3-pf, Mb/s", "Through the bridge, Mb/s", "Gap, %"], rows)


def twin() -> Table:
    """Set our throughput, and our order of the rewards, beside ns-3's."""
    rows = []
    for cell in CELLS:
        ours, theirs = scores(cell, False), scores(cell, True)
        gaps = [100 * (ours[n]["throughput_bps"] / theirs[n]["throughput_bps"] - 1) for n in ours]
        agreed = []
        for one, other in itertools.combinations(ours, 2):
            rewards = theirs[one]["episode_rewards"], theirs[other]["episode_rewards"]
            lead, ends = paired_difference(*rewards)
            if ends and ends[0] * ends[1] > 0:
                agreed.append(lead * (ours[one]["reward"] - ours[other]["reward"]) > 0)
        rows.append([cell, *(f"{gap:+.1f}" for gap in gaps), f"{sum(agreed)} of {len(agreed)}"])
    return Table("", ["Cell", *BASELINES, "agent", "Pairs in the same order"], rows)


def contest() -> Table:
    """Rank the agent inside ns-3, against rivals that are tuned for each cell."""
    rows, rivals = [], ["lyapunov@tuned", "ns3-pf", "ns3-pss@tuned", "ns3-cqa@tuned"]
    for name in CONTESTED:
        cell, policies = CELLS[name], dict[str, Any](agent="agent@lte")
        if cell is not LTE:
            policies["lyapunov, tuned for the preset"] = _tuned_for_the_preset("lyapunov", cell)
        policies |= {rival: rival for rival in rivals}
        found = compare_in_ns3(policies, cell, against="agent", **PLAN).to_dict()["policies"]
        for label, entry in found.items():
            first, gap = label == "agent", written(entry["difference_ci"], 2)
            rows.append([name * first, label, *_figures(entry, cell), "-" if first else gap])
    headings = ["Cell", "Policy", "Reward", "On time, Mb/s", "QoS met, %"]
    return Table("", [*headings, "Lead over the agent, 95% interval"], rows, (0, 1))


def causes() -> Table:
    """Go from the NR link to ns-3 a step at a time, with the agent that was trained on `nr`."""
    agent, rows = Agent.shipped("nr"), []
    even = dataclasses.replace(
        agent, interface=dataclasses.replace(agent.interface, water_filling=False)
    )
    nr = {"model": "nr", "data_elements": 120}
    for name in CONTESTED[:2]:
        cell, users = CELLS[name], [group.model_dump() for group in CELLS[name].users]
        for group in users:
            group["flows"][0]["qos"]["drop_late"] = True
        steps = {
            "NR link, late packets dropped": (compare, cell.replace(link=nr, users=users)),
            "NR link, late packets kept": (compare, cell.replace(link=nr)),
            "LTE link, late packets dropped": (compare, cell.replace(users=users)),
            "LTE link, late packets kept": (compare, cell),
            "ns-3": (compare_in_ns3, cell),
        }
        for step, (run, scenario) in steps.items():
            entry = run({"agent": even}, scenario, **PLAN).to_dict()["policies"]["agent"]
            rows.append([name if step == next(iter(steps)) else "", step, *_figures(entry, cell)])
    return Table("", ["Cell", "Simulator", "Reward", "On time, Mb/s", "QoS met, %"], rows, (0, 1))


def speed() -> Table:
    """Time whole episodes by turns. ns-3 alone is the processor time of its own process."""
    policies: dict[str, Any] = {"lyapunov": baselines.make("lyapunov", LTE)}
    policies |= {"agent": Agent.shipped("lte"), "ns3-pf": configure("ns3-pf", {}, LTE)}
    frames, times = 5000, collections.defaultdict(list)
    for _ in range(6):
        for name, policy in policies.items():
            start, child_s = time.perf_counter(), sum(os.times()[2:4])
            run_episodes(policy, LTE, lambda _: None, 1, 0, frames, 0)
            if name == "ns3-pf":
                times["ns-3 alone, with its PF"].append(sum(os.times()[2:4]) - child_s)
            else:
                times[f"{name} inside ns-3"].append(time.perf_counter() - start)
        for name in ("pf", "lyapunov"):
            policy, start = baselines.make(name, LTE), time.perf_counter()
            evaluate(policy, LTE, episodes=8, frames=frames, warmup=0)
            times[f"{name} in our simulator"].append((time.perf_counter() - start) / 8)
    rates = {name: frames / np.median(own[1:]) for name, own in times.items()}
    alone = rates["ns-3 alone, with its PF"]
    rows = [[name, f"{rate:,.0f}", f"{rate / alone:.2f}"] for name, rate in rates.items()]
    return Table("", ["On the preset", "TTIs a second", "Times ns-3's speed"], rows)


TABLES = {f"ns3-{table.__name__}": table for table in (bridge, twin, causes, contest, speed)}

if __name__ == "__main__":
    for name in sys.argv[1:] or TABLES:
        write_table("validation.md", name, TABLES[name]())
