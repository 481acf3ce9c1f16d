"""What is too large is refused before anything is allocated."""

import tracemalloc

import numpy as np
import pytest

import baselines
from ofdma_env import InputError, OFDMAVectorEnv, Scenario, evaluate
from ofdma_env.scenario import preset_names
from ofdma_env.sim.interface import Interface
from ofdma_env.sim.memory import batch_bytes
from tests.helpers import FULL, periodic, small_cell

MIXED = Scenario.load("mixed")


def peak_bytes(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: MIXED.replace(users=[{"count": 10**12, "snr_db": 0}]), "the limit is 4096"),
        (lambda: MIXED.replace(radio={"resources": 10**9}), "at most 4096"),
        (
            lambda: small_cell(periodic(1, deadline_s=10), radio={"frame_s": 1e-5}),
            "limit is 100000",
        ),
        (lambda: MIXED.replace(radio={"frame_s": 1e-6}, reports={"delay_s": 1}), "limit is 100000"),
        (lambda: OFDMAVectorEnv(10**7), r"needs about \d+ GiB of memory, and the limit is 8 GiB"),
        (lambda: OFDMAVectorEnv(10**400), "the limit is 8 GiB"),
        (
            lambda: OFDMAVectorEnv(
                64,
                small_cell({}, resources=4096).replace(users=[{"count": 4096, "snr_db": 0}]),
                **FULL,
            ),
            "raise OFDMA_MAX_BATCH_GIB",
        ),
    ],
)
def test_refusal_comes_before_allocation(build, message):
    def attempt():
        with pytest.raises(InputError, match=message):
            build()

    assert peak_bytes(attempt) < 5e6


@pytest.mark.parametrize("name", preset_names())
@pytest.mark.parametrize("interface", [{}, FULL])
def test_the_estimate_is_close_to_what_a_batch_takes(name, interface):
    def run(cells):
        envs = OFDMAVectorEnv(cells, name, **interface)
        envs.reset(seed=0)
        envs.step(np.zeros(envs.action_space.shape, np.float32))

    run(1)
    each = (peak_bytes(lambda: run(40)) - peak_bytes(lambda: run(20))) / 20
    scenario = Scenario.load(name)
    estimate = batch_bytes(scenario, Interface.of(scenario, **interface))[1]
    assert 0.85 < estimate / each < 1.6


@pytest.mark.parametrize("interface", [{}, FULL])
@pytest.mark.parametrize("neighbours", [3, 20])
def test_the_estimate_of_one_network_includes_what_drawing_its_links_takes(neighbours, interface):
    network = {"sites": 7, "site_loads": [], "neighbours": neighbours}
    scenario = Scenario.load("network").replace(network=network)
    OFDMAVectorEnv(1, scenario, **interface).reset(seed=0)
    peak = peak_bytes(lambda: OFDMAVectorEnv(1, scenario, **interface).reset(seed=0))
    shared, each = batch_bytes(scenario, Interface.of(scenario, **interface))
    assert 0.85 < (shared + each) / peak < 1.3


def test_an_evaluation_takes_smaller_batches_to_fit_and_gets_the_same(monkeypatch):
    def score():
        return evaluate(baselines.make("pf", MIXED), MIXED, episodes=7, frames=30, warmup=0)

    whole = score()
    monkeypatch.setenv("OFDMA_MAX_BATCH_GIB", "0.0003")
    assert score() == whole
    with pytest.raises(InputError, match="a batch of 7"):
        OFDMAVectorEnv(7, **FULL)
    monkeypatch.setenv("OFDMA_MAX_BATCH_GIB", "lots")
    with pytest.raises(InputError, match="must be a number above 0, not 'lots'"):
        score()
