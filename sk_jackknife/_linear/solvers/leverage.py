"""The leverage formula for least squares and ridge (Miller, 1974).

Deleting the rows g shifts the coefficients by

    δ = −H⁻¹X_gᵀW_g (I − X_g H⁻¹X_gᵀW_g)⁻¹ e_g,

where H = XᵀWX + αI is the Hessian, W the weights and e the residuals. For one row the matrix in
brackets is 1 − leverage. `whiten` is any T with TᵀHT = I, so that H⁻¹ = TTᵀ.
"""

from typing import Any

import numpy as np

from ..._base.linalg import (
    MIN_EIGENVALUE,
    Downdate,
    OneRow,
    cross_products,
    downdate,
    is_well_conditioned,
    times,
    with_residuals,
)
from ..._base.numerics import Array
from .likelihood import moves_chosen
from .problem import Problem, Solution, diagnostics


def downdated(
    problem: Problem, optimum: Array, whiten: Array, name: str, closeness: float = 0.0
) -> Solution:
    """Return the solution with its shifts around `optimum`, by the leverage formula.

    A deletion that keeps under 2·`closeness` of the Hessian in some direction is left to refitting.
    """
    deletions, Y = problem.deletions, problem.Y
    formula = _LeverageFormula(problem, optimum, whiten)
    shifts = np.empty((deletions.count, len(optimum), problem.X.shape[1] + 1))
    leverages, squares = np.empty(deletions.count), np.empty(shifts.shape[:2])
    residual_squares = np.zeros(len(optimum))
    for which, rows in deletions.batches(len(whiten), extra=shifts[0].size):
        limit: Any = 2 * closeness
        if problem.stretches is not None and closeness > 1e-9:
            units = 1 + problem.stretches[which]
            limit *= (units.max(axis=1) / units.min(axis=1)) ** 2
        block = with_residuals(problem.X.take(rows, axis=0), problem.centre, Y[rows], optimum)
        removed = deletions.removed_weights(problem.weights, rows)
        limit = np.broadcast_to(np.maximum(limit, MIN_EIGENVALUE), which.shape)
        found, leverages[which], squares[which] = formula.shifts(block, removed, limit)
        residuals = block[..., optimum.shape[1] :]
        residual_squares += np.einsum("bs,bst,bst->t", removed, residuals, residuals)
        if problem.chosen is not None and deletions.deletes_rows:
            lost = np.isnan(found[:, 0, -1])
            found[lost] = formula.despite_lost_rank(block[lost], removed[lost], limit[lost])
        shifts[which] = found
    reason = f"{name}, by the leverage formula"
    measures = diagnostics(problem, leverages, squares, residual_squares)
    return Solution(problem.uncentred(optimum), shifts, reason, diagnostics=measures)


class _LeverageFormula:
    """The formula for batches of deletions. It whitens each row unless H is well conditioned."""

    def __init__(self, problem: Problem, optimum: Array, whiten: Array) -> None:
        self._problem, self._whiten, self._width = problem, whiten, optimum.shape[1]
        self._back = -problem.uncentred(whiten.T)
        self._inverse = whiten @ whiten.T
        square = whiten.shape[0] == whiten.shape[1]
        self._is_well_conditioned = square and is_well_conditioned(self._inverse)

    def shifts(self, block: Array, removed: Array, limit: Array) -> tuple[Array, Array, Array]:
        """Return shifts, leverages and δᵀHδ. `block` has the deleted rows and their residuals."""
        width, whiten = self._width, self._whiten
        design, residuals = block[..., :width], block[..., width:]
        if self._is_well_conditioned and block.shape[1] == 1:
            directions = design[:, 0] @ self._inverse
            squares = np.einsum("bp,bp->b", directions, design[:, 0])
            gain = OneRow(directions, removed[:, 0], limit, squares).gain
            sizes = -gain[:, None] * residuals[:, 0]
            found = self._problem.uncentred(sizes[..., None] * directions[:, None], overwrite=True)
            return found, removed[:, 0] * squares, sizes**2 * squares[:, None]
        if self._is_well_conditioned and block.shape[1] > width:
            # These products are too small to gain from the threads that `times` would wake.
            products = cross_products(block, removed)[..., :width] @ whiten
            taken = whiten.T @ products[:, :width]
            whitened = Downdate(taken, limit).solve(products[:, width:])
            found, leverages = whitened @ self._back, np.einsum("bpp->b", taken)
        else:
            V = times(design, whiten)
            right = (residuals * removed[..., None]).swapaxes(1, 2) @ V
            whitened = downdate(V, removed, limit).solve(right)
            found = times(whitened, self._back)
            leverages = np.einsum("bs,bs->b", np.einsum("bsp,bsp->bs", V, V), removed)
        return found, leverages, np.einsum("btp,btp->bt", whitened, whitened)

    def despite_lost_rank(self, block: Array, removed: Array, limit: Array) -> Array:
        """Return shifts by a generalised inverse; NaN if a chosen parameter is not identified."""
        block = block * np.sqrt(removed[..., None])
        V = times(block[..., : self._width], self._whiten)
        left, values, right = np.linalg.svd(V, full_matrices=False)
        room = 1 - values**2
        lost = room < 1e-10
        gains = np.where(lost, 0, values / room)
        along = block[..., self._width :].swapaxes(1, 2) @ left * gains[:, None]
        shifts = times(along @ right, self._back)
        unsafe = (~lost & (room < limit[:, None])).any(axis=1)
        unsafe |= moves_chosen(right * lost[..., None], self._back, self._problem.chosen)
        shifts[unsafe] = np.nan
        return shifts
