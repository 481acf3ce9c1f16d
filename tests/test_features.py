import numpy as np
import pytest

from ofdma_env import FEATURES, Scenario
from tests.helpers import periodic, small_cell, started


def features(scenario, frames, **interface):
    env, obs = started(scenario, **interface)
    for _ in range(frames):
        obs = env.step(np.zeros(scenario.num_flows))[0]
    return obs.reshape(-1, len(FEATURES))


def test_features_of_a_cell_that_can_be_worked_out_by_hand():
    """The first flow takes the resource. The second has a fair share of 100 bits, and waits."""
    starved = periodic(50, deadline_s=0.005, max_loss=0.1, min_rate_bps=20e3) | {"value": 0.5}
    served, waiting = features(small_cell({}, starved, snr=[15, 3]), frames=6)
    expected = {
        "full_buffer": (1, 0),
        "backlogged": (1, 1),
        "backlog": (1, 250 / 650),
        "age": (0, 1),
        "urgency": (0, 1),
        "pressure": (0, 50 / 150),
        "load": (0, 50 / 150),
        "throughput": (400 / 600, 0),
        "value": (1 / 2, 1 / 3),
        "long_run_rate": (4 / 8, 2 / 6),
        "mean_rate": (4 / 8, 2 / 6),
        "best_rate": (4 / 8, 2 / 6),
        "mean_standing": (1, 1 / 2),
        "best_standing": (1, 1 / 2),
        "rate_meter": (0, 6 / 50),
        "deviation_meter": (0, 0),
        "loss_meter": (0, 2 * 0.9 / 20),
        "delay_meter": (0, 0),
    }
    assert tuple(expected) == FEATURES
    assert np.c_[served, waiting] == pytest.approx(np.array(list(expected.values())))


def test_features_do_not_depend_on_the_units():
    def scaled(bits, seconds):
        traffic = {"model": "periodic", "period_s": 0.004 * seconds, "packet_bits": 900 * bits}
        flow = {"traffic": traffic, "qos": {"deadline_s": 0.01 * seconds}}
        return Scenario(
            radio={"resource_bandwidth_hz": 1e4 * bits / seconds, "frame_s": 0.001 * seconds},
            channel={"fading": "iid"},
            users=[{"count": 3, "snr_db": [0, 20], "flows": [flow, {}]}],
        )

    assert features(scaled(100, 4), 30) == pytest.approx(features(scaled(1, 1), 30), abs=1e-5)
