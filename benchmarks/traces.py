"""Reading a log, against `pandas.read_csv` on the same file, and the memory of the largest."""

import logging
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from timers import medians

from ofdma_env.traces.logs import Log
from ofdma_env.traces.packets import PacketLog
from ofdma_env.traces.rows import MAX_VALUES
from ofdma_env.traces.snr import SnrLog

ROWS = 10**6
CAP_BYTES = 2 * 2**30

_LOAD = """
import resource, sys, tomllib, ofdma_env
ofdma_env.OFDMAEnv(ofdma_env.Scenario(users=[tomllib.loads(sys.argv[1])]))
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024)
"""


def write_logs(folder: Path) -> dict[str, tuple[Log, dict[str, Any]]]:
    """Return logs of a million rows, each with what pandas needs to be told about it."""
    rng, rows = np.random.default_rng(0), np.arange(ROWS)
    times, snrs, sizes = rows / 1000, rng.normal(10, 5, ROWS).round(2), rng.integers(60, 1500, ROWS)
    stamps = pd.Timestamp("2024-03-01") + pd.to_timedelta(rows, "ms")
    users = {"cellId": 1, "IMSI": rows % 60 + 1, "RNTI": rows % 60 + 1, "rsrp": 1e-14}
    lena = {"% time": rows // 60 / 1000, **users, "sinr": (10 ** (snrs / 10)).round(4)}
    hosts = {"Source": "192.0.2.1", "Destination": "192.0.2.2", "Protocol": "UDP"}
    capture = {"No.": rows, "Time": times, **hosts, "Length": sizes, "Info": "5000 > 5001"}
    cases: dict[str, tuple[dict[str, Any], Any, dict[str, Any]]] = {
        "Time and SNR": ({"time": times, "snr": snrs}, SnrLog, {}),
        "Decimal commas": ({"time": times, "snr": snrs}, SnrLog, {"sep": ";", "decimal": ","}),
        "Dates and times": ({"time": stamps, "snr": snrs}, SnrLog, {}),
        "LENA, 60 users": (lena, lambda path: SnrLog(path=path, per_user="IMSI"), {"sep": "\t"}),
        "Wireshark": (capture, PacketLog, {"quoting": 1}),
    }
    logs: dict[str, tuple[Log, dict[str, Any]]] = {}
    for name, (columns, kind, options) in cases.items():
        pd.DataFrame(columns).to_csv(path := folder / f"{len(logs)}.csv", index=False, **options)
        logs[name] = kind(path=path), options
    return logs


def timer(read: Callable[[], object]) -> Callable[[], float]:
    """Time one reading."""

    def seconds() -> float:
        start = time.process_time()
        read()
        return time.process_time() - start

    return seconds


def speed(name: str, log: Log, options: dict[str, Any]) -> None:
    """Print both times and their ratio."""
    pandas = timer(lambda: pd.read_csv(log.name, **options))
    ours, theirs = medians({"ours": timer(log._parse), "pandas": pandas}).values()
    print(f"{name}: {ours:.2f} s, pandas {theirs:.2f} s, {ours / theirs:.1f} times", flush=True)


def peak_memory(folder: Path) -> None:
    """Make an environment from a log with the most values, within 2 GiB of address space."""
    path = folder / "largest.csv"
    with path.open("w") as file:
        file.write("time_ms,value\n")
        for start in range(0, MAX_VALUES, ROWS):  # one row in a thousand has no value
            file.writelines(
                f"{t // 2},{t % 9 + 1 if t % 1000 else ''}\n" for t in range(start, start + ROWS)
            )
    keys = f"path = '{path}', column = 2"
    for name, group in {
        "SNR": f"snr_trace = {{ {keys}, unit = 'linear' }}",
        "Packets": f"snr_db = 9\nflows = [{{ traffic = {{ model = 'trace', {keys} }} }}]",
    }.items():
        loaded = subprocess.run(
            [sys.executable, "-c", _LOAD, group],
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (CAP_BYTES, CAP_BYTES)),
            stdout=subprocess.PIPE,
            check=True,
        )
        print(f"{name}, {path.stat().st_size / 2**20:.0f} MiB: a peak of {int(loaded.stdout)} MiB")


if __name__ == "__main__":
    logging.getLogger("ofdma_env").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as scratch:
        for case, (one, told) in write_logs(Path(scratch)).items():
            speed(case, one, told)
        peak_memory(Path(scratch))
