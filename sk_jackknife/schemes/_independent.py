"""Several independent samples (Arvesen, 1969)."""

from typing import Any

import numpy as np

from .._base.errors import quote
from .._base.numerics import Array
from .._data import containers
from .._data.sample import Sample
from ._advice import QUANTILE_FOR_ANY_SCHEME, Advice
from ._base import Scheme
from ._combination import Combination, Term
from ._deletions import Deletions


class Independent(Scheme):
    """Delete each row of each of several independent samples, which may differ in length.

    The data is a tuple of samples. A function gets them as separate arguments, and a named
    statistic is applied to each. The bias and variance are the sums of the samples' own, and
    intervals have Welch's degrees of freedom.

    See Also
    --------
    sk_jackknife.statistics.By

    References
    ----------
    Arvesen (1969), in the :doc:`/bibliography`.

    Examples
    --------
    >>> samples = [1, 2, 4, 9], [0, 1, 2]
    >>> result = jackknife(samples, "mean", cv=Independent())
    >>> print(result.apply(lambda means: means[0] - means[1]).standard_error.round(3))
    1.871
    """

    _pairs_rows = False

    def _plan(self, n_rows: int, groups: Any, labels: Any, seed: Any) -> Deletions:
        raise ValueError(
            "Independent deletes from a tuple of samples, so it cannot split one table."
        )

    def _plan_sample(self, sample: Sample, groups: Any, seed: Any) -> Deletions:
        if sample.paired or len(sample.arrays) < 2:
            raise ValueError(
                "Independent needs a tuple of two or more samples, as in jackknife((a, b), f, "
                "cv=Independent()). For one table with a column of labels, use Survey(strata=...)."
            )
        if min(sample.lengths) < 2:
            raise ValueError(f"Each sample needs at least 2 rows; they have {sample.lengths}.")
        return RowsOfSamples(sample)


class RowsOfSamples(Deletions):
    """Deletions of each row of the samples laid end to end. A label is (sample, row)."""

    advice = Advice(larger=f"Stack the samples, and use By({QUANTILE_FOR_ANY_SCHEME})")

    def __init__(self, sample: Sample) -> None:
        self._lengths = sample.lengths
        own = zip(map(containers.row_labels, sample.arrays), self._lengths, strict=True)
        rows = [np.arange(n) if labels is None else np.asarray(labels) for labels, n in own]
        dtype = int if all(labels.dtype.kind == "i" for labels in rows) else object
        places = np.repeat(np.arange(len(rows)), self._lengths)
        labels = np.column_stack([places.astype(dtype), np.concatenate(rows, dtype=dtype)])
        super().__init__(sample.n_rows, sample.n_rows, 1, labels)

    @property
    def combination(self) -> Combination:
        terms = tuple(map(Term.delete_one, self._lengths))
        return Combination(terms, no_pseudo_values="the rows come from several samples")

    def defining_arrays(self) -> list[Array]:
        return [np.array(self._lengths)]

    def rows_of(self, which: Array) -> Array:
        return which[:, None]

    def part_of_rows(self) -> Array:
        return np.arange(self.n_rows)

    def describe(self, j: int) -> str:
        return f"row {quote(self.labels[j, 1])} of sample {self.labels[j, 0]}"
