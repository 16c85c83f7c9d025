"""Idempotency keys, and the receipts that are kept under them."""

import hashlib
from typing import NamedTuple

import orjson
import xxhash

from halfwidth.models.errors import InvalidError
from halfwidth_client.results import Receipt

KEY_LENGTH = 255


class Retention(NamedTuple):
    seconds: int
    most: int  # for each model


class Replay(Receipt):
    """The receipt of an earlier request with the same key."""


class Claim(NamedTuple):
    """Hashes of a request's key and body. The user's own text never reaches Redis."""

    key: str
    digest: str

    @classmethod
    def of(cls, key: str, body: bytes) -> "Claim":
        if not 0 < len(key) <= KEY_LENGTH:
            raise InvalidError(f"Idempotency-Key has {len(key)} characters. Send 1 to {KEY_LENGTH}, such as a UUID.")
        # The body's hash only catches a key that is used twice by mistake, so it can be a fast one.
        return cls(hashlib.sha256(key.encode()).hexdigest()[:32], xxhash.xxh3_128_hexdigest(body))

    def record(self, receipt: Receipt) -> str:
        """The scripts put `n` and `stopped` in front, since only they know them after an append."""
        return orjson.dumps([self.digest, receipt.accepted, receipt.skipped, receipt.warnings]).decode()

    def replay(self, stored: bytes) -> Receipt:
        n, stopped, rest = stored.split(b" ", 2)
        digest, accepted, skipped, warnings = orjson.loads(rest)
        if digest != self.digest:
            raise InvalidError("This Idempotency-Key was already used with another body. Use a new key for new rows.")
        return Replay(accepted, skipped, int(n), stopped == b"1", warnings)
