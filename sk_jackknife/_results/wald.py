"""Joint tests of several hypotheses."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse, special
from scipy.sparse.csgraph import connected_components

from .._base.errors import shown, warn
from .._base.numerics import Array, all_finite, positions_by_code
from .._base.storage import Versioned
from .._data.containers import is_pandas
from .._data.values import positions_of
from .inference import flat_null, most_cautious, reference, tests, warn_of_ratios
from .record import Record


@dataclass(frozen=True)
class WaldTest(Versioned):
    """What `wald_test` returns.

    Attributes
    ----------
    statistic : float
        The adjusted F, (d − q + 1)·W/(q·d), for Wald's W, q hypotheses, and standard errors on d
        degrees of freedom. That is Hotelling's test, which allows for the noise in the covariance.
    df : tuple of two numbers
        q and d − q + 1.
    p_value : float

    See Also
    --------
    JackknifeResult.wald_test, JackknifeEstimator.wald_test

    References
    ----------
    Hotelling (1931) and Korn and Graubard (1990), in the :doc:`/bibliography`.
    """

    statistic: float
    df: tuple[int, float]
    p_value: float


def names_in(parameters: Any) -> list[str]:
    """Return `parameters` as a list of names, which is empty if they are something else."""
    listed = list(parameters) if np.ndim(parameters) == 1 else [parameters]
    return listed if all(isinstance(name, str) for name in listed) else []


def contrasts_of(parameters: Any, names: Array) -> Array:
    """Return a matrix with a row for each hypothesis, from names or from such a matrix."""
    if listed := names_in(parameters):
        return np.equal.outer(positions_of(listed, list(names)), range(len(names))).astype(float)
    if isinstance(parameters, list | tuple) and any(map(is_pandas, parameters)):
        return np.vstack([contrasts_of(row, names) for row in parameters])
    labels: Any = getattr(parameters, "columns", getattr(parameters, "index", None))
    is_flat = np.ndim(parameters) == 1 and len(parameters) == len(names) > 1
    if np.ndim(labels) == 1 and (listed := names_in(labels)):
        places = contrasts_of(listed, names)
        if len(places) == len(listed):
            parameters = np.atleast_2d(parameters) @ places
    elif is_flat and sorted(map(str, parameters)) == sorted(names):
        warn(
            f"{shown(parameters)} is read as one contrast, although these are also the "
            "parameters' names. Write names as text, as in ['1', '2'], and a contrast as a "
            "row of a matrix, as in [[1, 2]]."
        )
    matrix = np.atleast_2d(parameters)
    valid = matrix.dtype.kind in "fiub" and matrix.shape[1:] == (len(names),) and all_finite(matrix)
    if not (valid and matrix.any(axis=1).all() and len(matrix)):
        raise ValueError(
            f"wald_test takes names, or a matrix of contrasts with a column for each of the "
            f"{len(names)} parameters and no row of zeros; got {shown(parameters)}."
        )
    return matrix.astype(float)


def null_of(null: Any, parameters: Any, contrasts: Array, names: Array) -> Array:
    """Return the null value of each hypothesis. Its name is its row's label, or its parameter."""
    if is_pandas(parameters) and len(parameters.shape) == 2:
        return flat_null(null, [str(label) for label in parameters.index])
    return flat_null(null, [" ".join(names[row != 0]) for row in contrasts])


def wald(distance: Array, covariance: Array, df: float) -> WaldTest:
    """Test that the mean of `distance` is 0. Redundant entries count once."""
    if not (all_finite(covariance) and all_finite(distance)):
        raise ValueError("Some of these parameters are undefined, so they cannot be tested.")
    scale = np.sqrt(np.where(covariance.diagonal() > 0, covariance.diagonal(), 1))
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    along, kept = distance / scale @ vectors, values > 1e-10
    is_outside = np.any(np.abs(along[~kept]) > 1e-4 * (1 + np.abs(along).max()))
    if not kept.any() or values[0] < -1e-10 or is_outside:
        raise ValueError(
            f"These {len(values)} hypotheses cannot be tested together: their covariance is "
            f"positive in only {kept.sum()} directions. Test fewer, or use more groups or blocks."
        )
    rank = int(kept.sum())
    if rank > df + 1e-9:
        raise ValueError(
            f"These {rank} hypotheses cannot be tested together on {df:.3g} degrees of freedom. "
            "Test fewer, or use more groups, blocks or pairs of halves."
        )
    # Hotelling's (1931) T², which survey software calls the adjusted F (Korn and Graubard, 1990).
    left = float(df - rank + 1)
    statistic = float((along[kept] ** 2 / values[kept]).sum() * left / (rank * df))
    return WaldTest(statistic, (rank, left), float(special.fdtrc(rank, left, statistic)))


def wald_test(record: Record, parameters: Any, null: Any) -> WaldTest:
    contrasts = contrasts_of(parameters, record.names)
    null = null_of(null, parameters, contrasts, record.names)
    used = np.flatnonzero(contrasts.any(axis=0))
    is_single = len(contrasts) == len(used) == 1
    if is_single and record.distributions and record.distributions[used[0]]:
        # A parameter with an interval of its own has a test that agrees with it.
        t, p = (column[used[0]] for column in tests(record, null / contrasts.sum()))
        return WaldTest(float(t**2), (1, float(reference(record)[1][used[0]])), float(p))
    contrasts, involved = contrasts[:, used], contrasts != 0
    shifts = record.shifts[:, used] @ contrasts.T
    own = record.with_parameters(contrasts @ record.estimate[used], shifts)
    widening, df = np.ones(len(contrasts)), reference(own)[1]
    if record.hansen is not None or record.df is not None:
        widening, df = most_cautious(record, involved)
    distance, scales = own.estimate - null, np.outer(widening, widening)
    is_alone = involved.sum(axis=1) == 1
    warn_of_ratios(record, involved[is_alone & (null == 0)].any(axis=0))
    if len(contrasts) == 1:
        return wald(distance, own.covariance * scales, df.min())
    # Overlapping replicates know less than their number suggests.
    separate = _df_of_separate_parts(record, used, contrasts)
    fewest = min(separate or df.min(), record.combination.max_df)
    if record.inference == "adjusted":
        # That lowers the degrees of freedom out of caution, and takes away no replicates.
        fewest = max(fewest, min(len(contrasts), own.degrees_of_freedom.min()))
    if all(term.scale > 0 for term in record.combination.terms):
        return wald(distance, own.covariance * scales, fewest)
    # A two-way covariance is a difference, and is often far too small in some direction.
    # The test is the most cautious of it and the one-way ones (MacKinnon, Nielsen and Webb, 2024).
    each = [wald(distance, one_way * scales, fewest) for one_way in own.term_covariances()[:2]]
    with suppress(ValueError):
        each.append(wald(distance, own.covariance * scales, fewest))
    return max(each, key=lambda test: test.p_value)


def _df_of_separate_parts(record: Record, used: Array, contrasts: Array) -> float | None:
    """Return the degrees of freedom of contrasts between parts that no deletion moves together.

    Each part, such as a subgroup of rows, has a covariance Vₖ on its own dₖ. With Aₖ = V⁻¹Vₖ, their
    sum V has q(q + 1)/Σ (tr Aₖ² + (tr Aₖ)²)/dₖ (Krishnamoorthy and Yu, 2004). None is for one part.
    """
    moved = sparse.csr_matrix(record.shifts[:, used] != 0, dtype=float)
    count, parts = connected_components(moved.T @ moved)
    covariance = record.with_parameters(record.estimate[used], record.shifts[:, used]).covariance
    if count == 1 or not all_finite(covariance):
        return None
    df, noise = reference(record)[1][used], 0.0
    lengths = np.sqrt(np.einsum("hi,ij,hj->h", contrasts, covariance, contrasts))
    contrasts = contrasts / np.where(lengths > 0, lengths, 1)[:, None]
    total = contrasts @ covariance @ contrasts.T
    weights = contrasts.T @ np.linalg.pinv(total, 1e-10) @ contrasts
    for own in positions_by_code(parts):
        share = weights[np.ix_(own, own)] @ covariance[np.ix_(own, own)]
        noise += (np.trace(share @ share) + np.trace(share) ** 2) / df[own].min()
    rank = np.linalg.matrix_rank(total, 1e-10)
    return float(rank * (rank + 1) / noise) if noise else None
