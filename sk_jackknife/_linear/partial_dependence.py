"""The replicates of a partial dependence curve, one grid value at a time.

No table of replicates × rows × grid is held. Where the prediction is linear in the coefficients,
its mean is the prediction at the mean row, so the rows are averaged first.

With p = expit(η) and u = xᵀδ, the mean over the rows moves by Σᵣ mean(p⁽ʳ⁾·uʳ)/r!. Each term is a
polynomial in the shift δ, whose coefficients are found once. A replicate then costs nothing that
grows with the rows.
"""

import numpy as np
from scipy import special

from .._base.cost import SECONDS_PER_CELL, SECONDS_PER_PRODUCT, expect
from .._base.errors import Declined
from .._base.linalg import times
from .._base.numerics import Array, blocks, lengths_of
from .._models.model import BoundModel
from .._models.outputs import PartialDependence, response_method_of, tables_of
from .glm.taylor import pair_products
from .pipeline.problem import PipelineProblem
from .predictions import change_in_response, predictor_shifts
from .solvers.problem import Solution, dense


def dependence_shifts(
    bound: BoundModel, wanted: PartialDependence, pipeline: PipelineProblem, solution: Solution
) -> tuple[Array, Array]:
    """Return the curve's shifts, and the curve of the user's fit less that of the exact optimum."""
    moves, method = predictor_shifts(bound, pipeline, solution), response_method_of(bound.model)
    if pipeline.problem.deletions.is_infinitesimal and moves.y_steps:
        raise Declined("the derivative of these predictions is not known")
    is_linear = method != "predict_proba" and not (moves.log_link or moves.y_steps)
    # The user's own fit is one more shift from the optimum.
    own = np.zeros((1, *moves.tables.shape[1:]))
    own[0, :, : solution.optimum.shape[1]] = pipeline.problem.fitted - solution.optimum
    tables = np.concatenate([moves.tables, own])
    is_gap = ~np.isfinite(tables).all(axis=(1, 2))
    tables[is_gap], everyone = 0, np.arange(len(tables))
    is_binary = method == "predict_proba" and tables.shape[1] == 1

    shifts = np.empty((len(tables), *np.atleast_2d(np.empty(bound.layout.shape)).shape))
    for point, (X, shares) in enumerate(tables_of(wanted)):
        design = moves.design(X)
        if is_linear:
            design, shares = (design.T @ shares)[None], np.ones(1)
        design = np.column_stack([np.ones(len(shares)), dense(design)])
        eta = design[:, : solution.optimum.shape[1]] @ solution.optimum.T
        changes, left = np.empty((len(tables), 2 if is_binary else eta.shape[1])), everyone
        if is_binary:
            if not point:
                expect(shifts.shape[-1] * _series_seconds(len(tables), *design.shape))
            changes[:, 1], left = mean_changes(design, shares, eta[:, 0], tables[:, 0])
        if not point:  # every grid value costs about as much as the first
            expect(shifts.shape[-1] * len(left) * eta.size * SECONDS_PER_CELL)
        change = change_in_response(method, pipeline.problem.model, moves, eta)
        for part in blocks(len(left), eta.size, 2**15):
            moved = times(tables[left[part]], design.T).swapaxes(1, 2)
            by_row = np.empty((len(moved), len(eta), changes.shape[1]))
            change(moved, by_row)
            changes[left[part]] = shares @ by_row
        shifts[..., point] = changes[:, -shifts.shape[1] :]  # of two classes, the second
    shifts[is_gap] = np.nan
    return shifts[:-1].reshape(len(tables) - 1, -1), shifts[-1].ravel()


# What the series may leave out, as a share of the median change. The shifts themselves
# are held to 8e-7.
_TOLERANCE = 1e-8
# The time of one exact change, in multiply-adds of a matrix product.
_EXACT_COST = 200


def _series_seconds(count: int, n_rows: int, size: int) -> float:
    """Return about how long `mean_changes` takes, or 0 where it would not be tried."""
    n_pairs = size * (size + 1) // 2
    products = n_pairs**2 * (count + n_rows)
    if products > _EXACT_COST * count * n_rows:
        return 0.0
    return products * SECONDS_PER_PRODUCT + n_pairs * (count + n_rows) * SECONDS_PER_CELL


def mean_changes(design: Array, shares: Array, eta: Array, shifts: Array) -> tuple[Array, Array]:
    """Each shift's change by a series of order 4, and the shifts for which that is not enough."""
    count, size = shifts.shape
    n_pairs = size * (size + 1) // 2
    if not _series_seconds(count, *design.shape):
        return np.zeros(count), np.arange(count)
    # Coordinates in which the rows have a mean square of 1 in every direction.
    left, values, right = np.linalg.svd(design / np.sqrt(len(design)), full_matrices=False)
    rows, shifts = left * np.sqrt(len(design)), shifts @ right.T * values
    p = special.expit(eta)
    variance, skew = p * special.expit(-eta), 1 - 2 * p
    derivatives = variance * [np.ones_like(p), skew, 1 - 6 * variance, skew * (1 - 12 * variance)]
    terms = derivatives / np.array([[1], [2], [6], [24]]) * shares

    # u² is the product of the pairs of x and those of δ, where each mixed pair counts twice.
    first, second = np.triu_indices(rows.shape[1])
    pairs = pair_products(np.ascontiguousarray(rows.T)).T * np.where(first == second, 1, 2)
    linear, quadratic = terms[0] @ rows, terms[1] @ pairs
    cubic, quartic = (pairs.T * terms[2]) @ rows, (pairs.T * terms[3]) @ pairs
    changes = shifts @ linear
    typical = np.median(np.abs(changes))
    for part in blocks(count, n_pairs):
        own = np.ascontiguousarray(shifts[part].T)
        squares = pair_products(own)
        inner = quadratic[:, None] + cubic @ own + quartic @ squares
        changes[part] += np.einsum("qb,qb->b", inner, squares)

    # Lagrange's remainder, with |p⁽⁵⁾| ≤ p', which a move of u multiplies by at most exp|u|.
    lengths, sizes = lengths_of(shifts), lengths_of(rows)
    bound = np.linalg.eigvalsh((rows.T * (shares * variance * sizes**3)) @ rows)[-1]
    errors = bound * lengths**5 / 120 * np.exp(lengths * sizes.max())
    return changes, np.flatnonzero(~(errors <= _TOLERANCE * typical))
