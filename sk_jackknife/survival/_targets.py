"""Pseudo-values as regression targets, for training rows and for held-out ones."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn import config_context
from sklearn.metrics import r2_score

from .. import _containers as containers
from .._errors import listing, quote
from .._estimator import JackknifeEstimator
from .._labels import encode
from .._numerics import Array


def checked_outcome(owner: Any, X: Any, y: Any) -> Any:
    if y is None:
        raise ValueError(
            f"{type(owner).__name__} requires y to be passed, but the target y is None."
        )
    outcome = containers.standardise(y, "y")
    n_rows = containers.standardise(X, "X").shape[0]
    if outcome.shape[0] != n_rows:
        raise ValueError(
            f"X has {n_rows} rows and y has {outcome.shape[0]}: inconsistent numbers of samples. "
            "A censored y has one (time, event) row for each subject."
        )
    return outcome


@dataclass
class PseudoTargets:
    """A fitted jackknife for each stratum, or one under the key None."""

    jackknives: dict[Any, JackknifeEstimator]

    @classmethod
    def fit(cls, statistic: Any, y: Any, strata: Any = None) -> tuple["PseudoTargets", Array]:
        targets = cls({})

        def fit_one(label: Any, outcome: Any) -> Array:
            targets.jackknives[label] = JackknifeEstimator(statistic)
            return targets.jackknives[label].fit_transform(outcome)

        return targets, _by_stratum(fit_one, y, strata)

    @property
    def names(self) -> list[str]:
        return list(next(iter(self.jackknives.values())).parameter_names_)

    def score(self, predictions: Any, y: Any, strata: Any = None, weights: Any = None) -> float:
        """R² against the pseudo-value that each row would have had in the training sample."""
        if (strata is None) != (None in self.jackknives):
            raise ValueError("Pass strata to score if, and only if, it was passed to fit.")

        def transform_one(label: Any, outcome: Any) -> Array:
            if label not in self.jackknives:
                raise ValueError(f"it was not seen in fit, which had {listing(self.jackknives)}.")
            return self.jackknives[label].transform(outcome)

        values = _by_stratum(transform_one, y, strata)
        return float(r2_score(values, np.reshape(predictions, values.shape), sample_weight=weights))


def _by_stratum(compute: Any, y: Any, strata: Any) -> Array:
    with config_context(transform_output="default"):
        if strata is None:
            return compute(None, y)
        labels, codes = encode(strata, y.shape[0], "strata")
        order = np.argsort(codes, kind="stable")
        parts = []
        for label, rows in zip(
            labels, np.split(order, np.cumsum(np.bincount(codes))), strict=False
        ):
            try:
                parts.append(compute(label, containers.take(y, rows)))
            except ValueError as error:
                raise ValueError(f"In stratum {quote(label)}: {error}") from error
    values = np.empty((len(order), parts[0].shape[1]))
    values[order] = np.concatenate(parts)
    return values


def squeezed(values: Array) -> Array:
    return values[:, 0] if values.shape[1] == 1 else values
