"""Every replicate of a regressor, in a form that can predict."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from .._base.numerics import Array, blocks
from .._base.replicates import Replicates
from .._base.storage import stored_as
from .._data import containers
from .._data.sample import Sample
from .._linear.paths import solver_for
from .._linear.problem import raw_coefficients, scaler_of
from .._models.anatomy import unwrap
from .._models.fitter import Fitter
from .._models.model import BoundModel
from .._models.response import has_log_link
from .._refit.loop import Execution, each_replicate
from ..schemes._deletions import Deletions
from . import choice


@stored_as("linear_predictors")
@dataclass
class LinearPredictors:
    """Replicates held as tables of intercepts and coefficients: (replicates, outputs, 1 + p)."""

    tables: Array
    log_link: bool

    def _mean(self, eta: Array) -> Array:
        return np.exp(eta, out=eta) if self.log_link else eta

    def predict(self, X: Any, output: int) -> Array:
        """Shape (rows, replicates)."""
        X = X if sparse.issparse(X) else containers.as_matrix(X)
        eta = X @ self.tables[:, output, 1:].T
        eta += self.tables[:, output, 0]
        return self._mean(eta)

    def predict_own(self, X: Any, parts: Array) -> Array:
        """Each training row's prediction by the replicate without it: (rows, outputs)."""
        eta = np.empty((len(parts), self.tables.shape[1]))
        for rows in blocks(len(parts), self.tables[0].size):
            own = self.tables[parts[rows]]
            block = containers.as_matrix(containers.take(X, np.arange(rows.start, rows.stop)))
            eta[rows] = own[..., 0] + np.einsum("ntp,np->nt", own[..., 1:], block)
        return self._mean(eta)


@stored_as("model_predictors")
@dataclass
class ModelPredictors:
    """Replicates held as fitted models."""

    models: list[Any]

    def predict(self, X: Any, output: int) -> Array:
        """Shape (rows, replicates)."""
        predictions = np.empty((X.shape[0], len(self.models)))
        for j, model in enumerate(self.models):
            predictions[:, j] = _predict(model, containers.duplicate(X))[:, output]
        return predictions


def _predict(model: Any, X: Any) -> Array:
    return containers.as_matrix(np.asarray(model.predict(X)))


@dataclass
class _HeldOutFit:
    """The job of fitting one replicate and predicting the rows that it left out."""

    fitter: Fitter
    sample: Sample
    deletions: Deletions

    def __call__(self, j: int) -> tuple[Any, Array]:
        model = self.fitter.fit(self.sample.take(self.deletions.kept(j)))
        held_out = _predict(model, containers.take(self.sample.arrays[0], self.deletions.rows(j)))
        if not np.isfinite(held_out).all():
            raise ValueError("its prediction is not finite (NaN or inf)")
        return model, held_out


@dataclass
class RegressorReplicates:
    model: Any
    predictors: LinearPredictors | ModelPredictors
    held_out: Array
    method: str
    reason: str


def replicate_regressor(
    template: Any,
    sample: Sample,
    deletions: Deletions,
    parts: Array,
    method: str,
    how: Execution,
    examine: Callable[[BoundModel, Replicates], None],
) -> RegressorReplicates:
    """`parts` gives each row's deletion. `examine` is shown a fast path's coefficients."""
    fitter = Fitter(template)
    model = fitter.fit_full(sample)
    final = unwrap(model)[1]
    bounds: list[BoundModel] = []

    def fast_path() -> Replicates:
        solver_for(model)
        scaler_of(model)
        bounds.append(BoundModel(template, sample, raw_coefficients, sample.n_rows, model))
        return choice.run_fast(bounds[0], deletions)

    fast = choice.attempt_fast(method, fast_path)
    if not isinstance(fast, str):
        replicates = choice.complete(fast, bounds[0], deletions, how)
        examine(bounds[0], replicates)
        tables = np.add(replicates.shifts, replicates.estimate, out=replicates.shifts)
        linear = LinearPredictors(tables.reshape(-1, *bounds[0].layout.shape), has_log_link(final))
        held_out = linear.predict_own(sample.arrays[0], parts)
        return RegressorReplicates(model, linear, held_out, "fast", replicates.reason)
    models, held_out = [], np.empty((sample.n_rows, containers.column_count(sample.arrays[1])))
    job = _HeldOutFit(fitter, sample, deletions)
    for batch in each_replicate(job, deletions, np.arange(deletions.count), how):
        for j, (replicate, values) in zip(batch.which, batch.values, strict=True):
            models.append(replicate)
            held_out[deletions.rows(j)] = values
    return RegressorReplicates(model, ModelPredictors(models), held_out, "refit", fast)
