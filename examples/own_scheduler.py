"""Two schedulers of your own, beside M-LWDF.

ofdma compare --policies mlwdf,examples.own_scheduler:due_soon,examples.own_scheduler:Debtors
"""

from typing import Any

import numpy as np

import baselines
from ofdma_env import FEATURES, Policy, evaluate


def due_soon(obs: dict[str, np.ndarray]) -> Any:
    """Proportional fairness, with a boost as a deadline nears or a minimum rate is missed."""
    lateness = obs["hol_delay_s"] / obs["deadline_s"]  # [cell, flow]; 0 without a deadline
    behind = obs["meter_levels"][..., 0] / 50
    return np.exp(4 * lateness + 3 * behind) / obs["rate"].mean(axis=-1)


class Debtors:
    """Anything with `predict` will do. This one turns features into log-weights."""

    interface = {"action": "weights", "observation": "features", "water_filling": True}  # noqa: RUF012

    def predict(
        self, obs: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]:
        """Favour old packets, full meters and weak channels, in a batch of cells."""
        flows = dict(zip(FEATURES, obs.reshape(len(obs), -1, len(FEATURES)).T, strict=True))
        return (flows["age"] + flows["rate_meter"] - 1.5 * flows["mean_rate"]).T, state


if __name__ == "__main__":
    policies: dict[str, Policy] = {
        "mlwdf": baselines.make("mlwdf", "mixed"),
        "due_soon": baselines.from_priority(due_soon, "mixed"),
        "Debtors": Debtors(),
    }
    for name, policy in policies.items():
        print(f"{name}: {evaluate(policy, 'mixed', episodes=4).reward:.2f}")
