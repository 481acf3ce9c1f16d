"""Open a trace, whatever it is packed in, as an array or as lines of text."""

import contextlib
import gzip
import io
import ipaddress
import re
import warnings
import zipfile
from pathlib import Path
from typing import IO, Any

from numpy.typing import NDArray

from ofdma_env.core.errors import InputError, choose, needing_extra
from ofdma_env.core.files import plain_lines, read_at_most, reading
from ofdma_env.traces.tables.arrays import read_mat, read_npy
from ofdma_env.traces.tables.cells import is_number

_CAPTURES = tuple(map(bytes.fromhex, ("d4c3b2a1", "a1b2c3d4", "4d3cb2a1", "a1b23c4d", "0a0d0d0a")))
# Where IP starts under each link type: loopback, Ethernet, PPP, raw IP, and Linux's two own.
_IP_AT = {0: 4, 1: 14, 9: 2, 101: 0, 228: 0, 229: 0, 113: 16, 276: 20}


def unpack(path: Path, key: str | None, limit_mib: int) -> bytes | NDArray[Any]:
    """Return what a file holds. Its first bytes tell its format, and the limit is for it unpacked.

    A workbook or a capture becomes CSV. `key` picks a member, a sheet or a variable.
    """
    with contextlib.ExitStack() as stack:
        with reading("trace", path):
            file = stack.enter_context(path.open("rb"))
        try:
            return _contents(file, path, path.name, key, limit_mib)
        except InputError:
            raise
        except Exception as error:  # each library has errors of its own for a damaged file
            raise InputError(f"{path} is damaged, or is not a text file ({error!s:.80})") from None


def _contents(file: Any, path: Path, name: str, key: str | None, mib: int) -> bytes | NDArray[Any]:
    start, suffix = file.peek(8), Path(name).suffix.lower()
    if start.startswith(b"\x1f\x8b"):
        return _contents(gzip.GzipFile(fileobj=file), path, Path(name).stem, key, mib)
    if start.startswith(b"PK\3\4"):
        archive = zipfile.ZipFile(file)
        names = [n for n in archive.namelist() if n[-1] != "/" and "/." not in f"/{n}"]
        if "xl/workbook.xml" in names:
            if sum(member.file_size for member in archive.infolist()) > mib * 2**20:
                raise InputError(f"{path}: a trace file may hold at most {mib} MiB")
            return _workbook_as_csv(file, path, key)
        members = {name.removesuffix(".npy"): name for name in names}
        wrapper = len(names) == 1 and not names[0].endswith(".npy")  # the key is for what it holds
        name = names[0] if wrapper else members[choose(members, key, path)]
        return _contents(archive.open(name), path, name, key if wrapper else None, mib)
    if start.startswith(b"\x93NUMPY") or suffix in (".npy", ".npz"):
        return read_npy(file, path)
    if start.startswith(b"MATLAB") or suffix == ".mat":
        return read_mat(file, path, key)
    data = read_at_most(file, mib, "trace", path)
    text = _capture_as_csv(data, path) if data.startswith(_CAPTURES) else plain_lines(data, path)
    if re.match(rb'\s*(\[\s*)?\{\s*"|\s*\[\s*\[', text):
        raise InputError(f"{path} is JSON, which is not read; save its times and values as CSV")
    return text


def _workbook_as_csv(file: IO[bytes], path: Path, key: str | None) -> bytes:
    import pandas as pd

    with warnings.catch_warnings(action="ignore"), pd.ExcelFile(file, engine="openpyxl") as book:
        tops = book.parse(None, header=None, dtype=str, na_filter=False, nrows=300)
        used = [str(name) for name, top in tops.items() if any(map(is_number, top.to_numpy().flat))]
        cells = book.parse(choose(used, key, path), header=None, dtype=object, na_filter=False)
    return cells.to_csv(header=False, index=False, lineterminator="\n").encode()


def _capture_as_csv(data: bytes, path: Path) -> bytes:
    """Return the columns that Wireshark would, with each packet's length on the wire."""
    with needing_extra("logs", f"{path}: a capture needs more packages"):
        from scapy.utils import RawPcapReader
    file, rows = io.BytesIO(data), io.StringIO("Time (s),Source,Destination,Length (bytes)\n")
    capture, first = RawPcapReader(file), None
    rows.seek(0, io.SEEK_END)
    for packet, about in capture:
        if hasattr(about, "tshigh"):  # pcapng
            link, ticks, per_s = about.linktype, about.tshigh << 32 | about.tslow, about.tsresol
        else:
            link, per_s = capture.linktype, 10**9 if capture.nano else 10**6
            ticks = about.sec * per_s + about.usec
        if link not in _IP_AT:
            raise InputError(f"{path} has the link type {link}; export it from Wireshark as CSV")
        time_ns = ticks * 10**9 // per_s
        first = time_ns if first is None else first
        rows.write(f"{(time_ns - first) / 1e9:.9f},{_addresses(packet, link)},{about.wirelen}\n")
    if file.read(1):
        raise ValueError(f"at byte {file.tell()}")
    return rows.getvalue().encode()


def _addresses(packet: bytes, link: int) -> str:
    """Return the source and the destination: of IP where there is any, or else of Ethernet."""
    tagged = link == 1 and packet[12:14] == b"\x81\x00"  # a VLAN
    framed = link == 9 and packet[:1] == b"\xff"  # PPP with its address and control bytes
    ip = packet[_IP_AT[link] + (4 if tagged else 2 if framed else 0) :]
    for version, at, size in ((4, 12, 4), (6, 8, 16)):
        if len(ip) >= at + 2 * size and ip[0] >> 4 == version:
            return ",".join(str(ipaddress.ip_address(ip[a : a + size])) for a in (at, at + size))
    return f"{packet[6:12].hex(':')},{packet[:6].hex(':')}" if link == 1 else "not IP,not IP"
