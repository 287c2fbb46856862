"""A model's y, in the coding of its family."""

from typing import Any

import numpy as np

from .._base.errors import Declined
from .._base.numerics import Array
from .._data import containers
from .._linalg.families import Binomial, LogTweedie, Multinomial, Normal, Response


def normal_response(model: Any, y: Any) -> Response:
    return Response(Normal(), containers.as_matrix(y).T)


def signed_classes(model: Any, y: Any) -> Response:
    """An output of ±1 for each class; of two classes, for the second alone."""
    signs = 2 * class_members(model, y) - 1
    if len(signs) == 2:
        signs = signs[1:]
    return Response(Normal(), signs)


def logistic_response(model: Any, y: Any, sparse: bool) -> Response:
    """`sparse` is whether the penalty sets coefficients to zero."""
    members = class_members(model, y)
    is_binary = len(members) == 2
    # Before scikit-learn 1.8 a setting could ask for the other form of the model.
    if getattr(model, "multi_class", None) == ("multinomial" if is_binary else "ovr"):
        raise Declined(f"multi_class={model.multi_class!r} is set")
    if is_binary:
        return Response(Binomial(), 2 * members[1:] - 1, sparse=sparse)
    family = Multinomial(len(members), by_class=sparse)
    return Response(family, family.contrasts.T @ members, family.contrasts, sparse)


def tweedie_response(y: Any, power: float, link: str) -> Response:
    values = containers.as_matrix(y).T
    if link != "log" and power != 0:
        raise Declined("the identity link has a fast path only with power=0")
    if (power >= 1 and values.min() < 0) or (power >= 2 and values.min() <= 0):
        raise Declined("y is outside the range of the distribution")
    return Response(LogTweedie(power) if link == "log" else Normal(), values)


def class_members(model: Any, y: Any) -> Array:
    """Shape (classes, rows): 1 where the row is of the class."""
    if containers.column_count(y) > 1:
        raise Declined("y has several labels for each row")
    labels = containers.columns(y)[0]
    members = np.array([labels == label for label in model.classes_], dtype=float)
    if not members.any(axis=0).all():
        raise Declined("y has a class that the full fit has not seen")
    return members
