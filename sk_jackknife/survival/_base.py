"""What the two regressions share: their targets, their score, and predictions of risk."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils.validation import check_is_fitted

from .._base.errors import UnavailableError
from .._base.numerics import Array
from .._base.storage import Versioned
from .._data import containers
from .._data.sample import Sample, check_pairing
from ._censoring import CensoringTargets
from ._curves import reading_of
from ._follow_up import check_follow_up
from ._life_table import Reading, just_after
from ._outcome import as_one_table
from ._pseudo_targets import PseudoTargets


@dataclass(frozen=True, eq=False)
class SurvivalCurve(Versioned):
    """One subject's predicted probability of being free of any event. Call it with some times.

    It is a step function, like scikit-survival's: 1 before the first of `x`, and then the value
    at the latest of `x`. It says nothing of later times than the last.

    Attributes
    ----------
    x, y : ndarray of shape (k,)
        The statistic's times in order, and the probability at each.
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
    _targets: PseudoTargets | CensoringTargets

    __metadata_request__fit: ClassVar = {"strata": True}
    __metadata_request__score: ClassVar = {"strata": True}

    @abstractmethod
    def predict(self, X: Any) -> Any:
        """The statistic given X."""

    def _outcome(self, X: Any, y: Any, sample_weight: Any, strata: Any) -> Sample:
        if y is None:
            raise ValueError(
                f"{type(self).__name__} requires y to be passed, but the target y is None."
            )
        first = y[0] if isinstance(y, tuple) and y else y
        for name, value in (("y", first), ("strata", strata), ("sample_weight", sample_weight)):
            check_pairing(X, value, name)
        outcome, n_rows = (
            containers.standardise(as_one_table(y), "y"),
            containers.standardise(X, "X").shape[0],
        )
        if outcome.shape[0] != n_rows:
            raise ValueError(
                f"X has {n_rows} rows and y has {outcome.shape[0]}: inconsistent numbers of "
                "samples. A censored y has one (time, event) row for each subject."
            )
        return Sample.build((outcome,), {"sample_weight": sample_weight})

    def _fitted_targets(self, X: Any, outcome: Sample, strata: Any) -> dict[str, Any]:
        """The attributes that hold the targets."""
        targets: PseudoTargets | CensoringTargets
        if self.censoring is None:
            (targets, values), model = PseudoTargets.fit(self.statistic, outcome, strata), None
        elif strata is None:
            targets, values = CensoringTargets.fit(self.statistic, self.censoring, X, outcome)
            model = targets.model
        else:
            raise ValueError(
                "strata and censoring= are two cures for the same thing. Use one, and with "
                "censoring= make the strata a column of X."
            )
        y = outcome.arrays[0]
        if outcome.weights is not None and not outcome.weights.all():
            X, y = (containers.take(data, np.flatnonzero(outcome.weights)) for data in (X, y))
        check_follow_up(self.statistic, X, y, tails=self.censoring is None)
        return {"_targets": targets, "pseudo_values_": values, "censoring_": model}

    def score(self, X: Any, y: Any, sample_weight: Any = None, *, strata: Any = None) -> float:
        """R² against the target that each row of `y` would have had in the training sample.

        Several times count equally. The targets are noisy, so good models score far below 1.
        """
        predictions, outcome = self.predict(X), self._outcome(X, y, sample_weight, strata)
        values = self._targets.held_out(X, outcome, strata)
        return float(
            r2_score(values, np.reshape(predictions, values.shape), sample_weight=outcome.weights)
        )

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
        values, times = (
            np.minimum.accumulate(np.clip(values, 0, 1), axis=1),
            reading.horizons[order],
        )
        return values if return_array else np.array([SurvivalCurve(times, row) for row in values])


def fitted_statistic(model: PseudoValueModel) -> Any:
    return model._targets.statistic


def squeezed(values: Array) -> Array:
    return values[:, 0] if values.shape[1] == 1 else values
