"""Following the columns through Pipeline, ColumnTransformer and FeatureUnion."""

import copy
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from sklearn import preprocessing
from sklearn.compose import ColumnTransformer, make_column_selector
from sklearn.impute import SimpleImputer
from sklearn.pipeline import FeatureUnion, Pipeline

from ..._base.capture import captured_warnings
from ..._base.errors import Declined
from ..._data import containers
from ..._models import anatomy
from ..._solvers.problem import dense
from . import encoders, imputer, polynomial, rowwise, scalers, splines
from .bases import vectors
from .columns import Basis, Columns, Context

# What a deletion does to a step: it gets the step's input, and fills in the moves and losses of
# its output. Exact types: a subclass may compute something else.
Effect = Callable[[Any, Columns, Columns, Context], None]
EFFECTS: dict[type, Effect] = {
    preprocessing.OneHotEncoder: encoders.one_hot,
    preprocessing.OrdinalEncoder: encoders.ordinal,
    preprocessing.PolynomialFeatures: polynomial.products,
    preprocessing.SplineTransformer: splines.splines,
    preprocessing.Normalizer: rowwise.normalizer,
    preprocessing.Binarizer: rowwise.cell_by_cell,
    preprocessing.FunctionTransformer: rowwise.function,
    preprocessing.StandardScaler: scalers.standard,
    preprocessing.MinMaxScaler: scalers.min_max,
    preprocessing.MaxAbsScaler: scalers.max_abs,
    preprocessing.RobustScaler: scalers.robust,
    SimpleImputer: imputer.simple,
}


def require_known(step: Any) -> None:
    """Decline, before any work, for a step or a part of one that is not in the table."""
    for part in anatomy.fitted_parts(step):
        if type(part) not in (*EFFECTS, Pipeline, ColumnTransformer, FeatureUnion):
            raise Declined(f"there is no fast path through {type(part).__name__}")
        for _, _, columns in part.transformers if type(part) is ColumnTransformer else ():
            if callable(columns) and type(columns) is not make_column_selector:
                raise Declined("ColumnTransformer chooses its columns by a function of the data")


def traced(steps: list[Any], X: Any, context: Context) -> Columns:
    """The steps' output, with what each deletion does to it."""
    return _Walk(context.visited, context).through_all(steps, Columns(lambda: X))


def transformed(steps: list[Any], X: Any, bases: list[Basis]) -> Any:
    """The steps' output for any rows, followed by these vectors."""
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

    def through_all(self, steps: Iterable[Any], given: Columns) -> Columns:
        for step in steps:
            given = self._through(step, given)
        return given

    def _through(self, step: Any, given: Columns) -> Columns:
        if not anatomy.is_model(step):
            return given  # "passthrough" or None
        if type(step) is Pipeline:
            return self.through_all((inner for _, inner in step.steps), given)
        output = Columns(partial(rowwise.transform, step, given))
        if type(step) is ColumnTransformer:
            self._join(step, output, self._branches(step, given))
        elif type(step) is FeatureUnion:
            self._join(
                step, output, [(n, s, given) for n, s in step.transformer_list if s != "drop"]
            )
        else:
            self.visited.append((step, given))
            if self.context is not None:
                EFFECTS[type(step)](step, given, output, self.context)
        return output

    def _branches(self, step: Any, given: Columns) -> list[tuple[str, Any, Columns]]:
        if self.context is not None:
            self.context.refit_losses(given)  # the columns after a lost one change places
        with captured_warnings():  # scikit-learn 1.6 warns when the remainder's columns are read
            fitted = [(name, inner, copy.copy(spec)) for name, inner, spec in step.transformers_]
            return [
                (name, inner, _selected(step, given, spec))
                for name, inner, spec in fitted
                if step.output_indices_[name].stop > step.output_indices_[name].start
            ]

    def _join(self, step: Any, output: Columns, branches: list[tuple[str, Any, Columns]]) -> None:
        output.parts, start = [], 0
        for name, inner, given in branches:
            part, factor = (
                self._through(inner, given),
                (step.transformer_weights or {}).get(name, 1),
            )
            output.parts.append((part, factor))
            output.moves |= {start + c: move.times(factor) for c, move in part.moves.items()}
            deletions, columns = part.losses
            output.losses = np.hstack(
                [output.losses, [deletions, columns + start * (columns >= 0)]]
            )
            start += part.width


def _selected(step: Any, given: Columns, spec: Any) -> Columns:
    """What a ColumnTransformer hands to one of its transformers."""
    data, names = given.data, list(getattr(step, "feature_names_in_", ()))
    place = {name: i for i, name in enumerate(names)}
    if isinstance(spec, slice):
        stop = place[spec.stop] + 1 if isinstance(spec.stop, str) else spec.stop
        spec = slice(place.get(spec.start, spec.start), stop, spec.step)
    elif np.isscalar(spec):
        spec = place.get(spec, spec)
    else:
        spec = [place[entry] if isinstance(entry, str) else entry for entry in spec]
    positions = np.arange(step.n_features_in_)[spec]
    moves = {i: given.moves[c] for i, c in enumerate(np.ravel(positions)) if c in given.moves}
    own = containers.column_names(data) if names and containers.is_table(data) else None
    if own is not None and own != names:  # new rows may have the same columns in another order
        positions = np.array([own.index(name) if name in own else -1 for name in names])[positions]
    return Columns(lambda: containers.take_columns(data, positions.tolist()), moves)
