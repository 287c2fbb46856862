"""What the two regressions share: their targets, their scores, and predictions of risk."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils.validation import check_is_fitted

from ..._base.errors import UnavailableError, check_choice
from ..._base.numerics import Array, all_finite
from ..._base.storage import Versioned
from ..._data import containers
from ..._data.sample import Sample, check_pairing
from ..._models.composites import unwrap
from .._curves.entry import EntryWeights
from .._curves.histories import HistoryStatistic
from .._curves.life_table import Reading
from .._curves.statistics import read_again, reading_of
from .._outcomes.censored import HIT, OTHER_CAUSE, as_one_table, just_after
from .censoring import CensoringTargets, StratifiedTargets, fit_censoring
from .cohort import Cohort, check_follow_up
from .pseudo_targets import PseudoTargets


@dataclass(frozen=True, eq=False)
class SurvivalCurve(Versioned):
    """One subject's predicted probability of being free of any event. Call it with some times.

    It is a step function, like scikit-survival's: 1 before the first of `x`, and then the value
    at the latest of `x`. It says nothing of later times than the last.

    Attributes
    ----------
    x, y : ndarray of shape (k,)
        The statistic's times in order, and the probability at each.

    See Also
    --------
    PseudoValueGLM.predict_survival_function, PseudoValueRegressor.predict_survival_function
    """

    x: Array
    y: Array

    def __call__(self, times: Any) -> Any:
        """The probability at each of `times`."""
        times = np.asarray(times, dtype=float)
        if not np.all((times >= 0) & (times <= just_after(self.x[-1]))):
            raise ValueError(
                f"The curve runs from 0 to {self.x[-1]:g}. For later times, add them to those of "
                "KaplanMeier."
            )
        return np.append(1.0, self.y)[np.searchsorted(self.x, just_after(times), side="right")]


class PseudoValueModel(Versioned, RegressorMixin, BaseEstimator, ABC):
    statistic: Any
    censoring: Any
    augmented: bool
    _targets: PseudoTargets | CensoringTargets | StratifiedTargets
    # Under delayed entry, each stratum's weights.
    _entry: dict[Any, EntryWeights] | None = None

    __metadata_request__fit: ClassVar = {"strata": True, "entry": True, "subjects": True}
    __metadata_request__score: ClassVar = {"strata": True, "entry": True, "subjects": True}

    @abstractmethod
    def predict(self, X: Any) -> Any:
        """The statistic given X."""

    def _fitted_targets(self, cohort: Cohort) -> tuple[dict[str, Any], Array | None]:
        """Return the fitted attributes that hold the targets, and the regression's weights."""
        check_choice("augmented", self.augmented, (False, True))
        if self.augmented and self.censoring is None:
            raise ValueError("augmented=True refines the targets of a censoring= model; pass one.")
        if cohort.has_entry and self.censoring is not None:
            raise ValueError(
                "entry= cannot be used with censoring=, whose model knows nothing of delayed "
                "entry. For censoring that depends on a categorical column, use strata."
            )
        entry = cohort.fit_entry(self.statistic) if cohort.has_entry else None
        if entry is not None:
            cohort = cohort.weighed_for_entry(self.statistic, entry)
        X, outcome, strata = cohort.X, cohort.outcome, cohort.strata
        targets: PseudoTargets | CensoringTargets | StratifiedTargets
        if self.censoring is None:
            (targets, values), model = PseudoTargets.fit(self.statistic, outcome, strata), None
        else:
            settings = self.statistic, self.censoring, bool(self.augmented)
            targets, values = fit_censoring(*settings, X, outcome, strata)
            model = targets.model
        check_follow_up(self.statistic, cohort, tails=self.censoring is None)
        fitted: dict[str, Any] = {"_targets": targets, "_entry": entry, "censoring_": model}
        fitted["pseudo_weights_"] = None if cohort.weights is None else cohort.weights.copy()
        return fitted | {"pseudo_values_": cohort.by_subject(values)}, cohort.weights

    def score(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        *,
        strata: Any = None,
        entry: Any = None,
        subjects: Any = None,
    ) -> float:
        """R² against the target that each subject would have had in the training sample.

        Several times count equally. The targets are noisy, so good models score far below 1.
        """
        predictions = np.asarray(self.predict(X))
        cohort = Cohort.of(self, X, y, strata, sample_weight, entry, subjects)
        if cohort.has_entry != (self._entry is not None):
            raise ValueError(
                "Pass entry to score if, and only if, it was passed to fit. Cross-validation does "
                "so only with metadata routing: sklearn.set_config(enable_metadata_routing=True)."
            )
        if self._entry is not None:
            cohort = cohort.weighed_for_entry(self.statistic, self._entry)
        values = cohort.by_subject(self._targets.held_out(cohort.X, cohort.outcome, strata))
        predictions = cohort.by_subject(predictions).reshape(values.shape)
        return float(r2_score(values, predictions, sample_weight=cohort.weights))

    def _reading(self) -> Reading:
        check_is_fitted(self)
        if (reading := reading_of(self._targets.statistic)) is None:
            raise UnavailableError(
                "Only the four survival statistics say which way is worse. Use predict."
            )
        return reading

    def predict_risk(self, X: Any) -> Array:
        """A score of shape (n,) that is higher for a worse outcome, whatever the statistic.

        It is the probability of the event, or the time lost to it, averaged over the horizons.
        """
        reading = self._reading()
        values = np.reshape(self.predict(X), (-1, len(reading.horizons)))
        if reading.is_survival:
            values = (reading.horizons if reading.is_area else 1) - values
        return values.mean(axis=1)

    def predict_survival_function(self, X: Any, return_array: bool = False) -> Array:
        """For `KaplanMeier`: a curve for each row, as scikit-survival's Brier scorer takes them.

        Predictions are clipped to [0, 1], and a rise is flattened. With `return_array`, the
        result has shape (n, k), with the times in increasing order.
        """
        reading = self._reading()
        if reading.is_area or not reading.is_survival:
            raise UnavailableError(
                "Survival curves need the statistic KaplanMeier(times). Use predict."
            )
        order = np.argsort(reading.horizons)
        values = np.reshape(self.predict(X), (-1, len(order)))[:, order]
        values = np.minimum.accumulate(np.clip(values, 0, 1), axis=1)
        times = reading.horizons[order]
        return values if return_array else np.array([SurvivalCurve(times, row) for row in values])


def squeezed(values: Array) -> Array:
    return values[:, 0] if values.shape[1] == 1 else values


def concordance(estimator: Any, X: Any, y: Any) -> float:
    """Harrell's index of `predict_risk`: a scorer to pass as ``scoring=concordance``.

    It is the share of comparable pairs in which the subject whose event came first had the higher
    risk (Harrell, Califf, Pryor, Lee and Rosati, 1982). Equal risks count half. A pair is
    comparable if one had the event before the other's time, or at the time when the other was
    censored. For one cause's incidence or time lost it is the index of Wolbers et al. (2009): a
    subject with a competing event is compared as one who never has the cause.

    Parameters
    ----------
    estimator : fitted PseudoValueGLM or PseudoValueRegressor
        Or a Pipeline or search that ends in one.
    X, y
        The rows to score, and their outcome in any form that `fit` takes.

    Returns
    -------
    float
        1 for a perfect ranking, and 0.5 for chance.

    Examples
    --------
    >>> X, y = [[0], [0], [1], [1]], [[1, 1], [2.5, 1], [3, 1], [4, 0]]
    >>> round(concordance(PseudoValueGLM(RestrictedMean(4)).fit(X, y), X, y), 3)
    0.833
    """
    steps, model = unwrap(estimator)
    if not isinstance(model, PseudoValueModel):
        raise TypeError(
            "concordance scores a PseudoValueGLM or PseudoValueRegressor; got "
            f"{type(model).__name__}."
        )
    if model._entry is not None or isinstance(model.statistic, HistoryStatistic):
        raise ValueError(
            "concordance compares subjects who are followed from time 0 to one event. With entry= "
            "or subjects=, leave scoring at its default, which uses the model's own score."
        )
    check_pairing(X, y, "y")
    for step in steps:
        X = step.transform(containers.duplicate(X))
    risks, outcome = model.predict_risk(X), Sample((containers.standardise(as_one_table(y), "y"),))
    times, codes = read_again(model._targets.statistic, outcome)[0]
    if len(times) != len(risks):
        raise ValueError(f"X has {len(risks)} rows and y has {len(times)}.")
    if not all_finite(risks):
        raise ValueError("Some predicted risks are not finite, so they cannot be ranked.")
    is_event = codes == HIT
    # Events come before censorings at the same time.
    turns = 2 * _ranks(times, just_after) + ~is_event
    turns[codes == OTHER_CAUSE] = turns.max() + 1
    ranks = _ranks(risks, lambda values: values + 1e-12 * np.abs(risks).max())
    comparable = (len(turns) - np.cumsum(np.bincount(turns))[turns[is_event]]).sum()
    if not comparable:
        raise ValueError("No two subjects are comparable: there is no event before another's time.")
    concordant = _later_and_lower(turns, ranks, is_event)
    discordant = _later_and_lower(turns, ranks.max() - ranks, is_event)
    return float(0.5 + (concordant - discordant) / (2 * comparable))


def _ranks(values: Array, tied_up_to: Callable[[Array], Array]) -> Array:
    order, ranks = np.argsort(values), np.zeros(len(values), dtype=int)
    ordered = values[order]
    ranks[order[1:]] = np.cumsum(tied_up_to(ordered[:-1]) < ordered[1:])
    return ranks


def _later_and_lower(turns: Array, ranks: Array, is_event: Array) -> int:
    """Count the pairs of an event and a subject with a later turn and lower rank, in O(n log n).

    Two ranks first differ at some bit. From the top bit down, subjects who agree so far are kept
    together and in turn, so each bit needs one running count.
    """
    order = np.lexsort((ranks, turns))
    ranks, is_event, count = ranks[order], is_event[order], 0
    for bit in reversed(range(int(ranks.max()).bit_length())):
        high, above = (ranks >> bit) & 1 == 1, ranks >> (bit + 1)
        ends = np.append(above[1:] != above[:-1], True)
        lows = np.cumsum(~high)
        count += int((lows[ends][np.cumsum(ends) - ends] - lows)[high & is_event].sum())
        order = np.concatenate([np.flatnonzero(~high), np.flatnonzero(high)])
        ranks, is_event = ranks[order], is_event[order]
    return count
