"""Following the columns through Pipeline, ColumnTransformer and FeatureUnion."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from sklearn import preprocessing
from sklearn.compose import ColumnTransformer, make_column_selector
from sklearn.impute import SimpleImputer
from sklearn.pipeline import FeatureUnion, Pipeline

from ..._base.errors import Declined
from ..._data import containers
from ..._models import composites
from ..solvers.entries import allowed, require_allowed
from ..solvers.problem import dense
from . import encoders, expansions, imputer, rowwise, scalers
from .columns import Basis, Columns, Context, vectors


@dataclass(frozen=True)
class Step:
    """All that the package knows of a kind of step. What it does not declare is declined."""

    # From the step and its input, fills in the moves and losses of its output.
    effect: Callable[[Any, Columns, Columns, Context], None]
    # The settings that it allows for, whatever their values.
    settings: str
    takes_weights: bool = False


_ENCODING = "categories dtype handle_unknown min_frequency max_categories"
# Exact types: a subclass may compute something else.
STEPS: dict[type, Step] = {
    preprocessing.OneHotEncoder: Step(
        encoders.one_hot, f"{_ENCODING} drop sparse_output feature_name_combiner"
    ),
    preprocessing.OrdinalEncoder: Step(
        encoders.ordinal, f"{_ENCODING} unknown_value encoded_missing_value"
    ),
    preprocessing.PolynomialFeatures: Step(
        expansions.products, "degree interaction_only include_bias order"
    ),
    preprocessing.SplineTransformer: Step(
        expansions.splines,
        "n_knots degree knots extrapolation include_bias order sparse_output handle_missing",
        takes_weights=True,
    ),
    preprocessing.Normalizer: Step(rowwise.normalizer, "norm copy"),
    preprocessing.Binarizer: Step(rowwise.cell_by_cell, "threshold copy"),
    preprocessing.FunctionTransformer: Step(
        rowwise.function,
        "func inverse_func validate accept_sparse check_inverse feature_names_out kw_args "
        "inv_kw_args",
    ),
    preprocessing.StandardScaler: Step(
        scalers.standard, "with_mean with_std copy", takes_weights=True
    ),
    preprocessing.MinMaxScaler: Step(scalers.min_max, "feature_range clip copy"),
    preprocessing.MaxAbsScaler: Step(scalers.max_abs, "clip copy"),
    preprocessing.RobustScaler: Step(
        scalers.robust, "with_centering with_scaling quantile_range unit_variance copy"
    ),
    SimpleImputer: Step(
        imputer.simple, "missing_values strategy fill_value add_indicator keep_empty_features copy"
    ),
}
_SIDE_BY_SIDE = "n_jobs transformer_weights verbose verbose_feature_names_out"
WRAPPERS: dict[type, str] = {
    Pipeline: "steps memory verbose",
    FeatureUnion: f"transformer_list {_SIDE_BY_SIDE}",
    ColumnTransformer: (
        f"transformers remainder sparse_threshold force_int_remainder_cols {_SIDE_BY_SIDE}"
    ),
}


def require_known(step: Any) -> None:
    """Decline, before any work, for a step, a part of one or a setting that is not listed."""
    for part in composites.fitted_parts(step):
        kind = type(part)
        if kind not in STEPS and kind not in WRAPPERS:
            raise Declined(f"there is no fast path through {kind.__name__}")
        require_allowed(part, allowed(STEPS[kind].settings if kind in STEPS else WRAPPERS[kind]))
        for _, _, columns in part.transformers if kind is ColumnTransformer else ():
            if callable(columns) and type(columns) is not make_column_selector:
                raise Declined("ColumnTransformer chooses its columns by a function of the data")


def traced(steps: list[Any], X: Any, context: Context) -> Columns:
    """Return the steps' output, with what each deletion does to it."""
    return _Walk(context.visited, context).through_all(steps, Columns(lambda: X))


def transformed(steps: list[Any], X: Any, bases: list[Basis]) -> Any:
    """Return the steps' output for any rows X, followed by a column for each of the `bases`."""
    walk = _Walk([], None)
    matrix = walk.through_all(steps, Columns(lambda: X)).matrix
    if not bases:
        return matrix
    return np.hstack([dense(matrix), vectors(bases, walk.visited, X.shape[0]).T])


@dataclass
class _Walk:
    visited: list[tuple[Any, Columns]]
    # None only transforms.
    context: Context | None
    # Whether other branches read the same array, and would see it overwritten.
    shares_input: bool = False

    def through_all(self, steps: Iterable[Any], given: Columns) -> Columns:
        for step in steps:
            given = self._through(step, given)
        return given

    def _through(self, step: Any, given: Columns) -> Columns:
        if not composites.is_model(step):
            return given  # "passthrough" or None
        if type(step) is Pipeline:
            return self.through_all((inner for _, inner in step.steps), given)
        output = Columns(partial(rowwise.transform, step, given))
        if type(step) is ColumnTransformer:
            self._split_columns(step, given, output)
        elif type(step) is FeatureUnion:
            branches = [(n, s, given) for n, s in step.transformer_list if s != "drop"]
            self._sharing(len(branches) > 1)._join(step, output, branches)
        else:
            self.visited.append((step, given))
            if self.context is not None:
                self._follow(step, given, output, self.context)
        return output

    def _follow(self, step: Any, given: Columns, output: Columns, context: Context) -> None:
        known, name = STEPS[type(step)], type(step).__name__
        if not known.takes_weights and context.weights_of(step) is not None:
            raise Declined(f"the fast path does not allow for weights that reach {name}")
        if self.shares_input and rowwise.overwrites_input(step, given):
            raise Declined(f"{name} overwrites columns that another branch reads")
        known.effect(step, given, output, context)

    def _sharing(self, shares_input: bool) -> "_Walk":
        return replace(self, shares_input=self.shares_input or shares_input)

    def _split_columns(self, step: Any, given: Columns, output: Columns) -> None:
        if self.context is not None:
            self.context.refit_losses(given)  # the columns after a lost one change places
        found = composites.column_branches(step)
        read = [position for _, _, positions in found for position in np.ravel(positions)]
        branches = [(name, inner, _selected(step, given, at)) for name, inner, at in found]
        self._sharing(len(set(read)) < len(read))._join(step, output, branches)

    def _join(self, step: Any, output: Columns, branches: list[tuple[str, Any, Columns]]) -> None:
        output.parts, start = [], 0
        for name, inner, given in branches:
            part = self._through(inner, given)
            factor = (step.transformer_weights or {}).get(name, 1)
            output.parts.append((part, factor))
            output.moves |= {start + c: move.times(factor) for c, move in part.moves.items()}
            deletions, columns = part.losses
            columns = columns + start * (columns >= 0)
            output.losses = np.hstack([output.losses, [deletions, columns]])
            start += part.width


def _selected(step: Any, given: Columns, positions: Any) -> Columns:
    """Return the columns that a ColumnTransformer hands to one transformer, with their moves."""
    data, names = given.data, list(getattr(step, "feature_names_in_", ()))
    moves = {i: given.moves[c] for i, c in enumerate(np.ravel(positions)) if c in given.moves}
    own = containers.column_names(data) if names and containers.is_table(data) else None
    if own is not None and own != names:  # new rows may have the same columns in another order
        positions = np.array([own.index(name) if name in own else -1 for name in names])[positions]
    return Columns(lambda: containers.take_columns(data, positions.tolist()), moves)
