"""The base class of the deletion schemes, which makes each a scikit-learn splitter."""

from abc import abstractmethod
from collections.abc import Iterator
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.model_selection import BaseCrossValidator

from .._base.errors import check_count
from .._base.numerics import Array
from .._base.storage import Versioned
from .._data.containers import standardise
from .._data.sample import Sample, check_pairing
from ._deletions import Deletions


class Scheme(Versioned, BaseCrossValidator):
    _takes_groups = False
    _on_groups = (
        "Leave cv out to delete each group, or pass cv=GroupKFold(k) to delete several groups "
        "at a time."
    )
    # False if the members of a tuple of data are separate samples.
    _pairs_rows = True
    # The settings that have an entry for each row.
    _row_arguments: tuple[str, ...] = ()

    def _plan_sample(self, sample: Sample, groups: Any, seed: Any) -> Deletions:
        for name in self._row_arguments:
            check_pairing(sample.arrays[0], getattr(self, name), name)
        return self._plan(sample.n_rows, groups, sample.row_labels, seed)

    @abstractmethod
    def _plan(self, n_rows: int, groups: Any, labels: Any, seed: Any) -> Deletions:
        """Return the deletions of `n_rows` rows; `seed` is used if the scheme has none."""

    def _plan_for(self, X: Any, groups: Any) -> Deletions:
        sized = groups if X is None else X
        if sized is None:
            raise ValueError(f"{type(self).__name__} needs the data to count its splits.")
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


def deletions_of(scheme: Scheme, sample: Sample, groups: Any, seed: Any) -> Deletions:
    if groups is not None and not scheme._takes_groups:
        raise ValueError(f"cv={type(scheme).__name__} would ignore groups. {scheme._on_groups}")
    return scheme._plan_sample(sample, groups, seed)


def pairs_rows(cv: Any) -> bool:
    return not isinstance(cv, Scheme) or cv._pairs_rows


def takes_groups(cv: Any) -> bool:
    """Return whether `cv` may be given groups; a number of blocks and most schemes may not."""
    return cv._takes_groups if isinstance(cv, Scheme) else not isinstance(cv, Integral)
