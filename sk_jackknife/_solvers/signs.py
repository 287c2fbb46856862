"""The search for each replicate's signs under an L1 penalty or a sign constraint.

The support is the set of non-zero coefficients. With its signs s fixed, the penalty l1·sᵀβ is
smooth, and a replicate is solved like any other. That answer is the optimum if it meets the
Karush–Kuhn–Tucker (KKT) conditions (Osborne, Presnell and Turlach, 2000; Park and Hastie, 2007):

1. each coefficient on the support has its sign;
2. each column off it has a score, minus the gradient of the loss, of at most l1 in size.

A replicate that breaks them moves to the signs that they point to. Those with the same signs are
then solved together again. Signs and parameters are flat here.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from .._base.numerics import Array
from .problem import Problem

# Changing every offending sign at once is quick but can cycle, so later rounds change one.
_BOLD_ROUNDS = 4


@dataclass
class Trial:
    """Some replicates, solved under one set of signs. Each array has a row for each."""

    deletions: Array
    shifts: Array
    next_signs: Array
    # Whether a column is on the very edge of the support, where it could stand in for others.
    on_edge: Array


def next_signs(signs: Array, parameters: Array, scores: Array, joins: Array, count: int) -> Array:
    """The signs after round `count`. `joins` marks the columns that break condition 2."""
    changes = joins | (parameters * signs < 0)
    if count >= _BOLD_ROUNDS:
        changes &= np.cumsum(changes, axis=1) == 1
    return np.where(changes, np.sign(scores) * joins, signs).astype(np.int8)


def search(
    problem: Problem,
    signs: Array,
    solve_with: Callable[[Array, Array, int], Iterable[Trial]],
    max_rounds: int,
    min_sharing: int = 1,
) -> Array:
    """The shifts, starting from the full fit's signs; NaN for the deletions that did not settle.

    `solve_with` takes signs, deletions and the round. It is not asked about signs that fewer than
    `min_sharing` replicates want.
    """
    shifts = np.full((problem.deletions.count, len(signs)), np.nan)
    pending = [(signs, problem.wanted)]
    for count in range(max_rounds):
        moved: dict[bytes, list[int]] = defaultdict(list)
        for own, which in pending:
            for trial in solve_with(own, which, count):
                if problem.deletions.is_infinitesimal:  # too small to change a sign
                    shifts[trial.deletions] = trial.shifts
                    continue
                holds = (trial.next_signs == own).all(axis=1)
                settled = holds & ~trial.on_edge
                shifts[trial.deletions[settled]] = trial.shifts[settled]
                for j, wanted in zip(
                    trial.deletions[~holds], trial.next_signs[~holds], strict=True
                ):
                    moved[wanted.tobytes()].append(j)
        pending = [
            (np.frombuffer(key, dtype=np.int8), np.sort(which))
            for key, which in moved.items()
            if len(which) >= min_sharing
        ]
    return shifts
