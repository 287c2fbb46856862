"""Refits on random halves of the sample: a second opinion that needs no smoothness.

Deleting half the rows gives a consistent variance even where deleting one does not (Shao and Wu,
1989). For a smooth statistic, a half's shift is close to twice the sum of its deletions' shifts.
"""

from contextlib import suppress

import numpy as np

from .._base.capture import captured_warnings
from .._base.numerics import Array
from .._data.bound import Bound
from ..schemes._deletions import Deletions

_N_HALVES = 20
# Fewer replicates than this say too little, and would cost less than the check.
_MIN_REPLICATES = 20


def half_sample_shifts(
    bound: Bound, deletions: Deletions, shifts: Array
) -> tuple[Array, Array] | None:
    """Each half's shift as refitted, and as the replicates predict it; None if not tried."""
    if not deletions.is_exchangeable or deletions.count < _MIN_REPLICATES:
        return None
    parts = deletions.part_of_rows()
    rng = np.random.default_rng(0)
    defined, known = np.isfinite(bound.estimate), np.nan_to_num(shifts)
    known -= known.mean(axis=0)
    refitted, predicted = [], []
    for _ in range(_N_HALVES):
        deleted = rng.permutation(deletions.count) < deletions.count // 2
        # The user did not ask for half a sample, so its troubles are not theirs.
        with captured_warnings(), suppress(Exception), np.errstate(all="ignore"):
            values = bound.evaluate(np.flatnonzero(~deleted[parts]))
            if bound.why_undefined or np.isfinite(values[defined]).all():
                refitted.append(np.where(defined, values - bound.estimate, 0))
                predicted.append(2 * (deleted @ known))
    return (np.array(refitted), np.array(predicted)) if len(refitted) >= _N_HALVES // 2 else None
