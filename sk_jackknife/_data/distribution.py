"""A weighted sample's distribution function, and its inverse."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.numerics import Array
from .._base.storage import stored_as

# A share that falls short of a level by less than this differs by rounding alone.
_ROUNDING = 1e-12


def reaching(levels: Any) -> Any:
    """The least share that counts as reaching each level. It is never 0."""
    return np.maximum(levels - _ROUNDING, _ROUNDING)


@stored_as("distribution")
@dataclass(frozen=True, eq=False)
class Distribution:
    """Sorted `values`, and the share of the weight at or before each."""

    values: Array
    shares: Array
    # For a quantile of it, the standard error of the share at or below that.
    share_error: float = np.nan

    @classmethod
    def of(cls, values: Array, weights: Array | None) -> "Distribution":
        if weights is None:
            return cls(np.sort(values), np.arange(1, len(values) + 1) / len(values))
        order = np.argsort(values)
        order = order[weights[order] > 0]
        totals = np.cumsum(weights[order])
        return cls(values[order], totals / totals[-1])

    def quantile(self, levels: Any) -> Any:
        """The least value whose share reaches each level; the largest, past 1."""
        return self.values.take(np.searchsorted(self.shares, reaching(levels)), mode="clip")

    def share(self, value: float, strictly: bool = False) -> float:
        """At or below a value, or `strictly` below it."""
        count = np.searchsorted(self.values, value, side="left" if strictly else "right")
        return float(self.shares[count - 1]) if count else 0.0
