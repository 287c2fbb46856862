"""A quick look for jumps, from ten refits.

For a smooth statistic, deleting two parts shifts it by nearly the sum of their own shifts: the rest
is of second order (Efron and Stein, 1981). Jumps and noise do not add up.
"""

from dataclasses import dataclass

import numpy as np

from .._base.capture import captured_warnings
from .._base.numerics import Array
from .._data.bound import Bound
from .._models.tuning import ChoiceWarning
from ..schemes._deletions import Deletions

_N_PARTS = 5


@dataclass
class Probe:
    # For each parameter that moved: its typical shift, and what is left over as a share of that.
    moved: Array
    typical: Array
    left_over: Array
    # What a refit chose differently from the full fit, if any did.
    other_choice: str

    @property
    def roughness(self) -> float:
        """What a third of the parameters reach: near 0 if smooth, and near 1 for pure noise."""
        return float(np.quantile(self.left_over, 2 / 3)) if len(self.left_over) else 0.0


def probe(bound: Bound, deletions: Deletions) -> Probe | None:
    """None if a refit fails, which the jackknife itself will report."""
    parts = np.linspace(0, deletions.count - 1, _N_PARTS).astype(int)
    kept = [deletions.kept(j) for j in parts]
    kept += [np.intersect1d(kept[i], kept[i - 1], assume_unique=True) for i in range(_N_PARTS)]
    with captured_warnings() as caught, np.errstate(all="ignore"):
        try:
            shifts = np.array([bound.evaluate(rows) for rows in kept]) - bound.estimate
        except Exception:
            return None
        alone, together = shifts[:_N_PARTS], shifts[_N_PARTS:]
        left_over = together - alone - np.roll(alone, 1, axis=0)
        sizes = np.sqrt((alone**2).sum(axis=0) + (together**2).sum(axis=0) / 2)
        moved = sizes > 1e-10 * np.nanmax(np.abs(bound.estimate))
        shares = np.linalg.norm(left_over, axis=0)[moved] / sizes[moved]
    choices = (str(w.message) for w in caught if w.category is ChoiceWarning)
    return Probe(moved, sizes[moved] / np.sqrt(2 * _N_PARTS), shares, next(choices, ""))
