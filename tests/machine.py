"""Faults of the machine, which the system itself enforces, for root as for any other user."""

import contextlib
import ctypes
import os
import sys

import pytest

CAPABILITY_VERSION, OVERRIDES_FILE_MODES = 0x20080522, 1 << 1  # of Linux


@contextlib.contextmanager
def disk_full_at(size):
    """Fail each write of this process beyond so many bytes of a file, with "File too large"."""
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@contextlib.contextmanager
def read_only(folder):
    """Let this thread change nothing in a folder."""
    if sys.platform != "linux":
        pytest.skip("it knows how Linux exempts root")
    modes = {path: path.stat().st_mode for path in (folder, *folder.rglob("*"))}
    for path, mode in modes.items():
        path.chmod(mode & ~0o222)
    try:
        with _bound_by_file_modes():
            with pytest.raises(PermissionError):
                (folder / "probe").touch()
            yield
    finally:
        for path, mode in modes.items():
            path.chmod(mode)


@contextlib.contextmanager
def _bound_by_file_modes():
    """Give up for a while the capability by which root ignores them."""
    libc = ctypes.CDLL(None, use_errno=True)
    header, sets = (ctypes.c_uint32 * 2)(CAPABILITY_VERSION, 0), (ctypes.c_uint32 * 6)()
    assert libc.capget(header, sets) == 0, os.strerror(ctypes.get_errno())
    effective = sets[0]
    sets[0] &= ~OVERRIDES_FILE_MODES
    libc.capset(header, sets)
    try:
        yield
    finally:
        sets[0] = effective
        libc.capset(header, sets)
