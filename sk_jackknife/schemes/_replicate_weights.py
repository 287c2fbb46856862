"""The replicate weights that an agency publishes with a survey (Wolter, 2007)."""

from typing import Any

import numpy as np
from scipy import sparse

from .._base.errors import listing, quote, row_name, shown, warn
from .._base.numerics import Array
from .._data import containers
from .._data.sample import Sample, in_other_order
from ._base import Scheme
from ._combination import Combination, Term
from ._deletions import Deletions

# The rows that are looked at, to tell weights from factors.
_N_EXAMINED = 2000


class ReplicateWeights(Scheme):
    """Take each replicate's weights from a column of a table, as a survey's file ships them.

    Pass the full sample's weights as `sample_weight`. The variance is Σ scaleⱼ·(θⱼ − centre)². It
    estimates no bias. A row whose weight in a replicate is 0 is left out of it. Negative
    replicate weights serve for means, totals and their like, and are passed on to a function.

    Parameters
    ----------
    weights : array or table of shape (n_rows, m)
        A full column of weights for each replicate, not factors.
    scale : float or array of shape (m,)
        As the survey's documentation gives it: (m − 1)/m for JK1, 1 for JK2, (nₕ − 1)/nₕ for JKn,
        1/(m·(1 − ρ)²) for Fay's method, and 4/m for successive differences.
    df : float, optional
        The degrees of freedom. By default m − 1.

    See Also
    --------
    Survey

    References
    ----------
    Wolter (2007), in the :doc:`/bibliography`.

    Examples
    --------
    >>> design = ReplicateWeights(4 - 4 * np.eye(4), scale=3 / 4)
    >>> total = jackknife([1, 2, 4, 9], "sum", cv=design, sample_weight=[3, 3, 3, 3])
    >>> print(total.estimate, total.standard_error.round(2))
    48.0 21.35
    """

    _on_groups = "The replicate weights allow for the clusters already, so leave groups out."

    def __init__(self, weights: Any, scale: Any, df: Any = None) -> None:
        self.weights = weights
        self.scale = scale
        self.df = df

    def __repr__(self) -> str:
        shape = np.shape(self.weights)
        return f"ReplicateWeights(<weights of shape {shape}>, scale={self.scale!r})"

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """The number of replicates."""
        return containers.column_count(containers.standardise(self.weights, "weights"))

    def _plan(self, n_rows: int, groups: Any, labels: Any, seed: Any) -> Deletions:
        raise ValueError("ReplicateWeights changes the rows' weights, so it cannot split a table.")

    def _plan_sample(self, sample: Sample, groups: Any, seed: Any) -> Deletions:
        given = containers.standardise(self.weights, "weights")
        if len(given.shape) != 2 or given.shape[1] < 2:
            raise ValueError(
                f"weights needs a column for each of 2 or more replicates; got shape {given.shape}."
            )
        names: list[Any] = list(containers.column_names(given) or range(given.shape[1]))
        if given.shape[0] != sample.n_rows:
            raise ValueError(
                f"The replicate weights, {listing(names, 3)}, have {given.shape[0]} rows and the "
                f"data has {sample.n_rows}. Take the same rows of both."
            )
        if in_other_order(sample.arrays[0], given):
            raise ValueError(
                f"The replicate weights, {listing(names, 3)}, have the data's pandas labels in "
                "another order. Pass weights.loc[X.index]."
            )
        table = containers.as_matrix(given)
        _require_weights(table, names, sample.row_labels)
        full = _full_weights(sample, table, names)
        labels = np.array(names, dtype=object) if containers.is_table(given) else None
        return Reweighted(table, full, self._scales(len(names)), self._df(len(names)), labels)

    def _scales(self, count: int) -> Array:
        scale = np.asarray(self.scale)
        is_valid = scale.dtype.kind in "fiu" and scale.shape in ((), (count,))
        if not (is_valid and np.all(np.isfinite(scale) & (scale >= 0)) and scale.any()):
            raise ValueError(
                f"scale must be a positive number, or one for each of the {count} replicates; got "
                f"{shown(self.scale)}. The survey's documentation gives it."
            )
        return np.broadcast_to(scale, count).astype(float)

    def _df(self, count: int) -> float:
        if self.df is None:
            return count - 1.0
        if not (isinstance(self.df, int | float | np.number) and self.df >= 1):
            raise ValueError(f"df must be a number of at least 1; got {shown(self.df)}.")
        return float(self.df)


def _require_weights(table: Array, names: list[Any], labels: Any) -> None:
    totals = np.ones(len(table)) @ table
    if not np.isfinite(totals).all():
        row, column = np.argwhere(~np.isfinite(table))[0]
        problem = "missing" if np.isnan(table[row, column]) else f"{table[row, column]:g}"
        raise ValueError(
            f"The replicate weight in column {quote(names[column])} is {problem} at row "
            f"{row_name(row, labels)}. Weights must be finite; a row "
            "that is not in a replicate has 0."
        )
    if not (totals > 0).all():
        raise ValueError(
            f"The replicate weights in column {quote(names[totals.argmin()])} are all 0, or "
            "add up to less."
        )


def _full_weights(sample: Sample, table: Array, names: list[Any]) -> Array:
    """Return the full sample's weights, and warn if the replicate weights do not match them."""
    full, some = sample.any_weights, slice(None, None, 1 + len(table) // _N_EXAMINED)
    if full is None:
        if not 0.8 < table[some].mean() < 1.25:
            raise ValueError(
                "ReplicateWeights needs the full sample's weights too, as sample_weight."
            )
        return np.ones(len(table))
    if len(stray := np.argwhere(table[full == 0])):
        warn(
            f"Rows whose sample_weight is 0 have weight in column {quote(names[stray[0, 1]])}. "
            "They are left out of every replicate too, as is right for a subgroup or for "
            "nonresponse. To say so, multiply their replicate weights by 0."
        )
    counted = np.flatnonzero(full)
    counted = counted[:: 1 + len(counted) // _N_EXAMINED]
    if not _go_together(table[counted], full[counted]):
        warn(
            f"The columns {listing(names, 3)} do not follow sample_weight, so they look like "
            "factors and not weights. If so, multiply each by sample_weight. Otherwise check that "
            "their rows are in the data's order."
        )
    elif len(odd := _odd_columns(table[counted], full[counted])):
        warn(
            f"Column {listing([names[j] for j in odd])} is unlike the other replicate weights. If "
            "it is a flag, an id or another kind of weight, leave it out, or the errors are far "
            "too large."
        )
    return full


def _go_together(table: Array, full: Array) -> bool:
    """Return whether the replicate weights are near the full ones in size and covary with them."""
    if not 0.5 < table.mean() / full.mean() < 2:
        return False
    # Factors average 1 in every row, whatever its weight.
    spread = np.std(full) / full.mean()
    return bool(spread < 0.1 or np.cov(table.mean(axis=1), full)[0, 1] > 0.3 * full.var(ddof=1))


def _odd_columns(table: Array, full: Array) -> Array:
    """Return the columns whose size, or whose likeness to the full weights, is not the others'."""
    counts = np.maximum(np.count_nonzero(table, axis=0), 1)
    sizes, used = table.sum(axis=0) / counts, table != 0
    # Only the rows that a replicate keeps are compared.
    centred = (full[:, None] - full @ used / counts) * used
    deviations = (table - sizes) * used
    lengths = np.linalg.norm(centred, axis=0) * np.linalg.norm(deviations, axis=0)
    likeness = np.einsum("nj,nj->j", centred, deviations) / np.maximum(lengths, 1e-300)
    is_other_size = ~(np.abs(np.log(np.abs(sizes / np.median(sizes)) + 1e-300)) < np.log(4))
    is_unlike = (likeness < 0.25 * np.median(likeness)) & (np.median(likeness) > 0.5)
    return np.flatnonzero((is_other_size & used.any(axis=0)) | (is_unlike & (counts >= 50)))


class Reweighted(Deletions):
    """Replicates that only reweight: replicate j has the weights `table[:, j]` for `full`."""

    noun = "replicate"
    has_own_weights = True

    def __init__(self, table: Array, full: Array, scales: Array, df: float, labels: Any) -> None:
        super().__init__(len(table), table.shape[1], 0, labels)
        self._table, self._full, self._scales, self._df = table, full, scales, df
        self._inverse = np.divide(1, full, out=np.zeros(len(full)), where=full > 0)

    @property
    def combination(self) -> Combination:
        return Combination(
            (Term(self.count, self.count * self._scales),),
            df=self._df,
            max_df=self._df,
            no_pseudo_values="the replicates of ReplicateWeights reweight the rows",
            has_influence=False,
            no_bias="Replicate weights estimate no bias.",
        )

    def defining_arrays(self) -> list[Array]:
        # Hashing the whole table would cost more than the jackknife.
        return [np.ascontiguousarray(self._table[:: 1 + self.n_rows // 10**4]), self._scales]

    def rows_of(self, which: Array) -> Array:
        return np.empty((len(which), 0), dtype=int)

    @property
    def has_negative_weights(self) -> bool:  # type: ignore[override]
        return bool(self._table.min() < 0)

    def moves_alike(self, rows: Array) -> bool:
        for some in rows[:: 1 + len(rows) // 20], rows:  # a few rows settle nearly every case
            # Published weights are rounded.
            if np.ptp(self._table[some] * self._inverse[some, None], axis=0).max() > 0.05:
                return False
        return True

    def replicate(self, j: int) -> tuple[Array, Array | None]:
        own = self._table[:, j]
        kept = np.flatnonzero((own != 0) | (self._full == 0))
        return kept, own[kept] * self._inverse[kept]

    def within(self, rows: Array) -> tuple[Array, Deletions]:
        if self._table.flags.c_contiguous:
            table = self._table.take(rows, axis=0)
        else:  # as a DataFrame's is, which `take` would first copy whole
            table = self._table.T.take(rows, axis=1).T
        own = Reweighted(table, self._full[rows], self._scales, self._df, self.labels)
        return np.arange(self.count), own

    def sums(self, values: Array) -> Array:
        """Return Σ (1 − wⱼ/w)·values, which is what replicate j takes from the sum of `values`."""
        return values.sum(axis=-1, keepdims=True) - (values * self._inverse) @ self._table

    def totals_by(self, values: Array, codes: Array, count: int) -> Array:
        """Return the sums of `values` under each replicate's weights, within each code.

        The shape is (values, codes, replicates). This reads the table once and in order, which is
        several times quicker than taking each code's rows from it.
        """
        k, entries = len(values), (values * (self._full > 0)).T.ravel()
        places = (codes[:, None] + count * np.arange(k)).ravel()
        starts = k * np.arange(self.n_rows + 1)
        adder = sparse.csc_matrix((entries, places, starts), (k * count, self.n_rows))
        if self._table.flags.c_contiguous:
            totals = adder @ self._table
        else:
            totals = np.column_stack([adder @ column for column in self._table.T])
        return totals.reshape(k, count, self.count)

    def removed_squares(self, weights: Array | None) -> Array:
        squares = np.ones(self.n_rows) if weights is None else weights**2
        left = np.einsum("n,nj,nj->j", squares * self._inverse**2, self._table, self._table)
        return squares.sum() - left

    def describe(self, j: int) -> str:
        return f"replicate weights {self.label(j)}"

    def action(self, j: int) -> str:
        return self.describe(j)
