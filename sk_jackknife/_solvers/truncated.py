"""LinearRegression on columns so unequal in scale that it cuts small singular values.

The cut depends on the rows, so the leverage formula does not hold. Each replicate's design is
reduced to a p × p factor with the same singular values, and that is cut in the same way: β = Σ
vₖuₖᵀy/σₖ over the singular values σₖ above cutoff·σ₁ (the truncated SVD; Hansen, 1987).
"""

import numpy as np

from .._base.errors import Declined
from .._base.numerics import Array
from .._linalg.design import Spectrum, with_intercept
from .._linalg.downdate import downdate
from .problem import Problem, Solution


def solve_truncated(problem: Problem, whiten: Array, spectrum: Spectrum, cutoff: float) -> Solution:
    deletions, first = problem.deletions, int(problem.centre is not None)
    if deletions.is_infinitesimal or (deletions.share < 0 and spectrum.rank < problem.X.shape[1]):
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
