"""The delete-d jackknife (Shao and Wu, 1989), and the deleted pairs of a second-order bias."""

import math
from bisect import bisect_right
from dataclasses import replace
from typing import Any

import numpy as np

from .._base.errors import check_count, listing
from .._base.numerics import Array, drawn_seed
from ._advice import ON_SUBSETS
from ._base import Scheme, checked_size
from ._combination import OVERLAP, Combination, Term
from ._deletions import Deletions

MAX_PAIR_REFITS = 100_000


MAX_FAST_PAIRS = 1_000_000


class DeleteD(Scheme):
    """Delete subsets of `d` rows: the remedy for medians and other quantiles.

    Parameters
    ----------
    d : int
        The rows in a subset. For a quantile it should be well above the square root of n.
    n_subsets : int, default=1000
        All subsets are used if there are no more than this; otherwise this many are drawn.
    random_state : int, RandomState or None, default=None
        Seeds the draw. None falls back on the jackknife's own `random_state`.

    See Also
    --------
    Halves, sk_jackknife.statistics.Quantile

    References
    ----------
    Shao and Wu (1989), in the :doc:`/bibliography`.

    Examples
    --------
    >>> DeleteD(2).get_n_splits(range(5))
    10
    """

    def __init__(self, d: int, n_subsets: int = 1000, random_state: Any = None) -> None:
        self.d = d
        self.n_subsets = n_subsets
        self.random_state = random_state

    def _plan(self, n_rows: int, groups: Any, labels: Any, seed: Any) -> Deletions:
        size = checked_size("d", self.d, n_rows)
        limit = check_count("n_subsets", self.n_subsets, 2)
        return Subsets(n_rows, size, limit, drawn_seed(self.random_state, seed), labels)


class Subsets(Deletions):
    """Deletions of all subsets of `size` rows, or of `limit` random ones, made on demand."""

    advice = ON_SUBSETS
    noun = "subset"

    def __init__(self, n_rows: int, size: int, limit: int, seed: int, labels: Any = None) -> None:
        smaller = min(size, n_rows - size)
        # There are over 2**smaller subsets, so the first test spares computing a huge integer.
        self.exhaustive = smaller < 64 and math.comb(n_rows, smaller) <= limit
        super().__init__(n_rows, math.comb(n_rows, smaller) if self.exhaustive else limit, size)
        self._seed, self._row_labels = seed, labels

    @property
    def balanced(self) -> bool:
        return self.exhaustive

    @property
    def combination(self) -> Combination:
        term = Term.deleting(self.count, self.sizes, self.n_rows)
        return Combination((term,), max_df=self.n_rows - 1, no_pseudo_values=OVERLAP)

    def defining_arrays(self) -> list[Array]:
        return [np.array([self.sizes, -1 if self.exhaustive else self._seed])]

    def rows_of(self, which: Array) -> Array:
        return np.array([self._subset(int(j)) for j in which])

    def _subset(self, j: int) -> Array:
        n, size = self.n_rows, self.sizes
        if not self.exhaustive:
            return np.random.default_rng([self._seed, j]).choice(n, size, replace=False)
        if size <= n - size:
            return _subset_of_rank(n, size, self.count - 1 - j)
        return np.delete(np.arange(n), _subset_of_rank(n, n - size, j))

    def part_of_rows(self) -> Array | None:
        return np.arange(self.n_rows) if self.exhaustive and self.single_rows else None

    def describe(self, j: int) -> str:
        rows = np.sort(self.rows(j))
        return f"rows {listing(rows if self._row_labels is None else self._row_labels[rows])}"


def _subset_of_rank(n: int, size: int, rank: int) -> Array:
    """Return the `size`-subset of range(n) that is `rank` from the last, lexicographically."""
    members: list[int] = []
    while len(members) < size:
        top = bisect_right(range(n), rank, key=lambda m: math.comb(m, size - len(members))) - 1
        rank -= math.comb(top, size - len(members))
        members.append(n - 1 - top)
    return np.array(members)


class Pairs(Deletions):
    """Deletions of every pair of `singles`, which are disjoint and of equal size."""

    noun = "subset"
    by_size = balanced = True

    def __init__(self, singles: Deletions) -> None:
        self._singles, self.advice = singles, replace(singles.advice, has_auto=False)
        self.first, self.second = np.triu_indices(singles.count, 1)
        super().__init__(singles.n_rows, len(self.first), 2 * int(np.max(singles.sizes)))

    def rows_of(self, which: Array) -> Array:
        return np.hstack([self._singles.rows_of(s[which]) for s in (self.first, self.second)])

    def describe(self, j: int) -> str:
        return " and ".join(self._singles.describe(s[j]) for s in (self.first, self.second))

    def sums(self, values: Array) -> Array:
        sums = self._singles.sums(values)
        return sums[..., self.first] + sums[..., self.second]


def require_pairs(deletions: Deletions, purpose: str) -> None:
    if not deletions.is_partition:
        raise ValueError(f"{purpose} needs rows, groups or blocks that do not overlap.")
    if not deletions.equal_sizes and np.ptp(deletions.sizes) == 0:
        raise ValueError(f"{purpose} needs blocks of equal size, and their sizes= differ.")
    if not deletions.equal_sizes:
        raise ValueError(
            f"{purpose} needs groups or blocks of equal size, and these have from "
            f"{deletions.sizes.min()} to {deletions.sizes.max()} rows. Choose a number of blocks "
            f"that divides the {deletions.n_rows} rows."
        )
    if deletions.count < 3:
        raise ValueError(f"{purpose} deletes two parts at a time, so it needs at least 3.")
    count = deletions.count * (deletions.count - 1) // 2
    if count > MAX_FAST_PAIRS:
        raise too_many(purpose, f"{count:,} pairs of deletions", MAX_FAST_PAIRS, deletions)


def too_many(purpose: str, work: str, limit: int, deletions: Deletions) -> ValueError:
    equal = [k for k in range(3, 400) if deletions.count % k == 0 and k < deletions.count]
    if not equal:
        advice = f"no smaller number of equal parts divides these {deletions.count:,}"
    else:
        advice = deletions.advice.for_fewer(min(equal, key=lambda k: abs(k - 50)), deletions.count)
    return ValueError(
        f"{purpose} would take {work}, past the limit of {limit:,}. It needs fewer, equal "
        f"folds or blocks: {advice}."
    )
