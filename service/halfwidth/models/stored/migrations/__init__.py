"""The chain that brings any released format up to the present one.

A step works on bytes and names alone, and imports nothing of today's records, so that it never has to change.
"""

from collections.abc import Callable

from halfwidth.models.errors import shown
from halfwidth.models.stored.form import FormatError, Stored
from halfwidth.models.stored.migrations import from_format_1, from_format_2

# Each step takes the format of its number to the next.
STEPS: dict[int, Callable[[Stored], Stored]] = {1: from_format_1.migrate, 2: from_format_2.migrate}
FORMAT = max(STEPS) + 1


def check_format(found: object) -> None:
    if type(found) is not int or not min(STEPS) <= found <= FORMAT:
        newer = isinstance(found, int) and found > FORMAT
        mend = "It is from a newer halfwidth: upgrade this one." if newer else "It is not halfwidth's."
        raise FormatError(f"The state has format {shown(found)}, and this version reads formats up to {FORMAT}. {mend}")


def upgrade(stored: Stored) -> Stored:
    check_format(stored.format)
    for number in range(stored.format, FORMAT):
        try:
            stored = STEPS[number](stored)._replace(format=number + 1)
        except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
            raise FormatError(f"The state does not fit format {number}: {shown(str(error))}.") from None
    return stored
