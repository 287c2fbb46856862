"""Deleting two parts at a time, for the second-order correction and the nested jackknife."""

import numpy as np

from .._base.numerics import Array
from ._deletions import Deletions


class Pairs(Deletions):
    """Every two of some disjoint deletions of equal size."""

    noun, by_size = "subset", True

    def __init__(self, singles: Deletions) -> None:
        self._singles = singles
        self.first, self.second = np.triu_indices(singles.count, 1)
        super().__init__(singles.n_rows, len(self.first), 2 * int(np.max(singles.sizes)))

    @property
    def balanced(self) -> bool:
        return True

    def rows_of(self, which: Array) -> Array:
        return np.hstack([self._singles.rows_of(s[which]) for s in (self.first, self.second)])

    def fewer(self, count: int) -> str:
        return self._singles.fewer(min(count, self._singles.count // 2))

    def describe(self, j: int) -> str:
        return " and ".join(self._singles.describe(s[j]) for s in (self.first, self.second))

    def sums(self, values: Array) -> Array:
        sums = self._singles.sums(values)
        return sums[..., self.first] + sums[..., self.second]


MAX_PAIR_REFITS = 100_000


MAX_FAST_PAIRS = 1_000_000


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
        advice = deletions.fewer(min(equal, key=lambda k: abs(k - 50)))
    return ValueError(
        f"{purpose} would take {work}, past the limit of {limit:,}. It needs fewer, equal "
        f"folds or blocks: {advice}."
    )
