"""A channel and traffic of your own, as arrays."""

import numpy as np

import baselines
from ofdma_env import Scenario, evaluate

FRAMES, USERS, RESOURCES = 2000, 4, 12


def rician_gains(rng: np.random.Generator, k_factor: float = 5.0) -> np.ndarray:
    """Return complex gains as time x users x resources, as another simulator might."""
    scattered = rng.normal(size=(FRAMES, USERS, RESOURCES, 2)) @ [1, 1j] / np.sqrt(2)
    gains: np.ndarray = (np.sqrt(k_factor) + scattered) / np.sqrt(k_factor + 1)
    return gains


def heavy_tailed_bits(rng: np.random.Generator) -> np.ndarray:
    """Return the bits that arrive in each frame: now and then, a burst of Pareto size."""
    return np.where(rng.random(FRAMES) < 0.1, 10_000 * (1 + rng.pareto(2.5, FRAMES)), 0)


def build_scenario(seed: int = 0) -> Scenario:
    """Return the cell. Each user starts the traffic at an offset of its own."""
    rng = np.random.default_rng(seed)
    traffic = {"model": "trace", "array": heavy_tailed_bits(rng), "interval_s": 0.001}
    flow = {"traffic": traffic, "qos": {"deadline_s": 0.03}}
    return Scenario(
        radio={"resources": RESOURCES},
        channel={"gains": {"array": rician_gains(rng)}},
        users=[{"count": USERS, "snr_db": [5, 15], "flows": [flow]}],
    )


if __name__ == "__main__":
    scenario = build_scenario()
    for name in ("pf", "mlwdf"):
        result = evaluate(baselines.make(name, scenario), scenario, episodes=4)
        print(f"{name}: {result.throughput_bps / 1e6:.2f} Mb/s, {result.loss:.2%} lost")
