"""Idempotency keys, and the receipts that are kept under them."""

import hashlib
import re
from typing import NamedTuple

import numpy as np
import orjson
import xxhash

from halfwidth.models.encoding.columns import Block
from halfwidth.models.errors import InvalidError
from halfwidth_client.results import Receipt

KEY_LENGTH = 255
_OF_ROWS, _WITH_MARK = "rows:", "/"
_QUOTED = re.compile(r'"((?:[^"\\]|\\["\\])*)"')  # a structured field's string, as the header's draft has it


class Retention(NamedTuple):
    seconds: int
    most: int  # for each model

    def arguments(self) -> dict[str, int]:
        """As the scripts name them."""
        return {"receipt_seconds": self.seconds, "receipt_count": self.most}


class Claim(NamedTuple):
    """Hashes of a request's key and body. The user's own text never reaches Redis."""

    key: str
    digest: str
    former_key: str = ""  # under which an earlier release kept a quoted key

    @classmethod
    def of(cls, header: str, body: bytes, options: str | None = None, decimal: str | None = None) -> "Claim":
        key = re.sub(r"\\(.)", r"\1", quoted[1]) if (quoted := _QUOTED.fullmatch(header)) else header
        if not 0 < len(key) <= KEY_LENGTH:
            raise InvalidError(f"Idempotency-Key has {len(key)} characters. Send 1 to {KEY_LENGTH}, such as a UUID.")
        # The body's hash only catches a key that is used twice by mistake, so it can be a fast one.
        seed = 0 if options is None else xxhash.xxh3_64_intdigest(options.encode(errors="replace"))
        digest = xxhash.xxh3_128_hexdigest(body, seed) + _WITH_MARK + (decimal or "")
        return cls(key=_hashed(key), digest=digest, former_key=_hashed(header) if quoted else "")

    @property
    def keys(self) -> list[str]:
        """All under which its receipt may be stored."""
        return [key for key in (self.key, self.former_key) if key]

    def _matches(self, stored: str) -> bool:
        """An earlier release did not note the decimal mark."""
        return stored in (self.digest, self.digest.partition(_WITH_MARK)[0])

    def on_rows(self, block: Block) -> "Claim":
        """The claim of any body that has these rows, however it writes them."""
        digest = xxhash.xxh3_128(np.ascontiguousarray(block.rows.T, "<f8").data, seed=block.skipped)
        digest.update(
            orjson.dumps([[word.key for word in words] for words in block.words.values()]) if block.words else b""
        )
        return self._replace(digest=_OF_ROWS + digest.hexdigest())

    def record(self, receipt: Receipt) -> str:
        """The scripts put `n` and `stopped` in front, since only they know them after an append."""
        return orjson.dumps([self.digest, receipt.accepted, receipt.skipped, receipt.warnings]).decode()

    def replay(self, stored: bytes, block: Block) -> Receipt:
        n, stopped, rest = stored.split(b" ", 2)
        digest, accepted, skipped, warnings = orjson.loads(rest)
        if not (self.on_rows(block) if digest.startswith(_OF_ROWS) else self)._matches(digest):
            raise InvalidError(
                "This Idempotency-Key was already used with another body, chain, segment or decimal mark. What was "
                "sent then has been counted. Leave that out, and send only the rest under a new key."
            )
        return Receipt(
            accepted=accepted, skipped=skipped, n=int(n), stopped=stopped == b"1", warnings=warnings
        ).as_replay()

    def outcome_in(self, note: bytes) -> bytes:
        """How an earlier restore or delete with this key ended."""
        status, digest = note.split(b" ")
        if not self._matches(digest.decode()):
            raise InvalidError("This Idempotency-Key was already used with another snapshot. Use a new key.")
        return status


def _hashed(key: str) -> str:
    return hashlib.sha256(key.encode()).hexdigest()[:32]
