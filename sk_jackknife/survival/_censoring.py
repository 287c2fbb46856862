"""Targets for censoring that depends on the covariates (Binder, Gerds and Andersen, 2014).

Where a subject's outcome V at the horizon τ is known, the target is V/G(min(T, τ)), and otherwise
it is 0. G(t) is the subject's probability of not being censored before t. It is read just before
t, because at a tie the event comes first, and being censored at τ is being followed to τ.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import clone

from .._base.errors import quote, warn
from .._base.numerics import Array, blocks
from .._base.storage import stored_as
from .._data import containers
from .._data.sample import Sample
from .._models import anatomy
from . import _covariates
from ._coding import CENSORED, HIT
from ._curves import held_out_times_and_codes, horizon_names, reading_of, times_and_codes
from ._life_table import LifeTable, just_after, just_before

# A model's curves for this many cells (subjects × training times) are held at once.
_CHUNK_CELLS = 2**21
# The weights of the known outcomes add up to the number of subjects, if G is right.
_MAX_SHORTFALL = 0.04
# As a share of the time: far above rounding, and far below any unit of follow-up.
_TIE_BREAK = 1e-9


@stored_as("censoring_targets")
@dataclass
class CensoringTargets:
    statistic: Any
    # None if nobody was censored.
    model: Any
    # The categorical columns that the model is given as contrasts.
    levels: _covariates.Levels
    n_rows: int

    @classmethod
    def fit(
        cls, statistic: Any, censoring: Any, X: Any, outcome: Sample
    ) -> tuple["CensoringTargets", Array]:
        if (reading := reading_of(statistic)) is None:
            raise ValueError("censoring= needs one of the four survival statistics.")
        if not (anatomy.is_model(censoring) and hasattr(censoring, "predict_survival_function")):
            raise ValueError(
                "censoring must have fit and predict_survival_function, as scikit-survival's "
                f"CoxPHSurvivalAnalysis() does; got {censoring!r}."
            )
        times, codes = times_and_codes(statistic, outcome.arrays[0])
        # A subject of no weight is no part of the sample.
        counted, everyone = _counted(outcome), len(times)
        X, times, codes = containers.take(X, counted), times[counted], codes[counted]
        if (
            reading.horizons.max() > just_after(times.max())
            and not codes[times == times.max()].all()
        ):
            raise ValueError(
                f"Nobody is followed past {times.max():g}, and censoring= cannot extrapolate. Ask "
                "for an earlier time."
            )
        # A Pipeline knows what to do with text; a bare model does not.
        levels = {} if anatomy.unwrap(censoring)[0] else _covariates.levels_of(X)
        targets = cls(clone(statistic), None, levels, len(times))
        if not codes.all():
            y = containers.record_array(
                {"censored": codes == CENSORED, "time": _censorings_last(times, codes)}
            )
            targets.model = clone(censoring, safe=False)
            targets.model.fit(containers.duplicate(targets._input(X)), np.array(y))
        return targets, _spread(targets._values(X, times, codes, examine=True), counted, everyone)

    @property
    def names(self) -> list[str]:
        return horizon_names(self.statistic)

    def held_out(self, X: Any, outcome: Sample, strata: Any) -> Array:
        """The same targets for other rows, under the training sample's model."""
        times, codes = held_out_times_and_codes(self.statistic, outcome.arrays[0])
        counted = _counted(outcome)
        X = containers.take(containers.standardise(X, "X"), counted)
        values = self._values(X, times[counted], codes[counted], examine=False)
        return _spread(values, counted, len(times))

    def _input(self, X: Any) -> Any:
        return _covariates.design(X, self.levels) if self.levels else X

    def _values(self, X: Any, times: Array, codes: Array, examine: bool) -> Array:
        reading = reading_of(self.statistic)
        assert reading is not None
        horizons, own, is_event = reading.horizons, times[:, None], (codes != CENSORED)[:, None]
        ended = is_event & (own <= just_after(horizons))
        known, until = ended | (just_after(own) >= horizons), np.minimum(own, horizons)
        if reading.is_survival:
            outcomes = until if reading.is_area else ~ended
        else:
            outcomes = (ended & (codes == HIT)[:, None]) * (
                horizons - until if reading.is_area else 1
            )
        # Those whose outcome is unknown are asked about the horizon, to see if it was in reach.
        chances = self._uncensored(X, np.where(known, until, np.minimum(horizons, times.max())))
        labels = containers.row_labels(X)

        def story(cells: Array) -> str:
            row, column = np.argwhere(cells)[0]
            time = until[row, column] if known[row, column] else horizons[column]
            label = quote(row if labels is None else labels[row])
            return f"row {label} of staying uncensored to time {time:g}"

        if (impossible := known & ~(chances > 0)).any():
            raise ValueError(
                f"The censoring model gives a probability of zero to {story(impossible)}. {_ADVICE}"
            )
        weights = np.divide(known, chances, out=np.zeros_like(chances), where=known)
        if examine and not (chances > 0).all():
            warn(
                f"The censoring model gives a probability of zero to {story(~(chances > 0))}, so "
                f"no one stands in for such subjects, and the effects are biased. {_ADVICE}"
            )
        elif examine and (share := weights.mean(axis=0).min()) < 1 - _MAX_SHORTFALL:
            warn(
                f"The censoring weights stand for only {share:.0%} of the subjects, so the effects "
                "are biased. A flexible censoring model does that when it has learnt which of its "
                "own rows were censored. Make it smoother, as min_samples_leaf=100 does a forest, "
                "or choose an earlier horizon."
            )
        elif examine and (dominant := _dominant(weights, known)).any():
            warn(
                f"A few censoring weights dominate, so the estimates are unstable: the model "
                f"gives only {chances[dominant][0]:.2g} to {story(dominant)}. {_ADVICE}"
            )
        return outcomes * weights

    def _uncensored(self, X: Any, times: Array) -> Array:
        """G just before each subject's own row of times."""
        chances, X = np.ones(times.shape), self._input(X)
        for rows in blocks(len(times), self.n_rows, _CHUNK_CELLS) if self.model is not None else ():
            curves = self.model.predict_survival_function(
                containers.take(X, np.arange(rows.start, rows.stop))
            )
            for row, curve in zip(range(rows.start, rows.stop), curves, strict=True):
                before = just_before(times[row])
                # scikit-survival's curves carry their first value back to time 0.
                chances[row] = np.where(before < getattr(curve, "x", [0])[0], 1, curve(before))
        return chances


_ADVICE = "Choose an earlier horizon, or a simpler or penalised censoring model."


def _counted(outcome: Sample) -> Array:
    return np.arange(outcome.n_rows) if outcome.weights is None else np.flatnonzero(outcome.weights)


def _spread(values: Array, rows: Array, n_rows: int) -> Array:
    """These rows' values, and 0 for the rest."""
    table = np.zeros((n_rows, values.shape[1]))
    table[rows] = values
    return table


def _censorings_last(times: Array, codes: Array) -> Array:
    """The times, with each censoring that is tied with an event put just after it.

    A subject with an event at s is not at risk of censoring at s, which a model of the censoring
    times would otherwise assume.
    """
    table = LifeTable.build(times, codes != CENSORED, codes != CENSORED)
    places = table.before(times)
    is_tied = (codes == CENSORED) & (table.events[places] > 0)
    first_positive = np.min(times, where=times > 0, initial=1)
    later = table.times[places] + _TIE_BREAK * np.maximum(table.times[places], first_positive)
    return np.where(is_tied, later, times)


def _dominant(weights: Array, known: Array) -> Array:
    """Marks the largest weight at each horizon where a few of them dominate."""
    totals, counts = weights.sum(axis=0), known.sum(axis=0)
    # Kish's effective sample size is under a third, or one subject is over a tenth.
    uneven = 3 * totals**2 < counts * (weights**2).sum(axis=0)
    uneven |= weights.max(axis=0) > totals * np.maximum(0.1, 10 / np.maximum(counts, 1))
    return uneven & (weights == weights.max(axis=0))
