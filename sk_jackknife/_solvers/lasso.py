"""Lasso and ElasticNet: solve on a support with fixed signs, then verify optimality.

The support is the set of non-zero coefficients, and s their signs. With residuals e, a fit is
optimal when each column's score xᵀWe equals l1·s + l2·β on the support, and is at most l1 in size
off it: the Karush–Kuhn–Tucker (KKT) conditions (Osborne, Presnell and Turlach, 2000). Given s that
is a linear system, which a deletion downdates. Replicates that break the conditions move to the
signs that they point to, and those with the same signs are solved together again.
"""

from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from sklearn.linear_model import enet_path

from .._base.capture import captured_warnings
from .._base.errors import Declined
from .._base.numerics import Array, lengths_of, total_weight, weighted
from .._linalg.design import with_intercept
from .._linalg.downdate import downdate, times
from .problem import Problem, Solution

_MAX_ROUNDS = 200
# Changing every offending sign at once is quick but can cycle, so later rounds change one.
_BOLD_ROUNDS = 4
_MAX_CONDITION = 1e8
_SLACK = 1e-12
_EDGE = 1e-9
_MAX_ITERATIONS = 60


def solve_elastic_net(problem: Problem) -> Solution:
    if problem.penalty.is_absent:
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
    """One output, on the summed loss: ½Σwe² + l1·|β| + ½·l2·β², with both penalties ∝ Σw."""

    def __init__(self, problem: Problem, design: Array, y: Array, start: Array) -> None:
        self._problem, self._design, self._y = problem, design, y
        self._total = total_weight(problem.base_weights, len(y))
        self.l1 = problem.penalty_scale * problem.penalty.l1
        self.l2 = problem.penalty_scale * problem.penalty.l2
        self.penalised = np.arange(design.shape[1]) >= (problem.centre is not None)
        self._weighted = weighted(design.T, problem.base_weights)
        self._gram = self._weighted @ design if design.shape[1] <= len(y) else None
        if not self._polish(start) and not self._polish(self._tight_start(start)):
            raise Declined("the lasso solution is not unique, or its columns nearly collinear")

    def cross(self, columns: Array) -> Array:
        return self._weighted[columns] @ self._design if self._gram is None else self._gram[columns]

    def _tight_start(self, start: Array) -> Array:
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
                kkt_residual = self._kkt_residual(signs, support.active, self._correlations)
                parameters[support.active] += support.whiten @ (kkt_residual @ support.whiten)
            self._move_to(parameters)
            self._signs = signs
            signs = self._next_signs(signs, parameters[None], self._correlations[None], 1, count)[0]
            if np.array_equal(signs, self._signs):
                # A column on the very edge of the support could stand in for others.
                edge = self._score_size(self._correlations) > self.l1 * (1 - _EDGE)
                return _Support(self, (signs != 0) | edge).is_regular
        return False

    def _score_size(self, correlations: Array) -> Array:
        """What must exceed l1 for a column to join the support."""
        return correlations if self._problem.penalty.positive else np.abs(correlations)

    def _kkt_residual(self, signs: Array, active: Array, correlations: Array) -> Array:
        penalty_gradient = self.l1 * signs + self.l2 * self.penalised * self._optimum
        return (correlations - penalty_gradient)[active]

    def _next_signs(
        self, signs: Array, parameters: Array, correlations: Array, left: Any, count: int
    ) -> Array:
        """Each replicate's signs after acting on the optimality conditions that it breaks."""
        size = self._score_size(correlations)
        joins = (signs == 0) & self.penalised & (size > self.l1 * left * (1 + _SLACK))
        change = joins | (parameters * signs < 0)
        if count >= _BOLD_ROUNDS:
            change &= np.cumsum(change, axis=1) == 1
        return np.where(change, np.sign(correlations) * joins, signs).astype(np.int8)

    def solve(self) -> Solution:
        problem = self._problem
        shifts = np.full((problem.deletions.count, len(self._optimum)), np.nan)
        pending: dict[bytes, Any] = {self._signs.tobytes(): problem.wanted}
        for count in range(_MAX_ROUNDS):
            moved: dict[bytes, list[int]] = defaultdict(list)
            for key, which in pending.items():
                signs = np.frombuffer(key, dtype=np.int8)
                for part, found, wanted in self._solve_with(signs, np.array(which, int), count):
                    settled = (wanted == signs).all(axis=1) | problem.deletions.is_infinitesimal
                    shifts[part[settled]] = found[settled]
                    for j, row in zip(part[~settled], wanted[~settled], strict=True):
                        moved[row.tobytes()].append(j)
            pending = moved
        optimum, tables = problem.uncentred(self._optimum[None]), problem.uncentred(shifts[:, None])
        return Solution(optimum, tables, "elastic net, on supports that are verified to be optimal")

    def _solve_with(
        self, signs: Array, which: Array, count: int
    ) -> Iterator[tuple[Array, Array, Array]]:
        """(deletions, their shifts under these signs, the signs that they should try next)."""
        support, deletions = _Support(self, signs), self._problem.deletions
        if not support.is_regular:
            return
        active = support.active
        dropped = np.flatnonzero((signs == 0) & (self._signs != 0))
        start = np.zeros(len(signs))
        start[dropped] = -self._optimum[dropped]
        correlations = self._correlations - start[dropped] @ self.cross(dropped)
        kkt_residual = self._kkt_residual(signs, active, correlations)
        if np.array_equal(signs, self._signs):
            kkt_residual[:] = 0  # all that is left at the optimum is rounding error
        penalty_gradient = (self.l1 * signs + self.l2 * self.penalised * self._optimum)[active]
        for part, rows in deletions.batches(len(signs), which):
            X, removed = self._design[rows], deletions.removed_weights(self._problem.weights, rows)
            gone = removed.sum(axis=1, keepdims=True) / self._total
            scale = 1 / np.sqrt(1 - gone * support.ridge)
            V = times(X[..., active], support.whiten) * scale[:, None]
            residuals = (self._residuals[rows] - X @ start) * removed
            right = (kkt_residual + gone * penalty_gradient) @ support.whiten * scale
            right -= np.einsum("bs,bsp->bp", residuals, V)
            system, shifts = downdate(V, removed), np.tile(start, (len(part), 1))
            moving = _MovingColumns(self, self._problem, part, rows, removed, 1 - gone)
            # What moving columns add to the scores depends a little on the shift, so iterate.
            whitened, added = np.zeros_like(right), moving.scores(shifts)
            for _ in range(_MAX_ITERATIONS):
                pulled, before = right, whitened
                if moving.moves:
                    extra = added - moving.penalty_gradient(signs, shifts)
                    pulled = right + extra[:, active] @ support.whiten * scale
                whitened = system.solve(pulled[:, None])[:, 0]
                shifts[:, active] = (whitened * scale) @ support.whiten.T
                if not moving.iterates:
                    break
                added = moving.scores(shifts)
                unsettled = lengths_of(whitened - before) > 1e-12 * lengths_of(whitened)
                if not unsettled.any():
                    break
            else:
                shifts[unsettled] = np.nan
            residuals -= removed * np.einsum("bsp,bp->bs", V, whitened)
            after = correlations - shifts[:, active] @ support.cross + added
            after -= np.einsum("bs,bsp->bp", residuals, X)
            if not self.l2 and not deletions.is_infinitesimal:
                # A column on the very edge of the support could stand in for others.
                margins = self._score_size(after) / (self.l1 * moving.l1_factors) - 1
                shifts[((np.abs(margins) < _EDGE) & (signs == 0)).any(axis=1)] = np.nan
            yield (
                part,
                shifts,
                self._next_signs(signs, self._optimum + shifts, after, moving.l1_factors, count),
            )

    @cached_property
    def drift_products(self) -> tuple[Array, Array, Array]:
        """The weighted products of the drift's vectors with the design, themselves and e."""
        assert self._problem.drift is not None
        vectors = self._problem.drift.vectors
        scaled = weighted(vectors.T, self._problem.base_weights)
        return scaled @ self._design, scaled @ vectors, scaled @ self._residuals


class _MovingColumns:
    """What a Pipeline's steps add to the KKT conditions of a batch of deletions.

    A column whose unit is s times the full sample's has the penalties l1·s and l2·s².
    """

    def __init__(
        self, net: _Net, problem: Problem, which: Array, rows: Array, removed: Array, left: Array
    ) -> None:
        self._net, self._drift, self._which = net, problem.drift, which
        self._rows, self._removed, self._left = rows, removed, left
        self.moves = problem.stretches is not None or problem.drift is not None
        self.iterates = problem.drift is not None or (self.moves and net.l2 > 0)
        self._stretches: Any = 0.0
        if problem.stretches is not None:
            self._stretches = np.pad(
                problem.stretches[which], [(0, 0), (problem.has_intercept * 1, 0)]
            )
        self.l1_factors = left * (1 + self._stretches)

    def penalty_gradient(self, signs: Array, shifts: Array) -> Array:
        net, stretches = self._net, self._stretches
        ridge = net.l2 * (2 + stretches) * (net._optimum + shifts) if net.l2 else 0
        return self._left * stretches * (net.l1 * signs + ridge)

    def scores(self, shifts: Array) -> Any:
        net, drift, rows = self._net, self._drift, self._rows
        if drift is None:
            return 0.0
        with_design, with_themselves, with_residuals = net.drift_products
        v = drift.coefficients((net._optimum + shifts)[:, None], self._which)[:, 0]
        X, vectors = net._design[rows], drift.vectors[rows]
        moved = np.einsum("bsq,bq->bs", vectors, v)
        residuals = net._residuals[rows] - np.einsum("bsp,bp->bs", X, shifts) - moved
        along = with_residuals - shifts @ with_design.T - v @ with_themselves
        along -= np.einsum("bs,bsq->bq", residuals * self._removed, vectors)
        direct = np.einsum("bs,bsp->bp", moved * self._removed, X) - v @ with_design
        return direct + drift.chain_rule(along[:, None], self._which)[:, 0]
