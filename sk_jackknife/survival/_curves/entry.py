"""Delayed entry: its warnings, and the weights that undo it in a regression.

Plain pseudo-values of a delayed-entry curve are biased in a regression. But if subject i has the
weight S̃(Tᵢ−)/Y(Tᵢ), where Y is the number at risk and S̃ the product-limit curve of any exit, the
ordinary weighted curve is the delayed-entry one. That weight is inversely proportional
to the chance of having entered by Tᵢ, so the weighted sample stands for the whole population.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base.errors import quote, warn
from ..._base.numerics import Array
from ..._base.storage import stored_as
from ..._data import containers
from .._outcomes.censored import just_after
from .life_table import LifeTable, running_sums

_MAX_LEVELS = 20
# In standard errors. One column in 1,000 would reach it by chance.
_PREDICTS_ENTRY = 3.5
_START_LATER = (
    "Start at a later time, when more are at risk: drop those who left by then, and raise the "
    "earlier entries to it."
)


# A part that starts after this share of the others have had an event is not like them.
_MISSED_EVENTS = 0.03


def warn_of_empty_risk_set(times: Array, is_event: Array, entries: Array, horizons: Array) -> None:
    """Warn where nobody has entered yet, or everyone at risk leaves before some others enter."""
    if 0 < horizons.min() <= entries.min():
        warn(
            f"Nobody has entered by time {horizons.min():g}, so the data say nothing of it, and "
            f"its error of 0 means nothing. Ask for times after {entries.min():g}."
        )
    until = min(entries.max(), horizons.max())
    early = times <= just_after(until)
    exits, starts = np.sort(times[early]), np.sort(entries)
    # Usually, by the k-th exit more than k have entered, so someone is always left.
    if len(exits) < len(starts) and (just_after(starts[1 : len(exits) + 1]) < exits).all():
        return
    events = np.sort(times[early & is_event])
    # At each event: those who entered before it, less those who left before it or have it too.
    entered, left = (np.searchsorted(just_after(own), events) for own in (starts, exits))
    earlier = np.searchsorted(just_after(events), events)
    survivors = entered - left - (np.searchsorted(events, just_after(events), "right") - earlier)
    if (survivors == 0).any():
        time = events[survivors.argmin()]
        warn(
            f"Everyone at risk at time {time:g} has the event, so the curve is 0 from there on, "
            f"and later entrants count for nothing. {_START_LATER}"
        )
    else:
        warn_of_gap(times, entries, horizons.max())


def warn_of_gap(times: Array, entries: Array, horizon: float) -> None:
    """Warn of a stretch before the horizon in which nobody is at risk, although some are later."""
    # The risk set is empty if the first k to leave have left before entry k + 1.
    starts = np.sort(entries)[1:]
    exits = np.sort(times[times < min(horizon, starts.max(initial=0))])
    if len(gaps := np.flatnonzero(just_after(exits) < starts[: len(exits)])):
        warn(
            f"Nobody is at risk from time {exits[gaps[0]]:g} to {starts[gaps[0]]:g}, so the curve "
            f"takes that stretch to be free of events. {_START_LATER}"
        )


def warn_of_late_parts(
    data: tuple[Array, ...], weights: Array | None, parts: Iterable[tuple[Any, Array]]
) -> None:
    """Warn of a stratum or subgroup that nobody enters until the others have had some events."""
    times, codes, entries = data
    table = LifeTable.build(times, codes > 0, codes > 0, weights, entries)
    for label, rows in parts:
        first = entries[rows].min(initial=np.inf, where=weights is None or weights[rows] > 0)
        if table.survival[table.passed(first)] < 1 - _MISSED_EVENTS:
            return warn(
                f"Nobody in {quote(label)} is at risk before time {first:g}, so its curve is of "
                f"those alive then, and cannot be compared with the others. {_START_LATER}"
            )


@stored_as("entry_weights")
@dataclass
class EntryWeights:
    """The weights that correct for delayed entry, by time of exit. They average 1 in training."""

    times: Array
    values: Array

    @classmethod
    def fit(cls, times: Array, entries: Array, weights: Array | None) -> "EntryWeights":
        if weights is not None:
            times, entries, weights = (values[weights > 0] for values in (times, entries, weights))
        everyone = np.ones(len(times), dtype=bool)
        table = LifeTable.build(times, everyone, everyone, weights, entries)
        if not table.survival[-2] > 0:
            time = table.knots[(table.survival > 0).sum()]
            raise ValueError(
                f"Everyone at risk at time {time:g} leaves, so nothing links later entrants to the "
                f"earlier ones. {_START_LATER} But if that time is past the horizon, drop those "
                "who enter after the horizon, and censor the rest just after it."
            )
        return cls(table.times, table.events.sum() * table.survival[:-1] / table.at_risk[:-1])

    def at(self, times: Array) -> Array:
        """Return the weight for exits at `times`: that of the next training time, or the last."""
        return self.values.take(np.searchsorted(just_after(self.times), times), mode="clip")


def warn_if_predicted(
    X: Any, times: Array, entries: Array, weights: Array, strata: list[Array]
) -> None:
    """Warn if a column of X tells those who enter from those who are already at risk.

    Under independent entry, each of those at risk is equally likely to be the one who has just
    entered. So this is the log-rank test of the entries, in reversed time, within `strata`.
    """
    sets = [(rows, _RiskSets(times[rows], entries[rows], weights[rows])) for rows in strata]
    is_in_later_half = np.concatenate([own.is_in_later_half for _, own in sets])
    for name, column in _numeric_columns(X):
        terms = np.concatenate([own.excess(column[rows] - column.mean()) for rows, own in sets])
        rounding = 1e-9 * np.abs(column).max() * np.linalg.norm(weights)
        # Those who are rare among the early entrants are common among the late, so the two cancel.
        halves = terms[is_in_later_half], terms[~is_in_later_half]
        if any(abs(h.sum()) > _PREDICTS_ENTRY * (np.linalg.norm(h) + rounding) for h in halves):
            return warn(
                f"Column {quote(name)} predicts the time of entry, which biases the effects. Pass "
                "it as strata, in a few bands if it is continuous, so that entry is allowed for "
                "within each. Then start at a time when every stratum has some at risk."
            )


class _RiskSets:
    """For each subject, those who are at risk just after the subject has entered."""

    def __init__(self, times: Array, entries: Array, weights: Array) -> None:
        self._weights, self._by_entry, self._by_exit = weights, entries.argsort(), times.argsort()
        self._n_entered = np.searchsorted(entries[self._by_entry], entries, "right")
        self._n_left = np.searchsorted(times[self._by_exit], entries, "right")
        self._totals = self._sums(weights)
        # The first entrants have nobody to be compared with.
        self._is_late = (entries > entries.min()) & (weights > 0)
        middle = np.median(entries[self._is_late]) if self._is_late.any() else np.inf
        self.is_in_later_half = entries >= middle

    def _sums(self, values: Array) -> Array:
        entered = running_sums(values[self._by_entry])[self._n_entered]
        return entered - running_sums(values[self._by_exit])[self._n_left]

    def excess(self, column: Array) -> Array:
        """Return each late entrant's weighted distance from the mean of those at risk."""
        sums, totals = self._sums(self._weights * column), self._totals
        means = np.divide(sums, totals, out=column.copy(), where=self._is_late & (totals > 0))
        return self._weights * (column - means)


def _numeric_columns(X: Any) -> Iterator[tuple[str, Array]]:
    if hasattr(X, "nnz") or len(X.shape) > 2:
        return
    for name, column in containers.named_columns(X):
        missing = containers.missing_mask(column)
        if column.dtype.kind in "fiub" and not missing.all():
            yield name, np.where(missing, column[~missing].mean(), column)
        elif containers.holds_text(column):
            levels, codes = np.unique(column.astype(str), return_inverse=True)
            if len(levels) <= _MAX_LEVELS:
                yield from ((name, (codes == code) * 1.0) for code in range(len(levels)))
