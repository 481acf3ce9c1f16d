"""Tell a log's users, flows, cells and directions apart, so that none are blended."""

import json
import re
from enum import Enum
from typing import Any, Literal

import numpy as np

from ofdma_env.core.arrays import Doubles, Flags
from ofdma_env.core.errors import InputError
from ofdma_env.traces.columns import Columns
from ofdma_env.traces.keys import ANY_VALUE, EACH_COLUMN, as_tuple
from ofdma_env.traces.layouts import DIRECTION
from ofdma_env.traces.rows import Rows
from ofdma_env.traces.tables.cells import is_missing, read_number
from ofdma_env.traces.tables.headers import joined, named
from ofdma_env.traces.tables.times import TIME_UNITS

SHORTEST_ABSENCE_S = 1.0  # a cell that comes back sooner has not stopped serving
LEAST_OVERLAP = 0.05  # of a log's time; less is ping-pong at the edge of a cell


class Role(Enum):
    """What a column of labels names, by the pattern of its name, in the order of the questions."""

    IMSI = "imsi|supi|imei"
    PERSON = "user|subscriber|device|phone"
    UE = "ue|receiver|sta(tion)?|client|terminal"  # whose number may change when it reconnects
    NODE = "node"  # a user in a simulator, and a base station in a drive test
    RNTI = "c?rnti"
    DESTINATION = "destination|dest|dst"
    SOURCE = "source|src"
    DIRECTION = "dir(ection)?|dlul|uldl|(is)?(up|down)link"
    FLOW = "(tcp|udp)?stream|flow|bearer|lc|drb|qfi|ssrc"
    CELL = "(serving)?cell|pci|[eg]nb|bs|sector|cc|(component)?carrier|bwp|slice|rat"


_USERS = {Role.IMSI, Role.PERSON, Role.UE, Role.NODE, Role.RNTI}
_OF = "(ue|ran|du|rx|nr|lte|ip|ipv6|eth|wscol(def)?)?"
_ID = "(id|idx|index|no|nr|num|number|name|hex|ip|addr|address|host)?"
_ADDRESS = re.compile(r"(?i)(\d{1,3}\.){3}\d{1,3}|([\da-f]{2}:){5}[\da-f]{2}")
_SCOPE_OF_RNTI = re.compile("(?i)cell|pci")  # an RNTI is unique only in a cell
_OF_ONE_USER = re.compile(r"(p?rbg?|sub(band|carrier|frame)|sframe|slot|symbol|sample|ant\w*)\w*")


def label_roles(columns: Columns) -> dict[int, Role | None]:
    """Return the columns that label the rows, and what each names. The keys may add others."""
    table, of_snr = columns.table, columns.keys.quantity.kind == "snr"
    roles: dict[int, Role | None] = {}
    free = [at for at in range(len(table.header)) if at not in (*columns.values, columns.time)]
    for role in Role:
        for at in free:
            called = bool(re.fullmatch(f"{_OF}({role.value}){_ID}", joined(table.header[at])))
            if role is Role.DIRECTION:  # which is not a compass's
                cells = set(table.filled(at))
                called = called and len(cells) < 4 and not cells & set("NEW")
                if called or (cells and all(map(DIRECTION.fullmatch, cells))):
                    roles[at] = role
            elif called and table.header.index(table.header[at]) == at:  # not a neighbour's PCI
                roles[at] = role
    unnamed = [at for at in free if at not in roles and table.filled(at)]
    addresses = [at for at in unnamed if all(map(_ADDRESS.fullmatch, table.filled(at)))]
    if {Role.DESTINATION, Role.SOURCE}.isdisjoint(roles.values()):  # an access point may change
        roles |= dict.fromkeys(addresses[-1:], Role.CELL if of_snr else Role.DESTINATION)
    if of_snr and roles.keys().isdisjoint(cycling := _cycling(columns, free)):
        roles |= dict.fromkeys(cycling[:1], Role.PERSON)
    ids = [at for at in named(table.header, ["id"]) if of_snr and at in free]  # or row numbers
    roles |= {at: Role.UE for at in ids if 2 * len({*table.filled(at)}) <= len(table.sample)}
    wanted = [*dict(columns.keys.where), *_user_columns(columns)]
    return roles | {at: None for at in map(columns.find, wanted) if at not in roles}


def split_users(rows: Rows, roles: dict[int, Role | None]) -> dict[str, Rows]:
    """Return the rows that `where` picks, by user. Ask if any user's would be a blend."""
    columns, count = rows.columns, len(rows.lines)
    picked = {columns.find(name): wanted for name, wanted in columns.keys.where}
    for place, wanted in picked.items():
        rows = rows if ANY_VALUE in wanted else _picked(rows, place, wanted)
    users = {"": rows}
    for place in map(columns.find, _user_columns(columns)):
        split = ((user, _split(own, place)) for user, own in users.items())
        users = {f"{u} {name}".strip(): own for u, parts in split for name, own in parts.items()}
    lasting = {user: own for user, own in users.items() if np.count_nonzero(own.known) > 1}
    if lasting:  # unlike an RNTI whose attempt to attach failed
        columns.table.notes["left out {} user(s) with one value"] = len(users) - len(lasting)
        users = lasting
    elif not users:
        raise InputError(f"{columns.table.file} has no rows with a value")
    if columns.gaps and any(len(own.lines) < count for own in users.values()):
        raise InputError(f"{columns.table.file}: rows cannot be picked where the times are gaps")
    for own in users.values():
        _ask_if_blended(own, {at: role for at, role in roles.items() if role}, {*picked})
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
    if time is None or len(times := list(dict.fromkeys(row[time] for row in table.sample))) < 2:
        return []
    first, second = ([row for row in table.sample if row[time] == one] for one in times[:2])
    return [
        at
        for at in places
        if (labels := [row[at] for row in first]) == [row[at] for row in second]
        if len(set(labels)) == len(labels) > 1
        if not (_OF_ONE_USER.fullmatch(name := joined(table.header[at])) or name in TIME_UNITS)
    ]


def _present(rows: Rows, place: int) -> dict[str, int]:
    """Return the labels of the rows that have a value, in order, with their codes."""
    counts = np.bincount(rows.codes[place][rows.known], minlength=len(rows.labels[place]))
    labels = [(label, code) for label, code in rows.labels[place].items() if counts[code]]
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
    same_number = "e" not in label and read_number(label, ".") == value
    return same_number or label.lower() == str(value).lower()


def _split(rows: Rows, place: int) -> dict[str, Rows]:
    order = np.argsort(rows.codes[place], kind="stable")
    parts = np.split(order, np.cumsum(np.bincount(rows.codes[place])))
    return {name: rows[parts[code]] for name, code in _present(rows, place).items()}


def _ask_if_blended(rows: Rows, roles: dict[int, Role], picked: set[int]) -> None:
    """Ask for every pick that is needed to leave one user's flow."""
    table, keys, causes, users = rows.columns.table, rows.columns.keys, [], list[str]()
    picks, kept = dict[str, Any](), dict(keys.where)
    for place, role in roles.items():
        if place in picked or len(labels := _present(rows, place)) < 2:
            continue
        name, found = table.header[place] or str(place + 1), _users_in(rows, place, roles)
        if found == "maybe":
            kept[name] = ANY_VALUE
            advice = f"set per_user or where; where = {toml_value(kept)} keeps all as one"
            table.doubt(name, place, f"tells users apart, since its values alternate ({advice})")
        if found != "several":
            table.notes[f"followed the changes of {table.name(place)}"] = 1
            continue
        by_rnti = "rnti" in str([keys.per_user, users]).lower()
        if role in _USERS or (by_rnti and _SCOPE_OF_RNTI.search(name)):
            users.append(name)
        sizes = np.nan_to_num(rows.values[0]) if keys.quantity.kind == "sizes" else rows.known
        totals = np.bincount(rows.codes[place], sizes)
        label = max(labels, key=lambda one: (one.lower() in ("dl", "tx"), totals[labels[one]]))
        causes.append(f"{table.name(place)} has {len(labels)} values ({', '.join(labels):.200})")
        picks[name] = int(label) if re.fullmatch(r"0|[1-9]\d{0,17}", label) else label
        rows = rows[rows.codes[place] == labels[label]]
    if picks and "where" not in table.questions:
        advice = f"pick rows, as with where = {toml_value(dict(keys.where) | picks)}"
        if users and keys.per_user != EACH_COLUMN:
            per_user = [*as_tuple(keys.per_user), *users]
            table.per_user = per_user if len(per_user) > 1 else per_user[0]
            advice += f", or give each user its own with per_user = {toml_value(table.per_user)}"
        table.ask("where", f"{' and '.join(causes)}; {advice}; a value of '*' keeps all as one")


def _users_in(rows: Rows, place: int, roles: dict[int, Role]) -> Literal["one", "maybe", "several"]:
    """Tell whether a column's labels are those of one user, who moved or reconnected."""
    role, found, timed = roles[place], set(roles.values()), len(rows.times_s) > 0
    of_snr, name = rows.columns.keys.quantity.kind == "snr", rows.columns.table.header[place]
    if role is Role.SOURCE and found & {Role.DESTINATION, *_USERS}:  # many may send to one
        return "one"
    if role in (Role.NODE, Role.SOURCE) and (Role.CELL in found or (of_snr and timed)):
        role = Role.CELL
    elif role in (Role.DESTINATION, Role.SOURCE, Role.DIRECTION):
        return "several"
    imsis = {label for at in roles if roles[at] is Role.IMSI for label in _present(rows, at)}
    of_imsi = role in (Role.RNTI, Role.CELL) and any(re.search("[1-9]", one) for one in imsis)
    # A phone logs these while it has no label. But just two users may be numbered 0 and 1.
    none = ("-1", "0") if role is Role.RNTI and len(_present(rows, place)) > 2 else ("-1",)
    blank = [code for one, code in rows.labels[place].items() if is_missing(one) or one in none]
    rows = rows[rows.known & ~np.isin(rows.codes[place], blank)]
    if (count := len(_present(rows, place))) < 2 or (of_imsi and not of_snr):
        return "one"
    if role in (Role.IMSI, Role.PERSON) or not (timed or role in (Role.RNTI, Role.CELL)):
        return "several"  # rows without times may well be sorted by user
    times_s = rows.times_s if timed else np.arange(len(rows.lines)) * SHORTEST_ABSENCE_S / 4
    steps_s, returns = _steps(rows, [place], times_s)
    links = [at for at in roles if roles[at] in (Role.RNTI, Role.CELL)]  # an RNTI is a cell's own
    if not returns.any() or (place in links and not _steps(rows, links, times_s)[1].any()):
        return "one"
    # A cell may come back. It has served all along if its rows went on at their usual pace.
    soon_s = max(1.5 * np.median(steps_s[steps_s > 0] if steps_s.any() else 0), SHORTEST_ABSENCE_S)
    quick_s = steps_s[returns & (steps_s < soon_s)]
    may_return = role is Role.CELL or (role is Role.RNTI and found & _USERS - {role})
    if may_return and (len(quick_s) < 2 or quick_s.sum() < LEAST_OVERLAP * np.ptp(times_s)):
        return "one"
    # One user's cells and flows may alternate too. Nodes are base stations if each has a cell.
    cells = max((len(_present(rows, at)) for at in roles if roles[at] is Role.CELL), default=0)
    of_rntis = Role.RNTI in found and _SCOPE_OF_RNTI.search(name) and not of_imsi
    if of_rntis or not (role is Role.FLOW or (role is Role.CELL and count <= cells)):
        return "several"
    if not timed:  # the tools that are known list every carrier in each period
        return "maybe" if rows.columns.layout.name == "plain" else "several"
    labels_at_a_time = (count + np.count_nonzero(steps_s)) / len(np.unique(times_s))
    return "maybe" if labels_at_a_time < 1 + LEAST_OVERLAP else "several"


def _steps(rows: Rows, places: list[int], times_s: Doubles) -> tuple[Doubles, Flags]:
    """Return the time from each row to the next with its labels, and if others come between."""
    order = np.argsort(times_s, kind="stable")
    labels = np.array([rows.codes[at][order] for at in places])
    ranks = np.lexsort(labels)
    same = ~np.diff(labels[:, ranks]).any(axis=0)
    return np.diff(times_s[order[ranks]])[same], np.diff(ranks)[same] > 1
