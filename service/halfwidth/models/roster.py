"""The chains that a model has met, and how much of its burn-in each has served."""

from dataclasses import dataclass

import numpy as np
import orjson
import xxhash

from halfwidth.models import limits
from halfwidth.models.columns import Block
from halfwidth.models.errors import InvalidError
from halfwidth.stats.arrays import Floats, Mask
from halfwidth.stats.kernels.distinct import first_appearances

_CHAIN = -1  # in a row


def too_many_chains(most: int = limits.CHAINS) -> InvalidError:
    return InvalidError(
        f"These rows would give the model more than {most} chains, which is its limit. For more labels than "
        "that, create a model with `cluster` in place of `chain`: it takes any number."
    )


@dataclass(frozen=True)
class Roster:
    """A chain's number is its place here, in order of arrival."""

    labels: tuple[str, ...] = ()
    burnt: tuple[int, ...] = ()  # rows that were left out

    def stamp(self, burn_in: int) -> str:
        """Two rosters with the same stamp number rows alike, and have the same chains still in their burn-in."""
        if not self.labels:
            return ""
        return xxhash.xxh3_64_hexdigest(orjson.dumps([self.labels, [burnt < burn_in for burnt in self.burnt]]))

    def numbered(self, block: Block, most: int) -> tuple["Roster", Floats]:
        """The roster with any new chains, and the block's rows with each chain's number in place of its code."""
        if not len(block.rows):
            return self, block.rows
        codes = np.ascontiguousarray(block.rows[:, _CHAIN])
        first_rows, which = first_appearances(codes, limits.CHAINS)
        labels = [block.labels[code] for code in codes[first_rows].tolist()]
        numbers = {label: number for number, label in enumerate(dict.fromkeys([*self.labels, *labels]))}
        if len(numbers) > most:
            raise too_many_chains(most)
        rows = block.rows.copy(order="K")
        rows[:, _CHAIN] = np.array([numbers[label] for label in labels])[which]
        new = len(numbers) - len(self.labels)
        return Roster(labels=tuple(numbers), burnt=self.burnt + (0,) * new) if new else self, rows

    def up_to(self, rows: Floats, later: "Roster") -> "Roster":
        """With those of a later roster's chains that these numbered rows have begun."""
        new = int(rows[:, _CHAIN].max()) + 1 - len(self.labels)
        if new <= 0:
            return self
        return Roster(labels=later.labels[: len(self.labels) + new], burnt=self.burnt + (0,) * new)

    def burn(self, rows: Floats, burn_in: int) -> tuple["Roster", Floats]:
        """The roster after these numbered rows, and those of them that come after their chain's burn-in."""
        if min(self.burnt, default=burn_in) >= burn_in:
            return self, rows
        chains, burnt = rows[:, _CHAIN].astype(np.int64), np.array(self.burnt)
        counts, order = np.bincount(chains, minlength=len(burnt)), np.argsort(chains, kind="stable")
        place_in_chain = np.empty(len(rows), np.int64)
        place_in_chain[order] = np.arange(len(rows)) - np.repeat(counts.cumsum() - counts, counts)
        kept: Mask = burnt[chains] + place_in_chain >= burn_in
        if kept.all():
            return self, rows
        return Roster(labels=self.labels, burnt=tuple(np.minimum(burnt + counts, burn_in).tolist())), rows[kept]
