"""Labels as JSON, which unlike a pickle cannot run code when it is read."""

import json
from typing import Any

from gpi_lab.model.columns import _rebuilt as _rebuilt  # Earlier pickles name it here.
from gpi_lab.model.columns import named_tuple
from gpi_lab.model.labels import plain


def encode(labels: list[Any]) -> tuple[bytes, bool]:
    """The labels as JSON, and whether all are kept. Those of other types become text."""
    kinds: dict[type, int] = {}
    others = []

    def encoded(label: Any) -> Any:
        if label is None or isinstance(label, str | int | float):
            return label
        if isinstance(label, tuple):
            parts = [encoded(plain(part)) for part in label]
            if not hasattr(label, "_fields"):
                return parts
            return {str(kinds.setdefault(type(label), len(kinds))): parts}
        others.append(label)
        return str(label)

    items = [encoded(label) for label in labels]
    named = [[kind.__name__, kind._fields] for kind in kinds]  # type: ignore[attr-defined]
    text = json.dumps({"named_tuples": named, "labels": items}, separators=(",", ":"))
    return text.encode(), not others


def decode(data: bytes) -> list[Any]:
    """Read what `encode` wrote."""
    document = json.loads(data)
    kinds = {
        str(number): named_tuple(name, tuple(fields))
        for number, (name, fields) in enumerate(document["named_tuples"])
    }

    def decoded(item: Any) -> Any:
        if isinstance(item, dict):
            ((kind, parts),) = item.items()
            return kinds[kind](*map(decoded, parts))
        return tuple(map(decoded, item)) if isinstance(item, list) else item

    return [decoded(item) for item in document["labels"]]
