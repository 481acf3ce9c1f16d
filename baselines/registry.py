"""The schedulers by name."""

import os
from typing import Any

from baselines.delay_rules import ExpFair, ExpRule, LogRule
from baselines.dual.scheduler import Dual
from baselines.ellipsoid.scheduler import Ellipsoid
from baselines.goodput.scheduler import Goodput
from baselines.hinf.scheduler import HInfinity
from baselines.min_bandwidth.ilp import MinBandwidthILP
from baselines.min_bandwidth.scheduler import Kim, MinBandwidth
from baselines.mlwdf import MLWDF, TokenMLWDF, TwoStageMLWDF
from baselines.priority import MaxRate
from baselines.proportional_fair import MatrixFair, ProportionalFair
from baselines.round_robin import RoundRobin
from baselines.scheduler import Scheduler
from ofdma_env import InputError, Scenario
from ofdma_env.errors import unknown
from ofdma_env.introspection import describe

# Each name is a scheme, and the settings in which it differs from that scheme's defaults.
_SCHEDULERS: dict[str, tuple[type[Scheduler[Any]], dict[str, Any]]] = {
    "round-robin": (RoundRobin, {}),
    "max-rate": (MaxRate, {}),
    "pf": (ProportionalFair, {}),
    "pf-power": (ProportionalFair, {"power_control": True}),
    "matrix-pf": (MatrixFair, {}),
    "mlwdf": (MLWDF, {}),
    "mlwdf-power": (MLWDF, {"power_control": True}),
    "mlwdf-choi": (TokenMLWDF, {}),
    "mlwdf-two-stage": (TwoStageMLWDF, {"token_delay_frames": 10, "window_frames": 100}),
    "exp-pf": (ExpFair, {"token_delay_frames": 20}),
    "exp-rule": (ExpRule, {"token_delay_frames": 20}),
    "log-rule": (LogRule, {"best_effort_urgency": 4, "token_delay_frames": 50}),
    "dual": (Dual, {}),
    "ellipsoid": (Ellipsoid, {}),
    "min-bandwidth": (MinBandwidth, {}),
    "min-bandwidth-ilp": (MinBandwidthILP, {}),
    "kim": (Kim, {"token_delay_frames": 40}),
    "goodput": (Goodput, {}),
    "goodput-optimal": (
        Goodput,
        {"multipliers": "per-frame", "power_control": True, "rate_headroom": 1},
    ),
    "hinf": (HInfinity, {}),
}


def names() -> list[str]:
    """Return the names that `make` knows."""
    return list(_SCHEDULERS)


def make(name: str, env: Any, **settings: Any) -> Scheduler[Any]:
    """Return a scheduler for an environment.

    Args:
        name: one of `names()`.
        env: an environment with `action="allocation", observation="full"`, single or vector and
            wrapped or not; or just its scenario.
        settings: those of the scheme, which docs/baselines.md lists.
    """
    if name not in _SCHEDULERS:
        raise InputError(unknown("baseline", name, _SCHEDULERS))
    scheme, preset = _SCHEDULERS[name]
    if isinstance(env, Scenario | str | os.PathLike):
        scenario = Scenario.load(env)
    else:
        scenario, interface = describe(env)
        if interface != scheme.interface:
            raise InputError(
                f"{name} needs an environment with action='allocation', observation='full', "
                f"not action={interface.action!r}, observation={interface.observation!r}"
            )
    try:
        return scheme(scenario, scheme.settings_type(**preset | settings))
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
