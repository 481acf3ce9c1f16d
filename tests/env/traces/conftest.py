import pytest

from ofdma_env.traces.snr import SnrLog
from tests.env.traces.helpers import LOGS


@pytest.fixture
def log(tmp_path):
    """Make a log of a text, or of a file in the folder `logs`."""

    def log(source, kind=SnrLog, name="log.txt", **keys):
        if "\n" in source:
            (folder := tmp_path / str(len(list(tmp_path.iterdir())))).mkdir()
            (folder / name).write_text(source)
        return kind(path=folder / name if "\n" in source else LOGS / source, **keys)

    return log
