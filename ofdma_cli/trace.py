"""`ofdma trace`: say what a file holds, draw it, and print the TOML that plays it."""

import json
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ofdma_bench.core.assignments import read_value
from ofdma_bench.core.folders import claim_file
from ofdma_bench.core.progress import say
from ofdma_bench.report.table import Table
from ofdma_cli.output import print_table
from ofdma_env import InputError
from ofdma_env.core.files import home_expanded
from ofdma_env.traces.survey import Survey, survey

PICTURES = (".png", ".svg", ".pdf")
MOST_LISTED = 100


def run_trace(
    path: Path, use: str | None, settings: Sequence[str], plot: Path | None, as_json: bool
) -> None:
    """Read a file as a scenario would, with the keys of `--set`."""
    if plot and plot.suffix.lower() not in PICTURES:
        raise InputError(f"--plot must end in {', '.join(PICTURES)}")
    picture = plot and claim_file(plot)
    found = survey(home_expanded(path), use, _read_keys(settings), lambda text: say(_shown(text)))
    if as_json:
        users = [user._asdict() for user in found.users]
        facts = {
            key: getattr(found, key) for key in ("use", "layout", "columns", "account", "toml")
        }
        print(json.dumps(facts | {"mean_unit": found.mean_unit, "users": users}, indent=2))
    else:
        _print(path, found)
    if picture:
        curves = {_shown(name): curve for name, curve in found.plot.curves.items()}
        replace(found.plot, curves=curves).save(picture)
        say(f"Saved {picture}")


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
        [
            _shown(user.name) or "-",
            f"{user.samples:,}",
            f"{user.duration_s:.4g}",
            f"{user.mean:,.1f}",
        ]
        for user in found.users[:MOST_LISTED]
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
