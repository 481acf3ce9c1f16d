"""What a report holds, and how it is saved."""

import base64
import contextlib
import io
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import chain, count
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import matplotlib
from matplotlib.figure import Figure

from ofdma_bench.core.documents import Document, completed
from ofdma_bench.report import figures
from ofdma_bench.report.canvas import FONT_POINTS, MOST_CURVES, Look, scored
from ofdma_bench.report.curves import against_key
from ofdma_bench.report.distributions import cdf, tail
from ofdma_bench.report.relabelling import names_in, relabelled
from ofdma_bench.report.styles import styles_for
from ofdma_bench.report.summaries import MISSED, of_capacities, place_of, ranked, tables_of
from ofdma_bench.report.table import Table, as_latex
from ofdma_env import InputError
from ofdma_env.core.files import write_atomically

MOST_DRAWN_SERVICES = 12
LEAST_INCHES, MOST_INCHES = 2, 20
_CAPTIONS = {
    "ranking": "Rewards with 95% intervals. Episodes differ in their users, so judge a lead by the "
    "paired difference.",
    "trade-off": "Throughput against QoS, with 95% intervals. Up and to the right is better.",
    "services": f"Each service under up to {MOST_CURVES} policies, with 95% intervals. Where no "
    "loss was seen, an arrow marks its upper bound.",
    "delays": "Delays of all bits that were delivered from a queue. Read them beside the loss.",
    "throughputs": "Throughputs of the users of all episodes, while they were present.",
    "learning": "Learning curves. These episodes are not those of the other figures.",
    "shifts": "Each policy's lead in reward on the cells around this one. A frame marks its worst.",
    "capacities": "QoS as the load grows. A capacity is where a curve falls through the line, and "
    "its band is the 95% interval.",
    "curves": "Bands are 95% intervals. Training runs appear as one curve.",
    "delay": "Delays of the packets that were delivered.",
    "tail": "The tail of the packets' delays. A curve levels off at the share that was lost.",
    "throughput": "Throughputs of the users of all episodes, while they were present.",
    "perceived": "User-perceived throughputs, which are each user's mean over its files.",
}
_SETTINGS: Any = {
    "font.size": FONT_POINTS,
    "lines.markersize": 4,
    "lines.linewidth": 1.1,
    "text.parse_math": False,  # a name with dollar signs stays text
    "svg.fonttype": "none",  # the browser has more scripts than our font
    "pdf.fonttype": 42,  # publishers refuse type 3
}


class Chart(NamedTuple):
    """A figure, with the stem of its file."""

    stem: str
    caption: str
    figure: Figure


class Section(NamedTuple):
    """A comparison, or a sweep's curves."""

    title: str
    prefix: str
    """Of its files."""
    charts: list[Chart]
    tables: Sequence[Table] = ()
    grid: dict[str, Any] | None = None
    notes: Sequence[str] = ()


@contextlib.contextmanager
def _drawing() -> Iterator[None]:
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        yield


@_drawing()
def find_sections(
    documents: Sequence[Document],
    width: float,
    labels: Mapping[str, str] | None = None,
    order: Sequence[str] | None = None,
) -> list[Section]:
    """Return the curves against each varied key, and then a section for each comparison."""
    if not LEAST_INCHES <= width <= MOST_INCHES:
        raise InputError(
            f"width must be {LEAST_INCHES} to {MOST_INCHES} (in inches), not {width:g}"
        )
    labels, sections = labels or {}, list[Section]()
    shown = relabelled(list(map(completed, documents)), labels, order)
    old_names = {labels.get(name, name): name for name in names_in(documents)}
    styles = styles_for(old_names[name] for name in names_in(shown))
    look = Look(width, {labels.get(name, name): style for name, style in styles.items()})
    for key, place, points in _series(shown):
        draw = partial(against_key, points, key, look, labels.get(key))
        charts = [Chart("curves", _CAPTIONS["curves"], draw())]
        charts += [
            _chart("curves", draw(service), service, stem) for service, stem in _stems(points[0])
        ]
        sections.append(Section(f"{place}: against {key}", f"series-{len(sections) + 1}-", charts))
    for number, document in enumerate(shown, start=1):
        prefix = f"point-{number}-" if "values" in document else ""
        charts = [chart for chart in _charts(document, look, len(shown) == 1) if chart.figure]
        grid = None if of_capacities(document) else _grid(document)
        tables, notes = tables_of(document, in_full=True), document.get("notes", ())
        sections.append(Section(place_of(document), prefix, charts, tables, grid, notes))
    return sections


def _chart(kind: str, figure: Any, service: str = "", stem: str = "") -> Chart:
    if service:
        return Chart(f"{kind}-{stem}", f"{service}. {_CAPTIONS[kind]}", figure)
    return Chart(kind, _CAPTIONS[kind], figure)


def _charts(document: Document, look: Look, by_service: bool) -> Iterator[Chart]:
    """Yield those of one comparison, with no figure where it has nothing to show."""
    if of_capacities(document):
        yield _chart("capacities", figures.capacities(document, look))
        return
    entries, rate = scored(document), "User throughput (Mb/s)"
    yield _chart("ranking", figures.ranking(document, look))
    yield _chart("trade-off", figures.trade_off(document, look))
    yield _chart("services", figures.services(document, look))
    yield _chart("delays", cdf(entries, look, "delay_percentiles_s", 1e3, "Delay of a bit (ms)"))
    yield _chart("throughputs", cdf(entries, look, "throughput_percentiles_bps", 1e-6, rate))
    yield _chart("shifts", figures.shifts(document, look))
    yield _chart("learning", figures.learning(document, look))
    for service, stem in _stems(document) if by_service else ():
        own = {name: entry["services"][service] for name, entry in entries.items()}
        drawn = {
            "delay": cdf(own, look, "delay_percentiles_s", 1e3, "Packet delay (ms)"),
            "tail": tail(own, look),
            "throughput": cdf(own, look, "throughput_percentiles_bps", 1e-6, rate),
            "perceived": cdf(
                own,
                look,
                "perceived_throughput_percentiles_bps",
                1e-6,
                "User-perceived throughput (Mb/s)",
            ),
        }
        yield from (_chart(kind, figure, service, stem) for kind, figure in drawn.items())


def _stems(document: Document) -> list[tuple[str, str]]:
    """Return each service, and a name for its files that is safe anywhere."""
    services = next((entry["services"] for entry in scored(document).values()), None) or ()
    stems: dict[str, str] = {}
    for name in list(services)[:MOST_DRAWN_SERVICES]:
        stem = "-".join(re.findall("[a-z0-9]+", name.lower())) or "service"
        choices = chain([stem], (f"{stem}-{number}" for number in count(2)))
        stems[name] = next(one for one in choices if one not in stems.values())
    return list(stems.items())


def _series(documents: Sequence[Document]) -> Iterator[tuple[str, str, list[Document]]]:
    """Yield each varied key, with each set of points that differ only in it."""
    for key in documents[0].get("values", ()):
        alike: dict[str, list[Document]] = {}
        for document in documents:
            others = {other: value for other, value in document["values"].items() if other != key}
            alike.setdefault(place_of(document | {"values": others}), []).append(document)
        yield from ((key, place, points) for place, points in alike.items() if len(points) > 1)


def _grid(document: Document) -> dict[str, Any] | None:
    """Return each flow's service, and each policy's share of episodes in which the flow passed."""
    if document["scenario"].get("network"):  # where an entry is a place, and not a flow
        return None
    rows = {name: entry["flow_qos_met"] or () for name, entry in ranked(document).items()}
    rows = {name: row for name, row in rows.items() if any(share is not None for share in row)}
    names = document.get("flow_services") or ["Flows"] * len(next(iter(rows.values()), ()))
    services = {name: [f for f, own in enumerate(names) if own == name] for name in names}
    order = [flow for flows in services.values() for flow in flows]
    rows = {name: [row[flow] for flow in order] for name, row in rows.items()}
    return {"services": services, "flows": order, "rows": rows} if rows else None


@_drawing()
def save_page(sections: Sequence[Section], documents: Sequence[Document], path: Path) -> None:
    """Write a page that needs no other file, and runs no script."""

    def address(figure: Figure) -> str:
        return f"data:image/svg+xml;base64,{base64.b64encode(_encode(figure, 'svg')).decode()}"

    text = (Path(__file__).parent / "page.html.jinja").read_text(encoding="utf-8")
    page = jinja2.Template(text, autoescape=True, trim_blocks=True, lstrip_blocks=True).render(
        sections=sections,
        address=address,
        missed=MISSED,
        names=dict.fromkeys(document["scenario_name"] for document in documents),
        versions=documents[0]["versions"],
    )
    write_atomically(path, page.encode(errors="replace"))


@_drawing()
def save_for_papers(sections: Sequence[Section], folder: Path) -> None:
    """Write each figure as PDF, and each section's tables as LaTeX, together and one by one."""
    for section in sections:
        for chart in section.charts:
            path = folder / f"{section.prefix}{chart.stem}.pdf"
            write_atomically(path, _encode(chart.figure, "pdf"))
        if section.tables:
            texts = {f"table-{n}": as_latex(table) for n, table in enumerate(section.tables, 1)}
            for stem, text in (texts | {"tables": "\n".join(texts.values())}).items():
                write_atomically(
                    folder / f"{section.prefix}{stem}.tex", text.encode(errors="replace")
                )


def _encode(figure: Figure, kind: str) -> bytes:
    file = io.BytesIO()
    figure.savefig(file, format=kind)
    return file.getvalue()
