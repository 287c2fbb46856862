"""Taking every GLM replicate from one Newton step to its own optimum.

A replicate's gradient is the full sample's, less its deleted rows', plus the change in the
penalty. Only the first involves all the rows, and the cheapest `Expansion` or `Sweep` whose
error bound allows it supplies that. Steps use the replicate's Hessian at the full optimum, and
stop when a bound on the distance left is within the tolerance.
"""

from collections.abc import Callable, Iterator
from functools import cache, partial
from itertools import product
from typing import Any

import numpy as np

from .._base.numerics import EPS, Array
from ..schemes._deletions import Deletions
from .downdate import downdate
from .expansion import Expansion
from .optimum import Optimum, Sweep

# Inside the promised 1e-6 of the RMS shift. A quadratic loss converges so fast that it is held
# to the standard of the other exact paths.
_TOLERANCE = 8e-7
_QUADRATIC_TOLERANCE = 1e-11
_MAX_STEPS = 50
_EXACT_ROW_COUNTS = (0, 256, 4096)


class Refinement:
    """Whitened `shifts`, and in `errors` a bound on each one's distance from the truth.

    `penalty_changes(which)` gives those deletions' change in the penalty of each column, or
    None. `report` maps a whitened shift to the parameters that the tolerance applies to.
    """

    def __init__(
        self,
        optimum: Optimum,
        deletions: Deletions,
        weights: Array | None,
        penalty_changes: Callable[[Array], Array | None],
        report: Array,
    ) -> None:
        self._optimum, self._deletions, self._weights = optimum, deletions, weights
        self._penalty_changes = penalty_changes
        self._report = report / np.linalg.norm(report, axis=0)
        self.shifts = np.full((deletions.count, optimum.size), np.nan)
        self.errors = np.full(deletions.count, np.inf)
        self._min_eigenvalues = np.zeros(deletions.count)
        objective = optimum.objective
        terms = np.abs(optimum.scores).sum(axis=0)
        terms += np.abs(optimum.second).sum(axis=1) * np.abs(optimum.eta).max(axis=0)
        terms = np.where(objective.weights > 0, terms * objective.weights * optimum.sensitivity, 0)
        self._rounding = 30 * EPS * abs(deletions.share) * float(np.linalg.norm(terms))

    def tolerance(self) -> float:
        """The error allowed in a whitened shift, so that every parameter keeps its promise."""
        finite = np.isfinite(self.shifts[:, 0])
        known = self.shifts if finite.all() else self.shifts[finite]
        scatter = known.T @ known / max(1, len(known))
        squares = np.einsum("pk,pk->k", self._report, scatter @ self._report)
        relative = _QUADRATIC_TOLERANCE if self._optimum.family.is_quadratic else _TOLERANCE
        return max(relative * np.sqrt(max(squares.min(initial=np.inf), 0)), self._rounding)

    def run(self, which: Array, solve_directly: Callable[[int], Array]) -> None:
        """Settle the deletions `which`; `solve_directly` gives a whitened shift or NaN."""
        self._start(which)
        tolerance = self.tolerance()
        while len(pending := which[~(self.errors[which] <= tolerance)]):
            pending = self._expand(pending, tolerance)
            if len(sweepable := pending[self._min_eigenvalues[pending] > 0]):
                everyone = np.arange(self._deletions.n_rows)
                self._iterate(sweepable, tolerance, Sweep(self._optimum, everyone))
            for j in pending[~(self.errors[pending] <= tolerance)]:
                self.shifts[j], self.errors[j] = solve_directly(int(j)), 0
            # The first steps may have overstated the RMS shift.
            if (settled := self.tolerance()) > tolerance / 1.1:
                break
            tolerance = settled

    def _batches(self, which: Array) -> Iterator["_Batch"]:
        optimum = self._optimum
        for part, rows in self._deletions.batches(optimum.size * optimum.second.shape[1], which):
            removed = self._deletions.removed_weights(self._weights, rows)
            yield _Batch(optimum, part, rows, removed, self._penalty_changes(part))

    def _start(self, which: Array) -> None:
        """The Newton step, which settles a deletion only if it is tiny."""
        for batch in self._batches(which):
            step = batch.first_step()
            self.shifts[batch.which] = step
            self._min_eigenvalues[batch.which] = np.where(
                batch.downdate.safe, batch.downdate.min_eigenvalue, 0
            )
            length = _lengths(step)
            rate = batch.contraction(2 * length, slice(None))
            self.errors[batch.which] = np.where(rate < 0.5, length * rate / (1 - rate), np.inf)

    def _expand(self, pending: Array, tolerance: float) -> Array:
        """Use each Taylor series where it is accurate enough and pays; return who is left."""
        optimum, n = self._optimum, self._deletions.n_rows
        if optimum.family.is_quadratic:
            return pending
        plans = [plan for plan in product((3, 4), _EXACT_ROW_COUNTS) if 4 * plan[1] < n]
        expansion = cache(partial(Expansion, optimum))
        for order, n_exact in sorted(plans, key=lambda plan: Expansion.costs(optimum, *plan)[1]):
            build, each = Expansion.costs(optimum, order, n_exact)
            saving = optimum.sweep_cost(n) - each
            if not len(pending) * saving > build:
                continue
            error = partial(expansion(n_exact).error, order)
            bounds = error(1.02 * _lengths(self.shifts[pending]))
            served = pending[bounds < 0.9 * tolerance * self._min_eigenvalues[pending]]
            if len(served) * saving > build:
                self._iterate(
                    served, tolerance, partial(expansion(n_exact).remainder, order), error
                )
                pending = pending[~(self.errors[pending] <= tolerance)]
        return pending

    def _iterate(
        self,
        which: Array,
        tolerance: float,
        remainder: Callable[[Array], Array],
        remainder_error: Callable[[Array], Array] = np.zeros_like,
    ) -> None:
        for batch in self._batches(which):
            shifts, errors = self.shifts[batch.which], np.full(len(batch.which), np.inf)
            active, previous = np.arange(len(shifts)), np.full(len(shifts), np.nan)
            for _ in range(_MAX_STEPS):
                chosen: Any = active if len(active) < len(shifts) else slice(None)
                current = shifts[chosen]
                step = batch.step(current, remainder(current), chosen)
                length, distance = _lengths(step), _lengths(current)
                min_eigenvalue = batch.downdate.min_eigenvalue[chosen]
                omitted = remainder_error(distance) / min_eigenvalue
                # A step that is all rounding error leaves nothing to gain.
                length[length <= (self._rounding + 30 * EPS * distance) / min_eigenvalue] = 0
                rate = batch.contraction(distance + 2 * length, chosen)
                # Where the bound is too weak to promise contraction, it must be seen.
                seen = (length < previous / 2) | (length == 0)
                rate = np.where(rate < 0.5, rate, np.where(seen, 0.5, np.nan))
                errors[chosen] = (rate * length + omitted) / (1 - rate)
                improving = np.isfinite(length) & ~(length > 0.7 * previous)
                shifts[active[improving]] += step[improving]
                errors[active[~improving & ~seen]] = np.inf
                going = improving & ~(errors[chosen] <= tolerance) & (omitted < tolerance)
                active, previous = active[going], length[going]
                if not len(active):
                    break
            self.shifts[batch.which], self.errors[batch.which] = shifts, errors


class _Batch:
    """Deletions of one size, with what each takes from the gradient and the Hessian."""

    def __init__(
        self, optimum: Optimum, which: Array, rows: Array, removed: Array, penalty: Array | None
    ) -> None:
        self.which, self._optimum, self._rows, self._removed = which, optimum, rows, removed
        self._design = optimum.design(rows)
        V = optimum.along_directions(rows, self._design).reshape(len(which), -1, optimum.size)
        second = optimum.second[rows] * removed[..., None]
        self.downdate = downdate(V, second.reshape(len(which), -1))
        self._penalty, self._penalty_drift = None, np.zeros(len(which))
        if penalty is not None:
            self._penalty = np.tile(penalty, len(optimum.parameters))
            full = optimum.objective.penalty
            self._penalty_drift = np.abs(penalty / np.where(full > 0, full, 1)).max(axis=1)
            self._penalty_drift *= optimum.penalty_share

    def contraction(self, lengths: Array, chosen: Any) -> Array:
        """A bound on the factor by which a step shrinks the error, within `lengths`."""
        drift = self._optimum.hessian_drift(lengths) + self._penalty_drift[chosen]
        return np.where(
            self.downdate.safe[chosen], drift / self.downdate.min_eigenvalue[chosen], np.inf
        )

    def _lost_gradient(self, scores: Array, chosen: Any) -> Array:
        weighted = scores * self._removed[chosen]
        return np.einsum("dbs,bsdp->bp", weighted, self._design[chosen])

    def first_step(self) -> Array:
        optimum, everyone = self._optimum, slice(None)
        descent = self._lost_gradient(optimum.scores[:, self._rows], everyone)
        if self._penalty is not None:
            descent -= (self._penalty * optimum.parameters.ravel()) @ optimum.whiten
        return self.downdate.solve(descent[:, None])[:, 0]

    def step(self, shifts: Array, remainder: Array, chosen: Any) -> Array:
        optimum, rows = self._optimum, self._rows[chosen]
        eta = optimum.eta[:, rows] + np.einsum("bsdp,bp->dbs", self._design[chosen], shifts)
        scores = optimum.family.gradient(eta, optimum.objective.y[:, rows])
        descent = self._lost_gradient(scores, chosen) - shifts - remainder
        if self._penalty is not None:
            parameters = optimum.parameters.ravel() + shifts @ optimum.whiten.T
            descent -= (self._penalty[chosen] * parameters) @ optimum.whiten
        return self.downdate.solve(descent[:, None], chosen)[:, 0]


def _lengths(vectors: Array) -> Array:
    return np.sqrt(np.einsum("bp,bp->b", vectors, vectors))
