"""Who is a user, what is a value, and advice that leads to the right reading."""

import re
import tomllib

import numpy as np
import pytest

from ofdma_env import InputError
from ofdma_env.core.nr_tables import CQI_TABLES
from ofdma_env.traces.gains import Gains
from ofdma_env.traces.packets import PacketLog
from ofdma_env.traces.snr import SnrLog
from tests.env.traces.helpers import LOGS, csv, means, means_db, rates_kbps

EVERY_SECOND = {"interval_s": 1}
VECTORS = {"time_column": 3, "column": 4}


@pytest.mark.parametrize(
    ("name", "kind", "keys", "expected", "account"),
    [
        ("walk_test_reconnects.csv", SnrLog, {}, [15.1], "read 135 rows.*changes of C-RNTI"),
        ("lena_pdcp_handovers.txt", PacketLog, {"per_user": "IMSI"}, [40] * 3, "read 36 rows"),
        ("lena_pdcp_handovers.txt", PacketLog, {"where": {"IMSI": 1}}, [40], "read 12 of 36 rows"),
        ("mmwave_one_ue_handed_over.txt", SnrLog, {}, [17.4], "read 180 rows"),
        ("lena_phy_retransmissions.txt", PacketLog, {}, [252.7], "90 of 150.*60 retransmissions"),
        ("lena_phy_retransmissions.txt", PacketLog, {"where": {"rv": "*"}}, [416.55], "read 150"),
        ("gnb_console_cqi.txt", SnrLog, EVERY_SECOND, [11.7], "256-QAM table.*cqi_table = 2"),
        ("gnb_console_cqi.txt", SnrLog, {"cqi_table": 1, **EVERY_SECOND}, [5.9], "64-QAM table"),
        ("ue_console_link_lost.txt", SnrLog, EVERY_SECOND, [23.4], "cut out 12"),
        ("ue_console_neighbour_goes.txt", SnrLog, EVERY_SECOND, [14.7], "read 60 rows"),
        ("ue_standalone.csv", SnrLog, {}, [22], "read 59 rows.*never set"),
        ("mmwave_above_80_db.txt", SnrLog, {}, [32.6], "lowered 2 to 80 dB"),
        ("lena_nr_pdcp_e2e.txt", PacketLog, {}, [8000], "read 40 rows of TxBytes"),
    ],
)
def test_logs_in_the_layouts_of_real_tools(log, caplog, name, kind, keys, expected, account):
    assert means(log((LOGS / name).read_text(), kind, **keys)) == pytest.approx(expected, abs=0.05)
    assert re.search(account, caplog.text)


@pytest.mark.parametrize(
    ("source", "kind", "keys", "steps", "expected"),
    [
        ("two_ues.vec", SnrLog, VECTORS, {'per_user = "1"': {"per_user": "1"}}, [0.5, 9.5]),
        ("drive_app_snr_all_zero.txt", SnrLog, {}, {"such as the CQI": {"column": "CQI"}}, [10.1]),
        ("drive_app_snr_all_zero.txt", SnrLog, {}, {"or unit": {"unit": "db"}}, [0]),
        ("throughput_two_columns.log", PacketLog, {}, {"'mbit/s'": {"unit": "mbit/s"}}, [3400]),
        (
            "throughput_two_columns.log",
            PacketLog,
            {"decimal": "."},
            {"'mbit/s'": {"unit": "Mbit/s"}},
            [3400],
        ),
        (
            "bytes_running_total.csv",
            PacketLog,
            {"unit": "bytes"},
            {"running_total = true": {"running_total": True}},
            [1624],
        ),
        (
            csv("t,size", ((t / 10, 10_001 + 10_000 * t) for t in range(10))),
            PacketLog,
            {},
            {"or false": {"running_total": False}},
            [4400],
        ),
        (
            csv("t,DL_bitrate", ((t / 2, 700 + t % 2 * 201) for t in range(10))),
            PacketLog,
            {"column": 2},
            {"kbit/s": {"unit": "kbit/s"}},
            [800.5],
        ),
        (
            "cqi_two_users_from_one.csv",
            SnrLog,
            {"unit": "cqi"},
            {"set interval_s$": EVERY_SECOND, "per_user = 'column'": {"per_user": "column"}},
            [15.16, -0.096],
        ),
        (
            csv("t,snr,run", ((t + run / 8, 4 * run, run) for run in (1, 2) for t in range(9))),
            SnrLog,
            {},
            {"per_user the column that tells users or runs apart$": {"per_user": "run"}},
            [4, 8],
        ),
        (
            "t,snr\n0,7\n1,127\n2,9\n",
            SnrLog,
            {"unit": "db"},
            {"missing": {"missing": 127}},
            [8],
        ),
    ],
)
def test_following_the_advice_gives_the_right_reading(log, source, kind, keys, steps, expected):
    for advice, added in steps.items():
        with pytest.raises(InputError, match=advice):
            log(source, kind, **keys).read()
        keys = keys | added
    assert means(log(source, kind, **keys)) == pytest.approx(expected, rel=0.02)


NODES = ["A81B"] * 99 + ["A99B"] * 5 + ["43EE", "A99B", "43EE", "A99B", "CCB"] + ["A81B"] * 40
PING_PONG = [1] * 200 + [2, 1] * 3 + [2] * 194


@pytest.mark.parametrize("keys", [{}, {"interval_s": 1}], ids=["timed", "untimed"])
@pytest.mark.parametrize(
    ("names", "labels", "step_s"),
    [
        ("CellID,NODEHEX", [f"{len(node)},{node}" for node in NODES], 1),
        ("pci", PING_PONG, 0.1),
        ("rnti", [70] * 9 + [-1] * 2 + [71] * 9 + [-1] + [72] * 9, 0.01),
        ("rnti", [70] * 9 + ["n/a"] * 2 + [71] * 9 + ["n/a"] + [72] * 9, 0.01),
        ("rnti", [70] * 9 + [0] * 2 + [71] * 9 + [0] + [72] * 9, 0.01),
        ("id", range(20), 1),
        ("Direction", list("NNNEEENNNSSS"), 1),
        ("cell,rnti", ["1,1"] * 4 + ["2,2"] * 4 + ["1,2"] * 4 + ["2,1"] * 4, 0.01),
        ("imsi,cell", [f"5,{at // 5 % 2}" for at in range(40)], 0.01),
        ("imsi", ["-"] * 3 + [5] * 9, 1),
    ],
)
def test_one_user_who_moves_or_reconnects_keeps_every_row(log, names, labels, step_s, keys):
    rows = [(round(at * step_s, 2), label, at % 7 - 1) for at, label in enumerate(labels)]
    found = log(csv(f"t,{names},snr", rows), **keys).read()
    assert found.values.tolist() == [row[-1] for row in rows]


@pytest.mark.parametrize(
    ("names", "labels"),
    [
        ("ran_ue_id", range(12)),
        ("imsi,cell", ["5,1", "5,2", "5,3"] * 4),
        ("Node", "aaabbbaaabbb"),
        ("Source", "aaabbbaaabbb"),
    ],
)
def test_times_show_that_other_labels_take_turns_too(log, names, labels):
    rows = [(t, label, t - 1) for t, label in enumerate(labels)]
    assert log(csv(f"t,{names},snr", rows)).read().values.tolist() == list(range(-1, 11))


def test_an_imsis_traffic_in_two_cells_at_once_is_added_up(log):
    rows = [(t / 10, 5, cell, 70 + cell, 125) for t in range(10) for cell in (1, 2)]
    assert rates_kbps(log(csv("t,imsi,cell,rnti,size", rows), PacketLog)) == pytest.approx([20])
    unknown = [(t / 10, 0, rnti, 125) for t in range(10) for rnti in (1, 2)]
    with pytest.raises(InputError, match="rnti has 2 values"):
        log(csv("t,imsi,rnti,size", unknown), PacketLog).read()


def in_turn(labels, step_s=1):
    return [(round(at * step_s, 2), label, -1) for at, label in enumerate(labels)]


@pytest.mark.parametrize(
    ("names", "rows", "keys", "column"),
    [
        ("imsi", in_turn([1] * 9 + [2] * 9), {}, "imsi"),
        ("phone", in_turn([1] * 9 + [2] * 9), {}, "phone"),
        ("ue", in_turn([1] * 9 + [2] * 9), EVERY_SECOND, "ue"),
        ("rnti", in_turn(([1] * 9 + [2] * 9) * 2), {}, "rnti"),
        ("rnti", in_turn([1] * 99 + [2] + [1] * 99), {}, "rnti"),
        ("rnti", in_turn([0, 1] * 9), {}, "rnti"),
        ("id", in_turn([1, 2] * 9), {}, "id"),
        ("direction", in_turn(["DL"] * 9 + ["UL"] * 9), {}, "direction"),
        ("cell,rnti", in_turn((["1,1"] * 9 + ["2,1"] * 9) * 3, 0.01), {}, "cell"),
        ("cc", [(t, cc, -1) for t in range(9) for cc in (0, 1) for _ in range(25)], {}, "cc"),
        ("nodeId,cell", in_turn(["1,7", "2,7"] * 9), {}, "nodeId"),
        ("imsi,cell", [(t, f"5,{c}", -1) for t in range(9) for c in (1, 2)], {}, "cell"),
    ],
)
def test_what_may_be_several_users_or_links_is_asked_about(log, names, rows, keys, column):
    with pytest.raises(InputError, match=rf"{column} has 2 values.*'\*' keeps all"):
        log(csv(f"t,{names},snr", rows), **keys).read()
    assert means_db(log(csv(f"t,{names},snr", rows), where={column: "*"}, **keys)) == [-1]


def test_the_advised_pick_keeps_the_users_own_and_takes_the_most_rows(log):
    rows = [(t, ue, 7, 9) for t in range(9) for ue in "ab"] + [(t, "a", 4, -5) for t in (2, 3, 4)]
    source = csv("t,ue,pci,snr", sorted(rows))
    with pytest.raises(InputError, match="pci has 2 values") as error:
        log(source, where={"ue": "a"}).read()
    advice = tomllib.loads(re.search("where = {.*}", str(error.value))[0])
    assert log(source, **advice).read().values.tolist() == [9] * 9


@pytest.mark.parametrize(
    ("name", "kbps"),
    [
        ("Throughput (Mbps)", 4000),
        ("bitrate_kbps", 4),
        ("Size (kBit/s)", 4),
        ("Bitrate (b/s)", 0.004),
    ],
)
def test_a_rate_holds_until_the_next_row(log, name, kbps):
    found = log(csv(f"t,{name}", [(0, 2), (0, 4), (0.25, 6), (1, 1)]), PacketLog).read()
    assert found.values == pytest.approx(np.array([3 * 0.25, 6 * 0.75, 1 * 0.5]) * kbps * 250)


def test_the_rates_of_flows_that_are_blended_add_up(log):
    rows = [(t / 2, flow, flow) for t in range(4) for flow in (1, 2)]
    found = log(csv("t,flow,throughput_kbps", rows), PacketLog, where={"flow": "*"})
    assert rates_kbps(found) == pytest.approx([3])


@pytest.mark.parametrize(
    "name", ["rate", "dl_brate", "Speed (MB/s)", "MBps", "bytes_per_sec", "rx_bytes_s"]
)
def test_a_rate_without_a_clear_unit_is_no_size(log, name):
    with pytest.raises(InputError, match=r"unit that is unclear.*kbit/s"):
        log(f"t,{name}\n0,901\n0.5,700\n", PacketLog, column=2).read()
    assert rates_kbps(log("t,output_bytes\n0,125\n0.5,125\n", PacketLog, column=2)) == [2]


@pytest.mark.parametrize(
    "totals",
    [
        [12_500 * n for n in range(1, 31)],
        [10**13 + 12_500 * n for n in range(30)],
        [12_500 * n for n in (*range(900, 915), *range(1, 16))],
        ["NA" if n == 9 else 12_500 * n for n in range(1, 31)],
    ],
    ids=["from zero", "from high up", "restarts", "lacks one"],
)
def test_a_running_total_is_asked_about_for_each_user_and_gives_its_differences(log, totals):
    rows = [(t / 2, ue, total) for t, total in enumerate(totals) for ue in (1, 2)]
    source = csv("t,ue,bytes", rows)
    with pytest.raises(InputError, match="running_total"):
        log(source, PacketLog, per_user="ue").read()
    assert rates_kbps(log(source, PacketLog, per_user="ue", running_total=True)) == [200, 200]


@pytest.mark.parametrize(
    "flags", ["rv 0 2 0 3", "is_retx False True false yes", "new_tx 1 0 true false"]
)
def test_a_retransmission_in_a_log_without_times_still_takes_its_time(log, flags):
    name, *cells = flags.split()
    source = csv(f"{name},size", ((cell, 125) for cell in cells))
    assert rates_kbps(log(source, PacketLog, interval_s=0.5)) == [1]


@pytest.mark.parametrize("name", ["rsrp", "SS-RSRP (dBm)", "Level"])
def test_a_zero_is_no_value_only_beside_an_rsrp_that_is_none(log, name):
    rows = [(-90, 0), (0, 43), (0, 0), ("0.0", "0.0"), (-200, 0), ("-", -2), (-90, "-nan")]
    found = log(csv(f"{name},snr", rows), **EVERY_SECOND).read()
    assert found.values.tolist() == [0, 43, -2]
    assert means_db(log(f"{name};snr\n-90;4\n-90;8\n-;0\n", **EVERY_SECOND)) == [6]
    assert means_db(log(f"{name};snr\n-90;4\n-;8\n-;0\n", **EVERY_SECOND)) == [4]


def test_a_short_constant_log_of_0_db_needs_no_key(log):
    assert means_db(log("t,snr\n0,0\n1,0\n")) == [0]


def test_a_fraction_above_80_db_is_lowered_in_any_file(log):
    assert means_db(log("t,SINR (dB)\n0,20.5\n1,121.5\n")) == [50.25]


def test_a_cqi_has_the_snr_of_its_efficiency_in_either_table():
    snrs_db = {}
    for table, schemes in CQI_TABLES.items():
        read = SnrLog(array=np.arange(1, 16), unit="cqi", cqi_table=table, interval_s=1).read()
        for scheme, snr_db in zip(schemes, read.values, strict=True):
            assert snrs_db.setdefault(scheme.order * scheme.code_rate / 1024, snr_db) == snr_db
    gaps_db = [snrs_db[bits] - 10 * np.log10(2**bits - 1) for bits in sorted(snrs_db)[-4:]]
    assert gaps_db == pytest.approx([6.1] * 4, abs=0.07)


def test_a_gnb_that_sends_mcs_28_is_on_the_64_qam_table(log):
    source = (LOGS / "gnb_console_cqi.txt").read_text().replace("1.0   20", "1.0   28", 1)
    assert means_db(log(source, **EVERY_SECOND)) == pytest.approx([5.9])


@pytest.mark.parametrize(
    "source",
    [
        "t,snr,note\n0,1,a\n1,2,b\nt,rsrq,snr,note\n2,-9,3,c\n3,-9,4,d\n4,-9,5,e\n",
        't,rsrq,snr\n0,-9,"1,0"\n1,-9,"2,0"\nsnr,t\n"3,0",2\n"4,0",3\n"5,0",4\n',
        "t,place\n10:00:00,a\nt,place,snr\n0,a,1\n1,a,2\n2,a,3\n3,a,4\n4,a,5\n",
        "t,snr,a,b\n0,1,-,-\n1,2,-,-\nt,snr,a,b\n2,3,0,0\n3,4,0,0\n4,5,0,0\n",
    ],
)
def test_no_row_is_lost_where_the_header_comes_again_or_changes(log, source):
    assert log(source).read().values.tolist() == [1, 2, 3, 4, 5]


def test_a_consoles_rows_under_a_damaged_header_are_not_skipped_as_titles(log):
    source = (LOGS / "ue_console_neighbour_goes.txt").read_text().replace(" cc ", " c c ", 1)
    with pytest.raises(InputError, match="line 3: needs a header above it that fits"):
        log(source, **EVERY_SECOND).read()
    console = (LOGS / "gnb_console_cqi.txt").read_text()
    without_value = console.splitlines()[3].replace("  7 ", "n/a ")
    assert len(log(without_value + console, **EVERY_SECOND).read().values) == 40


@pytest.mark.parametrize("source", ["gnb_metrics.json", '[\n {\n  "t": 0,\n  "snr": 5\n }\n]\n'])
def test_json_is_named(log, source):
    with pytest.raises(InputError, match="is JSON, which is not read"):
        log(source).read()


def test_gains_with_more_axes_are_told_which_to_keep():
    with pytest.raises(InputError, match=r"take one index of each other axis.*put time first"):
        Gains(path=LOGS / "h_seven_axes.npy").read()
    gains = np.load(LOGS / "h_seven_axes.npy")[0, :, 0, 0, 0].swapaxes(0, 1)
    assert Gains(array=gains).read().means == pytest.approx(np.mean(abs(gains) ** 2, axis=(0, 2)))
