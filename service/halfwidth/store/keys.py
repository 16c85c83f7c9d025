"""Every key's name. A model's keys share a hash tag, so that one script reaches them all on a Cluster."""

import re

from halfwidth.models.errors import InvalidError, shown

INDEX = "halfwidth:models"
PROBE = "halfwidth:probe"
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


def of_model(name: str) -> list[str]:
    """In the order that `scripts` names them."""
    parts = ("meta", "state", "pending", "versions", "receipts", "receipt-times", "lease", "heir", "writers")
    return [f"halfwidth:{{{name}}}:{part}" for part in parts]


def marker(name: str) -> str:
    return f"halfwidth:{{{name}}}:marker"
