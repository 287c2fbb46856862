"""What every scheme provides."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.model_selection import BaseCrossValidator

from .._base.errors import check_count
from .._base.numerics import Array
from .._base.storage import Versioned
from .._data.containers import standardise
from ._deletions import Deletions


class Scheme(Versioned, BaseCrossValidator):
    @abstractmethod
    def _plan(self, n_rows: int, groups: Any, labels: Any, seed: Any) -> Deletions:
        """The deletions for `n_rows` rows; `seed` stands in for a missing random_state."""

    def _plan_for(self, X: Any, groups: Any) -> Deletions:
        sized = groups if X is None else X
        if sized is None:
            raise ValueError(f"{self!r} needs the data to count its splits.")
        return self._plan(standardise(sized).shape[0], groups, None, None)

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Iterator[tuple[Array, Array]]:
        """Yield the kept and the deleted rows of each replicate."""
        deletions = self._plan_for(X, groups)
        for j in range(deletions.count):
            yield deletions.kept(j), np.sort(deletions.rows(j))

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """The number of replicates."""
        return self._plan_for(X, groups).count


def checked_size(name: str, size: Any, n_rows: int) -> int:
    if check_count(name, size) >= n_rows:
        raise ValueError(f"{name}={size} would delete all {n_rows} rows; choose a smaller {name}.")
    return int(size)


def deletions_of(scheme: Scheme, n_rows: int, groups: Any, labels: Any, seed: Any) -> Deletions:
    return scheme._plan(n_rows, groups, labels, seed)
