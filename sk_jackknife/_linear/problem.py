"""From a fitted linear model to plain arrays, and from their solution back to parameters."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from .._base.errors import Declined, listing
from .._base.numerics import Array, all_finite
from .._base.replicates import Replicates
from .._data import containers
from .._linalg.design import column_means
from .._models.anatomy import unwrap
from .._models.model import BoundModel
from .._models.parameters import linear_positions, linear_table
from ..schemes._deletions import Deletions
from .scaling import Scaling, unscaled

# Sparse data is made dense up to this many cells (400 MB).
_MAX_DENSE_CELLS = 5 * 10**7


@dataclass
class Problem:
    """Tables of parameters have a row for each output: intercept (0 if none), coefficients."""

    model: Any
    X: Array
    y: Any
    weights: Array | None
    deletions: Deletions
    features: list[str]
    row_labels: Any
    # Behind a scaler: each deletion's relative change in each column's variance.
    variance_changes: Array | None = None

    @cached_property
    def base_weights(self) -> Array | None:
        return self.deletions.base_weights(self.weights)

    @cached_property
    def centre(self) -> Array | None:
        return column_means(self.X, self.base_weights) if self.model.fit_intercept else None

    @cached_property
    def fitted(self) -> Array:
        return linear_table(self.model)

    def centred(self, table: Array) -> Array:
        """Parameters on `with_intercept(X, centre)`, from a table."""
        if self.centre is None:
            return table[..., 1:].copy()
        parameters = table.copy()
        parameters[..., 0] += table[..., 1:] @ self.centre
        return parameters

    def uncentred(self, parameters: Array, overwrite: bool = False) -> Array:
        """The inverse of `centred`."""
        if self.centre is None:
            return np.concatenate([np.zeros((*parameters.shape[:-1], 1)), parameters], axis=-1)
        table = parameters if overwrite else parameters.copy()
        table[..., 0] -= np.einsum("...p,p->...", parameters[..., 1:], self.centre)
        return table


@dataclass
class Solution:
    optimum: Array
    shifts: Array  # a table for each deletion
    reason: str
    failures: dict[int, BaseException] = field(default_factory=dict)

    @classmethod
    def side_by_side(cls, outputs: list["Solution"]) -> "Solution":
        """One solution from those of separate outputs."""
        if len(outputs) == 1:
            return outputs[0]
        optimum = np.concatenate([output.optimum for output in outputs])
        shifts = np.concatenate([output.shifts for output in outputs], axis=1)
        failures = {j: error for output in outputs for j, error in output.failures.items()}
        return cls(optimum, shifts, outputs[0].reason, failures)


def scaler_of(model: Any) -> StandardScaler | None:
    """The scaler in front of the model, if any. Declines every other composite."""
    steps, final = unwrap(model)
    if model is final:
        return None
    if type(model) is not Pipeline or model.steps[-1][1] is not final:
        outer = model.steps[-1][1] if type(model) is Pipeline else model
        raise Declined(f"there is no fast path through {type(outer).__name__}")
    if len(steps) > 1 or (steps and type(steps[0]) is not StandardScaler):
        raise Declined(
            "the only step that a fast path can refit is one StandardScaler, and this Pipeline "
            f"has {listing(type(step).__name__ for step in steps)}"
        )
    return steps[0] if steps else None


def raw_coefficients(model: Any) -> Array:
    """The table of parameters that applies to the unscaled X; a value for `parameters`."""
    return unscaled(linear_table(unwrap(model)[1]), scaler_of(model))


def linear_path(solve: Callable[[Problem], Solution]) -> Callable[[Any, Deletions], Replicates]:
    def path(bound: BoundModel, deletions: Deletions) -> Replicates:
        scaler = scaler_of(bound.model)
        raw = bound.parameters is raw_coefficients
        positions = None if raw else linear_positions(bound.model, bound.parameters)
        if positions is None and not raw:
            raise Declined("parameters= asks for more than coef_ and intercept_")
        problem, scaling = _pose(bound, deletions, scaler)
        solution = solve(problem)
        shifts, distance = solution.shifts, problem.fitted - solution.optimum
        if scaling is not None:
            shifts[scaling.unsettled] = np.nan
            shifts = shifts if raw else scaling.rescaled(shifts, solution.optimum)
        if raw:
            shifts, distance = unscaled(shifts, scaler), unscaled(distance, scaler)
        shifts, distance = shifts.reshape(deletions.count, -1), distance.ravel()
        if positions is not None and not np.array_equal(positions, np.arange(len(distance))):
            shifts, distance = shifts[:, positions], distance[positions]
        reason = solution.reason + (", behind a refitted StandardScaler" if scaler else "")
        replicates = Replicates(bound.estimate, shifts, reason, failures=solution.failures)
        replicates.distance_to_optimum = distance
        return replicates

    return path


def _pose(bound: BoundModel, deletions: Deletions, scaler: Any) -> tuple[Problem, Scaling | None]:
    sample, final = bound.sample, unwrap(bound.model)[1]
    if others := sorted(sample.params.keys() - bound.fitter.weight_names(sample)):
        raise Declined(f"fit was also given {listing(others)}")
    if getattr(final, "fit_intercept", True) is False and scaler is not None and scaler.with_mean:
        raise Declined("the scaler centres the columns, and the model has no intercept")
    X, y = sample.arrays
    if sparse.issparse(X) and X.shape[0] * X.shape[1] > _MAX_DENSE_CELLS:
        raise Declined(f"sparse X is only made dense up to {_MAX_DENSE_CELLS:,} cells")
    try:
        X = containers.as_matrix(X)
    except ValueError as error:
        raise Declined("X holds numbers as text") from error
    steps, last = unwrap(bound.fitter.template)
    weights = bound.fitter.weights_of(last, sample)
    problem = Problem(final, X, y, weights, deletions, bound.features, sample.row_labels)
    # The full fit has checked its own rows, but not new ones.
    if deletions.share < 0 and not all_finite(X):
        raise sample.missing_error(bound.name) or Declined("X is not finite")
    if scaler is None:
        return problem, None
    scaling = Scaling(scaler, X, deletions, bound.fitter.weights_of(steps[0], sample))
    problem.X, problem.variance_changes = scaling.X, scaling.variance_changes
    return problem, scaling
