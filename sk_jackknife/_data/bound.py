"""The one interface through which engines see a statistic or a model, and what they hand back."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Protocol

import numpy as np
from scipy import sparse

from .._base.errors import Declined
from .._base.numerics import EPS, Array, all_finite, blocks
from .sample import Sample
from .values import Layout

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
    """Return the replicates so much smaller than the estimate that estimate + shift loses them."""
    rows, parameters = np.nonzero(np.abs(values) < 1e-2 * np.abs(estimate))
    return rows, parameters, values[rows, parameters]


@dataclass(frozen=True)
class Facts:
    """What the engines and checks need to know of a statistic. A wrapper passes it on whole."""

    is_model: bool = False
    # False for quantiles and the like, whose delete-one variance is inconsistent.
    is_smooth: bool = True
    # Whether it is a minimum or maximum, whose variance no scheme can estimate.
    is_extreme: bool = False
    # Why a model is known to jump or to be random, and why it may; empty if neither is known.
    why_rough: str = ""
    why_partly_rough: str = ""
    # Whether a model has no derivative in its weights.
    is_stepwise: bool = False
    is_penalised: bool = False
    is_time_series: bool = False
    # Whether the value is known to grow with the number of rows, as a sum does, or might.
    is_total: bool = False
    may_be_total: bool = True
    # Whether an error of 0 needs no comment, as that of a constant column's mean does not.
    may_be_constant: bool = False
    # The relative rounding error of the numbers that it computes with.
    rounding: float = EPS
    # Whether its fast path needs only weighted sums, and so follows any weights of a replicate.
    works_from_sums: bool = False
    takes_weights: bool = False
    takes_negative_weights: bool = False
    # The name of a part that learns from the rows and takes no weights; empty if there is none.
    part_without_weights: str = ""
    # Whether it is a model that is known to be safe to fit to each row twice.
    takes_copies: bool = False
    # How many numbers a fit works on for each row, as a measure of its cost.
    n_columns: int = 1
    # The number of subgroups, each with parameters that only its own rows move.
    n_parts: int = 1
    # If a replicate may leave some parameters undefined, as NaN: the cause, and the way out.
    why_undefined: str = ""


class OwnInterval(Protocol):
    """An interval that a statistic gets by jackknifing another quantity and mapping that back."""

    # Why there is then no bias, as a sentence.
    no_bias: ClassVar[str]

    def applied(self, record: Any) -> Any:
        """Return the Record of the statistic, from that of the quantity that was jackknifed."""

    def joined(self, others: list[Any]) -> "OwnInterval":
        """Return the interval for these parameters, followed by those of the others."""


class Bound(ABC):
    """A statistic or model, tied to its sample. Every `deletions` below is a `Deletions`."""

    sample: Sample
    layout: Layout
    name: str
    facts: Facts
    # The parameters on the full sample.
    estimate: Array
    own_interval: OwnInterval | None = None
    # The user's model as fitted to the full sample, and their `parameters` with its seeds fixed.
    estimator: Any = None
    seeded_parameters: Any = "auto"
    # With retune=False, the parameters of the user's own tuned fit.
    tuned_estimate: Array | None = None
    # How long the full sample took to fit, where that was timed.
    seconds = 0.0

    @abstractmethod
    def evaluate(self, rows: Array, factors: Array | None = None) -> Array:
        """Return the parameters on some rows, with their weights multiplied by any `factors`."""

    def replicate(self, deletions: Any, j: int) -> Array:
        """Return the parameters after deletion j."""
        return self.evaluate(*deletions.replicate(j))

    def reweighted(self, factors: Array) -> Array:
        """Return the parameters on all the rows, with every step's weights times `factors`."""
        return self.evaluate(np.arange(len(factors)), factors)

    def fast_shifts(self, deletions: Any) -> Replicates:
        """Return the shifts by a fast path. Raise Declined if there is none for these deletions."""
        raise Declined("there is no fast path for an arbitrary function")

    def rows_behind(self) -> list[tuple[Array, int]]:
        """Return each set of rows that has parameters of its own, and how many, in their order."""
        return [(np.arange(self.sample.n_rows), len(self.layout.names))]

    def means_the_same_as(self, other: Any) -> bool:
        """Return whether its parameters are coded as those of a fit to other rows."""
        return True

    def degrees_of_freedom(self, deletions: Any) -> Array | None:
        """Return each parameter's degrees of freedom, or None if they are all the scheme's."""
        return None

    def uninformed(self, deletions: Any) -> Array:
        """Mark what each replicate's rows say nothing of: (deletions, parameters)."""
        return np.zeros((deletions.count, len(self.layout.names)), dtype=bool)

    def hansen_adjustment(self, deletions: Any, retuned: bool) -> Array | None:
        """Return a model's degrees of freedom and scales for Hansen's interval: (2, parameters)."""
        return None

    def diagnostics(self, deletions: Any) -> Mapping[str, Array]:
        """Return each deletion's leverage and Cook's distance, if the model has them."""
        return {}

    def converged(self) -> "Bound":
        """Return a copy whose solver runs to convergence, or this one if it has no solver."""
        return self

    def reseeded(self) -> "Bound":
        """Return a copy under another random seed, or this one if it takes no seed."""
        return self

    def check_before_refits(self) -> None:  # noqa: B027
        """Raise for a fault in the full fit that a fast path would have found on its way."""

    def check_shifts(self, shifts: Array) -> None:  # noqa: B027
        """Raise if the finished shifts show that nothing was really refitted."""


def require_finite_replicate(values: Array, estimate: Array) -> None:
    if not np.isfinite(values[np.isfinite(estimate)]).all():
        raise ValueError("the replicate is not finite (NaN or inf)")
