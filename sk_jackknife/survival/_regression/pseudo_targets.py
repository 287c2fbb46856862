"""Pseudo-values as regression targets, for training rows and for held-out ones.

With weights of total W, row i's target is (Wθ − (W − wᵢ)θᵢ)/wᵢ. With equal weights that is the
usual nθ − (n − 1)θᵢ, and without censoring it is the outcome itself.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.base import clone

from ..._base.numerics import Array, weighted
from ..._base.storage import stored_as
from ..._data import containers
from ..._data.labels import encode, row_codes
from ..._data.sample import Sample
from ..._results.result import JackknifeResult, record_of
from ..._run.calls import Options
from ..._run.driver import Jackknife
from ..._run.transform import Training
from .._curves.histories import HistoryStatistic, added_shifts
from .._curves.statistics import OutcomeStatistic, for_strata, lenient, prepared
from .cohort import by_stratum, seen_in_fit

_OPTIONS = Options(offers_on_error=False)


@stored_as("pseudo_targets")
@dataclass
class PseudoTargets:
    """Pseudo-value targets, from a jackknife in each stratum (keyed None without strata)."""

    jackknives: dict[Any, tuple[Training, JackknifeResult]]

    @classmethod
    def fit(cls, statistic: Any, outcome: Sample, strata: Any) -> tuple["PseudoTargets", Array]:
        targets, statistic = cls({}), clone(statistic, safe=False)
        if strata is not None and isinstance(statistic, OutcomeStatistic):
            prepared(statistic, outcome)
            statistic = for_strata(statistic)

        def fit_one(label: Any, rows: Array, own: Sample) -> Array:
            job = Jackknife(statistic, own, None, _OPTIONS)
            result = job.run()
            targets.jackknives[label] = Training.of(statistic, job), result
            return _own_values(*targets.jackknives[label])

        return targets, by_stratum(fit_one, outcome, strata)

    @property
    def statistic(self) -> Any:
        return next(iter(self.jackknives.values()))[0].spec

    @property
    def names(self) -> list[str]:
        return list(next(iter(self.jackknives.values()))[1].parameter_names)

    def held_out(self, X: Any, outcome: Sample, strata: Any) -> Array:
        """Return the pseudo-value that each new row would have had in the training sample."""

        def transform_one(label: Any, rows: Array, own: Sample) -> Array:
            training, result = seen_in_fit(self.jackknives, label)
            if isinstance(training.spec, HistoryStatistic):
                return _new_subjects(training, result, own)
            if training.sample.weights is None:
                return training.pseudo_values(result, own.arrays[0], None, _OPTIONS)
            return _weighted_newcomers(training, result, own)

        return by_stratum(transform_one, outcome, strata)


def _own_values(training: Training, result: JackknifeResult) -> Array:
    """Return each training row's pseudo-value; all of a subject's intervals share one."""
    weights, record = training.sample.weights, record_of(result)
    if weights is None:
        return training.own_values(result)
    shifts = record.table() if training.parts is None else record.table()[training.parts]
    return record.estimate - _over(_total_weight(training) - weights, weights) * shifts


def _total_weight(training: Training) -> float:
    """Return the total weight of the training subjects, however many rows each has."""
    weights = weighted(np.ones(training.sample.n_rows), training.sample.weights)
    if training.parts is not None:
        weights = np.bincount(training.parts, weights) / np.bincount(training.parts)
    return float(weights.sum())


def _new_subjects(training: Training, result: JackknifeResult, given: Sample) -> Array:
    """Return pseudo-values for new event histories, by default at the mean training weight."""
    known, n = training.sample, training.sample.n_rows
    assert training.parts is not None
    owners = encode(given.params["subjects"], given.n_rows, "subjects")[1]
    total, count = _total_weight(training), record_of(result).count
    weights = given.weights
    if weights is None or known.weights is None:
        weights = np.full(given.n_rows, total / count)
    every_weight = np.append(weighted(np.ones(n), known.weights), weights)
    both = Sample(
        (containers.stack(known.arrays[0], given.arrays[0]),),
        {"subjects": np.append(training.parts, count + owners), "sample_weight": every_weight},
    )
    codes = row_codes(both.arrays)
    if np.array_equal(codes[:n], codes[n:]) and np.array_equal(owners, training.parts):
        return _own_values(training, result)
    shifts = added_shifts(lenient(training.spec), both, np.append(np.full(n, -1), owners))
    return record_of(result).estimate + _over(total + weights, weights) * shifts[owners]


def _over(totals: Array, weights: Array) -> Array:
    """Return totals/weights as a column, with 0 for rows of no weight, which do not count."""
    return np.divide(totals, weights, out=np.zeros(len(weights)), where=weights > 0)[:, None]


def _weighted_newcomers(training: Training, result: JackknifeResult, given: Sample) -> Array:
    """Return pseudo-values for new rows after a weighted fit, by default at its mean weight."""
    known, n = training.sample, training.sample.n_rows
    assert known.weights is not None
    weights = given.weights
    if given.n_rows == n and (weights is None or np.array_equal(weights, known.weights)):
        codes = row_codes(known.followed_by(given).arrays)
        if np.array_equal(codes[:n], codes[n:]):
            return _own_values(training, result)
    weights = np.full(given.n_rows, known.weights.mean()) if weights is None else weights
    given = replace(given, row_params={"sample_weight": weights})
    shifts = training.added_shifts(result, known, given, np.arange(given.n_rows), _OPTIONS)
    return record_of(result).estimate + _over(known.weights.sum() + weights, weights) * shifts
