"""`ofdma trace`: say what a file holds, draw it, and print the TOML that plays it."""

import json
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ofdma_bench.core.assignments import read_value
from ofdma_bench.core.folders import claim_file
from ofdma_bench.core.progress import say
from ofdma_bench.report.table import Table
from ofdma_cli.output import print_table
from ofdma_env.core.arrays import Doubles
from ofdma_env.core.errors import InputError, unknown
from ofdma_env.core.files import home_expanded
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
Y_LABELS = {"snr_trace": "SNR, dB", "traffic": "Rate, kb/s", "gains": "Gain of resource 1, dB"}
PICTURES = (".png", ".svg", ".pdf")
MOST_LISTED = 100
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
    toml: str
    mean_unit: str
    users: list[UserFacts]
    curves: list[tuple[Doubles, Doubles]]  # of the first users


def run_trace(
    path: Path, use: str | None, settings: Sequence[str], plot: Path | None, as_json: bool
) -> None:
    """Read a file as a scenario would, with the keys of `--set`."""
    if plot and plot.suffix.lower() not in PICTURES:
        raise InputError(f"--plot must end in {', '.join(PICTURES)}")
    picture = plot and claim_file(plot)
    found = survey(home_expanded(path), use, _read_keys(settings))
    if as_json:
        facts = found._asdict() | {"users": [user._asdict() for user in found.users]}
        del facts["curves"]
        print(json.dumps(facts, indent=2))
    else:
        _print(path, found)
    if picture:
        names = (_shown(user.name or path.name) for user in found.users)
        curves = dict(zip(names, found.curves, strict=False))
        Plot(path.name, "Time, s", Y_LABELS[found.use], curves, plain_text=True).save(picture)
        say(f"Saved {picture}")


def survey(path: Path, use: str | None, keys: Mapping[str, Any]) -> Survey:
    """Read a file for a use, or for the one that it shows."""
    if use is not None and use not in Y_LABELS:
        raise InputError(unknown("use", use, Y_LABELS))
    given: dict[str, Any] = {"path": path.as_posix(), **keys}
    data = checked(SnrLog, {key: given[key] for key in ("path", "key") if key in given}).open()
    of_gains = ".fad" in path.suffixes or np.ndim(data) > 2 or np.iscomplexobj(data)
    if use == "gains" or (of_gains and not use):
        return _survey_gains(given)
    use, doubt = (use, "") if use else _evident_use(data, given)
    log = checked(LOGS[use], given)
    layout = Columns(table := log.table(data), log).layout.name
    names = [*map(table.name, range(len(table.header)))]
    say(_shown(f"Reading it as {use}{doubt}. Layout: {layout}. Columns: {', '.join(names):.1000}"))
    while True:  # Blended users are split, since that keeps every row. Only the user may pick rows.
        try:
            users, account = log._parse(table := log.table(data))
            break
        except InputError as error:
            if table.questions.keys() != {"where"} or not table.per_user:
                raise
            say(_shown(str(error)))
            log = checked(LOGS[use], given := given | {"per_user": table.per_user})
    of_snr, toml = use == "snr_trace", f"[[users]]\ncount = {len(users)}\n"
    if of_snr:
        toml += f"snr_trace = {toml_value(given)}\n"
    else:
        traffic = toml_value({"model": "trace", **given})
        toml += f"snr_db = [5, 25]  # or your own\n\n[[users.flows]]\ntraffic = {traffic}\n"
    facts = [UserFacts(n, len(s.values), s.period_s, _mean(s, of_snr)) for n, s in users.items()]
    drawn = list(users.values())[: len(COLOURS)]
    curves = [_thinned(one.times_s, one.values) if of_snr else _rates(one) for one in drawn]
    account += f"; taken as {use}{doubt}" if doubt else ""
    return Survey(use, layout, names, account, toml, "dB" if of_snr else "kb/s", facts, curves)


def _evident_use(data: Any, given: Mapping[str, Any]) -> tuple[str, str]:
    """Return the use that the keys allow and the names suggest, or else a guess and a warning."""
    fits, refusals = {}, []
    for use, kind in LOGS.items():
        try:
            log = checked(kind, given)
        except InputError as error:
            refusals.append(error)
            continue
        columns = Columns(table := log.table(data), log)
        name = table.header[columns.values[0]].lower() if "column" not in table.questions else ""
        if any(word in name for word in kind.quantity.names) or columns.layout.name == "mahimahi":
            return use, ""
        cells = table.filled(columns.values[0])
        large = sum(read_number(cell, ".") > MOST_REPORTED_DB for cell in cells) > len(cells) / 2
        fits[use] = large == (use == "traffic")
    if not fits:
        raise min(refusals, key=lambda error: "unknown key" in str(error))
    doubt = ", which is a guess, since nothing names the values (--as says what they are)"
    return max(fits, key=fits.__getitem__), "" if refusals else doubt


def _survey_gains(given: dict[str, Any]) -> Survey:
    gains = checked(Gains, given)
    table, account = gains._parse()
    times, users = table.amplitudes.shape[:2]
    interval_s = gains.interval_s or table.interval_s or 0.001
    means_db = 10 * np.log10(np.maximum(table.means, 1e-99))
    facts = [UserFacts(str(u + 1), times, times * interval_s, means_db[u]) for u in range(users)]
    fades_db = 20 * np.log10(np.maximum(table.amplitudes[:, : len(COLOURS), 0], 1e-9))
    times_s = np.arange(times) * interval_s
    curves = [_thinned(times_s, fades + means_db[user]) for user, fades in enumerate(fades_db.T)]
    toml = f"[radio]\nresources = {table.resources}\n\n[channel]\ngains = {toml_value(given)}\n"
    toml += f"\n[[users]]\ncount = {users}\n"
    layout = "ns-3-fading" if table.interval_s else "plain"
    return Survey("gains", layout, [], account, toml, "dB", facts, curves)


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


def _read_keys(settings: Sequence[str]) -> dict[str, Any]:
    """Return the keys of `KEY=VALUE`, in which the value is TOML or a bare word."""
    keys: dict[str, Any] = {}
    for setting in settings:
        key, equals, text = (part.strip() for part in setting.partition("="))
        if not (key and equals):
            raise InputError(f"--set {setting} is not of the form KEY=VALUE")
        value = read_value(text)
        key, _, column = key.partition(".")
        keys[key] = {**keys.get(key, {}), column: value} if column else value
    return keys


def _print(path: Path, found: Survey) -> None:
    rows = [
        [_shown(name) or "-", f"{samples:,}", f"{duration_s:.4g}", f"{mean:,.1f}"]
        for name, samples, duration_s, mean in found.users[:MOST_LISTED]
    ]
    title = f"{path}: {found.account}"
    headings = ["User", "Samples", "Duration, s", f"Mean, {found.mean_unit}"]
    print_table(Table(_shown(title), headings, rows))
    if len(found.users) > MOST_LISTED:
        print(f"and {len(found.users) - MOST_LISTED} more")
    print(f"\nFor a scenario in this folder:\n\n{found.toml}")


def _shown(text: str) -> str:
    """Keep a file's own text from steering the terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", "\N{REPLACEMENT CHARACTER}", text)
