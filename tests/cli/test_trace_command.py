"""`ofdma trace`."""

import json
import shutil
from pathlib import Path

import pytest

from ofdma_env import OFDMAEnv
from tests.commands import ofdma


@pytest.fixture(autouse=True)
def _beside_the_logs(tmp_path, monkeypatch):
    monkeypatch.chdir(
        shutil.copytree(Path(__file__).parents[1] / "env/traces/logs", tmp_path / "logs")
    )


@pytest.mark.parametrize(
    ("arguments", "use", "layout", "means"),
    [
        ("lena_three_ues.txt", "snr_trace", "lena", [0, 10, 20]),
        ("lena_three_ues.txt --set where.IMSI=2", "snr_trace", "lena", [10]),
        ("lena_mac_two_ues.txt", "traffic", "lena", [800, 2400]),
        ("wireshark_both_ways.csv --set where.4=192.0.2.2", "traffic", "wireshark", [400]),
        ("walk_test_reconnects.csv", "snr_trace", "plain", [15.06]),
        ("lena_pdcp_handovers.txt", "traffic", "lena", [40.02] * 3),
        ("two_ues.vec --set time_column=3 --set column=4", "snr_trace", "plain", [0.5, 9.5]),
        ("bytes_running_total.csv --set running_total=true", "traffic", "plain", [1624.05]),
        ("mahimahi.down", "traffic", "mahimahi", [6000]),
        ("asu_verbose_bare.txt", "traffic", "asu-verbose", [285.71]),
        ("snr_column.npy --set interval_s=1", "snr_trace", "plain", [10]),
        ("snr_column.npy --set interval_s=0.001 --as traffic", "traffic", "plain", [10]),
        ("gains.mat", "gains", "plain", [3.01, 3.01]),
        ("fading.fad", "gains", "ns-3-fading", [-1.25]),
    ],
)
def test_it_says_what_it_found_and_its_toml_is_a_scenario(arguments, use, layout, means):
    found = json.loads(ofdma("trace", *arguments.split(), "--json", "--plot=a.png").stdout)
    assert (found["use"], found["layout"]) == (use, layout)
    assert [user["mean"] for user in found["users"]] == pytest.approx(means, abs=0.01)
    assert found["toml"] in ofdma("trace", *arguments.split()).stdout
    Path("cell.toml").write_text(found["toml"])
    assert OFDMAEnv("cell.toml").scenario.num_users == len(means)
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")


def test_users_are_split_but_rows_are_never_picked():
    ues = [(cell, 1, way) for cell in (1, 2) for way in ("DL", "UL")] + [(1, 2, "DL")]
    rows = (f"{t},{c},{rnti},{way},{10 * c + rnti}\n" for t in range(4) for c, rnti, way in ues)
    Path("a.csv").write_text("t,cell,rnti,direction,snr\n" + "".join(rows))
    assert 'direction = "DL"' in ofdma("trace", "a.csv", status=2).stderr
    found = json.loads(ofdma("trace", "a.csv", "--set=where.direction=DL", "--json").stdout)
    assert [user["mean"] for user in found["users"]] == [11, 21, 12]
    assert found["account"].startswith("read 12 of 20 rows")


def test_a_use_that_nothing_names_is_called_a_guess():
    assert "is a guess" in ofdma("trace", "throughput_two_columns.log").stdout
    told = ofdma("trace", "throughput_two_columns.log", "--set", "unit=mbit/s")
    assert "guess" not in told.stdout + told.stderr
    assert 'model = "trace"' in told.stdout


def test_a_doubt_is_printed_until_its_key_is_given():
    arguments = ["trace", "cqi_one_column.txt", "--as=snr_trace", "--set=interval_s=1"]
    assert "check whether column 1 is a CQI" in " ".join(ofdma(*arguments).stdout.split())
    assert "check" not in ofdma(*arguments, "--set=unit=cqi").stdout


def test_a_files_own_text_stays_text():
    name, odd = 'a "$\\x$.csv', "$\\x$ [red]\x1b"
    rows = "".join(f"{t},{who},{t - 1}\n" for t in range(3) for who in (odd, "_b"))
    Path(name).write_text(f"t,UE name,snr\n{rows}")
    assert "\x1b" not in (result := ofdma("trace", name, "--plot=a.svg")).stdout + result.stderr
    assert all(text in Path("a.svg").read_text() for text in ("[red]", "_b"))


@pytest.mark.parametrize(
    ("arguments", "messages"),
    [
        ("cqi_column_per_ue.csv", ["interval_s", "set column"]),
        ("snr.csv.gz --set unit=feet", ["unknown name 'feet'"]),
        ("snr.csv.gz --set colum=2", ["did you mean 'column'"]),
        ("snr.csv.gz --set column", ["KEY=VALUE"]),
        ("snr.csv.gz --as noise", ["unknown use"]),
        ("snr.csv.gz --plot fading.fad", ["must end in"]),
        ("wireshark_both_ways.csv", ['where = { Destination = "192.0.2.2" }']),
        ("h_seven_axes.npy", ["time x users x resources", "each other axis"]),
        ("none.csv", ["No such file"]),
    ],
)
def test_what_is_missing_is_named(arguments, messages):
    error = ofdma("trace", *arguments.split(), status=2).stderr
    assert [message for message in messages if message not in error] == []
