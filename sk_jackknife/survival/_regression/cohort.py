"""The validated data of a survival regression, with one row of X for each subject.

`check_follow_up` warns of a subgroup that is never followed to the horizon. Pseudo-values give its
subjects the survival of everyone else, which hides their own.
"""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._base.errors import listing, located, quote, warn
from ..._base.numerics import Array, positions_by_code, weighted
from ..._data import containers
from ..._data.labels import encode, row_codes
from ..._data.sample import Sample, check_pairing
from ..._run.contract import require_y
from ...statistics._base import row_arguments
from ...statistics._columns import require_weight
from .._curves.entry import EntryWeights, warn_if_predicted, warn_of_late_parts
from .._curves.histories import HistoryStatistic, intervals_of
from .._curves.life_table import LifeTable
from .._curves.statistics import for_strata, prepared, read_again, reading_of
from .._outcomes.censored import as_one_table, just_after
from .._outcomes.history import Intervals

_MAX_LEVELS = 20
# How many of a level, or of a continuous column's tail, must be missing at the horizon. Were
# censoring independent, k would be missing by chance with probability exp(−k).
_MISSING_FROM_LEVEL, _MISSING_FROM_TAIL = 3, 10


@dataclass
class Cohort:
    """A regression's data. X has a row for each subject; `outcome` and `strata` the user's rows."""

    X: Any
    outcome: Sample
    strata: Any
    intervals: Intervals | None = None

    @classmethod
    def of(
        cls, model: Any, X: Any, y: Any, strata: Any, weights: Any, entry: Any, subjects: Any
    ) -> "Cohort":
        """Validate the arguments of a model's `fit` or `score`."""
        require_y(model, y)
        statistic = model.statistic
        params = {"sample_weight": weights, "entry": entry, "subjects": subjects}
        first = y[0] if isinstance(y, tuple) and y else y
        for name, value in {"y": first, "strata": strata, **params}.items():
            check_pairing(X, value, name)
        is_history = isinstance(statistic, HistoryStatistic)
        X = containers.standardise(X, "X")
        y = containers.standardise(as_one_table(y, 3 if is_history else 2), "y")
        if y.shape[0] != X.shape[0]:
            rows = "(start, stop, event) row for each interval, as X has" if is_history else ""
            raise ValueError(
                f"X has {X.shape[0]} rows and y has {y.shape[0]}: inconsistent numbers of samples. "
                f"A censored y has one {rows or '(time, event) row for each subject'}."
            )
        given = {name: value for name, value in params.items() if value is not None}
        for name in given.keys() - {"sample_weight", *row_arguments(statistic)}:
            raise ValueError(
                f"{statistic!r} does not take {name}=. entry= is for KaplanMeier and the other "
                "statistics of one outcome, and subjects= for MeanCount, StateProbability and "
                "TimeInState."
            )
        cohort = cls(X, Sample.build((y,), given), strata)
        return cohort._by_subject(statistic) if is_history else cohort

    def _by_subject(self, statistic: HistoryStatistic) -> "Cohort":
        intervals = intervals_of(for_strata(statistic), self.outcome)
        intervals.require_unbroken(
            "Pseudo-values are then biased in a regression. Follow everyone from time 0, and end a "
            "history at its first gap. In cross-validation, keep each subject's rows together with "
            "GroupKFold"
        )
        if hasattr(self.X, "nnz"):
            intervals.require_constant(row_codes((self.X,)), "X")
        else:
            for name, column in containers.named_columns(self.X):
                intervals.require_constant(row_codes((column,)), f"Column {quote(name)}")
        cohort = replace(self, X=containers.take(self.X, intervals.firsts), intervals=intervals)
        cohort.labels_by_subject(self.strata, "strata")
        return cohort

    def by_subject(self, values: Any) -> Any:
        """Return one of `values` for each subject: in an event history, the first interval's."""
        return values if self.intervals is None else containers.take(values, self.intervals.firsts)

    def labels_by_subject(self, labels: Any, name: str) -> Any:
        if labels is None or self.intervals is None:
            return labels
        self.intervals.require_constant(encode(labels, self.outcome.n_rows, name)[1], name)
        return self.by_subject(containers.standardise(labels, name))

    @property
    def weights(self) -> Array | None:
        weights = self.outcome.weights
        return None if weights is None else self.by_subject(weights)

    @property
    def has_entry(self) -> bool:
        return "entry" in self.outcome.params

    def fit_entry(self, statistic: Any) -> dict[Any, EntryWeights]:
        """Return the weights that correct for delayed entry, by stratum."""
        data = times, _, entries = prepared(statistic, self.outcome)
        weights, fitted = self.outcome.weights, {}
        strata = strata_of(self.strata, len(times))
        warn_of_late_parts(data, weights, strata)
        for label, rows in strata:
            own = None if weights is None else weights[rows]
            with _in_stratum(label):
                fitted[label] = EntryWeights.fit(times[rows], entries[rows], own)
        weights = weighted(np.ones(len(times)), weights)
        warn_if_predicted(self.X, times, entries, weights, [rows for _, rows in strata])
        return fitted

    def weighed_for_entry(self, statistic: Any, fitted: dict[Any, EntryWeights]) -> "Cohort":
        """Return the cohort with its entry times replaced by the weights that correct for them."""
        times = read_again(statistic, self.outcome)[0][0]
        factors = np.empty(len(times))
        for label, rows in strata_of(self.strata, len(times)):
            with _in_stratum(label):
                factors[rows] = seen_in_fit(fitted, label).at(times[rows])
        weights = weighted(factors, self.outcome.weights)
        return replace(self, outcome=Sample(self.outcome.arrays, {"sample_weight": weights}))


def strata_of(strata: Any, n_rows: int) -> list[tuple[Any, Any]]:
    """Return each stratum's label and rows. Without strata there is one, labelled None."""
    if strata is None:
        return [(None, np.arange(n_rows))]
    labels, codes = encode(strata, n_rows, "strata")
    return list(zip(labels, positions_by_code(codes), strict=True))


def _in_stratum(label: Any) -> AbstractContextManager[None]:
    return located("" if label is None else f"In stratum {quote(label)}: ")


def seen_in_fit(fitted: dict[Any, Any], label: Any) -> Any:
    if (label is None) != (None in fitted):
        raise ValueError(
            "Pass strata to score if, and only if, it was passed to fit. Cross-validation does so "
            "only with metadata routing: sklearn.set_config(enable_metadata_routing=True). Or pass "
            "scoring=survival.concordance, which needs no strata."
        )
    if label not in fitted:
        raise ValueError(f"it was not seen in fit, which had {listing(fitted)}.")
    return fitted[label]


def by_stratum(compute: Callable[[Any, Any, Sample], Array], outcome: Sample, strata: Any) -> Array:
    """Return `compute(label, rows, their outcome)` of every stratum, in the rows' own order."""
    if strata is None:
        return compute(None, np.arange(outcome.n_rows), outcome)
    found, parts = strata_of(strata, outcome.n_rows), []
    for label, rows in found:
        with _in_stratum(label):
            own = outcome.part(rows)
            require_weight(own.weights)
            parts.append(compute(label, rows, own))
    values = np.empty((outcome.n_rows, parts[0].shape[1]))
    values[np.concatenate([rows for _, rows in found])] = np.concatenate(parts)
    return values


def check_follow_up(statistic: Any, cohort: Cohort, tails: bool) -> None:
    """Warn if a level of a column, or with `tails` a tail, is never followed to the horizon."""
    X, reading = cohort.X, reading_of(statistic)
    if reading is None or hasattr(X, "nnz") or len(X.shape) > 2:
        return
    times, codes = read_again(statistic, cohort.outcome)[0]
    if cohort.weights is not None and not cohort.weights.all():
        counted = np.flatnonzero(cohort.weights)
        X, times, codes = containers.take(X, counted), times[counted], codes[counted]
    horizon = min(reading.horizons.max(), times.max())
    followed = just_after(times) >= horizon
    share = followed.mean()
    for name, column in containers.named_columns(X):
        for subgroup, rows, limit in _never_followed(column, followed, tails):
            if np.count_nonzero(rows) * share < limit:
                continue
            # Those of them who might still be at risk, and the chance of being followed from there.
            last = times[rows].max()
            alive = rows.sum() * _survival_before(last, times[rows], codes[rows])
            is_cut_short = not codes[rows][times[rows] == last].all() or alive > 2 * limit
            if is_cut_short and alive * share / _survival_before(last, times, codes) >= limit:
                return warn(
                    f"Subjects with column {quote(name)} {subgroup} are followed only to {last:g}, "
                    f"short of the horizon, {horizon:g}. Their pseudo-values borrow from the "
                    "others, which biases the effects. Choose a horizon that everyone reaches."
                )


def _never_followed(
    column: Array, followed: Array, tails: bool
) -> Iterator[tuple[str, Array, int]]:
    """Yield (description, mask, threshold) for levels or tails that never reach the horizon."""
    if column.dtype.kind not in "fiubOU" or not np.isscalar(column[0]):
        return
    sampled = column[:: max(1, len(column) // 500)]
    if len(levels := set(sampled[~containers.missing_mask(sampled)].tolist())) <= _MAX_LEVELS:
        reached = column[followed]
        for level in sorted(levels - set(reached[:1000].tolist()), key=str):
            rows = ~containers.missing_mask(column)
            rows[rows] = column[rows] == level
            if not (rows & followed).any():
                yield f"equal to {quote(level)}", rows, _MISSING_FROM_LEVEL
    elif tails and column.dtype.kind in "fiu":
        column = np.ascontiguousarray(column)
        reached = column.compress(followed)
        low, high = np.fmin.reduce(reached), np.fmax.reduce(reached)
        yield f"below {low:g}", column < low, _MISSING_FROM_TAIL
        yield f"above {high:g}", column > high, _MISSING_FROM_TAIL


def _survival_before(time: float, times: Array, codes: Array) -> float:
    table = LifeTable.build(times, codes > 0, codes > 0)
    return float(table.survival[table.before(np.array([time]))[0]])
