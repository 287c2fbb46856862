"""The training sample, kept so that other rows can be given pseudo-values."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base.errors import row_name
from .._base.numerics import Array
from .._base.storage import stored_as
from .._checks.run import Run
from .._data.containers import describe_missing
from .._data.dtypes import conformed, widened
from .._data.labels import row_codes
from .._data.sample import Sample
from .._results.result import JackknifeResult, record_of
from ..schemes._deletions import Additions, Partition
from ..statistics._base import Statistic, takes_new_rows
from . import engine
from .binding import bind
from .calls import Options, uses_y
from .driver import Jackknife

_INSTEAD = (
    "Call fit_transform on the rows that need pseudo-values, or read pseudo_values_ for the "
    "training data."
)


@stored_as("training")
@dataclass(frozen=True)
class Training:
    spec: Any
    sample: Sample
    parameters: Any
    method: str
    # Each row's group or block; None when rows are deleted singly.
    parts: Array | None
    retune: bool = True

    @classmethod
    def of(cls, spec: Any, job: Jackknife) -> "Training":
        deletions, options = job.deletions, job.options
        parts = deletions.part_of_rows() if isinstance(deletions, Partition) else None
        sample = job.bound.sample.copy()
        return cls(spec, sample, job.bound.seeded_parameters, options.method, parts, options.retune)

    def own_values(self, result: JackknifeResult) -> Array:
        record = record_of(result)
        values = record.new_pseudo_values()
        record.warn_of_folds("a row gets its fold's pseudo-value, which says little of it")
        return values if self.parts is None else values[self.parts]

    def pseudo_values(self, result: JackknifeResult, X: Any, y: Any, options: Options) -> Array:
        """Return a row of pseudo-values for each row of X, whether it is a training row or new."""
        own = self.own_values(result)
        supervised = len(self.sample.arrays) > 1 and uses_y(self.spec, self.sample.params)
        given = Sample.build((X, y) if supervised and y is not None else (X,))
        known = replace(self.sample, arrays=self.sample.arrays[: len(given.arrays)])
        n = known.n_rows
        codes = row_codes(self._joined(known, given).arrays)
        if np.array_equal(codes[:n], codes[n:]):
            return own
        self._require_single_rows()
        twin = np.full(codes.max() + 1, -1)
        twin[codes[:n][::-1]] = np.arange(n)[::-1]
        twins = twin[codes[n:]]
        if supervised and y is None:
            self._require_one_y(twins, twin[codes[:n]], given)
        values, new = own[twins], np.flatnonzero(twins < 0)
        if len(new):
            _, first, again = np.unique(codes[n:][new], return_index=True, return_inverse=True)
            shifts = self.added_shifts(result, known, given, new[first], options)
            # A new row's pseudo-value is (n + 1)·θ(training and the row) − n·θ.
            values[new] = (record_of(result).estimate + (n + 1) * shifts)[again]
        return values

    def _joined(self, known: Sample, given: Sample) -> Sample:
        """Return the rows of both, in the dtypes that the model or function was first given."""
        both = known.followed_by(given.mapped(widened))
        if isinstance(self.spec, Statistic | str):
            return both
        return replace(both, arrays=tuple(map(conformed, both.arrays, known.arrays)))

    def _require_single_rows(self) -> None:
        if self.parts is not None:
            reason = "the jackknife deleted groups or blocks, and other rows belong to none"
        elif self.sample.row_params:
            reason = f"other rows have no {', '.join(self.sample.row_params)}"
        elif not takes_new_rows(self.spec):
            reason = f"other rows have no place in {self.spec!r}"
        else:
            return
        raise ValueError(f"transform takes only the training data here: {reason}. {_INSTEAD}")

    def _require_one_y(self, twins: Array, training_twins: Array, given: Sample) -> None:
        """Refuse a row that comes without y, unless it equals training rows that agree on y."""
        y_codes = row_codes(self.sample.arrays[1:])
        unclear = np.isin(twins, training_twins[y_codes != y_codes[training_twins]]) | (twins < 0)
        if unclear.any():
            row = unclear.argmax()
            why = "is new" if twins[row] < 0 else "equals training rows that differ in y"
            if gap := describe_missing(given.arrays[0]):
                why += f" (X also has {gap})"
            raise ValueError(
                f"The pseudo-values of a supervised model need y, and row "
                f"{row_name(row, given.row_labels)} {why}. Call transform(X, y). A Pipeline does "
                "not pass y to transform, so there a supervised jackknife can only be the last "
                "step."
            )

    def added_shifts(
        self, result: JackknifeResult, known: Sample, given: Sample, rows: Array, options: Options
    ) -> Array:
        """Return how adding each of `rows` shifts the estimate. Weighted fits need its weight."""
        if self.method == "infinitesimal":
            raise ValueError(f"method='infinitesimal' has no values for new rows. {_INSTEAD}")
        n, both = known.n_rows, self._joined(known, given.take(rows))
        labels = rows if given.row_labels is None else given.row_labels[rows]
        additions = Additions(n, both.n_rows, labels)
        spec = self.spec if result.estimator is None else result.estimator
        options = replace(options, parameters=self.parameters, retune=self.retune)
        try:
            bound = bind(spec, both, options, n, result.estimator)
            method = "refit" if self.method == "refit" else "auto"
            run = Run(additions, options.execution, bound, judges_variance=False)
            return engine.compute(run, method).replicates.shifts
        except ValueError as error:
            # Name the row as the user numbers it, not by its place after the training rows.
            missing = given.missing_error("this jackknife")
            if missing and not known.missing_error(""):
                raise missing from error
            raise
