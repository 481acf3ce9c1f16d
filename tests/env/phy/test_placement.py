import numpy as np
import pytest
from scipy import stats

from ofdma_env import Scenario
from tests.helpers import watch

NOISE_DBM = -174 + 7 + 10 * np.log10(360e3)


def mean_snr_db(cells, frames, group, carrier_hz=2e9, **cell):
    scenario = Scenario(
        radio={"resources": 1, "frame_s": 0.1, "carrier_hz": carrier_hz},
        channel={"fading": "none"},
        cell={"shadowing_db": 0} | cell,
        users=[group],
    )
    return 10 * np.log10(watch(scenario, "mean_snr", cells, frames))


def distance_m(snr_db):
    return 10 ** ((43 - NOISE_DBM - 15.3 - snr_db) / 37.6)


@pytest.mark.parametrize(
    ("model", "distance", "loss_db"),
    [
        ("log-distance", 1000, 128.1),  # the usual macro cell: 128.1 + 37.6 log10(km)
        ("log-distance", 100, 90.5),
        ("cost-hata", 1000, 137.74),  # 2 GHz, 30 m and 1.5 m: 137.74 + 35.22 log10(km)
        ("cost-hata", 100, 102.52),
    ],
)
def test_link_budget(model, distance, loss_db):
    snr_db = mean_snr_db(1, 1, {"distance_m": distance}, path_loss=model, radius_m=1000)
    assert snr_db.item() == pytest.approx(43 - loss_db - NOISE_DBM, abs=0.01)


def test_a_pair_is_drawn_uniformly_for_each_user_and_episode():
    snr_db = mean_snr_db(20, 1, {"count": 100, "snr_db": [-5, 15]})
    assert stats.kstest(snr_db.ravel(), stats.uniform(-5, 20).cdf).pvalue > 0.01
    assert len(np.unique(snr_db)) == 2000


def test_a_stratified_group_is_evenly_spaced():
    group = {"count": 4, "stratified": True}
    assert mean_snr_db(1, 1, group | {"snr_db": [0, 8]}).ravel() == pytest.approx([1, 3, 5, 7])
    squares = distance_m(mean_snr_db(1, 1, group | {"distance_m": [100, 300]})).ravel() ** 2
    assert squares == pytest.approx([2e4, 4e4, 6e4, 8e4])


def test_users_start_and_stay_uniform_over_the_area():
    group = {"count": 200, "speed_kmh": 100}
    distances = distance_m(mean_snr_db(10, 500, group, min_distance_m=5, power_dbm=43))
    assert distances.max() <= 500 + 1e-6
    for frame in (0, -1):
        far = distances[frame][distances[frame] > 50]  # nearer than that, the SNR is capped
        assert stats.kstest(far**2, stats.uniform(50**2, 500**2 - 50**2).cdf).pvalue > 0.01


def test_users_move_at_their_speed_in_straight_lines():
    group = {"count": 20, "speed_kmh": 36, "distance_m": 300}
    squares = distance_m(mean_snr_db(1, 20, group)) ** 2
    assert np.diff(squares, n=2, axis=0) == pytest.approx(2, rel=1e-4)  # 2 (1 m a frame)^2
    assert np.ptp(mean_snr_db(1, 20, group, mobility=False, shadowing_db=8), axis=0).max() == 0


def test_shadowing_is_normal_and_decorrelates_with_distance():
    group = {"count": 200, "speed_kmh": 36, "distance_m": 50_000}
    snr_db = mean_snr_db(20, 101, group, radius_m=1e5, shadowing_db=8, shadowing_distance_m=50)
    for walked_m in (10, 50, 100):
        assert snr_db[walked_m].std() == pytest.approx(8, rel=0.03)
        correlation = np.corrcoef(snr_db[0].ravel(), snr_db[walked_m].ravel())[0, 1]
        assert correlation == pytest.approx(np.exp(-walked_m / 50), abs=0.04)


def uma(distance_m, users=1, **cell):
    cell = {"path_loss": "uma", "radius_m": 5000, "min_distance_m": 10, "mobility": False} | cell
    group = {"count": users, "distance_m": distance_m}
    scenario = Scenario(channel={"fading": "none"}, cell=cell, users=[group])
    lossless_db = 43 + 174 - 7 - 10 * np.log10(24 * 360e3)
    return lossless_db - 10 * np.log10(watch(scenario, "mean_snr", 8, 1).ravel())


def uma_losses_db(distance_m, user_m=1.5):
    """TR 38.901, Table 7.4.1-1, at 3.5 GHz."""
    direct_m, carrier_db = np.hypot(distance_m, 25 - user_m), 20 * np.log10(3.5)
    breakpoint_m = 4 * 24 * (user_m - 1) * 3.5e9 / 3e8
    clear = 28 + 22 * np.log10(direct_m) + carrier_db
    if distance_m > breakpoint_m:
        clear += 18 * np.log10(direct_m) - 9 * np.log10(breakpoint_m**2 + (25 - user_m) ** 2)
    return clear, max(clear, 13.54 + 39.08 * np.log10(direct_m) + carrier_db - 0.6 * (user_m - 1.5))


@pytest.mark.parametrize("distance_m", [10, 100, 559, 561, 4000])
@pytest.mark.parametrize("user_m", [1.5, 13])
def test_urban_macro_path_loss(distance_m, user_m):
    cell = {"shadowing_db": 0, "user_height_m": user_m}
    losses = [uma(distance_m, line_of_sight=sight, **cell)[0] for sight in ("always", "never")]
    assert losses == pytest.approx(uma_losses_db(distance_m, user_m))


@pytest.mark.parametrize(("distance_m", "chance"), [(18, 1), (100, 0.3477), (400, 0.0467)])
def test_urban_macro_line_of_sight(distance_m, chance):
    clear = np.isclose(uma(distance_m, 1000, shadowing_db=0), uma_losses_db(distance_m)[0])
    assert clear.mean() == pytest.approx(chance, abs=0.012)


def test_urban_macro_shadowing():
    deviations = [uma(200, 500, line_of_sight=sight).std() for sight in ("always", "never")]
    assert deviations == pytest.approx([4, 6], rel=0.04)
