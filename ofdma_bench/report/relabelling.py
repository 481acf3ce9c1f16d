"""Saved results under other names, or with only some of their policies."""

from collections.abc import Mapping, Sequence
from typing import Any

from ofdma_bench.core.documents import Document
from ofdma_env import InputError
from ofdma_env.core.errors import unknown


def names_in(documents: Sequence[Document]) -> list[str]:
    """Return the groups, the policies that are in none, and then the groups' runs."""
    groups = {name: one["runs"] for d in documents for name, one in d.get("groups", {}).items()}
    runs = [run for own in groups.values() for run in own]
    lone = [name for document in documents for name in document["policies"] if name not in runs]
    return list(dict.fromkeys([*groups, *lone, *runs]))


def relabelled(
    documents: Sequence[Document], labels: Mapping[str, str], order: Sequence[str] | None
) -> list[Document]:
    """Return copies with these labels, and with only the policies of any order, in that order."""
    names, keys = names_in(documents), documents[0].get("values", {})
    for name in labels.keys() - {*names, *keys}:
        raise InputError(f"labels: {unknown('policy or key', name, [*names, *keys])}")
    shown = [labels.get(name, name) for name in names]
    if not all(isinstance(label, str) and label.strip() for label in labels.values()):
        raise InputError("labels: each must be a text that is not empty")
    for label in {label for label in shown if shown.count(label) > 1}:
        raise InputError(f"labels: two policies would be called {label}")
    if order is not None:
        old_names = dict(zip(shown, names, strict=True))
        order = [name if name in names else old_names.get(name, name) for name in order]
        for name in set(order) - set(names):
            raise InputError(f"order: {unknown('policy', name, names)}")
        if not order:
            raise InputError("order is empty")
    copies = [_renamed(_chosen(one, order) if order else one, labels) for one in documents]
    return [one for one in copies if one["policies"]]


def _chosen(document: Document, order: Sequence[str]) -> Document:
    groups, entries = document.get("groups", {}), document["policies"]
    names = [run for name in order for run in groups.get(name, {}).get("runs", [name])]
    groups = {
        name: groups[name] | {"improvement": _among(groups[name].get("improvement", {}), order)}
        for name in order
        if name in groups
    }
    return document | {"policies": _among(entries, names), "groups": groups, "in_order": True}


def _among(entries: Mapping[str, Any], names: Sequence[str]) -> dict[str, Any]:
    return {name: entries[name] for name in names if name in entries}


def _renamed(document: Document, labels: Mapping[str, str]) -> Document:
    def keyed(entries: Mapping[str, Any]) -> dict[str, Any]:
        return {labels.get(name, name): entry for name, entry in entries.items()}

    groups = {
        name: group
        | {"runs": [labels.get(run, run) for run in group["runs"]]}
        | {"improvement": keyed(group.get("improvement", {}))}
        for name, group in document.get("groups", {}).items()
    }
    references = {key: document.get(key) for key in ("against", "shifts_against")}
    return document | {
        "policies": keyed(document["policies"]),
        "groups": keyed(groups),
        **{key: labels.get(name or "", name) for key, name in references.items()},
    }
