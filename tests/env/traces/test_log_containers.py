"""A trace reads the same whatever it is packed in."""

import gzip
import sys
import zipfile
from datetime import datetime
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pytest
from scapy.utils import RawPcapNgWriter, RawPcapWriter
from scipy.io import savemat

from ofdma_env import InputError, Scenario
from ofdma_env.traces.gains import Gains
from ofdma_env.traces.packets import PacketLog
from ofdma_env.traces.snr import SnrLog
from ofdma_env.traces.tables import arrays
from ofdma_env.traces.tables import table as sheets
from tests.helpers import watch

LOGS = Path(__file__).parent / "logs"
TEXT, SNRS = b"Time,SNR\n0,6.5\n1,-3.25\n2,12\n", [6.5, -3.25, 12]
BY_USER = np.c_[SNRS, np.negative(SNRS)]


def zipped(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)


def workbook(path, **tables):
    book = openpyxl.Workbook()
    for name, rows in tables.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)


def matlab_7_3(path, **variables):
    with h5py.File(path, "w", userblock_size=512) as store:
        for name, values in variables.items():
            if np.iscomplexobj(values):
                values = np.rec.fromarrays([values.real, values.imag], names="real,imag")
            store[name] = values.T
            store[name].attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


ROWS = [["Drive test"], [], ["Time", "SNR", "Note"], [0, 6.5], [1, -3.25, "a, b"], [2, 12]]
DATED = [["Time", "SNR"], *([datetime(2024, 1, 2, 3, 4, at), snr] for at, snr in enumerate(SNRS))]
EVERY_SECOND = {"interval_s": 1}


@pytest.mark.parametrize(
    ("name", "write", "keys"),
    [
        ("a.csv.gz", lambda p: p.write_bytes(gzip.compress(TEXT.decode().encode("utf-16"))), {}),
        ("a.csv", lambda p: p.write_bytes(gzip.compress(TEXT)), {}),
        ("a.zip", lambda p: zipped(p, {"d/": "", "d/a.csv": TEXT, "__MACOSX/d/._a.csv": "x"}), {}),
        ("a.zip", lambda p: zipped(p, {"a.csv": TEXT, "README": "x"}), {"key": "a.csv"}),
        ("a.xlsx", lambda p: workbook(p, about=ROWS[:1], log=ROWS), {}),
        ("a.xlsx", lambda p: workbook(p, other=ROWS, log=DATED), {"key": "log"}),
        ("a.npy", lambda p: np.save(p, BY_USER[:, :1]), EVERY_SECOND),
        ("a.npy", lambda p: np.save(p, BY_USER), {"column": 1, **EVERY_SECOND}),
        ("a.npy", lambda p: np.save(p, np.c_[range(3), SNRS]), {"time_column": 1}),
        ("a.mat", lambda p: savemat(p, {"snr": SNRS, "fs": 1, "about": "a drive"}), EVERY_SECOND),
        ("a.mat", lambda p: savemat(p, {"a": SNRS, "b": [1, 2]}), {"key": "a", **EVERY_SECOND}),
        ("a.mat", lambda p: matlab_7_3(p, snr=BY_USER), {"per_user": "column", **EVERY_SECOND}),
    ],
)
def test_containers(tmp_path, name, write, keys):
    write(tmp_path / name)
    series = SnrLog(path=tmp_path / name, **keys).read()
    assert (series.times_s.tolist(), series.values.tolist()) == ([0, 1, 2], SNRS)


def test_an_array_of_time_by_users_gives_each_its_column_or_asks():
    trace = {"array": BY_USER, "interval_s": 0.001, "start_s": 0}
    scenario = Scenario(users=[{"count": 2, "snr_trace": trace | {"per_user": "column"}}])
    assert 10 * np.log10(watch(scenario, "mean_snr", 1, 3)[:, 0]) == pytest.approx(
        BY_USER, abs=1e-3
    )
    with pytest.raises(InputError, match="set column, or per_user"):
        SnrLog(**trace).read()


@pytest.mark.parametrize(
    "write", [lambda p, h: savemat(p, {"H": h}), lambda p, h: matlab_7_3(p, H=h)]
)
def test_matlabs_gains_keep_their_axes(tmp_path, write):
    gains = np.arange(1, 25).reshape(4, 2, 3) * (1 + 1j)
    write(tmp_path / "h.mat", gains)
    table = Gains(path=tmp_path / "h.mat").read()
    assert table.amplitudes[..., :3] ** 2 * table.means[:, None] == pytest.approx(abs(gains) ** 2)


def test_a_fading_trace_of_ns_3_serves_each_user_from_its_own_offset(tmp_path):
    assert 10 * np.log10(Gains(path=LOGS / "fading.fad").read().means) == pytest.approx(
        -1.246, 1e-3
    )
    (tmp_path / "a.fad").write_text("0 10 20 30 \n-10 0 10 20 \n9 9 9 9 \n")
    gains = {"path": tmp_path / "a.fad", "start_s": 0}
    radio = {"resources": 2, "frame_s": 0.0005}
    scenario = Scenario(radio=radio, channel={"gains": gains}, users=[{"count": 2}])
    snrs_db = 10 * np.log10(watch(scenario, "snr", 1, 4)[:, 0])
    first, second = [[0, -10], [20, 10]], [[10, 0], [30, 20]]
    assert snrs_db == pytest.approx(np.array([first, first, second, second]), abs=1e-3)


V4 = b"\x45" + bytes(11) + bytes([192, 0, 2, 1, 192, 0, 2, 2])
V6 = b"\x60" + bytes(7) + (bytes.fromhex("20010db8") + bytes(11) + b"\1") * 2


@pytest.mark.parametrize("writer", [RawPcapWriter, RawPcapNgWriter])
@pytest.mark.parametrize(
    ("link", "head"),
    [
        (1, bytes(12) + b"\x08\0"),
        (1, bytes(12) + b"\x81\0\0\1\x08\0"),
        (9, b"\0\x21"),
        (101, b""),
        (113, bytes(16)),
    ],
)
def test_a_capture_has_lengths_on_the_wire_and_keeps_hosts_apart(tmp_path, writer, link, head):
    with writer(str(path := tmp_path / "a.pcap")) as capture:
        capture.linktype = link
        capture.write_header(None)
        for at in range(8):
            fraction = {"usec": at * 10_000} if writer is RawPcapWriter else {}
            sec = 1_700_000_000 + (0 if fraction else at / 100)
            capture.write_packet(head + (V4, V6)[at % 2], sec, wirelen=1000 - at % 2, **fraction)
    with pytest.raises(InputError, match=r"Destination has 2 values \(192.0.2.2, 2001:db8::1\)"):
        PacketLog(path=path).read()
    series = PacketLog(path=path, where={"Destination": "192.0.2.2"}).read()
    assert series.times_s == pytest.approx([0, 0.02, 0.04, 0.06], abs=2e-6)
    assert series.values.tolist() == [8000] * 4


LARGE, CAPTURE = TEXT + b"3,1\n" * 300_000, (LOGS / "packets.pcap").read_bytes()


@pytest.mark.parametrize(
    ("name", "write", "message"),
    [
        ("a.gz", lambda p: p.write_bytes(gzip.compress(LARGE)), "at most 1 MiB"),
        ("a.zip", lambda p: zipped(p, {"a.csv": LARGE}), "at most 1 MiB"),
        ("a.xlsx", lambda p: zipped(p, {"xl/workbook.xml": LARGE}), "at most 1 MiB"),
        ("a.mat", lambda p: savemat(p, {"a": np.zeros(10**6)}, do_compression=True), "the limit"),
        ("a.mat", lambda p: matlab_7_3(p, a=np.zeros(10**6)), "the limit"),
        ("a.gz", lambda p: p.write_bytes(gzip.compress(TEXT)[:-9]), "is damaged"),
        ("a.mat", lambda p: p.write_text("# Created by Octave" * 9), "is damaged"),
        ("a.zip", lambda p: zipped(p, {"a": TEXT, "b": TEXT}), r"set key to one of \['a', 'b'\]"),
        ("a.xlsx", lambda p: workbook(p, a=ROWS, b=ROWS), r"set key to one of \['a', 'b'\]"),
        ("a.xlsx", lambda p: workbook(p, a=[*ROWS, [3, "x"]]), "line 7: SNR is 'x'"),
        ("a.pcap", lambda p: p.write_bytes(CAPTURE[:20] + b"\x69" + CAPTURE[21:]), "link type 105"),
    ],
)
def test_a_container_that_cannot_be_used_is_named(tmp_path, monkeypatch, name, write, message):
    monkeypatch.setattr(sheets, "MAX_FILE_MIB", 1)
    monkeypatch.setattr(arrays, "MAX_ARRAY_GIB", 0.001)
    write(tmp_path / name)
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        SnrLog(path=tmp_path / name).read()


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "scapy.utils", None)
    with pytest.raises(InputError, match=r"install ofdma-env with \[logs\]"):
        PacketLog(path=LOGS / "packets.pcap", start_s=1).read()
