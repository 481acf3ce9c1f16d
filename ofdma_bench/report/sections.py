"""What a report holds, and how it is saved."""

import base64
import contextlib
import io
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import matplotlib
from matplotlib.figure import Figure

from ofdma_bench.core.documents import Document
from ofdma_bench.report import figures
from ofdma_bench.report.styles import styles_for
from ofdma_bench.report.summaries import of_capacities, place_of, ranked, tables_of
from ofdma_bench.report.table import Table, as_latex
from ofdma_env.core.files import write_atomically

_CAPTIONS = {
    figures.ranking: "Rewards with 95% intervals. Episodes differ in their users, so judge a lead "
    "by the paired difference.",
    figures.trade_off: "Throughput against QoS. Up and to the right is better.",
    figures.services: f"Each service under the best policies, up to {figures.MOST_CURVES}.",
    figures.delays: "Delays of the bits delivered from a queue. Read them beside the loss.",
    figures.throughputs: "Throughputs of the users of all episodes, while they were present.",
    figures.learning: "Learning curves. These episodes are not those of the other figures.",
}
_CAPACITY_CAPTIONS = {
    figures.capacities: "QoS as the demand grows. A capacity is where a curve falls through the "
    "line, and its band is the 95% interval."
}
_SETTINGS: Any = {
    "font.size": 9,
    "lines.markersize": 5,
    "lines.linewidth": 1.3,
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
def find_sections(documents: Sequence[Document]) -> list[Section]:
    """Return the curves against each varied key, and then a section for each comparison."""
    entries = [e for one in documents for e in (one["policies"] | one.get("groups", {})).items()]
    agents = [name for name, entry in entries if entry.get("learning_curve") or "runs" in entry]
    styles, sections = styles_for(dict(entries), agents), list[Section]()
    for key, place, points in _series(documents):
        caption = "Bands are 95% intervals. Training runs appear as their interquartile mean."
        chart = Chart("curves", caption, figures.against_parameter(points, key, styles))
        sections.append(Section(f"{place}: against {key}", f"series-{len(sections) + 1}-", [chart]))
    for number, document in enumerate(documents, start=1):
        captions: Mapping[Any, str] = _CAPACITY_CAPTIONS if of_capacities(document) else _CAPTIONS
        drawn = ((draw, draw(document, styles)) for draw in captions)
        charts = [Chart(f.__name__.replace("_", "-"), captions[f], one) for f, one in drawn if one]
        prefix = f"point-{number}-" if "values" in document else ""
        grid = None if of_capacities(document) else _grid(document)
        tables, notes = tables_of(document), document.get("notes", ())
        sections.append(Section(place_of(document), prefix, charts, tables, grid, notes))
    return sections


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
    names = document["flow_services"]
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
        names=dict.fromkeys(document["scenario_name"] for document in documents),
        versions=documents[0]["versions"],
    )
    write_atomically(path, page.encode(errors="replace"))


@_drawing()
def save_for_papers(sections: Sequence[Section], folder: Path) -> None:
    """Write each figure as PDF, and each section's tables as LaTeX."""
    for section in sections:
        for chart in section.charts:
            path = folder / f"{section.prefix}{chart.stem}.pdf"
            write_atomically(path, _encode(chart.figure, "pdf"))
        if section.tables:
            tables = "\n".join(map(as_latex, section.tables))
            write_atomically(
                folder / f"{section.prefix}tables.tex", tables.encode(errors="replace")
            )


def _encode(figure: Figure, kind: str) -> bytes:
    file = io.BytesIO()
    figure.savefig(file, format=kind)
    return file.getvalue()
