"""What a deletion does to an objective besides taking its rows away."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.numerics import Array
from .._base.reweighting import Reweighting
from .downdate import times


@dataclass
class Drift:
    """In replicate j, column `columns[t]` gains `sizes[j, t]` times `vectors[:, bases[t]]`.

    So the predictor is Xβ + Ev, for the fixed vectors E and a v that is linear in β. Tables of
    parameters have shape (deletions, outputs, width).
    """

    vectors: Array
    bases: Array
    columns: Array
    sizes: Array
    width: int

    def _sum_by(self, terms: Array, places: Array, count: int) -> Array:
        return times(terms, np.equal.outer(places, np.arange(count)).astype(float))

    def coefficients(self, parameters: Array, which: Any) -> Array:
        """v."""
        terms = parameters[..., self.columns] * self.sizes[which, None]
        return self._sum_by(terms, self.bases, self.vectors.shape[1])

    def chain_rule(self, gradient: Array, which: Any) -> Array:
        """What a gradient in v adds to the gradient in β."""
        terms = gradient[..., self.bases] * self.sizes[which, None]
        return self._sum_by(terms, self.columns, self.width)

    def applied(self, design: Array, j: int) -> Array:
        return design + self.vectors @ self.coefficients(np.eye(self.width)[None], [j])[0].T


@dataclass
class Changes:
    # For some deletions, the relative change in each column's L2 penalty, and in its L1 penalty.
    l2: Callable[[Array], Array] | None = None
    l1: Callable[[Array], Array] | None = None
    drift: Drift | None = None
    reweighting: Reweighting | None = None
