"""A penalised GLM objective, its optimum to the last digit, and separation where it has none.

A smooth objective is minimised by Newton's method, which also detects separation: a direction along
which the loss falls for ever. Under an L1 penalty, each step minimises the loss's quadratic model
plus Σ l1·|β| (proximal Newton; Lee, Sun and Saunders, 2014). That lasso is solved exactly, by
changing one sign at a time (feature-sign search; Lee, Battle, Raina and Ng, 2007).
"""

from contextlib import suppress
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from ..._base.errors import listing
from ..._base.linalg import Spectrum, column_means, whitener, with_intercept
from ..._base.numerics import Array, blocks, weighted
from .families import Family, Response

_MAX_STEPS = 200
_MAX_PROXIMAL_STEPS = 100
# Lets a step run along a flat direction until a coefficient reaches zero.
_DAMPING = 1e-10

ADVICE = "Add a penalty, or drop or merge the columns that separate"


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
        """Return the objective's value and an allowance for its rounding error."""
        losses = np.where(self.weights > 0, self.family.loss(eta, self.y), 0)
        penalty = (self.penalty * parameters**2).sum() / 2
        penalty += 0 if self.linear is None else (self.linear * parameters).sum()
        rounding = 1e-12 * (self.weights @ np.abs(losses) + abs(penalty))
        return self.weights @ losses + penalty, rounding

    def curvature(self, coefficients: Array, directions: Array | None) -> Array:
        """Return Σ coefficients·vvᵀ over rows and directions, where v = direction ⊗ x."""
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
        """Return the Hessian at `eta`, or with `convexify` a positive semidefinite bound on it."""
        second = (self.family.envelope if convexify else self.family.derivative)(2, eta, self.y)
        second = np.where(self.weights[:, None] > 0, second * self.weights[:, None], 0)
        hessian = self.curvature(second, self.family.directions(eta))
        hessian[np.diag_indices_from(hessian)] += np.tile(self.penalty, len(self.y))
        return hessian

    def whitener(self, eta: Array, max_condition: float, convexify: bool = False) -> Array:
        """Return T with TᵀHT = I for the Hessian H; raise NoOptimum if H is ill-conditioned."""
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
        """Return the minimiser by Newton's method from `start`, or from zero if that fails."""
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
                value, rounding = self.value(parameters, eta)
                limit = value + rounding
                while not self.value(parameters + length * step, eta + length * move)[0] <= limit:
                    length /= 2
                    if length < 1e-12:
                        raise NoOptimum
            parameters, eta = parameters + length * step, eta + length * move
        raise NoOptimum

    def _check_separation(self, step: Array, move: Array, moved: float) -> None:
        """Raise Separation if the step is unpenalised and no row's loss ever rises along it."""
        penalised = np.abs(step[:, self.penalty > 0] @ self.X[:, self.penalty > 0].T)
        if self.linear is not None or penalised.max() > 1e-7 * moved:
            return
        if self.family.worsening(move, self.y).max() <= 1e-7 * moved:
            raise Separation(step, np.flatnonzero(np.abs(move).max(axis=0) > 1e-4 * moved))


def sparse_optimum(objective: Objective, start: Array, l1: Array) -> Array:
    """Minimise the objective plus Σ l1·|β| by proximal Newton steps, or raise NoOptimum."""
    parameters, penalties = start, np.tile(l1, len(start))
    hessian, moved = None, np.inf

    def value(point: Array) -> tuple[float, float]:
        loss, rounding = objective.value(point, objective.predictor(point))
        return loss + (l1 * np.abs(point)).sum(), rounding

    for _ in range(_MAX_PROXIMAL_STEPS):
        eta = objective.predictor(parameters)
        if hessian is None or moved > 1e-2:
            hessian = objective.hessian(eta)
            hessian[np.diag_indices_from(hessian)] *= 1 + _DAMPING
        gradient = objective.gradient(parameters, eta).ravel()
        goal = _lasso(hessian, gradient, parameters.ravel(), penalties).reshape(start.shape)
        move = objective.family.effective(objective.predictor(goal - parameters))
        moved = np.abs(move[:, objective.weights > 0]).max()
        if moved < 1e-10:
            return goal
        if moved > 0.1:
            before, rounding = value(parameters)
            for _ in range(50):
                if value(goal)[0] <= before + rounding:
                    break
                goal = (goal + parameters) / 2
        parameters = goal
    raise NoOptimum


def _lasso(hessian: Array, gradient: Array, start: Array, l1: Array) -> Array:
    """Return the β that minimises gᵀ(β − start) + ½(β − start)ᵀH(β − start) + Σ l1·|β|."""
    point, signs = start.copy(), np.sign(start) * (l1 > 0)
    for _ in range(20 * len(start) + 20):
        active = np.flatnonzero((signs != 0) | (l1 == 0))
        slope = gradient + hessian @ (point - start) + l1 * signs
        try:
            step = -np.linalg.solve(hessian[np.ix_(active, active)], slope[active])
        except np.linalg.LinAlgError as error:
            raise NoOptimum from error
        shrinking = step * signs[active] < 0
        lengths = np.where(shrinking, -point[active] / np.where(shrinking, step, 1), np.inf)
        point[active] += min(1, lengths.min(initial=1)) * step
        if lengths.min(initial=1) < 1:
            leaving = active[lengths.argmin()]
            point[leaving] = signs[leaving] = 0
            continue
        slope = gradient + hessian @ (point - start)
        excess = np.where((signs == 0) & (l1 > 0), np.abs(slope) - l1 * (1 + 1e-11), 0)
        if not excess.max() > 0:
            return point
        signs[excess.argmax()] = -np.sign(slope[excess.argmax()])
    raise NoOptimum


def story(slopes: Array, rows: Array, X: Array, features: list[str], row_labels: Any) -> str:
    """Return a message that names the columns along `slopes` and the `rows` that they separate."""
    effect = np.abs(slopes).max(axis=0) * X.std(axis=0)
    columns = [name for name, size in zip(features, effect, strict=True) if size > 1e-3]
    labels = rows if row_labels is None else row_labels[rows]
    return (
        f"there is separation: {listing(columns) or 'the intercept'} can fit row(s) "
        f"{listing(labels, 5)} perfectly, so the coefficients have no finite estimate. {ADVICE}"
    )


def search(
    response: Response, X: Array, weights: Array | None, table: Array, has_intercept: bool
) -> tuple[Array, Array] | None:
    """Return the direction and the rows of a separation in an unpenalised fit, or None."""
    centre = column_means(X, weights) if has_intercept else None
    # Orthogonal columns, so that collinear ones cannot stop Newton's method.
    basis = Spectrum.of_design(X, weights, centre).whitener
    design = with_intercept(X @ basis, None if centre is None else centre @ basis)
    if not design.size:
        return None
    weights = weighted(np.ones(len(X)), weights)
    eta = response.contrasts.T @ (table[:, :1] + table[:, 1:] @ X.T)
    start = (eta * weights) @ design / (weights @ design**2)
    objective = Objective(response.family, design, response.y, weights, np.zeros(design.shape[1]))
    with suppress(NoOptimum), np.errstate(all="ignore"):
        try:
            objective.minimise(start)
        except Separation as found:
            return found.direction[:, has_intercept:] @ basis.T, found.rows
    return None
