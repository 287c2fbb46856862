"""What a deletion does to an objective besides taking its rows away."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._base.numerics import Array
from .downdate import times


@dataclass
class Drift:
    """In replicate j, column `columns[t]` gains `sizes[j, t]` times `vectors[:, bases[t]]`.

    So the predictor is Xβ + Ev, for the fixed vectors E and a v that is linear in β. Tables of
    parameters have shape (deletions, outputs, width).
    """

    vectors: Array
    bases: Array
    columns: Array
    sizes: Array
    width: int

    def _sum_by(self, terms: Array, places: Array, count: int) -> Array:
        return times(terms, np.equal.outer(places, np.arange(count)).astype(float))

    def coefficients(self, parameters: Array, which: Any) -> Array:
        """v."""
        terms = parameters[..., self.columns] * self.sizes[which, None]
        return self._sum_by(terms, self.bases, self.vectors.shape[1])

    def chain_rule(self, gradient: Array, which: Any) -> Array:
        """What a gradient in v adds to the gradient in β."""
        terms = gradient[..., self.bases] * self.sizes[which, None]
        return self._sum_by(terms, self.columns, self.width)

    def applied(self, design: Array, j: int) -> Array:
        return design + self.vectors @ self.coefficients(np.eye(self.width)[None], [j])[0].T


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
        return np.split(np.argsort(self.codes, kind="stable"), np.cumsum(np.bincount(self.codes)))


@dataclass
class Changes:
    # For some deletions, the relative change in each column's L2 penalty, and in its L1 penalty.
    l2: Callable[[Array], Array] | None = None
    l1: Callable[[Array], Array] | None = None
    drift: Drift | None = None
    reweighting: Reweighting | None = None
