"""Logs of well-known tools, logs of several users, and units. tests/logs holds made-up samples."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import baselines
from ofdma_env import InputError, OFDMAEnv, Scenario, evaluate
from ofdma_env.evaluation.shifts import rescale
from ofdma_env.traces import rows
from ofdma_env.traces.packets import PacketLog
from ofdma_env.traces.recording import providing
from ofdma_env.traces.snr import SnrLog
from ofdma_env.traces.tables import text
from ofdma_env.traffic.flows import flow_table
from tests.env.traces.helpers import LOGS, means_db, rates_kbps
from tests.helpers import watch

CQI_DB = {5: 2.4, 6: 4.3, 7: 5.9, 12: 16.3}


def tabbed(*lines):
    return "".join(line.replace(" ", "\t").replace("~", " ") + "\n" for line in lines)


RX_PACKETS = tabbed(
    "Time direction frame subF slot 1stSym nSymbol cellId bwpId streamId rnti tbSize mcs rv "
    "SINR(dB) CQI corrupt TBler",
    "0.1 DL 4 1 0 1 12 2 0 0 1 1000 28 0 23 15 0 0",
    "0.15 UL 4 1 0 1 12 2 0 0 1 50 28 0 3 0 0",
    "0.2 DL 4 1 0 1 12 2 0 0 1 1000 28 0 25 15 0 0",
    "0.25 UL 4 1 0 1 12 2 0 0 1 50 28 0 3 0 0",
    "0.3 DL 4 1 0 1 12 2 0 0 1 1000 28 0 24 15 0 0",
)
OLD_MMWAVE = tabbed(
    " time frame subF 1stSym symbol# cellId rnti ccId tbSize mcs rv SINR(dB) corrupt TBler",
    "DL 0.1 1 0 1 12 1 1 0 1000 28 0 23 ~ 0 0",
    "UL 0.15 1 0 1 12 1 1 0 50 28 0 3~ 0 0",
    "DL 0.2 1 0 1 12 1 1 0 1000 28 0 25 ~ 0 0",
)
GNB_BANNER = """\
          |------------DL-----------|---------UL------
 pci rnti | cqi  ri  mcs  brate  (%) | pusch  rsrp  mcs
"""
GNB = (
    f"Cell pci=1, bw=20 MHz\n\n{GNB_BANNER}"
    + "   1 4601 |  12   1   21    10k  18% |  65.5   ovl   26\n"
    "   1 460a |   7   1   21   1.2M   0% |  20.5  -3.1   26\n"
    * 2
    + f"RACH: tti=1, cc=0\n\n{GNB_BANNER}   1 4601 | n/a   1   21    10k  18% |   n/a   n/a   26\n"
)
UE_CONSOLE = (
    "rat  pci  cfo | mcs  snr  iter  brate | mcs buff\n" + "lte 1 -1.4 | 27 20 0.5 1.0M | 9 0\n" * 3
)
COLOSSEUM = "Timestamp,num_ues,IMSI,RNTI,,slice_id,,dl_mcs,dl_cqi,,ul_sinr\n" + "".join(
    f"{1604109586310 + 250 * at},9,1010123456002,{86 + at // 2},,1,,3,{cqi},,8.5\n"
    for at, cqi in enumerate([6, 0.1, 6.5, 7])
)
DRIVE = "Time,CellID,Direction,SNR\n" + "".join(
    f"{t},{t // 5 % 2},{17 * t},{t % 2 * 4 - 1}\n" for t in range(30)
)


@pytest.mark.parametrize(
    ("source", "keys", "means", "period_s"),
    [
        ("lena_three_ues.txt", {"per_user": "IMSI"}, [0, 10, 20], 0.006),
        ("lena_three_ues.txt", {"where": {"imsi": 3}, "unit": "linear"}, [20], 0.006),
        ("lena_three_ues.txt", {"where": {"3": [1, "3"], "RNTI": "*"}}, [10], 0.006),
        ("lena_linear_one_ue.txt", {}, [15], 0.004),
        ("lena_above_80_db.txt", {}, [65], 0.004),
        ("cqi_one_column.txt", {"interval_s": 0.001, "unit": "cqi"}, [3.35], 0.006),
        ("srsran_ue.csv", {}, [20], 4),
        ("srsran_console.txt", {"interval_s": 1}, [CQI_DB[12]], 15),
        ("snr.csv.gz", {}, [10], 300),
        ("snr_column.npy", {"interval_s": 1}, [10], 6),
        (RX_PACKETS, {"where": {"direction": "dl"}}, [24], 0.3),
        (OLD_MMWAVE, {"where": {"1": "DL"}}, [24], 0.2),
        (GNB, {"interval_s": 1, "per_user": "rnti"}, [11.7, 22.7], 2),
        (COLOSSEUM, {}, [(CQI_DB[6] + CQI_DB[7]) / 2], 1.125),
        (DRIVE, {}, [1], 30),
        ("time,1,2\n0,-1,-5\n1,3,17\n", {"per_user": "column"}, [1, 6], 2),
        (
            "0,1,2\n-1.0,5.5,1.5\n3.0,6.5,2.5\n",
            {"per_user": "column", "interval_s": 1},
            [1, 6, 2],
            2,
        ),
        ("t,rnti,snr\n0,70,9\n1,71,-1\n2,71,3\n", {"per_user": "rnti"}, [1], 2),
        ("t,Node,CellID,snr\n0,41,1,-1\n1,41,1,-1\n2,57,1,3\n3,57,1,3\n", {}, [1], 4),
        ("t,snr,%\n0,-1,55\n1,3,55\n", {}, [1], 2),
        (UE_CONSOLE, {"interval_s": 1}, [20], 3),
        ("0.1 1 2 7\n0.1 1 3 -9\n0.2 1 2 9\n0.2 1 3 -9\n", {"where": {"cellId": 2}}, [8], 0.2),
        ("t,ue1,ue2\n0,-1,5.5\n1,3,6.5\n", {"per_user": "column"}, [1, 6], 2),
        ("t,a,b,a\n0,-1,0,5.5\n1,3,0,6.5\n", {"per_user": "column", "column": [2, 4]}, [1, 6], 2),
        ("t,rb,snr\n0,0,1\n0,1,3\n1,0,1\n1,1,3\n", {}, [2], 2),
        ("t,ue,snr\n0,Max,1\n0,Min,3\n1,Max,1\n1,Min,3\n", {"per_user": "ue"}, [1, 3], 2),
    ],
)
def test_logs_of_snr(log, source, keys, means, period_s):
    found = log(source, name="MmWaveSinrTime.txt", **keys)
    assert means_db(found) == pytest.approx(means, abs=0.01)
    assert found.read().period_s == pytest.approx(period_s)


TKN = "Frame No.\tFrametype\tTime[ms]\tLength [byte]\n---------\n" + (
    LOGS / "video_double_tabs.txt"
).read_text(encoding="ascii")
PHY = tabbed(
    "%~time cellId IMSI RNTI layer mcs size rv ndi ccId",
    *(f"{t} 1 1 1 0 28 100 0 1 0" for t in (31, 32)),
)
RLC = tabbed(
    "%~start end CellId IMSI RNTI LCID nTxPDUs TxBytes nRxPDUs RxBytes delay PduSize",
    *(f"{t} {t + 1} 1 1 1 3 10 1000 9 900 0.003 100 " for t in (0, 1)),
)


@pytest.mark.parametrize(
    ("source", "keys", "rates", "period_s"),
    [
        ("lena_mac_two_ues.txt", {"column": "sizeTb1", "per_user": "IMSI"}, [800, 2400], 0.004),
        ("wireshark_both_ways.csv", {"where": {"Destination": "192.0.2.2"}}, [400], 0.08),
        ("wireshark_both_ways.csv", {"where": {"Source": "192.0.2.2"}}, [200], 0.08),
        ("wireshark_both_ways.csv", {"where": {"Destination": "*"}}, [600], 0.08),
        ("mahimahi.down", {}, [6000], 0.02),
        ("1\n", {}, [12_000], 0.001),
        ("1\n1\n", {"layout": "Mahimahi"}, [24_000], 0.001),
        ("video_double_tabs.txt", {}, [285.7], 0.28),
        ("video_double_tabs.txt", {"column": 7, "time_column": 5}, [285.7], 0.28),
        (TKN, {}, [285.7], 0.28),
        (TKN.replace("[byte]", "[bit]"), {}, [35.7], 0.28),
        ("asu_verbose_bare.txt", {}, [285.7], 0.28),
        ("asu_verbose_bare.txt", {"column": 4, "time_column": 2, "time_unit": "ms"}, [285.7], 0.28),
        ("0 I 900\n40 P 50\n80 PB 50\n", {}, [66.7], 0.12),
        ("1,I,0,\n2,P,40,600\n3,P,80,600\n", {}, [80], 0.12),
        ("vr_gaps.csv", {}, [1000], 0.24),
        ("Size,IAT (ms)\n100,9\n100,10\n100,10\n", {}, [80], 0.03),
        ("Size,TimeDelta\n100,0\n100,0.01\n100,0.02\n", {"time_column": 2}, [80], 0.03),
        ("100 10\n100 30\n", {"column": 1, "time_gaps": "to-next", "time_unit": "ms"}, [40], 0.04),
        ("packets.pcap", {}, [800], 0.04),
        (PHY, {}, [800], 0.002),
        (RLC, {}, [8], 2),
        (RX_PACKETS, {"where": {"direction": "DL"}}, [80], 0.3),
        (
            "Tx 0.1 1 1 3 100 \nRx 0.11 1 1 3 100 9\nTx 0.2 1 1 3 100 \n",
            {"where": {"direction": "Tx"}},
            [8],
            0.2,
        ),
    ],
)
def test_logs_of_packets(log, source, keys, rates, period_s):
    found = log(source, PacketLog, **keys)
    assert rates_kbps(found) == pytest.approx(rates, abs=0.05)
    assert found.read().period_s == pytest.approx(period_s)


def test_both_transport_blocks_of_lena_count(log):
    second = (LOGS / "lena_mac_two_ues.txt").read_text().replace("\t0\t0\n", "\t9\t100\n")
    assert rates_kbps(log(second, PacketLog, per_user="IMSI")) == pytest.approx([1600, 3200])


def test_a_gap_goes_before_or_after_its_packet(log):
    def times_s(way):
        return log("t,size\n.1,1\n.2,1\n.4,1\n", PacketLog, time_gaps=way).read().times_s

    assert times_s("to-next") == pytest.approx([0, 0.1, 0.3])
    assert times_s("from-previous") == pytest.approx([0, 0.2, 0.6])


def interleaved(name, labels=(1, 2), value="snr", apart_s=0.01):
    lines = (
        f"{t / 10 + at * apart_s},{label},5\n" for t in range(4) for at, label in enumerate(labels)
    )
    return f"time,{name},{value}\n" + "".join(lines)


@pytest.mark.parametrize(
    ("source", "kind", "message"),
    [
        ("lena_three_ues.txt", SnrLog, r"IMSI has 3 values \(1, 2, 3\); .*IMSI = 1.*per_user"),
        ("lena_mac_two_ues.txt", PacketLog, "IMSI has 2 values"),
        ("wireshark_both_ways.csv", PacketLog, 'Destination = "192.0.2.2"'),
        (RX_PACKETS, SnrLog, r"direction has 2 values \(DL, UL\)"),
        (OLD_MMWAVE, PacketLog, r"column 1 has 2 values \(DL, UL\)"),
        *((interleaved(n), SnrLog, f"{n} has 2") for n in ("UE_ID", "user", "rnti", "node")),
        *((interleaved(n, apart_s=0), SnrLog, f"{n} has 2") for n in ("pci", "cc")),
        *((interleaved(n, "12", "size", 0), PacketLog, f"{n} has 2") for n in ("flow", "LCID")),
        (interleaved("src", value="size"), PacketLog, "src has 2 values"),
        (interleaved("rat", ("lte", "nr"), apart_s=0), SnrLog, "rat has 2 values"),
        (UE_CONSOLE.replace("0\n", "0\nnr 1 0.1 | 27 9 0.5 1.0M | 9 0\n"), SnrLog, "rat has 2"),
        (interleaved("link", ("up", "down")), SnrLog, "link has 2 values"),
        (interleaved("imsi,lcid", ("1,3", "1,4"), "size", 0), PacketLog, "lcid has 2 values"),
        ("t,user,snr\n0,1,5\n9,1,5\n10,2,5\n19,2,5\n", SnrLog, "user has 2 values"),
        ("t,cell,snr\n0,1,5\n1,1,5\n0,2,5\n1,2,5\n", SnrLog, "cell has 2 values"),
        ("t,handset,snr\n0,a,1\n0,b,3\n1,a,1\n1,b,3\n", SnrLog, r"handset has 2 values \(a, b\)"),
    ],
)
def test_nothing_is_blended(log, source, kind, message):
    with pytest.raises(InputError, match=message):
        log(source, kind).read()


POWERS = np.random.default_rng(0).exponential(3, 200).round(3)


def against_time(values, name):
    return f"t,{name}\n" + "".join(f"{at / 10},{value}\n" for at, value in enumerate(values))


@pytest.mark.parametrize(
    ("source", "kind", "keys", "needed"),
    [
        ("cqi_one_column.txt", SnrLog, {}, {"interval_s": 1}),
        ("cqi_column_per_ue.csv", SnrLog, {}, {"interval_s": 1, "column": 1}),
        ("srsran_console.txt", SnrLog, {}, {"interval_s": 1}),
        (against_time([20, 80.5], "sinr"), SnrLog, {}, {"unit": "linear"}),
        (against_time([0.2, 0.5], "sinr"), SnrLog, {}, {"unit": "linear"}),
        (against_time(POWERS, "sinr"), SnrLog, {}, {"unit": "linear"}),
        ("t,rsrp,sinr\n0,1e-13,9\n1,1e-13,20\n", SnrLog, {}, {"unit": "linear"}),
        ("1\n2\n3\n4\n5\n65536\n", PacketLog, {"interval_s": 0.001}, {"running_total": False}),
        ("1 I 900\n2 P 50\n3 P 50\n", PacketLog, {}, {"interval_s": 0.04, "column": 3}),
        (
            "t;ue;sinr\n0;1;99\n0;2;70\n100;1;99\n100;2;70\n",
            SnrLog,
            {},
            {"time_unit": "ms", "where": {"ue": 1}, "unit": "linear"},
        ),
    ],
)
def test_one_error_lists_every_missing_key_and_they_are_enough(log, source, kind, keys, needed):
    with pytest.raises(InputError) as error:
        log(source, kind, **keys).read()
    lines = str(error.value).splitlines()
    assert len(lines) == len(needed)
    assert all(key in line for key, line in zip(needed, lines, strict=True))
    assert log(source, kind, **keys, **needed).read().period_s > 0


def test_decibels_with_no_sign_of_another_unit_need_no_key(log):
    snrs_db = np.random.default_rng(0).normal(18, 5, 200).round(1)
    assert log(against_time(snrs_db, "SNR")).read().values.tolist() == snrs_db.tolist()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"where": {"IMSI": 7}}, "no row has IMSI = 7; it has 1, 2, 3"),
        ({"where": {"ISMI": 1}}, "unknown column 'ISMI'"),
        ({"where": "IMSI = 3"}, "where: must be a table"),
        ({"per_user": "IMSI", "skip_users": 2}, "has only 3 user"),
        ({"skip_users": 1}, "skip_users needs per_user"),
        ({"per_user": "column"}, "set column to those of"),
        ({"column": [5, 6]}, "needs per_user"),
        ({"layout": "lina"}, "did you mean 'lena'"),
    ],
)
def test_a_pick_that_cannot_work_is_named(keys, message):
    trace = {"path": LOGS / "lena_three_ues.txt", **keys}
    with pytest.raises(InputError, match=message):
        Scenario.load(Scenario(users=[{"count": 2, "snr_trace": trace}]))


def test_one_table_gives_each_user_its_own_rows():
    trace = {"path": LOGS / "lena_three_ues.txt", "per_user": "IMSI", "skip_users": 1}
    traffic = {"model": "trace", "path": LOGS / "lena_mac_two_ues.txt", "per_user": "IMSI"}
    group = {"count": 2, "snr_trace": trace, "flows": [{"traffic": traffic}, {}]}
    scenario = Scenario(users=[group])
    assert watch(scenario, "mean_snr", 1, 1).ravel() == pytest.approx([10, 100])
    assert watch(scenario, "arrived_bits", 1, 8)[:, 0, ::2].tolist() == [[800, 2400]] * 8
    assert flow_table(scenario)["arrival_bits"] == pytest.approx([800, 0, 2400, 0])
    assert rescale(scenario, users=2).num_users == 2
    assert evaluate(baselines.make("mlwdf", scenario), scenario, episodes=1, frames=9).reward > 0


def test_a_worker_without_the_file_gets_every_user(log):
    trace = log(interleaved("ue"), per_user="ue", skip_users=1)
    scenario = Scenario(users=[{"snr_trace": trace}])
    data = pickle.dumps({one: one.read_all() for one in scenario.recordings})
    Path(trace.path).unlink()
    with providing(pickle.loads(data)):
        assert OFDMAEnv(scenario).scenario == scenario


def test_picks_survive_saving_and_an_older_pickle_gets_none():
    trace = {"path": LOGS / "lena_three_ues.txt", "where": {"IMSI": np.int64(3), "cellId": [1]}}
    scenario = Scenario(users=[{"snr_trace": trace}])
    assert {scenario.replace(), Scenario(**json.loads(scenario.model_dump_json()))} == {scenario}
    older = SnrLog(path=LOGS / "srsran_ue.csv")
    for key in ("where", "per_user", "skip_users", "layout", "time_gaps"):
        del older.__dict__[key]
    assert means_db(pickle.loads(pickle.dumps(older))) == [20]


@pytest.mark.parametrize("block_bytes", [200, 333, 2**20])
def test_blocks_change_neither_the_reading_nor_the_line_of_a_fault(log, monkeypatch, block_bytes):
    monkeypatch.setattr(text, "BLOCK_BYTES", block_bytes)
    extras = ["", "", "\n", "# a comment\n", "Time;SNR;Note\n", ";;\n", "-;1;\n"]
    lines = (f'{t};{t % 9},5;"a\nb"\n{extras[t % 7] * (t > 20)}' for t in range(300))
    source = "Time;SNR;Note\n" + "".join(lines)
    assert log(source).read().values.tolist() == [t % 9 + 0.5 for t in range(300)]
    line = source[: source.index("\n251;")].count("\n") + 2
    with pytest.raises(InputError, match=f"line {line}: SNR is 'x8,5'"):
        log(source.replace("\n251;", "\n251;x")).read()
    with pytest.raises(InputError, match=f"line {line}: has 4 cells"):
        log(source.replace("\n251;", "\n251;1;")).read()


def test_a_log_with_too_many_values_is_refused(log, monkeypatch):
    monkeypatch.setattr(rows, "MAX_VALUES", 11)
    assert len(log("cqi_column_per_ue.csv", interval_s=1, unit="cqi", column=1).read().values) == 6
    with pytest.raises(InputError, match="at most 11 values"):
        log("cqi_column_per_ue.csv", interval_s=1, unit="cqi", per_user="column").read()


def test_labels_stay_as_they_are_written_in_every_block(log, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", 200)
    labels = ["0460"] * 50 + ["0460", "46e1"] * 20 + ["0460", "46ab"] * 20
    source = "t,rnti,snr\n" + "".join(f"{t},{label},-1\n" for t, label in enumerate(labels))
    users = log(source, per_user="rnti").read_all()
    assert {name: len(users[name].values) for name in users} == {"0460": 90, "46e1": 20, "46ab": 20}
    assert len(log(source, where={"rnti": 460}).read().values) == 90
    assert len(log(source, where={"t": [1, 2]}).read().values) == 2


@pytest.mark.parametrize(
    "name", ["ue_rnti", "ran_ue_id", "UE IP", "_ws.col.Destination", "is_uplink"]
)
def test_labels_are_known_by_longer_names(log, name):
    with pytest.raises(InputError, match=f"{name} has 2 values"):
        log(interleaved(name)).read()


def test_addresses_need_no_header(log):
    source = "".join(f"{t / 10} 10.0.0.{1 + t % 2} 10.0.0.{2 - t % 2} 100\n" for t in range(6))
    with pytest.raises(InputError, match=r'where = { 3 = "10.0.0.1" }'):
        log(source, PacketLog, time_column=1, column=4).read()


def test_a_near_relative_does_not_get_a_layouts_units(log):
    sizes = [900, 50, 700, 60, 801, 70]
    frames = "".join(f"{at} P {size} {at * 0.04:.2f}\n" for at, size in enumerate(sizes))
    found = log(frames, PacketLog, column=3, time_column=4)
    assert rates_kbps(found) == pytest.approx([sum(sizes) * 8 / 240])
    for source, kind, message in [
        ("# sizes in bits\n1 I 0 800\n2 P 40 80\n", PacketLog, "set column"),
        ("1600000000000\n1600000000007\n", PacketLog, "rise from 0"),
    ]:
        with pytest.raises(InputError, match=message):
            log(source, kind).read()
