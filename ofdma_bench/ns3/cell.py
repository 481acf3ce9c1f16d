"""A scenario as ns-3's LTE module can run it."""

from collections.abc import Iterator
from typing import Any

from ofdma_env import InputError, Scenario
from ofdma_env.scenario.impairments import Harq, Reports
from ofdma_env.scenario.nr import check_lte_grid
from ofdma_env.scenario.sections import Link
from ofdma_env.traffic.churn import users_can_leave

CQI_AGE_FRAMES = 7  # when a report is first used
MOST_USERS, MOST_FLOWS = 200, 8  # the second of a user

NS3_TABLES: dict[str, Any] = {
    "link": Link(model="lte"),
    "reports": Reports(period_s=0.002, delay_s=CQI_AGE_FRAMES / 1000, quantiser="cqi"),
    "harq": Harq(feedback_delay_s=0.006, max_retries=3, processes=8),
}


def as_in_ns3(scenario: Scenario) -> tuple[Scenario, list[str]]:
    """Return the scenario with ns-3's link, timings and RLC, and notes on what that changed.

    A key is refused if it asks for something else, and filled in if it has its default.
    """
    check_lte_grid(scenario.radio)
    for key, reason in _refusals(scenario):
        raise InputError(f"{key}: {reason}")
    changed = [f"[{key}]" for key, table in NS3_TABLES.items() if getattr(scenario, key) != table]
    users = [group.model_dump() for group in scenario.users]
    for group, dumped in zip(scenario.users, users, strict=True):
        for flow, keys in zip(group.flows, dumped["flows"], strict=True):
            if flow.qos.deadline_s and flow.qos.drop_late:
                keys["qos"]["drop_late"] = False
                changed.append("drop_late = false")
    notes = [f"As ns-3 has them: {', '.join(dict.fromkeys(changed))}."] if changed else []
    return scenario.replace(users=users, **NS3_TABLES), notes


def _refusals(scenario: Scenario) -> Iterator[tuple[str, str]]:
    for key in ("network", "slices", "energy", "ranges"):
        if getattr(scenario, key):
            yield key, "ns-3 runs one plain LTE cell here"
    if not scenario.link.has_blocks:
        yield "link.model", "ns-3 sends transport blocks, so it must be 'lte' or 'nr'"
    for name, fixed in NS3_TABLES.items():
        for key, value in getattr(scenario, name) or ():
            if key != "model" and value not in (getattr(t, key) for t in (fixed, type(fixed)())):
                yield f"{name}.{key}", f"ns-3's LTE has {getattr(fixed, key)!r}; leave it out"
    if scenario.channel.estimation_error_variance:
        yield "channel.estimation_error_variance", "the UEs of ns-3 measure exactly"
    if users_can_leave(scenario):
        yield "users.churn, joins_s or leaves_s", "in ns-3 the users stay"
    if scenario.num_users > MOST_USERS:
        yield "users.count", f"ns-3 takes at most {MOST_USERS} users"
    for group in scenario.users:
        if len(group.flows) > MOST_FLOWS:
            yield "users.flows", f"an LTE user has at most {MOST_FLOWS} bearers"
        for flow in group.flows:
            if flow.buffer_bits:
                yield "users.flows.buffer_bits", "ns-3's RLC tells no scheduler what overflows"
            if flow.qos.max_rate_deviation_bps is not None:
                yield "users.flows.qos.max_rate_deviation_bps", "ns-3 sends no padding"
            if not flow.qos.deadline_s and any(change.deadline_s for change in flow.changes):
                yield "users.flows.changes.deadline_s", "in ns-3 it needs qos.deadline_s too"
