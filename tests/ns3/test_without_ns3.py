"""What `ofdma ns3` does on our side of the pipes. None of it needs ns-3."""

import os
import sys
from types import SimpleNamespace

import numpy as np
import pytest

from ofdma_bench import compare_in_ns3
from ofdma_bench.ns3 import process, schedulers
from ofdma_bench.ns3.cell import as_in_ns3
from ofdma_bench.ns3.reception import NUMBER_BITS, PIPELINE_FRAMES, Reception
from ofdma_bench.ns3.schedulers import configure
from ofdma_env import InputError, OFDMAEnv, Scenario
from ofdma_env.qos.statistics import summarise
from ofdma_env.standalone.recorder import Recorder
from tests.commands import ofdma
from tests.helpers import FULL, periodic, poisson

LTE = Scenario.load("lte")
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="the bridge runs on Linux")


def with_flows(*flows, **user):
    return LTE.replace(users=[{"flows": list(flows), **user}])


def test_the_preset_is_as_ns3_has_it_and_a_plain_cell_is_made_so():
    assert as_in_ns3(LTE) == (LTE, [])
    plain = with_flows(periodic(100, five_qi=1), {})
    cell, (note,) = as_in_ns3(plain.replace(link={"model": "nr"}, reports=None, harq=None))
    assert cell == with_flows(periodic(100, five_qi=1, drop_late=False), {})
    assert "[link], [reports], [harq], drop_late = false" in note


@pytest.mark.parametrize(
    ("cell", "key"),
    [
        (Scenario.load("nr"), "radio.frame_s"),
        (Scenario.load("mixed"), "radio.resources"),
        (LTE.replace(link={"model": "shannon"}, harq=None), "link.model"),
        (LTE.replace(link={"model": "nr", "mcs_table": 2}), "link.mcs_table"),
        (LTE.replace(link={"max_users": 3}), "link.max_users"),
        (LTE.replace(reports={"wideband": True}), "reports.wideband"),
        (LTE.replace(harq={"max_retries": 1}), "harq.max_retries"),
        (LTE.replace(channel={"estimation_error_variance": 0.1}), "estimation_error_variance"),
        (LTE.replace(energy={}), "energy"),
        (with_flows({}).replace(network={"sites": 3}), "network"),
        (with_flows({}, joins_s=1), "joins_s"),
        (with_flows(*[{}] * 9), "8 bearers"),
        (with_flows(periodic(100) | {"buffer_bits": 1000}), "buffer_bits"),
    ],
)
def test_what_ns3_cannot_express_is_refused_by_its_key(cell, key):
    with pytest.raises(InputError, match=key):
        compare_in_ns3(["pf"], cell)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--policies", "ns3-psss"], "choose from ns3-pf, ns3-pss, ns3-cqa"),
        (["--policies", "ns3_pf"], "choose from ns3-pf"),
        (["--policies", "pf,bound"], "bound does not apply"),
        (["--policies", "pf", "--against", "ns3-pf"], "no policy of pf"),
    ],
)
def test_a_mistake_in_the_policies_is_named(flags, message):
    assert message in ofdma("ns3", *flags, status=2).stderr


@pytest.mark.parametrize("compiler", ["no-such-compiler", "echo"])
def test_without_ns3_the_error_gives_the_command_that_installs_it(compiler, monkeypatch):
    monkeypatch.setenv("CXX", compiler)
    error = ofdma("ns3", "--policies", "ns3-pf", status=2).stderr
    assert "apt install g++ libns3-dev libgsl-dev" in error


@on_linux
@pytest.mark.parametrize("words", [1, 100_000])
@pytest.mark.parametrize(
    ("script", "message"),
    [("echo broken >&2; exit 3", "status 3: broken"), ("exec sleep 60", "has not answered")],
)
def test_a_child_that_dies_or_hangs_is_an_error_and_is_gone(script, message, words, monkeypatch):
    def talk(child):
        with child:
            child.send([0] * words)
            child.receive()

    monkeypatch.setattr(process, "PATIENCE_S", 0.2 if "sleep" in script else 30)
    child = process.Child(["sh", "-c", script])
    with pytest.raises(process.Ns3Error, match=message):
        talk(child)
    with pytest.raises(ProcessLookupError):
        os.kill(child.process.pid, 0)


def test_the_recorder_has_the_channel_and_the_arrivals_of_the_environments_seed():
    flows = poisson(900, 300) | {"changes": [{"at_s": 0.02, "load": 2}]}, periodic(500, frames=3)
    cell = with_flows(*flows, count=2).replace(reports=None)
    env, recorder = OFDMAEnv(cell, olla=False, **FULL), Recorder(cell, 5)
    obs, idle = env.reset(seed=5)[0], np.zeros(env.action_space.shape, np.float32)
    for _ in range(50):
        snrs, packets = recorder.next_frame()
        arrived = [sum(bits for own, bits in packets if own == flow) for flow in range(4)]
        assert np.array_equal(snrs, obs["snr"])
        assert arrived == pytest.approx(obs["arrived_bits"])
        obs = env.step(idle)[0]


@pytest.mark.parametrize(("whole", "bits", "loss"), [(True, 3, 3 / 5), (False, 3.5, 2.5 / 5)])
def test_packets_are_judged_by_when_and_whether_their_sdus_came(whole, bits, loss):
    """Five packets of two SDUs: early, just in time, late, half lost, and never sent."""
    qos = {"deadline_s": 0.005, "drop_late": False, "whole_packets": whole}
    cell = with_flows({}, periodic(16000, frames=10, **qos)).replace(episode_frames=50)
    reception, sdus_at = Reception(cell), {0: [0, 1], 14: [2, 3], 25: [4, 5], 31: [7]}
    for frame in range(50):
        words = reception.segment(frame, [] if frame % 10 else [(1, 16000)])
        assert words == ([] if frame % 10 else [1, 1000, 1, 1000])
        came = [word for n in sdus_at.get(frame, ()) for word in (1 << NUMBER_BITS | n, 1000)]
        reception.note(frame + PIPELINE_FRAMES, 6, [100, 0], came)
    totals = reception.totals(warmup=0)
    summary = summarise(totals, 0.001)
    assert summary["throughput_bps"][0] == pytest.approx([800_000, bits * 16000 / 0.05])
    assert summary["loss"][0, 1] == pytest.approx(loss)
    assert np.flatnonzero(totals.packet_delays[0, 1]).tolist() == [0, 4, 5]
    assert totals.cells["used_resources"] == 6 * 50


@pytest.mark.parametrize("label", [1 << NUMBER_BITS | 5, 2 << NUMBER_BITS, -1])
def test_an_sdu_that_was_never_sent_is_an_error_and_no_loss(label):
    reception = Reception(with_flows({}, periodic(16000, frames=10)))
    reception.segment(0, [(1, 16000)])
    with pytest.raises(InputError, match="not under way"):
        reception.note(PIPELINE_FRAMES, 0, [0, 0], [label, 1000])


def test_cqa_is_tuned_with_and_without_gbr_bearers_for_minimum_rates(monkeypatch):
    """Those bearers pay here only together with another metric, which alone does harm."""

    def run_episodes(native, *_):
        pf, bearers = "CqaPf" in native.arguments[0], len(native.gbr_flows) == LTE.num_flows
        return SimpleNamespace(reward=3 * pf * bearers - pf - bearers)

    monkeypatch.setattr(schedulers, "run_episodes", run_episodes)
    found = schedulers._search("ns3-cqa", LTE, lambda _: None)
    assert (found["metric"], found["gbr_for_min_rates"]) == ("CqaPf", True)


def test_a_users_gbr_is_that_of_all_its_flows():
    cell = with_flows(
        periodic(1000, deadline_s=0.02), periodic(500), {"qos": {"min_rate_bps": 1e5}}
    )
    settings = {"traffic_gbr": 2, "min_rate_gbr": 1.5, "metric": "CqaPf"}
    for also, flows in ((False, (0,)), (True, (0, 2))):
        native = configure("ns3-cqa", settings | {"gbr_for_min_rates": also}, cell)
        assert (native.user_gbrs_bps, native.gbr_flows) == ((2_150_000,), flows)
