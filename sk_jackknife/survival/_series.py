"""Power series in the weight that leaves a risk set. A table has a row for each power, from 1."""

from itertools import pairwise
from typing import Any

import numpy as np

from .._base.numerics import Array

_TRUNCATION = 1e-13
TERM_COUNTS = (1, 3, 4, 6, 11)
# With each of those, the largest share of a risk set that a subject may be.
MAX_SHARES = _TRUNCATION ** (1 / np.array(TERM_COUNTS))


def powers_of(values: Array, count: int) -> Array:
    """A row for each power, from the first."""
    powers = np.empty((count, len(values)))
    powers[0] = values
    for lower, higher in pairwise(powers):
        np.multiply(lower, values, out=higher)
    return powers


def exponential(logs: Array) -> Array:
    """The coefficients of exp(f) − 1 from those of f, both starting at the first power.

    From g' = f'·g for g = exp(f): k·gₖ = Σ j·fⱼ·gₖ₋ⱼ (Knuth, 1997, section 4.7).
    """
    found = np.empty_like(logs)
    for k in range(len(logs)):
        found[k] = logs[k] + sum((j + 1) / (k + 1) * logs[j] * found[k - 1 - j] for j in range(k))
    return found


def value_at(coefficients: Array, at: Any, w: Array) -> Array:
    """Each subject's series at their own position and weight, by Horner's rule."""
    total = coefficients[-1][at] * w
    for row in coefficients[-2::-1]:
        total += row[at]
        total *= w
    return total


def inverse_powers(at_risk: Array, count: int) -> Array:
    """Y⁻ᵏ; 0 for an empty risk set, which no series reaches."""
    return powers_of(np.divide(1, at_risk, out=np.zeros(len(at_risk)), where=at_risk > 0), count)
