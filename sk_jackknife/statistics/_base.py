"""What every built-in statistic provides, and what their fast paths share."""

import copy
import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from .._base.errors import Declined, listing
from .._base.numerics import Array, blocked_average, total_weight, weighted
from .._base.storage import Versioned
from .._data.bound import Bound, Facts, Replicates
from .._data.sample import Sample
from .._data.values import Layout
from ..schemes._deletions import Deletions

# Validated numbers, with the rows along the last axis of each array.
Data = tuple[Array, ...]


class Statistic(Versioned, BaseEstimator, ABC):
    """A built-in statistic. Other modules reach its private members through `BoundStatistic`."""

    _takes_weights = False
    # Whether a row means anything apart from its place among the others.
    _takes_new_rows = True
    _is_smooth = True
    _is_extreme = _is_total = False
    _works_from_sums = False
    # The arguments with an entry for each row that it takes, besides weights.
    _row_arguments: tuple[str, ...] = ()

    @abstractmethod
    def _prepare(self, sample: Sample) -> tuple[Data, Layout]:
        """Validate the full sample and convert it, once for all replicates."""

    @abstractmethod
    def _value(self, data: Data, weights: Array | None) -> Array:
        """Return the statistic as a flat vector."""

    @abstractmethod
    def _shifts(self, bound: "BoundStatistic", deletions: Deletions) -> Replicates:
        """Return the shifts by the fast path. Raise Declined for what it does not reproduce."""

    def _bind(self, sample: Sample, n_base: int) -> Bound:
        return BoundStatistic(self, sample, n_base)

    def _on_each_sample(self) -> tuple["Statistic", Callable[..., Any] | None]:
        """Return the statistic of each independent sample, and any function of all the values."""
        return self, None

    def _check_unused_y(self, y: Any) -> None:
        """Raise if a `y` that this statistic would ignore was surely meant for it."""

    def _as_data(self, data: Any) -> Any:
        """Return the first argument of a direct call as one container."""
        return data

    def _for_subgroups(self, sample: Sample, parts: list[tuple[Any, Array]]) -> "Statistic":
        """Check these labelled sets of rows together, and return the statistic for each alone."""
        return self

    def _value_on(self, data: Data, weights: Array | None, rows: Array) -> Array:
        kept = tuple(array[..., rows] for array in data)
        return self._value(kept, None if weights is None else weights[rows])

    def __call__(self, data: Any, *more: Any, **params: Any) -> Any:
        """The statistic of the whole sample. `params` are such as `sample_weight`."""
        sample = Sample.build((self._as_data(data), *more), params)
        if not sample.n_rows:
            raise ValueError(f"{self!r} needs at least one row.")
        bound = BoundStatistic(self, sample, sample.n_rows)
        return bound.estimate.reshape(bound.layout.shape)[()]


class BoundStatistic(Bound):
    """A built-in statistic on its sample. The estimate waits, as a fast path finds it anyway."""

    def __init__(self, statistic: Statistic, sample: Sample, n_base: int) -> None:
        self.statistic, self.sample, self._n_base = statistic, sample, n_base
        self.name = repr(statistic)
        self.facts = Facts(
            is_smooth=statistic._is_smooth,
            is_extreme=statistic._is_extreme,
            may_be_constant=statistic._is_smooth,
            is_total=statistic._is_total,
            may_be_total=statistic._is_total,
            works_from_sums=statistic._works_from_sums,
            takes_weights=statistic._takes_weights,
            takes_negative_weights=statistic._works_from_sums,
            part_without_weights="" if statistic._takes_weights else self.name,
        )
        unused = sample.params.keys() - set(statistic._row_arguments)
        unused -= {"sample_weight"} if statistic._takes_weights else set()
        if unused:
            raise ValueError(
                f"{self.name} does not take {listing(sorted(unused))}. Leave that out, or pass "
                "a function of your own that accepts it."
            )
        self.data, self.layout = statistic._prepare(sample.without_idle_gaps())

    @functools.cached_property
    def estimate(self) -> Array:  # type: ignore[override]
        if self._n_base < self.sample.n_rows:
            return self.evaluate(np.arange(self._n_base))
        return self.statistic._value(self.data, self.sample.weights)

    def fast_shifts(self, deletions: Deletions) -> Replicates:
        # A user's subclass may compute something else.
        if type(self.statistic).__module__.partition(".")[0] != "sk_jackknife":
            raise Declined(f"there is no fast path for {type(self.statistic).__name__}")
        return self.statistic._shifts(self, deletions)

    def evaluate(
        self, rows: Array, factors: Array | None = None, data: Data | None = None
    ) -> Array:
        """Return the value on some rows. `data` may stand in for the sample's columns."""
        weights = self.sample.weights
        if factors is not None:
            weights = weighted(np.ones(self.sample.n_rows), weights)
            weights[rows] *= factors
        return self.statistic._value_on(data or self.data, weights, rows)


def on_each_sample(statistic: Statistic) -> tuple[Statistic, Callable[..., Any] | None]:
    return statistic._on_each_sample()


def bound_statistic(statistic: Statistic, sample: Sample, n_base: int) -> Bound:
    if sample.is_survey and statistic._takes_weights and not statistic._is_smooth:
        # The replicates are weighted quantiles, so the estimate must be one too.
        sample = sample.reweighted(np.ones(sample.n_rows))
    return statistic._bind(sample, n_base)


def row_arguments(spec: Any) -> tuple[str, ...]:
    return getattr(spec, "_row_arguments", ())


def takes_new_rows(spec: Any) -> bool:
    return getattr(spec, "_takes_new_rows", True)


def check_unused_y(spec: Any, y: Any) -> None:
    if isinstance(spec, Statistic):
        spec._check_unused_y(y)


# A deletion that leaves less than this share of a sum cancels too many digits to be downdated.
MIN_SHARE_LEFT = 1e-2


class Weighing:
    """The sample's `total` weight, and how much is `gone` and `left` after each deletion."""

    def __init__(self, deletions: Deletions, weights: Array | None) -> None:
        self.deletions, self.weights = deletions, weights
        self.base = deletions.base_weights(weights)
        self.total = total_weight(self.base, deletions.n_rows)
        self.gone = deletions.removed_total(weights)
        self.left = self.total - self.gone
        if weights is not None:
            self.left = np.where(self.left > 1e-6 * self.total, self.left, np.nan)

    def pieces(self, table: Array) -> Iterator[tuple[slice, slice, "Weighing"]]:
        """Yield `Deletions.pieces`, each as a `Weighing` that keeps the whole sample's total."""
        for part, rows, deletions in self.deletions.pieces(table):
            piece = copy.copy(self)
            piece.deletions = deletions
            piece.weights = None if self.weights is None else self.weights[rows]
            if np.ndim(self.gone):
                piece.gone, piece.left = self.gone[part], self.left[part]
            yield part, rows, piece

    def removed(self, values: Array) -> Array:
        return self.deletions.removed(values, self.weights)

    def mean_shift(self, values: Array, mean: Array | float) -> Array:
        """Return each deletion's change in the weighted mean of `values`, which is `mean`."""
        shift = self.gone * mean - self.removed(values)
        shift /= self.left
        return shift

    def dominated(self, values: Array) -> Array:
        """Return a mask of the deletions that take nearly all the weighted sum of abs(values)."""
        limit = (1 - 1e-4) * self.total * blocked_average(np.abs, values, self.base)
        found = [
            piece.removed(np.abs(values[..., rows])) > limit
            for _, rows, piece in self.pieces(values)
        ]
        return np.concatenate(found, axis=-1)


def for_subgroups(spec: Any, sample: Sample, parts: list[tuple[Any, Array]]) -> Any:
    return spec._for_subgroups(sample, parts) if isinstance(spec, Statistic) else spec
