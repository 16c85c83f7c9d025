"""States are nested named records. Stored, they are flat: `newton.scores.ladder` and so on."""

from collections.abc import Mapping
from typing import Any


def flatten(record: Any, prefix: str = "") -> dict[str, Any]:
    """The arrays and numbers of a record, by dotted name. A part that is None has none."""
    leaves: dict[str, Any] = {}
    for name, value in zip(record._fields, record, strict=True):
        if isinstance(value, tuple):
            leaves |= flatten(value, f"{prefix}{name}.")
        elif value is not None:
            leaves[prefix + name] = value
    return leaves


def unflatten(template: Any, leaves: Mapping[str, Any], prefix: str = "") -> Any:
    """A record like `template` that holds `leaves`."""

    def part(name: str, value: Any) -> Any:
        if isinstance(value, tuple):
            return unflatten(value, leaves, f"{prefix}{name}.")
        return None if value is None else leaves[prefix + name]

    return type(template)(*map(part, template._fields, template))
