"""What the tests of logs share."""

from pathlib import Path

from ofdma_env.traces.snr import SnrLog

LOGS = Path(__file__).parent / "logs"


def csv(header, rows):
    return "".join(f"{','.join(map(str, row))}\n" for row in [[header], *rows])


def means(log):
    return means_db(log) if isinstance(log, SnrLog) else rates_kbps(log)


def means_db(log):
    return [series.values.mean() for series in log.read_all().values()]


def rates_kbps(log):
    return [series.values.sum() / series.period_s / 1e3 for series in log.read_all().values()]
