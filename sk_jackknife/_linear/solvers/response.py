"""A model's y in the coding of its family, and its class weights as weights of rows.

"balanced" gives class c the weight n/(K·n_c), for K classes. A deletion changes both counts, and so
reweights every class.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.utils.class_weight import compute_sample_weight

from ..._base.errors import Declined
from ..._base.numerics import Array, weighted
from ..._data import containers
from ...schemes._deletions import Reweighting
from ..glm.families import Binomial, LogTweedie, Multinomial, Normal, Response
from .problem import Problem


def normal_response(model: Any, y: Any) -> Response:
    return Response(Normal(), containers.as_matrix(y).T)


def signed_classes(model: Any, y: Any) -> Response:
    """Code y as an output of ±1 for each class, or of two classes for the second alone."""
    signs = 2 * class_members(model, y) - 1
    return Response(Normal(), signs[1:] if len(signs) == 2 else signs)


def logistic_response(model: Any, y: Any, sparse: bool) -> Response:
    """Code y as binomial or multinomial. `sparse` is whether there is an L1 penalty."""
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
    """Return the indicators of the classes, with shape (classes, rows)."""
    if containers.column_count(y) > 1:
        raise Declined("y has several labels for each row")
    labels = containers.columns(y)[0]
    members = np.array([labels == label for label in model.classes_], dtype=float)
    if not members.any(axis=0).all():
        raise Declined("y has a class that the full fit has not seen")
    return members


def with_class_weights(problem: Problem, y: Any, balances: str) -> Problem:
    """Return the problem with class weights as row weights, skipping deletions that empty a class.

    `balances` says what class_weight="balanced" counts in each class: "rows" or "weights".
    """
    members = class_members(problem.model, y)
    model, deletions, weights = problem.model, problem.deletions, problem.weights
    present = members if weights is None else members * (weights > 0)
    # A deletion that takes a whole class is left to refitting, which reports it.
    emptied = (deletions.removed(present) == present.sum(axis=1, keepdims=True)).any(axis=0)
    problem = replace(problem, skipped=np.union1d(problem.skipped, np.flatnonzero(emptied)))
    if not model.class_weight:
        return problem
    if not isinstance(model.class_weight, str):
        by_row = compute_sample_weight(model.class_weight, containers.columns(y)[0])
        return replace(problem, weights=weighted(by_row, weights))
    if problem.reweighting is not None:
        raise Declined("class_weight='balanced' has no fast path for replicates that reweight rows")
    counted = weights if balances == "weights" else None
    counts = weighted(members, deletions.base_weights(counted)).sum(axis=1)
    lost = deletions.removed(members, counted).T
    amounts = (lost / counts - lost.sum(axis=1, keepdims=True) / counts.sum()) / (1 - lost / counts)
    amounts[emptied] = 0
    sets = np.broadcast_to(np.arange(len(counts)), amounts.shape)
    weights = weighted(counts.mean() / counts @ members, weights)
    reweighting = Reweighting(members.argmax(axis=0), sets, amounts)
    return replace(problem, weights=weights, reweighting=reweighting)
