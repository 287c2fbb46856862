"""LinearRegression, Ridge and RidgeClassifier: the optimum, its rank, and which formula applies.

The optimum solves (XᵀWX + αI)β = XᵀWy. Where that has many solutions, LinearRegression takes the
shortest (Penrose, 1956). The shifts come from `leverage`, `dual` or `truncated`.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import sklearn
from scipy import linalg

from .._base.errors import Declined
from .._base.numerics import Array
from .._linalg.design import Spectrum, triangular_factor
from .._linalg.families import Normal, Response
from .dual import solve_dual
from .fixed_effects import absorb
from .leverage import downdated
from .likelihood import Likelihood
from .problem import Penalty, Problem, Solution
from .truncated import solve_truncated
from .unidentified import warn_if_unexamined


def solve_least_squares(problem: Problem) -> Solution:
    cutoff = _rank_cutoff(problem)
    within = _within_levels(problem, problem.Y, cutoff)
    return within or _solve_outputs(problem, problem.Y, problem.fitted, 0.0, shortest=True)


def solve_ridge(problem: Problem) -> Solution:
    Y, alphas = problem.Y, np.broadcast_to(np.ravel(problem.penalty.l2), len(problem.fitted))
    if np.ptp(alphas) == 0:
        return _solve_outputs(problem, Y, problem.fitted, float(alphas[0]))
    parts = [
        _solve_outputs(problem, Y[:, [i]], problem.fitted[[i]], float(alpha))
        for i, alpha in enumerate(alphas)
    ]
    return Solution.side_by_side(parts)


def _solve_outputs(
    problem: Problem, Y: Array, fitted: Array, alpha: float, shortest: bool = False
) -> Solution:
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
        optimum = start + (whiten @ projected).T
        if problem.stretches is None and problem.only_deletes:
            return downdated(problem, Y, optimum, whiten, "ridge")
        return _refined(problem, Y, optimum, whiten, alpha)

    spectrum = Spectrum.of(R, problem.centre, len(Y))
    closeness = _closeness_to_cut(problem, spectrum.rank, cutoff)
    if closeness > 0.05 and problem.stretches is None and problem.only_deletes:
        whiten = _whitener(problem, R, spectrum.whitener)
        return solve_truncated(problem, Y, whiten, spectrum, cutoff)
    if closeness > 0.05:
        raise Declined("the columns are so nearly collinear that LinearRegression cuts its rank")
    null = None
    if spectrum.rank == problem.X.shape[1]:
        whiten = np.linalg.inv(R)
    elif not shortest:
        raise Declined("Ridge(alpha=0) has no definite answer on a rank-deficient design")
    else:
        # Of all the equally good fits LinearRegression takes the shortest: stay in the row space.
        _, values, right = np.linalg.svd(R if problem.centre is None else R[1:, 1:])
        whiten = _whitener(problem, R, right[: spectrum.rank].T / values[: spectrum.rank])
        null = right[spectrum.rank :].T
    optimum = start + (whiten @ (R @ whiten).T @ projected).T
    if problem.only_deletes:
        solution = downdated(problem, Y, optimum, whiten, "least squares", closeness)
    else:
        drifting: Any = (
            [] if problem.drift is None else problem.drift.columns - problem.has_intercept
        )
        if closeness > 1e-3 or (null is not None and np.abs(null[drifting]).max(initial=0) > 1e-9):
            raise Declined("the columns that change with a deletion are collinear")
        solution = _refined(problem, Y, optimum, whiten, 0.0)
    if null is not None:
        _keep_shortest(problem, solution, null)
    return solution


def _refined(problem: Problem, Y: Array, optimum: Array, whiten: Array, alpha: float) -> Solution:
    """Where a replicate has its own penalty, columns or weights, the formula is iterated."""
    reason = f"{'ridge' if alpha else 'least squares'}, by Newton steps refined to each optimum"
    outputs = []
    for y, parameters in zip(Y.T, optimum[:, None], strict=True):
        likelihood = Likelihood(
            replace(problem, response=Response(Normal(), y[None]), penalty=Penalty(l2=alpha))
        )
        shifts = likelihood.shifts(parameters, whiten)
        outputs.append(Solution(likelihood.table(parameters), shifts, reason))
    return Solution.side_by_side(outputs)


def _within_levels(problem: Problem, Y: Array, cutoff: float) -> Solution | None:
    """The chosen coefficients with the fixed effects absorbed; None if that does not apply."""
    if (absorbed := absorb(problem, Y)) is None:
        return None
    within, columns, n_absorbed = absorbed
    start = np.zeros((Y.shape[1], len(columns)))
    R, projected = triangular_factor(within.X, within.weights, None, within.Y, start)
    spectrum = Spectrum.of(R, None, len(Y))
    assert within.chosen is not None
    if (free := spectrum.unidentified & within.chosen[1:]).any():
        warn_if_unexamined(problem.matrix, [problem.features[c - 1] for c in columns[free]])
        return None
    closeness = _closeness_to_cut(
        problem, spectrum.rank + n_absorbed - problem.has_intercept, cutoff
    )
    if closeness > 0.05:
        return None
    whiten = spectrum.whitener
    optimum = (whiten @ (R @ whiten).T @ projected).T
    name = f"least squares within {n_absorbed:,} fixed effects"
    solution = downdated(within, within.Y, optimum, whiten, name, closeness)
    return Solution(
        solution.optimum[:, 1:], solution.shifts[..., 1:], solution.reason, columns=columns
    )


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
    return max(problem.matrix.shape) * float(np.finfo(problem.model.coef_.dtype).eps)


def _closeness_to_cut(problem: Problem, rank: int, cutoff: float) -> float:
    """The share of its square that the last singular value must keep so as not to be cut."""
    if not hasattr(problem.model, "rank_") or not rank:
        return 0.0
    if problem.model.rank_ > rank:
        raise Declined("LinearRegression took rounding error for a direction in the data")
    values = problem.model.singular_
    return np.inf if problem.model.rank_ < rank else (cutoff * values[0] / values[rank - 1]) ** 2


def _keep_shortest(problem: Problem, solution: Solution, null: Array) -> None:
    """Account for the two things that change which of the equally good fits is the shortest."""
    deletions, shifts = problem.deletions, solution.shifts
    centre = np.zeros(len(null)) if problem.centre is None else problem.centre
    if deletions.share < 0:
        new = problem.X[-deletions.count :] - centre
        opens_direction = np.linalg.norm(new @ null, axis=1) > 1e-12 * np.linalg.norm(new, axis=1)
        shifts[opens_direction] = np.nan
    if (
        problem.stretches is None
        or np.abs(null[problem.stretches.any(axis=0)]).max(initial=0) < 1e-12
    ):
        return
    for which, _ in deletions.batches(0, extra=null.size):
        # Length is measured in the replicate's own units.
        tilted = null.T * problem.variance_changes(which)[:, None, :]
        slopes = (shifts[which, :, 1:] + solution.optimum[:, 1:]).swapaxes(1, 2)
        along = np.linalg.solve(np.eye(null.shape[1]) + tilted @ null, tilted @ slopes)
        moves = -along.swapaxes(1, 2) @ null.T
        shifts[which] += np.concatenate([-(moves @ centre)[..., None], moves], axis=-1)
