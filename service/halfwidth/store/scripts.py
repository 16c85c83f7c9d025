"""Loads the Lua scripts of `lua/`. Each is one atomic step on one model.

A script's head names its arguments (`-- takes:`, where a last `name...` is a list) and the parts of `lua/include/`
that it needs (`-- includes:`). Arguments and keys become Lua variables of those names, and a reply is a dict.

`meta` holds the spec, the row count `n`, an `id` that is new each time the name is created, and a `version`
that is new at each write. While n stays below `due`, a write only appends to `pending`, and `versions` notes
its version under the new n. Any other write is a commit, and `commits` notes the fields that it changed.
Versions are unique names, not counters: a Redis that fails over may forget some writes and then take others.
"""

import hashlib
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from halfwidth.models.stored.migrations import FORMAT
from halfwidth.store import keys

Reply = dict[str, Any]
_FOLDER = Path(__file__).with_name("lua")


class Script:
    def __init__(self, name: str) -> None:
        self.name = name
        body = (_FOLDER / f"{name}.lua").read_text()
        self._singles = _declared("takes", body)
        self._list = self._singles.pop().rstrip(".") if self._singles and self._singles[-1].endswith("...") else None
        included = [(_FOLDER / f"include/{part}.lua").read_text() for part in ("base", *_declared("includes", body))]
        self.source = "\n".join([*self._variables(), *included, body])
        self.sha = hashlib.sha1(self.source.encode(), usedforsecurity=False).hexdigest()

    def _variables(self) -> list[str]:
        # All the keys follow from the first, so that a slot's importer can be told of that one alone.
        lines = [f"local FORMAT, prefix = '{FORMAT}', KEYS[1]:sub(1, -#'{keys.PARTS[0]}' - 1)"]
        lines += [f"local {part.replace('-', '_')} = prefix .. '{part}'" for part in keys.PARTS]
        lines += ["local once = ARGV[1] ~= '' and ARGV[1]"]
        if self._singles:
            lines.append(f"local {', '.join(self._singles)} = unpack(ARGV, 2, {len(self._singles) + 1})")
        if self._list:
            # `unpack` takes only a few thousand values.
            lines.append(f"local {self._list} = {{}}")
            lines.append(f"for at = {len(self._singles) + 2}, #ARGV do table.insert({self._list}, ARGV[at]) end")
        return lines

    def arguments(self, named: Mapping[str, Any]) -> list[Any]:
        """In the order that the script takes them."""
        singles = [named[name] for name in self._singles]
        return [*singles, *named[self._list]] if self._list else singles


def _declared(what: str, body: str) -> list[str]:
    return [name for line in re.findall(rf"^-- {what}: (.*)", body, re.MULTILINE) for name in line.split(", ")]


def as_dict(flat: list[Any]) -> Reply:
    """From name, value, name, value..."""
    return {flat[at].decode(): flat[at + 1] for at in range(0, len(flat), 2)}


LOAD = Script("load")
APPEND = Script("append")
ACQUIRE = Script("acquire")
HOLD = Script("hold")
STAGE = Script("stage")
UNSTAGE = Script("unstage")
COMMIT = Script("commit")
CREATE = Script("create")
DELETE = Script("delete")
PROBE = Script("probe")
