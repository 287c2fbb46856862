"""What a model says, as its parameters."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from .._base.errors import check_choice, warn
from .._base.numerics import Array
from .._base.storage import Versioned
from .._data import containers
from .._data.values import Layout, flatten
from .anatomy import unwrap


class ModelOutput(Versioned, ABC):
    """A value for `parameters` that means the same whichever columns a replicate has."""

    @abstractmethod
    def __call__(self, model: Any) -> Array:
        """Its value for a fitted model."""

    @abstractmethod
    def _rows(self) -> Any:
        """Rows like those at which the model is asked."""

    @abstractmethod
    def _layout(self, model: Any, value: Array) -> Layout:
        """The names of that value's entries."""

    def _seeded(self, random_state: Any) -> "ModelOutput":
        """The same with any randomness fixed, so that every replicate is asked alike."""
        return self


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

    Examples
    --------
    >>> from sklearn.linear_model import LinearRegression
    >>> X, y = [[0], [1], [2], [3], [4]], [1, 2, 5, 7, 8]
    >>> result = jackknife((X, y), LinearRegression(), parameters=Predictions([[2], [9]]))
    >>> print(result.estimate, result.standard_error.round(2))
    [ 4.6 17.9] [0.31 1.65]
    """

    def __init__(self, X_new: Any, response_method: str = "predict") -> None:
        check_choice(
            "response_method", response_method, ("predict", "predict_proba", "decision_function")
        )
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
        return flatten(value, self.response_method)[1]


def respond(model: Any, method: str, X: Any) -> Array:
    if not hasattr(model, method):
        name = type(unwrap(model)[1]).__name__
        raise ValueError(f"{name} has no {method}; choose another response_method.")
    values = np.asarray(getattr(model, method)(X))
    if containers.holds_text(values.ravel()[:1]):
        raise ValueError(f"The predicted classes are text, which has no error. {_USE_SCORES}")
    return values


_USE_SCORES = "Use response_method='predict_proba' or 'decision_function'."


def new_rows_of(output: ModelOutput) -> Any:
    return output._rows()


def layout_of(output: ModelOutput, model: Any, value: Array) -> Layout:
    return output._layout(model, value)


def seeded_output(parameters: Any, random_state: Any) -> Any:
    return parameters._seeded(random_state) if isinstance(parameters, ModelOutput) else parameters


def predicts_classes(output: ModelOutput, model: Any) -> bool:
    is_class = isinstance(output, Predictions) and output.response_method == "predict"
    return is_class and hasattr(unwrap(model)[1], "classes_")


def warn_of_classes(output: ModelOutput, model: Any) -> None:
    if predicts_classes(output, model):
        warn(f"A predicted class moves in jumps, so its standard error means little. {_USE_SCORES}")
