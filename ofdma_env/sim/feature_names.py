"""Each flow's features in order, and the records that hold them. See docs/environment.md."""

import numpy as np

from ofdma_env.core.arrays import record
from ofdma_env.sim.interface import Interface

FEATURES = (
    *("present", "full_buffer", "backlogged", "backlog", "age", "urgency", "pressure", "in_flight"),
    *("load", "throughput", "value"),
    *("long_run_rate", "mean_rate", "best_rate", "mean_standing", "best_standing"),
    *("report_age", "error_rate", "margin"),
    *("rate_meter", "deviation_meter", "loss_meter", "delay_meter"),
)
"""The names of a flow's features, each between 0 and 1, under `observation="features"`.

`obs.reshape(-1, len(FEATURES))` has a row for each flow, and these columns.
"""
BID_FEATURES = (
    *FEATURES,
    *("stake", "debt", "pace", "trend", "trust", "fortune", "mean_snr"),
    *("price", "recent_price", "usual_price", "usual_weight"),
)
"""The names of a flow's features under `action="bids"`: `FEATURES`, and then eleven more."""

FEATURE_ROW = record(**dict.fromkeys(FEATURES, np.float32))
NORMALISER = record(
    fair_bits=float, mean_snr=float, segment=int
)  # a fair share, and what it rests on
BID_FEATURE_ROW = record(**dict.fromkeys(BID_FEATURES, np.float32))


def feature_names(interface: Interface) -> tuple[str, ...]:
    """Return the names of a flow's features under an interface."""
    return BID_FEATURES if interface.action == "bids" else FEATURES
