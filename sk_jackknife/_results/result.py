"""JackknifeResult: every formula of the jackknife, written once."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import special

from .._base.errors import UnavailableError, check_count, check_level, listing
from .._base.numerics import Array, blocks
from .._base.storage import VersionedRecord
from .._data.values import NO_CELLS, flatten, rounded_cells
from .summary import Summary

# The most numbers in one table of replicates or one covariance matrix: 8 GB.
MAX_TABLE_CELLS = 10**9


def t_interval(centre: Array, error: Array, df: int, level: float) -> tuple[Array, Array]:
    half_width = -special.stdtrit(df, (1 - check_level(level)) / 2) * error
    return centre - half_width, centre + half_width


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class JackknifeResult(VersionedRecord):
    """The outcome of a jackknife, as returned by `jackknife`. Not built directly.

    Quantities have the statistic's own shape; tables have one more axis in front, with an
    entry for each of the m replicates.

    Attributes
    ----------
    estimate, bias, bias_corrected, variance, standard_error : float or ndarray
    covariance : ndarray of shape (k, k), or a float for a scalar statistic
    replicates, pseudo_values, influence : ndarray of shape (m, ...)
    parameter_names : ndarray of shape (k,)
    groups : ndarray of shape (m,) or None
        The sorted group labels, one for each replicate.
    failed : ndarray
        The labels of the deletions that failed under ``on_error="warn"``.
    method, method_reason : str
        "fast", "refit" or "infinitesimal"; and which path, or why none.
    estimator : object
        The full-sample fit of a model; None for a statistic.

    Examples
    --------
    >>> from sk_jackknife import jackknife
    >>> result = jackknife([1, 3, 2, 1], "var")
    >>> print(result.estimate, round(result.bias_corrected, 4))
    0.6875 0.9167
    """

    parameter_names: Array
    method: str
    method_reason: str
    estimator: Any
    _estimate: Array
    _shape: tuple[int, ...]
    _shifts: Array
    _n_rows: int
    _sizes: Any
    _weighting: str
    _center: str
    _noun: str
    _labels: Any
    _failed: Array
    # (deletions, parameters, values) of replicates that estimate + shift would round away.
    _exact: tuple[Array, Array, Array]
    _unbiased: bool = False
    # For order=2: the result of deleting every pair.
    _pairs: "JackknifeResult | None" = None

    def __repr__(self) -> str:
        if len(self._estimate) > 50:
            return f"<JackknifeResult of {len(self._estimate)} parameters; see summary()>"
        return repr(self.summary())

    # The formulas, on flat parameters. With parts of size nⱼ, fⱼ = n/nⱼ − 1; equal parts have
    # f = m − 1, and overlapping subsets of d rows f = (n − d)/d.

    @property
    def _count(self) -> int:
        return len(self._shifts)

    @property
    def _n_valid(self) -> int:
        return self._count - len(self._failed)

    @property
    def _factor(self) -> Any:
        if self._weighting == "infinitesimal":
            return float(self._count)
        if self._weighting == "equal":
            return self._count - 1.0
        factor = (self._n_rows - self._sizes) / self._sizes
        return factor[:, None] if np.ndim(factor) else factor

    def _valid_blocks(self) -> Any:
        """(shifts, factors) of the replicates that did not fail, a block at a time."""
        shifts, factor = self._shifts, self._factor
        for part in blocks(*shifts.shape):
            rows: Any = part
            if len(self._failed):
                rows = np.setdiff1d(np.arange(part.start, part.stop), self._failed)
            yield shifts[rows], factor[rows] if np.ndim(factor) else factor

    @cached_property
    def _first_order_bias(self) -> Array:
        """The mean of fⱼδⱼ, weighted by nⱼ/n."""
        total, weight = np.zeros(len(self._estimate)), 0.0
        if self._unbiased:
            return total
        for shifts, factor in self._valid_blocks():
            share = 1 / (factor + 1)
            if np.ndim(factor):
                total += (factor * share)[:, 0] @ shifts
                weight += share.sum()
            else:
                total += factor * share * np.einsum("jk->k", shifts)
                weight += share * len(shifts)
        return total / weight

    @property
    def _bias(self) -> Array:
        if self._weighting == "infinitesimal":
            raise UnavailableError(
                "The infinitesimal jackknife estimates no bias. Use method='auto' for one."
            )
        if self._pairs is None:
            return self._first_order_bias
        # Quenouille's [m²θ − 2(m−1)² mean θᵢ + (m−2)² mean θᵢⱼ]/2, in terms of the two biases.
        m = self._count
        return (m - 1) * self._first_order_bias - (m - 2) * self._pairs._first_order_bias

    def _scatter(self, product: Callable[[Array], Array]) -> Array:
        """The mean over replicates of `product` of (fⱼδⱼ − bias)/√fⱼ."""
        centre = self._first_order_bias if self._center == "mean" else 0.0
        total: Any = 0.0
        for shifts, factor in self._valid_blocks():
            deviations = shifts - centre / factor
            deviations *= np.sqrt(factor) / self._unit
            total += product(deviations)
        # Künsch (1989) has (n − l)²/(n·l) where the others have (n − l)/l.
        taper = 1 - self._sizes / self._n_rows if self._weighting == "moving" else 1.0
        return total * (taper / self._n_valid)

    @cached_property
    def _unit(self) -> Array:
        """Powers of two that keep the squares of very large or small shifts in range."""
        first = self._shifts[next(blocks(self._count, len(self._estimate), 2**14))]
        exponent = np.frexp(np.fmax.reduce(np.abs(first), axis=0, initial=0.0))[1]
        return np.ldexp(1.0, np.where(np.abs(exponent) > 300, exponent, 0))

    @cached_property
    def _scaled_variance(self) -> Array:
        return self._scatter(lambda block: np.einsum("jk,jk->k", block, block))

    @property
    def _variance(self) -> Array:
        return self._scaled_variance * self._unit**2

    @property
    def _standard_error(self) -> Array:
        return np.sqrt(self._scaled_variance) * self._unit

    @cached_property
    def _covariance(self) -> Array:
        k = len(self._estimate)
        if k * k > MAX_TABLE_CELLS:
            raise UnavailableError(
                f"A covariance matrix of {k:,} parameters is past the limit of "
                f"{MAX_TABLE_CELLS:,} numbers. Use variance, or choose fewer with parameters=."
            )
        return self._scatter(lambda block: block.T @ block) * np.outer(self._unit, self._unit)

    @cached_property
    def _replicates(self) -> Array:
        if self._weighting == "infinitesimal":
            raise UnavailableError(
                "The infinitesimal jackknife deletes nothing, so it has no replicates. "
                "Use influence, or method='auto'."
            )
        replicates = self._estimate + self._shifts
        deletions, parameters, values = self._exact
        replicates[deletions, parameters] = values
        return replicates

    @cached_property
    def _influence(self) -> Array:
        return -self._factor * self._shifts

    def _new_pseudo_values(self) -> Array:
        if self._weighting in ("subsets", "moving"):
            raise UnavailableError(
                "The deletions of DeleteD and MovingBlocks overlap, so they have no "
                "pseudo-values. Delete rows, groups or Blocks instead."
            )
        values = -self._factor * self._shifts
        values += self._estimate
        return values

    @cached_property
    def _pseudo_values(self) -> Array:
        return self._new_pseudo_values()

    def _interval(self, level: float, bias_corrected: bool = False) -> tuple[Array, Array]:
        centre = self._estimate - self._bias if bias_corrected else self._estimate
        return t_interval(centre, self._standard_error, self._n_valid - 1, level)

    def _of_corrected_estimator(self, pairs: "JackknifeResult") -> Self:
        """The nested jackknife: the result for the bias-corrected estimator itself."""
        m = self._count
        sums = np.zeros_like(self._shifts)
        for member in np.triu_indices(m, 1):
            np.add.at(sums, member, pairs._shifts)
        # Without part j the corrected estimate is (m−1)θⱼ − (m−2)·meanᵢ θᵢⱼ.
        shifts = (m - 1) * self._shifts - (m - 2) / (m - 1) * sums + self._bias
        return replace(self, _estimate=self._estimate - self._bias, _shifts=shifts, _exact=NO_CELLS)

    # The same, in the statistic's own shape.

    def _shaped(self, flat: Array) -> Any:
        return np.array(flat).reshape(self._shape)[()]

    def _table(self, flat: Array) -> Array:
        return flat.reshape(self._count, *self._shape)

    @property
    def estimate(self) -> Any:
        return self._shaped(self._estimate)

    @property
    def bias(self) -> Any:
        return self._shaped(self._bias)

    @property
    def bias_corrected(self) -> Any:
        return self._shaped(self._estimate - self._bias)

    @property
    def variance(self) -> Any:
        return self._shaped(self._variance)

    @property
    def standard_error(self) -> Any:
        return self._shaped(self._standard_error)

    @property
    def covariance(self) -> Any:
        return self._covariance if self._shape else self._covariance[0, 0]

    @property
    def replicates(self) -> Array:
        return self._table(self._replicates)

    @property
    def pseudo_values(self) -> Array:
        return self._table(self._pseudo_values)

    @property
    def influence(self) -> Array:
        return self._table(self._influence)

    @property
    def groups(self) -> Array | None:
        return self._labels if self._noun == "group" else None

    @property
    def failed(self) -> Array:
        return self._labelled(self._failed)

    def _labelled(self, deletions: Array) -> Array:
        return deletions.copy() if self._labels is None else np.asarray(self._labels[deletions])

    def confidence_interval(
        self, confidence_level: float = 0.95, *, bias_corrected: bool = False
    ) -> tuple[Any, Any]:
        """(low, high) from Student's t with m − 1 degrees of freedom.

        The interval is centred on the estimate, or on the corrected one if `bias_corrected`.
        """
        low, high = self._interval(confidence_level, bias_corrected)
        return self._shaped(low), self._shaped(high)

    def summary(self, confidence_level: float = 0.95) -> Summary:
        """A table of estimates, biases, standard errors and intervals."""
        error = self._standard_error
        low, high = self._interval(confidence_level)
        columns = {"estimate": self._estimate}
        notes = [f"{len(self._failed)} replicates failed."] if len(self._failed) else []
        if self._weighting == "infinitesimal":
            columns["std_error"] = error
            notes.append("The infinitesimal jackknife estimates no bias.")
        else:
            bias = self._bias
            share = np.divide(bias, error, out=np.full_like(error, np.nan), where=error > 0)
            columns |= {"bias": bias, "bias_corrected": self._estimate - bias}
            columns |= {"std_error": error, "bias/se": share}
        title = (
            f"Jackknife over {self._count:,} {self._noun}s ({self.method}), "
            f"{100 * confidence_level:g}% intervals"
        )
        columns |= {"ci_low": low, "ci_high": high}
        return Summary(title, list(self.parameter_names), columns, " ".join(notes))

    def most_influential(self, n: int = 5, *, parameter: str | int | None = None) -> Array:
        """The labels of the `n` rows or groups whose deletion moves the estimate most.

        Moves are measured in standard errors, in whichever parameter moves furthest, or in
        the one that `parameter` names. The largest comes first.
        """
        moves = self._standardised_moves(parameter)
        return self._labelled(self._largest(moves, check_count("n", n)))

    def _largest(self, moves: Array, count: int) -> Array:
        return np.argsort(-np.abs(moves), kind="stable")[: min(count, self._n_valid)]

    def _standardised_moves(self, parameter: str | int | None) -> Array:
        """How far each deletion moves the estimate, in standard errors."""
        chosen = slice(None) if parameter is None else [self._position(parameter)]
        error = self._standard_error[chosen]
        moves = self._shifts[:, chosen] / np.where(error > 0, error, np.inf)
        return moves[np.arange(self._count), np.nan_to_num(np.abs(moves)).argmax(axis=1)]

    def _position(self, parameter: str | int) -> int:
        names = list(self.parameter_names)
        if parameter in names:
            return names.index(parameter)
        if isinstance(parameter, int | np.integer) and -len(names) <= parameter < len(names):
            return int(parameter)
        raise ValueError(f"There is no parameter {parameter!r}; there are {listing(names)}.")

    def apply(self, f: Callable[[Any], Any]) -> Self:
        """The jackknife of f(estimate), from the stored replicates and with no refit.

        `f` gets the parameters in the statistic's own shape, and returns a number, array,
        Series or dict.
        """
        estimate, layout = flatten(f(self._shaped(self._estimate)), "value")
        if not np.isfinite(estimate).all():
            raise ValueError("f is not finite at the estimate.")
        valid = np.delete(np.arange(self._count), self._failed)

        def at(points: Array) -> Array:
            values = np.full((self._count, len(estimate)), np.nan)
            for j in valid:
                values[j] = layout.flatten(f(self._shaped(points[j])))
                if not np.isfinite(values[j]).all():
                    label = listing(self._labelled(np.array([j])))
                    raise ValueError(f"f is not finite without {self._noun} {label}.")
            return values

        if self._weighting == "infinitesimal":
            # The chain rule, by a central difference along each direction of influence.
            step = 1e-3 * self._shifts
            shifts = (at(self._estimate + step) - at(self._estimate - step)) / 2e-3
            exact = NO_CELLS
        else:
            values = at(self._replicates)
            shifts = values - estimate
            exact = rounded_cells(estimate, values)
        keeps_names = isinstance(f, np.ufunc) and layout.shape == self._shape
        return replace(
            self,
            parameter_names=(
                np.array([f"{f.__name__}({n})" for n in self.parameter_names], dtype=object)
                if keeps_names
                else np.array(layout.names, dtype=object)
            ),
            _estimate=estimate,
            _shape=layout.shape,
            _shifts=shifts,
            _exact=exact,
            _unbiased=False,
            _pairs=None if self._pairs is None else self._pairs.apply(f),
        )
