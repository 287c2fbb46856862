"""What a model's solver is given, and what it gives back.

Tables of parameters have a row for each output: the intercept (0 if none), then the coefficients.
Solvers work in the full sample's units, whatever a Pipeline's steps do to a replicate's.

A row's leverage is w·xᵀH⁻¹x, for the Hessian H and the row's weight w in it, and a group's is the
sum of its rows'. Cook's (1977) distance is δᵀHδ/(p·φ), for the exact shift δ, p parameters and the
dispersion φ (Pregibon, 1981). Under a penalty p is the sum of the leverages.
"""

from dataclasses import dataclass, field
from enum import Enum
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..._base.errors import Declined
from ..._base.linalg import column_means
from ..._base.numerics import Array, total_weight
from ..._data import containers
from ...schemes._deletions import Deletions, Reweighting
from ..glm.families import Response
from ..glm.newton import Drift

# Sparse data is made dense up to this many cells (400 MB).
_MAX_DENSE_CELLS = 5 * 10**7


def dense(matrix: Any) -> Array:
    if sparse.issparse(matrix) and matrix.shape[0] * matrix.shape[1] > _MAX_DENSE_CELLS:
        raise Declined(f"sparse X is only made dense up to {_MAX_DENSE_CELLS:,} cells")
    return containers.as_matrix(matrix)


class Change(Enum):
    """What a replicate may do besides deleting rows. A solver declares those that it reproduces."""

    MOVING_UNITS = "columns whose units change with the rows, as a scaler's do"
    FILLED_CELLS = "cells that change with the other rows, as an imputer's do"
    REWEIGHTING = "replicates that reweight rows"
    ADDED_ROWS = "new rows"
    DERIVATIVES = "derivatives"


@dataclass(frozen=True)
class Penalty:
    """l1·Σ|β| + ½·l2·Σβ², added to the loss summed over the rows. That of least squares is ½e²."""

    l1: float = 0.0
    # One number, or one for each output.
    l2: Any = 0.0
    # Whether both are multiplied by the rows' total weight, as where a model averages its loss.
    per_weight: bool = False
    # Whether no coefficient may be negative.
    positive: bool = False
    # The intercept's penalty, as a share of a coefficient's.
    intercept_share: float = 0.0

    @property
    def is_absent(self) -> bool:
        return not (self.l1 or np.any(self.l2))


@dataclass
class Problem:
    # The fitted last step.
    model: Any
    penalty: Penalty
    # The columns that reach the model, dense or sparse.
    matrix: Any
    response: Response
    weights: Array | None
    deletions: Deletions
    fitted: Array
    has_intercept: bool
    features: list[str]
    row_labels: Any
    # The columns of a table that are wanted; None for all. The others need not be identified.
    chosen: Array | None = None
    # The deletions that are left to refitting.
    skipped: Array = field(default_factory=lambda: np.empty(0, dtype=int))
    # Each deletion's relative change in each column's unit, which reweights the penalty.
    stretches: Array | None = None
    drift: Drift | None = None
    reweighting: Reweighting | None = None

    @cached_property
    def X(self) -> Array:
        return dense(self.matrix)

    @cached_property
    def base_weights(self) -> Array | None:
        return self.deletions.base_weights(self.weights)

    @cached_property
    def centre(self) -> Array | None:
        """The columns' means, or zeros if the intercept is penalised; None if there is none."""
        if self.has_free_intercept:
            return column_means(self.X, self.base_weights)
        return np.zeros(self.matrix.shape[1]) if self.has_intercept else None

    @property
    def has_free_intercept(self) -> bool:
        """Whether the intercept makes up for any change in a column's origin."""
        return self.has_intercept and not self.penalty.intercept_share

    @property
    def Y(self) -> Array:
        """The response, with shape (rows, outputs)."""
        return self.response.y.T

    @property
    def penalty_scale(self) -> float:
        """The penalty's multiplier in the full sample: the total weight if `per_weight`, or 1."""
        if not self.penalty.per_weight:
            return 1.0
        return total_weight(self.base_weights, self.matrix.shape[0])

    @property
    def changes(self) -> list[Change]:
        present = {
            Change.MOVING_UNITS: self.stretches is not None,
            Change.FILLED_CELLS: self.drift is not None,
            Change.REWEIGHTING: self.reweighting is not None,
            Change.ADDED_ROWS: self.deletions.adds_rows,
            Change.DERIVATIVES: self.deletions.is_infinitesimal,
        }
        return [change for change in Change if present[change]]

    @property
    def wanted(self) -> Array:
        """The indices of the deletions that the solver is to solve: all but those `skipped`."""
        return np.delete(np.arange(self.deletions.count), self.skipped)

    @property
    def only_deletes(self) -> bool:
        """Whether the rows that stay keep their weights, and their columns keep their span."""
        return self.drift is None and self.reweighting is None

    def stretches_of(self, which: Array) -> Array:
        """Return some deletions' stretch of each column of the design; an intercept's is 0."""
        if self.stretches is None:
            return np.zeros((len(which), self.matrix.shape[1] + self.has_intercept))
        return np.hstack([np.zeros((len(which), int(self.has_intercept))), self.stretches[which]])

    def variance_changes(self, which: Any) -> Array:
        assert self.stretches is not None
        return self.stretches[which] * (2 + self.stretches[which])

    def centred(self, table: Array) -> Array:
        """Convert a table of parameters to those of the design `with_intercept(X, centre)`."""
        if self.centre is None:
            return table[..., 1:].copy()
        parameters = table.copy()
        parameters[..., 0] += table[..., 1:] @ self.centre
        return parameters

    def uncentred(self, parameters: Array, overwrite: bool = False) -> Array:
        """Convert parameters of the centred design back to a table; the inverse of `centred`."""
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
    # The model's columns that these tables have; None for all.
    columns: Array | None = None
    # Whether the model reports its intercepts less their mean.
    centres_intercepts: bool = False
    diagnostics: dict[str, Array] | None = None

    @classmethod
    def side_by_side(cls, outputs: list["Solution"]) -> "Solution":
        """Join the solutions of separate outputs into one, averaging their diagnostics."""
        if len(outputs) == 1:
            return outputs[0]
        optimum = np.concatenate([output.optimum for output in outputs])
        shifts = np.concatenate([output.shifts for output in outputs], axis=1)
        failures = {j: error for output in outputs for j, error in output.failures.items()}
        known = [output.diagnostics for output in outputs if output.diagnostics is not None]
        means = {n: np.mean([own[n] for own in known], axis=0) for n in known[0]} if known else None
        return cls(optimum, shifts, outputs[0].reason, failures, diagnostics=means)


def diagnostics(
    problem: Problem, leverages: Array, squares: Array, pearson: Array | None
) -> dict[str, Array] | None:
    """Return the leverages and Cook's distances, or None unless the deletions partition the rows.

    `squares` has δᵀHδ for each deletion and output. `pearson` is each output's sum of squared
    Pearson residuals; None if the dispersion is 1.
    """
    if not problem.deletions.is_partition or not problem.deletions.deletes_rows:
        return None
    n_parameters, weights = leverages.sum(), problem.weights
    n_rows = len(problem.Y) if weights is None else np.count_nonzero(weights)
    dispersion = np.ones(1) if pearson is None else pearson / (n_rows - n_parameters)
    distances = squares @ (1 / (n_parameters * dispersion * len(dispersion)))
    return {"leverage": leverages, "cooks_distance": distances}
