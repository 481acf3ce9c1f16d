"""The settings that are searched, and their ranges. None changes which scheme it is."""

from typing import Any, NamedTuple

import numpy as np

from baselines.scheduler import Scheduler
from ofdma_env.flows import staged_flow_tables


class Span(NamedTuple):
    """A range of numbers."""

    low: float
    high: float
    log: bool = True


Space = dict[str, Span | tuple[Any, ...]]
"""For each setting, a range or the choices."""

_DELAY_RULE: Space = {
    "best_effort_urgency": Span(0.1, 30),
    "token_delay_frames": Span(0.5, 1000),
    "window_frames": Span(10, 3000),
}
_FAIR: Space = {"window_frames": Span(1, 3000)}
_OWED = Span(0, 100, log=False)
_STATIONS: Space = {"token_delay_frames": _OWED}
_OWN: dict[str, Space] = {
    **dict.fromkeys(("pf", "pf-power", "matrix-pf"), _FAIR),
    **dict.fromkeys(("mlwdf", "mlwdf-power", "mlwdf-two-stage"), _DELAY_RULE),
    **dict.fromkeys(("exp-pf", "exp-rule", "log-rule"), _DELAY_RULE),
    **dict.fromkeys(("min-bandwidth", "min-bandwidth-ilp"), _STATIONS),
    "mlwdf-choi": {"best_effort_weight": Span(0.001, 10)},
    "dual": {
        "step": Span(1e-4, 1),
        "rate_headroom": Span(0.3, 2),
        "deviation_share": Span(0, 0.5, log=False),
    },
    "kim": {"beta": (0, 1, "inf"), "alpha": Span(0, 1, log=False), "token_delay_frames": _OWED},
    "goodput": {"step": Span(1e-5, 1), "rate_headroom": Span(0.3, 4)},
    "goodput-optimal": {"rate_headroom": Span(0.3, 3)},
    "hinf": {
        "set_point": Span(0, 1, log=False),
        "deadline_set_point": Span(0, 0.8, log=False),
        "token_delay_frames": Span(5, 200),
        "overload": ("cut", "weigh"),
    },
    "lyapunov": {
        "rate_steepness": Span(3, 30),
        "rate_step": Span(0.005, 0.1),
        "rate_set_point": Span(0.15, 0.7, log=False),
        "rate_gain": Span(0.5, 6),
        "rate_foresight": Span(1, 20),
        "loss_steepness": Span(0.1, 4),
        "pace": Span(0.7, 1.5),
        "patience": Span(0, 0.8, log=False),
        "drain": Span(0.2, 1.5),
        "drain_gain": Span(0.7, 4),
        "bargain": Span(0.5, 1.1),
        "haste": Span(0, 0.7, log=False),
        "foresight": Span(0.5, 10),
        "window_frames": Span(2, 40),
    },
}
_UNDER_MEAN_DELAY = ("set_point", "drain", "drain_gain")

PREDICTING = {"olla": False, "margin_db": 1.0, "prediction": True, "caution": 0.35}
"""The other way to cope with late reports. Its settings help only together, so it gets a trial."""


def search_space(name: str, scheduler: Scheduler[Any]) -> Space:
    """Return the settings of a scheme that can matter in the scheduler's scenario."""
    scenario, space = scheduler.scenario, dict(_OWN.get(name, {}))
    flows = staged_flow_tables(scenario)
    if not (np.isfinite(flows["mean_delay_frames"]) | np.isfinite(flows["buffer_bits"])).any():
        space = {key: span for key, span in space.items() if key not in _UNDER_MEAN_DELAY}
    if scenario.channel.estimation_error_variance:
        space["backoff_sigmas"] = Span(0, 3, log=False)
    if scenario.needs_link_adaptation:
        space |= {"olla": (True, False), "olla_target": Span(0.01, 0.5)}
        space |= {"margin_db": Span(0, 4, log=False), "retry_rounds": Span(0, 4, log=False)}
    if scenario.reports:
        space |= {"prediction": (False, True), "caution": Span(0, 1, log=False)}
    return space
