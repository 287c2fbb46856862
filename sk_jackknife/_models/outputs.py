"""A model's outputs as its parameters: predictions, partial dependence and importances."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.inspection import permutation_importance
from sklearn.metrics import check_scoring

from .._base.errors import captured_warnings, check_choice, check_count, listing, quote, shown, warn
from .._base.numerics import Array, drawn_seed
from .._base.storage import Versioned
from .._data import containers
from .._data.labels import declared_order, encode, refuse_near_miss, row_codes
from .._data.sample import Sample
from .._data.values import Axis, Layout, flatten
from .composites import unwrap
from .grids import check_grid, default_grid, given_grid

RESPONSE_METHODS = ("predict", "predict_proba", "decision_function")
_USE_SCORES = "Use response_method='predict_proba' or 'decision_function'."


class ModelOutput(Versioned, ABC):
    """A value for `parameters` that means the same whichever columns a replicate has."""

    @abstractmethod
    def __call__(self, model: Any) -> Array:
        """Return this output of a fitted model."""

    @abstractmethod
    def _rows(self) -> Any:
        """Return the rows at which the model is evaluated, or a representative set of them."""

    @abstractmethod
    def _layout(self, model: Any, value: Array) -> Layout:
        """Return the names and shape of `value`, which is this output of `model`."""

    def _seeded(self, random_state: Any) -> "ModelOutput":
        """Return this output with its seed fixed, so that all replicates get the same draws."""
        return self

    def _examine(self, model: Any) -> None:
        """Warn or raise where this question does not suit the full-sample fit."""


class Predictions(ModelOutput):
    """Jackknife a model's predictions at some new rows: a value for ``parameters=``.

    The interval is for the model's mean prediction at a row, and not for a new outcome there; for
    that, see `JackknifePlusRegressor`. A model or Pipeline that has a fast path is not refitted.

    Parameters
    ----------
    X_new : array, sparse matrix or table
        The rows, with the columns that the model is fitted on.
    response_method : {"predict", "predict_proba", "decision_function"}, default="predict"
        The method of the model to call.

    See Also
    --------
    PartialDependence, JackknifePlusRegressor

    Examples
    --------
    >>> from sklearn.linear_model import LinearRegression
    >>> X, y = [[0], [1], [2], [3], [4]], [1, 2, 5, 7, 8]
    >>> result = jackknife((X, y), LinearRegression(), parameters=Predictions([[2], [9]]))
    >>> print(result.estimate, result.standard_error.round(2))
    [ 4.6 17.9] [0.31 1.65]
    """

    def __init__(self, X_new: Any, response_method: str = "predict") -> None:
        check_choice("response_method", response_method, RESPONSE_METHODS)
        self.X_new = X_new
        self.response_method = response_method

    def __repr__(self) -> str:
        count = new_rows_of(self).shape[0]
        return f"Predictions(<{count} rows>, response_method={self.response_method!r})"

    def __call__(self, model: Any) -> Array:
        """The fitted model's predictions."""
        return respond(model, self.response_method, containers.duplicate(self._rows()))

    def _rows(self) -> Any:
        return containers.standardise(self.X_new, "X_new")

    def _layout(self, model: Any, value: Array) -> Layout:
        layout = flatten(value, self.response_method)[1]
        return replace(layout, are_shares=self.response_method == "predict_proba")


def respond(model: Any, method: str, X: Any) -> Array:
    if not hasattr(model, method):
        name = type(unwrap(model)[1]).__name__
        raise ValueError(f"{name} has no {method}; choose another response_method.")
    values = getattr(model, method)(X)
    if isinstance(values, list) and len({np.shape(table) for table in values}) > 1:
        raise ValueError("The outputs have different numbers of classes. Fit a model to each.")
    values = np.asarray(values)
    if containers.holds_text(values.ravel()[:1]):
        raise ValueError(f"The predicted classes are text, which has no error. {_USE_SCORES}")
    return values


def new_rows_of(output: ModelOutput) -> Any:
    return output._rows()


def layout_of(output: ModelOutput, model: Any, value: Array) -> Layout:
    return output._layout(model, value)


def seeded_output(parameters: Any, random_state: Any) -> Any:
    return parameters._seeded(random_state) if isinstance(parameters, ModelOutput) else parameters


def predicts_classes(output: ModelOutput, model: Any) -> bool:
    is_class = isinstance(output, Predictions) and output.response_method == "predict"
    return is_class and hasattr(unwrap(model)[1], "classes_")


def examine_output(output: ModelOutput, model: Any, X: Any) -> None:
    output._examine(model)
    if predicts_classes(output, model):
        warn(f"A predicted class moves in jumps, so its standard error means little. {_USE_SCORES}")
    if _is_raw_beside_scaled(output._rows(), X):
        warn(
            "The model's columns are standardised, but the rows in parameters lie outside their "
            "range, as raw rows would. Wrap the whole Pipeline, so that its steps reach them too."
        )


def _is_raw_beside_scaled(rows: Any, X: Any) -> bool:
    if hasattr(X, "nnz") or hasattr(rows, "nnz") or rows.shape[1:] != X.shape[1:]:
        return False
    for asked, known in zip(containers.columns(rows), containers.columns(X), strict=True):
        if known.dtype.kind == "f" and asked.dtype.kind in "fiu":
            is_scaled = abs(known.mean()) < 1e-6 and abs(known.std() - 1) < 1e-6
            if is_scaled and np.abs(asked.mean()) > 2 * np.abs(known).max():
                return True
    return False


class PartialDependence(ModelOutput):
    """Jackknife a partial dependence curve (Friedman, 2001): a value for ``parameters=``.

    At each grid value it is the model's mean prediction over the rows of `X`, with `feature` set to
    that value, as in scikit-learn's ``method="brute"``. A classifier's prediction is its
    probability, or else its decision function; of two classes, the second's. The rows and the grid
    are the same in every replicate. A model that has a fast path is not refitted.

    Parameters
    ----------
    X : array, sparse matrix or table
        The rows to average over. A few hundred are enough for a model that is refitted.
    feature : str or int
        A column's name or position. It may hold text.
    grid : list, optional
        By default the column's distinct values. Of 100 or more numbers or dates, it is 100 steps
        from the 5th to the 95th percentile; for whole numbers and dates, only values that occur.
    sample_weight : array-like, optional
        The weights of the rows of `X` in the mean, such as a survey's.

    See Also
    --------
    Predictions, PermutationImportance, plotting.plot_partial_dependence

    References
    ----------
    Friedman (2001), in the :doc:`/bibliography`.

    Examples
    --------
    >>> from sklearn.linear_model import LinearRegression
    >>> X, y = [[0], [1], [2], [3], [4]], [1, 2, 5, 7, 8]
    >>> curve = jackknife((X, y), LinearRegression(), parameters=PartialDependence(X, 0, [1, 2]))
    >>> print(curve.parameter_names, curve.estimate)
    ['x0=1' 'x0=2'] [2.7 4.6]
    """

    def __init__(self, X: Any, feature: Any, grid: Any = None, sample_weight: Any = None) -> None:
        self.X = X
        self.feature = feature
        self.grid = grid
        self.sample_weight = sample_weight
        # A mistake should show here, and not in the first fit.
        if grid is None:
            default_grid(*self._column())
        else:
            check_grid(given_grid(grid), *self._column())
        labels = list(getattr(X, "columns", []))
        if isinstance(feature, Integral) and feature in labels and labels[feature] != feature:
            warn(
                f"feature={feature} is taken for a position, which is the column labelled "
                f"{quote(labels[feature])}. For the one labelled {feature}, pass '{feature}'."
            )

    def __repr__(self) -> str:
        return f"PartialDependence(<{self._table().shape[0]} rows>, {self.feature!r})"

    def _table(self) -> Any:
        X = containers.standardise(self.X, "X")
        if len(X.shape) != 2 or not X.shape[0]:
            raise ValueError(
                f"PartialDependence needs a table with some rows; got shape {X.shape}."
            )
        weights = self._weights()
        if weights is None or weights.all():
            return X
        return containers.take(X, np.flatnonzero(weights))

    def _weights(self) -> Array | None:
        if self.sample_weight is None:
            return None
        return Sample.build((self.X,), {"sample_weight": self.sample_weight}).weights

    def _position(self) -> int:
        names = containers.feature_names(self._table())
        if isinstance(self.feature, str) and self.feature in names:
            return names.index(self.feature)
        if isinstance(self.feature, Integral) and 0 <= int(self.feature) < len(names):
            return int(self.feature)
        raise ValueError(
            f"feature must be one column of X, by name or position; got {shown(self.feature)}. The "
            f"columns are {listing(names)}."
        )

    def _column(self) -> tuple[Any, str]:
        """Return the feature as a table of one column, and its name."""
        X, position = self._table(), self._position()
        return containers.take_columns(X, [position]), containers.feature_names(X)[position]

    def _grid(self) -> Array:
        with captured_warnings():  # they were given when it was made
            return default_grid(*self._column()) if self.grid is None else given_grid(self.grid)

    def _tables(self) -> Iterator[tuple[Any, Array]]:
        X, position, grid = self._table(), self._position(), self._grid()
        # Rows that differ only in the feature are the same at every grid value.
        alike = containers.with_column(X, position, np.repeat(grid[:1], X.shape[0]))
        _, rows, codes = np.unique(row_codes((alike,)), return_index=True, return_inverse=True)
        weights = self._weights()
        counts = np.bincount(codes, None if weights is None else weights[weights > 0])
        X, shares = containers.take(X, rows), counts / counts.sum()
        for i in range(len(grid)):
            yield containers.with_column(X, position, np.repeat(grid[i : i + 1], len(rows))), shares

    def __call__(self, model: Any) -> Array:
        """The curve of a fitted model; with several classes or outputs, a row for each."""
        method = response_method_of(model)
        means = [shares @ respond(model, method, X) for X, shares in self._tables()]
        if np.ndim(means) > 2:
            raise ValueError(
                "PartialDependence takes no classifier of several outputs. Fit one to each output."
            )
        curves = np.reshape(means, (len(means), -1)).T
        is_binary = method == "predict_proba" and len(curves) == 2
        is_binary &= np.allclose(curves.sum(axis=0), 1)  # or they are two labels of their own
        return curves[-1] if is_binary or len(curves) == 1 else curves

    def _rows(self) -> Any:
        X, grid = self._table(), self._grid()
        rows = np.linspace(0, X.shape[0] - 1, max(len(grid), min(X.shape[0], 500))).astype(int)
        values = np.resize(grid, len(rows))
        return containers.with_column(containers.take(X, rows), self._position(), values)

    def _layout(self, model: Any, value: Array) -> Layout:
        feature, grid = self._column()[1], self._grid()
        names, series = [f"{feature}={_shown(point)}" for point in grid], [""]
        if value.ndim > 1:
            outputs = getattr(unwrap(model)[1], "classes_", [f"y{i}" for i in range(len(value))])
            series = [str(output) for output in outputs]
            names = [f"{output}:{name}" for output in series for name in names]
        is_chance = response_method_of(model) == "predict_proba"
        quantity = "mean probability" if is_chance else "mean prediction"
        order = declared_order(grid, self._column()[0]) if self.grid is None else None
        if order is not None:
            order = np.arange(len(names)).reshape(len(series), -1)[:, order].ravel()
        axis = Axis(feature, grid, quantity, tuple(series))
        return Layout(names, value.shape, axis=axis, are_shares=is_chance, plot_order=order)


def _shown(point: Any) -> str:
    return f"{point:.10g}" if isinstance(point, float | np.floating) else str(point)


def response_method_of(model: Any) -> str:
    methods = ("predict_proba", "decision_function")
    return next((name for name in methods if hasattr(model, name)), "predict")


def tables_of(dependence: PartialDependence) -> Iterator[tuple[Any, Array]]:
    """Yield X's distinct rows with the feature set to each grid value, and their shares of X."""
    return dependence._tables()


class PermutationImportance(ModelOutput):
    """Jackknife each column's permutation importance (Breiman, 2001): a value for ``parameters=``.

    That is how far the score on held-out rows falls when the column is shuffled. The rows and the
    shuffles are the same in every replicate, so the error is that of the training alone. The model
    is always refitted, so use ``cv="auto"``.

    Parameters
    ----------
    X, y : array or table
        Rows that the model is not fitted to.
    scoring : str or callable, optional
        One scorer, as scikit-learn takes it. By default the model's own `score`.
    n_repeats : int, default=5
        The shuffles of each column.
    random_state : int, RandomState or None, default=None
        Seeds them. None falls back on the jackknife's own `random_state`.

    See Also
    --------
    PartialDependence, schemes.Halves

    References
    ----------
    Breiman (2001), in the :doc:`/bibliography`.

    Examples
    --------
    >>> from sklearn.linear_model import LinearRegression
    >>> X = np.random.default_rng(0).normal(size=(200, 2))
    >>> y = X[:, 0] + X[:, 1] ** 3
    >>> wanted = PermutationImportance(X[100:], y[100:], random_state=0)
    >>> result = jackknife((X[:100], y[:100]), LinearRegression(), parameters=wanted)
    >>> print(result.parameter_names)
    ['x0' 'x1']
    """

    def __init__(
        self, X: Any, y: Any, scoring: Any = None, n_repeats: int = 5, random_state: Any = None
    ) -> None:
        if not (scoring is None or isinstance(scoring, str) or callable(scoring)):
            raise ValueError(f"scoring must be one scorer, or its name; got {quote(scoring)}.")
        check_count("n_repeats", n_repeats)
        Sample.build((X, y))  # so that rows which do not pair up show here
        self.X = X
        self.y = y
        self.scoring = scoring
        self.n_repeats = n_repeats
        self.random_state = random_state

    def __repr__(self) -> str:
        return f"PermutationImportance(<{self._rows().shape[0]} rows>, scoring={self.scoring!r})"

    def __call__(self, model: Any) -> Array:
        """The importances of a fitted model."""
        X, settings = self._rows(), {"scoring": self.scoring, "n_repeats": self.n_repeats}
        if containers.is_polars(X):  # scikit-learn shuffles only arrays and pandas tables
            scorer, table = check_scoring(model, self.scoring), X

            def score(model: Any, places: Array, y: Any) -> float:
                shuffled = [c[at] for c, at in zip(table.get_columns(), places.T, strict=True)]
                return scorer(model, table.with_columns(shuffled), y)

            X, settings["scoring"] = np.indices(X.shape)[0], score
        found = permutation_importance(model, X, self.y, random_state=self.random_state, **settings)
        return found.importances_mean

    def _rows(self) -> Any:
        return containers.standardise(self.X, "X")

    def _examine(self, model: Any) -> None:
        classes = getattr(unwrap(model)[1], "classes_", None)
        y = containers.standardise(self.y, "y")
        if classes is None or containers.column_count(y) > 1:
            return
        known, labels = list(classes), encode(y, y.shape[0], "the test labels")[0].tolist()
        if unknown := [label for label in labels if label not in known]:
            listed = listing(known)
            story = f"The test labels {listing(unknown)} are not among the classes, {listed}"
            for own in known:
                refuse_near_miss("the class ", own, unknown)
            if unknown == labels:
                raise ValueError(f"{story}. Code them as the training labels are.")
            warn(f"{story}, so those rows are always wrong. Code them as the training labels are.")

    def _layout(self, model: Any, value: Array) -> Layout:
        return Layout(containers.feature_names(self._rows()), value.shape)

    def _seeded(self, random_state: Any) -> "PermutationImportance":
        if isinstance(self.random_state, Integral):
            return self
        seeded = copy.copy(self)
        seeded.random_state = drawn_seed(copy.deepcopy(self.random_state), random_state)
        return seeded
