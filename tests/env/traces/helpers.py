"""What the tests of logs share."""

from pathlib import Path

LOGS = Path(__file__).parent / "logs"


def means_db(log):
    return [series.values.mean() for series in log.read_all().values()]


def rates_kbps(log):
    return [series.values.sum() / series.period_s / 1e3 for series in log.read_all().values()]
