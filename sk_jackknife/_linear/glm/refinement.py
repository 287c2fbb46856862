"""Taking every GLM replicate from one Newton step to its own optimum.

Of a replicate's gradient only the remainder involves all the rows, and the cheapest `Expansion`
or `Sweep` whose error bound allows it supplies that. A step of length s that shrinks errors by the
factor r ends within rs/(1 − r) of the optimum (Banach's fixed-point theorem). Steps stop when that
distance is within the tolerance.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property, partial
from itertools import product
from typing import Any

import numpy as np

from ..._base.cost import SECONDS_PER_PRODUCT, expect
from ..._base.numerics import EPS, Array, lengths_of
from ...schemes._deletions import Deletions
from .newton import Changes, Steps
from .optimum import Optimum, Sweep
from .taylor import Expansion

# Inside the promised 1e-6 of the RMS shift. A quadratic loss converges so fast that it is held
# to the standard of the other exact paths.
_TOLERANCE = 8e-7
_QUADRATIC_TOLERANCE = 1e-11
_MAX_STEPS = 50
_EXACT_ROW_COUNTS = (0, 256, 1024, 4096)
_PILOT_SIZE = 2000
# Errors must shrink at least this fast, and steps that shrink more slowly than `_STALLED` stop.
_MAX_RATE = 0.5
_STALLED = 0.7
# The relative rounding error of a gradient.
_ROUNDING = 30 * EPS

# From some points and their positions among the deletions: remainders, and a bound on their error.
_Remainder = Callable[[Array, Array], tuple[Any, Any]]


@dataclass
class _Step:
    """A Newton step for each of some deletions."""

    move: Array
    length: Array
    # How far the error in the remainder can have moved it.
    omitted: Array
    promised_rate: Array


class Refinement:
    """Finds the whitened `shifts` of the sorted deletions `which`, with bounds on their `errors`.

    Under an L1 penalty, `gradients` has each replicate's gradient along the `inactive` parameters.
    """

    def __init__(
        self, optimum: Optimum, deletions: Deletions, changes: Changes, which: Array
    ) -> None:
        self._optimum, self._deletions, self._changes = optimum, deletions, changes
        self._which, self._inactive = which, optimum.inactive
        self._place = np.zeros(deletions.count, dtype=np.intp)
        self._place[which] = np.arange(len(which))
        self.shifts = np.zeros((len(which), optimum.n_free))
        self.errors = np.full(len(which), np.inf)
        n_inactive = 0 if self._inactive is None else self._inactive.sum()
        self.gradients = np.zeros((len(which), n_inactive))
        self._lengths, self._min_eigenvalues = np.zeros((2, len(which)))
        # No function kept here may refer to self: the cycle would hold every array past the fit.
        self._rows_of_set = sets = changes.reweighting.rows if changes.reweighting else []
        self._sweep_of_set = cache(lambda code: Sweep(optimum, sets[code]))
        self._expansion = cache(partial(Expansion, optimum))
        self._seconds_per_sweep = optimum.sweep_cost(deletions.n_rows) * SECONDS_PER_PRODUCT
        objective = optimum.objective
        terms = np.abs(optimum.scores).sum(axis=0)
        terms += np.abs(optimum.second).sum(axis=1) * np.abs(optimum.eta).max(axis=0)
        terms = np.where(objective.weights > 0, terms * objective.weights * optimum.sensitivity, 0)
        self._rounding = _ROUNDING * abs(deletions.share) * float(np.linalg.norm(terms))

    def _tolerance(self, report: Array, shifts: Array) -> float:
        """Return the error allowed in a whitened shift, from the parameters' least RMS shift."""
        finite = np.isfinite(shifts[:, 0])
        known = shifts if finite.all() else shifts[finite]
        report = report[:, report.any(axis=0)]
        report = report / np.linalg.norm(report, axis=0)
        squares = np.einsum("pk,pk->k", report, known.T @ known @ report) / max(1, len(known))
        relative = _QUADRATIC_TOLERANCE if self._optimum.family.is_quadratic else _TOLERANCE
        return max(relative * np.sqrt(max(squares.min(initial=1e300), 0)), self._rounding)

    def run(self, report: Array, solve_directly: Callable[[int], Array]) -> float:
        """Find every deletion's shift, and return the tolerance that the shifts meet.

        `report` maps a whitened shift to the parameters that the tolerance applies to.
        `solve_directly` gives a deletion's whitened shift, or NaN.
        """
        count = len(self._which)
        # With no remainder there is no series to choose, so a few first steps are enough.
        stride = 1 + count // _PILOT_SIZE if self._optimum.family.is_quadratic else 1
        pilot = slice(0, count, stride)
        self._start(np.arange(count)[pilot])
        tolerance = self._tolerance(report, self.shifts[pilot])
        while True:
            self._settle(tolerance, solve_directly)
            # The first steps may have overstated the RMS shift.
            if (settled := self._tolerance(report, self.shifts)) > tolerance / 1.1:
                return tolerance
            tolerance = settled

    def run_to(self, tolerance: float, solve_directly: Callable[[int], Array]) -> None:
        """Find every deletion's shift, as `run` does, but to a given tolerance."""
        self._start(np.arange(len(self._which)))
        self._settle(tolerance, solve_directly)

    def _settle(self, tolerance: float, solve_directly: Callable[[int], Array]) -> None:
        """Bring every shift within the tolerance, trying the cheapest method first.

        The order is Taylor series, a defect-corrected series, exact sweeps, then `solve_directly`.
        """

        def pending() -> Array:
            return np.flatnonzero(~(self.errors <= tolerance) & (self._min_eigenvalues > 0))

        if self._optimum.family.is_quadratic:
            left = np.flatnonzero(~(self.errors <= tolerance))
            self._iterate(left, tolerance, lambda points, places: (0.0, 0.0))
        else:
            for order, n_exact in self._plans():
                self._expand(pending(), tolerance, order, n_exact)
            self._correct(pending(), tolerance)
            if len(left := pending()):
                expect(2 * len(left) * self._seconds_per_sweep)
                self._iterate(left, tolerance, lambda *at: (self._exact(*at), 0.0))
        left = np.flatnonzero(~(self.errors <= tolerance))
        # Newton's method takes some five steps, each with a new Hessian.
        expect(len(left) * self._seconds_per_sweep * self._optimum.size / 4)
        for place in left:
            self.shifts[place], self.errors[place] = solve_directly(int(self._which[place])), 0

    def _batches(self, places: Array) -> Iterator[Steps]:
        optimum, deletions = self._optimum, self._deletions
        width = optimum.size * optimum.second.shape[1]
        for which, rows in deletions.batches(width, self._which[places]):
            removed = deletions.removed_weights(optimum.row_weights, rows)
            yield Steps(optimum, self._changes, self._sweep_of_set, which, rows, removed)

    def _start(self, places: Array) -> None:
        """Take each deletion's first Newton step, and bound its error where that is possible."""
        for batch in self._batches(places):
            at, system = self._place[batch.which], batch.downdate
            point = batch.coordinates(np.zeros((len(at), self._optimum.n_free)), slice(None))
            step = self.shifts[at] = batch.step(point, 0.0, slice(None))[0]
            self._min_eigenvalues[at] = np.where(system.safe, system.min_eigenvalue, 0)
            length = self._lengths[at] = lengths_of(step) + lengths_of(point)
            if self._inactive is None or self._deletions.is_infinitesimal:
                rate = batch.contraction(2 * length, slice(None))
                self.errors[at] = np.where(rate < _MAX_RATE, length * rate / (1 - rate), np.inf)

    def _reweighted(
        self, whole: Callable[[Array], Array], of_set: Callable[[int], Callable[[Array], Array]]
    ) -> Callable[[Array, Array], Array]:
        """Return the remainder function under each replicate's weights, from those of its sets."""
        reweighting, which, of_set = self._changes.reweighting, self._which, cache(of_set)

        def remainder(points: Array, places: Array) -> Array:
            total = whole(points)
            for code, some, amounts in reweighting.by_set(which[places]) if reweighting else ():
                total[some] += amounts * of_set(code)(points[some])
            return total

        return remainder

    @cached_property
    def _exact(self) -> Callable[[Array, Array], Array]:
        everyone = np.arange(self._deletions.n_rows)
        return self._reweighted(Sweep(self._optimum, everyone), self._sweep_of_set)

    def _series(
        self, order: int, n_exact: int, dtype: Any = np.float32
    ) -> Callable[[Array, Array], Array]:
        """Return the remainder function as a Taylor series, exact in `n_exact` sensitive rows."""
        optimum = self._optimum

        def of_set(code: int) -> Callable[[Array], Array]:
            rows = self._rows_of_set[code]
            if optimum.sweep_cost(len(rows)) < 4 * Expansion.costs(optimum, order, n_exact)[1]:
                return self._sweep_of_set(code)
            return using(Expansion(optimum, n_exact, rows))

        def using(expansion: Expansion) -> Callable[[Array], Array]:
            return lambda points: expansion.remainder(order, points, dtype)

        return self._reweighted(using(self._expansion(n_exact)), of_set)

    def _heaviest(self, places: Array) -> Any:
        """Bound the factor on any row's weight in each replicate, which scales series errors."""
        sets = self._changes.reweighting
        return 1 + np.abs(sets.amounts[self._which[places]]).max(axis=1) if sets else 1

    def _plans(self) -> list[tuple[int, int]]:
        """Return the candidate series as (order, number of exact rows), cheapest to use first."""
        plans = [p for p in product((3, 4), _EXACT_ROW_COUNTS) if 4 * p[1] < self._deletions.n_rows]
        return sorted(plans, key=lambda plan: Expansion.costs(self._optimum, *plan)[1])

    def _expand(self, pending: Array, tolerance: float, order: int, n_exact: int) -> None:
        """Iterate on one Taylor series where its error bound allows, if that is cheaper."""
        build, each = Expansion.costs(self._optimum, order, n_exact)
        # A series is used two or three times, where one sweep may do.
        saving = self._optimum.sweep_cost(self._deletions.n_rows) - 2 * each
        if not len(pending) * saving > build:
            return

        def error(lengths: Array, places: Array) -> Array:
            return self._expansion(n_exact).error(order, lengths) * self._heaviest(places)

        bounds = error(1.02 * self._lengths[pending], pending)
        # Where contraction is only seen, and not promised, the error counts double.
        is_promised = self._optimum.hessian_drift(self._lengths[pending]) < 0.1
        allowed = np.where(is_promised, 0.8, 0.4) * tolerance * self._min_eigenvalues[pending]
        served = pending[bounds < allowed]
        if len(served) * saving > build:
            series = self._series(order, n_exact)
            self._iterate(served, tolerance, lambda x, i: (series(x, i), error(lengths_of(x), i)))

    def _correct(self, pending: Array, tolerance: float) -> None:
        """Converge on a series, sweep once for its defect there, and converge on their sum.

        The defect barely changes over the last small move (defect correction; Stetter, 1978).
        """
        optimum, n = self._optimum, self._deletions.n_rows
        sweep, n_exact = optimum.sweep_cost(n), _EXACT_ROW_COUNTS[1]
        for order in (4, 3):
            build, each = Expansion.costs(optimum, order, n_exact)
            if len(pending) * (sweep - 5 * each) > build:
                break
        else:
            return
        expansion, series = self._expansion(n_exact), self._series(order, n_exact, np.float64)
        lengths = 1.1 * self._lengths[pending]
        usable = expansion.error_slope(order, lengths) < 0.1 * self._min_eigenvalues[pending]
        pending = pending[usable]
        self._iterate(pending, 100 * tolerance, lambda *at: (series(*at), 0.0))
        expect(len(pending) * self._seconds_per_sweep)
        anchors, defects = np.zeros((2, len(pending), optimum.size))
        for batch in self._batches(pending):
            places = self._place[batch.which]
            at = np.searchsorted(pending, places)
            anchors[at] = points = batch.coordinates(self.shifts[places], slice(None))
            defects[at] = self._exact(points, places) - series(points, places)

        def corrected(points: Array, places: Array) -> tuple[Array, Array]:
            at = np.searchsorted(pending, places)
            moved, lengths = lengths_of(points - anchors[at]), lengths_of(points)
            error = expansion.error_slope(order, lengths + moved) * moved
            return series(points, places) + defects[at], error * self._heaviest(places)

        self._iterate(pending, tolerance, corrected)

    def _iterate(self, pending: Array, tolerance: float, remainder: _Remainder) -> None:
        """Iterate δ ← δ − Hⱼ⁻¹gⱼ(δ) for each pending deletion j, updating `shifts` and `errors`.

        Here gⱼ is the replicate's gradient, and Hⱼ the Hessian at the full optimum less the deleted
        rows. `errors` bounds each shift's distance from its optimum, or is infinite. In a round:

        1. Take a step of length s. The error in `remainder` can have moved it by at most e.
        2. Find the rate r at which errors shrink: a proven bound if that is under ½, or else ½ if
           the step is under half the last one. With neither, the error is infinite.
        3. The error is (r·s + e)/(1 − r), by Banach's fixed-point theorem. Under an L1 penalty s
           replaces r·s, so that the bound also holds before the step.
        4. Stop where that is within the tolerance, where steps stall, or where e alone is too much.
        """
        for batch in self._batches(pending):
            places = self._place[batch.which]
            shifts, errors = self.shifts[places], np.full(len(places), np.inf)
            active, previous = np.arange(len(places)), np.full(len(places), np.inf)
            for count in range(_MAX_STEPS):
                # While all are active, a slice spares copying them.
                chosen = active if len(active) < len(places) else slice(None)
                step = self._step(batch, chosen, shifts[chosen], remainder)

                is_promised = step.promised_rate < _MAX_RATE
                is_seen = (step.length == 0) | ((count > 0) & (step.length < _MAX_RATE * previous))
                contracts = is_promised | is_seen
                rate = np.where(is_promised, step.promised_rate, _MAX_RATE)
                improves = np.isfinite(step.length) & (step.length <= _STALLED * previous)

                # Under an L1 penalty the gradients that are kept are those from before the step.
                ahead = step.length * (rate if self._inactive is None else 1)
                error = np.where(contracts & improves, (ahead + step.omitted) / (1 - rate), np.inf)
                errors[chosen] = error
                step.move[~improves] = 0
                shifts[chosen] += step.move

                is_hopeless = step.omitted >= tolerance * np.where(contracts, 1 - rate, 1)
                goes_on = improves & ~(error <= tolerance) & ~is_hopeless
                active, previous = active[goes_on], step.length[goes_on]
                if not len(active):
                    break
            self.shifts[places], self.errors[places] = shifts, errors

    def _step(self, batch: Steps, chosen: Any, shifts: Array, remainder: _Remainder) -> _Step:
        """Return one Newton step from these shifts, and record the inactive `gradients`."""
        places = self._place[batch.which[chosen]]
        point = batch.coordinates(shifts, chosen)
        value, omitted = remainder(point, places)
        move, inactive, through_drift = batch.step(point, value, chosen)
        if self._inactive is not None:
            if self._changes.drift is not None:
                inactive += through_drift[:, self._inactive]
            self.gradients[places] = inactive
        length, distance = lengths_of(move), lengths_of(point)
        # An error in the gradient is magnified by the inverse of the replicate's Hessian.
        least = batch.downdate.min_eigenvalue[chosen]
        # A step that is all rounding error leaves nothing to gain.
        length[length <= (self._rounding + _ROUNDING * distance) / least] = 0
        promised_rate = batch.contraction(distance + 2 * length, chosen)
        return _Step(move, length, omitted / least, promised_rate)
