"""The cluster jackknife, one-way and two-way."""

from dataclasses import replace
from itertools import pairwise
from typing import Any, ClassVar

import numpy as np

from .._base.errors import check_choice, quote
from .._base.numerics import Array
from .._data import containers
from .._data.labels import encode
from .._data.sample import Sample
from ._advice import ON_BLOCKS, ON_GROUPS
from ._base import Scheme
from ._combination import Combination, Term
from ._deletions import Deletions, Partition, Rows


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

    See Also
    --------
    TwoWay, Survey, Blocks

    References
    ----------
    Busing, Meijer and van der Leeden (1999), in the :doc:`/bibliography`.

    Examples
    --------
    >>> from sk_jackknife import jackknife
    >>> result = jackknife([0, 1, 2, 9], groups=[0, 0, 0, 1], cv=Groups(weighted=True))
    >>> print(result.bias_corrected)
    3.0
    """

    __metadata_request__split: ClassVar = {"groups": True}
    _takes_groups = True
    _row_arguments = ("sizes",)

    def __init__(self, weighted: bool = False, *, sizes: Any = None) -> None:
        self.weighted = weighted
        self.sizes = sizes

    def _observations(self, n_rows: int) -> Array:
        if not self.weighted:
            raise ValueError(
                "sizes weighs the groups, so it needs Groups(weighted=True, sizes=...)."
            )
        given = containers.one_for_each_row(self.sizes, "sizes", n_rows)
        sizes = containers.as_matrix(given)[:, 0]
        if len(bad := np.flatnonzero(~(np.isfinite(sizes) & (sizes > 0)))):
            raise ValueError(
                f"sizes must be positive; row {bad[0]} has {sizes[bad[0]]:g}. Drop empty blocks."
            )
        return sizes

    def _plan_sample(self, sample: Sample, groups: Any, seed: Any) -> Deletions:
        deletions, weights = super()._plan_sample(sample, groups, seed), sample.any_weights
        if not self.weighted or self.sizes is not None or weights is None or weights.all():
            return deletions
        # A row of no weight adds nothing to its group's size.
        is_counted = (weights > 0).astype(float)
        return _Summed(deletions, is_counted) if deletions.sums(is_counted).all() else deletions

    def _plan(self, n_rows: int, groups: Any, labels: Any, seed: Any) -> Deletions:
        check_choice("weighted", self.weighted, (False, True))
        if groups is None and self.sizes is None:
            raise ValueError("Groups needs a label for each row; pass groups=.")
        if self.sizes is None:
            return each_group(groups, n_rows, bool(self.weighted))
        blocks = Rows(n_rows, labels) if groups is None else each_group(groups, n_rows)
        return _Summed(blocks, self._observations(n_rows))


def each_group(groups: Any, n_rows: int, by_size: bool = False) -> Partition:
    """Return the deletions of one group at a time."""
    names, codes = encode(groups, n_rows)
    if len(names) < 2:
        raise ValueError(
            f"groups has only one group, {quote(names[0])}, and deleting it leaves nothing. Give "
            "at least 2 groups, or leave groups out to delete single rows."
        )
    return Partition(np.bincount(codes), "group", by_size, codes, names).of_groups(True)


class _Summed(Partition):
    """Deletions of groups whose rows each stand for several observations."""

    # cv="auto" and the half-sample checks would ignore the sizes.
    is_exchangeable = False

    def __init__(self, blocks: Deletions, observations: Array) -> None:
        codes = blocks.part_of_rows()
        super().__init__(np.bincount(codes), "group", True, codes, blocks.labels)
        self._observations = self.of_groups(True).sums(observations)
        self.advice = replace(ON_GROUPS, larger=ON_BLOCKS.larger, has_auto=False)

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

    def defining_arrays(self) -> list[Array]:
        return [*super().defining_arrays(), self._observations]


class TwoWay(Scheme):
    """Delete each cluster of either of two columns of `groups`, and each of their intersections.

    The variance is the sum of the two one-way variances, less that of the intersections. Where
    that is not positive it is the larger one-way variance, with a warning. Intervals have one
    degree of freedom fewer than the smaller number of clusters.

    See Also
    --------
    Groups

    References
    ----------
    MacKinnon, Nielsen and Webb (2024), in the :doc:`/bibliography`.

    Examples
    --------
    >>> firm, year = np.divmod(np.arange(12), 3)
    >>> result = jackknife(firm + year**2, groups=(firm, year), cv=TwoWay())
    >>> print(result.standard_error.round(3), result.degrees_of_freedom)
    1.219 2.0
    """

    __metadata_request__split: ClassVar = {"groups": True}
    _takes_groups = True

    def _plan(self, n_rows: int, groups: Any, labels: Any, seed: Any) -> Deletions:
        parts = []
        for name, column in _two_columns(groups, n_rows):
            names, codes = encode(column, n_rows, f"groups column {name}")
            if len(names) < 2:
                raise ValueError(
                    f"groups column {name} has one cluster; cluster by the other alone."
                )
            parts.append(Partition(np.bincount(codes), name, False, codes, names))
        first, second = parts
        pairs, codes = encode(first.part_of_rows() * second.count + second.part_of_rows(), n_rows)
        cells = Partition(np.bincount(codes), "cell", False, codes, pairs)
        return _TwoWayDeletions(first, second, cells)


def _two_columns(groups: Any, n_rows: int) -> list[tuple[str, Any]]:
    is_pair = isinstance(groups, tuple | list) and len(groups) == 2
    if is_pair and n_rows != 2:  # with two rows, those are the rows
        return [(str(getattr(g, "name", None) or i), g) for i, g in enumerate(groups)]
    table = None if groups is None else containers.standardise(groups, "groups")
    if table is None or containers.column_count(table) != 2:
        raise ValueError(
            "TwoWay needs two columns of labels, as in groups=table[['firm', 'year']]. For one "
            "column, leave cv out."
        )
    split = containers.series_of if containers.is_table(table) else containers.columns
    return list(zip(containers.column_names(table) or ["0", "1"], split(table), strict=True))


class _TwoWayDeletions(Deletions):
    """The deletions of each cluster of the first way, of the second, and of each intersection.

    A label is a pair of clusters, with None for "any".
    """

    noun = "cluster"

    def __init__(self, first: Partition, second: Partition, cells: Partition) -> None:
        self._parts = first, second, cells
        self._starts = np.cumsum([0, first.count, second.count, cells.count])
        labels = np.full((self._starts[-1], 2), None)
        labels[: first.count, 0] = first.labels
        labels[first.count : self._starts[2], 1] = second.labels
        for way, places in enumerate(np.divmod(cells.labels, second.count)):
            labels[self._starts[2] :, way] = self._parts[way].labels[places]
        sizes = np.concatenate([part.sizes for part in self._parts])
        super().__init__(first.n_rows, len(sizes), sizes, labels)

    @property
    def combination(self) -> Combination:
        signs = zip(self._parts, (1, 1, -1), strict=True)
        return Combination(
            tuple(Term.delete_one(part.count, sign) for part, sign in signs),
            df=min(part.count for part in self._parts) - 1,
            no_pseudo_values="the deletions of TwoWay overlap",
        )

    def df_within(self, rows: Array) -> float | None:
        return min(len(part.within(rows)[0]) for part in self._parts) - 1.0

    def defining_arrays(self) -> list[Array]:
        return [array for part in self._parts for array in part.defining_arrays()]

    def rows_of(self, which: Array) -> Array:
        rows = np.empty((len(which), self.sizes[which[0]]), dtype=int)
        for part, (start, stop) in zip(self._parts, pairwise(self._starts), strict=True):
            if (own := (which >= start) & (which < stop)).any():
                rows[own] = part.rows_of(which[own] - start)
        return rows

    def sums(self, values: Array) -> Array:
        return np.concatenate([part.sums(values) for part in self._parts], axis=-1)

    def describe(self, j: int) -> str:
        labels = zip(self._parts, self.labels[j], strict=False)
        named = [f"{part.noun} = {quote(label)}" for part, label in labels if label is not None]
        return f"the cluster {' and '.join(named)}"
