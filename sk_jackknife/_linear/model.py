"""A linear model bound to its sample, and the way from a solver's tables to its parameters."""

import copy
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from .._base.errors import Declined, captured_warnings, located
from .._base.numerics import Array, blocks
from .._base.storage import Deferred
from .._data.bound import Replicates
from .._data.sample import Sample
from .._models.columns import Match
from .._models.composites import unwrap
from .._models.fitting import Fitter
from .._models.model import BoundModel
from .._models.outputs import PartialDependence, Predictions, new_rows_of
from ..schemes._deletions import Deletions
from .hansen import hansen_adjustment
from .identification import Identification, check_complete_separation, check_separation
from .pipeline.columns import Asked
from .pipeline.problem import PipelineProblem, problem_of
from .predictions import dependence_shifts, prediction_shifts
from .solvers.entries import entry_of, fast_entry, is_unpenalised, solve
from .solvers.problem import Solution


def solved(
    bound: BoundModel, deletions: Deletions, asked: Asked = Asked.NO_ROWS
) -> tuple[PipelineProblem, Solution]:
    """Solve every deletion, in the full sample's units. Those that need a refit get NaN."""
    pipeline = problem_of(bound, deletions, asked)
    solution = solve(pipeline.problem)
    solution.shifts[pipeline.problem.skipped] = np.nan
    for j in pipeline.problem.skipped:
        solution.failures.pop(j, None)
    if pipeline.steps:
        names = dict.fromkeys(type(step).__name__ for step in pipeline.steps)
        solution.reason += f", behind a refitted {' and '.join(names)}"
    if solution.centres_intercepts and asked is not Asked.NO_ROWS:
        copied = replace(solution, shifts=solution.shifts.copy())
        own = _in_own_units(copied, np.arange(len(bound.features) + 1), pipeline)
        solution.shifts[..., 0] -= own[..., 0].mean(axis=1, keepdims=True)
        solution.optimum[:, 0] -= solution.optimum[:, 0].mean()
    return pipeline, solution


# What a model says, where that has a fast path. Exact types: a subclass may compute something else.
_OUTPUTS: dict[type, Any] = {Predictions: prediction_shifts, PartialDependence: dependence_shifts}


class BoundLinearModel(BoundModel):
    """A model whose last step has an entry, and so a fast path and a design to examine."""

    _identification: Identification | None = None

    def examine(self) -> None:
        super().examine()
        final, base = unwrap(self.model)[1], self._base()
        if not is_unpenalised(final):
            return
        with located("In the full sample ", "."):
            check_complete_separation(self.model, *base.arrays)
        if len(self.features) == final.n_features_in_:
            X, weights = base.arrays[0], self._final_weights(base)
            known = Identification(self.model, X, weights, self.features, self.chosen)
            if self.predictions is not None:
                known.new_rows = new_rows_of(self.predictions)
            known.warn_of_full_sample(self.model, X)
            self._identification = known

    def check_before_refits(self) -> None:
        super().check_before_refits()
        if self._identification is not None:
            with located("In the full sample ", "."):
                self._check_separation(self.model, self._base(), np.arange(self._n_base))

    def _check_identification(self, replicate: Any, rows: Array, match: Match | None) -> None:
        known = self._identification
        if known is not None and not known.has_full_rank(unwrap(replicate)[1]):
            kept = self.sample.take(rows)
            known.check_replicate(replicate, kept.arrays[0], self._final_weights(kept), match)
            self._check_separation(replicate, kept, rows, match.features if match else None)

    def _check_separation(
        self, model: Any, sample: Sample, rows: Array, features: list[str] | None = None
    ) -> None:
        labels = rows if sample.row_labels is None else sample.row_labels
        X, y = sample.arrays
        weights = self._final_weights(sample)
        check_separation(model, X, y, weights, features or self.features, labels)

    def fast_shifts(self, deletions: Deletions) -> Replicates:
        fast_entry(unwrap(self.model)[1])
        if output_shifts := _OUTPUTS.get(type(self.predictions)):
            pipeline, solution = solved(self, deletions, asked=Asked.NEW_ROWS)
            shifts, distance = output_shifts(self, self.predictions, pipeline, solution)
        elif (positions := self.parameters.linear_positions()) is not None:
            pipeline, solution = solved(self, deletions)
            shifts, distance = _coefficient_shifts(positions, pipeline, solution)
        else:
            raise Declined("parameters= asks for more than coef_ and intercept_")
        return Replicates(
            self.estimate,
            shifts,
            solution.reason,
            distance_to_optimum=distance,
            failures=solution.failures,
            diagnostics=solution.diagnostics,
        )

    def hansen_adjustment(self, deletions: Deletions, retuned: bool) -> Array:
        return hansen_adjustment(self, deletions, retuned)

    def diagnostics(self, deletions: Deletions) -> Mapping[str, Array]:
        if not deletions.is_partition:
            return {}
        # They cost a run of the solver, so they wait, on copies that the user cannot change.
        own = copy.copy(self)
        own.sample, own.model = self.sample.copy(), copy.deepcopy(self.model)

        def compute() -> dict[str, Array]:
            with suppress(Declined, ValueError), captured_warnings(), np.errstate(all="ignore"):
                return solved(own, deletions)[1].diagnostics or {}
            return {}

        return Deferred(compute)


def bound_model(
    template: Any, sample: Sample, parameters: Any, n_base: int, fitted: Any = None
) -> BoundModel:
    """Fit a model and bind it. A `fitted` one has been examined before, or only predicts."""
    fitter, started, model = Fitter(template), time.perf_counter(), fitted
    if fitted is None:
        model = fitter.fit_full(sample.head(n_base))
    kind = BoundModel if entry_of(unwrap(model)[1]) is None else BoundLinearModel
    bound = kind(fitter, model, sample, parameters, n_base)
    bound.seconds = time.perf_counter() - started
    if fitted is None:
        bound.examine()
    return bound


def _coefficient_shifts(
    positions: Array, pipeline: PipelineProblem, solution: Solution
) -> tuple[Array, Array]:
    """Return the shifts at `positions` in the flat table, and the fit's distance to the optimum."""
    width = pipeline.problem.fitted.shape[1]
    outputs, columns = np.divmod(positions, width)
    present = np.arange(width) if solution.columns is None else solution.columns
    shifts = _in_own_units(solution, present, pipeline)
    distance = pipeline.problem.fitted[:, present] - solution.optimum
    if solution.centres_intercepts:
        for tables in (shifts, distance):
            tables[..., 0] -= tables[..., 0].mean(axis=-1, keepdims=True)
    positions = outputs * len(present) + np.searchsorted(present, columns)
    shifts, distance = shifts.reshape(len(shifts), -1), distance.ravel()
    if np.array_equal(positions, np.arange(len(distance))):
        return shifts, distance
    return shifts[:, positions], distance[positions]


def _in_own_units(solution: Solution, present: Array, pipeline: PipelineProblem) -> Array:
    """Turn a solution's shifts, in place, into differences between each fit in its own units."""
    shifts = solution.shifts
    moving = [(i, pipeline.moves[c - 1]) for i, c in enumerate(present) if c - 1 in pipeline.moves]
    for part in blocks(len(shifts), shifts[0].size) if moving else ():
        tables = shifts[part]
        for place, move in moving:
            slopes = tables[..., place] + solution.optimum[:, place]
            if pipeline.problem.has_free_intercept and np.ndim(move.origin):
                tables[..., 0] += slopes * move.origin[part, None]
            if np.ndim(move.stretch):
                tables[..., place] += slopes * move.stretch[part, None]
    for output, move in pipeline.target_moves.items():
        # Parameters that are linear in y follow it to (y − origin)/(1 + stretch).
        stretch, table = np.reshape(move.stretch, (-1, 1)), shifts[:, output]
        if present[0] == 0:
            table[:, 0] -= move.origin
        table -= stretch * solution.optimum[output]
        table /= 1 + stretch
    return shifts
