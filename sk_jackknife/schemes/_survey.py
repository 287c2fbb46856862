"""The stratified jackknife of survey sampling, JKn (Wolter, 2007, section 4.5)."""

from functools import cached_property
from typing import Any

import numpy as np

from .._base.errors import Declined, listing, quote
from .._base.numerics import Array
from .._data import containers
from .._data.labels import encode
from .._data.sample import Sample
from ._advice import ON_SURVEYS
from ._base import Scheme
from ._combination import Combination, Term
from ._deletions import Deletions, Partition, Reweighting, Rows


class Survey(Scheme):
    """Delete each cluster of a stratified sample, and give its weight to the rest of its stratum.

    In a stratum of n clusters, the others' weights are multiplied by n/(n − 1). So a total is
    estimated rightly, and the statistic or model must take `sample_weight`. Pass the sampling
    weights as that. Intervals have as many degrees of freedom as clusters less strata, counting
    those with some weight.

    Parameters
    ----------
    strata : array-like of shape (n_rows,), optional
        Each row's stratum. By default there is one.
    clusters : array-like of shape (n_rows,), optional
        Each row's primary sampling unit, within its stratum. By default each row is one.
    population : array-like of shape (n_rows,), optional
        The number of clusters in the population of each row's stratum, for the
        finite-population correction.

    See Also
    --------
    ReplicateWeights, Groups

    References
    ----------
    Wolter (2007) and Korn and Graubard (1999), in the :doc:`/bibliography`.

    Examples
    --------
    >>> total = jackknife([1, 2, 4, 9], "sum", cv=Survey())
    >>> print(total.estimate, total.standard_error.round(3))
    16.0 7.118
    """

    _on_groups = "Give the clusters to the scheme, as in Survey(clusters=groups)."
    _row_arguments = ("strata", "clusters", "population")

    def __init__(self, strata: Any = None, clusters: Any = None, population: Any = None) -> None:
        self.strata = strata
        self.clusters = clusters
        self.population = population

    def _plan_sample(self, sample: Sample, groups: Any, seed: Any) -> Deletions:
        deletions = super()._plan_sample(sample, groups, seed)
        assert isinstance(deletions, Stratified)
        if (weights := sample.any_weights) is not None and not weights.all():
            deletions.df = deletions.df_within(np.flatnonzero(weights))
        return deletions

    def _plan(self, n_rows: int, groups: Any, labels: Any, seed: Any) -> Deletions:
        names, strata = np.zeros(1, dtype=int), np.zeros(n_rows, dtype=int)
        if self.strata is not None:
            names, strata = encode(self.strata, n_rows, "strata")
        plain, homes = self._clusters(names, strata, labels)
        counts = np.bincount(homes)
        if self.strata is None and counts[0] == 1:
            raise ValueError("clusters has only one cluster, and deleting it leaves nothing.")
        sizes = None if self.population is None else self._sizes(names, strata, counts)
        corrections = 1.0 if sizes is None else 1 - counts / sizes
        if (lonely := (counts == 1) & (corrections > 0)).any():
            raise ValueError(
                f"Stratum {listing(names[lonely])} has only one cluster, so its variance cannot be "
                "estimated. Merge it with a similar stratum, or if it was taken whole give it a "
                "population of 1."
            )
        deletions = Stratified(plain, strata, homes, counts, corrections)
        if sizes is not None:
            deletions.implied_weights = (sizes / counts)[strata]
        return deletions

    def _clusters(self, names: Array, strata: Array, labels: Any) -> tuple[Deletions, Array]:
        """Return the deletions of the clusters, and the stratum of each cluster."""
        if self.clusters is None:
            return Rows(len(strata), labels), strata
        own, codes = encode(self.clusters, len(strata), "clusters")
        pairs, codes = encode(strata * len(own) + codes, len(strata))
        homes, places = np.divmod(pairs, len(own))
        labels = own[places]
        if len(pairs) > len(own):  # labels that restart in each stratum
            labels = np.column_stack([names[homes].astype(object), labels.astype(object)])
        return Partition(np.bincount(codes), "cluster", False, codes, labels), homes

    def _sizes(self, names: Array, strata: Array, counts: Array) -> Array:
        """Return the validated number of clusters in the population of each stratum."""
        given = containers.one_for_each_row(self.population, "population", len(strata))
        by_row, sizes = containers.as_matrix(given)[:, 0], np.zeros(len(counts))
        if np.isnan(by_row).any():
            row = np.isnan(by_row).argmax()
            raise ValueError(f"population is missing at row {row}. Fill it in.")
        sizes[strata] = by_row
        if len(uneven := strata[sizes[strata] != by_row]):
            raise ValueError(
                f"population varies within stratum {quote(names[uneven[0]])}. Give each row the "
                "number of clusters in its whole stratum."
            )
        if len(small := np.flatnonzero(sizes < counts)):
            h = small[0]
            raise ValueError(
                f"The population of stratum {quote(names[h])}, {sizes[h]:g}, is smaller than its "
                f"sample of {counts[h]}. Give the number of clusters in the population, not the "
                "sampling fraction."
            )
        return sizes


class Stratified(Deletions):
    """The JKn deletions: each cluster leaves, and the rest of its stratum gains weight.

    `homes` has each cluster's stratum. `counts` and `corrections` have each stratum's number of
    clusters and finite-population correction.
    """

    advice = ON_SURVEYS

    def __init__(
        self, plain: Deletions, strata: Array, homes: Array, counts: Array, corrections: Any
    ) -> None:
        super().__init__(plain.n_rows, plain.count, plain.sizes, plain.labels)
        self.noun, self._plain, self._homes = plain.noun, plain, homes
        self._counts, self._corrections = counts, corrections
        # A cluster that is alone in its stratum has none to give its weight to, and no variance.
        self._gains = np.divide(1, counts - 1, out=np.zeros(len(counts)), where=counts > 1)[homes]
        self.df = self.count - len(counts)
        self.reweighting = Reweighting(strata, homes[:, None], self._gains[:, None])

    @property
    def plain(self) -> Deletions:
        return self._plain

    @property
    def combination(self) -> Combination:
        multipliers = self._corrections * (self._counts - 1) / self._counts
        return Combination(
            (Term(self.count, (self.count * multipliers)[self._homes]),),
            df=self.df,
            no_pseudo_values="the replicates of Survey reweight other rows",
            has_influence=False,
        )

    def df_within(self, rows: Array) -> int:
        """Return clusters less strata, of those that have some rows (Korn and Graubard, 1999)."""
        homes = self._homes[np.bincount(self._cluster_of_rows[rows], minlength=self.count) > 0]
        return len(homes) - int(np.count_nonzero(np.bincount(homes)))

    def within(self, rows: Array) -> tuple[Array, Deletions]:
        # A cluster with none of these rows still gives its weight to those that have some.
        return np.arange(self.count), _Domain(self, rows)

    def defining_arrays(self) -> list[Array]:
        homes = self._homes.astype(np.min_scalar_type(len(self._counts)))
        return [*self._plain.defining_arrays(), homes, np.asarray(self._corrections)]

    def rows_of(self, which: Array) -> Array:
        return self._plain.rows_of(which)

    def describe(self, j: int) -> str:
        return self._plain.describe(j)

    def _cluster_sums(self, values: Array) -> Array:
        return self._plain.sums(values)

    @cached_property
    def _cluster_of_rows(self) -> Array:
        return self._plain.part_of_rows()

    def _lost(self, values: Array, gains: Array) -> Array:
        """Return each cluster's sum of `values`, less `gains` times the rest of its stratum's."""
        own = self._cluster_sums(values)
        totals = np.array([np.bincount(self._homes, row) for row in own.reshape(-1, self.count)])
        lost = totals.take(self._homes, axis=1).reshape(own.shape)
        np.subtract(own, lost, out=lost)
        lost *= gains
        lost += own
        return lost

    def sums(self, values: Array) -> Array:
        return self._lost(values, self._gains)

    def removed_squares(self, weights: Array | None) -> Array:
        squares = np.ones(self.n_rows) if weights is None else weights**2
        return self._lost(squares, self._gains * (2 + self._gains))


class _Domain(Stratified):
    """A design as some of its rows see it: the others count as zeros."""

    def __init__(self, design: Stratified, rows: Array) -> None:
        vars(self).update(vars(design), n_rows=len(rows))
        self._cluster_of_rows = design._cluster_of_rows[rows]

    @property
    def plain(self) -> Deletions:
        return self

    def _cluster_sums(self, values: Array) -> Array:
        table = values.reshape(-1, self.n_rows)
        sums = [np.bincount(self._cluster_of_rows, row, self.count) for row in table]
        return np.reshape(sums, (*values.shape[:-1], self.count))

    def replicate(self, j: int) -> tuple[Array, Array | None]:
        kept = np.flatnonzero(self._cluster_of_rows != j)
        is_fellow = self._homes[self._cluster_of_rows[kept]] == self._homes[j]
        return kept, 1 + self._gains[j] * is_fellow

    def rows_of(self, which: Array) -> Array:
        raise Declined("a subgroup of a survey has a fast path only for statistics of sums")
