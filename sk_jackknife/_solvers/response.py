"""The family of a scikit-learn GLM, and its y in that family's coding."""

from typing import Any

import numpy as np
from sklearn.linear_model import (
    GammaRegressor,
    LogisticRegression,
    PoissonRegressor,
    TweedieRegressor,
)

from .._base.errors import Declined
from .._base.numerics import Array
from .._data import containers
from .._linalg.families import Binomial, LogTweedie, Multinomial, Normal, Response

TWEEDIE_MODELS = (PoissonRegressor, GammaRegressor, TweedieRegressor)


def response_of(model: Any, y: Any, sparse: bool = False) -> Response:
    if type(model) is not LogisticRegression:
        return _tweedie_response(model, containers.as_matrix(y).T)
    members = class_members(model, y)
    if len(members) == 2:
        return Response(Binomial(), 2 * members[1:] - 1, sparse=sparse)
    family = Multinomial(len(members), by_class=sparse)
    return Response(family, family.contrasts.T @ members, family.contrasts, sparse)


def class_members(model: Any, y: Any) -> Array:
    """Shape (classes, rows): 1 where the row is of the class."""
    if containers.column_count(y) > 1:
        raise Declined("y has several labels for each row")
    labels = containers.columns(y)[0]
    members = np.array([labels == label for label in model.classes_], dtype=float)
    if not members.any(axis=0).all():
        raise Declined("y has a class that the full fit has not seen")
    return members


def has_log_link(model: Any) -> bool:
    if type(model) is TweedieRegressor:
        return model.link == "log" or (model.link == "auto" and model.power > 0)
    return type(model) in TWEEDIE_MODELS


def _tweedie_response(model: Any, y: Array) -> Response:
    power = {PoissonRegressor: 1, GammaRegressor: 2}.get(type(model)) or model.power
    if not has_log_link(model) and power != 0:
        raise Declined("the identity link has a fast path only with power=0")
    if (power >= 1 and y.min() < 0) or (power >= 2 and y.min() <= 0):
        raise Declined("y is outside the range of the distribution")
    return Response(LogTweedie(power) if has_log_link(model) else Normal(), y)


def logistic_penalty(model: Any) -> tuple[float, float]:
    """(1/C, the share of L1), under the arguments of scikit-learn both before and after 1.8."""
    penalty = getattr(model, "penalty", "deprecated")
    l1_share = {"l2": 0.0, "l1": 1.0}.get(penalty, model.l1_ratio or 0.0)
    return (0.0, 0.0) if penalty is None or np.isinf(model.C) else (1 / model.C, l1_share)
