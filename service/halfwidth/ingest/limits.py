"""Bounds on one body. docs/operations.md lists them."""

from halfwidth.models.errors import TooLargeError

BODY_BYTES = 128 * 2**20
CELLS = 2**25  # rows times the columns that the model uses
COLUMNS = 20_000
JSON_DEPTH = 32
# Parsed JSON takes many times its size, so its parts are counted first.
JSON_CONTAINERS = 1_500_000
JSON_VALUES = 10_000_000


def check_bytes(size: int, limit: int, what: str = "The body") -> None:
    if size > limit:
        raise TooLargeError(f"{what} is larger than the limit of {limit:,} bytes. Send the rows in several requests.")


def check_cells(rows: int, width: int) -> None:
    if rows * width > CELLS:
        raise TooLargeError(
            f"The body has more than {CELLS // width:,} rows, the limit for a model of {width} columns. "
            "Send them in several requests."
        )
