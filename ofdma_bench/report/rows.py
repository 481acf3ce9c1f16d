"""Results as JSON, and as a row for each policy, for CSV and for a data frame."""

import csv
import io
import json
from collections.abc import Mapping, Sequence
from typing import Any

from ofdma_bench.core.documents import Document

_CONTEXT = (
    *("scenario_name", "seed", "episodes", "frames", "warmup", "reward_function"),
    *("against", "users", "qos_share", "demand_bps", "mean_demand_bps", "format_version"),
)


def as_json(document: Document) -> str:
    """Return the document as text."""
    return json.dumps(document, indent=2, allow_nan=False)


def as_rows(documents: Sequence[Document]) -> list[dict[str, Any]]:
    """Return a row for each policy of each comparison, which says what it was measured on."""
    return [_row(document, name) for document in documents for name in document["policies"]]


def as_csv(documents: Sequence[Document]) -> str:
    """Return the text of a file with those rows."""
    rows = [{key: _cell(value) for key, value in row.items()} for row in as_rows(documents)]
    text = io.StringIO()
    writer = csv.DictWriter(text, dict.fromkeys(key for row in rows for key in row))
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def _row(document: Document, name: str) -> dict[str, Any]:
    row = {"policy": name, **document.get("values", {})}
    for key, value in document["policies"][name].items():
        if key.endswith("_ci"):
            row[f"{key}_low"], row[f"{key}_high"] = value or (None, None)
        elif key in ("services", "slices", "shifts") and value:
            row[key] = {service: _brief(figures) for service, figures in value.items()}
        elif key != "episode_figures":
            row[key] = value
    row |= {key: document[key] for key in _CONTEXT if key in document}
    row["settings"] = document["settings"].get(name, {})
    return row | {key: document[key] for key in ("versions", "scenario")}


def _brief(service: Mapping[str, Any]) -> dict[str, Any]:
    """Leave out the long lists, which would overfill a spreadsheet's cell."""
    long = ("percentiles", "delay_tail", "episode_figures", "episode_rewards")
    return {key: value for key, value in service.items() if not any(part in key for part in long)}


def _cell(value: Any) -> Any:
    """Write a collection as JSON, and keep a spreadsheet from running a name as a formula."""
    if isinstance(value, list | tuple | dict):
        return json.dumps(value)
    return f"'{value}" if isinstance(value, str) and value.startswith(tuple("=+-@\t\r")) else value
