"""Class weights, as weights of rows.

"balanced" gives class c the weight n/(K·n_c), for K classes. A deletion changes both counts, and so
reweights every class.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.utils.class_weight import compute_sample_weight

from .._base.errors import Declined
from .._base.numerics import weighted
from .._base.reweighting import Reweighting
from .._data import containers
from .problem import Problem
from .response import class_members


def with_class_weights(problem: Problem, y: Any, balances: str) -> Problem:
    """n and n_c count what the model `balances`: "rows" or "weights"."""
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
    return replace(
        problem,
        weights=weighted(counts.mean() / counts @ members, weights),
        reweighting=Reweighting(members.argmax(axis=0), sets, amounts),
    )
