"""Records made from other records, with no refit."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._base.errors import listing
from .._base.numerics import Array
from .._base.replicates import NO_CELLS, rounded_cells
from .._data.values import flatten
from .record import Record


def applied(record: Record, f: Callable[[Any], Any]) -> Record:
    """The record of f(parameters)."""
    estimate, layout = flatten(f(record.shaped(record.estimate)), "value")
    if not np.isfinite(estimate).all():
        raise ValueError("f is not finite at the estimate.")
    valid = np.delete(np.arange(record.count), record.failed)

    def at(points: Array) -> Array:
        values = np.full((record.count, len(estimate)), np.nan)
        for j in valid:
            values[j] = layout.flatten(f(record.shaped(points[j])))
            if not np.isfinite(values[j]).all():
                label = listing(record.labelled(np.array([j])))
                raise ValueError(f"f is not finite without {record.noun} {label}.")
        return values

    if record.combination.deletes:
        values = at(record.replicates)
        shifts, exact = values - estimate, rounded_cells(estimate, values)
    else:
        # The chain rule, by a central difference along each direction of influence.
        step = 1e-3 * record.shifts
        shifts, exact = (at(record.estimate + step) - at(record.estimate - step)) / 2e-3, NO_CELLS
    names = layout.names
    if isinstance(f, np.ufunc) and layout.shape == record.shape:
        names = [f"{f.__name__}({name})" for name in record.names]
    return replace(
        record,
        names=np.array(names, dtype=object),
        estimate=estimate,
        shape=layout.shape,
        shifts=shifts,
        exact=exact,
        unbiased=False,
        hansen=None,
        pairs=None if record.pairs is None else applied(record.pairs, f),
    )
