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
        "present": (1, 1),
        "full_buffer": (1, 0),
        "backlogged": (1, 1),
        "backlog": (1, 250 / 650),
        "age": (0, 1),
        "urgency": (0, 1),
        "pressure": (0, 50 / 150),
        "in_flight": (0, 0),
        "load": (0, 50 / 150),
        "throughput": (400 / 600, 0),
        "value": (1 / 2, 1 / 3),
        "long_run_rate": (4 / 8, 2 / 6),
        "mean_rate": (4 / 8, 2 / 6),
        "best_rate": (4 / 8, 2 / 6),
        "mean_standing": (1, 1 / 2),
        "best_standing": (1, 1 / 2),
        "report_age": (0, 0),
        "error_rate": (0, 0),
        "margin": (1 / 4, 1 / 4),
        "rate_meter": (0, 6 / 50),
        "deviation_meter": (0, 0),
        "loss_meter": (0, 2 * 0.9 / 20),
        "delay_meter": (0, 0),
    }
    assert tuple(expected) == FEATURES
    assert np.c_[served, waiting] == pytest.approx(np.array(list(expected.values())))


def test_features_of_a_link_that_fails():
    """Every block fails. Five have been sent, and three of those acknowledged."""
    tables = {"harq": {"feedback_delay_s": 0.002}, "reports": {"delay_s": 0.004}}
    link = {"waterfall_db": 20, "threshold_error_rate": 1 - 1e-12}
    scenario = small_cell(periodic(500), link=link, **tables)
    seen = dict(zip(FEATURES, features(scenario, 5, olla=True, olla_target=0.1)[0], strict=True))
    in_flight_bits = 100 * np.log2(1 + 3 * 10 ** -np.array([0.05, 0.1])).sum()
    assert seen["in_flight"] == pytest.approx(in_flight_bits / (in_flight_bits + 800))
    assert seen["report_age"] == pytest.approx(4 / 14)
    assert seen["error_rate"] == pytest.approx(1 - 0.95**3)
    assert seen["margin"] == pytest.approx((10 + 3 * 0.5) / 40)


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
