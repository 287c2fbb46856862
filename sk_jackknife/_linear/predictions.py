"""The replicates of a linear predictor at rows that they were not fitted to.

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

from .._base.cost import SECONDS_PER_CELL, expect
from .._base.errors import Declined, captured_warnings
from .._base.linalg import times
from .._base.numerics import Array, blocks
from .._base.storage import stored_as
from .._data import containers
from .._models.model import BoundModel
from .._models.outputs import Predictions, new_rows_of
from ..schemes._deletions import Rows
from .pipeline.columns import Basis
from .pipeline.problem import PipelineProblem, layers
from .pipeline.rowwise import is_ufunc, require_row_by_row
from .pipeline.walk import transformed
from .solvers.entries import fast_entry
from .solvers.problem import Solution, dense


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

    def predict_own(self, X: Any, parts: Array) -> Array:
        """Return each training row's prediction by the replicate without it: (rows, outputs)."""
        design, eta = self.design(X), np.empty((len(parts), self.tables.shape[1]))
        for rows in blocks(len(parts), self.tables[0].size):
            own = self.tables[parts[rows]]
            eta[rows] = own[..., 0] + np.einsum("ntp,np->nt", own[..., 1:], dense(design[rows]))
        return self.response(eta)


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
    change = change_in_response(wanted.response_method, problem.model, moves, start)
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


def change_in_response(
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
