"""Traces and arrays in the simulator."""

import io
import json
import pickle
import zipfile

import numpy as np
import pytest
from numpy.lib import format as npy

from ofdma_env import InputError, OFDMAEnv, Scenario
from tests.helpers import small_cell, watch

SCENARIO = """
[channel]
fading = "none"
[[users]]
snr_trace = { path = "logs/drive.csv", column = "SNR" }
[[users.flows]]
traffic = { model = "trace", path = 'logs\\video.dat' }
"""


@pytest.fixture
def project(tmp_path):
    (tmp_path / "logs").mkdir()
    (tmp_path / "logs/drive.csv").write_text("Time,SNR\n0,0\n0.01,20\n0.02,10\n")
    (tmp_path / "logs/video.dat").write_text("1\tI\t0\t900\n2\t P\t4\t200\n3\t P\t8\t100\n")
    (tmp_path / "cell.toml").write_text(SCENARIO)
    return tmp_path


def with_trace(**trace):
    return small_cell({}).replace(users=[{"snr_trace": trace}])


def with_gains(users=2, resources=3, group=None, **gains):
    users = [{"count": users, **(group or {})}]
    return Scenario(radio={"resources": resources}, channel={"gains": gains}, users=users)


def test_paths_are_taken_from_the_scenarios_folder_and_each_file_is_accounted_for_once(
    project, caplog
):
    scenario = Scenario.load(project / "cell.toml")
    OFDMAEnv(scenario.replace(episode_frames=5))
    assert [line.split(":")[0] for line in caplog.messages if "read" in line] == [
        "drive.csv",
        "video.dat",
    ]


def test_a_file_that_changes_is_read_again_and_one_that_is_gone_is_named(project):
    scenario = Scenario.load(project / "cell.toml")
    (project / "logs/drive.csv").write_text("Time,SNR\n0,30\n1,30\n")
    assert watch(scenario, "mean_snr", 1, 1).item() == pytest.approx(1000)
    (project / "logs/drive.csv").unlink()
    assert Scenario(**json.loads(scenario.model_dump_json())) == scenario
    with pytest.raises(InputError, match=r"cannot read the trace .*drive\.csv: No such file"):
        OFDMAEnv(scenario)


@pytest.mark.parametrize("start_s", [0, 0.0042, 0.025, 0.07])
def test_the_mean_snr_is_interpolated_in_db_round_the_loop(project, start_s):
    seen = watch(with_trace(path=project / "logs/drive.csv", start_s=start_s), "mean_snr", 1, 70)
    times = start_s + np.arange(70) / 1e3
    expected = np.interp(times, [0, 0.01, 0.02], [0, 20, 10], period=0.03)
    assert 10 * np.log10(seen.ravel()) == pytest.approx(expected, abs=1e-3)


def test_fading_comes_on_top_of_a_trace():
    scenario = with_trace(array=[0, 20], interval_s=0.05).replace(channel={"fading": "iid"})
    fades = watch(scenario, "snr", 64, 100)[..., 0] / watch(scenario, "mean_snr", 64, 100)
    assert [fades.mean(), fades.var()] == pytest.approx([1, 1], rel=0.1)


def test_offsets_are_seeded_and_uniform():
    scenario = with_trace(array=np.linspace(0, 50, 1001), interval_s=1)
    starts_db = 10 * np.log10(watch(scenario, "mean_snr", 400, 1).ravel())
    assert np.quantile(starts_db, [0.1, 0.5, 0.9]) == pytest.approx([5, 25, 45], abs=3)
    assert 10 * np.log10(watch(scenario, "mean_snr", 1, 1, seed=7).item()) == starts_db[7]


def test_every_packet_of_a_trace_arrives_in_each_lap(project):
    bits = watch(Scenario.load(project / "cell.toml"), "arrived_bits", 50, 48)[..., 0].T
    lap = np.tile([7200, 0, 0, 0, 1600, 0, 0, 0, 800, 0, 0, 0], 4)
    shifts = [np.argmax(own) for own in bits]
    np.testing.assert_equal(bits, [np.roll(lap, shift) for shift in shifts])
    assert len(set(shifts)) > 9


def test_an_array_of_bits_arrives_frame_by_frame():
    bits = np.random.default_rng(0).integers(3, size=700) * 100
    traffic = {"model": "trace", "array": bits, "interval_s": 0.001, "start_s": 0}
    seen = watch(small_cell({"traffic": traffic}), "arrived_bits", 1, 1400)
    np.testing.assert_equal(seen.ravel(), np.tile(bits, 2))


GAINS = np.random.default_rng(0).normal(size=(5, 2, 3, 2)) @ [1, 1j] * [[1], [30]]
POWERS = np.abs(GAINS) ** 2


@pytest.mark.parametrize(
    ("array", "keys"),
    [
        (GAINS, {}),
        (GAINS.astype(">c8"), {}),
        (np.asfortranarray(POWERS), {}),
        (np.abs(GAINS), {"unit": "amplitude"}),
        (10 * np.log10(POWERS), {"unit": "dB"}),
        (POWERS * 1e-12, {"offset_db": 120}),
    ],
)
@pytest.mark.parametrize("source", ["array", "npy", "npz"])
def test_gains_are_the_snr(tmp_path, array, keys, source):
    np.save(tmp_path / "h.npy", array)
    np.savez_compressed(tmp_path / "h.npz", h=array, other=[1])
    place = (
        {"path": tmp_path / f"h.{source}", "key": "h"} if source != "array" else {"array": array}
    )
    scenario = with_gains(**place, **keys, start_s=0.002)
    assert watch(scenario, "snr", 1, 8)[:, 0] == pytest.approx(
        POWERS[np.arange(2, 10) % 5], rel=1e-5
    )
    assert watch(scenario, "mean_snr", 1, 1)[0, 0] == pytest.approx(
        POWERS.mean(axis=(0, 2)), rel=1e-5
    )


def test_gains_can_be_normalised_held_and_started_anywhere():
    scenario = with_gains(group={"snr_db": 10}, array=GAINS, normalise=True, interval_s=0.002)
    snr = watch(scenario, "snr", 40, 10)
    assert snr.mean(axis=(0, 3)) == pytest.approx(np.full((40, 2), 10), rel=1e-5)
    np.testing.assert_equal(snr[::2], snr[1::2])
    assert len(np.unique(snr[0, :, 0, 0])) == 5


def test_a_scenario_keeps_its_own_copy_of_an_array_and_json_keeps_the_digest():
    array = POWERS.copy()
    scenario = with_gains(array=array, start_s=0)
    array[:] = 0
    copied = pickle.loads(pickle.dumps(scenario))
    saved = Scenario(**json.loads(scenario.model_dump_json()))
    assert len({scenario, copied, saved, with_gains(array=POWERS, start_s=0)}) == 1
    assert scenario != with_gains(array=array, start_s=0)
    assert watch(copied, "snr", 1, 1)[0, 0] == pytest.approx(POWERS[0], rel=1e-5)
    with pytest.raises(InputError, match="saved without its arrays"):
        OFDMAEnv(saved)


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (POWERS[0], r"must be time x users x resources, not \(2, 3\)"),
        (POWERS.swapaxes(1, 2), "3 users and 2 resources, but the scenario has 2 and 3"),
        (-POWERS, r"\[0, 0, 0\] is -.* set unit = 'db'"),
        (POWERS * [1, 1, np.nan], r"\[0, 0, 2\] is nan"),
        (np.ma.masked_greater(POWERS, 0), r"\[0, 0, 0\] is nan"),
        (POWERS[:0], "is empty"),
        (POWERS.astype(str), "must be an array of numbers"),
    ],
)
def test_gains_that_do_not_fit_are_named(array, message):
    with pytest.raises(InputError, match=message):
        OFDMAEnv(with_gains(array=array))


class Trap:
    def __reduce__(self):
        return pytest.fail, ("unpickled",)


def header_of(shape):
    file = io.BytesIO()
    npy.write_array_header_1_0(file, {"descr": "<f8", "fortran_order": False, "shape": shape})
    return file.getvalue()


def zipped(path, data):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("h.npy", data)


@pytest.mark.parametrize(
    ("name", "write", "message"),
    [
        ("h.npy", lambda p: np.save(p, np.array([Trap()])), "not of object"),
        ("h.npz", lambda p: np.savez(p, h=np.array([Trap()])), "not of object"),
        ("h.npy", lambda p: p.write_bytes(pickle.dumps(Trap())), "is damaged"),
        ("h.npy", lambda p: p.write_bytes(header_of((5, 2, 3))), "is damaged"),
        ("h.npz", lambda p: p.write_bytes(b"PK\3\4"), "is damaged"),
        ("h.npy", lambda p: p.write_bytes(header_of((10**9, 2, 3))), "the limit is 2 GiB"),
        ("h.npz", lambda p: zipped(p, header_of((10**9, 2, 3))), "the limit is 2 GiB"),
        ("h.npz", lambda p: np.savez(p, a=POWERS, b=POWERS), r"set key to one of \['a', 'b'\]"),
    ],
)
def test_array_files_are_never_unpickled_nor_trusted(tmp_path, name, write, message):
    write(tmp_path / name)
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        OFDMAEnv(with_gains(path=tmp_path / name))
