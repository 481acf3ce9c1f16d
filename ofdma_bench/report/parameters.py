"""A scenario as the tables of parameters in a paper, with the values that are derived from it."""

from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ofdma_bench.report.table import Table
from ofdma_bench.report.words import in_words, with_unit
from ofdma_env import Scenario
from ofdma_env.core.nr_tables import PRB_HZ_S, SUBCARRIERS
from ofdma_env.core.table import Table as Settings
from ofdma_env.phy.path_loss import SHADOWING, USUAL_SHADOWING, base_height_m
from ofdma_env.scenario.sections import Cell
from ofdma_env.scenario.users import Flow, Users
from ofdma_env.traces.recording import Recording
from ofdma_env.traffic.flows import flow_table

_NAMES = {
    **{"shannon": "Shannon capacity", "nr": "NR transport blocks", "nr-cqi": "NR CQI table"},
    **{"wimax": "WiMAX MCS table", "table": "own MCS table", "cost-hata": "COST 231 Hata"},
    **{"uma": "UMa (TR 38.901)", "umi": "UMi (TR 38.901)", "iid": "i.i.d. Rayleigh"},
    **{f"tdl-{letter}": f"TDL-{letter.upper()}" for letter in "abc"},
    **{"ftp3": "FTP model 3", "xr": "XR video", "poisson": "Poisson", "cqi": "CQI"},
    **{"full-buffer": "full buffer", "lte": "LTE transport blocks"},
}

Row = tuple[str, str]


def parameter_tables(scenario: Scenario) -> list[Table]:
    """Return a table of the cell, and one of its services."""
    rows = [*_radio(scenario), *_place(scenario), *_channel(scenario), *_link(scenario)]
    rows += [
        (
            "Episode",
            f"{scenario.episode_frames} TTIs ({_seconds(scenario, scenario.episode_frames)})",
        ),
        ("Reward", _listed(scenario.reward, always=["penalty"])),
    ]
    for one in scenario.slices:
        shares = _listed(one, never=["name", "scheduler"])
        rows.append((f"Slice {one.name}", ", ".join(filter(None, [*one.scheduler, shares]))))
    if scenario.energy:
        rows.append(("Power model", f"TR 38.864, {_listed(scenario.energy, always=['price'])}"))
    if scenario.ranges and (drawn := _listed(scenario.ranges)):
        rows.append(("Drawn in each episode", drawn))
    if scenario.repeat_s:
        rows.append(("Changes repeat after", with_unit("_s", scenario.repeat_s)))
    return [
        Table("Simulation parameters", ["Parameter", "Value"], rows, (0, 1), narrow=True),
        _services(scenario),
    ]


def _seconds(scenario: Scenario, frames: float) -> str:
    return with_unit("_s", frames * scenario.radio.frame_s)


def _listed(table: Settings, always: Collection[str] = (), never: Collection[str] = ()) -> str:
    """Write the keys of a table that differ from their defaults, so that nothing goes unsaid."""
    fields = type(table).model_fields
    return ", ".join(
        _said(key, value)
        for key, value in table
        if value is not None
        and key not in never
        and (key in always or value != fields[key].default)
    )


def _said(key: str, value: Any) -> str:
    words, unit, _ = in_words(key)
    if isinstance(value, Recording):
        return f"{words} {_source(value)}"
    if isinstance(value, Settings):
        return f"{words} ({_listed(value)})"
    if isinstance(value, tuple) and isinstance(value[0], Settings):
        return f"{words} " + ", ".join(f"({_listed(one)})" for one in value)
    if unit == "1/s":
        return f"{value:g} {words}/s"
    return words if value is True else f"{words} {_NAMES.get(value) or with_unit(key, value)}"


def _source(recording: Recording) -> str:
    return f"from {Path(recording.path).name}" if recording.path else "from an array"


def _radio(scenario: Scenario) -> Iterator[Row]:
    radio = scenario.radio
    yield "Carrier frequency", with_unit("_hz", radio.carrier_hz)
    if radio.channel_hz or scenario.link.has_blocks:
        width = with_unit("_hz", radio.channel_hz or radio.bandwidth_hz)
        yield "Bandwidth", f"{width} ({radio.prbs} PRBs)"
        yield "Subcarrier spacing", with_unit("_hz", PRB_HZ_S / radio.frame_s / SUBCARRIERS)
        size, rest = radio.resource_prbs, radio.prbs % radio.resource_prbs
        groups = f"{radio.prbs // size} of {size} PRB{'s' if size > 1 else ''}"
        yield "Resource groups", groups + (f", and 1 of {rest}" if rest else "")
    else:
        yield "Bandwidth", with_unit("_hz", radio.bandwidth_hz)
        yield "Resources", f"{radio.resources} of {with_unit('_hz', radio.resource_bandwidth_hz)}"
    yield "TTI", with_unit("_s", radio.frame_s)
    if radio.slots > 1:
        yield "Shares of a resource", str(radio.slots)


def _place(scenario: Scenario) -> Iterator[Row]:
    if not (cell := scenario.cell):
        return
    if network := scenario.network:
        layout = f"{network.num_sites} sites, {scenario.num_cells} cells"
        yield "Layout", layout + (", wrapped around" if network.wraps else "")
        always = ["hysteresis_db", "x2_delay_s", *([] if network.sites_m else ["site_distance_m"])]
        yield "Network", _listed(network, always, never=["sites", "sectors", "wrap_around"])
    else:
        yield "Layout", f"one cell, radius {cell.radius_m:g} m"
        yield "Antenna gain", f"{cell.antenna_gain_dbi:g} dBi"
    yield "Least distance", f"{cell.min_distance_m:g} m"
    yield "Transmit power", f"{cell.power_dbm:g} dBm"
    yield "Noise", f"{cell.noise_dbm_per_hz:g} dBm/Hz, noise figure {cell.noise_figure_db:g} dB"
    yield from _propagation(cell)


def _propagation(cell: Cell) -> Iterator[Row]:
    if cell.path_loss == "log-distance":
        yield (
            "Path loss",
            f"{cell.loss_at_1m_db:g} + {10 * cell.path_loss_exponent:g} log10(d/m) dB",
        )
    else:
        is_urban = cell.path_loss in SHADOWING
        sight = f", {cell.line_of_sight} line of sight" if is_urban else ""
        yield "Path loss", _NAMES[cell.path_loss] + sight
        yield "Heights", f"base station {base_height_m(cell):g} m, UE {cell.user_height_m:g} m"
    (nlos_db, los_db), (nlos_m, los_m) = SHADOWING.get(cell.path_loss, USUAL_SHADOWING)
    if cell.shadowing_db is not None:
        nlos_db = los_db = cell.shadowing_db
    nlos, los = (
        f"{db:g} dB over {cell.shadowing_distance_m or m:g} m"
        for db, m in ((nlos_db, nlos_m), (los_db, los_m))
    )
    yield "Shadowing", nlos if nlos == los else f"{los} (LOS), {nlos} (NLOS)"
    if cell.indoor_share:
        walls = f"{100 * cell.high_loss_share:g}% of them behind high-loss walls"
        walls = walls if cell.indoor_loss == "by-material" else "behind walls of 20 dB"
        yield "Indoor users", f"{100 * cell.indoor_share:g}%, {walls}"
    if not cell.mobility:
        yield "Mobility", "none"


def _channel(scenario: Scenario) -> Iterator[Row]:
    channel, reports = scenario.channel, scenario.reports
    has_profile = channel.fading.startswith(("tdl", "exp"))
    others = _listed(channel, ["delay_spread_s"] if has_profile else [], ["fading", "gains"])
    fading = _source(channel.gains) if channel.gains else _NAMES.get(channel.fading, channel.fading)
    yield "Fading", ", ".join(filter(None, [fading, others]))
    if interference := scenario.interference:
        yield "Interference", _listed(interference, type(interference).model_fields)
    yield "CSI reports", _listed(reports, ["delay_s"]) if reports else "in each TTI, with no delay"


def _link(scenario: Scenario) -> Iterator[Row]:
    link, is_nr = scenario.link, scenario.link.model == "nr"
    yield (
        "Link",
        ", ".join(
            filter(
                None,
                [
                    _NAMES[link.model],
                    _listed(link, never=["model", "mcs_table", "tdd_pattern", "special_symbols"]),
                ],
            )
        ),
    )
    if is_nr:
        yield (
            "MCS table",
            f"{link.mcs_table} of TS 38.214 (up to {64 if link.mcs_table == 1 else 256}-QAM)",
        )
        special = (
            f", {link.special_symbols} downlink symbols in S" if "S" in link.tdd_pattern else ""
        )
        yield "Duplex", f"TDD, {link.tdd_pattern}{special}" if "U" in link.tdd_pattern else "FDD"
    always = ["feedback_delay_s", "max_retries", *(["processes"] if link.has_blocks else [])]
    yield (
        "HARQ",
        _listed(scenario.harq, always) if scenario.harq else "none; failed bits stay queued",
    )


def _services(scenario: Scenario) -> Table:
    records, names, first, rows = flow_table(scenario), scenario.flow_services, 0, []
    for group, places in zip(scenario.users, scenario.group_places, strict=True):
        for at, flow in enumerate(group.flows, first):
            users = _users(group) if at == first else "as above"
            offered_bps = float(f"{records[at]['arrival_bits'] / scenario.radio.frame_s:.3g}")
            offered = "-" if flow.full_buffer else with_unit("_bps", offered_bps)
            rows.append(
                [
                    names[at],
                    users,
                    _traffic(flow),
                    offered,
                    _requirements(flow, records[at], scenario),
                ]
            )
        first += places * len(group.flows)
    headings = ["Service", "Users", "Traffic", "Offered\nto a user", "Requirements"]
    return Table("Services in a cell", headings, rows, (0, 1, 2, 4))


def _users(group: Users) -> str:
    others = _listed(group, never=["count", "flows", "speed_kmh"])
    return ", ".join(
        filter(None, [f"{group.count} at {with_unit('_kmh', group.speed_kmh)}", others])
    )


def _traffic(flow: Flow) -> str:
    traffic, own = flow.traffic, _listed(flow, never=["name", "traffic", "qos"])
    if isinstance(traffic, Recording):
        parts = [f"trace {_source(traffic)}", own]
    else:
        always = ["period_s", "packet_bits", "file_bits", "rate_bps", "fps"]
        parts = [_NAMES.get(traffic.model, traffic.model), _listed(traffic, always, ["model"]), own]
    return ", ".join(filter(None, parts))


def _requirements(flow: Flow, record: Any, scenario: Scenario) -> str:
    """Give the deadline as it is rounded, and the limit on loss even where that is the default."""
    qos, parts = flow.qos, []
    if np.isfinite(record["deadline_frames"]):
        parts.append(f"deadline {_seconds(scenario, record['deadline_frames'])}")
    if record["max_loss"] < 1:
        loss = float(record["max_loss"])
        rare = np.format_float_scientific(loss, trim="-", exp_digits=1)
        parts.append(f"loss {rare if 0 < loss < 0.01 else f'{100 * loss:g}%'}")
    parts.append(_listed(qos, never=["five_qi", "deadline_s", "max_loss", "drop_late"]))
    parts.append("" if qos.drop_late else "late packets kept")
    text = ", ".join(filter(None, parts)) or "none"
    return f"5QI {qos.five_qi}: {text}" if qos.five_qi else text
