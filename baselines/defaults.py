"""The defaults of the first release, beside which settings written for it keep their result.

Settings hold only together: an urgency that was chosen under one rule of fairness does not suit
another. So a call that names settings, all of which the first release had, gets its defaults too.
"""

import functools
import logging
from collections.abc import Mapping
from typing import Any

from baselines.common.scheduler import Settings
from ofdma_env.core.table import fold_keys

_ADDED: dict[str, Any] = {  # the settings that v1 lacks, at the values that switch them off
    "admitted_load": None,
    "ageing": 0.0,
    "best_effort_fairness": 1.0,
    "lead_share": 0.0,
    "least_power_price": 1.0,
    "make_up_frames": None,
    "overdue_first": False,
    "pace_headroom": 1.0,
    "rate_quota": 0.0,
    "relative_step": 0.1,  # which `step` replaces
    "repair": False,
    "reuse_slots": False,
    "shedding": False,
}
_SHARED = {"prediction": False, "caution": 0.7}
_DELAY_RULE = {"best_effort_urgency": 1.0, "token_delay_frames": 30.0}
_OWN: dict[str, dict[str, Any]] = {
    **{name: {"window_frames": 30.0} for name in ("pf", "pf-power", "matrix-pf")},
    "mlwdf": _DELAY_RULE,
    "mlwdf-power": _DELAY_RULE,
    "mlwdf-choi": {"best_effort_weight": 0.1},
    "mlwdf-two-stage": _DELAY_RULE | {"token_delay_frames": 10.0},
    "exp-pf": _DELAY_RULE | {"token_delay_frames": 20.0},
    "exp-rule": _DELAY_RULE | {"token_delay_frames": 20.0},
    "log-rule": {"best_effort_urgency": 4.0, "token_delay_frames": 50.0},
    "goodput": {"step": 0.1, "rate_headroom": 2.0},
    "goodput-optimal": {"step": 0.1, "rate_headroom": 1.0},
}


def with_defaults(name: str, kind: type[Settings], given: Mapping[str, Any]) -> dict[str, Any]:
    """Return a user's settings for a scheme, with those of v1 filled in where they apply."""
    given = fold_keys(given)
    unsaid = bool(given) and given.keys().isdisjoint({"defaults", *_ADDED})
    if not (unsaid or given.get("defaults") == "v1"):
        return given
    if unsaid:
        _tell(name)
    v1 = {"defaults": "v1"} | _ADDED | _SHARED | _OWN.get(name, {})
    if "relative_step" in given:
        v1.pop("step", None)
    return {key: value for key, value in v1.items() if key in kind.model_fields} | given


@functools.cache
def _tell(name: str) -> None:
    logging.getLogger("ofdma_env").warning(
        "ofdma-env: beside these settings, %s keeps the weaker defaults of the first release. "
        "Add defaults='v2' for today's, or defaults='v1' to say that you mean it.",
        name,
    )
