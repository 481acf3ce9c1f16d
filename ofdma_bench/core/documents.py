"""Results in the form in which they are saved."""

from typing import Any

Document = dict[str, Any]
"""A comparison, or a sweep of them. docs/evaluation.md gives the format."""

Scores = dict[str, Any]
"""One policy's figures: the fields of an `Evaluation`, a `Bound` or a `Capacity`."""
