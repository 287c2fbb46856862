"""Least squares by the SVD, in two cases where the leverage formula fails.

`solve_dual` serves wide designs. Deleting rows gives the same fit as replacing their y by its
left-out prediction. With A = (XXᵀ + αI)⁻¹, the left-out residuals of rows g are A[g, g]⁻¹(Ay)[g].
This holds at α = 0 too, where every leverage is 1 (Rifkin and Lippert, 2007).

`solve_truncated` serves fits that drop small singular values, which differ in each replicate. Its
design is reduced to a p × p factor with the same singular values, and that is cut in the same way:
β = Σ vₖuₖᵀy/σₖ over the singular values σₖ above cutoff·σ₁ (the truncated SVD; Hansen, 1987).
"""

import numpy as np
from scipy import linalg

from ..._base.errors import Declined
from ..._base.linalg import Spectrum, downdate, with_intercept
from ..._base.numerics import Array
from .problem import Problem, Solution

# Unlike the primal's QR, the SVD here loses digits to columns of unequal scale.
_MAX_CONDITION = 1e12


def solve_dual(
    problem: Problem, alpha: float, cutoff: float, kept_rank: int | None = None
) -> Solution | None:
    """Solve a wide design through its dual; return None if it is not wide, or is ill-conditioned.

    The user's fit cut singular values below `cutoff` times the largest, and kept `kept_rank`.
    """
    deletions, centre, Y = problem.deletions, problem.centre, problem.Y
    adding, n = deletions.adds_rows, deletions.n_base
    if n - (centre is not None) > problem.X.shape[1] or (adding and problem.weights is not None):
        return None
    if problem.stretches is not None or not problem.only_deletes:
        if alpha:
            return None
        raise Declined("behind a scaler or imputer, least squares needs more rows than parameters")
    X = problem.X if centre is None else problem.X - centre
    roots = np.ones(n) if problem.weights is None else np.sqrt(problem.weights)
    # An orthonormal basis of what the intercept leaves to the coefficients.
    basis = np.eye(n) if centre is None else linalg.null_space(roots[None])
    left, values, right = np.linalg.svd(basis.T @ (X[:n] * roots[:, None]), full_matrices=False)
    left = basis @ left
    full_rank = kept_rank in (None, len(values))
    if not alpha and not (full_rank and values[-1] > 10 * cutoff * values[0]):
        return None
    gains = 1 / (values**2 + alpha)
    if gains[-1] > _MAX_CONDITION * gains[0]:
        return None
    # The linear map from weighted y to the parameters.
    effect = (left * (values * gains)) @ right
    mean = np.zeros(Y.shape[1])
    if centre is not None:
        effect = np.column_stack([roots / (roots @ roots), effect])
        mean = roots**2 @ Y[:n] / (roots @ roots)
    response = (Y[:n] - mean) * roots[:, None]
    optimum = response.T @ effect
    if centre is not None:
        optimum[:, 0] += mean
    if adding:
        shifts = _added(problem, X[n:], Y[n:], optimum, right, values**2 * gains, alpha)
    else:
        shifts = _deleted(problem, (left * gains) @ left.T, response, effect, alpha)
    reason = f"{'ridge' if alpha else 'least squares'}, through the dual"
    return Solution(problem.uncentred(optimum), problem.uncentred(shifts), reason)


def _deleted(problem: Problem, A: Array, response: Array, effect: Array, alpha: float) -> Array:
    """Return the shifts: minus the left-out residuals times `effect`, the map from y to β."""
    deletions, dual = problem.deletions, A @ response
    shifts = np.empty((deletions.count, response.shape[1], effect.shape[1]))
    for which, rows in deletions.batches(effect.shape[1] + len(A)):
        if deletions.is_infinitesimal:
            residuals = deletions.share * alpha * dual[rows]
        else:
            systems = A[rows[:, :, None], rows[:, None, :]]
            safe = np.linalg.cond(systems) < 1e7
            systems[~safe] = np.eye(rows.shape[1])
            residuals = np.linalg.solve(systems, dual[rows])
            residuals[~safe] = np.nan
        shifts[which] = -residuals.swapaxes(1, 2) @ effect[rows]
    return shifts


def _added(
    problem: Problem, X: Array, Y: Array, optimum: Array, right: Array, kept: Array, alpha: float
) -> Array:
    """Return each new row's shift, δ = H⁻¹x·e/(1 + xᵀH⁻¹x), by the Sherman–Morrison formula."""
    has_intercept = problem.centre is not None
    # α times H⁻¹x, which stays finite as α goes to 0.
    directions = X - (X @ right.T * kept) @ right
    leverage = np.einsum("jp,jp->j", X, directions)
    residuals = Y - X @ optimum[:, has_intercept:].T
    if has_intercept:
        share = alpha / (problem.deletions.n_rows - len(X))
        directions = np.column_stack([np.full(len(X), share), directions])
        residuals, leverage = residuals - optimum[:, 0], leverage + share
    is_sound = alpha + leverage > 1e-6 * np.einsum("jp,jp->j", X, X)
    divisor = np.where(is_sound, alpha + leverage, np.nan)
    return (residuals / divisor[:, None])[..., None] * directions[:, None]


def solve_truncated(problem: Problem, whiten: Array, spectrum: Spectrum, cutoff: float) -> Solution:
    deletions, first = problem.deletions, int(problem.centre is not None)
    if deletions.is_infinitesimal or (deletions.adds_rows and spectrum.rank < problem.X.shape[1]):
        raise Declined("LinearRegression cuts small singular values of this design")
    factor = spectrum.values[:, None] * spectrum.right * spectrum.norms
    Z = with_intercept(problem.X, problem.centre) @ whiten
    Y, base = problem.Y, problem.base_weights
    mean = np.average(Y, axis=0, weights=base) if first else np.zeros(Y.shape[1])
    Y = Y - mean
    moments = (Z if base is None else Z * base[:, None]).T @ Y
    identity = np.eye(Z.shape[1])

    def fit(grams: Array, right: Array) -> Array:
        roots = np.linalg.cholesky(grams)
        projected = np.linalg.solve(roots, right)
        centred_factor = roots[:, first:, first:].swapaxes(1, 2) @ factor
        slopes = np.linalg.pinv(centred_factor, cutoff) @ projected[:, first:]
        if not first:
            return slopes.swapaxes(1, 2)
        whitened = factor @ slopes
        constant = (projected[:, :1] - roots[:, None, 1:, 0] @ whitened) / roots[:, :1, :1]
        intercept = whiten[:1] @ np.concatenate([constant, whitened], axis=1) + mean
        return np.concatenate([intercept, slopes], axis=1).swapaxes(1, 2)

    optimum = fit(identity[None], moments[None])[0]
    shifts = np.full((deletions.count, *optimum.shape), np.nan)
    for which, rows in deletions.batches(len(identity), extra=4 * factor.size):
        removed = deletions.removed_weights(problem.weights, rows)
        safe = downdate(Z[rows], removed).safe
        V = Z[rows[safe]]
        taken = (V * removed[safe, :, None]).swapaxes(1, 2)
        shifts[which[safe]] = fit(identity - taken @ V, moments - taken @ Y[rows[safe]]) - optimum
    reason = "least squares, with each replicate's small singular values cut"
    return Solution(problem.uncentred(optimum), problem.uncentred(shifts), reason)
