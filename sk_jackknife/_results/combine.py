"""Joining the results of several statistics of the same rows."""

from collections.abc import Mapping
from itertools import combinations
from typing import Any

import numpy as np

from .._base.errors import listing, quote
from .derived import side_by_side
from .record import Record
from .result import JackknifeResult, record_of, result_of


def combine(results: Any) -> JackknifeResult:
    """One result for several statistics of the same rows, with their covariance.

    Use it with `apply` to compare two models on one test set, or to take a ratio of two statistics.

    Parameters
    ----------
    results : list or dict of JackknifeResult, or of fitted JackknifeEstimator
        They must come from the same deletions of the same rows, in the same order, and have the
        same `center`, `order` and `inference`. A dict's keys go into the parameters' names.

    Returns
    -------
    JackknifeResult
        Its parameters are theirs, flat and one after another.

    Examples
    --------
    >>> before, after = jackknife([1, 2, 4, 9]), jackknife([2, 4, 5, 11])
    >>> gain = combine([before, after]).apply(lambda means: means[1] - means[0])
    >>> print(gain.estimate, gain.standard_error.round(3))
    1.5 0.289
    """
    given = results
    if not isinstance(results, Mapping):
        given = dict(enumerate(results)) if np.iterable(results) else {}
    members = {key: getattr(member, "result_", member) for key, member in given.items()}
    if not members or not all(isinstance(member, JackknifeResult) for member in members.values()):
        raise TypeError(
            "combine takes a list or dict of results, or of fitted JackknifeEstimators."
        )
    records = {key: record_of(member) for key, member in members.items()}
    for (key, record), (other_key, other) in combinations(records.items(), 2):
        if difference := _difference(record, other):
            raise ValueError(f"Results {quote(key)} and {quote(other_key)} {difference}.")
    names = [name for record in records.values() for name in record.names]
    if given is results or len(set(names)) < len(names):
        names = [
            str(key) if given is results and not record.shape else f"{key}:{name}"
            for key, record in records.items()
            for name in record.names
        ]
    methods = {member.method for member in members.values()}
    reasons = dict.fromkeys(member.method_reason for member in members.values())
    method = methods.pop() if len(methods) == 1 else "refit"
    return result_of(side_by_side(list(records.values()), names), method, "; ".join(reasons), None)


def _difference(first: Record, second: Record) -> str:
    if first.fingerprint is None or second.fingerprint is None:
        return "include one from a pickle that does not say which rows it deleted; compute it again"
    if (first.fingerprint, first.count) != (second.fingerprint, second.count):
        return (
            f"come from different deletions ({first.count:,} {first.noun}s and {second.count:,} "
            f"{second.noun}s). Use the same rows, groups and cv, with a random_state if it "
            "draws at random"
        )
    if not (
        first.labels is None or second.labels is None or np.array_equal(first.labels, second.labels)
    ):
        return (
            f"have different labels for their {first.noun}s. Use the same rows, in the same order"
        )
    settings = {
        "method": lambda record: record.combination.deletes,
        "center": lambda record: record.center,
        "order": lambda record: record.pairs is None,
        "inference": lambda record: record.inference,
    }
    unequal = [name for name, read in settings.items() if read(first) != read(second)]
    return f"differ in {listing(unequal)}. Compute them with the same options" if unequal else ""
