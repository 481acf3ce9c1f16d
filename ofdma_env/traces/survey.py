"""Find out what a file holds and how a scenario can play it, with as few keys as possible."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ofdma_env.core.arrays import Doubles
from ofdma_env.core.errors import InputError, unknown
from ofdma_env.core.plots import COLOURS, Plot
from ofdma_env.core.table import checked
from ofdma_env.traces.columns import Columns
from ofdma_env.traces.gains import Gains
from ofdma_env.traces.logs import Log, Series
from ofdma_env.traces.packets import PacketLog
from ofdma_env.traces.selection import toml_value
from ofdma_env.traces.snr import MOST_REPORTED_DB, SnrLog
from ofdma_env.traces.tables.cells import read_number

LOGS: dict[str, type[Log]] = {"snr_trace": SnrLog, "traffic": PacketLog}
USES = (*LOGS, "gains")
MOST_POINTS = 2000  # of a curve


class UserFacts(NamedTuple):
    """What a file holds for one user."""

    name: str
    samples: int
    duration_s: float
    mean: float


class Survey(NamedTuple):
    """What was found in a file."""

    use: str
    layout: str
    columns: list[str]
    account: str
    users: list[UserFacts]
    mean_unit: str
    toml: str
    plot: Plot


def survey(
    path: Path, use: str | None, keys: Mapping[str, Any], tell: Callable[[str], object]
) -> Survey:
    """Read a file for a use, or for the one that it shows. `tell` hears of its form beforehand."""
    if use is not None and use not in USES:
        raise InputError(unknown("use", use, USES))
    given = {"path": path.as_posix(), **keys}
    shared: dict[str, Any] = {key: given[key] for key in ("path", "key", "decimal") if key in given}
    data = checked(SnrLog, shared).open()
    if use == "gains" or (not use and (".fad" in path.suffixes or np.ndim(data) == 3)):
        return _survey_gains(given)
    use = use or _evident_use(data, given)
    log = checked(LOGS[use], given)
    columns = Columns(log.table(data), log)
    layout, names = (
        columns.layout.name,
        [*map(columns.table.name, range(len(columns.table.header)))],
    )
    tell(f"Reading it as {use}. Layout: {layout}. Columns: {', '.join(names):.1000}")
    try:
        users, account = log.read_table(table := log.table(data))
    except InputError as error:
        if table.questions.keys() != {"where"}:
            raise
        tell(str(error))
        where = {**given.pop("where", {}), **table.remedy.pop("where")}
        given |= table.remedy | ({"where": where} if where else {})
        users, account = (log := checked(LOGS[use], given)).read_table(log.table(data))
    of_snr = use == "snr_trace"
    facts = [UserFacts(n, len(s.values), s.period_s, _mean(s, of_snr)) for n, s in users.items()]
    curves = {
        name or path.name: _thinned(series.times_s, series.values) if of_snr else _rates(series)
        for name, series in list(users.items())[: len(COLOURS)]
    }
    toml = f"[[users]]\ncount = {len(users)}\n"
    if of_snr:
        toml += f"snr_trace = {toml_value(given)}\n"
    else:
        traffic = toml_value({"model": "trace", **given})
        toml += f"snr_db = [5, 25]  # or your own\n\n[[users.flows]]\ntraffic = {traffic}\n"
    plot = Plot(
        path.name, "Time, s", "SNR, dB" if of_snr else "Rate, kb/s", curves, plain_text=True
    )
    return Survey(use, layout, names, account, facts, "dB" if of_snr else "kb/s", toml, plot)


def _evident_use(data: Any, given: Mapping[str, Any]) -> str:
    """Return the use that the given keys allow, and the file's names or else its values suggest."""
    scores, refusals = {}, []
    for use, kind in LOGS.items():
        try:
            log = checked(kind, given)
        except InputError as error:
            refusals.append(error)
            continue
        columns = Columns(table := log.table(data), log)
        name = columns.table.header[columns.values[0]].lower() * ("column" not in table.questions)
        named = any(word in name for word in kind.quantity.names)
        cells = table.filled(columns.values[0])
        large = sum(read_number(cell, ".") > MOST_REPORTED_DB for cell in cells) > len(cells) / 2
        scores[use] = (named or columns.layout.name == "mahimahi", large == (use == "traffic"))
    if not scores:
        raise min(refusals, key=lambda error: "unknown key" in str(error))
    return (
        "snr_trace" if scores.get("snr_trace", [False])[0] else max(scores, key=scores.__getitem__)
    )


def _survey_gains(given: Mapping[str, Any]) -> Survey:
    gains = checked(Gains, given)
    table, account = gains._parse()
    times, users = table.amplitudes.shape[:2]
    interval_s = gains.interval_s or table.interval_s or 0.001
    means_db = 10 * np.log10(np.maximum(table.means, 1e-99))
    facts = [UserFacts(str(u + 1), times, times * interval_s, means_db[u]) for u in range(users)]
    fades_db = 20 * np.log10(np.maximum(table.amplitudes[:, : len(COLOURS), 0], 1e-9))
    curves = {
        f"User {user + 1}": _thinned(np.arange(times) * interval_s, fades + means_db[user])
        for user, fades in enumerate(fades_db.T)
    }
    toml = (
        f"[radio]\nresources = {table.resources}\n\n[channel]\ngains = {toml_value(dict(given))}\n"
    )
    toml += f"\n[[users]]\ncount = {users}\n"
    plot = Plot(
        Path(gains.name).name, "Time, s", "Gain of the first resource, dB", curves, plain_text=True
    )
    return Survey(
        "gains",
        "ns-3-fading" if table.interval_s else "plain",
        [],
        account,
        facts,
        "dB",
        toml,
        plot,
    )


def _mean(series: Series, of_snr: bool) -> float:
    return float(series.values.mean() if of_snr else series.values.sum() / series.period_s / 1e3)


def _thinned(times_s: Any, values: Any) -> tuple[Doubles, Doubles]:
    step = len(values) // MOST_POINTS + 1
    return times_s[::step], values[::step]


def _rates(series: Series) -> tuple[Doubles, Doubles]:
    """Return the rate in kb/s over spans that hold ten packets or more."""
    spans = min(max(len(series.values) // 10, 1), MOST_POINTS // 10)
    bits, edges_s = np.histogram(series.times_s, spans, (0, series.period_s), weights=series.values)
    return np.repeat(edges_s, 2)[1:-1], np.repeat(bits / np.diff(edges_s) / 1e3, 2)
