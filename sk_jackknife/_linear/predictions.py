"""The replicates of a linear model's predictions, and of its partial dependence curves.

A replicate's predictor is a table of coefficients times [1, the full fit's columns, the vectors
along which its own columns differ from those].
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import special
from sklearn.preprocessing import StandardScaler

from .._base.cost import SECONDS_PER_CELL, SECONDS_PER_PRODUCT, expect
from .._base.errors import Declined, captured_warnings
from .._base.linalg import times
from .._base.numerics import Array, blocks, lengths_of
from .._base.storage import stored_as
from .._data import containers
from .._models.model import BoundModel
from .._models.outputs import (
    PartialDependence,
    Predictions,
    new_rows_of,
    response_method_of,
    tables_of,
)
from ..schemes._deletions import Rows
from .glm.taylor import pair_products
from .pipeline.columns import Basis
from .pipeline.problem import PipelineProblem, layers
from .pipeline.rowwise import is_ufunc, require_row_by_row
from .pipeline.walk import transformed
from .solvers.entries import fast_entry
from .solvers.problem import Solution, dense

# What the series may leave out, as a share of the median change. The shifts themselves
# are held to 8e-7.
_SERIES_TOLERANCE = 1e-8
# The time of one exact change, in multiply-adds of a matrix product.
_EXACT_COST = 200


@stored_as("linear_predictors")
@dataclass
class LinearPredictors:
    """Replicates' predictors, as `tables` of shape (replicates, outputs, 1 + columns + bases)."""

    tables: Array
    log_link: bool
    x_steps: list[Any] = field(default_factory=list)
    y_steps: list[Any] = field(default_factory=list)
    bases: list[Basis] = field(default_factory=list)
    # By position, the replicates that are held as fitted models.
    refitted: dict[int, Any] = field(default_factory=dict)

    def design(self, X: Any) -> Any:
        return transformed(self.x_steps, X, self.bases)

    def response(self, eta: Array) -> Array:
        """Return predictions on the scale of y from the linear predictor, which may be changed."""
        values = np.exp(eta, out=eta) if self.log_link else eta
        for step in reversed(self.y_steps):
            # The step refuses the NaN of a replicate that is left to refitting.
            known = np.isfinite(values)
            if known.any():
                with captured_warnings():
                    values[known] = np.ravel(step.inverse_transform(values[known][:, None]))
        return values

    def at(self, X: Any) -> Callable[[slice, int], Array]:
        """Return a function from a slice of X and an output to predictions (rows, replicates)."""
        design = self.design(X)

        def predict(rows: slice, output: int) -> Array:
            eta = design[rows] @ self.tables[:, output, 1:].T
            eta += self.tables[:, output, 0]
            values = self.response(eta)
            for j, table in held.items():
                values[:, j] = table[rows, output]
            return values

        held = {j: predictions_of(model, X) for j, model in self.refitted.items()}
        return predict


def predictions_of(model: Any, X: Any) -> Array:
    return containers.as_matrix(np.asarray(model.predict(containers.duplicate(X))))


def predictor_shifts(
    bound: BoundModel, pipeline: PipelineProblem, solution: Solution
) -> LinearPredictors:
    """Return `LinearPredictors` whose tables are the replicates' shifts from the optimum."""
    problem, (bases, drift), tables = pipeline.problem, pipeline.drift(), solution.shifts
    if drift is not None:
        parameters = (solution.optimum + tables)[..., int(not problem.has_intercept) :]
        tables = np.concatenate([tables, drift.coefficients(parameters, slice(None))], axis=-1)
    return replace(inverse_link(bound, pipeline), tables=tables, bases=bases)


def inverse_link(bound: BoundModel, pipeline: PipelineProblem) -> LinearPredictors:
    """Return `LinearPredictors` with no tables, to turn a linear predictor into a prediction."""
    problem, y_steps = pipeline.problem, layers(bound.model)[1]
    has_several_outputs = len(problem.fitted) > 1
    for step in y_steps:
        if type(step) is StandardScaler:  # each replicate undoes its own scaling
            if has_several_outputs:
                raise Declined("a scaler on several outputs has no fast path for predictions")
        elif not (step.inverse_func is None or is_ufunc(step.inverse_func)):
            if has_several_outputs:
                raise Declined("TransformedTargetRegressor's inverse_func may mix the outputs")
            name, y = "TransformedTargetRegressor's inverse_func", problem.Y
            require_row_by_row(step.inverse_transform, y, step.inverse_transform(y.copy()), name)
    log_link = fast_entry(problem.model).link(problem.model) == "log"
    return LinearPredictors(np.empty(0), log_link, pipeline.steps, y_steps)


def prediction_shifts(
    bound: BoundModel, wanted: Predictions, pipeline: PipelineProblem, solution: Solution
) -> tuple[Array, Array]:
    """Return the predictions' shifts, and the user's fit's predictions less the exact optimum's."""
    moves, problem = predictor_shifts(bound, pipeline, solution), pipeline.problem
    count, design = len(moves.tables), dense(moves.design(new_rows_of(wanted)))
    design = np.column_stack([np.ones(len(design)), design])
    own = design[:, : problem.fitted.shape[1]]
    eta, fitted = own @ solution.optimum.T, own @ problem.fitted.T
    is_class = wanted.response_method == "predict" and hasattr(problem.model, "classes_")
    if problem.deletions.is_infinitesimal and (is_class or moves.y_steps):
        raise Declined("the derivative of these predictions is not known")
    start = fitted if is_class else eta
    change = _change_in_response(wanted.response_method, problem.model, moves, start)
    expect(count * eta.size * SECONDS_PER_CELL)
    shifts = np.empty((count, len(bound.estimate)))
    for part in blocks(count, eta.size, 2**15):
        moved = times(moves.tables[part], design.T).swapaxes(1, 2)
        change(moved, shifts[part].reshape(len(moved), len(eta), -1))
    shifts[~np.isfinite(moves.tables).all(axis=(1, 2))] = np.nan
    distance = np.zeros((1, len(eta), len(bound.estimate) // len(eta)))
    if not is_class:
        change((fitted - eta)[None], distance)
    return shifts, distance.ravel()


def held_out_predictors(pipeline: PipelineProblem, solution: Solution) -> Array:
    """Return each row's linear predictor under the replicate that left it out: (rows, outputs)."""
    problem, parts = pipeline.problem, pipeline.problem.deletions.part_of_rows()
    eta = np.empty((len(parts), len(solution.optimum)))
    for rows in blocks(len(parts), solution.optimum.size):
        own = rows if isinstance(problem.deletions, Rows) else parts[rows]
        tables = solution.shifts[own] + solution.optimum
        eta[rows] = tables[..., 0] + np.einsum("ntp,np->nt", tables[..., 1:], problem.X[rows])
        if problem.drift is not None:
            along = problem.drift.coefficients(tables[..., int(not problem.has_intercept) :], own)
            eta[rows] += np.einsum("ntb,nb->nt", along, problem.drift.vectors[rows])
    return eta


def _change_in_response(
    method: str, model: Any, moves: LinearPredictors, eta: Array
) -> Callable[[Array, Array], Any]:
    """Return f(moved, out), which writes into `out` how predictions change if `eta` gains `moved`.

    Both have shape (replicates, rows, outputs), and `moved` may be overwritten. Changes in
    probabilities and through the log link are computed without cancellation.
    """
    if method == "predict_proba":
        return partial(_logistic_change if eta.shape[1] == 1 else _softmax_change, eta)
    if method == "predict" and hasattr(model, "classes_"):

        def response(eta: Array) -> Array:
            places = eta > 0 if eta.shape[-1] == 1 else eta.argmax(axis=-1)[..., None]
            return model.classes_.astype(float).take(places)

    elif moves.y_steps:
        response = moves.response
    elif moves.log_link:
        return lambda moved, out: np.multiply(np.expm1(moved, out=moved), np.exp(eta), out=out)
    else:
        return lambda moved, out: np.copyto(out, moved)
    before = response(eta.copy())
    return lambda moved, out: np.subtract(response(eta + moved), before, out=out)


def _logistic_change(eta: Array, moved: Array, out: Array) -> None:
    """Write the changes ∓p(1 − p)·g/(1 + p·g) in the two probabilities, for g = exp(moved) − 1."""
    p, growth = special.expit(eta[:, 0]), np.expm1(moved[..., 0], out=moved[..., 0])
    scale = growth * p
    scale += 1
    growth *= p * special.expit(-eta[:, 0])
    np.negative(np.divide(growth, scale, out=out[..., 1]), out=out[..., 0])


def _softmax_change(eta: Array, moved: Array, out: Array) -> None:
    p, growth = special.softmax(eta, axis=1), np.expm1(moved, out=moved)
    mean = np.einsum("jrc,rc->jr", growth, p)[..., None]
    np.divide(p * (growth - mean), 1 + mean, out=out)


def dependence_shifts(
    bound: BoundModel, wanted: PartialDependence, pipeline: PipelineProblem, solution: Solution
) -> tuple[Array, Array]:
    """Return the curve's shifts, and the curve of the user's fit less that of the exact optimum.

    It takes one grid value at a time, and holds no table of replicates × rows × grid. The mean of a
    linear prediction is the prediction at the mean row, so for that the rows are averaged first.
    """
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
            changes[:, 1], left = _mean_changes(design, shares, eta[:, 0], tables[:, 0])
        if not point:  # every grid value costs about as much as the first
            expect(shifts.shape[-1] * len(left) * eta.size * SECONDS_PER_CELL)
        change = _change_in_response(method, pipeline.problem.model, moves, eta)
        for part in blocks(len(left), eta.size, 2**15):
            moved = times(tables[left[part]], design.T).swapaxes(1, 2)
            by_row = np.empty((len(moved), len(eta), changes.shape[1]))
            change(moved, by_row)
            changes[left[part]] = shares @ by_row
        shifts[..., point] = changes[:, -shifts.shape[1] :]  # of two classes, the second
    shifts[is_gap] = np.nan
    return shifts[:-1].reshape(len(tables) - 1, -1), shifts[-1].ravel()


def _series_seconds(count: int, n_rows: int, size: int) -> float:
    """Return about how long `_mean_changes` takes, or 0 where it would not be tried."""
    n_pairs = size * (size + 1) // 2
    products = n_pairs**2 * (count + n_rows)
    if products > _EXACT_COST * count * n_rows:
        return 0.0
    return products * SECONDS_PER_PRODUCT + n_pairs * (count + n_rows) * SECONDS_PER_CELL


def _mean_changes(design: Array, shares: Array, eta: Array, shifts: Array) -> tuple[Array, Array]:
    """Return each shift's change in the mean probability, and the shifts that need an exact sum.

    With p = expit(η) and u = xᵀδ, the mean moves by Σᵣ mean(p⁽ʳ⁾·uʳ)/r!, here to order 4. Each term
    is a polynomial in the shift δ, whose coefficients are found once from all the rows.
    """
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
    return changes, np.flatnonzero(~(errors <= _SERIES_TOLERANCE * typical))
