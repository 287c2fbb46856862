"""What an engine hands back."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from .numerics import Array, all_finite, blocks

# (deletions, parameters, values) of some replicates.
Cells = tuple[Array, Array, Array]


NO_CELLS: Cells = (np.empty(0, dtype=int), np.empty(0, dtype=int), np.empty(0))


@dataclass
class Replicates:
    """The estimate and each replicate's shift from it.

    A fast path leaves NaN in the rows that it cannot do accurately, and those are refitted.
    """

    estimate: Array
    # A table, or a sparse matrix of rows where each deletion moves few parameters.
    shifts: Any
    reason: str = ""
    method: str = "fast"
    # Known to have no bias, where adding up the shifts would give rounding error.
    unbiased: bool = False
    # How far the user's own fit is from the optimum that the shifts were taken from.
    distance_to_optimum: Array | None = None
    # Why some deletions have no replicate, by their position.
    failures: dict[int, BaseException] = field(default_factory=dict)
    # For numerical derivatives: each parameter's sum of squared second differences.
    second_differences: Array | None = None
    # For least squares and GLMs: each deletion's leverage and Cook's distance.
    diagnostics: Mapping[str, Array] | None = None
    _exact: list[Cells] = field(default_factory=list)

    @classmethod
    def of_values(cls, estimate: Array, values: Array, reason: str) -> "Replicates":
        """Return the shifts of a table of replicates, which take its place in memory."""
        replicates = cls(estimate, values, reason)
        for part in blocks(*values.shape):
            replicates.settle(part, values[part], estimate)
        return replicates

    def gaps(self) -> tuple[Array, Array]:
        """Return the deletions and the parameters whose shifts are not finite, but for failures."""
        if all_finite(self.shifts.data if sparse.issparse(self.shifts) else self.shifts):
            return NO_CELLS[:2]
        if sparse.issparse(self.shifts):
            cells = self.shifts.tocoo()
            rows, columns = (at[~np.isfinite(cells.data)] for at in (cells.row, cells.col))
        else:
            rows, columns = np.nonzero(~np.isfinite(self.shifts))
        counts = ~np.isnan(self.estimate[columns]) & ~np.isin(rows, list(self.failures))
        return rows[counts], columns[counts]

    def unsettled(self) -> Array:
        """Return the deletions that a fast path has left to be refitted."""
        rows = np.unique(self.gaps()[0])
        if not sparse.issparse(self.shifts):
            self.shifts[[*rows, *self.failures]] = np.nan
        return rows

    def settle(
        self, which: Any, values: Array, base: Array, parameters: slice = slice(None)
    ) -> None:
        """Record directly computed replicates, whose full-sample value was `base`."""
        if np.array_equal(base, self.estimate[parameters], equal_nan=True):
            rows, columns, exact = rounded_cells(base, values)
            deletions = rows + which.start if isinstance(which, slice) else which[rows]
            self._exact.append((deletions, columns + (parameters.start or 0), exact))
        if sparse.issparse(self.shifts):
            shape, new = self.shifts.shape, sparse.coo_matrix(values - base)
            is_replaced = np.bincount(which, None, shape[0]) > 0
            self.shifts.data[np.repeat(is_replaced, np.diff(self.shifts.indptr))] = 0
            self.shifts += sparse.csr_matrix((new.data, (which[new.row], new.col)), shape)
        else:
            self.shifts[which, parameters] = values - base

    def exact_cells(self) -> Cells:
        if not any(len(values) for *_, values in self._exact):
            return NO_CELLS
        deletions, parameters, values = map(np.concatenate, zip(*self._exact, strict=True))
        valid = ~np.isnan(np.ravel(self.shifts[deletions, parameters]))
        return deletions[valid], parameters[valid], values[valid]


def rounded_cells(estimate: Array, values: Array) -> Cells:
    """The replicates so much smaller than the estimate that estimate + shift loses them."""
    rows, parameters = np.nonzero(np.abs(values) < 1e-2 * np.abs(estimate))
    return rows, parameters, values[rows, parameters]
