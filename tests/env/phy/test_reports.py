"""Channel reports and interference, against their theory."""

import numpy as np
import pytest
from scipy.special import j0

from ofdma_env import OFDMAVectorEnv, Scenario
from ofdma_env.core.rate_tables import CQI_SNRS_DB
from tests.helpers import FULL, small_cell, watch


def moving(users=3, speed_kmh=30, resources=8, **tables):
    group = {"count": users, "snr_db": 10, "speed_kmh": speed_kmh}
    return Scenario(radio={"resources": resources}, users=[group], **tables)


def truth_and_reports(scenario, cells, frames):
    """Reports change no draw, so the same seed without them shows the truth."""
    truth = watch(scenario.replace(reports=None), "snr", cells, frames)
    return truth, watch(scenario, "snr", cells, frames)


@pytest.mark.parametrize("delay_ms", [1, 2, 4, 6])
def test_the_error_of_a_delayed_report_follows_j0(delay_ms):
    truth, told = truth_and_reports(moving(16, reports={"delay_s": delay_ms / 1e3}), 48, 150)
    correlation = j0(2 * np.pi * (30 / 3.6 * 3.5e9 / 299_792_458) * delay_ms / 1e3)
    error = np.mean((truth[10:] - told[10:]) ** 2) / 10**2
    assert error == pytest.approx(2 * (1 - correlation**2), rel=0.05)


@pytest.mark.parametrize(("period", "delay"), [(1, 0), (1, 3), (5, 0), (5, 4), (2, 7), (3, 3)])
def test_a_report_is_the_latest_measurement_that_has_arrived(period, delay):
    scenario = moving(6, reports={"period_s": period / 1e3, "delay_s": delay / 1e3})
    (truth, told), ages = truth_and_reports(scenario, 1, 40), watch(scenario, "report_age_s", 1, 40)
    for frame, user in np.ndindex(40, 6):
        taken = max([0, *(f for f in range(frame - delay + 1) if (f + user) % period == 0)])
        np.testing.assert_equal(told[frame, 0, user], truth[taken, 0, user])
        assert ages[frame, 0, user] == pytest.approx((frame - taken) / 1e3)


@pytest.mark.parametrize(
    ("reports", "width"), [({"subband_resources": 3}, 3), ({"wideband": True}, 400)]
)
def test_a_subband_is_reported_at_its_mean_capacity(reports, width):
    truth, told = truth_and_reports(moving(resources=400, reports=reports), 1, 3)
    for start in range(0, 400, width):
        capacity = np.log2(1 + truth[..., start : start + width]).mean(axis=-1, keepdims=True)
        assert np.abs(np.log2(1 + told[..., start : start + width]) - capacity).max() < 1e-5


def test_a_uniform_quantiser_rounds_down_by_less_than_a_step():
    truth, told = truth_and_reports(moving(reports={"quantiser": "uniform", "step_db": 2}), 20, 50)
    told_db = 10 * np.log10(told)
    errors_db = 10 * np.log10(truth) - told_db
    assert np.abs(told_db / 2 - np.rint(told_db / 2)).max() < 1e-5
    assert -1e-4 < errors_db.min() < errors_db.max() < 2
    assert errors_db.var() == pytest.approx(2**2 / 12, rel=0.05)


def test_a_cqi_is_the_highest_threshold_that_is_met():
    truth, told = truth_and_reports(moving(reports={"quantiser": "cqi"}), 20, 50)
    levels = np.r_[0, 10 ** (np.array(CQI_SNRS_DB) / 10)]
    assert np.mean(np.isclose(told, levels[np.searchsorted(levels, truth) - 1])) > 0.9999


def test_fresh_cqi_loses_nothing_on_the_cqi_link():
    def throughput(**tables):
        envs = OFDMAVectorEnv(4, moving(1, link={"model": "nr-cqi"}, **tables))
        envs.reset(seed=0)
        return sum(envs.step(np.zeros((4, 1)))[1].sum() for _ in range(50))

    assert throughput(reports={"quantiser": "cqi"}) == pytest.approx(throughput(), rel=1e-3)


def bursts(**interference):
    return small_cell({}, {}, snr=100, resources=4, interference={"inr_db": 10} | interference)


def test_interference_has_its_activity_and_its_burst_length():
    scenario = bursts(neighbours=1, activity=0.3, burst_s=0.01, subband_resources=2)
    snr = watch(scenario, "snr", 64, 1000)
    on = snr[:, :, 0] < 50
    assert np.unique(snr) == pytest.approx([100 / 11, 100])
    np.testing.assert_equal(snr[:, :, 0], snr[:, :, 1])
    np.testing.assert_equal(on[..., 0], on[..., 1])
    assert abs(np.corrcoef(on[..., 1].ravel(), on[..., 2].ravel())[0, 1]) < 0.05
    assert on.mean() == pytest.approx(0.3, abs=0.015)
    assert on[0].mean() == pytest.approx(0.3, abs=0.1)
    assert on[:-1].sum() / (on[:-1] & ~on[1:]).sum() == pytest.approx(10, rel=0.05)


def test_neighbours_add_up_binomially():
    snr = watch(bursts(neighbours=3, activity=0.5, burst_s=0.002), "snr", 32, 500)
    counts = np.rint((100 / snr - 1) / 10).astype(int).ravel()
    assert np.bincount(counts) / len(counts) == pytest.approx(np.array([1, 3, 3, 1]) / 8, abs=0.015)


def test_a_burst_hurts_before_it_is_reported():
    scenario = bursts(neighbours=1, burst_s=0.01).replace(reports={"delay_s": 0.003})
    truth, told = truth_and_reports(scenario, 1, 200)
    envs = OFDMAVectorEnv(1, scenario, **FULL | {"action": "assignment"})
    envs.reset(seed=0)
    bits = np.array([envs.step(np.zeros((1, 4)))[-1]["delivered_bits"][0, 0] for _ in range(200)])
    np.testing.assert_equal(bits == 0, (told > truth)[:, 0, 0, 0])
    assert 5 < np.sum(bits == 0) < 60


def test_the_mean_snr_is_as_late_as_the_report():
    users = [{"snr_trace": {"array": [0, 20, 5], "interval_s": 0.004}}]
    scenario = small_cell({}, reports={"period_s": 0.003, "delay_s": 0.005}).replace(users=users)
    means = watch(scenario, "mean_snr", 2, 40)
    assert means == pytest.approx(watch(scenario, "snr", 2, 40)[..., 0], rel=1e-6)
    assert means.std() > 5
