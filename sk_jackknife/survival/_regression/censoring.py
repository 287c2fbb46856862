"""Targets for censoring that depends on the covariates (Binder, Gerds and Andersen, 2014).

Where a subject's outcome V at the horizon τ is known, the target is V/G(min(T, τ)), and otherwise
it is 0. G(t) is the subject's probability of not being censored before t. It is read just before
t, because at a tie the event comes first, and being censored at τ is being followed to τ.

With `augmented=True`, each of these inverse-probability-weighted targets also gains the term

    Σ over censoring times s < τ of  Q(s)/G(s | x) · [dNᶜ(s) − R(s)·dΛᶜ(s | x)]

Q(s) = E[V | T > s] comes from the marginal curves. dNᶜ marks the subject's own censoring, R is
being at risk of censoring, and dΛᶜ(s) = 1 − G(s)/G(s−). The sum has mean 0 if G is right, whatever
Q is. With a marginal G the targets become the infinitesimal pseudo-values.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import repeat
from typing import Any

import numpy as np
from scipy import stats
from sklearn import config_context
from sklearn.base import clone

from ..._base.cost import SECONDS_PER_CELL
from ..._base.errors import quote, shown, warn
from ..._base.numerics import Array, blocks
from ..._base.storage import stored_as
from ..._checks.thresholds import LONG_RUN_SECONDS
from ..._data import containers
from ..._data.sample import Sample
from ..._models import composites
from ..._models.fitting import weight_argument
from ..._refit.loop import duration
from .._curves.life_table import LifeTable, Reading
from .._curves.statistics import (
    for_strata,
    horizon_names,
    prepared,
    read_again,
    reading_of,
)
from .._outcomes.censored import CENSORED, HIT, just_after, just_before
from . import covariates
from .cohort import by_stratum, seen_in_fit

# A model's curves for this many cells (subjects × training times) are held at once.
_CHUNK_CELLS = 2**21
# The weights of the known outcomes add up to the number of subjects, if G is right.
_MAX_SHORTFALL = 0.04
# As a share of the time: far above rounding, and far below any unit of follow-up.
_TIE_BREAK = 1e-9
_ADVICE = "Choose an earlier horizon, or a simpler or penalised censoring model."

_Curve = Callable[[Array], Array]


def fit_censoring(
    statistic: Any, censoring: Any, augmented: bool, X: Any, outcome: Sample, strata: Any
) -> tuple["CensoringTargets | StratifiedTargets", Array]:
    if reading_of(statistic) is None:
        raise ValueError("censoring= needs one of the four survival statistics.")
    if not (composites.is_model(censoring) and hasattr(censoring, "predict_survival_function")):
        raise ValueError(
            "censoring must have fit and predict_survival_function, as scikit-survival's "
            f"CoxPHSurvivalAnalysis() does; got {shown(censoring)}."
        )
    fitted = {}
    if strata is not None:
        prepared(statistic, outcome)
        statistic = for_strata(statistic)

    def fit_one(label: Any, rows: Array, own: Sample) -> Array:
        fitted[label] = CensoringTargets.fit(statistic, censoring, augmented, X, rows, own)
        return fitted[label].values(X, rows, own, examine=not fitted[label].lacks_weights)

    values = by_stratum(fit_one, outcome, strata)
    return fitted[None] if strata is None else StratifiedTargets(fitted), values


@stored_as("stratified_targets")
@dataclass
class StratifiedTargets:
    """Censoring-weighted targets with a separate censoring model in each stratum."""

    strata: dict[Any, "CensoringTargets"]

    @property
    def statistic(self) -> Any:
        return next(iter(self.strata.values())).statistic

    @property
    def names(self) -> list[str]:
        return horizon_names(self.statistic)

    @property
    def model(self) -> dict[Any, Any]:
        return {label: targets.model for label, targets in self.strata.items()}

    def held_out(self, X: Any, outcome: Sample, strata: Any) -> Array:
        """Return the targets of new rows, under the censoring models fitted in training."""

        def values(label: Any, rows: Array, own: Sample) -> Array:
            return seen_in_fit(self.strata, label).values(X, rows, own, examine=False)

        return by_stratum(values, outcome, strata)


@stored_as("censoring_targets")
@dataclass
class CensoringTargets:
    """Targets weighted by the inverse probability of being uncensored, under a fitted `model`."""

    statistic: Any
    # None if nobody was censored.
    model: Any
    # The categorical columns that the model is given as contrasts.
    levels: covariates.Levels
    n_rows: int
    augmentation: "Augmentation | None" = None
    # If the model is given only the columns that vary, as in a stratum: their positions.
    varying: Array | None = None
    # Whether the user has been told that the model lacks weights that it needs.
    lacks_weights: bool = False

    @classmethod
    def fit(
        cls, statistic: Any, censoring: Any, augmented: bool, X: Any, rows: Array, outcome: Sample
    ) -> "CensoringTargets":
        """Fit the censoring model to `rows` of X and their `outcome`, omitting weights of 0."""
        counted = _counted(outcome)
        times, codes = (values[counted] for values in prepared(statistic, outcome))
        last, reading = times.max(), reading_of(statistic)
        assert reading is not None
        if reading.horizons.max() > just_after(last) and not codes[times == last].all():
            raise ValueError(
                f"Nobody is followed past {last:g}, and censoring= cannot extrapolate. Ask for an "
                "earlier time."
            )
        # A Pipeline knows what to do with text and constants; a bare model does not.
        is_bare = not composites.unwrap(censoring)[0]
        levels = covariates.levels_of(X) if is_bare else {}
        targets = cls(clone(statistic), None, levels, len(times))
        own = containers.take(X, rows[counted])
        if is_bare and len(rows) < X.shape[0] and not hasattr(X, "nnz"):
            targets.varying = covariates.independent_columns(covariates.design(own, levels))
        weights = None if outcome.weights is None else outcome.weights[counted]
        if augmented:
            targets.augmentation = Augmentation(times, codes, weights)
        if codes.all():
            return targets
        censored, untied = codes == CENSORED, _censorings_last(times, codes)
        if targets.varying is not None and not len(targets.varying):
            raise ValueError("No column of X varies, so there is nothing for censoring= to model.")
        y = containers.record_array({"censored": censored, "time": untied})
        targets.model = clone(censoring, safe=False)
        params = {}
        if weights is not None and np.ptp(weights) > 0:
            if argument := weight_argument(censoring):
                params[argument] = weights.copy()
            else:
                targets.lacks_weights = _tell_outcome(weights, own, times, censored)
        if targets.lacks_weights:
            warn(
                "The weights depend on the outcome, as in a case-cohort sample, but the censoring "
                "model takes no sample_weight, so the effects are biased. Use one that does, such "
                "as scikit-survival's GradientBoostingSurvivalAnalysis, or use strata in its place."
            )
        inputs = containers.duplicate(targets._input(own))
        try:
            with config_context(enable_metadata_routing=False):
                targets.model.fit(inputs, np.array(y), **params)
        except ValueError as error:
            raise ValueError(
                f"The censoring model could not be fitted to {np.count_nonzero(censored)} censored "
                f"subjects. Give it fewer columns, scaled, or a penalty. It said: {error}"
            ) from error
        return targets

    @property
    def names(self) -> list[str]:
        return horizon_names(self.statistic)

    def held_out(self, X: Any, outcome: Sample, strata: Any) -> Array:
        """Return the targets of new rows, under the censoring model fitted in training."""
        return StratifiedTargets({None: self}).held_out(X, outcome, strata)

    def _input(self, X: Any) -> Any:
        if self.varying is not None:
            return covariates.design(X, self.levels)[:, self.varying]
        return covariates.design(X, self.levels) if self.levels else X

    def values(self, X: Any, rows: Array, outcome: Sample, examine: bool) -> Array:
        """Return the targets of `rows` of X, given their `outcome`; 0 where the weight is 0."""
        counted = _counted(outcome)
        times, codes = (values[counted] for values in read_again(self.statistic, outcome)[0])
        rows, labels = rows[counted], containers.row_labels(X)
        labels = rows if labels is None else labels[rows]
        values = np.zeros((outcome.n_rows, len(self.names)))
        own = None if outcome.weights is None else outcome.weights[counted]
        values[counted] = self._values(containers.take(X, rows), labels, times, codes, own, examine)
        return values

    def _values(
        self, X: Any, labels: Any, times: Array, codes: Array, own_weights: Any, examine: bool
    ) -> Array:
        reading = reading_of(self.statistic)
        assert reading is not None
        horizons, own, is_event = reading.horizons, times[:, None], (codes != CENSORED)[:, None]
        ended = is_event & (own <= just_after(horizons))
        known, until = ended | (just_after(own) >= horizons), np.minimum(own, horizons)
        if reading.is_survival:
            outcomes = until if reading.is_area else ~ended
        else:
            is_hit = ended & (codes == HIT)[:, None]
            outcomes = is_hit * (horizons - until if reading.is_area else 1)
        # Those whose outcome is unknown are asked about the horizon, to see if it was in reach.
        asked = just_before(np.where(known, until, np.minimum(horizons, times.max())))
        # A survival model gives each subject a curve over all the times.
        seconds = 4 * len(times) * len(np.unique(times)) * SECONDS_PER_CELL
        if examine and self.model is not None and seconds > LONG_RUN_SECONDS:
            warn(
                f"The censoring model's {len(times):,} curves will take about {duration(seconds)}. "
                "To finish sooner, round the times, as to whole days."
            )
        chances, added = np.ones(asked.shape), np.zeros(asked.shape)
        term = self.augmentation.terms(reading, times, codes) if self.augmentation else None
        for row, uncensored in enumerate(self._curves(X)):
            chances[row], added[row] = uncensored(asked[row]), term(row, uncensored) if term else 0

        def story(cells: Array) -> str:
            row, column = np.argwhere(cells)[0]
            time = until[row, column] if known[row, column] else horizons[column]
            return f"row {quote(labels[row])} of staying uncensored to time {time:g}"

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
        elif examine and (share := np.average(weights, 0, own_weights).min()) < 1 - _MAX_SHORTFALL:
            warn(
                f"The censoring weights stand for only {share:.0%} of the subjects, so the effects "
                "are biased. A flexible censoring model does that when it has learnt which of its "
                "own rows were censored. Make it smoother, as min_samples_leaf=100 does a forest, "
                "or choose an earlier horizon. A Cox model does it where many times tie; pass "
                "augmented=True, which lessens that bias."
            )
        elif examine and (dominant := _dominant(weights, known)).any():
            warn(
                f"A few censoring weights dominate, so the estimates are unstable: the model "
                f"gives only {chances[dominant][0]:.2g} to {story(dominant)}. {_ADVICE}"
            )
        return outcomes * weights + added

    def _curves(self, X: Any) -> Iterator[_Curve]:
        """Yield each subject's probability of being uncensored, G, as a function of time."""
        if self.model is None:
            yield from repeat(np.ones_like, X.shape[0])
            return
        X = self._input(X)
        for rows in blocks(X.shape[0], self.n_rows, _CHUNK_CELLS):
            some = containers.take(X, np.arange(rows.start, rows.stop))
            for curve in self.model.predict_survival_function(some):
                yield partial(_read, curve)


def _tell_outcome(weights: Array, X: Any, times: Array, censored: Array) -> bool:
    """Return whether the weights depend on the outcome given X, by regressing their logarithms."""
    design = np.column_stack([censored, stats.rankdata(times) / len(times), np.ones(len(times))])
    with suppress(TypeError, ValueError):  # only a Pipeline may know how to read X
        design = np.column_stack([design, covariates.design(X, covariates.levels_of(X))])
    inverse, logs = np.linalg.pinv(design), np.log(weights)
    slopes = inverse[:2] @ logs
    errors = np.linalg.norm(inverse[:2] * (logs - design @ (inverse @ logs)), axis=1)
    return bool(np.any(np.abs(slopes) > np.maximum(4 * errors, 0.1)))


def _read(curve: Any, times: Array) -> Array:
    """Evaluate a curve at `times`; a step function is 1 before its range and constant after it."""
    if not hasattr(curve, "x"):
        return curve(times)
    return np.where(times < curve.x[0], 1, curve(np.minimum(times, curve.x[-1])))


def _counted(outcome: Sample) -> Array:
    return np.arange(outcome.n_rows) if outcome.weights is None else np.flatnonzero(outcome.weights)


def _first_positive(times: Array) -> float:
    return float(np.min(times, where=times > 0, initial=1))


def _censorings_last(times: Array, codes: Array) -> Array:
    """Return the times, with each censoring that is tied with an event put just after it.

    A subject with an event at s is not at risk of censoring at s, which a model of the censoring
    times would otherwise assume.
    """
    table = LifeTable.build(times, codes != CENSORED, codes != CENSORED)
    places = table.before(times)
    is_tied, own = (codes == CENSORED) & (table.events[places] > 0), table.times[places]
    later = own + _TIE_BREAK * np.maximum(own, _first_positive(times))
    return np.where(is_tied, later, times)


def _dominant(weights: Array, known: Array) -> Array:
    """Return a mask of the largest weight at each horizon where a few weights dominate."""
    totals, counts = weights.sum(axis=0), known.sum(axis=0)
    # Kish's effective sample size is under a third, or one subject is over a tenth.
    uneven = 3 * totals**2 < counts * (weights**2).sum(axis=0)
    uneven |= weights.max(axis=0) > totals * np.maximum(0.1, 10 / np.maximum(counts, 1))
    return uneven & (weights == weights.max(axis=0))


@stored_as("augmentation")
@dataclass
class Augmentation:
    """The training outcome, which gives the augmentation term its censoring times and Q(s)."""

    times: Array
    codes: Array
    weights: Array | None

    def terms(self, reading: Reading, times: Array, codes: Array) -> Callable[[int, _Curve], Array]:
        """Return a function from one of these subjects, and their curve G, to their term."""
        is_censored = self.codes == CENSORED
        table = LifeTable.build(self.times, is_censored, is_censored)
        grid = table.times[(table.events > 0) & (table.times < just_before(reading.horizons.max()))]
        on_grid, at_own = (self.expected(reading, s) for s in (grid, times))
        # At how many of the censoring times each is at risk of censoring. Events come first.
        up_to = np.searchsorted(grid, just_after(times), "right")
        counts = np.where(codes == CENSORED, up_to, np.searchsorted(just_after(grid), times))
        # G is read once the censorings of that time have happened.
        first = _first_positive(self.times)
        after_grid, after_own = (s + 2 * _TIE_BREAK * np.maximum(s, first) for s in (grid, times))

        def term(row: int, uncensored: _Curve) -> Array:
            chances = uncensored(np.append(after_grid[: counts[row]], after_own[row]))
            inverse = np.divide(1, chances, out=np.zeros(len(chances)), where=chances > 0)
            # The compensator is Σ Q(s)·dΛᶜ(s)/G(s), and dΛᶜ/G is the step in 1/G.
            compensator = np.diff(inverse[:-1], prepend=1) @ on_grid[: counts[row]]
            return (codes[row] == CENSORED) * inverse[-1] * at_own[row] - compensator

        return term

    def expected(self, reading: Reading, times: Array) -> Array:
        """Return Q(s) = E[V | T > s], of shape (times, horizons); 0 from the horizon on."""
        table = LifeTable.build(self.times, *reading.flags(self.codes), self.weights)
        curve, s, horizons = reading.curve(table), times[:, None], reading.horizons
        alive, so_far = (values[table.passed(s)] for values in (table.survival, curve))
        # What the curve, or the area under it, gains from s to the horizon among those alive at s.
        to_come = reading.read(table, curve)
        if reading.is_area:
            to_come = to_come - replace(reading, horizons=s).read(table, curve)
        if not reading.is_survival:
            to_come = to_come - so_far * (horizons - s if reading.is_area else 1)
        expected = np.divide(to_come, alive, out=np.zeros((len(s), len(horizons))), where=alive > 0)
        if reading.is_survival and reading.is_area:
            expected += s
        return expected * (s < just_before(horizons))
