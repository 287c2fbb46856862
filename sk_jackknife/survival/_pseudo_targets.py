"""Pseudo-values as regression targets, for training rows and for held-out ones."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.metrics import r2_score

from .._base.errors import listing, quote
from .._base.numerics import Array
from .._base.storage import stored_as
from .._data import containers
from .._data.labels import encode
from .._data.sample import Sample, check_pairing
from .._results.result import JackknifeResult
from .._run.driver import Jackknife, Options
from .._run.training import Training
from ._curves import SurvivalStatistic, for_strata, times_and_codes
from ._outcome import as_one_table


def checked_outcome(owner: Any, X: Any, y: Any, strata: Any = None) -> Any:
    if y is None:
        raise ValueError(
            f"{type(owner).__name__} requires y to be passed, but the target y is None."
        )
    check_pairing(X, y[0] if isinstance(y, tuple) and y else y, "y")
    check_pairing(X, strata, "strata")
    outcome = containers.standardise(as_one_table(y), "y")
    n_rows = containers.standardise(X, "X").shape[0]
    if outcome.shape[0] != n_rows:
        raise ValueError(
            f"X has {n_rows} rows and y has {outcome.shape[0]}: inconsistent numbers of samples. "
            "A censored y has one (time, event) row for each subject."
        )
    return outcome


@stored_as("pseudo_targets")
@dataclass
class PseudoTargets:
    """A finished jackknife for each stratum, or one under the key None."""

    jackknives: dict[Any, tuple[Training, JackknifeResult]]

    @classmethod
    def fit(cls, statistic: Any, y: Any, strata: Any = None) -> tuple["PseudoTargets", Array]:
        targets, statistic = cls({}), clone(statistic, safe=False)
        if strata is not None and isinstance(statistic, SurvivalStatistic):
            times_and_codes(statistic, y)
            statistic = for_strata(statistic)

        def fit_one(label: Any, outcome: Any) -> Array:
            job = Jackknife(statistic, Sample((outcome,)), None, Options(offers_on_error=False))
            result = job.run()
            training = Training.of(statistic, job)
            targets.jackknives[label] = training, result
            return training.own_values(result)

        return targets, _by_stratum(fit_one, y, strata)

    @property
    def names(self) -> list[str]:
        return list(next(iter(self.jackknives.values()))[1].parameter_names)

    def score(self, predictions: Any, y: Any, strata: Any = None, weights: Any = None) -> float:
        """R² against the pseudo-value that each row would have had in the training sample."""
        if (strata is None) != (None in self.jackknives):
            raise ValueError(
                "Pass strata to score if, and only if, it was passed to fit. Cross-validation "
                "does so only with metadata routing: sklearn.set_config("
                "enable_metadata_routing=True)."
            )

        def transform_one(label: Any, outcome: Any) -> Array:
            if label not in self.jackknives:
                raise ValueError(f"it was not seen in fit, which had {listing(self.jackknives)}.")
            training, result = self.jackknives[label]
            return training.pseudo_values(result, outcome, None, Options(offers_on_error=False))

        values = _by_stratum(transform_one, y, strata)
        return float(r2_score(values, np.reshape(predictions, values.shape), sample_weight=weights))


def _by_stratum(compute: Callable[[Any, Any], Array], y: Any, strata: Any) -> Array:
    if strata is None:
        return compute(None, y)
    labels, codes = encode(strata, y.shape[0], "strata")
    order = np.argsort(codes, kind="stable")
    parts = []
    for label, rows in zip(labels, np.split(order, np.cumsum(np.bincount(codes))), strict=False):
        try:
            parts.append(compute(label, containers.take(y, rows)))
        except ValueError as error:
            raise ValueError(f"In stratum {quote(label)}: {error}") from error
    values = np.empty((len(order), parts[0].shape[1]))
    values[order] = np.concatenate(parts)
    return values


def squeezed(values: Array) -> Array:
    return values[:, 0] if values.shape[1] == 1 else values
