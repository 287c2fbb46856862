"""Solving with a few rows taken out of a Hessian, for a batch of deletions at once.

Coordinates are whitened: the full sample's Hessian is I. Deleting rows V with weights a leaves
I − Vᵀ diag(a) V, which the Sherman–Morrison–Woodbury identity inverts through a system with one
equation for each row (Hager, 1989). A row's leverage is a·‖v‖². The system is singular where its
smallest eigenvalue, 1 − leverage for one row, is 0: those rows alone determine something.
"""

import math
from typing import Any

import numpy as np

from .._base.numerics import Array

# Below this, more than four digits cancel, and the replicate is better computed directly.
MIN_EIGENVALUE = 1e-4


class Downdate:
    """The systems I − P, for symmetric P of shape (batch, p, p).

    `min_eigenvalue` bounds the smallest eigenvalue of each from below: 1 − leverage for one row.
    Systems whose min_eigenvalue is under `limit` are not `safe`, and solve to NaN.
    """

    def __init__(self, products: Array, limit: Any = MIN_EIGENVALUE) -> None:
        sizes = np.sqrt(np.einsum("bpq,bpq->b", products, products))
        taken, added = sizes.copy(), sizes.copy()
        if len(crowded := np.flatnonzero((sizes > 0.5) & np.isfinite(sizes))):
            spectra = np.linalg.eigvalsh(products[crowded])
            taken[crowded], added[crowded] = spectra[:, -1], -spectra[:, 0]
        self._set_min_eigenvalue(taken, added, limit)
        self._systems = np.eye(products.shape[1]) - products
        self._systems[~self.safe] = np.eye(products.shape[1])

    def _set_min_eigenvalue(self, taken: Array, added: Array, limit: Any) -> None:
        # A row that is added cannot make a system singular, but it does worsen its condition.
        self.min_eigenvalue = (1 - np.maximum(taken, 0)) / (1 + np.maximum(added, 0))
        self.safe = self.min_eigenvalue > limit

    def solve(self, right: Array, which: Any = slice(None)) -> Array:
        """Solve the chosen systems for right-hand sides of shape (batch, outputs, p)."""
        solution = np.linalg.solve(self._systems[which], right.swapaxes(1, 2)).swapaxes(1, 2)
        solution[~self.safe[which]] = np.nan
        return solution


class _FewRows(Downdate):
    """Through the rows × rows system, by Woodbury's identity."""

    def __init__(self, V: Array, a: Array, limit: Any) -> None:
        self._V, self._a = V, a
        kernel = V @ V.swapaxes(1, 2)
        leverages = a * np.einsum("bss->bs", kernel)
        taken = np.maximum(leverages, 0).sum(axis=1)
        crowded = np.flatnonzero((taken > 0.5) & np.isfinite(taken))
        roots = np.sqrt(np.maximum(a[crowded], 0))
        spectra = np.linalg.eigvalsh(kernel[crowded] * roots[:, None] * roots[..., None])
        taken[crowded] = spectra[:, -1]
        self._set_min_eigenvalue(taken, -np.minimum(leverages, 0).sum(axis=1), limit)
        kernel[~self.safe] = 0
        self._systems = np.eye(V.shape[1]) - kernel * a[..., None]

    def solve(self, right: Array, which: Any = slice(None)) -> Array:
        V = self._V[which]
        return right + super().solve(right @ V.swapaxes(1, 2) * self._a[which, None], which) @ V


class OneRow(Downdate):
    """By the Sherman–Morrison formula. `gain` is a/(1 − leverage), or NaN if that is unsafe."""

    def __init__(self, v: Array, a: Array, limit: Any, squares: Array | None = None) -> None:
        self._v = v
        leverages = a * (np.einsum("bp,bp->b", v, v) if squares is None else squares)
        self._set_min_eigenvalue(leverages, -leverages, limit)
        self.gain = np.where(self.safe, a / (1 - leverages), np.nan)

    def solve(self, right: Array, which: Any = slice(None)) -> Array:
        v = self._v[which]
        along = np.einsum("btp,bp->bt", right, v) * self.gain[which, None]
        return right + along[..., None] * v[:, None]


def downdate(V: Array, a: Array, limit: Any = MIN_EIGENVALUE) -> Downdate:
    """The systems I − Vᵀ diag(a) V in their cheapest form; V has shape (batch, rows, p)."""
    if V.shape[1] == 1:
        return OneRow(V[:, 0], a[:, 0], limit)
    if V.shape[1] <= V.shape[2]:
        return _FewRows(V, a, limit)
    return Downdate(cross_products(V, a), limit)


def cross_products(V: Array, a: Array) -> Array:
    """Vᵀ diag(a) V for each member of the batch."""
    return V.swapaxes(1, 2) @ (V if np.all(a == 1) else V * a[..., None])


def times(stack: Array, matrix: Array) -> Array:
    """`stack @ matrix` as one large product, which is far faster than many small ones."""
    flat = stack.reshape(math.prod(stack.shape[:-1]), stack.shape[-1]) @ matrix
    return flat.reshape(*stack.shape[:-1], matrix.shape[1])
