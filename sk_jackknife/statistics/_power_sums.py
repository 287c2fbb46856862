"""Central moments from sums of powers."""

from functools import partial
from itertools import pairwise

import numpy as np

from .._base.numerics import Array, blocked_average


def powers(kind: str, centred: Array) -> Array:
    """The first power and those above it that the statistic needs, along a new first axis."""
    found = np.empty(({"skew": 3, "kurtosis": 4}.get(kind, 2), *centred.shape))
    found[0] = centred
    for lower, higher in pairwise(found):
        np.multiply(lower, centred, out=higher)
    return found


def central_moments(kind: str, centred: Array, weights: Array | None) -> Array:
    return blocked_average(partial(powers, kind), centred, weights)


def from_moments(kind: str, moments: Array, unit: Array) -> Array:
    variance = moments[1]
    if kind == "var":
        return variance * unit * unit
    if kind == "std":
        return np.sqrt(variance) * unit
    if kind == "skew":
        return moments[2] / variance**1.5
    return moments[3] / variance**2 - 3


def pool(table: Array, weights: Array | None) -> tuple[Array, Array | None]:
    return table.reshape(1, -1), None if weights is None else np.tile(weights, len(table))
