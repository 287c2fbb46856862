"""LinearRegression and Ridge, by the leverage formula (Miller, 1974).

Deleting the rows g shifts the coefficients by

    δ = −H⁻¹X_gᵀW_g (I − X_g H⁻¹X_gᵀW_g)⁻¹ e_g,

where H = XᵀWX + αI is the Hessian, W the weights and e the residuals. For one row the matrix in
brackets is 1 − leverage. `whiten` is any T with TᵀHT = I, so that H⁻¹ = TTᵀ.
"""

import numpy as np
import sklearn
from scipy import linalg

from .._base.errors import Declined
from .._base.numerics import Array
from .._data import containers
from .._linalg.design import Spectrum, is_well_conditioned, triangular_factor, with_residuals
from .._linalg.downdate import MIN_EIGENVALUE, Downdate, OneRow, cross_products, downdate, times
from . import glm
from .dual import solve_dual
from .problem import Problem, Solution
from .truncated import solve_truncated


def solve_least_squares(problem: Problem) -> Solution:
    return _solve(problem, np.zeros(len(problem.fitted)))


def solve_ridge(problem: Problem) -> Solution:
    return _solve(problem, np.broadcast_to(np.ravel(problem.model.alpha), len(problem.fitted)))


def _solve(problem: Problem, alphas: Array) -> Solution:
    if problem.model.positive:
        raise Declined("positive=True makes the fit a constrained one")
    Y = containers.as_matrix(problem.y)
    if np.ptp(alphas) == 0:
        return _solve_outputs(problem, Y, problem.fitted, float(alphas[0]))
    parts = [
        _solve_outputs(problem, Y[:, [i]], problem.fitted[[i]], float(alpha))
        for i, alpha in enumerate(alphas)
    ]
    return Solution.side_by_side(parts)


def _solve_outputs(problem: Problem, Y: Array, fitted: Array, alpha: float) -> Solution:
    if alpha and problem.variance_changes is not None:
        return glm.solve_rescaled_ridge(problem, Y, fitted, alpha)
    cutoff = _rank_cutoff(problem)
    if (dual := solve_dual(problem, Y, alpha, cutoff)) is not None:
        return dual
    # Solving for a correction to the user's fit keeps small residuals accurate.
    start = problem.centred(fitted)
    R, projected = triangular_factor(problem.X, problem.base_weights, problem.centre, Y, start)
    if alpha:
        penalty = np.sqrt(alpha) * np.eye(R.shape[1])[problem.centre is not None :]
        factor = np.linalg.qr(np.block([[R, projected], [penalty, -penalty @ start.T]]), mode="r")
        R, projected = np.hsplit(factor[: R.shape[1]], [R.shape[1]])
        whiten = np.linalg.inv(R)
        return _downdated(problem, Y, start + (whiten @ projected).T, whiten, "ridge")

    spectrum = Spectrum.of(R, problem.centre, len(Y))
    closeness = _closeness_to_cut(problem, spectrum.rank, cutoff)
    if closeness > 0.05 and problem.variance_changes is None:
        whiten = _whitener(problem, R, spectrum.whitener)
        return solve_truncated(problem, Y, whiten, spectrum, cutoff)
    if closeness > 0.05:
        raise Declined("the columns are so nearly collinear that LinearRegression cuts its rank")
    null = None
    if spectrum.rank == problem.X.shape[1]:
        whiten = np.linalg.inv(R)
    elif hasattr(problem.model, "alpha"):
        raise Declined("Ridge(alpha=0) has no definite answer on a rank-deficient design")
    else:
        # Of all the equally good fits LinearRegression takes the shortest: stay in the row space.
        _, values, right = np.linalg.svd(R if problem.centre is None else R[1:, 1:])
        whiten = _whitener(problem, R, right[: spectrum.rank].T / values[: spectrum.rank])
        null = right[spectrum.rank :].T
    optimum = start + (whiten @ (R @ whiten).T @ projected).T
    solution = _downdated(problem, Y, optimum, whiten, "least squares", closeness)
    if null is not None:
        _keep_shortest(problem, solution, null)
    return solution


def _whitener(problem: Problem, R: Array, slopes: Array) -> Array:
    """The matrix that makes the design orthonormal, from the one for its centred columns."""
    if problem.centre is None:
        return slopes
    whiten = linalg.block_diag(1 / R[0, 0], slopes)
    whiten[0, 1:] = -R[0, 1:] @ slopes / R[0, 0]
    return whiten


def _rank_cutoff(problem: Problem) -> float:
    """The share of the largest singular value below which LinearRegression drops one."""
    release = tuple(int(part) for part in sklearn.__version__.split(".")[:2] if part.isdigit())
    if hasattr(problem.model, "rank_") and release >= (1, 9):
        return float(problem.model.tol)
    return max(problem.X.shape) * float(np.finfo(problem.model.coef_.dtype).eps)


def _closeness_to_cut(problem: Problem, rank: int, cutoff: float) -> float:
    """The share of its square that the last singular value must keep so as not to be cut."""
    if not hasattr(problem.model, "rank_") or not rank:
        return 0.0
    if problem.model.rank_ > rank:
        raise Declined("LinearRegression took rounding error for a direction in the data")
    values = problem.model.singular_
    return np.inf if problem.model.rank_ < rank else (cutoff * values[0] / values[rank - 1]) ** 2


def _downdated(
    problem: Problem, Y: Array, optimum: Array, whiten: Array, name: str, closeness: float = 0.0
) -> Solution:
    deletions, changes = problem.deletions, problem.variance_changes
    formula = _LeverageFormula(problem, optimum, whiten)
    shifts = np.empty((deletions.count, len(optimum), problem.X.shape[1] + 1))
    for which, rows in deletions.batches(len(whiten), extra=shifts[0].size):
        limit = 2 * closeness
        if changes is not None:
            limit *= (1 + changes[which].max(axis=1)) / (1 + changes[which].min(axis=1))
        block = with_residuals(problem.X.take(rows, axis=0), problem.centre, Y[rows], optimum)
        removed = deletions.removed_weights(problem.weights, rows)
        shifts[which] = formula.shifts(block, removed, np.maximum(limit, MIN_EIGENVALUE))
    return Solution(problem.uncentred(optimum), shifts, f"{name}, by the leverage formula")


class _LeverageFormula:
    """Whitening each row is safe on any design. A well-conditioned one can skip that product."""

    def __init__(self, problem: Problem, optimum: Array, whiten: Array) -> None:
        self._problem, self._whiten, self._width = problem, whiten, optimum.shape[1]
        self._back = -problem.uncentred(whiten.T)
        self._inverse = whiten @ whiten.T
        square = whiten.shape[0] == whiten.shape[1]
        self._is_well_conditioned = square and is_well_conditioned(self._inverse)

    def shifts(self, block: Array, removed: Array, limit: Array) -> Array:
        """`block` holds the deleted rows of the design, and then their residuals."""
        width, whiten = self._width, self._whiten
        design, residuals = block[..., :width], block[..., width:]
        if self._is_well_conditioned and block.shape[1] == 1:
            directions = design[:, 0] @ self._inverse
            squares = np.einsum("bp,bp->b", directions, design[:, 0])
            gain = OneRow(directions, removed[:, 0], limit, squares).gain
            sizes = -gain[:, None] * residuals[:, 0]
            return self._problem.uncentred(sizes[..., None] * directions[:, None], overwrite=True)
        if self._is_well_conditioned and block.shape[1] > width:
            # These products are too small to gain from the threads that `times` would wake.
            products = cross_products(block, removed)[..., :width] @ whiten
            system = Downdate(whiten.T @ products[:, :width], limit)
            return system.solve(products[:, width:]) @ self._back
        V = times(design, whiten)
        right = (residuals * removed[..., None]).swapaxes(1, 2) @ V
        return times(downdate(V, removed, limit).solve(right), self._back)


def _keep_shortest(problem: Problem, solution: Solution, null: Array) -> None:
    """Account for the two things that change which of the equally good fits is the shortest."""
    deletions, shifts = problem.deletions, solution.shifts
    centre = np.zeros(len(null)) if problem.centre is None else problem.centre
    if deletions.share < 0:
        new = problem.X[-deletions.count :] - centre
        opens_direction = np.linalg.norm(new @ null, axis=1) > 1e-12 * np.linalg.norm(new, axis=1)
        shifts[opens_direction] = np.nan
    if problem.variance_changes is None:
        return
    for which, _ in deletions.batches(0, extra=null.size):
        # Length is measured in the replicate's own units.
        tilted = null.T * problem.variance_changes[which, None, :]
        slopes = (shifts[which, :, 1:] + solution.optimum[:, 1:]).swapaxes(1, 2)
        along = np.linalg.solve(np.eye(null.shape[1]) + tilted @ null, tilted @ slopes)
        moves = -along.swapaxes(1, 2) @ null.T
        shifts[which] += np.concatenate([-(moves @ centre)[..., None], moves], axis=-1)
