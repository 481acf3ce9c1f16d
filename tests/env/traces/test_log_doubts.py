"""Where the default reading is plausible too, a log loads by it and says what to check."""

import re
import tomllib

import pytest

from ofdma_env.traces.packets import PacketLog
from ofdma_env.traces.snr import SnrLog
from tests.env.traces.helpers import csv, means

LENA = "time,cellId,IMSI,RNTI,rsrp,sinr\n0,1,1,1,-80,10\n1,1,1,1,-80,1\n"
IN_DB, SIZES = {"unit": "db"}, {"running_total": False}


def timed(name, values):
    return csv(f"t,{name}", ((at / 2, value) for at, value in enumerate(values)))


@pytest.mark.parametrize(
    ("source", "kind", "keys", "mean", "doubt", "confirmed"),
    [
        (timed("SNR", range(25, 56)), SnrLog, {}, 40, "SNR is linear.*unit = 'linear'", IN_DB),
        (timed("SNR", [20, 80]), SnrLog, {}, 50, "SNR is linear", IN_DB),
        (LENA, SnrLog, {}, 5.5, "sinr is linear.*unit = 'linear'", IN_DB),
        ("0 7\n1 15\n2 2\n", SnrLog, {}, 8, "column 2 is a CQI.*unit = 'cqi'", IN_DB),
        (timed("quality", [7, 9]), SnrLog, {"column": 2}, 8, "quality is a CQI", IN_DB),
        (
            timed("size", [808, 1392, 800]),
            PacketLog,
            {},
            16,
            "size is in bits.*unit = 'bits'",
            {"unit": "bytes"},
        ),
        (timed("size", range(100, 1401, 50)), PacketLog, {}, 12, "running_total = true", SIZES),
        (timed("size", [1, 2, 3, 4, 5, 65_535]), PacketLog, {}, 174.8, "is a counter", SIZES),
        (timed("size", range(100_001, 600_000, 100_000)), PacketLog, {}, 4800, "counter", SIZES),
        (timed("size", [125, 125, 500]), PacketLog, {}, 4, "size is a counter", SIZES),
        ("mahimahi.down", PacketLog, {"interval_s": 0.001}, 72, "drop interval_s", SIZES),
    ],
)
def test_values_load_by_the_default_and_a_key_silences_the_doubt(
    log, caplog, source, kind, keys, mean, doubt, confirmed
):
    for given in (keys, keys | confirmed):
        assert means(log(source, kind, **given)) == pytest.approx([mean], rel=1e-4)
    assert re.search(f"; check whether .*{doubt}", caplog.messages[0])
    assert "check" not in caplog.messages[1]


def test_the_key_of_a_short_counter_gives_its_differences(log):
    assert means(log(timed("size", [125, 250, 375]), PacketLog, running_total=True)) == [2]


@pytest.mark.parametrize("keys", [{}, {"interval_s": 0.01}], ids=["timed", "untimed"])
@pytest.mark.parametrize(
    ("names", "labels"),
    [
        *((name, [1, 2]) for name in ("NR_PCI", "bwp", "slice", "carrier", "rat")),
        ("pci,bwp", ["1,1", "2,2"]),
        ("rnti,bwp", ["70,0", "70,1"]),
        ("imsi,rnti,cell", ["5,70,1", "5,70,2"]),
        ("Node,CellID", ["41,1", "57,2"]),
    ],
)
def test_cells_that_alternate_are_one_user_and_the_advice_silences_the_doubt(
    log, caplog, names, labels, keys
):
    source = csv(f"t,{names},snr", ((at / 100, labels[at % 2], at - 9) for at in range(20)))
    assert log(source, **keys).read().values.tolist() == list(range(-9, 11))
    assert f"check whether {names.split(',')[-1]} tells users apart" in caplog.text
    advice = tomllib.loads(re.findall("where = {.*?}", caplog.text)[-1])
    assert log(source, **keys, **advice).read().values.tolist() == list(range(-9, 11))
    assert "check" not in caplog.messages[1]


@pytest.mark.parametrize("name", ["flow", "LCID", "tcp.stream", "cc"])
def test_flows_that_alternate_are_one_users_traffic_unless_they_are_split(log, caplog, name):
    source = csv(f"t,{name},size", ((at / 4, at % 2, 125) for at in range(8)))
    assert means(log(source, PacketLog)) == [4]
    assert f"check whether {name} tells users apart" in caplog.messages[0]
    assert means(log(source, PacketLog, per_user=name)) == [2, 2]
    assert "check" not in caplog.messages[1]


def test_a_rare_time_with_two_cells_is_no_proof_of_two_users(log, caplog):
    rows = [(0, 2, -1), *((at / 100, 1 + at % 2, -1) for at in range(40))]
    assert means(log(csv("t,pci,snr", rows))) == [-1]
    assert "check whether pci" in caplog.text


@pytest.mark.parametrize(
    ("source", "kind", "keys", "mean"),
    [
        (timed("SNR", [25, 45]), SnrLog, {}, 35),
        (timed("SNR", [7, 9]), SnrLog, {}, 8),
        (timed("SNR (dB)", [25, 55]), SnrLog, {}, 40),
        (timed("SNR", [50, 70]), SnrLog, {"offset_db": -40}, 20),
        (LENA.replace("sinr", "sinrLinear"), SnrLog, {}, 5),
        (timed("pci,snr", [f"{at // 9 % 2},-1" for at in range(36)]), SnrLog, {}, -1),
        (timed("size", [1000, 1000, 1000]), PacketLog, {}, 16),
        (timed("size", [808, 1391, 801]), PacketLog, {}, 16),
    ],
)
def test_an_ordinary_log_raises_no_doubt(log, caplog, source, kind, keys, mean):
    assert means(log(source, kind, **keys)) == pytest.approx([mean])
    assert "check" not in caplog.text
