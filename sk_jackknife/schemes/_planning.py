"""From the user's `cv` and `groups` to the deletions that they mean."""

from collections.abc import Iterable
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.model_selection import LeaveOneOut
from sklearn.utils import check_random_state

from .._base.errors import shown
from .._base.numerics import Array
from .._data import containers
from .._data.labels import is_nested
from .._data.sample import Sample, check_pairing
from ._base import Scheme, deletions_of
from ._blocks import Blocks
from ._combination import Combination
from ._deletions import Deletions, Partition, Rows
from ._groups import Groups, each_group


def plan(
    cv: Any, sample: Sample, groups: Any, random_state: Any = None, y: Any = None
) -> Deletions:
    n_rows = sample.n_rows
    if n_rows < 2:
        raise ValueError(f"The jackknife needs at least 2 rows; got n_samples={n_rows}.")
    check_pairing(sample.arrays[0], groups, "groups")
    if groups is None and (cv is None or type(cv) is LeaveOneOut):
        return Rows(n_rows, sample.row_labels)
    scheme = Groups() if cv is None else Blocks(int(cv)) if isinstance(cv, Integral) else cv
    if isinstance(scheme, Scheme):
        return deletions_of(scheme, sample, groups, random_state)
    is_matrix = isinstance(cv, np.ndarray) and cv.ndim == 2 and cv.dtype != object
    if is_matrix or containers.is_table(cv):
        raise ValueError(
            "cv is a table. If its columns are replicate weights, pass "
            "cv=ReplicateWeights(table, scale=...), from sk_jackknife.schemes."
        )
    is_column = len(getattr(cv, "shape", ())) == 1 and cv.dtype != object
    if is_column or isinstance(cv, str) or not (hasattr(cv, "split") or isinstance(cv, Iterable)):
        raise ValueError(
            "cv must be None, 'auto', a number of blocks, a scheme from sk_jackknife.schemes or a "
            f"scikit-learn splitter; got {shown(cv)}."
        )
    return _from_splitter(cv, sample, groups, y)


def is_auto(cv: Any) -> bool:
    return isinstance(cv, str) and cv == "auto"


class _RandomFolds(Partition):
    """Folds that the user did not ask for, and so must never take for rows."""

    @property
    def combination(self) -> Combination:
        return replace(
            super().combination,
            no_pseudo_values='cv="auto" deleted random folds of several rows',
            has_influence=False,
            singles_out_rows=False,
        )


def shuffled_folds(units: Deletions, count: int, random_state: Any) -> Deletions:
    """Return `count` random folds of the rows or groups, or each alone if there are no more."""
    if units.count <= count:
        return units
    fold_of_units = check_random_state(random_state).permutation(units.count) % count
    codes = fold_of_units[units.part_of_rows()]
    # Every group counts the same, as it does when each is deleted alone.
    folds = _RandomFolds(np.bincount(codes), "fold", not units.keeps_groups, codes)
    return folds.of_groups(False) if units.keeps_groups else folds


def _from_splitter(cv: Any, sample: Sample, groups: Any, y: Any) -> Partition:
    units = None if groups is None else each_group(groups, sample.n_rows, by_size=True)
    if y is None and len(sample.arrays) > 1:
        y = sample.arrays[1]
    splits = cv.split(sample.arrays[0], y, groups) if hasattr(cv, "split") else cv
    codes = _partition_codes(splits, sample.n_rows, type(cv).__name__)
    folds = Partition(np.bincount(codes), "fold", True, codes)
    if units is None:
        return folds
    if not is_nested(units.part_of_rows(), codes):
        raise ValueError(
            f"{type(cv).__name__} splits a group across folds, which would ignore groups. "
            "Use GroupKFold, or leave cv out to delete each group."
        )
    return units if folds.count == units.count else folds.of_groups(False)


def _partition_codes(splits: Iterable[Any], n_rows: int, name: str) -> Array:
    error = ValueError(
        f"The test sets of {name} do not partition the rows: each row must be in exactly one, "
        "with all other rows kept for training. Use KFold or Blocks, or for overlapping "
        "deletions DeleteD or MovingBlocks."
    )
    codes = np.full(n_rows, -1)
    for fold, (kept, deleted) in enumerate(splits):
        deleted = np.asarray(deleted)
        if not 0 < len(deleted) == n_rows - len(kept) < n_rows or np.any(codes[deleted] >= 0):
            raise error
        codes[deleted] = fold
    if np.any(codes < 0):
        raise error
    return codes
