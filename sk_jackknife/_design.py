"""Factorising a design matrix, and telling which of its coefficients are identified."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, sparse

from ._numerics import EPS, Array, blocks, total_weight

# The Gram matrix squares the condition number; up to this it still leaves twelve digits.
_GRAM_CONDITION = 1e4


def column_means(X: Array, weights: Array | None) -> Array:
    return (np.ones(len(X)) if weights is None else weights) @ X / total_weight(weights, len(X))


def with_intercept(X: Array, centre: Array | None) -> Array:
    """[1, X − centre] along the last axis; X itself if there is no intercept."""
    if centre is None:
        return X
    design = np.empty((*X.shape[:-1], X.shape[-1] + 1))
    design[..., 0] = 1
    np.subtract(X, centre, out=design[..., 1:])
    return design


def triangular_factor(
    X: Array, weights: Array | None, centre: Array | None, response: Callable[..., Array] | None
) -> tuple[Array, Array]:
    """R and Qᵀy of the weighted design, a block of rows at a time.

    `response(rows, design)` gives the columns of y for a block.
    """
    width = X.shape[1] + (centre is not None)

    def weighted_blocks(min_rows: int) -> Iterator[Array]:
        for rows in blocks(len(X), width, max(2**17, min_rows * width)):
            block = with_intercept(X[rows], centre)
            if response is not None:
                block = np.hstack([block, response(rows, block)])
            yield block if weights is None else block * np.sqrt(weights[rows, None])

    if len(X) > width:
        gram = np.asarray(sum(block.T @ block for block in weighted_blocks(width)))
        norms = np.sqrt(np.diag(gram)[:width])
        if np.all((norms > 1e-140) & (norms < 1e140)):
            spectrum = np.linalg.eigvalsh(gram[:width, :width] / np.outer(norms, norms))
            if spectrum[0] * _GRAM_CONDITION > spectrum[-1]:
                R = linalg.cholesky(gram[:width, :width])
                return R, linalg.solve_triangular(R, gram[:width, width:], trans="T")
    factor = None
    for block in weighted_blocks(4 * width):
        factor = np.linalg.qr(block if factor is None else np.vstack([factor, block]), mode="r")
    assert factor is not None
    return factor[:width, :width], factor[:width, width:]


@dataclass
class Spectrum:
    """The SVD of the centred design with unit columns, cut at its numerical rank."""

    left: Array
    values: Array
    right: Array
    norms: Array

    @classmethod
    def of(cls, R: Array, centre: Array | None, n_rows: int) -> "Spectrum":
        slopes = R if centre is None else R[1:, 1:]
        norms = np.linalg.norm(slopes, axis=0)
        # What centring leaves of a constant column is rounding error, not a direction.
        noise = 0.0 if centre is None else 4 * EPS * np.abs(centre * R[0, 0])
        norms = np.where(norms > noise, norms, np.inf)
        left, values, right = np.linalg.svd(slopes / norms, full_matrices=False)
        rank = np.count_nonzero(values > max(n_rows, len(norms), 100) * EPS)
        return cls(left[:, :rank], values[:rank], right[:rank], np.where(norms < np.inf, norms, 1))

    @property
    def rank(self) -> int:
        return len(self.values)


def unidentified(X: Any, weights: Array | None, has_intercept: bool) -> Array:
    """Which of the intercept and the coefficients the data does not determine."""
    if sparse.issparse(X):
        free = 1 - (_sparse_row_space(X, weights, has_intercept) ** 2).sum(axis=0) > 1e-6
        return free if has_intercept else np.append(False, free)
    centre = column_means(X, weights) if has_intercept else None
    spectrum = Spectrum.of(triangular_factor(X, weights, centre, None)[0], centre, len(X))
    right, norms = spectrum.right, spectrum.norms
    free = 1 - (right**2).sum(axis=0) > 1e-10
    if centre is None or not free.any():
        return np.append(False, free)
    offset = np.where(free, centre / norms, 0)
    outside = offset - right.T @ (right @ offset)
    return np.append(np.linalg.norm(outside) > 1e-8 * (np.linalg.norm(offset) + 1e-4), free)


def _sparse_row_space(X: Any, weights: Array | None, has_intercept: bool) -> Array:
    design = sparse.hstack([np.ones((X.shape[0], 1)), X], format="csr") if has_intercept else X
    scaled = design if weights is None else design.multiply(weights[:, None])
    gram = (design.T @ scaled).toarray()
    norms = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), 1))
    values, vectors = np.linalg.eigh(gram / np.outer(norms, norms))
    return vectors[:, values > 1e-11 * values[-1]].T
