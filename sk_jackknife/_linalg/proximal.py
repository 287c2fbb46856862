"""The optimum of a GLM under an L1 penalty, to the last digit.

Each step minimises the loss's quadratic model plus Σ l1·|β| (proximal Newton; Lee, Sun and
Saunders, 2014). That lasso is solved exactly, by changing one sign at a time (feature-sign
search; Lee, Battle, Raina and Ng, 2007).
"""

import numpy as np

from .._base.numerics import Array
from .objective import NoOptimum, Objective

_MAX_STEPS = 100
# Lets a step run along a flat direction until a coefficient reaches zero.
_DAMPING = 1e-10


def sparse_optimum(objective: Objective, start: Array, l1: Array) -> Array:
    """`l1` is each column's penalty. Raises NoOptimum."""
    parameters, penalties = start, np.tile(l1, len(start))
    hessian, moved = None, np.inf

    def value(point: Array) -> tuple[float, float]:
        loss, rounding = objective.value(point, objective.predictor(point))
        return loss + (l1 * np.abs(point)).sum(), rounding

    for _ in range(_MAX_STEPS):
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
    """The β that minimises gᵀ(β − start) + ½(β − start)ᵀH(β − start) + Σ l1·|β|."""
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
