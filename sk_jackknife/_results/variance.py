"""The jackknife's formulas for bias and variance.

With m replicates, their shifts δⱼ = θⱼ − θ, and the scheme's factors fⱼ:

    bias     = mean of fⱼ·δⱼ
    variance = scale · mean of fⱼ·(δⱼ − centre)²

The centre is the mean shift, or 0 under center="estimate". With fⱼ = m − 1 these are Quenouille's
(1956) bias and Tukey's (1958) variance. A scheme of several terms adds up theirs.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from .._base.numerics import Array, blocks
from ..schemes._combination import Term

# A standard error from fewer pairs of halves than this is too noisy to give.
MIN_PAIRS = 5


@dataclass
class TermShifts:
    """The shifts of one term. `failed` counts from its first, and may run past either end."""

    term: Term
    shifts: Any
    failed: Array

    @property
    def n_valid(self) -> int:
        return self.term.count - int(((self.failed >= 0) & (self.failed < self.term.count)).sum())

    @cached_property
    def _valid(self) -> Array:
        every = np.arange(self.term.count)
        return np.setdiff1d(every, self.failed, assume_unique=True) if len(self.failed) else every

    def _valid_blocks(self) -> Iterator[tuple[Array, Any]]:
        """Yield the shifts and factors of the replicates that did not fail, a block at a time."""
        factors = self.term.factors
        for part in blocks(*self.shifts.shape):
            rows: Any = part
            if len(self.failed):
                rows = np.setdiff1d(np.arange(part.start, part.stop), self.failed)
            yield self.shifts[rows], factors[rows, None] if np.ndim(factors) else factors

    def _sum(self, weights: Any) -> Array:
        """Return Σ weights·δ over the valid replicates, for one weight or one for each."""
        if not len(self.failed):
            if np.ndim(weights):
                return np.einsum("j,jk->k", weights, self.shifts)
            return weights * sum(np.einsum("jk->k", shifts) for shifts, _ in self._valid_blocks())
        weights = np.broadcast_to(weights, self.term.count)[self._valid]
        return np.einsum("j,jk->k", weights, self.shifts[self._valid])

    def means(self) -> tuple[Array, Array]:
        """Return the bias, and the centre of the shifts; if `by_size`, of shifts times factors."""
        factors = self.term.factors
        if self.term.by_size:
            shares = 1 / (factors + 1)
            bias = self._sum(factors * shares) / shares[self._valid].sum()
            return bias, bias
        if not np.ndim(factors):
            centre = self._sum(1 / self.n_valid)
            return factors * centre, centre
        # A replicate whose factor is 0, as in a stratum taken whole, is no part of the centre.
        counted = factors > 0
        centre = self._sum(counted / max(1, counted[self._valid].sum()))
        return self._sum(factors / self.n_valid), centre

    def deviations(self, centre: Array, unit: Array) -> Iterator[Array]:
        """Yield blocks of √(scale·factor/m)·(δ − centre), whose squares add up to the variance."""
        share = abs(self.term.scale) / self.n_valid
        for shifts, factors in self._valid_blocks():
            deviations = shifts - (centre / factors if self.term.by_size else centre)
            deviations *= np.sqrt(factors * share) / unit
            yield deviations

    def power_sums(self, centre: Array, unit: Array, power: int) -> Array:
        """Return the sums of the squares of those deviations, or of their fourth powers."""
        halves = (block if power == 2 else block**2 for block in self.deviations(centre, unit))
        return sum((np.einsum("jk,jk->k", half, half) for half in halves), np.zeros(len(centre)))

    def scatter(self, centre: Array, unit: Array) -> Any:
        return sum(block.T @ block for block in self.deviations(centre, unit))


class SparseTermShifts(TermShifts):
    """The same sums for sparse shifts. The deviations are D − a·cᵀ, where only D is a table."""

    def _sum(self, weights: Any) -> Array:
        return np.broadcast_to(weights, self.term.count)[self._valid] @ self.shifts[self._valid]

    def _parts(self, centre: Array, unit: Array) -> tuple[Any, Array, Array]:
        factors = np.broadcast_to(self.term.factors, self.term.count)[self._valid]
        roots = np.sqrt(factors * abs(self.term.scale) / self.n_valid)
        D = sparse.diags(roots) @ self.shifts[self._valid] @ sparse.diags(1 / unit)
        return D.tocoo(), roots / factors if self.term.by_size else roots, centre / unit

    def power_sums(self, centre: Array, unit: Array, power: int) -> Array:
        D, a, c = self._parts(centre, unit)
        if_zero = a[D.row] * c[D.col]
        changes = np.bincount(D.col, (D.data - if_zero) ** power - if_zero**power, len(c))
        return np.maximum(np.sum(a**power) * c**power + changes, 0)

    def scatter(self, centre: Array, unit: Array) -> Array:
        D, a, c = self._parts(centre, unit)
        cross = np.outer(a @ D - (a @ a) * c / 2, c)
        return (D.T @ D).toarray() - cross - cross.T


def from_whole_pairs(shifts: Array, failed: Array) -> tuple[Array, Array]:
    """Return shifts with no undefined cells, and how many pairs of halves define each parameter.

    They have the mean and the variance of the pairs that do. With too few of those they are NaN.
    """
    counts = np.ones(len(shifts), dtype=bool)
    counts[failed] = False
    is_undefined = np.isnan(shifts) & counts[:, None]
    is_whole: Any = ~is_undefined.reshape(-1, 2, shifts.shape[1]).any(axis=1)
    used, n_pairs = np.repeat(is_whole, 2, axis=0) & counts[:, None], is_whole.sum(axis=0)
    n_used = np.where(n_pairs >= min(MIN_PAIRS, len(is_whole)), used.sum(axis=0), np.nan)
    mean = np.where(used, shifts, 0).sum(axis=0) / n_used
    spread = np.where(used, shifts - mean, 0) * np.sqrt(counts.sum() / n_used)
    return np.where(is_whole.all(axis=0), shifts, mean + spread), n_pairs
