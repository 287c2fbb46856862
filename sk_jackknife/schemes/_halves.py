"""Random half-samples in complementary pairs: the delete-d jackknife at d = n/2."""

from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np
from sklearn.utils.multiclass import type_of_target

from .._base.errors import check_choice, check_count, listing
from .._base.numerics import Array, drawn_seed
from .._data.labels import encode
from ._advice import ON_HALVES
from ._base import Scheme
from ._combination import Combination, Term
from ._deletions import Deletions, Listed, Rows
from ._groups import each_group

_MAX_DRAWS = 200


class Halves(Scheme):
    """Split the rows at random into two halves, or the groups if there are any (Shao and Wu, 1989).

    Each half is a replicate. That gives a sound variance for what jumps or is random, such as
    trees, quantiles and tuned models. For a smooth model on few rows it can be far too large.
    There are no pseudo-values. For a classifier, a split that leaves a half without some class is
    drawn again.

    Parameters
    ----------
    n_pairs : int, default=25
        The number of splits, and of the intervals' degrees of freedom. Those are never more than
        the rows or groups less one.
    random_state : int, RandomState or None, default=None
        Seeds the splits. None falls back on the jackknife's own `random_state`.
    doubled : bool, default=False
        Give the statistic each row of a half twice, so that it still has n rows. That keeps it the
        same estimator where a setting counts rows, as a leaf's least size does, and it suits
        totals. There is then no estimate of bias. Do not use it for a model that splits its own
        rows, as a search or early stopping does: a row's copies would fall on both sides.

    See Also
    --------
    DeleteD

    References
    ----------
    Shao and Wu (1989), in the :doc:`/bibliography`.

    Examples
    --------
    >>> Halves(3).get_n_splits()
    6
    """

    __metadata_request__split: ClassVar = {"groups": True}
    _takes_groups = True

    def __init__(
        self, n_pairs: int = 25, random_state: Any = None, *, doubled: bool = False
    ) -> None:
        self.n_pairs = n_pairs
        self.random_state = random_state
        self.doubled = doubled

    def _plan(self, n_rows: int, groups: Any, labels: Any, seed: Any) -> Deletions:
        n_pairs = check_count("n_pairs", self.n_pairs, 2)
        units = Rows(n_rows, labels) if groups is None else each_group(groups, n_rows)
        check_choice("doubled", self.doubled, (False, True))
        return HalfSamples(units, n_pairs, drawn_seed(self.random_state, seed), bool(self.doubled))

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Iterator[tuple[Array, Array]]:
        """Yield the kept and the deleted rows of each replicate."""
        deletions = self._plan_for(X, groups)
        if y is not None and type_of_target(y) in ("binary", "multiclass"):
            deletions = deletions.keeping(encode(y, deletions.n_rows, "y")[1])
        for j in range(deletions.count):
            yield deletions.kept(j), deletions.rows(j)

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """The number of replicates."""
        return 2 * check_count("n_pairs", self.n_pairs, 2)


class HalfSamples(Deletions):
    """Replicates 2i and 2i + 1 delete the two halves of split i of the `units`."""

    advice = ON_HALVES
    deletes_half = True

    def __init__(
        self, units: Deletions, n_pairs: int, seed: int, doubled: bool, classes: Any = None
    ) -> None:
        self.repeats_rows = doubled
        self.noun = "doubled half-sample" if doubled else "half-sample"
        self._units, self._seed, self._unit_of_rows = units, seed, units.part_of_rows()
        self.keeps_groups = units.keeps_groups
        members = self._members(classes)
        self._splits = np.array([self._draw(i, members) for i in range(n_pairs)])
        first = np.array([np.broadcast_to(units.sizes, units.count)[s].sum() for s in self._splits])
        sizes = np.column_stack([first, units.n_rows - first]).ravel()
        super().__init__(units.n_rows, 2 * n_pairs, sizes)

    def _members(self, classes: Any) -> list[Array]:
        """Return the units that hold each class, or [] if some class lies in a single unit."""
        if classes is None:
            return []
        found = [np.unique(self._unit_of_rows[classes == c]) for c in range(classes.max() + 1)]
        return found if min(map(len, found)) > 1 else []

    def _draw(self, i: int, members: list[Array]) -> Array:
        """Return a mask of the first half of split i, redrawn to have each class in both."""
        rng, count = np.random.default_rng([self._seed, i]), self._units.count
        for _ in range(_MAX_DRAWS):
            split = rng.permutation(count) < count // 2
            if all(split[units].any() and not split[units].all() for units in members):
                break
        return split

    def keeping(self, classes: Array) -> Deletions:
        return HalfSamples(self._units, len(self._splits), self._seed, self.repeats_rows, classes)

    def within(self, rows: Array) -> tuple[Array, Deletions]:
        first = self._splits[:, self._unit_of_rows[rows]]
        deleted = np.stack([first, ~first], axis=1).reshape(self.count, -1)
        which = np.flatnonzero(deleted.any(axis=1))
        return which, Listed(len(rows), deleted[which].sum(axis=1), np.nonzero(deleted)[1])

    def df_within(self, rows: Array) -> float | None:
        return min(len(self._splits), len(np.unique(self._unit_of_rows[rows])) - 1.0)

    @property
    def combination(self) -> Combination:
        n, d = self._units.count, self._units.count // 2
        factors = np.tile([(n - d) / d, d / (n - d)], len(self._splits))
        df = min(len(self._splits), n - 1)
        return Combination(
            (Term(self.count, factors if n % 2 else 1.0),),
            df=df,
            max_df=df,
            no_pseudo_values="each replicate is a random half of the sample",
            has_influence=False,
            singles_out_rows=False,
            no_bias="Doubled halves estimate no bias." if self.repeats_rows else "",
            in_pairs=True,
        )

    def defining_arrays(self) -> list[Array]:
        return [*self._units.defining_arrays(), np.packbits(self._splits)]

    def _deleted(self, j: int) -> Array:
        return self._splits[j // 2][self._unit_of_rows] != bool(j % 2)

    def rows_of(self, which: Array) -> Array:
        return np.array([np.flatnonzero(self._deleted(j)) for j in which])

    def kept(self, j: int) -> Array:
        return np.repeat(np.flatnonzero(~self._deleted(j)), 2 if self.repeats_rows else 1)

    def describe(self, j: int) -> str:
        units = np.flatnonzero(self._splits[j // 2] != bool(j % 2))
        labels = units if self._units.labels is None else self._units.labels[units]
        return f"half of the {self._units.noun}s ({listing(labels, 3)})"
