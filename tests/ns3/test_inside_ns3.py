"""Runs inside ns-3, which is the outside answer for the LTE link."""

import json
import runpy
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import baselines
from agents import Agent
from ofdma_bench import compare_in_ns3, load
from ofdma_bench.ns3 import process, schedulers
from ofdma_bench.ns3.exchange import run_episodes
from ofdma_env import Scenario, build_allocation, evaluate, mcs_rates
from ofdma_env.standalone.recorder import Recorder
from tests.commands import ofdma
from tests.helpers import FULL, periodic, poisson

pytestmark = pytest.mark.slow
LTE = Scenario.load("lte")


@pytest.fixture(autouse=True)
def _one_bridge_for_all(monkeypatch, tmp_path_factory):
    if not Path("/usr/include/ns3/lte-module.h").exists():
        pytest.skip(process.INSTALL)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.getbasetemp().parent / "ns3"))


def inside(policy, cell, frames=1000, warmup=200, seed=0):
    if isinstance(policy, str):
        policy = schedulers.configure(policy, schedulers.default_settings(policy), cell)
    return run_episodes(policy, cell, lambda _: None, 1, seed, frames, warmup)


def constant(snr_db, *flows, **tables):
    users = [{"snr_db": snr_db, "flows": list(flows)}]
    return LTE.replace(cell=None, channel={"fading": "none"}, users=users, **tables)


@pytest.mark.parametrize(("groups", "prbs", "bits"), [(6, 1, 4392), (12, 2, 17568), (25, 4, 75376)])
def test_a_full_buffer_gets_the_standards_peak_rate_from_either_side(groups, prbs, bits):
    radio = {"resources": groups, "resource_bandwidth_hz": prbs * 180e3}
    cell = constant(30, {}, radio=radio)
    for policy in ("ns3-pf", baselines.make("pf", cell)):
        result = inside(policy, cell, frames=100, warmup=20)
        assert result.throughput_bps == pytest.approx(1000 * (bits - 16), rel=1e-3)
        assert result.resources_used == 1


@pytest.mark.parametrize(("snr_db", "cqi_bits"), [(1.9, 2472), (2.2, 3368), (13.7, 9528)])
def test_ns3_reports_the_cqi_that_our_link_does(snr_db, cqi_bits):
    cell = constant(snr_db, {})
    rule = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks/ns3_pf.py"))["Ns3Pf"](cell)
    ours = evaluate(rule, cell, episodes=1, frames=200, warmup=20)
    for result in (ours, inside("ns3-pf", cell, 200, 20), inside(rule, cell, 200, 20)):
        assert result.throughput_bps == pytest.approx(1000 * (cqi_bits - 16), rel=0.011)


def test_a_packet_that_is_sent_at_once_takes_one_tti_as_in_our_simulator():
    cell = constant(25, periodic(2000, frames=7, deadline_s=0.001, drop_late=False))
    result = inside(baselines.make("mlwdf", cell), cell, frames=210, warmup=21)
    assert (result.loss, result.p99_delay_s) == (0, 0.001)
    assert result.throughput_bps == pytest.approx(2000 / 0.007)


SEVERAL_FLOWS = [
    periodic(6000, frames=20, deadline_s=0.04, whole_packets=True, drop_late=False),
    poisson(200, 2000, mean_delay_s=0.03) | {"changes": [{"at_s": 0.6, "load": 2}]},
    {"qos": {"min_rate_bps": 2e5}},
]
FAST = LTE.replace(users=[{"count": 3, "distance_m": 400, "speed_kmh": 30, "flows": SEVERAL_FLOWS}])


@pytest.mark.parametrize(("name", "cell"), [("agent", LTE), ("mlwdf", LTE), ("lyapunov", FAST)])
def test_our_simulator_predicts_each_service_in_ns3(name, cell):
    policy = Agent.shipped("lte") if name == "agent" else baselines.make(name, cell)
    ours = evaluate(policy, cell, episodes=1, frames=2000, warmup=200)
    theirs = inside(policy, cell, frames=2000)
    assert ours.throughput_bps == pytest.approx(theirs.throughput_bps, rel=0.05)
    assert ours.loss == pytest.approx(theirs.loss, abs=0.02)
    for service, figures in theirs.services.items():
        assert ours.services[service]["throughput_bps"] == pytest.approx(
            figures["throughput_bps"], rel=0.1
        )


@pytest.mark.parametrize(("offset", "arrives"), [(-1, False), (0, True), (1, False)])
def test_a_block_meets_the_channel_of_the_frame_that_granted_it(offset, arrives):
    """The channel is good in one frame of 50, which no retransmission hits."""
    trace = {"array": [25] + [-30] * 49, "interval_s": 0.001}
    cell = LTE.replace(cell=None, channel={"fading": "none"}, users=[{"snr_trace": trace}])
    source = Recorder(cell, 0)
    good = np.argmax([source.next_frame()[0].max() for _ in range(50)])

    class Once:
        interface = FULL

        def predict(self, obs, state=None, episode_start=None, deterministic=True):
            share = np.full((1, 1, 12), obs["frame"].item() % 50 == (good + offset) % 50)
            return build_allocation(share, rate=mcs_rates(cell)[10]), None

    inside = run_episodes(Once(), cell, lambda _: None, 1, 0, 200, 0)
    assert (inside.throughput_bps > 0) == arrives


def test_cqa_serves_the_videos_before_the_downloads():
    services = inside("ns3-cqa", LTE).services
    assert services["video"]["loss"] < 0.1


def test_a_seed_repeats_itself_and_another_does_not():
    first, again, other = (inside("ns3-pss", LTE, 200, 0, seed) for seed in (0, 0, 1))
    assert first == again != other


def test_the_command_writes_what_compare_does(tmp_path):
    flags = ["--policies", "agent@nr,lyapunov,ns3-pf,ns3-cqa", "--episodes", "2", "--frames", "100"]
    files = ["--out", str(tmp_path / "own.json"), "--report", str(tmp_path / "own.html")]
    document = json.loads(ofdma("ns3", *flags, "--warmup", "0", "--json", *files).stdout)
    assert list(document["policies"]) == ["agent@nr", "lyapunov", "ns3-pf", "ns3-cqa"]
    assert document["settings"]["ns3-cqa"]["metric"] == "CqaFf"
    assert "an LTE grant has none of its own: agent@nr, lyapunov" in "".join(document["notes"])
    assert "ns3-cqa" in str(load(tmp_path / "own.json"))
    assert "inside ns-3" in (tmp_path / "own.html").read_text()


def test_tuning_helps_ns3s_scheduler_and_is_kept(monkeypatch):
    monkeypatch.setattr(schedulers, "EPISODES", 1)
    monkeypatch.setitem(schedulers.CHOICES, "ns3-pss", schedulers.CHOICES["ns3-pss"].copy())
    for key, values in schedulers.CHOICES["ns3-pss"].items():
        schedulers.CHOICES["ns3-pss"][key] = (1, 3) if key == "traffic_gbr" else values[:1]

    def scores():
        results = compare_in_ns3(["ns3-pss"], episodes=1, frames=1000, warmup=200, tuned=True)
        return [entry["reward"] for entry in results.to_dict()["policies"].values()]

    untuned, tuned = scores()
    assert tuned > untuned + 1
    monkeypatch.delattr(schedulers, "_search")
    assert scores() == [untuned, tuned]


def test_a_bridge_does_not_outlive_a_parent_that_is_killed():
    program = f"""
import os, signal, sys
from ofdma_bench.ns3.process import Child
child = Child([{str(process.bridge_program())!r}])
child.send([6, 6, 1, 1, 1, 0, 1, 0, 0, 0, 0, 0, 0, 0, 0, 0])
child.receive()
child.process.send_signal(signal.SIGSTOP)  # so it cannot see the pipe close
print(child.process.pid, flush=True)
os.kill(os.getpid(), signal.SIGKILL)
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, timeout=120)
    assert done.returncode == -signal.SIGKILL, done.stderr
    status = Path(f"/proc/{int(done.stdout)}/status")

    def is_alive():
        try:
            return "State:\tZ" not in status.read_text()
        except OSError:
            return False

    for _ in range(100):
        time.sleep(0.05 * is_alive())
    assert not is_alive()
