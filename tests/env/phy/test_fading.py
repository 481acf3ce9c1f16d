"""Fading against closed forms. For Rayleigh gains, the powers' correlation is |the gains'|^2."""

import numpy as np
import pytest
from scipy import integrate, special, stats

import baselines
from ofdma_env import OFDMAEnv, Scenario, evaluate
from ofdma_env.phy.fading.profiles import TAPS, frequency_modes
from ofdma_env.phy.fading.sinusoids import AHEAD_FRAMES
from tests.helpers import FULL, watch

PROFILES = ["tdl-a", "tdl-b", "tdl-c", "exponential"]
DOPPLER_PER_KMH = 3.5e9 / 3.6 / 299_792_458 * 1e-3  # cycles a frame


def unit_cell(fading, users=16, speed_kmh=30, resources=24, snr_db=0, **channel):
    return Scenario(
        radio={"resources": resources},
        channel={"fading": fading, **channel},
        users=[{"count": users, "snr_db": snr_db, "speed_kmh": speed_kmh}],
    )


def autocorrelation(powers, lags):
    spread = powers - 1
    return np.array([np.mean(spread[lag:] * spread[: len(spread) - lag]) for lag in lags])


@pytest.mark.parametrize(
    ("fading", "spread_s"),
    [*((name, 300e-9) for name in [*PROFILES, "iid", "independent"]), ("tdl-a", 0)],
)
def test_power_is_exponential_with_mean_one_on_every_resource(fading, spread_s):
    powers = watch(unit_cell(fading, speed_kmh=120, delay_spread_s=spread_s), "snr", 32, 200)
    assert powers.mean(axis=(0, 1, 2)) == pytest.approx(1, abs=0.015)
    assert stats.kstest(powers[..., ::5].ravel(), "expon").statistic < 0.006
    assert np.mean(powers < 0.01) == pytest.approx(1 - np.exp(-0.01), rel=0.1)


@pytest.mark.parametrize("speed_kmh", [3, 30])
def test_autocorrelation_is_j0(speed_kmh):
    doppler = speed_kmh * DOPPLER_PER_KMH
    lags = np.unique(np.linspace(0, 2 / doppler, 25).astype(int))
    powers = watch(unit_cell("tdl-a", speed_kmh=speed_kmh), "snr", 16, 5 * lags[-1])[..., ::6]
    expected = special.j0(2 * np.pi * doppler * lags) ** 2
    assert autocorrelation(powers, lags) == pytest.approx(expected, abs=0.05)


@pytest.mark.slow
def test_fading_keeps_its_power_and_j0_after_a_million_frames():
    scenario = unit_cell("tdl-a", users=8).replace(episode_frames=2_000_000)
    env = OFDMAEnv(scenario, observation="full")
    env.reset(seed=0)
    action = np.zeros(8, np.float32)
    for _ in range(1_000_000):
        env._simulator.step(action, action.shape)
    powers = np.array([env.step(action)[0]["snr"] for _ in range(20_000)], float)
    lags = np.arange(16)
    assert powers.mean(axis=(0, 2)) == pytest.approx(1, abs=0.02)
    expected = special.j0(2 * np.pi * 30 * DOPPLER_PER_KMH * lags) ** 2
    assert autocorrelation(powers, lags) == pytest.approx(expected, abs=0.04)


def test_no_frame_is_a_seam():
    powers = watch(unit_cell("tdl-a", speed_kmh=3), "snr", 8, 600)
    jumps = np.abs(np.diff(powers, axis=0)).mean(axis=(1, 2, 3))
    assert jumps.max() < 1.5 * np.median(jumps)


@pytest.mark.parametrize("fading", PROFILES)
def test_frequency_correlation_is_the_profiles(fading):
    powers = watch(unit_cell(fading, speed_kmh=120), "snr", 32, 200)
    shifts = np.arange(24) * 360e3 * 300e-9
    if fading == "exponential":
        expected = 1 / (1 + (2 * np.pi * shifts) ** 2)
    else:
        delays, powers_db = np.array(TAPS[fading]).T
        phases = np.exp(-2j * np.pi * np.outer(shifts, delays))
        expected = np.abs(np.average(phases, axis=1, weights=10 ** (powers_db / 10))) ** 2
    measured = autocorrelation(np.moveaxis(powers, -1, 0), range(24))
    assert measured == pytest.approx(expected, abs=0.035)


@pytest.mark.parametrize("fading", TAPS)
@pytest.mark.parametrize("preset", ["mixed", "xr", "large"])
def test_the_reduced_rank_keeps_the_covariance_of_all_the_taps(fading, preset):
    cell = Scenario.load(preset).replace(channel={"fading": fading})
    delays, powers_db = np.array(TAPS[fading]).T
    shifts = np.arange(cell.radio.resources) * cell.radio.resource_bandwidth_hz
    taps = np.exp(-2j * np.pi * np.outer(shifts, delays) * cell.channel.delay_spread_s)
    exact = (taps * 10 ** (powers_db / 10)) @ taps.conj().T / np.sum(10 ** (powers_db / 10))
    modes = frequency_modes(cell.channel, cell.radio)
    assert np.abs(modes.T @ modes.conj() - exact).max() < 0.005


@pytest.mark.parametrize("resources", [1, 2, 7, 8, 9, 16, 17, 25, 40])
@pytest.mark.parametrize("fading", ["tdl-c", "exponential"])
def test_the_gains_are_the_plain_sum_of_sinusoids_times_modes(fading, resources):
    cell = unit_cell(fading, users=11, speed_kmh=[0, 500], resources=resources)
    env = OFDMAEnv(cell, observation="full")
    env.reset(seed=0)
    sinusoids = env._simulator.world.channel.fading.sinusoids
    parts = sinusoids.phasors[0].reshape(2, -1, 2, 2, 8).astype(float)
    phasors, turns = (parts[..., 0, :] + 1j * parts[..., 1, :]).transpose(2, 0, 3, 1)
    counts = np.diff(sinusoids.ends, prepend=0)
    shapes = np.repeat(
        frequency_modes(cell.channel, cell.radio).T / np.sqrt(counts), counts, axis=1
    )
    for frame in range(1, 300):
        snr = env.step(np.zeros(11))[0]["snr"]
        turned = phasors * np.exp(1j * np.angle(turns) * (frame + 1 - AHEAD_FRAMES))
        exact = np.abs(turned.reshape(16, -1)[:11] @ shapes.T)
        assert np.abs(np.sqrt(snr) - exact).max() < 1e-4


def test_equal_taps_are_their_own_modes_whatever_the_library():
    cell = unit_cell("taps", resources=6, tap_powers_db=[0] * 8)
    modes = frequency_modes(cell.channel, cell.radio)
    responses = np.exp(-2j * np.pi * np.outer(range(6), range(6)) / 6)
    assert modes / modes[:, :1] == pytest.approx(responses)
    assert np.abs(modes[:, 0]) ** 2 == pytest.approx(np.array([2, 2, 1, 1, 1, 1]) / 8)


def test_own_taps_drawn_anew_in_each_frame():
    channel = {"tap_powers_db": [0, -3, -6], "time_correlation": "none"}
    powers = watch(unit_cell("taps", resources=8, speed_kmh=0, **channel), "snr", 16, 300)
    taps = 10 ** (np.array([0, -3, -6]) / 10)
    expected = np.abs(np.fft.fft(taps / taps.sum(), 8)) ** 2
    assert autocorrelation(np.moveaxis(powers, -1, 0), range(8)) == pytest.approx(
        expected, abs=0.04
    )
    assert autocorrelation(powers, [1]) == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize("profile", TAPS)
def test_the_standards_taps_have_a_delay_spread_of_one(profile):
    delays, powers_db = np.array(TAPS[profile]).T
    variance = np.cov(delays, aweights=10 ** (powers_db / 10), ddof=0)
    assert np.sqrt(variance) == pytest.approx(1, abs=2e-4)


@pytest.mark.parametrize(
    ("fading", "axes"), [("iid", [0, 1, 2, 3]), ("tdl-a", [1, 2]), ("independent", [1, 2, 3])]
)
def test_what_should_be_independent_is(fading, axes):
    powers = watch(unit_cell(fading, speed_kmh=120), "snr", 16, 300)
    for axis in axes:
        assert abs(autocorrelation(np.moveaxis(powers, axis, 0), [1])[0]) < 0.02


def test_without_fading_or_speed_the_channel_stands_still():
    assert watch(unit_cell("none", snr_db=10), "snr", 2, 5) == pytest.approx(10)
    powers = watch(unit_cell("tdl-c", speed_kmh=0), "snr", 2, 300)
    assert powers[-1] == pytest.approx(powers[0], abs=1e-4)
    assert powers[0].std() > 0.5


@pytest.mark.parametrize("fading", ["iid", *PROFILES])
@pytest.mark.parametrize("users", [1, 8])
def test_max_rate_throughput_matches_the_order_statistics_integral(fading, users):
    def weighted_rate(x):
        return np.log2(1 + 10 * x) * users * np.exp(-x) * (1 - np.exp(-x)) ** (users - 1)

    scenario = unit_cell(fading, users, speed_kmh=120, snr_db=10)
    result = evaluate(baselines.make("max-rate", scenario), scenario, frames=500, warmup=0)
    expected = integrate.quad(weighted_rate, 0, 60)[0] * scenario.radio.bandwidth_hz
    assert result.throughput_bps == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("fading", ["iid", "tdl-a"])
def test_outage_follows_the_noncentral_chi_square_given_the_estimate(fading):
    scenario = unit_cell(fading, 1, 120, resources=1, snr_db=5, estimation_error_variance=0.4)
    env = OFDMAEnv(scenario.replace(episode_frames=30_000), **FULL)
    obs, _ = env.reset(seed=0)
    estimates, arrived = [], []
    for _ in range(30_000):
        estimates.append(obs["snr"].item())
        rate = np.log2(1 + 0.6 * estimates[-1])
        obs, *_, info = env.step([[[1]], [[1]], [[rate]]])
        arrived.append(info["delivered_bits"].item() > 0)
    estimates, arrived = np.array(estimates), np.array(arrived)
    assert estimates.mean() == pytest.approx(10**0.5 - 0.4, rel=0.02)
    chances = stats.ncx2.sf(2 * 0.6 * estimates / 0.4, 2, 2 * estimates / 0.4)
    for part in (estimates < 1, estimates > 3):
        assert arrived[part].mean() == pytest.approx(chances[part].mean(), abs=0.015)
