"""A floor under every baseline's reward, on each kind of link and in a network.

A fault in a shared step can halve a scheme's score and break no invariant. Each floor lies about
0.15 below the score, or 0.8 below a negative one, which leaves room for another processor's
rounding. Raise a floor when a default gets better.
"""

import pytest

import baselines
from baselines.registry import coordinates
from ofdma_env import evaluate

CELL = {"episodes": 3, "frames": 1000, "warmup": 500}
PRESETS = {  # Shannon's rates, a table with HARQ, the NR link, and a network
    "mixed": CELL,
    "xr": CELL,
    "nr": CELL,
    "network": {"episodes": 1, "frames": 400, "warmup": 200},
}
FLOORS = {
    "round-robin": (-6.2, -4.5, -13.45, 1.85),
    "max-rate": (-30.75, -14.05, -44.15, -7.8),
    "pf": (2.1, 2.7, -3.8, 2.65),
    "pf-power": (2.4, 2.7, -3.55, 2.65),
    "matrix-pf": (2.15, 2.75, -3.6, 2.7),
    "mlwdf": (3.65, 3.7, 2.55, 3.05),
    "mlwdf-power": (3.85, 3.65, 2.55, 3.05),
    "mlwdf-choi": (3.25, 3.3, 2.15, 2.9),
    "mlwdf-two-stage": (2.45, 3.25, 2.35, 2.8),
    "exp-pf": (3.35, 3.65, 2.6, 2.95),
    "exp-rule": (3.7, 3.7, 2.6, 3.1),
    "log-rule": (3.3, 3.45, 2.15, 3.0),
    "dual": (3.95, 3.9, 2.7, 2.2),
    "ellipsoid": (4.2, 4.0, 2.65, 2.95),
    "min-bandwidth": (3.1, 3.6, 2.4, 2.85),
    "kim": (3.55, 3.85, 2.7, 2.95),
    "goodput": (3.75, 3.55, 2.3, 3.0),
    "goodput-optimal": (4.1, 3.75, 2.65, 2.95),
    "hinf": (4.15, 3.95, 2.35, 2.8),
    "lyapunov": (4.25, 4.0, 2.75, 3.15),
    "reuse-3": (None, None, None, 1.05),
    "soft-reuse": (None, None, None, 3.15),
    "pricing": (None, None, None, 3.35),
    "central": (None, None, None, 3.55),
}


def score(name, preset, **episodes):
    return evaluate(baselines.make(name, preset), preset, **episodes)


@pytest.mark.parametrize(
    ("name", "preset"),
    [
        (name, preset)
        for name in baselines.names()
        for preset in PRESETS
        if "ilp" not in name and (preset == "network" or not coordinates(name))
    ],
)
def test_a_baseline_stays_above_its_floor(name, preset):
    floor = dict(zip(PRESETS, FLOORS[name], strict=True))[preset]
    assert score(name, preset, **PRESETS[preset]).reward > floor


@pytest.mark.slow
@pytest.mark.parametrize("preset", PRESETS)
def test_the_ilp_keeps_up_with_its_heuristic(preset):
    brief = {"episodes": 1, "frames": 20 if preset == "network" else 100, "warmup": 0}
    heuristic, ilp = (score(f"min-bandwidth{end}", preset, **brief) for end in ("", "-ilp"))
    assert ilp.throughput_bps > 0.85 * heuristic.throughput_bps
    assert ilp.reward > 0.9 * heuristic.reward > 0


@pytest.mark.slow
def test_the_ilp_stays_above_its_floor_on_nr():
    """A cold start is the hard part: leaving each XR frame's last bits unsent scores 0.5."""
    assert score("min-bandwidth-ilp", "nr", episodes=8, frames=100, warmup=0).reward > 2.15


def test_dual_keeps_most_of_the_video_of_a_large_cell():
    result = score("dual", "large", episodes=1, frames=800, warmup=400)
    assert result.services["video"]["qos_met"] > 0.5
