"""Cells near a given one, on which a policy that is fitted to that one should still hold."""

import contextlib
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ofdma_env.core.errors import InputError
from ofdma_env.scenario import Scenario

LOADS = (0.3, 0.6, 1.4, 2.0)
SNR_DB = 5.0
SPEED = 3.0
LEAST_DELAY_FRAMES = 2  # that are added to the reports'


def shifted_cells(scenario: Scenario) -> dict[str, Scenario | None]:
    """Return each by its name, or None where a shift would change nothing or is not valid."""
    shifts: dict[str, Callable[[Scenario], Scenario]] = {
        **{f"load x {load:g}": partial(Scenario.scaled, factor=load) for load in LOADS},
        **{f"SNR {db:+g} dB": partial(_with_snrs, added_db=db) for db in (-SNR_DB, SNR_DB)},
        **{f"users x {factor:g}": partial(_with_users, factor=factor) for factor in (0.5, 2)},
        f"speed x {SPEED:g}": _faster,
        "later reports": _with_later_reports,
    }
    cells: dict[str, Scenario | None] = dict.fromkeys(shifts)
    for name, shift in shifts.items():
        with contextlib.suppress(InputError):
            cell = Scenario.load(shift(scenario))
            cells[name] = None if cell == scenario else cell
    return cells


def rescale(
    scenario: Scenario, users: float, demand: float = 1.0, speed: float = 1.0, snr_db: float = 0.0
) -> Scenario:
    """Multiply the users, each group's total demand and the speeds, and add to given mean SNRs."""
    groups: list[dict[str, Any]] = [group.model_dump() for group in scenario.users]
    for group, given in zip(groups, scenario.users, strict=True):
        count = given.count if given.logs_each_user else max(round(given.count * users), 1)
        group["flows"] = [flow.scaled(demand * given.count / count) for flow in given.flows]
        _set_count(group, count)
        group["speed_kmh"] = [min(v * speed, 1000) for v in group["speed_kmh"]]
        if group["snr_db"]:
            group["snr_db"] = np.clip(np.add(group["snr_db"], snr_db), -200, 80).tolist()
    return scenario.replace(users=groups)


def _set_count(group: dict[str, Any], count: int) -> None:
    if group["places"]:
        group["places"] = math.ceil(group["places"] * count / group["count"])
    group["count"] = count


def _with_users(scenario: Scenario, factor: float) -> Scenario:
    """Each user asks for what it did. Of groups of one user, a half keeps every other."""
    groups = [group.model_dump() for group in scenario.users]
    ends = np.ceil(factor * np.cumsum([0, *(group["count"] for group in groups)]))
    for group, count in zip(groups, np.diff(ends).astype(int).tolist(), strict=True):
        _set_count(group, count)
    return scenario.replace(users=[group for group in groups if group["count"]])


def _with_snrs(scenario: Scenario, added_db: float) -> Scenario:
    """Move the given SNRs, the logged ones, and the power that reaches users who have a place."""
    groups, cell = [group.model_dump() for group in scenario.users], scenario.cell
    for group in groups:
        if group["snr_trace"]:
            group["snr_trace"]["offset_db"] += added_db
        elif group["snr_db"] or not cell:  # then replayed gains are the SNRs
            group["snr_db"] = np.add(group["snr_db"] or 0.0, added_db).tolist()
    return scenario.replace(users=groups, cell=cell and {"power_dbm": cell.power_dbm + added_db})


def _faster(scenario: Scenario) -> Scenario:
    channel = scenario.channel
    fades_by_speed = not (channel.memoryless or channel.gains or channel.fading == "none")
    moves = scenario.cell is not None and scenario.cell.mobility
    return rescale(scenario, 1.0, speed=SPEED) if fades_by_speed or moves else scenario


def _with_later_reports(scenario: Scenario) -> Scenario:
    """A cell with none stays so, since a baseline that is tuned for it takes no precautions."""
    if not scenario.reports:
        return scenario
    delay_s = scenario.reports.delay_s
    added_s = max(delay_s, LEAST_DELAY_FRAMES * scenario.radio.frame_s)
    return scenario.replace(reports={"delay_s": delay_s + added_s})
