"""The predictor of the complex channel, against its theory."""

import numpy as np
import pytest
from scipy.linalg import toeplitz
from scipy.special import j0

import baselines
from ofdma_env import Controller, InputError, Scenario, evaluate
from ofdma_env.phy.wiener import LOADING
from tests.env.phy.test_reports import moving, truth_and_reports
from tests.helpers import watch

TURNS_PER_KMH = 2 * np.pi * 3.5e9 / 299_792_458 / 3.6 / 1000  # in radians a frame


@pytest.mark.parametrize(("speed_kmh", "taps", "delay"), [(30, 8, 3), (30, 2, 3), (60, 8, 2)])
def test_its_error_is_that_of_the_wiener_filter(speed_kmh, taps, delay):
    """Powers of jointly Gaussian gains have the square of the gains' correlation."""
    reports = {"delay_s": delay / 1e3, "predictor_taps": taps}
    truth, told = truth_and_reports(moving(16, speed_kmh, reports=reports), 48, 120)
    lags = TURNS_PER_KMH * speed_kmh * np.arange(taps + delay)
    among, wanted = toeplitz(j0(lags[:taps])), j0(lags[delay:])
    weights = np.linalg.solve(among + LOADING * np.eye(taps), wanted)
    expected = (weights @ wanted) ** 2 / (weights @ among @ weights)
    assert expected > j0(lags[delay]) ** 2 + 0.3
    assert np.corrcoef(truth[20:].ravel(), told[20:].ravel())[0, 1] == pytest.approx(
        expected, abs=0.03
    )


def test_it_uses_no_measurement_that_has_not_arrived():
    reports = {"delay_s": 0.06, "period_s": 0.003, "predictor_taps": 8}
    truth, told = truth_and_reports(moving(16, 45, reports=reports), 32, 160)
    assert abs(np.corrcoef(truth[100:].ravel(), told[100:].ravel())[0, 1]) < 0.1


def test_it_follows_the_channel_between_reports_and_under_tdd():
    cell = Scenario.load("nr").replace(reports={"quantiser": "none"})
    cell = cell.replace(users=[{"count": 8, "snr_db": 10, "speed_kmh": 10}])
    truth, plain = truth_and_reports(cell, 8, 150)
    told = watch(cell.replace(reports={"predictor_taps": 8}), "snr", 8, 150)
    np.testing.assert_equal(told[:30], plain[:30])  # until the taps are filled
    errors = [1 - np.corrcoef(truth[60:].ravel(), one[60:].ravel())[0, 1] for one in (told, plain)]
    assert errors[0] < errors[1] / 8


def test_a_baseline_gains_by_it_on_the_same_episodes():
    plain = Scenario.load("nr")
    before, after = (
        evaluate(baselines.make("lyapunov", cell), cell, episodes=3, frames=600, warmup=300)
        for cell in (plain, plain.replace(reports={"predictor_taps": 8}))
    )
    assert after.reward > 1.02 * before.reward


@pytest.mark.parametrize(
    ("preset", "changes", "cause"),
    [
        ("stale-csi", {}, r"\[interference\]"),
        ("network", {}, r"\[network\]"),
        ("energy", {}, r"\[energy\]"),
        ("mixed", {"fading": "independent"}, "independent"),
        ("mixed", {"time_correlation": "none"}, "time_correlation"),
        ("mixed", {"estimation_error_variance": 0.1}, "estimation_error"),
    ],
)
def test_it_refuses_a_channel_that_it_is_not_made_for(preset, changes, cause):
    with pytest.raises(InputError, match=f"predictor_taps: does not work with .*{cause}"):
        Scenario.load(preset).replace(reports={"predictor_taps": 4}, channel=changes)


def test_a_controller_refuses_it():
    cell = Scenario.load("nr").replace(reports={"predictor_taps": 4})
    with pytest.raises(InputError, match="predictor_taps"):
        Controller(baselines.make("pf", cell), cell)
