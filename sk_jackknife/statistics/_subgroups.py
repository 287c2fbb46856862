"""A statistic of each subgroup of the data."""

import copy
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator

from .._base.errors import Declined, located, quote, warn
from .._base.numerics import Array, positions_by_code, weighted
from .._base.storage import Deferred, Versioned
from .._data import containers
from .._data.bound import Bound, Replicates
from .._data.labels import declared_order, encode, places_among
from .._data.sample import Sample
from .._data.values import Layout, flatten
from ..schemes._deletions import Deletions
from ..schemes._replicate_weights import Reweighted
from ._base import BoundStatistic, for_subgroups, row_arguments
from ._known import known_statistic

_WHY_UNDEFINED = (
    "a subgroup is left empty, lies within one cluster, or is too small for the statistic. Merge "
    "small subgroups"
)


_MIN_SPARSE_CELLS = 10**5


class By(Versioned, BaseEstimator):
    """A statistic of each subgroup, with the covariance between them.

    The data is a tuple, ``(values, labels)``. The parameters are named by the sorted labels, so
    `wald_test` and `apply` can compare them. Each label has its own degrees of freedom, from the
    rows or clusters that it is in. A subgroup that some deletion empties gets NaN errors and a
    warning, and the others are not affected.

    Parameters
    ----------
    statistic : str, callable or statistic, default="mean"
        Any that `jackknife` takes. Its fast path is used. If it takes several inputs, the labels
        come last.
    labels : list, optional
        Which subgroups, in which order. Other rows keep their place in the design and may hold
        NaN, which is how a survey's subpopulation is analysed. By default all, sorted.

    See Also
    --------
    sk_jackknife.combine, sk_jackknife.JackknifeResult.apply

    Examples
    --------
    >>> means = jackknife(([1, 2, 4, 9, 5], list("aabbb")), By("mean"))
    >>> print(means.parameter_names, means.estimate)
    ['a' 'b'] [1.5 6. ]
    """

    _takes_new_rows = False

    def __init__(self, statistic: Any = "mean", labels: Any = None) -> None:
        self.statistic = statistic
        self.labels = labels

    @property
    def _row_arguments(self) -> tuple[str, ...]:
        return row_arguments(self.statistic)

    def __call__(self, values: Any, labels: Any, *more: Any, **params: Any) -> Array:
        """The statistic of each subgroup, in the order of the labels."""

        def value(own: Sample) -> Array:
            function = known_statistic(self.statistic, own) or self.statistic
            flat, layout = flatten(function(*own.arrays, **own.params), "value")
            return flat.reshape(layout.shape)

        _, _, samples = subgroups(Sample.build((values, labels, *more), params), self.labels)
        return np.array([value(own) for own in samples])


def subgroups(sample: Sample, wanted: Any) -> tuple[Array, list[Array], list[Sample]]:
    """Return the labels, and each one's rows and sample. Rows of no weight are in none."""
    if len(sample.arrays) < 2 or not sample.paired:
        raise ValueError(
            "By takes the values and their labels: jackknife((values, labels), By(...))."
        )
    *arrays, labels = sample.arrays
    counts = weighted(np.ones(sample.n_rows), sample.weights) > 0
    if wanted is not None and containers.column_count(labels) == 1:
        counts &= ~containers.missing_mask(containers.columns(labels)[0])
    counted = np.flatnonzero(counts)
    if 0 < len(counted) < len(counts):
        # Such a row may have no label, and takes another's so that the rows keep their numbers.
        labels = containers.take(labels, np.where(counts, np.arange(len(counts)), counted[0]))
    names, codes = encode(labels, sample.n_rows, "labels")
    codes = codes[counted].astype(np.min_scalar_type(len(names)))
    rows = [counted[own] for own in positions_by_code(codes)]
    if wanted is not None:
        chosen = places_among(wanted, names)
        names, rows = names[chosen], [rows[i] for i in chosen]
    values = replace(sample, arrays=tuple(arrays))
    return names, rows, [values.part(own) for own in rows]


class BoundSubgroups(Bound):
    """A bound statistic for each subgroup. Everything that those offer is passed on."""

    def __init__(self, spec: By, sample: Sample, bind: Callable[[Any, Sample], Bound]) -> None:
        self.sample, self.name = sample, repr(spec)
        self._labels, self._rows, samples = subgroups(sample, spec.labels)
        values = replace(sample, arrays=sample.arrays[:-1])
        labelled = list(zip(self._labels, self._rows, strict=True))
        statistic = for_subgroups(spec.statistic, values, labelled)
        self._parts: list[Bound] = []
        for label, own in zip(self._labels, samples, strict=True):
            with located(f"In subgroup {quote(label)}: "):
                self._parts.append(bind(statistic, own))
        first, *others = parts = self._parts
        if any(part.layout.names != first.layout.names for part in others):
            raise ValueError("The statistic must give the same parameters in every subgroup.")
        if not all(map(first.means_the_same_as, others)):
            warn(
                "The subgroups have different classes or reference categories, so coefficients of "
                "one name cannot be compared between them. Merge the rare ones, or ask for "
                "Predictions."
            )
        self._width = len(first.layout.names)
        order = declared_order(self._labels, sample.arrays[-1]) if spec.labels is None else None
        self.layout = _layout([str(label) for label in self._labels], parts, order)
        facts = replace(first.facts, why_undefined=_WHY_UNDEFINED, n_parts=len(parts))
        self.facts = replace(facts, takes_copies=all(part.facts.takes_copies for part in parts))
        self._when_empty = 0.0 if self.facts.is_total else np.nan
        self.seeded_parameters = first.seeded_parameters
        self.seconds = max(part.seconds for part in parts)
        self.tuned_estimate = _joined([part.tuned_estimate for part in parts])
        if first.own_interval is not None:
            self.own_interval = first.own_interval.joined([part.own_interval for part in others])

    @cached_property
    def estimate(self) -> Array:  # type: ignore[override]
        return np.concatenate([part.estimate for part in self._parts])

    def evaluate(self, rows: Array, factors: Array | None = None) -> Array:
        subgroup, place = self._places
        values = np.full((len(self._parts), self._width), self._when_empty)
        # The rows of no subgroup come last.
        for i, at in enumerate(positions_by_code(subgroup[rows])[: len(values)]):
            values[i] = self._of_part(i, place[rows[at]], None if factors is None else factors[at])
        return values.ravel()

    def replicate(self, deletions: Deletions, j: int) -> Array:
        if deletions.reweights or deletions.repeats_rows:
            return super().replicate(deletions, j)
        (subgroup, place), deleted, values = self._places, deletions.rows(j), self.estimate.copy()
        for at in positions_by_code(np.unique(subgroup[deleted], return_inverse=True)[1]):
            if (i := int(subgroup[deleted[at[0]]])) < len(self._parts):
                kept = np.delete(np.arange(len(self._rows[i])), place[deleted[at]])
                values[i * self._width : (i + 1) * self._width] = self._of_part(i, kept, None)
        return values

    def _of_part(self, i: int, kept: Array, factors: Array | None) -> Any:
        if not len(kept):
            return self._when_empty
        if factors is None and np.array_equal(kept, np.arange(len(self._rows[i]))):
            return self._parts[i].estimate
        with suppress(ValueError):
            values = self._parts[i].evaluate(kept, factors)
            return np.where(np.isfinite(values), values, np.nan)
        return np.nan

    @cached_property
    def _places(self) -> tuple[Array, Array]:
        """Each row's subgroup, and its position in that."""
        count = len(self._rows)
        subgroup = np.full(self.sample.n_rows, count, dtype=np.min_scalar_type(count))
        place = np.zeros(self.sample.n_rows, dtype=int)
        for i, rows in enumerate(self._rows):
            subgroup[rows], place[rows] = i, np.arange(len(rows))
        return subgroup, place

    def _within(self, deletions: Deletions) -> Iterator[tuple[Bound, Array, Deletions, Array]]:
        """Yield each part, the deletions that touch it, those as its own, and which empty it."""
        for part, rows in zip(self._parts, self._rows, strict=True):
            which, own = deletions.within(rows)
            empties = np.broadcast_to(own.sizes == len(rows), own.count) & (not deletions.reweights)
            yield part, which, own, empties

    def fast_shifts(self, deletions: Deletions) -> Replicates:
        if isinstance(deletions, Reweighted) and (means := self._means_in_one_pass(deletions)):
            return means
        if self.facts.is_model and deletions.reweights:
            raise Declined("a model of a survey's subgroup has no fast path")
        blocks, diagnostics, reason = [], [], "every subgroup is emptied"
        distances = np.zeros((len(self._parts), self._width))
        for i, (part, which, own, empties) in enumerate(self._within(deletions)):
            shifts = np.empty((len(which), self._width))
            if not empties.all():
                found = part.fast_shifts(own)
                shifts[:], reason = found.shifts, found.reason
                shifts[list(found.failures)] = np.nan
                diagnostics.append((which, found.diagnostics or {}))
                if found.distance_to_optimum is not None:
                    distances[i] = found.distance_to_optimum
            shifts[empties] = (self._when_empty - part.estimate) * deletions.share
            blocks.append((which, shifts))
        return Replicates(
            self.estimate,
            _side_by_side(blocks, deletions),
            f"{reason}, by subgroup",
            distance_to_optimum=distances.ravel(),
            diagnostics=_summed(diagnostics, deletions.count),
        )

    def _means_in_one_pass(self, deletions: Reweighted) -> Replicates | None:
        """Return the shifts of means or totals under replicate weights; None for anything else."""
        parts = [part for part in self._parts if isinstance(part, BoundStatistic)]
        kind = getattr(parts[0].statistic, "kind", None) if parts else None
        if kind not in ("mean", "sum") or parts[0].data[0].shape[0] != len(parts[0].estimate):
            return None
        # A row of ones, and then the values; for a mean, less the subgroup's own.
        values = np.zeros((1 + len(parts[0].estimate), deletions.n_rows))
        codes = np.zeros(deletions.n_rows, dtype=np.int32)
        for code, (part, rows) in enumerate(zip(parts, self._rows, strict=True)):
            centre = part.estimate[:, None] if kind == "mean" else 0
            values[0, rows], values[1:, rows], codes[rows] = 1, part.data[0] - centre, code
        weights, *totals = deletions.totals_by(values, codes, len(parts))
        means = np.where(weights > 0, np.divide(totals, weights), np.nan)
        shifts = (means if kind == "mean" else np.array(totals)).T.reshape(deletions.count, -1)
        if kind == "sum":
            shifts -= self.estimate
        return Replicates(self.estimate, shifts, f"{kind}, from each subgroup's weighted sums")

    def rows_behind(self) -> list[tuple[Array, int]]:
        pairs = zip(self._parts, self._rows, strict=True)
        return [(rows[own], count) for part, rows in pairs for own, count in part.rows_behind()]

    def means_the_same_as(self, other: "BoundSubgroups") -> bool:
        return self._parts[0].means_the_same_as(other._parts[0])

    def degrees_of_freedom(self, deletions: Deletions) -> Array | None:
        cells, counts = zip(*self.rows_behind(), strict=True)
        each = [deletions.df_within(rows) for rows in cells]
        return None if None in each else np.repeat(np.array(each, float), counts)

    def uninformed(self, deletions: Deletions) -> Array:
        marks = np.zeros((deletions.count, len(self._parts), self._width), dtype=bool)
        if deletions.reweights and not self.facts.is_total:
            cells, counts = zip(*self.rows_behind(), strict=True)
            is_rescaled = np.repeat([deletions.moves_alike(rows) for rows in cells], counts)
            marks[:] = is_rescaled.reshape(marks.shape[1:])
        elif self.facts.is_model and not deletions.reweights:
            for i, (part, which, own, _) in enumerate(self._within(deletions)):
                marks[which, i] = part.uninformed(own)
        return marks.reshape(deletions.count, -1)

    def hansen_adjustment(self, deletions: Deletions, retuned: bool) -> Array | None:
        if not self.facts.is_model:
            return None
        each = [part.hansen_adjustment(own, retuned) for part, _, own, _ in self._within(deletions)]
        return _joined(each)

    def diagnostics(self, deletions: Deletions) -> Mapping[str, Array]:
        if not (self.facts.is_model and deletions.is_partition):
            return {}
        each = [(which, part.diagnostics(own)) for part, which, own, _ in self._within(deletions)]
        return Deferred(lambda: _summed(each, deletions.count))

    def converged(self) -> Bound:
        return self._with_parts([part.converged() for part in self._parts])

    def reseeded(self) -> Bound:
        return self._with_parts([part.reseeded() for part in self._parts])

    def _with_parts(self, parts: list[Bound]) -> Bound:
        if parts == self._parts:
            return self
        other = copy.copy(self)
        other._parts = parts
        vars(other).pop("estimate", None)
        return other

    def check_before_refits(self) -> None:
        for label, part in zip(self._labels, self._parts, strict=True):
            with located(f"In subgroup {quote(label)}: "):
                part.check_before_refits()

    def check_shifts(self, shifts: Array) -> None:
        self._parts[0].check_shifts(shifts)

    def reweighted(self, factors: Array) -> Array:
        pairs = zip(self._parts, self._rows, strict=True)
        return np.concatenate([part.reweighted(factors[rows]) for part, rows in pairs])


def _side_by_side(blocks: list[tuple[Array, Array]], deletions: Deletions) -> Any:
    """Return one table of the subgroups' shifts. It is sparse if it is large and mostly 0."""
    width = blocks[0][1].shape[1]
    shape = deletions.count, len(blocks) * width
    n_held = sum(shifts.size for _, shifts in blocks)
    if shape[0] * shape[1] < max(_MIN_SPARSE_CELLS, 4 * n_held) or deletions.deletes_half:
        table = np.zeros(shape)
        for i, (which, shifts) in enumerate(blocks):
            table[which, i * width : (i + 1) * width] = shifts
        return table
    rows = np.concatenate([np.tile(which, width) for which, _ in blocks])
    starts = np.cumsum([0, *np.repeat([len(which) for which, _ in blocks], width)])
    values = np.concatenate([shifts.T.ravel() for _, shifts in blocks])
    return sparse.csc_matrix((values, rows, starts), shape).tocsr()


def _joined(arrays: list[Any]) -> Array | None:
    return None if arrays[0] is None else np.hstack(arrays)


def _summed(diagnostics: list[tuple[Array, Mapping[str, Array]]], count: int) -> dict[str, Array]:
    """Add up each deletion's diagnostics over the subgroups that it touches."""
    totals: dict[str, Array] = {}
    for which, own in diagnostics:
        for name, values in own.items():
            totals.setdefault(name, np.zeros(count))[which] += values
    return totals


def _layout(labels: list[str], parts: list[Bound], order: Array | None) -> Layout:
    inner, read = parts[0].layout, Counter[str]()
    for part in parts:
        read.update(part.layout.read)
    names = [f"{label}:{name}" for label in labels for name in inner.names]
    axis = inner.axis
    if axis is not None:
        series = tuple(f"{label} {own}".strip() for label in labels for own in axis.series)
        axis = replace(axis, series=series)
    plot_order = None
    if order is not None or inner.plot_order is not None:
        table = np.arange(len(names)).reshape(len(labels), -1)
        table = table if inner.plot_order is None else table[:, inner.plot_order]
        plot_order = (table if order is None else table[order]).ravel()
    return Layout(
        names if inner.shape else labels,
        (len(labels), *inner.shape),
        axis=axis,
        are_shares=all(part.layout.are_shares for part in parts),
        plot_order=plot_order,
        read=read,
    )
