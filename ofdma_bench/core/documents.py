"""Results in the form in which they are saved."""

from typing import Any

Document = dict[str, Any]
"""A comparison, or a sweep of them. docs/evaluation.md gives the format."""

Scores = dict[str, Any]
"""One policy's figures: the fields of an `Evaluation`, a `Bound` or a `Capacity`."""

MOST_NAMED = 4


def listed(names: list[str]) -> str:
    """Return the first few names for a note, and how many more there are."""
    more = f" and {len(names) - MOST_NAMED} more" if len(names) > MOST_NAMED else ""
    return ", ".join(names[:MOST_NAMED]) + more
