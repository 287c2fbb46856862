"""Which rows leave in each replicate, held without an index array per replicate."""

import copy
import hashlib
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, Self

import numpy as np

from .._base.errors import row_name
from .._base.numerics import Array, blocks, positions_by_code, row_blocks, weighted
from ._advice import ON_BLOCKS, ON_GROUPS, ON_ROWS, Advice
from ._combination import Combination, Term

# So small that terms in its square vanish in float64, and a power of two so that it is exact.
_INFINITESIMAL = 2.0**-70


@dataclass
class Reweighting:
    """In replicate j, the rows of set `sets[j, i]` have their weight times 1 + `amounts[j, i]`.

    `codes` gives each row's set, such as its class or stratum.
    """

    codes: Array
    sets: Array
    amounts: Array

    def factors(self, which: Array, rows: Array) -> Array:
        """Return the weight multipliers of the rows `rows[i]` in each replicate `which[i]`."""
        matches = self.codes[rows][..., None] == self.sets[which, None]
        return 1 + (matches * self.amounts[which, None]).sum(axis=-1)

    def by_set(self, which: Array) -> Iterator[tuple[int, Array, Array]]:
        """Yield (a set, the positions in `which` that reweight it, their amounts as a column)."""
        for sets, amounts in zip(self.sets[which].T, self.amounts[which].T, strict=True):
            order = np.argsort(sets, kind="stable")
            found, starts = np.unique(sets[order], return_index=True)
            for code, members in zip(found, np.split(order, starts[1:]), strict=True):
                yield int(code), members, amounts[members, None]

    @cached_property
    def rows(self) -> list[Array]:
        return positions_by_code(self.codes)


class Deletions(ABC):
    """`count` ways to change a sample of `n_rows` rows.

    Each takes away `share` of the weight of its rows. That is 1 for a deletion, −1 for rows
    that join the sample, and tiny for a derivative, so one fast path serves all three. Formulas
    multiply by `share`; to tell the three apart, read `deletes_rows`, `adds_rows` and
    `is_infinitesimal`.
    """

    share = 1.0
    adds_rows = is_infinitesimal = False
    # Whether a replicate has each of its rows twice.
    repeats_rows = False
    # What one deletion is called in messages. Nothing else may depend on it.
    noun = "row"
    # Whether each deletion is one of the user's groups, and whether groups are kept whole.
    by_group = False
    keeps_groups = False
    # Whether each deletion is a run of consecutive rows.
    takes_runs = False
    # Whether each row is in just one deletion, and if so whether larger deletions count more.
    is_partition = False
    by_size = False
    # How the rows that stay are reweighted. `removed` and its kin then give the net loss.
    reweighting: Reweighting | None = None
    # Whether each replicate has a weight of its own for every row, which only `sums` can follow.
    has_own_weights = has_negative_weights = False
    # The sampling weights that a design's population sizes imply, if it has any.
    implied_weights: Array | None = None
    # The other scheme that a message may suggest. By default there is none.
    advice = Advice()

    def __init__(self, n_rows: int, count: int, sizes: Any, labels: Any = None) -> None:
        self.n_rows, self.count, self.sizes, self.labels = n_rows, count, sizes, labels

    @abstractmethod
    def rows_of(self, which: Array) -> Array:
        """Return the rows of the equal-sized deletions `which`, of shape (deletions, size)."""

    def describe(self, j: int) -> str:
        """Return a phrase for messages that names deletion j by the user's labels."""
        return f"{self.noun} {self.label(j)}"

    @property
    def combination(self) -> Combination:
        if self.by_size:
            return Combination((Term.deleting(self.count, self.sizes, self.n_rows),))
        return Combination((Term.delete_one(self.count),))

    def defining_arrays(self) -> list[Array]:
        """Return arrays that tell these deletions from others of the same class and counts."""
        return [np.asarray(self.sizes)]

    @property
    def fingerprint(self) -> str:
        digest = hashlib.sha1(f"{self.n_rows} {self.count}".encode(), usedforsecurity=False)
        for array in self.defining_arrays():
            digest.update(np.ascontiguousarray(array).data)
        return digest.hexdigest()

    @property
    def plain(self) -> "Deletions":
        """The deletions of the same rows, without any reweighting of the rows that stay."""
        return self

    def part_of_rows(self) -> Any:
        """Return the deletion of each row; None if deletions overlap or reweight other rows."""
        return None

    @property
    def reweights(self) -> bool:
        return self.has_own_weights or self.reweighting is not None

    def moves_alike(self, rows: Array) -> bool:
        """Return whether replicate weights only rescale these rows, as they do one cluster's."""
        return False

    def within(self, rows: Array) -> tuple[Array, "Deletions"]:
        """Return which deletions affect the sorted `rows`, and those restricted to `rows`."""
        place = np.full(self.n_rows, -1)
        place[rows] = np.arange(len(rows))
        owners, members = [], []
        for which, deleted in self.batches(1):
            at, column = np.nonzero(place[deleted] >= 0)
            owners.append(which[at])
            members.append(place[deleted[at, column]])
        owner, member = np.concatenate(owners), np.concatenate(members)
        which, sizes = np.unique(owner, return_counts=True)
        listed = Listed(len(rows), sizes, member[np.argsort(owner, kind="stable")])
        return which, self._taking_alike(listed)

    def df_within(self, rows: Array) -> float | None:
        """Return the degrees of freedom of a statistic of `rows`; None to use the scheme's."""
        return len(self.within(rows)[0]) - 1.0 if self.is_partition else None

    @property
    def single_rows(self) -> bool:
        return bool(np.max(self.sizes) == 1)

    @property
    def deletes_half(self) -> bool:
        """Whether about half the rows or more leave at once, as a non-smooth statistic needs."""
        return bool(np.min(self.sizes) >= 0.4 * self.n_rows) if self.count > 2 else False

    @property
    def scatters_rows(self) -> bool:
        """Whether it takes rows from here and there, and not in runs or in the user's groups."""
        return not self.keeps_groups and (self.single_rows or not self.takes_runs)

    @property
    def mixes_rows(self) -> bool:
        """Whether a deletion joins rows or groups that have nothing else in common, as folds do."""
        return self.is_partition and not (self.single_rows or self.by_group or self.takes_runs)

    def keeping(self, classes: Array) -> "Deletions":
        """Return these deletions, with any random one that takes a whole class drawn again.

        `classes` numbers each row's class from 0, or is −1 for a row that does not count.
        """
        return self

    @property
    def is_exchangeable(self) -> bool:
        """Whether the deletions are disjoint, and any of them may leave together."""
        return self.part_of_rows() is not None

    @property
    def equal_sizes(self) -> bool:
        return bool(np.ptp(self.sizes) == 0)

    @property
    def balanced(self) -> bool:
        """Whether every row counts the same in the bias, so that a mean has none."""
        return self.is_partition and (self.by_size or self.equal_sizes)

    @property
    def deletes_rows(self) -> bool:
        return not (self.adds_rows or self.is_infinitesimal)

    @property
    def n_base(self) -> int:
        """The number of rows in the full-sample estimate. Any that are added come after them."""
        return self.n_rows - (self.count if self.adds_rows else 0)

    def infinitesimal(self) -> Self:
        """Return a copy whose deletions take so little weight that shifts are derivatives."""
        other = copy.copy(self)
        other.share, other.is_infinitesimal = _INFINITESIMAL, True
        return other

    def _taking_alike(self, part: "Deletions") -> "Deletions":
        """Return `part`, which is cut from these deletions, as derivatives if these are."""
        return part.infinitesimal() if self.is_infinitesimal else part

    def action(self, j: int) -> str:
        return f"deleting {self.describe(j)}"

    def label(self, j: int) -> str:
        return row_name(j, self.labels)

    def rows(self, j: int) -> Array:
        return self.rows_of(np.array([j]))[0]

    def kept(self, j: int) -> Array:
        """Return the rows that replicate j is computed from."""
        return np.delete(np.arange(self.n_rows), self.rows(j))

    def replicate(self, j: int) -> tuple[Array, Array | None]:
        """Return the rows of replicate j, and their weight multipliers (None if all are 1)."""
        kept = self.kept(j)
        if self.reweighting is None:
            return kept, None
        return kept, self.reweighting.factors(np.array([j]), kept[None])[0]

    def base_weights(self, weights: Array | None) -> Array | None:
        """Return the weight of each row in the full-sample estimate; None if unweighted."""
        return weights

    def removed_weights(self, weights: Array | None, rows: Array) -> Array:
        return self.share * (np.ones(rows.shape) if weights is None else weights[rows])

    def removed(self, values: Array, weights: Array | None = None) -> Array:
        """Return what each deletion takes from the weighted sum of `values`."""
        sums = self.sums(values if weights is None else values * weights)
        return sums if self.deletes_rows else self.share * sums

    def removed_total(self, weights: Array | None) -> Any:
        if weights is None and not self.reweights:
            return self.share * self.sizes
        return self.removed(np.ones(self.n_rows) if weights is None else weights)

    def removed_squares(self, weights: Array | None) -> Array:
        """Return what each deletion takes from the sum of the squared weights."""
        own = weighted(np.ones(self.n_rows), weights)
        base = self.base_weights(weights)
        return self.removed(2 * (own if base is None else base) - self.share * own, weights)

    def sums(self, values: Array) -> Array:
        """Return each deletion's sum of `values` along the last axis, possibly as a view."""
        sums = np.empty((*values.shape[:-1], self.count))
        for which, rows in self.batches(values.size // self.n_rows):
            sums[..., which] = values[..., rows].sum(axis=-1)
        return sums

    def pieces(self, table: Array) -> Iterator[tuple[slice, slice, "Deletions"]]:
        """Yield (a slice of deletions, the slice of rows they touch, deletions of those rows).

        Consecutive deletions come in pieces of `table` that fit in cache, and others in one piece.
        """
        yield slice(0, self.count), slice(0, self.n_rows), self

    def batches(
        self, width: int, only: Array | None = None, extra: int = 0
    ) -> Iterator[tuple[Array, Array]]:
        """Yield (deletions, their rows) in batches of equal-sized deletions and bounded memory.

        The caller works with `width` cells for each row and `extra` for each deletion.
        """
        which = np.arange(self.count) if only is None else only
        by_size = [(self.sizes, which)]
        if np.ndim(self.sizes):
            which = which[np.argsort(self.sizes[which], kind="stable")]
            sizes, starts = np.unique(self.sizes[which], return_index=True)
            by_size = list(zip(sizes, np.split(which, starts[1:]), strict=False))
        for size, alike in by_size:
            # Larger batches for groups, of which few would otherwise share a batch's fixed cost.
            cells = int(size) * width + extra
            for part in blocks(len(alike), cells if size == 1 else cells // 4):
                yield alike[part], self.rows_of(alike[part])


class Rows(Deletions):
    """The delete-one jackknife: each row is deleted in turn."""

    advice = ON_ROWS
    is_partition = True
    fingerprint = "rows"

    def __init__(self, n_rows: int, labels: Any = None) -> None:
        super().__init__(n_rows, n_rows, 1, labels)

    def rows_of(self, which: Array) -> Array:
        return which[:, None]

    def part_of_rows(self) -> Array:
        return np.arange(self.n_rows)

    def sums(self, values: Array) -> Array:
        return values

    def within(self, rows: Array) -> tuple[Array, Deletions]:
        return rows, self._taking_alike(Rows(len(rows)))

    def pieces(self, table: Array) -> Iterator[tuple[slice, slice, Deletions]]:
        for rows in row_blocks(table):
            yield rows, rows, self._taking_alike(Rows(rows.stop - rows.start))


class Additions(Deletions):
    """The add-one jackknife: each row after the first `n_base` is added to those in turn."""

    share, adds_rows = -1.0, True

    def __init__(self, n_base: int, n_rows: int, labels: Any = None) -> None:
        super().__init__(n_rows, n_rows - n_base, 1, labels)

    def rows_of(self, which: Array) -> Array:
        return which[:, None] + self.n_base

    def describe(self, j: int) -> str:
        return f"new row {self.label(j)}"

    def action(self, j: int) -> str:
        return f"adding {self.describe(j)}"

    def kept(self, j: int) -> Array:
        return np.append(np.arange(self.n_base), self.n_base + j)

    def base_weights(self, weights: Array | None) -> Array:
        return weighted((np.arange(self.n_rows) < self.n_base).astype(float), weights)

    def sums(self, values: Array) -> Array:
        return values[..., self.n_base :]


class Partition(Deletions):
    """Deletions of disjoint parts. `codes` gives each row's; without it they are consecutive."""

    is_partition = True

    def __init__(
        self, sizes: Array, noun: str, by_size: bool, codes: Any = None, labels: Any = None
    ) -> None:
        super().__init__(int(sizes.sum()), len(sizes), sizes, labels)
        self.noun, self.by_size = noun, by_size
        self.advice = ON_BLOCKS if codes is None else ON_ROWS
        self.takes_runs = codes is None or int(np.count_nonzero(np.diff(codes))) < len(sizes)
        self.codes: Any = None if codes is None else codes.astype(np.min_scalar_type(len(sizes)))
        self._starts = np.cumsum(sizes) - sizes

    def of_groups(self, one_each: bool) -> Self:
        """Mark each part as one of the user's groups (if `one_each`) or several; return self."""
        self.keeps_groups, self.by_group, self.advice = True, one_each, ON_GROUPS
        return self

    @property
    def is_exchangeable(self) -> bool:
        return self.codes is not None or self.single_rows

    def defining_arrays(self) -> list[Array]:
        return [np.array(self.by_size), self.sizes if self.codes is None else self.codes]

    @cached_property
    def _order(self) -> Array:
        return np.argsort(self.codes, kind="stable")

    def part_of_rows(self) -> Array:
        if self.codes is None:
            return np.repeat(np.arange(self.count), self.sizes)
        # The codes are narrow so that they sort quickly, and arithmetic on them would wrap round.
        return self.codes.astype(np.intp)

    def rows_of(self, which: Array) -> Array:
        positions = self._starts[which, None] + np.arange(self.sizes[which[0]])
        return positions if self.codes is None else self._order[positions]

    def within(self, rows: Array) -> tuple[Array, Deletions]:
        is_runs = self.codes is None
        parts = np.searchsorted(self._starts, rows, "right") - 1 if is_runs else self.codes[rows]
        which, codes, sizes = np.unique(parts, return_inverse=True, return_counts=True)
        return which.astype(int), self._taking_alike(Partition(sizes, self.noun, False, codes))

    def describe(self, j: int) -> str:
        if self.codes is not None:
            return super().describe(j)
        start = self._starts[j]
        return f"{self.noun} {j} (positions {start} to {start + self.sizes[j] - 1})"

    def sums(self, values: Array) -> Array:
        ordered = values if self.codes is None else values[..., self._order]
        return np.add.reduceat(ordered, self._starts, axis=-1)

    def pieces(self, table: Array) -> Iterator[tuple[slice, slice, Deletions]]:
        if self.codes is not None:
            yield from super().pieces(table)
            return
        firsts = np.searchsorted(self._starts, [rows.start for rows in row_blocks(table)])
        for first, last in pairwise(np.unique([*firsts, self.count])):
            piece = Partition(self.sizes[first:last], self.noun, self.by_size)
            rows = slice(self._starts[first], self._starts[first] + piece.n_rows)
            yield slice(first, last), rows, self._taking_alike(piece)


class Listed(Deletions):
    """Deletions of arbitrary sets of rows, which are concatenated in `members`."""

    noun = "deletion"

    def __init__(self, n_rows: int, sizes: Array, members: Array) -> None:
        super().__init__(n_rows, len(sizes), sizes)
        self._members, self._starts = members, np.cumsum(sizes) - sizes

    def rows_of(self, which: Array) -> Array:
        return self._members[self._starts[which, None] + np.arange(self.sizes[which[0]])]
