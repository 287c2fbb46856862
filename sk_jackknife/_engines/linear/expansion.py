"""The gradient of a GLM near its optimum: exact, or as a Taylor series with an error bound.

Everything is in whitened coordinates, where the Hessian is the identity. The gradient at a shift
δ is then δ plus a nonlinear remainder, and the remainder is what this module computes.
"""

import math
from functools import cached_property

import numpy as np

from ..._downdate import times
from ..._numerics import Array, blocks
from .objective import Objective

# The time of one exponential and its surrounding arithmetic, in multiply-adds of a matrix product.
_EXP_COST = 120


class Optimum:
    """The objective's derivatives at its optimum."""

    def __init__(self, objective: Objective, parameters: Array, whiten: Array, live: Array) -> None:
        self.objective, self.parameters, self.whiten = objective, parameters, whiten
        self.family, self.size = objective.family, len(whiten)
        self.eta = objective.predictor(parameters)
        self.directions = self.family.directions(self.eta)
        self.slopes = self.family.gradient(self.eta.copy(), objective.y)
        self.second = self.family.derivative(2, self.eta, objective.y)
        # The weight of each row in whichever replicate has it.
        self._live = live
        dims, width = parameters.shape
        self._by_column = whiten.reshape(dims, width, -1).swapaxes(0, 1).reshape(width, -1)

    def design(self, rows: Array | slice) -> Array:
        """How a whitened shift moves the predictors of some rows: (..., dimensions, size)."""
        moved = times(self.objective.X[rows], self._by_column)
        return moved.reshape(*moved.shape[:-1], -1, self.size)

    def along_directions(self, rows: Array | slice, design: Array) -> Array:
        return design if self.directions is None else self.directions[rows] @ design

    @cached_property
    def reach(self) -> Array:
        """For each row, the most that a shift of length 1 moves it along any direction."""
        reach = np.empty(len(self._live))
        for rows in blocks(len(reach), self.size * self.second.shape[1]):
            V = self.along_directions(rows, self.design(rows))
            reach[rows] = np.sqrt(np.einsum("ncp,ncp->nc", V, V).max(axis=1))
        return np.where(self._live > 0, reach, 0)

    def whitened_curvature(self, coefficients: Array) -> Array:
        return self.whiten.T @ self.objective.curvature(coefficients, self.directions) @ self.whiten

    def derivative_bound(self, order: int, reach: Array) -> float:
        """A bound on the norm of a derivative tensor, over the rows with a positive `reach`."""
        envelope = self.family.envelope(order, self.eta, self.objective.y)
        scale = (self._live * reach ** (order - 2))[:, None]
        bound = self.whitened_curvature(np.where(scale > 0, envelope * scale, 0))
        return float(np.linalg.eigvalsh(bound)[-1]) if np.isfinite(bound).all() else np.inf

    @cached_property
    def _third_bound(self) -> float:
        return self.derivative_bound(3, self.reach)

    def hessian_drift(self, lengths: Array) -> Array:
        """A bound on how much the Hessian changes within these distances of the optimum."""
        if self.family.is_quadratic:
            return np.zeros_like(lengths)
        return self._third_bound * lengths * np.exp(self.family.rate * self._top_reach * lengths)

    @cached_property
    def _top_reach(self) -> float:
        return float(self.reach.max())

    @cached_property
    def penalty_share(self) -> float:
        """The most that the penalty contributes to the Hessian in any direction."""
        penalty = np.tile(self.objective.penalty, len(self.parameters))
        return float(np.linalg.eigvalsh((self.whiten.T * penalty) @ self.whiten)[-1])

    def sweep_cost(self, n_rows: int) -> float:
        return n_rows * (2 * self.size + _EXP_COST * self.second.shape[1])


class Sweep:
    """The exact remainder over some rows, for many shifts at once as matrix products."""

    def __init__(self, optimum: Optimum, rows: Array) -> None:
        objective = optimum.objective
        weights = np.zeros(len(objective.weights))
        weights[rows] = objective.weights[rows]
        rows = np.flatnonzero(weights)
        self._optimum, self._X, self._weights = optimum, objective.X[rows], weights[rows]
        self._eta, self._y = optimum.eta[:, None, rows], objective.y[:, None, rows]
        self._gradient = (optimum.slopes[:, rows] * self._weights) @ self._X
        second = np.where(weights[:, None] > 0, optimum.second * weights[:, None], 0)
        self._hessian = optimum.whitened_curvature(second)

    def error(self, lengths: Array) -> Array:
        return np.zeros_like(lengths)

    def __call__(self, shifts: Array) -> Array:
        optimum, (dims, width) = self._optimum, self._optimum.parameters.shape
        if optimum.family.is_quadratic:
            return np.zeros_like(shifts)
        remainders = np.empty_like(shifts)
        for part in blocks(len(shifts), dims, 512):
            raw = (shifts[part] @ optimum.whiten.T).reshape(-1, dims, width)
            raw = np.ascontiguousarray(raw.swapaxes(0, 1))
            change = np.repeat(-self._gradient[:, None], raw.shape[1], axis=1)
            for rows in blocks(len(self._X), raw.size // width, max(2**16, 1024 * width)):
                eta = times(raw, self._X[rows].T)
                eta += self._eta[..., rows]
                slopes = optimum.family.gradient(eta, self._y[..., rows])
                change += times(slopes, self._X[rows] * self._weights[rows, None])
            remainders[part] = change.swapaxes(0, 1).reshape(-1, dims * width) @ optimum.whiten
        return remainders - shifts @ self._hessian


class Expansion:
    """The remainder from derivative tensors up to `order` (3 or 4), at O(1) in n for each shift.

    The `n_exact` rows of greatest reach would spoil the bound, so those are swept instead.
    """

    def __init__(self, optimum: Optimum, order: int, n_exact: int) -> None:
        self._optimum, self._order = optimum, order
        self._reach = optimum.reach.copy()
        self._exact = np.argpartition(self._reach, -n_exact)[-n_exact:] if n_exact else None
        if self._exact is not None:
            self._reach[self._exact] = 0
        self._growth = optimum.family.rate * self._reach.max()
        self._bound = optimum.derivative_bound(order + 1, self._reach) / math.factorial(order)

    @staticmethod
    def costs(optimum: Optimum, order: int, n_exact: int) -> tuple[float, float]:
        """Multiply-adds to build the tensors, and to apply them to one shift."""
        pairs = optimum.size * (optimum.size + 1) // 2
        each = pairs * (optimum.size + 10 + (pairs if order == 4 else 0))
        if pairs * (pairs if order == 4 else optimum.size) > 2**25:
            return np.inf, np.inf  # the tensor would take over 256 MB
        return each * optimum.second.size, each + optimum.sweep_cost(n_exact)

    def error(self, lengths: Array) -> Array:
        """A bound on what the series leaves out, for shifts of these lengths."""
        return self._bound * lengths**self._order * np.exp(self._growth * lengths)

    @cached_property
    def _sweep(self) -> Sweep | None:
        return None if self._exact is None else Sweep(self._optimum, self._exact)

    @cached_property
    def _tensors(self) -> tuple[Array, Array | None]:
        """The third derivative as a matrix on `_pairs(δ)`, and the fourth as a form in them."""
        optimum, objective = self._optimum, self._optimum.objective
        size, n_directions = optimum.size, optimum.second.shape[1]
        first, second = np.triu_indices(size)
        weights = np.where(self._reach > 0, objective.weights, 0)[:, None]
        third = np.zeros((size, len(first)))
        fourth = np.zeros((len(first), len(first))) if self._order == 4 else None

        def scaled(order: int, rows: slice) -> Array:
            values = optimum.family.derivative(order, optimum.eta[:, rows], objective.y[:, rows])
            return np.where(weights[rows] > 0, values * weights[rows], 0).ravel()

        for rows in blocks(len(weights), len(first) * n_directions, max(2**18, 256 * len(first))):
            V = optimum.along_directions(rows, optimum.design(rows)).reshape(-1, size)
            V = np.ascontiguousarray(V.T)
            pairs = _pairs(V)
            third += (V * scaled(3, rows)) @ pairs.T
            if fourth is not None:
                fourth += (pairs * scaled(4, rows)) @ pairs.T
                if optimum.directions is not None:
                    by_row = pairs.reshape(len(first), -1, n_directions)
                    hessians = np.einsum("qnc,nc->qn", by_row, optimum.second[rows])
                    fourth -= 3 * (hessians * weights[rows, 0]) @ hessians.T
        repeats = np.where(first == second, 1.0, 2.0)
        return third * repeats / 2, None if fourth is None else fourth * repeats / 6

    def __call__(self, shifts: Array) -> Array:
        third, fourth = self._tensors
        remainders = np.empty_like(shifts)
        for part in blocks(len(shifts), third.shape[1], max(2**18, 256 * third.shape[1])):
            columns = np.ascontiguousarray(shifts[part].T)
            pairs = _pairs(columns)
            total = third @ pairs
            if fourth is not None:
                total += _symmetric_product(fourth @ pairs, columns)
            remainders[part] = total.T
        return remainders if self._sweep is None else remainders + self._sweep(shifts)


def _pairs(columns: Array) -> Array:
    """The products of rows i ≤ j of `columns`, in the order of `np.triu_indices`."""
    size = len(columns)
    pairs, start = np.empty((size * (size + 1) // 2, columns.shape[1])), 0
    for i in range(size):
        np.multiply(columns[i], columns[i:], out=pairs[start : start + size - i])
        start += size - i
    return pairs


def _symmetric_product(packed: Array, columns: Array) -> Array:
    """Column by column, the symmetric matrix with upper triangle `packed` times `columns`."""
    size = len(columns)
    product, start = np.zeros_like(columns), 0
    for i in range(size):
        row = packed[start : start + size - i]
        product[i] += np.einsum("jb,jb->b", row, columns[i:])
        product[i + 1 :] += row[1:] * columns[i]
        start += size - i
    return product
