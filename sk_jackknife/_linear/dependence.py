"""The replicates of a partial dependence curve, one grid value at a time.

No table of replicates × rows × grid is held. Where the prediction is linear in the coefficients,
its mean is the prediction at the mean row, so the rows are averaged first.
"""

import numpy as np

from .._base.errors import Declined
from .._base.numerics import Array, blocks
from .._linalg.downdate import times
from .._models.inspection import PartialDependence, response_method_of, tables_of
from .._models.model import BoundModel
from .._solvers.problem import Solution, dense
from .posing import Posed
from .predictions import change_in_response, predictor_shifts
from .series import mean_changes


def dependence_shifts(
    bound: BoundModel, wanted: PartialDependence, posed: Posed, solution: Solution
) -> tuple[Array, Array]:
    """With the user's fit's distance from the optimum."""
    moves, method = predictor_shifts(bound, posed, solution), response_method_of(bound.model)
    if posed.problem.deletions.is_infinitesimal and moves.y_steps:
        raise Declined("the derivative of these predictions is not known")
    is_linear = method != "predict_proba" and not (moves.log_link or moves.y_steps)
    # The user's own fit is one more shift from the optimum.
    own = np.zeros((1, *moves.tables.shape[1:]))
    own[0, :, : solution.optimum.shape[1]] = posed.problem.fitted - solution.optimum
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
            changes[:, 1], left = mean_changes(design, shares, eta[:, 0], tables[:, 0])
        change = change_in_response(method, posed.problem.model, moves, eta)
        for part in blocks(len(left), eta.size, 2**15):
            moved = times(tables[left[part]], design.T).swapaxes(1, 2)
            by_row = np.empty((len(moved), len(eta), changes.shape[1]))
            change(moved, by_row)
            changes[left[part]] = shares @ by_row
        shifts[..., point] = changes[:, -shifts.shape[1] :]  # of two classes, the second
    shifts[is_gap] = np.nan
    return shifts[:-1].reshape(len(tables) - 1, -1), shifts[-1].ravel()
