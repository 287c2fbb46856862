"""What the fast path of one of scikit-learn's metrics is given."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from .._base.errors import Declined
from .._base.numerics import Array
from .._data import containers
from .._data.labels import encode
from ..schemes._deletions import Deletions


@dataclass
class Scored:
    """True values beside predictions. `options` are the metric's own arguments, with defaults."""

    truth: Any
    predicted: Any
    weights: Array | None
    deletions: Deletions
    options: dict[str, Any]

    def classes(self, labels: Any) -> tuple[list[Any], Array]:
        """Return the sorted distinct labels, and each row's position among them."""
        if containers.column_count(labels) != 1:
            raise Declined("each row has several labels")
        names, codes = encode(labels, labels.shape[0], "the labels")
        return names.tolist(), codes

    def table(self, values: Any) -> Array:
        """Return true or predicted values as floats, of shape (columns, rows)."""
        if sparse.issparse(values):
            raise Declined("the values are sparse")
        return containers.as_matrix(values).T

    def takes_a_class(self, codes: Array) -> Array:
        """Return the deletions that leave some class without weight, which are to be refitted."""
        deletions, counted, present = self.deletions.plain, codes, None
        if self.weights is not None and not self.weights.all():
            present = (self.weights > 0) * 1.0
            counted = np.where(present, codes, -1)
        base = deletions.base_weights(present)
        counts = np.bincount(codes, base)
        if base is not None and not counts[np.bincount(codes) > 0].all():
            raise Declined("a class has no weight, or is in none of the training rows")
        rare = np.flatnonzero((counts > 0) & (counts <= np.max(deletions.sizes)))
        found = [np.flatnonzero(deletions.removed((counted == c) * 1.0) == counts[c]) for c in rare]
        return np.concatenate([np.empty(0, dtype=int), *found])


# From that to the metric on the full sample, flat, and its shifts of shape (deletions, values).
MetricPath = Callable[[Scored], tuple[Array, Array]]
