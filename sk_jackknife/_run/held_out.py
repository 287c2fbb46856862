"""Refits that predict the rows that they left out, and a regressor's replicates as predictors."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from sklearn import ensemble
from sklearn.pipeline import Pipeline

from .._base.errors import Declined
from .._base.numerics import Array
from .._base.replicates import Replicates
from .._base.storage import stored_as
from .._checks.review import Stage, review
from .._checks.run import Run
from .._data import containers
from .._data.sample import Sample
from .._linear.model import bound_model, solved
from .._linear.pipeline.columns import Asked
from .._linear.pipeline.problem import PipelineProblem, layers
from .._linear.predictions import LinearPredictors, predictions_of, predictor_shifts
from .._linear.solvers.entries import fast_entry
from .._linear.solvers.problem import Solution
from .._models.composites import chain, parts, unwrap
from .._models.fitting import Fitter, for_model, seeded, tightened, with_splits
from .._models.model import BoundModel
from .._models.traits import traits_of
from .._refit.loop import Execution, raise_first
from ..schemes._advice import AUTO_REFITS
from ..schemes._deletions import Deletions
from ..schemes._planning import is_auto, plan, shuffled_folds
from . import engine
from .driver import Options

_CV_PLUS_FOLDS = 10


@stored_as("model_predictors")
@dataclass
class ModelPredictors:
    """Replicates held as fitted models."""

    models: list[Any]

    def at(self, X: Any) -> Callable[[slice, int], Array]:
        """Return a function from some of these rows and an output to (rows, replicates)."""

        def predict(rows: slice, output: int) -> Array:
            some = containers.take(X, np.arange(rows.start, rows.stop))
            return np.column_stack(
                [predictions_of(model, some)[:, output] for model in self.models]
            )

        return predict


def is_bagged(model: Any) -> bool:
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
        if not sparse.issparse(X):
            X = (
                np.asarray(X)
                if isinstance(final, ensemble.BaggingRegressor)
                else containers.as_matrix(X)
            )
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
    """The job of fitting one replicate and asking it about the rows that it left out."""

    fitter: Fitter
    sample: Sample
    deletions: Deletions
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

    def run(self, which: Array, how: Execution) -> Iterator[tuple[int, Array, Any]]:
        """Yield each of these deletions, its rows' predictions, and what is kept of its model."""
        for batch in engine.refits(Run(self.deletions, how), self, which):
            for j, (values, kept) in zip(batch.which, batch.values, strict=True):
                yield j, values, kept


def _refit_into(held_out: Array, job: HeldOutFit, which: Array, how: Execution) -> dict[int, Any]:
    """Write the predictions of some deletions, and return their models."""
    models = {}
    for j, values, model in job.run(which, how):
        models[j], held_out[job.deletions.rows(j)] = model, containers.as_matrix(values)
    return models


@dataclass
class RegressorReplicates:
    model: Any
    predictors: LinearPredictors | ModelPredictors | BaggedPredictors
    held_out: Array
    method: str
    reason: str
    deletions: Deletions


def _after_bootstrap(template: Any, sample: Sample, rows: Deletions) -> RegressorReplicates:
    model = Fitter(template).fit_full(sample)
    X, y = sample.arrays
    bagged = BaggedPredictors.of(model, sample)
    held_out = bagged.predict_own(X, containers.column_count(y))
    reason = "the jackknife+-after-bootstrap, from the members that never saw each row"
    return RegressorReplicates(model, bagged, held_out, "fast", reason, rows)


def replicate_predictions(
    regressor: Any, sample: Sample, groups: Any, options: Options
) -> RegressorReplicates:
    """Return a regressor's replicates, under the scheme that the options ask for."""
    chooses = is_auto(options.cv)
    deletions = plan(None if chooses else options.cv, sample, groups)
    if not deletions.is_partition:
        raise ValueError(
            "Jackknife+ needs each row left out exactly once, and the deletions of "
            f"{type(options.cv).__name__} overlap or reweight. Use cv=None, Blocks or KFold."
        )
    template = seeded(regressor, options.random_state)
    sample = for_model(regressor, with_splits(regressor, sample, groups))
    # Members that never saw a row may have seen the rest of its group.
    if chooses and groups is None and options.method != "refit" and is_bagged(template):
        # Too few members, or uneven weights, can leave a row that every member saw.
        with suppress(Declined):
            return _after_bootstrap(template, sample, deletions)
    folds = shuffled_folds(deletions, _CV_PLUS_FOLDS, options.random_state) if chooses else None
    return _replicated(template, sample, deletions, options.method, options.execution, folds)


def _replicated(
    template: Any,
    sample: Sample,
    deletions: Deletions,
    method: str,
    how: Execution,
    folds: Deletions | None,
) -> RegressorReplicates:
    """Take the fast path, or refit. Any `folds` serve instead where many would need a refit."""
    fitter = Fitter(template)
    model = fitter.fit_full(sample)

    def fast_path() -> tuple[BoundModel, PipelineProblem, Solution, LinearPredictors]:
        fast_entry(unwrap(model)[1])
        layers(model)
        bound = bound_model(template, sample, "auto", sample.n_rows, model)
        with engine.watched(Run(deletions, how)):
            pipeline, solution = solved(bound, deletions, asked=Asked.NEW_ROWS)
            return bound, pipeline, solution, predictor_shifts(bound, pipeline, solution)

    fast = engine.attempt_fast(method, fast_path)
    if folds is not None and method != "fast" and not isinstance(fast, str):
        n_gaps = np.count_nonzero(~np.isfinite(fast[3].tables).all(axis=(1, 2)))
        fast = fast if n_gaps <= AUTO_REFITS else f"its fast path leaves {n_gaps:,} refits"
    if isinstance(fast, str):
        if folds is not None:
            deletions, fast = folds, f'cv="auto" took {folds.count} {folds.noun}s, since {fast}'
        held_out = np.empty((sample.n_rows, containers.column_count(sample.arrays[1])))
        job = HeldOutFit(fitter, sample, deletions, keeps_models=True)
        models = _refit_into(held_out, job, np.arange(deletions.count), how)
        predictors = ModelPredictors(list(models.values()))
        return RegressorReplicates(model, predictors, held_out, "refit", fast, deletions)
    bound, pipeline, solution, linear = fast
    raise_first(solution.failures, deletions, how)
    fitted, positions = pipeline.problem.fitted, bound.parameters.linear_positions()
    gaps = np.flatnonzero(~np.isfinite(linear.tables).all(axis=(1, 2)))
    linear.tables[gaps] = solution.shifts[gaps] = 0
    if len(gaps) < deletions.count / 2:
        shifts = solution.shifts.reshape(deletions.count, -1)[:, positions]
        distance = (fitted - solution.optimum).ravel()[positions]
        replicates = Replicates(bound.estimate, shifts, distance_to_optimum=distance)
        run = Run(deletions, how, bound, replicates)
        run.record = run.make_record()
        review(run, Stage.FINISHED)
    linear.tables[..., : fitted.shape[1]] += fitted
    held_out = linear.predict_own(sample.arrays[0], deletions.part_of_rows())
    if len(gaps):
        tight = Fitter(tightened(template, model) or template)
        job = HeldOutFit(tight, sample, deletions, keeps_models=True)
        linear.refitted = _refit_into(held_out, job, gaps, how)
        solution.reason += f"; {len(gaps)} of {deletions.count} recomputed directly"
    return RegressorReplicates(model, linear, held_out, "fast", solution.reason, deletions)
