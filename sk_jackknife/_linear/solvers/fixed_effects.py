"""Absorbing fixed effects that are nested in the groups.

By the Frisch–Waugh–Lovell theorem, the other coefficients are those of least squares on the data
less its weighted mean within each level. A deletion takes whole levels, so it leaves the other
levels' means alone, and that data serves every replicate (MacKinnon, Nielsen and Webb, 2023).
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from ..._base.numerics import Array, weighted
from .problem import Problem, dense

# Fewer dummies than this cost less to carry along than to find.
_MIN_LEVELS = 20


def absorb(problem: Problem) -> tuple[Problem, Array, int] | None:
    """Return the demeaned problem, the table's columns that it keeps, and the number of levels.

    It has no intercept: a constant is one of its columns. Return None if absorbing does not apply.
    """
    deletions, chosen, (n, p) = problem.deletions, problem.chosen, problem.matrix.shape
    if chosen is None or chosen[0] or p < _MIN_LEVELS:
        return None
    if not (deletions.is_partition and problem.only_deletes):
        return None
    if not sparse.issparse(problem.matrix) and np.mean(problem.matrix[:100] != 0) > 0.5:
        return None
    matrix = sparse.csc_matrix(problem.matrix, dtype=float, copy=True)
    matrix.eliminate_zeros()
    # A nested column's non-zero rows all leave in one deletion.
    homes = deletions.part_of_rows()[matrix.indices]
    nested = _by_column(np.minimum, homes, matrix) == _by_column(np.maximum, homes, matrix)
    nested = _disjoint(matrix, nested & ~chosen[1:])
    if nested.sum() < _MIN_LEVELS:
        return None
    columns = np.flatnonzero(np.append(problem.has_intercept, ~nested))
    dummies, weights = matrix[:, nested].tocsr(), weighted(np.ones(n), problem.weights)
    rest, Y = dense(matrix[:, ~nested]), problem.Y
    data = np.column_stack([np.ones(n), rest, Y] if problem.has_intercept else [rest, Y])
    before = np.abs(data).max(axis=0)
    totals = dummies.multiply(dummies).T @ weights
    # The second pass takes out the rounding error of large means.
    for _ in range(2):
        sums = dummies.T @ (data * weights[:, None])
        data -= dummies @ (sums / np.where(totals > 0, totals, 1)[:, None])
    data[:, np.abs(data).max(axis=0) < 1e-13 * before] = 0
    within = replace(
        problem,
        matrix=np.ascontiguousarray(data[:, : len(columns)]),
        response=replace(problem.response, y=data[:, len(columns) :].T),
        has_intercept=False,
        chosen=np.append(False, chosen[columns]),
        stretches=None,
    )
    return within, columns, int((totals > 0).sum())


def _by_column(reduce: np.ufunc, values: Array, matrix: Any) -> Array:
    """Reduce the stored entries of each column of a CSC matrix; False or 0 for an empty column."""
    filled = np.diff(matrix.indptr) > 0
    result = np.zeros(len(filled), dtype=values.dtype)
    result[filled] = reduce.reduceat(values, matrix.indptr[:-1][filled])
    return result


def _disjoint(matrix: Any, candidates: Array) -> Array:
    """Mark the candidate columns that share no non-zero row with an earlier candidate."""
    owners = np.repeat(np.arange(matrix.shape[1]), np.diff(matrix.indptr))
    first = np.full(matrix.shape[0], matrix.shape[1])
    np.minimum.at(first, matrix.indices[candidates[owners]], owners[candidates[owners]])
    return candidates & _by_column(np.logical_and, first[matrix.indices] == owners, matrix)
