"""A model's predictions as its parameters."""

from typing import Any

import numpy as np

from .._base.errors import check_choice, warn
from .._base.numerics import Array
from .._base.storage import Versioned
from .._data import containers
from .anatomy import unwrap


class Predictions(Versioned):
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
        if not hasattr(model, self.response_method):
            raise ValueError(
                f"{type(unwrap(model)[1]).__name__} has no {self.response_method}; choose another "
                "response_method."
            )
        values = np.asarray(
            getattr(model, self.response_method)(containers.duplicate(new_rows_of(self)))
        )
        if containers.holds_text(values.ravel()[:1]):
            raise ValueError(f"The predicted classes are text, which has no error. {_USE_SCORES}")
        return values


_USE_SCORES = "Use response_method='predict_proba' or 'decision_function'."


def new_rows_of(predictions: Predictions) -> Any:
    return containers.standardise(predictions.X_new, "X_new")


def predicts_classes(predictions: Predictions, model: Any) -> bool:
    return predictions.response_method == "predict" and hasattr(unwrap(model)[1], "classes_")


def warn_of_classes(predictions: Predictions, model: Any) -> None:
    if predicts_classes(predictions, model):
        warn(f"A predicted class moves in jumps, so its standard error means little. {_USE_SCORES}")
