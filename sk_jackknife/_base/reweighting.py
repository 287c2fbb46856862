"""Replicates that multiply the weights of whole sets of rows."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .numerics import Array, positions_by_code


@dataclass
class Reweighting:
    """In replicate j, the rows of set `sets[j, i]` have their weight times 1 + `amounts[j, i]`.

    `codes` gives each row's set, such as its class or stratum.
    """

    codes: Array
    sets: Array
    amounts: Array

    def factors(self, which: Array, rows: Array) -> Array:
        """For each of these replicates, the factors of its own row of `rows`."""
        matches = self.codes[rows][..., None] == self.sets[which, None]
        return 1 + (matches * self.amounts[which, None]).sum(axis=-1)

    def by_set(self, which: Array) -> Iterator[tuple[int, Array, Array]]:
        """(a set, the positions among `which` that reweight it, their amounts as a column)."""
        for sets, amounts in zip(self.sets[which].T, self.amounts[which].T, strict=True):
            order = np.argsort(sets, kind="stable")
            found, starts = np.unique(sets[order], return_index=True)
            for code, members in zip(found, np.split(order, starts[1:]), strict=True):
                yield int(code), members, amounts[members, None]

    @cached_property
    def rows(self) -> list[Array]:
        return positions_by_code(self.codes)
