"""The cluster jackknife."""

from typing import Any, ClassVar

import numpy as np

from .._base.errors import check_choice, quote
from .._base.numerics import Array
from .._data import containers
from .._data.labels import encode
from ._base import Scheme
from ._combination import Combination, Term
from ._deletions import Deletions, Partition


class Groups(Scheme):
    """Delete each group in turn.

    Parameters
    ----------
    weighted : bool, default=False
        False counts every group the same (the CRV3J of econometrics). True weighs groups
        by size (Busing, Meijer and van der Leeden, 1999).
    sizes : array-like of shape (n_rows,), optional
        For data that is already summed by block: the number of observations behind each row. It
        needs ``weighted=True``. Without `groups`, each row is a block.

    Examples
    --------
    >>> from sk_jackknife import jackknife
    >>> result = jackknife([0, 1, 2, 9], groups=[0, 0, 0, 1], cv=Groups(weighted=True))
    >>> print(result.bias_corrected)
    3.0
    """

    __metadata_request__split: ClassVar = {"groups": True}
    _takes_groups = True

    def __init__(self, weighted: bool = False, *, sizes: Any = None) -> None:
        self.weighted = weighted
        self.sizes = sizes

    def _row_arguments(self) -> dict[str, Any]:
        return {"sizes": self.sizes}

    def _observations(self, n_rows: int) -> Array:
        if not self.weighted:
            raise ValueError(
                "sizes weighs the groups, so it needs Groups(weighted=True, sizes=...)."
            )
        given = containers.standardise(self.sizes, "sizes")
        if given.shape != (n_rows,):
            raise ValueError(
                f"sizes needs one number for each of the {n_rows} rows; got shape {given.shape}."
            )
        sizes = containers.as_matrix(given)[:, 0]
        if len(bad := np.flatnonzero(~(np.isfinite(sizes) & (sizes > 0)))):
            raise ValueError(
                f"sizes must be positive; row {bad[0]} has {sizes[bad[0]]:g}. Drop empty blocks."
            )
        return sizes

    def _plan(self, n_rows: int, groups: Any, labels: Any, seed: Any) -> Deletions:
        check_choice("weighted", self.weighted, (False, True))
        if groups is None and self.sizes is not None:
            blocks = _Summed(np.ones(n_rows, dtype=int), "group", True, np.arange(n_rows), labels)
            return blocks.standing_for(self._observations(n_rows))
        if groups is None:
            raise ValueError("Groups needs a label for each row; pass groups=.")
        names, codes = encode(groups, n_rows)
        if len(names) < 2:
            raise ValueError(
                f"groups has only one group, {quote(names[0])}, and deleting it leaves "
                "nothing. Give at least 2 groups, or leave groups out to delete single rows."
            )
        if self.sizes is not None:
            blocks = _Summed(np.bincount(codes), "group", True, codes, names)
            return blocks.standing_for(self._observations(n_rows))
        return Partition(np.bincount(codes), "group", bool(self.weighted), codes, names).of_groups(
            True
        )


class _Summed(Partition):
    """Groups of rows that each stand for several observations."""

    def standing_for(self, observations: Array) -> Deletions:
        self._observations = self.sums(observations)
        return self.of_groups(True)

    @property
    def combination(self) -> Combination:
        sizes = self._observations
        return Combination((Term.deleting(self.count, sizes, sizes.sum()),))

    @property
    def equal_sizes(self) -> bool:
        return super().equal_sizes and bool(np.ptp(self._observations) == 0)

    @property
    def balanced(self) -> bool:
        return self.equal_sizes

    @property
    def is_exchangeable(self) -> bool:
        """cv="auto" and the half-sample checks would not know the sizes."""
        return False

    def defining_arrays(self) -> list[Array]:
        return [*super().defining_arrays(), self._observations]
