"""A user's own function, bound to its sample."""

import copy
import functools
import inspect
import statistics
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._base.errors import listing
from .._base.linalg import unidentified
from .._base.numerics import Array
from .._data.bound import Bound, Facts, Replicates, require_finite_replicate
from .._data.dtypes import rounding_of, without_huge_integers
from .._data.sample import Sample, for_function
from .._data.values import Layout, flatten, is_time_series_model, positions_of
from ..schemes._advice import QUANTILE_FOR_ANY_SCHEME
from ..schemes._deletions import Deletions
from ..statistics._known import for_metric, is_metric, is_share, metric_shifts
from .parameters import is_automatic

_QUANTILE_FUNCTIONS = (
    *(np.quantile, np.nanquantile, np.percentile, np.nanpercentile),
    *(np.median, np.nanmedian, np.ma.median, statistics.median),
    *(np.min, np.max, np.nanmin, np.nanmax, np.ptp, min, max),
)


Function = Callable[..., Any]
_WHY_UNDEFINED = "the function lacks them there, or gives NaN. Choose others with parameters="


class BoundFunction(Bound):
    """A function on its sample. It always gets a copy, which it may sort or overwrite."""

    def __init__(
        self, function: Function, sample: Sample, n_base: int, parameters: Any, on_error: str
    ) -> None:
        if is_metric(function):
            sample = for_metric(function, sample)
        else:
            sample = for_function(lambda s: flatten(_called(function, s), "")[0], sample)
            sample = replace(sample, arrays=tuple(map(without_huge_integers, sample.arrays)))
        self._function, self.sample = function, sample
        inner = function.func if isinstance(function, functools.partial) else function
        label = getattr(inner, "__name__", type(inner).__name__)
        self.name = "the statistic" if label == "<lambda>" else label
        is_smooth = not any(inner is known for known in _QUANTILE_FUNCTIONS)
        takes_weights = accepts(function, "sample_weight")
        if sample.weights is not None and not takes_weights:
            raise ValueError(
                f"{self.name} has no sample_weight argument. Give it one, or use a named "
                f"statistic such as {repr('mean') if is_smooth else QUANTILE_FOR_ANY_SCHEME}."
            )
        started = time.perf_counter()
        try:
            spared = is_metric(function) and n_base == sample.n_rows  # those change nothing
            value = _called(function, sample if spared else sample.take(np.arange(n_base)))
        except Exception as error:
            if missing := sample.missing_error(self.name):
                raise ValueError(f"{missing} It said: {error}") from error
            if len(sample.arrays) == 1 and needs_second_argument(function, sample.params):
                raise TypeError(
                    f"{self.name} takes several arguments and got one. Pass the data as a tuple, "
                    "(x, y); a list or a table counts as one argument."
                ) from error
            if len(sample.arrays) > 1:
                error.add_note(f"{self.name} got {len(sample.arrays)} paired arrays as arguments.")
            raise
        self.seconds = time.perf_counter() - started
        self.facts = Facts(
            is_smooth=is_smooth,
            is_time_series=is_time_series_model(value),
            takes_weights=takes_weights,
            takes_negative_weights=not is_metric(function),
            part_without_weights="" if takes_weights else self.name,
            rounding=max(map(rounding_of, sample.arrays)),
            why_undefined=_WHY_UNDEFINED if on_error == "warn" else "",
        )
        self._rank = getattr(value, "df_model", 0)
        estimate, self._whole = flatten(value, "statistic" if label == "<lambda>" else label)
        self._whole = replace(self._whole, are_shares=is_share(function))
        self.seeded_parameters = parameters
        self._chosen, self.layout = _chosen_entries(self._whole, parameters)
        self.estimate = estimate[self._chosen]

    def evaluate(self, rows: Array, factors: Array | None = None) -> Array:
        return self._read(_called(self._function, self.sample.take(rows).reweighted(factors)))

    def _read(self, value: Any) -> Array:
        """Return the chosen entries. Those that a replicate lacks are NaN, or an error."""
        goes_on, chooses = bool(self.facts.why_undefined), self.layout is not self._whole
        try:
            values = self._whole.flatten(value, may_lack=goes_on or chooses)
        except ValueError as error:
            if not self._whole.keyed:
                raise
            raise ValueError(f"{error}. Name the entries that you need with parameters=") from None
        values = np.where(self._undetermined(value), np.nan, values)[self._chosen]
        if goes_on and np.isfinite(values).any():
            return np.where(np.isfinite(values), values, np.nan)
        if goes_on:
            require_finite_replicate(values, self.estimate)
        elif self._whole.keyed and (lost := np.isnan(values) & ~np.isnan(self.estimate)).any():
            raise ValueError(
                f"the replicate is not finite in {listing(np.array(self.layout.names)[lost], 3)}, "
                "as when a category or its reference is left out. Merge rare categories, or name "
                "other entries with parameters="
            )
        return values

    def _undetermined(self, value: Any) -> Any:
        """Mark the coefficients of a statsmodels fit that its rows do not determine."""
        design: Any = getattr(getattr(value, "model", None), "exog", None)
        has_all_columns = np.shape(design)[1:] == (len(self._whole.names),)
        if not has_all_columns or getattr(value, "df_model", 0) >= self._rank:
            return False
        return unidentified(np.asarray(design), None, False)[1:]

    def fast_shifts(self, deletions: Deletions) -> Replicates:
        if is_metric(self._function) and self.layout is self._whole:
            return metric_shifts(self._function, self, deletions)
        return super().fast_shifts(deletions)

    def reseeded(self) -> "BoundFunction":
        """Return a copy from a second call, which differs if the function draws random numbers."""
        other = copy.copy(self)
        other.estimate = self.evaluate(np.arange(self.sample.n_rows))
        return other


def _called(function: Function, sample: Sample) -> Any:
    return function(*sample.arrays, **sample.params)


def _chosen_entries(whole: Layout, parameters: Any) -> tuple[Any, Layout]:
    """Return the positions of the entries that `parameters` names, and their layout."""
    if is_automatic(parameters):
        return slice(None), whole
    names = np.ravel(parameters).tolist()
    if not (names and all(isinstance(name, str) for name in names)):
        raise ValueError("Of a function, parameters= takes the names of some of its entries.")
    chosen = positions_of(list(names), whole.names)
    is_alone = isinstance(parameters, str) and len(chosen) == 1
    return chosen, Layout([whole.names[i] for i in chosen], () if is_alone else (len(chosen),))


def arguments_of(function: Function) -> list[inspect.Parameter]:
    try:
        return list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):  # some built-in functions have no signature
        return []


def accepts(function: Function, name: str) -> bool:
    return any(a.name == name or a.kind is a.VAR_KEYWORD for a in arguments_of(function))


def needs_second_argument(function: Function, supplied: Any = ()) -> bool:
    """Whether the function is f(X, y), leaving aside the arguments supplied by name."""
    positional = [a for a in arguments_of(function) if a.kind <= a.POSITIONAL_OR_KEYWORD]
    return sum(a.default is a.empty and a.name not in supplied for a in positional) > 1
