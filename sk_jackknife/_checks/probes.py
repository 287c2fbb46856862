"""Extra refits that show whether a statistic is smooth. The checks and cv="auto" share them.

For a smooth statistic, deleting two parts shifts it by nearly the sum of their own shifts: the rest
is of second order (Efron and Stein, 1981). Jumps and noise do not add up in that way.

Deleting half the rows gives a consistent variance even where deleting one does not (Shao and Wu,
1989). For a smooth statistic, a half's shift is close to twice the sum of its deletions' shifts.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.errors import ChoiceWarning, captured_warnings, silenced
from .._base.numerics import Array
from .._data.bound import Bound
from ..schemes._deletions import Deletions
from .thresholds import MIN_DELETIONS

_N_PARTS = 5
_N_HALVES = 20


@dataclass
class Probe:
    """How far the shifts of deleting two parts are from the sums of those of deleting each."""

    # For each parameter that moved: its typical shift, and what is left over as a share of that.
    moved: Array
    typical: Array
    left_over: Array
    # What a refit chose differently from the full fit, if any did.
    other_choice: str
    # The replicates that it has fitted, so that a run need not; none if any fit gave a warning.
    replicates: dict[int, Array]

    @property
    def roughness(self) -> float:
        """The upper tercile of `left_over`: near 0 if smooth, and near 1 for pure noise."""
        return float(np.quantile(self.left_over, 2 / 3)) if len(self.left_over) else 0.0


def probe(bound: Bound, deletions: Deletions) -> Probe | None:
    """Delete five parts singly and in pairs. Return None if a refit fails, as the run will say."""
    parts = np.linspace(0, deletions.count - 1, _N_PARTS).astype(int)
    kept = [deletions.kept(j) for j in parts]
    kept += [np.intersect1d(kept[i], kept[i - 1], assume_unique=True) for i in range(_N_PARTS)]
    with captured_warnings() as caught, np.errstate(all="ignore"):
        try:
            values = [bound.evaluate(rows) for rows in kept]
        except Exception:
            return None
        alone, together = np.split(np.array(values) - bound.estimate, 2)
        left_over = together - alone - np.roll(alone, 1, axis=0)
        sizes = np.sqrt((alone**2).sum(axis=0) + (together**2).sum(axis=0) / 2)
        moved = sizes > 1e-10 * np.nanmax(np.abs(bound.estimate))
        shares = np.linalg.norm(left_over, axis=0)[moved] / sizes[moved]
    choices = (str(w.message) for w in caught if w.category is ChoiceWarning)
    known = {} if caught else dict(zip(parts.tolist(), values, strict=False))
    return Probe(moved, sizes[moved] / np.sqrt(2 * _N_PARTS), shares, next(choices, ""), known)


def half_sample_shifts(
    bound: Bound, deletions: Deletions, shifts: Array
) -> tuple[Array, Array] | None:
    """Return some half-samples' shifts, as refitted and as the replicates predict them."""
    if not deletions.is_exchangeable or deletions.count < MIN_DELETIONS:
        return None
    parts = deletions.part_of_rows()
    rng = np.random.default_rng(0)
    defined, known = np.isfinite(bound.estimate), np.nan_to_num(shifts)
    known -= known.mean(axis=0)
    refitted, predicted = [], []
    for _ in range(_N_HALVES):
        deleted = rng.permutation(deletions.count) < deletions.count // 2
        # The user did not ask for half a sample, so its troubles are not theirs.
        with silenced():
            values = bound.evaluate(np.flatnonzero(~deleted[parts]))
            if bound.facts.why_undefined or np.isfinite(values[defined]).all():
                refitted.append(np.where(defined, values - bound.estimate, 0))
                predicted.append(2 * (deleted @ known))
    return (np.array(refitted), np.array(predicted)) if len(refitted) >= _N_HALVES // 2 else None


def attempt(probe: Callable[[], Any]) -> Any:
    """Return what a probe finds, or None. Its settings are not the user's, nor are its troubles."""
    with captured_warnings():
        try:
            return probe()
        except ValueError:
            return None


def seed_change(bound: Bound) -> Array | None:
    """Return how far another seed moves the estimate, or None if there is no other to try."""
    other = attempt(bound.reseeded)
    return None if other is None or other is bound else other.estimate - bound.estimate


def n_carrying(shifts: Array) -> Array:
    """Return how many equal replicates would share each variance as these do."""
    squares = np.nan_to_num(shifts - np.nanmean(shifts, axis=0)) ** 2
    with np.errstate(all="ignore"):
        return 1 / ((squares / squares.sum(axis=0)) ** 2).sum(axis=0)
