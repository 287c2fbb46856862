"""The change in a mean of logistic probabilities, as a Taylor series inside its error bound.

With p = expit(η) and u = xᵀδ, the mean over the rows moves by Σᵣ mean(p⁽ʳ⁾·uʳ)/r!. Each term is a
polynomial in the shift δ, whose coefficients are found once. A replicate then costs nothing that
grows with the rows.
"""

import numpy as np
from scipy import special

from .._base.numerics import Array, blocks, lengths_of
from .._linalg.expansion import pair_products

# What the series may leave out, as a share of the median change. The shifts themselves
# are held to 8e-7.
_TOLERANCE = 1e-8
# The time of one exact change, in multiply-adds of a matrix product.
_EXACT_COST = 200


def mean_changes(design: Array, shares: Array, eta: Array, shifts: Array) -> tuple[Array, Array]:
    """Each shift's change by a series of order 4, and the shifts for which that is not enough."""
    count, size = shifts.shape
    n_pairs = size * (size + 1) // 2
    if n_pairs**2 * (count + len(design)) > _EXACT_COST * count * len(design):
        return np.zeros(count), np.arange(count)
    # Coordinates in which the rows have a mean square of 1 in every direction.
    left, values, right = np.linalg.svd(design / np.sqrt(len(design)), full_matrices=False)
    rows, shifts = left * np.sqrt(len(design)), shifts @ right.T * values
    p = special.expit(eta)
    variance, skew = p * special.expit(-eta), 1 - 2 * p
    derivatives = variance * [np.ones_like(p), skew, 1 - 6 * variance, skew * (1 - 12 * variance)]
    terms = derivatives / np.array([[1], [2], [6], [24]]) * shares

    # u² is the product of the pairs of x and those of δ, where each mixed pair counts twice.
    first, second = np.triu_indices(rows.shape[1])
    pairs = pair_products(np.ascontiguousarray(rows.T)).T * np.where(first == second, 1, 2)
    linear, quadratic = terms[0] @ rows, terms[1] @ pairs
    cubic, quartic = (pairs.T * terms[2]) @ rows, (pairs.T * terms[3]) @ pairs
    changes = shifts @ linear
    typical = np.median(np.abs(changes))
    for part in blocks(count, n_pairs):
        own = np.ascontiguousarray(shifts[part].T)
        squares = pair_products(own)
        inner = quadratic[:, None] + cubic @ own + quartic @ squares
        changes[part] += np.einsum("qb,qb->b", inner, squares)

    # Lagrange's remainder, with |p⁽⁵⁾| ≤ p', which a move of u multiplies by at most exp|u|.
    lengths, sizes = lengths_of(shifts), lengths_of(rows)
    bound = np.linalg.eigvalsh((rows.T * (shares * variance * sizes**3)) @ rows)[-1]
    errors = bound * lengths**5 / 120 * np.exp(lengths * sizes.max())
    return changes, np.flatnonzero(~(errors <= _TOLERANCE * typical))
