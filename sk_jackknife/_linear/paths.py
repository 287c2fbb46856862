"""The models that have a fast path, and the way from a solver's tables to the parameters."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn import linear_model

from .._base.errors import Declined
from .._base.numerics import Array, blocks
from .._base.replicates import Replicates
from .._models.anatomy import unwrap
from .._models.model import BoundModel
from .._solvers import glm, lasso, least_squares
from .._solvers.problem import Problem, Solution
from ..schemes._deletions import Deletions
from .posing import Posed, pose
from .predictions import prediction_shifts

# Exact types: a subclass may compute something else, so it is refitted.
SOLVERS: dict[type, Callable[[Problem], Solution]] = {
    linear_model.LinearRegression: least_squares.solve_least_squares,
    linear_model.Ridge: least_squares.solve_ridge,
    linear_model.RidgeClassifier: least_squares.solve_ridge_classifier,
    linear_model.LogisticRegression: glm.solve_logistic,
    linear_model.PoissonRegressor: glm.solve_tweedie,
    linear_model.GammaRegressor: glm.solve_tweedie,
    linear_model.TweedieRegressor: glm.solve_tweedie,
    linear_model.Lasso: lasso.solve_elastic_net,
    linear_model.ElasticNet: lasso.solve_elastic_net,
}


def solver_for(model: Any) -> Callable[[Problem], Solution]:
    final = unwrap(model)[1]
    if type(final) not in SOLVERS:
        raise Declined(f"there is no fast path for {type(final).__name__}")
    return SOLVERS[type(final)]


def solved(
    bound: BoundModel, deletions: Deletions, chosen: Array | None = None, for_new_rows: bool = False
) -> tuple[Posed, Solution]:
    """The shifts in the full sample's units; NaN for the deletions that need a refit."""
    solve = solver_for(bound.model)
    posed = pose(bound, deletions, chosen, for_new_rows)
    solution = solve(posed.problem)
    solution.shifts[posed.problem.skipped] = np.nan
    for j in posed.problem.skipped:
        solution.failures.pop(j, None)
    if posed.steps:
        names = dict.fromkeys(type(step).__name__ for step in posed.steps)
        solution.reason += f", behind a refitted {' and '.join(names)}"
    return posed, solution


def model_shifts(bound: BoundModel, deletions: Deletions) -> Replicates:
    solver_for(bound.model)
    if bound.predictions is not None:
        posed, solution = solved(bound, deletions, for_new_rows=True)
        if solution.centres_intercepts:
            own = _in_own_units(
                replace(solution, shifts=solution.shifts.copy()),
                np.arange(len(bound.features) + 1),
                posed,
            )
            solution.shifts[..., 0] -= own[..., 0].mean(axis=1, keepdims=True)
            solution.optimum[:, 0] -= solution.optimum[:, 0].mean()
        return prediction_shifts(bound, bound.predictions, posed, solution)
    if (positions := bound.parameters.linear_positions()) is None:
        raise Declined("parameters= asks for more than coef_ and intercept_")
    outputs, columns = np.divmod(positions, len(bound.features) + 1)
    posed, solution = solved(bound, deletions, bound.chosen)
    present = np.arange(len(bound.features) + 1) if solution.columns is None else solution.columns
    shifts = _in_own_units(solution, present, posed)
    distance = posed.problem.fitted[:, present] - solution.optimum
    if solution.centres_intercepts:
        for tables in (shifts, distance):
            tables[..., 0] -= tables[..., 0].mean(axis=-1, keepdims=True)
    positions = outputs * len(present) + np.searchsorted(present, columns)
    shifts, distance = shifts.reshape(deletions.count, -1), distance.ravel()
    if not np.array_equal(positions, np.arange(len(distance))):
        shifts, distance = shifts[:, positions], distance[positions]
    return Replicates(
        bound.estimate,
        shifts,
        solution.reason,
        distance_to_optimum=distance,
        failures=solution.failures,
    )


def _in_own_units(solution: Solution, present: Array, posed: Posed) -> Array:
    """Shifts between each fit's own units. The solution's are overwritten."""
    shifts = solution.shifts
    moving = [(i, posed.moves[c - 1]) for i, c in enumerate(present) if c - 1 in posed.moves]
    for part in blocks(len(shifts), shifts[0].size) if moving else ():
        tables = shifts[part]
        for place, move in moving:
            slopes = tables[..., place] + solution.optimum[:, place]
            if posed.problem.has_intercept and np.ndim(move.origin):
                tables[..., 0] += slopes * move.origin[part, None]
            if np.ndim(move.stretch):
                tables[..., place] += slopes * move.stretch[part, None]
    return shifts
