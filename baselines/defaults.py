"""The defaults of the first two releases, which `defaults="v1"` and `defaults="v2"` bring back.

Later tuned files hold every setting, so a later change of a default needs no table here.
"""

from collections.abc import Mapping
from typing import Any

from baselines.common.settings import Settings
from ofdma_env.core.table import fold_keys

Defaults = dict[str, Any]

_MLWDF = ("mlwdf", "mlwdf-power")
_LYAPUNOV = ("lyapunov", "reuse-3", "soft-reuse", "pricing", "central")
_V2_BIDS = {"foresight": 3.0, "rate_foresight": 5.0, "haste": 0.3, "window_frames": 8.0}
_V2_BIDS |= {"least_power_price": 1.0, "pace": 1.05}
_V2: Defaults = {
    "burst_load": None,
    "caution": 0.3,
    "follow_steps": False,
    "margin_db": 0.0,
    "olla_stale_target": None,
    "olla_step_db": 0.5,
}
_V2_OWN: dict[str, Defaults] = {
    **{name: {"caution": 0.0} for name in ("goodput", "goodput-optimal")},
    **{name: {"best_effort_urgency": 0.6, "token_delay_frames": 15.0} for name in _MLWDF},
    **dict.fromkeys(_LYAPUNOV, _V2_BIDS),
    "hinf": {"set_point": 0.3},
    "dual": {"step": 0.1, "rate_headroom": 1.0, "deviation_growth": 0.0},
}

_V1: Defaults = {
    "admitted_load": None,
    "ageing": 0.0,
    "best_effort_fairness": 1.0,
    "caution": 0.7,
    "lead_share": 0.0,
    "least_power_price": 1.0,
    "make_up_frames": None,
    "overdue_first": False,
    "pace_headroom": 1.0,
    "prediction": False,
    "rate_quota": 0.0,
    "repair": False,
    "reuse_slots": False,
    "shedding": False,
}
_DELAY_RULE = {"best_effort_urgency": 1.0, "token_delay_frames": 30.0}
_V1_OWN: dict[str, Defaults] = {
    **{name: {"window_frames": 30.0} for name in ("pf", "pf-power", "matrix-pf")},
    "mlwdf": _DELAY_RULE,
    "mlwdf-power": _DELAY_RULE,
    "mlwdf-choi": {"best_effort_weight": 0.1},
    "mlwdf-two-stage": _DELAY_RULE | {"token_delay_frames": 10.0},
    "exp-pf": _DELAY_RULE | {"token_delay_frames": 20.0},
    "exp-rule": _DELAY_RULE | {"token_delay_frames": 20.0},
    "log-rule": {"best_effort_urgency": 4.0, "token_delay_frames": 50.0},
    "goodput": {"step": 0.1, "relative_step": 0.1, "rate_headroom": 2.0},
    "goodput-optimal": {"step": 0.1, "relative_step": 0.1, "rate_headroom": 1.0},
}


def release_of(settings: Mapping[str, Any]) -> str:
    """Return whose defaults the second release set beside settings that named none."""
    added = (_V1.keys() - {"caution", "prediction"}) | {"relative_step"}
    return "v1" if settings and added.isdisjoint(fold_keys(settings)) else "v2"


def with_defaults(name: str, kind: type[Settings], given: Mapping[str, Any]) -> Defaults:
    """Return a user's settings for a scheme, and any earlier defaults that they ask for."""
    given, earlier = fold_keys(given), Defaults()
    if given.get("defaults") in ("v1", "v2"):
        earlier = _V2 | _V2_OWN.get(name, {})
    if given.get("defaults") == "v1":
        earlier |= _V1 | _V1_OWN.get(name, {})
        if "relative_step" in given:  # which `step` would replace
            earlier.pop("step", None)
    return {key: value for key, value in earlier.items() if key in kind.model_fields} | given
