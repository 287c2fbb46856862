"""From a fitted model, with all that wraps it, to a `Problem` on plain arrays."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.compose import TransformedTargetRegressor
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from ..._base.errors import Declined, listing
from ..._base.numerics import Array, all_finite
from ..._data import containers
from ..._models import composites
from ..._models.model import BoundModel
from ..._models.parameters import linear_table
from ...schemes._deletions import Deletions
from ..glm.newton import Drift
from ..solvers.entries import allowed, fast_entry, require_allowed
from ..solvers.problem import Problem, dense
from ..solvers.response import with_class_weights
from .columns import Asked, Basis, Columns, Context, Move, vectors
from .rowwise import is_ufunc, require_row_by_row, transform
from .walk import WRAPPERS, require_known, traced


@dataclass
class PipelineProblem:
    problem: Problem
    steps: list[Any]
    # How each of the model's columns moves, where it does.
    moves: dict[int, Move]
    # The same for its outputs.
    target_moves: dict[int, Move]

    def drift(
        self, keep: Callable[[Basis], bool] = lambda _: True
    ) -> tuple[list[Basis], Drift | None]:
        """Return the bases and `Drift` of the moves that units cannot undo; `vectors` is empty."""
        problem, terms = self.problem, []
        for column, move in self.moves.items():
            # An intercept makes up for a change of origin. Without one, that is a term too.
            own = list(move.terms.items())
            if not problem.has_free_intercept:
                own.append(((), -move.origin))
            for basis, sizes in own:
                if np.any(sizes) and keep(basis):
                    terms.append((basis, column + problem.has_intercept, sizes))
        if not terms:
            return [], None
        bases, columns, all_sizes = zip(*terms, strict=True)
        places = {basis: i for i, basis in enumerate(dict.fromkeys(bases))}
        return list(places), Drift(
            np.empty((0, len(places))),
            np.array([places[basis] for basis in bases]),
            np.array(columns),
            np.nan_to_num(np.column_stack(all_sizes), posinf=0, neginf=0),
            problem.matrix.shape[1] + problem.has_intercept,
        )


def layers(model: Any, as_tuned: bool = False) -> tuple[list[Any], list[Any]]:
    """Return the steps that transform X and those that transform y; decline any other wrapper.

    With `as_tuned`, a search stands for the model that it chose.
    """
    x_steps: list[Any] = []
    y_steps = []
    while model is not composites.unwrap(model)[1]:
        if type(model) is Pipeline:
            require_allowed(model, allowed(WRAPPERS[Pipeline]))
            *before, model = [step for _, step in model.steps if composites.is_model(step)]
            x_steps += before
        elif type(model) is TransformedTargetRegressor:
            require_allowed(model, allowed("regressor transformer func inverse_func check_inverse"))
            y_steps.append(model.transformer_)
            model = model.regressor_
        elif as_tuned and composites.is_search(model):
            model = model.best_estimator_
        else:
            raise Declined(f"there is no fast path through {type(model).__name__}")
    for step in x_steps:
        require_known(step)
    for step in y_steps:
        # Nothing follows the moves of a scaler on y but the model itself.
        is_last_scaler = type(step) is StandardScaler and step is y_steps[-1]
        if type(step) is not FunctionTransformer and not is_last_scaler:
            raise Declined(f"there is no fast path through {type(step).__name__} on y")
        require_known(step)
    return x_steps, y_steps


def problem_of(
    bound: BoundModel, deletions: Deletions, asked: Asked = Asked.NO_ROWS, as_tuned: bool = False
) -> PipelineProblem:
    """Reduce a fitted model, with all that wraps it, to plain arrays."""
    sample, final = bound.sample, composites.unwrap(bound.model)[1]
    entry, (steps, y_steps) = fast_entry(final), layers(bound.model, as_tuned)
    X, y = sample.arrays
    y_context = Context(deletions.plain, lambda _: None, Asked.NO_ROWS, deletions)
    target_moves: dict[int, Move] = {}
    for step in y_steps:
        y, target_moves = _transformed_y(step, y, y_context)
    # Each argument of `fit` must be claimed as some step's weights, or as a search's groups.
    is_searched = any(map(composites.is_search, composites.chain(bound.model)))
    claimed: set[str | None] = {"groups"} if is_searched else set()
    given = sample if deletions.reweighting is None else bound.fitter.with_unit_weights(sample)

    def weights_of(step: Any) -> Array | None:
        claimed.add(bound.fitter.weight_name(step, given, bound.model))
        return bound.fitter.weights_of(step, given, bound.model)

    context = Context(deletions.plain, weights_of, asked, deletions)
    columns, weights = traced(steps, X, context), weights_of(final)
    if others := sorted(sample.params.keys() - claimed):
        raise Declined(f"fit was also given {listing(others)}")
    # The full fit has checked its own rows, but not new ones.
    if deletions.adds_rows and not all_finite(dense(columns.matrix)):
        raise sample.missing_error(bound.name) or Declined("X is not finite")
    problem = Problem(
        model=final,
        penalty=entry.penalty(final),
        matrix=columns.matrix,
        response=entry.response(final, y),
        weights=weights,
        deletions=deletions.plain,
        fitted=linear_table(final),
        has_intercept=bool(final.fit_intercept),
        features=bound.features,
        row_labels=sample.row_labels,
        chosen=bound.chosen,
        reweighting=deletions.reweighting,
    )
    pipeline = PipelineProblem(problem, steps, columns.moves, target_moves)
    _require_equivariance(pipeline)
    context.refit(y_context.to_refit)
    _add_moves(pipeline, context)
    context.refit(_losses_to_refit(columns, problem, asked))
    problem.skipped = np.flatnonzero(context.to_refit)
    if entry.balances is not None:
        pipeline.problem = with_class_weights(problem, y, entry.balances)
    return pipeline


def _require_equivariance(pipeline: PipelineProblem) -> None:
    """Decline unless a scaler on y changes only the units and the origin of the parameters."""
    problem, moves = pipeline.problem, pipeline.target_moves.values()
    is_linear = problem.response.family.is_quadratic and not problem.penalty.l1
    if moves and not is_linear:
        raise Declined("a scaler on y changes more than the units of this model")
    if not problem.has_free_intercept and any(np.any(move.origin) for move in moves):
        raise Declined("a scaler centres y, and the model has no intercept")


def _transformed_y(step: Any, y: Any, context: Context) -> tuple[Array, dict[int, Move]]:
    given = containers.as_matrix(y)
    if type(step) is StandardScaler:
        scaled = traced([step], given, context)
        return scaled.matrix, scaled.moves
    output = transform(step, Columns(lambda: given))
    if not (step.func is None or is_ufunc(step.func)):
        require_row_by_row(step.transform, given, output, "TransformedTargetRegressor's func")
    return containers.as_matrix(containers.standardise(output)), {}


def _add_moves(pipeline: PipelineProblem, context: Context) -> None:
    """Give the problem the stretches and the drift of its columns' moves."""
    problem, (n, p) = pipeline.problem, pipeline.problem.matrix.shape
    stretched = {c: move for c, move in pipeline.moves.items() if np.any(move.stretch)}
    if stretched:
        problem.stretches = np.zeros((p, problem.deletions.count)).T
        for column, move in stretched.items():
            problem.stretches[:, column] = move.stretch
            # The move now reads that same memory.
            pipeline.moves[column] = replace(move, stretch=problem.stretches[:, column])
    for move in pipeline.moves.values():
        for sizes in move.terms.values():
            context.refit(~np.isfinite(sizes))
    candidates = pipeline.drift()[0]
    found = dict(zip(candidates, vectors(candidates, context.visited, n), strict=True))
    bases, problem.drift = pipeline.drift(lambda basis: bool(found[basis].any()))
    if problem.drift is not None:
        problem.drift.vectors = np.column_stack([found[basis] for basis in bases])


def _losses_to_refit(columns: Columns, problem: Problem, asked: Asked) -> Array:
    """Return the deletions that lose an encoder's or indicator's column and must be refitted.

    A solver keeps the lost column, now a constant c, and so fits Xβ + c·βₖ where a refit has Xβ.
    If a reference category is lost, a refit drops another level's column instead. Refit:

    1. Every loss, if the replicates must predict, or if there is no penalty and all parameters are
       wanted.
    2. Under a penalty, a lost reference, whose choice changes the fit. Any other loss has βₖ = 0.
    3. With no penalty, the loss of a wanted column, or of one that moves (so that c may not be 0)
       if the intercept is wanted.
    4. Without a free intercept to absorb c, also a lost reference, and any column that moves or has
       c ≠ 0.
    """
    deletions, lost = columns.losses
    if asked is not Asked.NO_ROWS or not len(deletions):
        return deletions
    if not problem.penalty.is_absent:
        # A penalty sets a lost column's coefficient to 0, but it can tell two references apart.
        harmful = lost < 0
    elif problem.chosen is None:
        return deletions
    else:
        harmful = (lost >= 0) & problem.chosen[lost + 1]
        if problem.chosen[0]:
            harmful |= np.isin(lost, list(columns.moves))
    if not problem.has_free_intercept:
        # Then another reference spans another space, and a constant column acts as an intercept.
        harmful |= (lost < 0) | np.isin(lost, list(columns.moves))
        for i in np.flatnonzero(~harmful):
            rows = problem.deletions.rows(deletions[i])
            kept_row = np.setdiff1d(np.arange(len(rows) + 1), rows)[0]
            harmful[i] = columns.matrix[kept_row, lost[i]] != 0
    return deletions[harmful]
