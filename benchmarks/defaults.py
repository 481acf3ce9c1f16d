"""Choose the baselines' default settings: a coordinate search on `mixed`, on the tuning seeds.

Run `python benchmarks/defaults.py [NAME ...]`. It prints the best settings and their reward.
"""

import functools
import sys

import baselines
from ofdma_env import evaluate
from ofdma_env.seeds import TUNING_SEED

SWEEPS = 2
DELAY_RULE: dict[str, list[float | str]] = {
    "best_effort_urgency": [1, 0.3, 0.5, 2, 4],
    "token_delay_frames": [30, 10, 20, 50],
    "window_frames": [1000, 100],
}
CANDIDATES: dict[str, dict[str, list[float | str]]] = {
    "pf": {"window_frames": [100, 10, 30, 300, 1000]},
    "mlwdf": DELAY_RULE,
    "dual": {
        "step": [0.1, 0.02, 0.05, 0.15, 0.2, 0.4],
        "deviation_share": [0.1, 0, 0.05, 0.2, 0.3],
        "rate_headroom": [1.2, 1, 1.1, 1.4],
    },
    "hinf": {
        "deadline_set_point": [0.3, 0.15, 0.45],
        "token_delay_frames": [25, 40],
        "alpha_sensitivity": [0, 10],
    },
    "exp-pf": DELAY_RULE,
    "exp-rule": DELAY_RULE,
    "log-rule": DELAY_RULE,
    "mlwdf-power": DELAY_RULE,
    "mlwdf-two-stage": {"token_delay_frames": [30, 3, 10], "window_frames": [1000, 100]},
    "mlwdf-choi": {"best_effort_weight": [0.1, 0.03, 0.3]},
    "min-bandwidth": {"token_delay_frames": [20, 0, 10, 40]},
    "kim": {"beta": [1, 0, "inf"], "token_delay_frames": [20, 0, 10, 40]},
    "goodput": {"step": [0.03, 0.003, 0.01, 0.1, 0.3], "rate_headroom": [1.5, 1.2, 2, 3]},
    "goodput-optimal": {"rate_headroom": [1.5, 1, 2]},
}


@functools.cache
def reward(name: str, **settings: float | str) -> float:
    """Return a baseline's mean reward with these settings."""
    return evaluate(baselines.make(name, "mixed", **settings), "mixed", seed=TUNING_SEED).reward


def search(name: str) -> dict[str, float | str]:
    """Start from the first value of each setting, and improve one setting at a time."""
    best = {key: values[0] for key, values in CANDIDATES[name].items()}
    for key, values in [*CANDIDATES[name].items()] * SWEEPS:
        trials = [best | {key: value} for value in values]
        best = max(trials, key=lambda settings: reward(name, **settings))
    return best


if __name__ == "__main__":
    for name in sys.argv[1:] or CANDIDATES:
        best = search(name)
        print(f"{name}: {best} scores {reward(name, **best):.3f}", flush=True)
