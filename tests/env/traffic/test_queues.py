from collections import deque

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ofdma_env import OFDMAVectorEnv, build_allocation
from ofdma_env.traffic import queues
from ofdma_env.traffic.delays import bin_delays, delay_bin
from tests.helpers import FULL, periodic, poisson, serve_shares, small_cell, started, watch
from tests.strategies import SEEDS


def summaries(scenario, frames, cells=16):
    envs = OFDMAVectorEnv(cells, scenario.replace(episode_frames=frames))
    envs.reset(seed=0)
    action = np.zeros(envs.action_space.shape, np.float32)
    infos = [envs.step(action)[-1] for _ in range(frames)]
    means = {key: np.mean([i[key] for i in infos], axis=0) for key in infos[0] if "_bits" in key}
    return infos[-1]["summary"], means


def test_periodic_packets_keep_their_period_and_have_a_random_phase():
    arrivals = watch(small_cell(periodic(500, frames=8)), "arrived_bits", 400, 32)[..., 0]
    assert np.array_equal(arrivals[:8], arrivals[24:])
    assert np.all(arrivals[:8].sum(axis=0) == 500)
    assert (arrivals[:8] > 0).sum(axis=1) == pytest.approx(50, abs=22)


@pytest.mark.parametrize("frames", [0.4, 16.67])
def test_a_period_need_not_be_whole_frames(frames):
    arrivals = watch(small_cell(periodic(1, frames)), "arrived_bits", 1, 1000)
    assert arrivals.sum() == pytest.approx(1000 / frames, abs=1)


@pytest.mark.parametrize("packets", [0.2, 6])
def test_poisson_counts_have_equal_mean_and_variance_from_the_first_frame(packets):
    counts = watch(small_cell(poisson(100 * packets, 100)), "arrived_bits", 500, 200) / 100
    assert (counts.mean(), counts.var()) == pytest.approx((packets, packets), rel=0.03)
    assert counts[0].mean() == pytest.approx(packets, abs=3 * np.sqrt(packets / 500))


def test_packet_sizes_are_log_normal_with_the_stated_mean():
    flow = periodic(1000)
    flow["traffic"]["size_sigma"] = 0.8
    sizes = watch(small_cell(flow), "arrived_bits", 200, 200)
    assert (sizes.mean(), np.log(sizes).std()) == pytest.approx((1000, 0.8), rel=0.02)


def test_littles_law():
    scenario = small_cell(poisson(130, 400), poisson(20, 50), channel={"fading": "iid"}, slots=4)
    summary, means = summaries(scenario, 8000)
    in_system = means["backlog_bits"] + means["delivered_bits"]
    assert summary["mean_delay_s"].min() > 0.0015
    assert summary["mean_delay_s"] == pytest.approx(
        in_system / means["arrived_bits"] / 1e3, rel=0.02
    )


def test_mean_delay_is_that_of_a_slotted_md1_queue():
    summary, _ = summaries(small_cell(poisson(140, 200)), 5000, cells=64)
    assert summary["mean_delay_s"].mean() * 1e3 == pytest.approx(1 + 0.7 / (2 * 0.3), rel=0.02)


@given(SEEDS, st.none() | st.integers(1, 9), st.none() | st.integers(100, 2000))
def test_queue_agrees_with_a_list_of_single_bits(seed, deadline, buffer_bits):
    flow = poisson(120, 70, deadline_s=deadline and deadline / 1000) | {"buffer_bits": buffer_bits}
    env, obs = started(small_cell(flow, episode_frames=80), seed, **FULL)
    rng, queue, delays = np.random.default_rng(seed), deque(), []
    for frame in range(80):
        arrived = int(obs["arrived_bits"].item())
        admitted = min(arrived, (buffer_bits or 10**9) - len(queue))
        queue.extend([frame] * admitted)
        assert obs["backlog_bits"].item() == len(queue)
        assert obs["hol_delay_s"].item() * 1e3 == pytest.approx(frame - queue[0] if queue else 0)
        left = (deadline or np.inf) - frame + np.array(queue)
        assert obs["expiring_bits"].item() == np.sum(left == 1)
        assert obs["pace_bits"].item() == pytest.approx(np.sum(1 / left))
        eighths = rng.integers(9)
        sent = [frame + 1 - queue.popleft() for _ in range(min(25 * eighths, len(queue)))]
        expired = queue.count(frame + 1 - deadline) if deadline else 0
        queue, delays = deque(list(queue)[expired:]), delays + sent
        obs, *_, info = env.step(build_allocation([[eighths / 8]], rate=2))
        assert info["delivered_bits"].item() == len(sent)
        assert info["dropped_bits"].item() == arrived - admitted + expired
        assert info["backlog_bits"].item() == len(queue)
    p95 = np.quantile(delays, 0.95, method="inverted_cdf")
    assert info["summary"]["p95_delay_s"].item() * 1e3 == pytest.approx(p95)
    assert info["summary"]["mean_delay_s"].item() * 1e3 == pytest.approx(np.mean(delays))


def test_a_full_ring_loses_no_bits(monkeypatch):
    monkeypatch.setattr(queues, "MAX_BATCHES", 4)
    run = serve_shares(small_cell(periodic(50)), [0] * 20 + [1] * 20)
    assert run["backlog_bits"][19] == 1000
    assert run["delivered_bits"].sum() == pytest.approx(2000)


def test_a_delay_is_never_understated_and_is_overstated_by_at_most_one_part_in_64():
    delays = np.array([*range(1, 600), 10**4, 10**6, 10**9])
    bins = [delay_bin(delay - 1) for delay in delays]
    reported = bin_delays(max(bins) + 1)[bins]
    assert np.array_equal(reported[:128], delays[:128])
    assert np.all((delays <= reported) & (reported <= delays * (1 + 1 / 64)))
