"""Every key's name. A model's keys share a hash tag, so that one script reaches them all on a Cluster."""

import itertools
import re
from collections.abc import Iterator

from halfwidth.models.errors import InvalidError, shown

INDEX = "halfwidth:models"
_READ = ("meta", "state", "pieces", "pending", "versions", "commits")
PARTS = (*_READ, "receipts", "receipt-times", "lease", "heir", "writers", "staged", "stager")
NAME_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9._-]{0,127}$"
_NAME = re.compile(NAME_PATTERN)


def check_name(name: str) -> str:
    if not _NAME.fullmatch(name):
        raise InvalidError(
            f"{shown(name)} cannot name a model. Use up to 128 ASCII letters, digits, '.', '_' and '-', "
            "starting with a letter or digit."
        )
    return name


def meta(name: str) -> str:
    return f"halfwidth:{{{name}}}:meta"


def pieces(name: str) -> str:
    return f"halfwidth:{{{name}}}:pieces"


def receipts(name: str) -> str:
    return f"halfwidth:{{{name}}}:receipts"


def of_model(name: str) -> list[str]:
    return [f"halfwidth:{{{name}}}:{part}" for part in PARTS]


def to_read(name: str) -> list[str]:
    """These always exist. So they can be read on a shard that is about to give their slot away."""
    return of_model(name)[: len(_READ)]


def to_write(name: str) -> list[str]:
    """The last never exists. So no write begins on such a shard, which would refuse to make a key half way through."""
    return [*of_model(name), f"halfwidth:{{{name}}}:never"]


def once(name: str, request: str) -> str:
    """The note that a restore or a delete has been carried out."""
    return f"halfwidth:{{{name}}}:once:{request}"


def marker(tag: str) -> str:
    """A key to write before a WAIT. `tag` is a model's name or `INDEX`, whose Cluster slot it shares."""
    return f"halfwidth:{{{tag}}}:marker"


def probe_names() -> Iterator[str]:
    """Names that no model can have."""
    return (f":probe{number}" for number in itertools.count())
