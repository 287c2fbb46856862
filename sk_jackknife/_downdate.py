"""Solving with a few rows taken out of a whitened cross-product matrix, for a batch at once."""

import math
from typing import Any

import numpy as np

from ._numerics import Array


class Downdate:
    """The systems I − Vᵀ diag(a) V, for V of shape (batch, rows, p) and a of (batch, rows).

    `floor` bounds the smallest eigenvalue of each from below: 1 − leverage for one row.
    Systems whose floor is under `limit` are not `safe`, and solve to NaN.
    """

    def __init__(self, V: Array, a: Array, limit: Any = 1e-4) -> None:
        self._V, self._a = V, a
        leverages = a * np.einsum("bsp,bsp->bs", V, V)
        taken = np.maximum(leverages, 0).sum(axis=1)
        if V.shape[1] > 1 and len(crowded := np.flatnonzero((taken > 0.5) & np.isfinite(taken))):
            roots = V[crowded] * np.sqrt(np.maximum(a[crowded], 0))[..., None]
            roots = roots if self._by_rows else roots.swapaxes(1, 2)
            taken[crowded] = np.linalg.eigvalsh(roots @ roots.swapaxes(1, 2))[:, -1]
        # A row that is added cannot make a system singular, but it does worsen its condition.
        self.floor = (1 - taken) / (1 - np.minimum(leverages, 0).sum(axis=1))
        self.safe = self.floor > limit
        if V.shape[1] == 1:
            self._gain = np.where(self.safe, a[:, 0] / (1 - leverages[:, 0]), np.nan)
            return
        weighted = V * a[..., None]
        product = weighted @ V.swapaxes(1, 2) if self._by_rows else V.swapaxes(1, 2) @ weighted
        product[~self.safe] = 0
        self._systems = np.eye(product.shape[1]) - product

    @property
    def _by_rows(self) -> bool:
        """Whether the rows × rows system is the smaller one."""
        return self._V.shape[1] <= self._V.shape[2]

    def solve(self, right: Array, which: Any = slice(None)) -> Array:
        """Solve the chosen systems for right-hand sides of shape (batch, outputs, p)."""
        V = self._V[which]
        if V.shape[1] == 1:
            along = np.einsum("btp,bp->bt", right, V[:, 0]) * self._gain[which, None]
            return right + along[..., None] * V
        if self._by_rows:
            along = self._a[which, :, None] * (V @ right.swapaxes(1, 2))
            solution = right + np.linalg.solve(self._systems[which], along).swapaxes(1, 2) @ V
        else:
            solution = np.linalg.solve(self._systems[which], right.swapaxes(1, 2)).swapaxes(1, 2)
        solution[~self.safe[which]] = np.nan
        return solution

    def solve_residuals(self, residuals: Array) -> Array:
        """Solve for Vᵀ diag(a) residuals, given residuals of shape (batch, rows, outputs)."""
        if self._V.shape[1] == 1:
            return (residuals[:, 0] * self._gain[:, None])[..., None] * self._V
        return self.solve((residuals * self._a[..., None]).swapaxes(1, 2) @ self._V)


def times(stack: Array, matrix: Array) -> Array:
    """`stack @ matrix` as one large product, which is far faster than many small ones."""
    flat = stack.reshape(math.prod(stack.shape[:-1]), stack.shape[-1]) @ matrix
    return flat.reshape(*stack.shape[:-1], matrix.shape[1])
