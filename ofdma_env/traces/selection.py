"""Tell a log's users, flows, cells and directions apart, so that none are blended."""

import json
import re
from itertools import groupby, islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ofdma_env.core.arrays import Doubles
from ofdma_env.core.errors import InputError
from ofdma_env.traces.columns import Columns
from ofdma_env.traces.keys import ANY_VALUE, EACH_COLUMN, as_tuple
from ofdma_env.traces.layouts import DIRECTION
from ofdma_env.traces.rows import Rows
from ofdma_env.traces.tables.cells import read_number
from ofdma_env.traces.tables.headers import joined, named
from ofdma_env.traces.tables.times import TIME_UNITS

SHORTEST_STAY_S = 1.0  # in a cell; rows that change cell more often come from several at once

USER, HOST, FLOW, CELL = "user", "host", "flow", "cell"
_ROLES = {  # in the order in which they are asked about
    "imsi|supi|imei|ue|user|receiver|subscriber|sta(tion)?|device|client|terminal|node|phone": USER,
    "c?rnti": USER,
    "destination|dest|dst": HOST,
    "source|src": HOST,
    "(tcp|udp)?stream|flow|bearer|lc|drb|qfi|ssrc": FLOW,
    "(serving)?cell|pci|[eg]nb|bs|sector|cc|(component)?carrier|bwp|slice|rat": CELL,
}
_OF = "(ue|ran|du|rx|nr|lte|ip|ipv6|eth|wscol(def)?)?"
_ID = "(id|idx|index|no|nr|num|number|name|hex|ip|addr|address|host)?"
_ADDRESS = re.compile(r"(?i)(\d{1,3}\.){3}\d{1,3}|([\da-f]{2}:){5}[\da-f]{2}")
_DIRECTIONS = re.compile("dir(ection)?|dlul|uldl|(is)?(up|down)link")
_OF_ONE_USER = re.compile(r"(p?rbg?|sub(band|carrier|frame)|sframe|slot|symbol|sample|ant\w*)\w*")


def label_roles(columns: Columns) -> dict[int, str]:
    """Return the columns that label the rows, and what each names."""
    table, of_snr, addresses = columns.table, columns.keys.quantity.kind == "snr", []
    roles: dict[int, str] = {}
    free = [at for at in range(len(table.header)) if at not in (*columns.values, columns.time)]
    for pattern, role in _ROLES.items():
        for at in free:
            if re.fullmatch(f"{_OF}({pattern}){_ID}", joined(table.header[at])):
                # One user's RNTI changes in a handover, and its packets come from many sources.
                follows = {USER, HOST} & {*roles.values()} and re.search("rnti|source", pattern)
                roles[at] = role if not follows else CELL if "rnti" in pattern else ""
    if named(table.header, ["cellid"]):  # G-NetTrack's Node is the base station
        roles |= dict.fromkeys(named(table.header, ["node"]), CELL)
    for at in free:
        cells = set(table.filled(at))
        called = _DIRECTIONS.fullmatch(joined(table.header[at])) and len(cells) < 4
        if called or (cells and all(map(DIRECTION.fullmatch, cells))):
            roles[at] = FLOW
        elif cells and all(map(_ADDRESS.fullmatch, cells)) and at not in roles:
            addresses.append(at)
    if HOST not in roles.values():  # a destination follows its source; an access point may change
        roles |= dict.fromkeys(addresses[-1:], CELL if of_snr else HOST)
    cycling = _cycling(columns, free) if of_snr else []
    if roles.keys().isdisjoint(cycling):
        roles |= dict.fromkeys(cycling[:1], USER)
    wanted = [name for name, _ in columns.keys.where] + [*_user_columns(columns)]
    return roles | {at: "" for at in map(columns.find, wanted) if at not in roles}


def split_users(rows: Rows, roles: dict[int, str]) -> dict[str, Rows]:
    """Return the rows that `where` picks, by user. Ask if any user's would be a blend."""
    columns, count = rows.columns, len(rows.lines)
    for name, wanted in columns.keys.where:
        roles = roles | {(place := columns.find(name)): ""}
        rows = rows if ANY_VALUE in wanted else _picked(rows, place, wanted)
    users, places = {"": rows}, [columns.find(name) for name in _user_columns(columns)]
    for place in places:
        split = ((user, _split(own, place)) for user, own in users.items())
        users = {f"{u} {name}".strip(): own for u, parts in split for name, own in parts.items()}
    if places:  # such as an RNTI whose attempt to attach failed
        lasting = {u: own for u, own in users.items() if (~np.isnan(own.values[0])).sum() > 1}
        columns.table.notes["left out {} user(s) with one value"] = len(users) - len(
            lasting or users
        )
        users = lasting or users
    if not users:
        raise InputError(f"{columns.table.file} has no rows with a value")
    if columns.gaps and any(len(own.lines) < count for own in users.values()):
        raise InputError(f"{columns.table.file}: rows cannot be picked where the times are gaps")
    for own in users.values():
        _ask_if_blended(own, roles)
    return users


def toml_value(value: Any) -> str:
    """Return a key's value as TOML writes it within a line."""
    if isinstance(value, dict):
        names = (k if re.fullmatch(r"[\w-]+", k, re.ASCII) else toml_value(k) for k in value)
        return f"{{ {', '.join(map('{} = {}'.format, names, map(toml_value, value.values())))} }}"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _user_columns(columns: Columns) -> tuple[str | int, ...]:
    return () if columns.keys.per_user == EACH_COLUMN else as_tuple(columns.keys.per_user)


def _cycling(columns: Columns, places: list[int]) -> list[int]:
    """Return the columns that go through the same labels at each time, whatever they are called."""
    table, time = columns.table, columns.time
    runs = [] if time is None else groupby(table.sample, lambda row: row[time])
    groups = [list(zip(*rows, strict=False)) for _, rows in islice(runs, 2)]
    return [
        at
        for at in (places if len(groups) == 2 else ())
        if groups[0][at] == groups[1][at] and len(set(groups[0][at])) == len(groups[0][at]) > 1
        if not (_OF_ONE_USER.fullmatch(name := joined(table.header[at])) or name in TIME_UNITS)
    ]


def _present(rows: Rows, place: int) -> dict[str, int]:
    """Return the labels of the rows that have a value, in order, with their codes."""
    seen = np.zeros(len(rows.labels[place]), bool)
    seen[rows.codes[place][~np.isnan(rows.values).all(axis=0)]] = True
    labels = [(label, code) for label, code in rows.labels[place].items() if seen[code]]
    return dict(sorted(labels, key=lambda one: re.sub(r"\d+", lambda n: n[0].zfill(20), one[0])))


def _picked(rows: Rows, place: int, wanted: tuple[Any, ...]) -> Rows:
    table, labels, chosen = rows.columns.table, rows.labels[place], []
    for value in wanted:
        same = (one for one in labels if _is_value(one, value))
        if not (codes := [labels[one] for one in same if (rows.codes[place] == labels[one]).any()]):
            has, name = ", ".join(_present(rows, place)), table.name(place)
            raise InputError(f"{table.file}: no row has {name} = {value!r}; it has {has:.200}")
        chosen += codes
    return rows[np.isin(rows.codes[place], chosen)]


def _is_value(label: str, value: Any) -> bool:
    return label.lower() == str(value).lower() or (
        "e" not in label and read_number(label, ".") == value
    )


def _split(rows: Rows, place: int) -> dict[str, Rows]:
    order = np.argsort(rows.codes[place], kind="stable")
    parts = np.split(order, np.cumsum(np.bincount(rows.codes[place])))
    return {name: rows[parts[code]] for name, code in _present(rows, place).items()}


def _ask_if_blended(rows: Rows, roles: dict[int, str]) -> None:
    """Ask for every pick that is needed to leave one user's flow."""
    table, causes, picks = rows.columns.table, [], {}
    users: list[str] = []
    for place, role in roles.items():
        if not role or len(labels := _present(rows, place)) < 2:
            continue
        known, codes = ~np.isnan(rows.values).all(axis=0), rows.codes[place]
        times_s = rows.times_s[known] if len(rows.times_s) else np.flatnonzero(known) / 2
        if role == CELL and _take_turns(codes[known], times_s, len(labels)):
            table.notes[f"followed the changes of {table.name(place)}"] = 1
            continue
        name = table.header[place] or str(place + 1)
        by_rnti = role == CELL and "cell" in name.lower() and "rnti" in "".join(users).lower()
        users += [name] * (role == USER or by_rnti)  # an RNTI names a user only within a cell
        totals = np.bincount(codes, np.nan_to_num(rows.values[0])) * (role in (HOST, FLOW))
        label = max(labels, key=lambda one: (one.lower() in ("dl", "tx"), totals[labels[one]]))
        causes.append(f"{table.name(place)} has {len(labels)} values ({', '.join(labels):.200})")
        picks[name] = int(label) if re.fullmatch(r"0|[1-9]\d{0,17}", label) else label
        rows = rows[codes == labels[label]]
    if picks and "where" not in table.questions:
        advice = f"pick rows, as with where = {toml_value(picks)}"
        table.remedy = {"where": picks}
        if users and not rows.columns.keys.per_user:
            per_user = users if len(users) > 1 else users[0]
            advice += f", or give each user its own with per_user = {toml_value(per_user)}"
            others = {name: label for name, label in picks.items() if name not in users}
            table.remedy = {"per_user": per_user, "where": others}
        table.ask("where", f"{' and '.join(causes)}; {advice}")


def _take_turns(codes: NDArray[np.uint16], times_s: Doubles, count: int) -> bool:
    """Tell whether cells serve one after another, as in handovers, and not at once."""
    order = np.argsort(times_s, kind="stable")
    starts = np.flatnonzero(np.r_[True, np.diff(codes[order]) != 0])
    stays_s = times_s[order[np.r_[starts[1:], len(codes)] - 1]] - times_s[order[starts]]
    return bool(len(starts) < count + 2 or np.median(stays_s) >= SHORTEST_STAY_S)
