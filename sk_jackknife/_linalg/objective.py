"""A penalised GLM objective, and Newton's method run to the last digit."""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from .._base.numerics import Array, blocks
from .design import whitener
from .families import Family

_MAX_STEPS = 200


class NoOptimum(Exception):
    """Newton's method found no unique minimum."""


class Separation(NoOptimum):
    """The loss falls for ever along `direction`, which fits `rows` ever more exactly."""

    def __init__(self, direction: Array, rows: Array) -> None:
        super().__init__()
        self.direction, self.rows = direction, rows


@dataclass
class Objective:
    """Σ weights·loss + ½ Σ penalty·β², for parameters of shape (dimensions, columns of X).

    `linear`·β is added, as an L1 penalty is where the signs are fixed. With a `basis`, the flat
    parameters move only within the span of its columns.
    """

    family: Family
    X: Array
    y: Array
    weights: Array
    penalty: Array
    linear: Array | None = None
    basis: Array | None = None

    def predictor(self, parameters: Array) -> Array:
        return parameters @ self.X.T

    def gradient(self, parameters: Array, eta: Array) -> Array:
        scores = self.family.gradient(eta.copy(), self.y) * self.weights
        gradient = np.where(self.weights > 0, scores, 0) @ self.X + self.penalty * parameters
        return gradient if self.linear is None else gradient + self.linear

    def value(self, parameters: Array, eta: Array) -> tuple[float, float]:
        """The objective, and the rounding error in it."""
        losses = np.where(self.weights > 0, self.family.loss(eta, self.y), 0)
        penalty = (self.penalty * parameters**2).sum() / 2
        penalty += 0 if self.linear is None else (self.linear * parameters).sum()
        rounding = 1e-12 * (self.weights @ np.abs(losses) + abs(penalty))
        return self.weights @ losses + penalty, rounding

    def curvature(self, coefficients: Array, directions: Array | None) -> Array:
        """Σ coefficients·vvᵀ over rows and directions, where v = direction ⊗ x."""
        (n, width), dims = self.X.shape, len(self.y)
        total = np.zeros((dims, width, dims, width))
        upper = list(combinations_with_replacement(range(dims), 2))
        for rows in blocks(n, width, max(2**15, 4 * width * width)):
            X, mix = self.X[rows], coefficients[rows, :, None]
            if directions is not None:
                mix = (directions[rows] * mix).swapaxes(1, 2) @ directions[rows]
            for a, b in upper:
                if mix[:, a, b].min() >= 0:  # a product with itself takes half the time
                    roots = X * np.sqrt(mix[:, a, b, None])
                    total[a, :, b] += roots.T @ roots
                else:
                    total[a, :, b] += (X * mix[:, a, b, None]).T @ X
        for a, b in upper:
            total[b, :, a] = total[a, :, b].T
        return total.reshape(dims * width, dims * width)

    def hessian(self, eta: Array, convexify: bool = False) -> Array:
        """With `convexify`, a positive stand-in for it."""
        second = (self.family.envelope if convexify else self.family.derivative)(2, eta, self.y)
        second = np.where(self.weights[:, None] > 0, second * self.weights[:, None], 0)
        hessian = self.curvature(second, self.family.directions(eta))
        hessian[np.diag_indices_from(hessian)] += np.tile(self.penalty, len(self.y))
        return hessian

    def whitener(self, eta: Array, max_condition: float, convexify: bool = False) -> Array:
        """T with TᵀHT = I for the Hessian H."""
        hessian = self.hessian(eta, convexify)
        if self.basis is not None:
            hessian = self.basis.T @ hessian @ self.basis
        try:
            whiten = whitener(hessian)
        except np.linalg.LinAlgError as error:
            raise NoOptimum from error
        if not ((whiten**2).sum(axis=1) * np.diag(hessian)).max(initial=0) < max_condition:
            raise NoOptimum
        return whiten if self.basis is None else self.basis @ whiten

    def minimise(self, start: Array) -> Array:
        """The optimum, from a nearby start or else from zero."""
        try:
            return self._newton(start)
        except Separation:
            raise
        except NoOptimum:
            if self.basis is not None:
                raise
            # A start far out along a separating direction has no curvature to work with.
            return self._newton(np.zeros_like(start))

    def _newton(self, parameters: Array) -> Array:
        counted = self.weights > 0
        eta = self.predictor(parameters)
        whiten, moved = None, np.inf
        for count in range(_MAX_STEPS):
            # Close to the optimum the last Hessian is as good as a new one.
            if whiten is None or (moved > 1e-2 and not self.family.is_quadratic):
                try:
                    whiten = self.whitener(eta, 1e14)
                except NoOptimum:
                    whiten = self.whitener(eta, 1e14, convexify=True)
            gradient = self.gradient(parameters, eta)
            step = -(whiten @ (gradient.ravel() @ whiten)).reshape(parameters.shape)
            move = np.where(counted, self.predictor(step), 0)
            moved = np.abs(move).max()
            # A quadratic is solved by the first step; two more take out its rounding error.
            is_solved = count == 2 if self.family.is_quadratic else moved < 1e-9
            if is_solved:
                return parameters + step
            length = 1.0
            if moved > 0.1 and not self.family.is_quadratic:
                self._check_separation(step, move, moved)
                value, slack = self.value(parameters, eta)
                while not self.value(parameters + length * step, eta + length * move)[0] <= (
                    value + slack
                ):
                    length /= 2
                    if length < 1e-12:
                        raise NoOptimum
            parameters, eta = parameters + length * step, eta + length * move
        raise NoOptimum

    def _check_separation(self, step: Array, move: Array, moved: float) -> None:
        """Raise if the step meets no penalty, and no row's loss would ever rise along it."""
        penalised = np.abs(step[:, self.penalty > 0] @ self.X[:, self.penalty > 0].T)
        if self.linear is not None or penalised.max() > 1e-7 * moved:
            return
        if self.family.worsening(move, self.y).max() <= 1e-7 * moved:
            raise Separation(step, np.flatnonzero(np.abs(move).max(axis=0) > 1e-4 * moved))
