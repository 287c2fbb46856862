"""Refits that predict the rows that they left out, and a regressor's replicates as predictors."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.ensemble import BaggingRegressor
from sklearn.pipeline import Pipeline

from .._base.errors import Declined
from .._base.numerics import Array
from .._base.storage import stored_as
from .._checks.review import Stage, review
from .._checks.run import Run
from .._data import containers
from .._data.bound import Replicates
from .._data.sample import Sample
from .._linear.model import bound_model, solved
from .._linear.pipeline.columns import Asked
from .._linear.pipeline.problem import PipelineProblem, layers
from .._linear.predictions import (
    LinearPredictors,
    held_out_predictors,
    predictions_of,
    predictor_shifts,
)
from .._linear.solvers.entries import fast_entry
from .._linear.solvers.problem import Solution
from .._models.composites import chain, parts, unwrap
from .._models.fitting import Fitter, tightened
from .._models.model import BoundModel
from .._models.traits import traits_of
from .._refit.loop import Execution, raise_first
from ..schemes._advice import AUTO_REFITS
from ..schemes._deletions import Deletions
from . import engine


@stored_as("model_predictors")
@dataclass
class ModelPredictors:
    """Replicates held as fitted models."""

    models: list[Any]

    def at(self, X: Any) -> Callable[[slice, int], Array]:
        """Return a function from some of these rows and an output to (rows, replicates)."""

        def predict(rows: slice, output: int) -> Array:
            some = containers.take(X, np.arange(rows.start, rows.stop))
            return np.column_stack([predictions_of(own, some)[:, output] for own in self.models])

        return predict


def _is_bagged(model: Any) -> bool:
    """Return whether a model's members each miss some rows, and no step before them sees y."""
    *wrappers, final = chain(model)
    steps = [part for step in unwrap(model)[0] for _, part in parts(step)]
    return (
        traits_of(final).is_bagged(final)
        and all(type(wrapper) is Pipeline for wrapper in wrappers)
        and all(traits_of(step).ignores_y for step in steps)
    )


@stored_as("bagged_predictors")
@dataclass
class BaggedPredictors:
    """The jackknife+-after-bootstrap (Kim, Xu and Barber, 2020) of a fitted, bagged ensemble.

    The replicate without row i is the mean of the members that never saw it. `unseen` marks the
    training rows that each member missed: (members, rows).
    """

    model: Any
    unseen: Array

    @classmethod
    def of(cls, model: Any, sample: Sample) -> "BaggedPredictors":
        samples = unwrap(model)[1].estimators_samples_
        unseen = np.ones((len(samples), sample.n_rows), dtype=bool)
        for member, rows in zip(unseen, samples, strict=True):
            member[rows] = False
        if not unseen.any(axis=0).all():
            raise Declined("some row was seen by every member")
        return cls(model, unseen)

    def _members(self, X: Any) -> list[Callable[[Any], Array]]:
        """Return, for each member, a function from some of these rows to its predictions."""
        steps, final = unwrap(self.model)
        for step in steps:
            X = step.transform(containers.duplicate(X))
        X = containers.standardise(X)
        if not sparse.issparse(X):  # only BaggingRegressor's members take other things than floats
            X = np.asarray(X) if type(final) is BaggingRegressor else containers.as_matrix(X)
        features = getattr(final, "estimators_features_", [slice(None)] * len(self.unseen))

        def predictor(member: Any, columns: Any) -> Callable[[Any], Array]:
            return lambda rows: containers.as_matrix(member.predict(X[rows][:, columns]))

        return [predictor(*pair) for pair in zip(final.estimators_, features, strict=True)]

    def predict_own(self, X: Any, n_outputs: int) -> Array:
        """Return each training row's out-of-bag prediction: (rows, outputs)."""
        totals = np.zeros((X.shape[0], n_outputs))
        for predict, unseen in zip(self._members(X), self.unseen, strict=True):
            if len(rows := np.flatnonzero(unseen)):
                totals[rows] += predict(rows)
        return totals / self.unseen.sum(axis=0)[:, None]

    def at(self, X: Any) -> Callable[[slice, int], Array]:
        """Return a function from some of these rows and an output to (rows, replicates)."""
        by_member = np.stack([predict(slice(None)) for predict in self._members(X)], axis=-1)
        shares = self.unseen / self.unseen.sum(axis=0)
        return lambda rows, output: by_member[rows, output] @ shares


@dataclass
class HeldOutFit:
    """The job of fitting a model's replicates, and asking each about the rows that it left out."""

    fitter: Fitter
    sample: Sample
    deletions: Deletions
    how: Execution
    method: str = "predict"
    # If not, only a classifier's classes are kept of each model.
    keeps_models: bool = False

    def __call__(self, j: int) -> tuple[Any, Any]:
        model = self.fitter.fit(self.sample.take(self.deletions.kept(j)))
        X = containers.take(self.sample.arrays[0], self.deletions.rows(j))
        values = getattr(model, self.method)(X)
        if not isinstance(values, list):  # a classifier of several outputs gives a table for each
            values = np.asarray(values)
        if self.keeps_models and not np.isfinite(values).all():
            raise ValueError("its prediction is not finite (NaN or inf)")
        return values, model if self.keeps_models else getattr(model, "classes_", None)

    def run(self, which: Array) -> Iterator[tuple[int, Array, Any]]:
        """Yield each of these deletions, its rows' predictions, and what is kept of its model."""
        for batch in engine.refits(Run(self.deletions, self.how), self, which):
            for j, (values, kept) in zip(batch.which, batch.values, strict=True):
                yield j, values, kept

    def converged(self, model: Any) -> "HeldOutFit":
        """Return the job with its solver run to convergence, as a fast path's gaps need."""
        template = self.fitter.template
        return replace(self, fitter=Fitter(tightened(template, model) or template))

    def solved(self, model: Any, asked: Asked) -> tuple[BoundModel, PipelineProblem, Solution]:
        """Solve every deletion from the full fit, `model`. Decline if it has no fast path."""
        fast_entry(unwrap(model)[1])
        layers(model)
        bound = bound_model(self.fitter.template, self.sample, "auto", self.sample.n_rows, model)
        with engine.watched(Run(self.deletions, self.how)):
            return bound, *solved(bound, self.deletions, asked=asked)


@dataclass
class RegressorReplicates:
    predictors: LinearPredictors | ModelPredictors | BaggedPredictors
    # Each row's prediction by the replicate that left it out.
    held_out: Array
    method: str
    reason: str
    deletions: Deletions


def replicate_predictions(
    job: HeldOutFit, model: Any, method: str, folds: Deletions | None
) -> RegressorReplicates:
    """Return the replicates of a regressor, `model`. Under cv="auto", `folds` may stand in."""
    (X, y), deletions = job.sample.arrays, job.deletions
    # Members that never saw a row may have seen the rest of its group.
    if folds and not deletions.keeps_groups and method != "refit" and _is_bagged(model):
        # Too few members, or uneven weights, can leave a row that every member saw.
        with suppress(Declined):
            bagged = BaggedPredictors.of(model, job.sample)
            held_out = bagged.predict_own(X, containers.column_count(y))
            reason = "the jackknife+-after-bootstrap, from the members that never saw each row"
            return RegressorReplicates(bagged, held_out, "fast", reason, deletions)
    max_gaps = AUTO_REFITS if folds and method != "fast" else deletions.count
    fast = engine.attempt_fast(method, lambda: _from_one_fit(job, model, max_gaps))
    if not isinstance(fast, str):
        return fast
    if folds:
        deletions, fast = folds, f'cv="auto" took {folds.count} {folds.noun}s, since {fast}'
    held_out = np.empty((job.sample.n_rows, containers.column_count(y)))
    models = _refit_into(held_out, replace(job, deletions=deletions), np.arange(deletions.count))
    predictors = ModelPredictors(list(models.values()))
    return RegressorReplicates(predictors, held_out, "refit", fast, deletions)


def _from_one_fit(job: HeldOutFit, model: Any, max_gaps: int) -> RegressorReplicates:
    deletions, (bound, pipeline, solution) = job.deletions, job.solved(model, Asked.NEW_ROWS)
    with np.errstate(all="ignore"):
        linear = predictor_shifts(bound, pipeline, solution)
    gaps = np.flatnonzero(~np.isfinite(linear.tables).all(axis=(1, 2)))
    if len(gaps) > max_gaps:
        raise Declined(f"its fast path leaves {len(gaps):,} refits")
    raise_first(solution.failures, deletions, job.how)
    fitted, positions = pipeline.problem.fitted, bound.parameters.linear_positions()
    linear.tables[gaps] = solution.shifts[gaps] = 0
    # The replicates are shifts from the user's own fit, which may stop short of the optimum.
    distance = fitted - solution.optimum
    eta = held_out_predictors(pipeline, solution) + distance[:, 0]
    held_out = linear.response(eta + pipeline.problem.X @ distance[:, 1:].T)
    if len(gaps) < deletions.count / 2:
        shifts = solution.shifts.reshape(deletions.count, -1)[:, positions]
        run = Run(deletions, job.how, bound, Replicates(bound.estimate, shifts))
        run.replicates.distance_to_optimum = distance.ravel()[positions]
        run.record = run.make_record()
        review(run, Stage.FINISHED)
    linear.tables[..., : fitted.shape[1]] += fitted
    if len(gaps):
        linear.refitted = _refit_into(held_out, job.converged(model), gaps)
        solution.reason += f"; {len(gaps)} of {deletions.count} recomputed directly"
    return RegressorReplicates(linear, held_out, "fast", solution.reason, deletions)


def _refit_into(held_out: Array, job: HeldOutFit, which: Array) -> dict[int, Any]:
    """Write the predictions of some deletions, and return their models."""
    models = {}
    for j, values, model in job.run(which):
        models[j], held_out[job.deletions.rows(j)] = model, containers.as_matrix(values)
    return models
