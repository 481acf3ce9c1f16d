"""The scheduler test vectors of ns-3's LTE module, with its rates as a table."""

import numpy as np
import pytest

import baselines
from ofdma_env import OFDMAEnv, Scenario
from tests.helpers import FULL, play

ALONE_KBPS = {0: 2196, 4800: 1383, 6000: 1191, 10000: 775, 20000: 421}  # kB/s, by metres
ROUND_ROBIN_KBPS = {1: 2196, 3: 749, 6: 373, 12: 185, 15: 148}  # at 0 m, by users
TOLERANCE = 0.1  # ns-3's own


def kilobytes_per_s(name, distances_m):
    ranked = sorted(ALONE_KBPS, reverse=True)
    steps = [
        {"snr_db": 5 * n, "rate": 8e3 * ALONE_KBPS[m] / (12 * 360e3)} for n, m in enumerate(ranked)
    ]
    cell = Scenario(
        radio={"resources": 12},
        channel={"fading": "none"},
        link={"model": "table", "steps": steps},
        users=[{"snr_db": 5 * ranked.index(m) + 1} for m in distances_m],
    )
    infos = play(baselines.make(name, cell), OFDMAEnv(cell, **FULL), 900)
    return np.mean([info["delivered_bits"] for *_, info in infos][300:], axis=0) / 8


@pytest.mark.parametrize("distance_m", ALONE_KBPS)
@pytest.mark.parametrize("users", [1, 3, 6, 12, 15])
def test_users_at_one_distance_share_what_one_would_get(distance_m, users):
    shared = kilobytes_per_s("pf", [distance_m] * users)
    assert shared == pytest.approx([ALONE_KBPS[distance_m] / users] * users, rel=0.02)
    assert kilobytes_per_s("max-rate", [distance_m] * users).sum() == pytest.approx(
        ALONE_KBPS[distance_m]
    )


def test_at_different_distances_pf_shares_the_time_and_max_rate_serves_the_nearest():
    alone = np.array([*ALONE_KBPS.values()])
    assert kilobytes_per_s("pf", ALONE_KBPS) == pytest.approx(alone / 5, rel=0.02)
    assert kilobytes_per_s("max-rate", ALONE_KBPS) == pytest.approx([alone[0], 0, 0, 0, 0])


@pytest.mark.parametrize(("users", "each"), ROUND_ROBIN_KBPS.items())
def test_round_robin(users, each):
    """With 9 users, ns-3 gives each one resource and leaves three idle, so that is left out."""
    assert kilobytes_per_s("round-robin", [0] * users) == pytest.approx(
        [each] * users, rel=TOLERANCE
    )
