"""LinearRegression, Ridge and RidgeClassifier: the optimum, and which formula gives the shifts.

The optimum solves (XᵀWX + αI)β = XᵀWy. The first case that applies serves:

| case | shifts from |
|---|---|
| fixed effects nested in the groups, with no penalty | `leverage`, after `fixed_effects` |
| at least as many parameters as rows | `svd.solve_dual` |
| LinearRegression cuts small singular values | `svd.solve_truncated` |
| a replicate only deletes rows | `leverage` |
| it also has its own penalty, columns or weights | Newton steps, by `Likelihood` |

Where many β fit equally well, LinearRegression takes the shortest (Penrose, 1956).
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sklearn
from scipy import linalg, sparse

from ..._base.errors import Declined, listing, warn
from ..._base.linalg import Spectrum, triangular_factor
from ..._base.numerics import Array
from ..glm.families import Normal, Response
from .fixed_effects import absorb
from .leverage import downdated
from .likelihood import Likelihood
from .problem import Penalty, Problem, Solution
from .svd import solve_dual, solve_truncated

# Past this `closeness` to LinearRegression's cut, an ordinary deletion could cross it.
_NEAR_CUT = 0.05
# The same where a replicate's columns or weights change too.
_NEAR_CUT_IF_MOVING = 1e-3
# A sparse design is examined through its dense Gram matrix.
_MAX_SPARSE_COLUMNS = 2000


def solve_least_squares(problem: Problem) -> Solution:
    cut = _Cut.of(problem)
    if within := _within_levels(problem, cut):
        return within
    dual = solve_dual(problem, 0.0, cut.share, cut.rank)
    return dual or _unpenalised(problem, cut, takes_shortest=True)


def solve_ridge(problem: Problem) -> Solution:
    alphas = np.broadcast_to(np.ravel(problem.penalty.l2), len(problem.fitted))
    if np.ptp(alphas) > 0:
        outputs = [_one_output(problem, i, float(alpha)) for i, alpha in enumerate(alphas)]
        return Solution.side_by_side([solve_ridge(output) for output in outputs])
    alpha, cut = float(alphas[0]), _Cut(_rounding_share(problem))
    if dual := solve_dual(problem, alpha, cut.share):
        return dual
    return _penalised(problem, alpha) if alpha else _unpenalised(problem, cut, takes_shortest=False)


def _one_output(problem: Problem, i: int, alpha: float) -> Problem:
    if len(problem.fitted) == 1:
        return problem
    response, penalty = Response(Normal(), problem.response.y[[i]]), Penalty(l2=alpha)
    return replace(problem, response=response, fitted=problem.fitted[[i]], penalty=penalty)


def _factorised(problem: Problem) -> tuple[Array, Array, Array]:
    """Return the user's fit, R of the design's QR factors, and Qᵀ times that fit's residuals.

    Solving for a correction to that fit keeps small residuals accurate.
    """
    start = problem.centred(problem.fitted)
    weights = problem.base_weights
    return start, *triangular_factor(problem.X, weights, problem.centre, problem.Y, start)


def _penalised(problem: Problem, alpha: float) -> Solution:
    """Solve ridge regression as least squares with a further row, √α·β = 0, per coefficient."""
    start, R, projected = _factorised(problem)
    width = R.shape[1]
    penalty = np.sqrt(alpha) * np.eye(width)[int(problem.has_intercept) :]
    rows = np.block([[R, projected], [penalty, -penalty @ start.T]])
    factor = np.asarray(np.linalg.qr(rows, mode="r"))
    whiten = np.linalg.inv(factor[:width, :width])
    optimum = start + (whiten @ factor[:width, width:]).T
    if problem.stretches is None and problem.only_deletes:
        return downdated(problem, optimum, whiten, "ridge")
    return _refined(problem, optimum, whiten, alpha)


def _unpenalised(problem: Problem, cut: "_Cut", takes_shortest: bool) -> Solution:
    """Solve least squares. If X lacks rank, `takes_shortest` picks the minimum-norm solution."""
    start, R, projected = _factorised(problem)
    spectrum = Spectrum.of(R, problem.centre, len(problem.Y))
    closeness = cut.closeness(spectrum.rank)
    if closeness > _NEAR_CUT:
        if problem.stretches is not None or not problem.only_deletes:
            raise Declined(
                "the columns are so nearly collinear that LinearRegression cuts its rank"
            )
        whiten = _whitener(problem, R, spectrum.whitener)
        return solve_truncated(problem, whiten, spectrum, cut.share)

    if spectrum.rank == problem.X.shape[1]:
        whiten, null = np.linalg.inv(R), np.empty((spectrum.rank, 0))
    elif takes_shortest:
        whiten, null = _row_space(problem, R, spectrum.rank)
    else:
        raise Declined("Ridge(alpha=0) has no definite answer on a rank-deficient design")
    optimum = start + (whiten @ (R @ whiten).T @ projected).T

    if problem.only_deletes:
        solution = downdated(problem, optimum, whiten, "least squares", closeness)
    elif closeness > _NEAR_CUT_IF_MOVING or _drifts_along(problem, null):
        raise Declined("the columns that change with a deletion are collinear")
    else:
        solution = _refined(problem, optimum, whiten, 0.0)
    if null.size:
        _keep_shortest(problem, solution, null)
    return solution


def _row_space(problem: Problem, R: Array, rank: int) -> tuple[Array, Array]:
    """Return a whitener within the row space, where the shortest fit lies, and the null space."""
    _, values, right = np.linalg.svd(R[1:, 1:] if problem.has_intercept else R)
    return _whitener(problem, R, right[:rank].T / values[:rank]), right[rank:].T


def _drifts_along(problem: Problem, null: Array) -> bool:
    if problem.drift is None:
        return False
    columns = problem.drift.columns - int(problem.has_intercept)
    return bool(np.abs(null[columns]).max(initial=0) > 1e-9)


def _refined(problem: Problem, optimum: Array, whiten: Array, alpha: float) -> Solution:
    """Solve by Newton steps, for replicates that have their own penalty, columns or weights."""
    reason = f"{'ridge' if alpha else 'least squares'}, by Newton steps refined to each optimum"
    outputs = []
    for i, parameters in enumerate(optimum[:, None]):
        likelihood = Likelihood(_one_output(problem, i, alpha))
        shifts = likelihood.shifts(parameters, whiten)
        table = likelihood.table(parameters)
        outputs.append(Solution(table, shifts, reason, diagnostics=likelihood.diagnostics))
    return Solution.side_by_side(outputs)


def _within_levels(problem: Problem, cut: "_Cut") -> Solution | None:
    """Solve for the chosen coefficients with fixed effects absorbed; None if that fails."""
    if (absorbed := absorb(problem)) is None:
        return None
    within, columns, n_absorbed = absorbed
    start = np.zeros((len(problem.fitted), len(columns)))
    R, projected = triangular_factor(within.X, within.weights, None, within.Y, start)
    spectrum = Spectrum.of(R, None, len(within.Y))
    assert within.chosen is not None
    if (free := spectrum.unidentified & within.chosen[1:]).any():
        if is_too_wide(problem.matrix):  # any other design has had the general check
            warn_of_unidentified(problem.features[c - 1] for c in columns[free])
        return None
    closeness = cut.closeness(spectrum.rank + n_absorbed - problem.has_intercept)
    if closeness > _NEAR_CUT:
        return None
    whiten = spectrum.whitener
    optimum = (whiten @ (R @ whiten).T @ projected).T
    name = f"least squares within {n_absorbed:,} fixed effects"
    solution = downdated(within, optimum, whiten, name, closeness)
    optimum, shifts = solution.optimum[:, 1:], solution.shifts[..., 1:]
    return Solution(optimum, shifts, solution.reason, columns=columns)


def _whitener(problem: Problem, R: Array, slopes: Array) -> Array:
    """Extend `slopes`, a whitener of the centred columns, to the design with its intercept."""
    if problem.centre is None:
        return slopes
    whiten = linalg.block_diag(1 / R[0, 0], slopes)
    whiten[0, 1:] = -R[0, 1:] @ slopes / R[0, 0]
    return whiten


def _rounding_share(problem: Problem) -> float:
    return max(problem.matrix.shape) * float(np.finfo(problem.model.coef_.dtype).eps)


@dataclass
class _Cut:
    """The rank cutoff of a fit, which drops singular values below a `share` of the largest.

    Where it took an SVD, it had these `singular_values` and kept `rank` of them.
    """

    share: float
    singular_values: Array | None = None
    rank: int | None = None

    @classmethod
    def of(cls, problem: Problem) -> "_Cut":
        """Return the cutoff of a fitted LinearRegression, which takes no SVD of sparse data."""
        model, share = problem.model, _rounding_share(problem)
        if not hasattr(model, "rank_"):
            return cls(share)
        release = tuple(int(part) for part in sklearn.__version__.split(".")[:2] if part.isdigit())
        return cls(float(model.tol) if release >= (1, 9) else share, model.singular_, model.rank_)

    def closeness(self, rank: int) -> float:
        """Return (cutoff/σ)² for the least true singular value σ; infinite if the fit cut it."""
        if self.singular_values is None or self.rank is None or not rank:
            return 0.0
        if self.rank > rank:
            raise Declined("LinearRegression took rounding error for a direction in the data")
        if self.rank < rank:
            return np.inf
        return (self.share * self.singular_values[0] / self.singular_values[rank - 1]) ** 2


def _keep_shortest(problem: Problem, solution: Solution, null: Array) -> None:
    """Correct the shifts in place, so that each replicate is its own minimum-norm solution.

    New units change the norm. An added row outside the row space is left to refitting.
    """
    deletions, shifts = problem.deletions, solution.shifts
    centre = np.zeros(len(null)) if problem.centre is None else problem.centre
    if deletions.adds_rows:
        new = problem.X[-deletions.count :] - centre
        opens_direction = np.linalg.norm(new @ null, axis=1) > 1e-12 * np.linalg.norm(new, axis=1)
        shifts[opens_direction] = np.nan
    stretches = problem.stretches
    if stretches is None or np.abs(null[stretches.any(axis=0)]).max(initial=0) < 1e-12:
        return
    for which, _ in deletions.batches(0, extra=null.size):
        # Length is measured in the replicate's own units.
        tilted = null.T * problem.variance_changes(which)[:, None, :]
        slopes = (shifts[which, :, 1:] + solution.optimum[:, 1:]).swapaxes(1, 2)
        along = np.linalg.solve(np.eye(null.shape[1]) + tilted @ null, tilted @ slopes)
        moves = -along.swapaxes(1, 2) @ null.T
        shifts[which] += np.concatenate([-(moves @ centre)[..., None], moves], axis=-1)


def is_too_wide(design: Any) -> bool:
    return sparse.issparse(design) and design.shape[1] > _MAX_SPARSE_COLUMNS


def warn_of_unidentified(names: Iterable[str]) -> None:
    warn(
        "The design is rank-deficient, so these coefficients are not identified: "
        f"{listing(names, 20)}. Their values and standard errors describe the solver's choice "
        "among equally good fits. Drop the constant or redundant columns (drop='first' in a "
        "one-hot encoding), name the parameters that you need, or add a penalty."
    )
