"""Pseudo-values as regression targets, for training rows and for held-out ones.

With weights of total W, row i's target is (Wθ − (W − wᵢ)θᵢ)/wᵢ. With equal weights that is the
usual nθ − (n − 1)θᵢ, and without censoring it is the outcome itself.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.base import clone

from .._base.errors import listing, quote
from .._base.numerics import Array
from .._base.storage import stored_as
from .._data.labels import encode
from .._data.matching import row_codes
from .._data.sample import Sample
from .._results.result import JackknifeResult, record_of
from .._run.driver import Jackknife, Options
from .._run.training import Training
from ..statistics._base import require_weight
from ._curves import SurvivalStatistic, for_strata, times_and_codes

_OPTIONS = Options(offers_on_error=False)


@stored_as("pseudo_targets")
@dataclass
class PseudoTargets:
    """A finished jackknife for each stratum, or one under the key None."""

    jackknives: dict[Any, tuple[Training, JackknifeResult]]

    @classmethod
    def fit(cls, statistic: Any, outcome: Sample, strata: Any) -> tuple["PseudoTargets", Array]:
        targets, statistic = cls({}), clone(statistic, safe=False)
        if strata is not None and isinstance(statistic, SurvivalStatistic):
            times_and_codes(statistic, outcome.arrays[0])
            statistic = for_strata(statistic)

        def fit_one(label: Any, own: Sample) -> Array:
            job = Jackknife(statistic, own, None, _OPTIONS)
            result = job.run()
            targets.jackknives[label] = Training.of(statistic, job), result
            return _own_values(*targets.jackknives[label])

        return targets, _by_stratum(fit_one, outcome, strata)

    @property
    def statistic(self) -> Any:
        return next(iter(self.jackknives.values()))[0].spec

    @property
    def names(self) -> list[str]:
        return list(next(iter(self.jackknives.values()))[1].parameter_names)

    def held_out(self, X: Any, outcome: Sample, strata: Any) -> Array:
        """The target that each row would have had in the training sample."""
        if (strata is None) != (None in self.jackknives):
            raise ValueError(
                "Pass strata to score if, and only if, it was passed to fit. Cross-validation "
                "does so only with metadata routing: sklearn.set_config("
                "enable_metadata_routing=True). Or pass scoring=survival.concordance, which needs "
                "no strata."
            )

        def transform_one(label: Any, own: Sample) -> Array:
            if label not in self.jackknives:
                raise ValueError(f"it was not seen in fit, which had {listing(self.jackknives)}.")
            training, result = self.jackknives[label]
            if training.sample.weights is None:
                return training.pseudo_values(result, own.arrays[0], None, _OPTIONS)
            return _weighted_newcomers(training, result, own)

        return _by_stratum(transform_one, outcome, strata)


def _own_values(training: Training, result: JackknifeResult) -> Array:
    weights, record = training.sample.weights, record_of(result)
    if weights is None:
        return training.own_values(result)
    return record.estimate - _over(weights.sum() - weights, weights) * record.shifts


def _over(totals: Array, weights: Array) -> Array:
    """As a column. A row of no weight counts for nothing, so any target will do."""
    return np.divide(totals, weights, out=np.zeros(len(weights)), where=weights > 0)[:, None]


def _weighted_newcomers(training: Training, result: JackknifeResult, given: Sample) -> Array:
    """Rows that come without weights get the training rows' mean weight."""
    known, n = training.sample, training.sample.n_rows
    assert known.weights is not None
    if given.n_rows == n and (
        given.weights is None or np.array_equal(given.weights, known.weights)
    ):
        codes = row_codes(known.followed_by(given).arrays)
        if np.array_equal(codes[:n], codes[n:]):
            return _own_values(training, result)
    weights = (
        np.full(given.n_rows, known.weights.mean()) if given.weights is None else given.weights
    )
    given = replace(given, row_params={"sample_weight": weights})
    shifts = training.added_shifts(result, known, given, np.arange(given.n_rows), _OPTIONS)
    return record_of(result).estimate + _over(known.weights.sum() + weights, weights) * shifts


def _by_stratum(compute: Callable[[Any, Sample], Array], outcome: Sample, strata: Any) -> Array:
    if strata is None:
        return compute(None, outcome)
    labels, codes = encode(strata, outcome.n_rows, "strata")
    order = np.argsort(codes, kind="stable")
    parts = []
    for label, rows in zip(labels, np.split(order, np.cumsum(np.bincount(codes))), strict=False):
        try:
            own = outcome.take(rows)
            require_weight(own.weights)
            parts.append(compute(label, own))
        except ValueError as error:
            raise ValueError(f"In stratum {quote(label)}: {error}") from error
    values = np.empty((len(order), parts[0].shape[1]))
    values[order] = np.concatenate(parts)
    return values
