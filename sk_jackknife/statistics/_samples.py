"""A statistic of each of several independent samples."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from .._base.numerics import Array
from .._data.bound import Bound, Replicates
from .._data.sample import Sample
from .._data.values import Layout, flatten
from ..schemes._deletions import Deletions, Rows
from ._base import BoundStatistic, Statistic, on_each_sample
from ._means import elementwise


class BoundSamples(Bound):
    """A statistic of each independent sample. Deleting a row moves its own sample's alone."""

    def __init__(self, statistic: Statistic, sample: Sample) -> None:
        each, self._function = on_each_sample(statistic)
        self.sample, self.name = sample, repr(statistic)
        self._parts = [BoundStatistic(each, Sample((a,)), a.shape[0]) for a in sample.arrays]
        self.facts = replace(self._parts[0].facts, takes_weights=False)
        self._values = np.concatenate([part.estimate for part in self._parts])
        names = [
            f"sample {i}:{name}" if part.layout.shape else f"sample {i}"
            for i, part in enumerate(self._parts)
            for name in part.layout.names
        ]
        self.layout = Layout(names, (len(names),))
        if self._function is not None:
            self.layout = flatten(self._function(*self._values), "value")[1]
        self.estimate = self._finished(self._values)

    def _finished(self, values: Array) -> Array:
        return values if self._function is None else self.layout.flatten(self._function(*values))

    def evaluate(self, rows: Array, factors: Array | None = None) -> Array:
        pairs = zip(self._parts, self.sample.split(rows), strict=True)
        return self._finished(np.concatenate([part.evaluate(own) for part, own in pairs]))

    def fast_shifts(self, deletions: Deletions) -> Replicates:
        each = [part.fast_shifts(Rows(part.sample.n_rows)) for part in self._parts]
        shifts, reason = linalg.block_diag(*(own.shifts for own in each)), each[0].reason
        if self._function is None:
            return Replicates(self._values, shifts, reason)
        values = elementwise(self._function, list((self._values + shifts).T), self.layout.flatten)
        return Replicates.of_values(self.estimate, values, "function of means")
