"""A StandardScaler that is refitted in each replicate.

Solvers work in the full sample's units. A replicate's own scaler then matters twice: it
reweights the penalty, column by column, and it changes the units of the reported coefficients.
"""

from typing import Any

import numpy as np

from .._base.numerics import EPS, Array
from ..schemes._deletions import Deletions
from ..statistics._moment_shifts import central_moment_shifts
from ..statistics._weighing import Weighing


def _offset_and_scale(scaler: Any) -> tuple[Array, Array]:
    ones = np.ones(scaler.n_features_in_)
    return (
        scaler.mean_ if scaler.with_mean else 0 * ones,
        scaler.scale_ if scaler.with_std else ones,
    )


def unscaled(tables: Array, scaler: Any) -> Array:
    """Tables of parameters for scaled columns, as they apply to the original ones."""
    if scaler is None:
        return tables
    offset, scale = _offset_and_scale(scaler)
    slopes = tables[..., 1:] / scale
    return np.concatenate([tables[..., :1] - (slopes @ offset)[..., None], slopes], axis=-1)


class Scaling:
    def __init__(self, scaler: Any, X: Array, deletions: Deletions, weights: Array | None) -> None:
        offset, scale = _offset_and_scale(scaler)
        self.X = (X - offset) / scale
        columns, weighing = np.ascontiguousarray(self.X.T), Weighing(deletions, weights)
        self._drifts = None
        if scaler.with_mean:
            mean = np.average(columns, axis=1, weights=weighing.base)
            self._drifts = weighing.mean_shift(columns, mean[:, None]).T
        self.variance_changes = None
        self.unsettled = np.zeros(deletions.count, dtype=bool)
        if scaler.with_std:
            variance, shifts = central_moment_shifts("var", columns, weighing)
            # The scaler leaves alone a column whose variance is within rounding of zero.
            constant = (scaler.scale_ != np.sqrt(scaler.var_)) | (scaler.var_ == 0)
            threshold = (weighing.total * scaler.mean_ * EPS / scale) ** 2
            after = variance + shifts.T
            same_side = np.where(constant, after <= threshold / 4, after > 4 * threshold)
            self.unsettled = ~same_side.all(axis=1)
            self.variance_changes = shifts.T / np.where(constant, np.inf, variance)
            self.variance_changes[self.unsettled] = 0

    def rescaled(self, shifts: Array, optimum: Array) -> Array:
        """Shifts in the full sample's units, as shifts between each fit's own units."""
        slopes = shifts[..., 1:] + optimum[:, 1:]
        if self._drifts is not None:
            shifts[..., 0] += np.einsum("jtp,jp->jt", slopes, self._drifts)
        if self.variance_changes is not None:
            stretch = self.variance_changes / (1 + np.sqrt(1 + self.variance_changes))
            shifts[..., 1:] += slopes * stretch[:, None]
        return shifts
