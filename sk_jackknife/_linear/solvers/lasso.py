"""The lasso and its kin: the search for each replicate's signs, and least squares under them.

The support is the set of non-zero coefficients. With its signs s fixed, the penalty l1·sᵀβ is
smooth, and a replicate is solved like any other. That answer is the optimum if it meets the
Karush–Kuhn–Tucker (KKT) conditions (Osborne, Presnell and Turlach, 2000; Park and Hastie, 2007):

1. each coefficient on the support has its sign;
2. each column off it has a score, minus the gradient of the loss, of at most l1 in size.

`search` moves a replicate that breaks them to the signs that they point to, and solves those with
the same signs together again. It serves any loss, with signs and parameters as flat vectors.

`_Net` solves least squares. With residuals e, a column's score is xᵀWe. On the support it must
equal l1·s + l2·β, which for fixed signs is a linear system that a deletion downdates.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from sklearn.linear_model import enet_path

from ..._base.errors import Declined, captured_warnings
from ..._base.linalg import downdate, times, with_intercept
from ..._base.numerics import Array, lengths_of, total_weight, weighted
from .problem import Problem, Solution

# Changing every offending sign at once is quick but can cycle, so later rounds change one.
_BOLD_ROUNDS = 4
_MAX_ROUNDS = 200
_MAX_CONDITION = 1e8
_SLACK = 1e-12
_EDGE = 1e-9
_MAX_ITERATIONS = 60
NOT_UNIQUE = "the {} is not unique, or its columns nearly collinear"


@dataclass
class Trial:
    """Some replicates, solved under one set of signs. Each array has a row for each."""

    deletions: Array
    shifts: Array
    next_signs: Array
    # Whether a column is on the very edge of the support, where it could stand in for others.
    on_edge: Array


def next_signs(signs: Array, parameters: Array, scores: Array, joins: Array, count: int) -> Array:
    """Return the signs to try after round `count`. `joins` marks zeros whose score is too large."""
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
    """Return the shifts, by a search from the full fit's signs; NaN where it does not settle.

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
                for i in np.flatnonzero(~holds):
                    moved[trial.next_signs[i].tobytes()].append(trial.deletions[i])
        pending = [
            (np.frombuffer(key, dtype=np.int8), np.sort(which))
            for key, which in moved.items()
            if len(which) >= min_sharing
        ]
    return shifts


def solve_elastic_net(problem: Problem) -> Solution:
    if problem.penalty.is_absent and not problem.penalty.positive:
        raise Declined("alpha=0 is least squares; use LinearRegression")
    Y, design = problem.Y, with_intercept(problem.X, problem.centre)
    outputs = zip(Y.T, problem.centred(problem.fitted), strict=True)
    return Solution.side_by_side([_Net(problem, design, y, start).solve() for y, start in outputs])


class _Support:
    """The Hessian on one support, as a basis in which any change in the L2 penalty is diagonal."""

    def __init__(self, net: "_Net", signs: Array) -> None:
        self.active = np.flatnonzero((signs != 0) | ~net.penalised)
        self.cross = net.cross(self.active)
        ridge = net.penalised[self.active] * 1.0
        hessian = self.cross[:, self.active] + np.diag(net.l2 * ridge)
        scale = np.sqrt(np.diag(hessian))
        scale[scale == 0] = 1
        values, vectors = np.linalg.eigh(hessian / np.outer(scale, scale))
        self.is_regular = not len(values) or values[0] * _MAX_CONDITION > values[-1]
        self.whiten, self.ridge = vectors / np.sqrt(values) / scale[:, None], np.zeros(len(values))
        if self.is_regular and net.l2:
            self.ridge, turn = np.linalg.eigh((self.whiten.T * (net.l2 * ridge)) @ self.whiten)
            self.whiten = self.whiten @ turn


class _Net:
    """The elastic net for one output: ½Σwe² + l1·Σ|β| + ½·l2·Σβ², with both penalties ∝ Σw."""

    def __init__(self, problem: Problem, design: Array, y: Array, start: Array) -> None:
        self._problem, self._design, self._y = problem, design, y
        self._total = total_weight(problem.base_weights, len(y))
        self.l1 = problem.penalty_scale * problem.penalty.l1
        self.l2 = problem.penalty_scale * problem.penalty.l2
        self.penalised = np.arange(design.shape[1]) >= (problem.centre is not None)
        self._weighted = weighted(design.T, problem.base_weights)
        self._gram = self._weighted @ design if design.shape[1] <= len(y) else None
        # With no penalty a score's limit is 0, and only its rounding can say what is on the edge.
        self._rounding: Any = 0.0
        if problem.penalty.is_absent:
            squares = np.einsum("pn,np->p", self._weighted, design)
            self._rounding = _SLACK * np.sqrt(squares * self._total) * np.abs(y).max()
        if self._polish(start):
            return
        if problem.penalty.is_absent or not self._polish(self._tight_start(start)):
            raise Declined(NOT_UNIQUE.format("solution"))

    def cross(self, columns: Array) -> Array:
        """Return the rows of XᵀWX that belong to these columns."""
        return self._weighted[columns] @ self._design if self._gram is None else self._gram[columns]

    def _tight_start(self, start: Array) -> Array:
        """Return a closer start than the user's fit, by coordinate descent to a tiny tolerance."""
        weights = self._problem.base_weights
        roots = np.sqrt(weighted(np.ones(len(self._y)), weights) * len(self._y) / self._total)
        offset = 0.0 if self.penalised[0] else np.average(self._y, weights=weights)
        with captured_warnings():  # the result is verified by `_polish`
            path = enet_path(
                self._design[:, self.penalised] * roots[:, None],
                (self._y - offset) * roots,
                l1_ratio=self.l1 / (self.l1 + self.l2),
                alphas=[(self.l1 + self.l2) / self._total],
                positive=self._problem.penalty.positive,
                tol=1e-13,
                max_iter=10**5,
            )
        return np.concatenate([start[~self.penalised], path[1][:, 0]])

    def _move_to(self, parameters: Array) -> None:
        self._optimum, self._residuals = parameters, self._y - self._design @ parameters
        self._correlations = self._weighted @ self._residuals

    def _polish(self, parameters: Array) -> bool:
        """Go from a nearby fit to the optimum; False if that is not found or is not unique."""
        signs = (np.sign(parameters) * self.penalised).astype(np.int8)
        for count in range(30):
            support = _Support(self, signs)
            if not support.is_regular:
                return False
            parameters = np.where((signs != 0) | ~self.penalised, parameters, 0)
            for _ in range(2):
                self._move_to(parameters)
                lacking = (self._correlations - self._penalty_gradient(signs))[support.active]
                parameters[support.active] += support.whiten @ (lacking @ support.whiten)
            self._move_to(parameters)
            self._signs = signs
            is_past, on_edge = self._excess(self._correlations)
            joins = is_past & (signs == 0)
            signs = next_signs(signs, parameters[None], self._correlations, joins, count)[0]
            if np.array_equal(signs, self._signs):
                return _Support(self, (signs != 0) | on_edge).is_regular
        return False

    def _penalty_gradient(self, signs: Array) -> Array:
        return self.l1 * signs + self.l2 * self.penalised * self._optimum

    def _excess(self, correlations: Array, l1_factors: Any = 1) -> tuple[Array, Array]:
        """Mark the columns whose score is past its KKT limit, and those within rounding of it."""
        limits = self.l1 * l1_factors
        sizes = correlations if self._problem.penalty.positive else np.abs(correlations)
        is_past = self.penalised & (sizes > limits * (1 + _SLACK) + self._rounding)
        return is_past, self.penalised & (np.abs(sizes - limits) < _EDGE * limits + self._rounding)

    def solve(self) -> Solution:
        problem = self._problem
        shifts = search(problem, self._signs, self._solve_with, _MAX_ROUNDS)
        optimum, tables = problem.uncentred(self._optimum[None]), problem.uncentred(shifts[:, None])
        name = "non-negative least squares" if problem.penalty.is_absent else "elastic net"
        return Solution(optimum, tables, f"{name}, on supports that are verified to be optimal")

    def _solve_with(self, signs: Array, which: Array, count: int) -> Iterator[Trial]:
        support = _Support(self, signs)
        if not support.is_regular:
            return
        # Start from the full optimum, less the columns that these signs leave out.
        dropped = np.flatnonzero((signs == 0) & (self._signs != 0))
        start = np.zeros(len(signs))
        start[dropped] = -self._optimum[dropped]
        correlations = self._correlations - start[dropped] @ self.cross(dropped)
        for part, rows in self._problem.deletions.batches(len(signs), which):
            batch = _Batch(self, part, rows)
            shifts, scores = self._downdated(batch, support, signs, start, correlations)
            is_past, on_edge = self._excess(scores, batch.l1_factors)
            joins = is_past & (signs == 0)
            better = next_signs(signs, self._optimum + shifts, scores, joins, count)
            # An L2 penalty makes the optimum unique.
            yield Trial(part, shifts, better, (on_edge & (signs == 0)).any(axis=1) & (not self.l2))

    def _downdated(
        self, batch: "_Batch", support: _Support, signs: Array, start: Array, correlations: Array
    ) -> tuple[Array, Array]:
        """Solve XᵀWⱼ(y − Xβ) = (1 − g)(l1·s + l2·β) on the support, for each deletion in a batch.

        Wⱼ has the replicate's weights, g is the share of the weight that is gone, and s the signs.
        Return the shifts in β, and every column's score there. `start` is the shift that zeroes the
        coefficients off the support, and `correlations` has the full sample's scores at it.

        1. Whiten the Hessian, with its L2 penalty times 1 − g, and downdate it by the deleted rows.
        2. Find the left side less the right side at `start`, and solve for the shift.
        3. Add the terms of a Pipeline's moves, and solve again until they settle, or else give NaN.
        4. Update the scores for the shift and for the deleted rows.
        """
        active, X, removed = support.active, self._design[batch.rows], batch.removed
        # Whiten each replicate's Hessian, whose L2 penalty has lost the share that is gone.
        scale = 1 / np.sqrt(1 - batch.gone * support.ridge)
        V = times(X[..., active], support.whiten) * scale[:, None]
        system = downdate(V, removed)

        # What the equations lack at the start: from other signs, a lighter penalty, and the rows.
        lacking = batch.gone * self._penalty_gradient(signs)[active]
        if not np.array_equal(signs, self._signs):  # at the optimum it is only rounding error
            lacking += (correlations - self._penalty_gradient(signs))[active]
        residuals = (self._residuals[batch.rows] - X @ start) * removed
        right = lacking @ support.whiten * scale - np.einsum("bs,bsp->bp", residuals, V)

        # What moving columns add to the scores depends a little on the shift, so iterate.
        shifts, whitened = np.tile(start, (len(X), 1)), np.zeros_like(right)
        added = batch.drift_scores(shifts)
        for _ in range(_MAX_ITERATIONS):
            pulled, before = right, whitened
            if batch.moves:
                extra = added - batch.penalty_gradient(signs, shifts)
                pulled = right + extra[:, active] @ support.whiten * scale
            whitened = system.solve(pulled[:, None])[:, 0]
            shifts[:, active] = (whitened * scale) @ support.whiten.T
            if not batch.iterates:
                break
            added = batch.drift_scores(shifts)
            unsettled = lengths_of(whitened - before) > 1e-12 * lengths_of(whitened)
            if not unsettled.any():
                break
        else:
            shifts[unsettled] = np.nan

        residuals -= removed * np.einsum("bsp,bp->bs", V, whitened)
        scores = correlations - shifts[:, active] @ support.cross + added
        return shifts, scores - np.einsum("bs,bsp->bp", residuals, X)

    @cached_property
    def drift_products(self) -> tuple[Array, Array, Array]:
        """The drift vectors' weighted products with the design, themselves and the residuals."""
        assert self._problem.drift is not None
        vectors = self._problem.drift.vectors
        scaled = weighted(vectors.T, self._problem.base_weights)
        return scaled @ self._design, scaled @ vectors, scaled @ self._residuals


class _Batch:
    """Deletions of one size, and what a Pipeline's steps add to their KKT conditions.

    A column whose unit is s times the full sample's has the penalties l1·s and l2·s².
    """

    def __init__(self, net: _Net, which: Array, rows: Array) -> None:
        problem = net._problem
        self._net, self._drift, self._which, self.rows = net, problem.drift, which, rows
        self.removed = problem.deletions.removed_weights(problem.weights, rows)
        # The share of the weight that leaves, and so of both penalties.
        self.gone = self.removed.sum(axis=1, keepdims=True) / net._total
        self.moves = problem.stretches is not None or problem.drift is not None
        self.iterates = problem.drift is not None or (self.moves and net.l2 > 0)
        self._stretches: Any = 0.0 if problem.stretches is None else problem.stretches_of(which)
        self.l1_factors = (1 - self.gone) * (1 + self._stretches)

    def penalty_gradient(self, signs: Array, shifts: Array) -> Array:
        """Return what the replicates' changes of units add to the gradient of the penalties."""
        net, stretches = self._net, self._stretches
        ridge = net.l2 * (2 + stretches) * (net._optimum + shifts) if net.l2 else 0
        return (1 - self.gone) * stretches * (net.l1 * signs + ridge)

    def drift_scores(self, shifts: Array) -> Any:
        """Return what the drift adds to each column's score at these shifts."""
        net, drift, rows = self._net, self._drift, self.rows
        if drift is None:
            return 0.0
        with_design, with_themselves, with_residuals = net.drift_products
        v = drift.coefficients((net._optimum + shifts)[:, None], self._which)[:, 0]
        X, vectors = net._design[rows], drift.vectors[rows]
        moved = np.einsum("bsq,bq->bs", vectors, v)
        residuals = net._residuals[rows] - np.einsum("bsp,bp->bs", X, shifts) - moved
        along = with_residuals - shifts @ with_design.T - v @ with_themselves
        along -= np.einsum("bs,bsq->bq", residuals * self.removed, vectors)
        direct = np.einsum("bs,bsp->bp", moved * self.removed, X) - v @ with_design
        return direct + drift.chain_rule(along[:, None], self._which)[:, 0]
