"""The numbers of a finished jackknife, and what follows from them."""

from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate
from typing import Any, Self

import numpy as np
from scipy import sparse

from .._base.cost import room_for
from .._base.errors import UnavailableError, listing, warn
from .._base.numerics import NEGLIGIBLE, Array, all_finite, blocks
from .._base.storage import stored_as
from .._data.bound import NO_CELLS, Cells
from .._data.values import Axis, matching
from ..schemes._combination import Combination
from .variance import SparseTermShifts, TermShifts, from_whole_pairs

_OF_EACH_PARAMETER = ("hansen", "df", "distributions", "axis", "ratios", "shares", "plot_order")


@stored_as("record")
@dataclass(frozen=True, kw_only=True, eq=False)
class Record:
    """A jackknife of k flat parameters in m replicates. `shape` is the statistic's own."""

    names: Array
    shape: tuple[int, ...]
    estimate: Array
    # A sparse matrix where each deletion moves few parameters. `table` is always dense.
    shifts: Any
    combination: Combination
    center: str
    # What one deletion is called, and the user's label for each; None for positions.
    noun: str
    labels: Any
    failed: Array
    # The replicates that estimate + shift would round away.
    exact: Cells
    unbiased: bool = False
    # For order=2: the record of deleting every pair.
    pairs: "Record | None" = None
    inference: str = "t"
    # For adjusted intervals: each parameter's degrees of freedom and scale; NaN where not valid.
    hansen: Array | None = None
    penalised: bool = False
    # Equal for just the records of the same deletions; None if that is not known.
    fingerprint: str | None = None
    single_rows: bool = False
    by_group: bool = False
    mixes_rows: bool = False
    # Why cv="auto" chose these deletions; empty if the user did.
    scheme_reason: str = ""
    # Whether a tuned model was held at the full sample's settings.
    ignores_tuning: bool = False
    # Each parameter's degrees of freedom, where they are not all the scheme's.
    df: Array | None = None
    # For each parameter with an interval of its own, the object whose `ends` and `distance` give
    # that interval and its test; None for the others.
    distributions: list[Any] | None = None
    # What the parameters run along, if they make a curve.
    axis: Axis | None = None
    # Which parameters are known to be exponentials, and to be probabilities; None if none are.
    ratios: Array | None = None
    shares: Array | None = None
    # The order in which to plot the parameters, if it is not their own.
    plot_order: Array | None = None
    # What the data were read as, for the summary.
    note: str = ""
    # For least squares and GLMs: each deletion's leverage and Cook's distance, by those names.
    diagnostics: Mapping[str, Array] | None = None

    @property
    def count(self) -> int:
        return self.shifts.shape[0]

    @property
    def n_valid(self) -> int:
        return self.count - len(self.failed)

    @property
    def factors(self) -> Any:
        """The scheme's factors: one number, or a column with one for each replicate."""
        terms = self.combination.terms
        if len(terms) == 1 and not np.ndim(terms[0].factors):
            return terms[0].factors
        return np.concatenate([np.broadcast_to(t.factors, t.count) for t in terms])[:, None]

    @cached_property
    def _counted(self) -> tuple[Array, Any]:
        """The shifts that the formulas take, and the most degrees of freedom that those have."""
        if self.combination.in_pairs and not all_finite(self.shifts):
            return from_whole_pairs(self.shifts, self.failed)
        return self.shifts, np.inf

    def runs(self) -> list[TermShifts]:
        kind = SparseTermShifts if sparse.issparse(self.shifts) else TermShifts
        terms, shifts = self.combination.terms, self._counted[0]
        starts = accumulate((term.count for term in terms), initial=0)
        pairs = zip(terms, starts, strict=False)
        return [kind(term, shifts[i : i + term.count], self.failed - i) for term, i in pairs]

    @cached_property
    def _means(self) -> list[tuple[Array, Array]]:
        zero = np.zeros(len(self.estimate))
        return [(zero, zero) if self.unbiased else run.means() for run in self.runs()]

    @property
    def first_order_bias(self) -> Array:
        terms = zip(self.combination.terms, self._means, strict=True)
        return np.sum([np.sign(term.scale) * bias for term, (bias, _) in terms], axis=0)

    @property
    def bias(self) -> Array:
        if not self.combination.deletes:
            raise UnavailableError(
                "The infinitesimal jackknife estimates no bias. Use method='auto' for one."
            )
        if self.combination.no_bias:
            raise UnavailableError(self.combination.no_bias)
        if self.pairs is None:
            return self.first_order_bias
        # Quenouille's [m²θ − 2(m−1)² mean θᵢ + (m−2)² mean θᵢⱼ]/2, in terms of the two biases.
        m = self.count
        return (m - 1) * self.first_order_bias - (m - 2) * self.pairs.first_order_bias

    def power_sums(self, power: int, unit: Array) -> Array:
        """Return each term's sums of a power of its deviations, in `unit`: (terms, k)."""
        return np.array([run.power_sums(at, unit, power) for run, at in self.centred_runs()])

    def centred_runs(self) -> Iterator[tuple[TermShifts, Array]]:
        for run, (_, centre) in zip(self.runs(), self._means, strict=True):
            yield run, centre * (self.center == "mean")

    @property
    def _signs(self) -> Array:
        return np.sign([term.scale for term in self.combination.terms])[:, None]

    @cached_property
    def unit(self) -> Array:
        """Powers of two that keep the squares of very large or small shifts in range."""
        first = self.shifts[next(blocks(self.count, len(self.estimate), 2**14))]
        first = abs(self.shifts).max(axis=0).toarray() if sparse.issparse(first) else first
        exponent = np.frexp(np.fmax.reduce(np.abs(first), axis=0, initial=0.0))[1]
        return np.ldexp(1.0, np.where(np.abs(exponent) > 300, exponent, 0))

    @cached_property
    def term_variances(self) -> Array:
        """Each term's part of the variance, in `unit` squared: (terms, k)."""
        return self._signs * self.power_sums(2, self.unit)

    @property
    def overdrawn(self) -> Array:
        """The parameters whose subtracted terms leave no variance. Their largest term stands in."""
        return (self.term_variances.sum(axis=0) <= 0) & (self.term_variances.max(axis=0) > 0)

    @property
    def _scaled_variance(self) -> Array:
        terms = self.term_variances
        return np.where(self.overdrawn, terms.max(axis=0), np.maximum(terms.sum(axis=0), 0))

    @property
    def variance(self) -> Array:
        return self._scaled_variance * self.unit**2

    @property
    def standard_error(self) -> Array:
        return np.sqrt(self._scaled_variance) * self.unit

    @cached_property
    def covariance(self) -> Array:
        k = len(self.estimate)
        way_out = "Use variance, or choose fewer with parameters="
        with room_for(f"A covariance matrix of {k:,} parameters", k * k, way_out):
            covariance = self.term_covariances().sum(axis=0)
        np.fill_diagonal(covariance, self.variance)
        return covariance

    def term_covariances(self) -> Array:
        each = np.array([run.scatter(centre, self.unit) for run, centre in self.centred_runs()])
        return self._signs[..., None] * each * np.outer(self.unit, self.unit)

    @property
    def degrees_of_freedom(self) -> Array:
        """The scheme's own degrees of freedom for each parameter, before any adjustment."""
        stated = self.combination.df if self.df is None else self.df
        if stated is not None:
            fewest = np.minimum(stated, self._counted[1]) - len(self.failed)
            return np.maximum(np.ones(len(self.estimate)), fewest)
        each = np.array([max(1.0, run.n_valid - 1) for run in self.runs()])
        # Satterthwaite (1946); for two samples this is Welch's.
        with np.errstate(all="ignore"):
            shares = self.term_variances / self.term_variances.sum(axis=0)
            pooled = 1 / ((1 / each) @ shares**2)
        return np.where(np.isfinite(pooled) & (len(each) > 1), pooled, each.sum())

    def _room(self) -> AbstractContextManager[None]:
        k = len(self.estimate)
        way_out = "The errors and the summary need no such table. For one, choose fewer parameters"
        return room_for(f"A table of {self.count:,} replicates of {k:,}", self.count * k, way_out)

    def table(self, columns: Any = slice(None)) -> Array:
        """Return the shifts of some parameters as a dense table, which is not to be changed."""
        if not sparse.issparse(self.shifts):
            return self.shifts[:, columns]
        with self._room() if isinstance(columns, slice) else nullcontext():
            table = self.shifts[:, columns].toarray()
        table[self.failed] = np.nan
        return table

    @cached_property
    def replicates(self) -> Array:
        if not self.combination.deletes:
            raise UnavailableError(
                "The infinitesimal jackknife deletes nothing, so it has no replicates. "
                "Use influence, or method='auto'."
            )
        with self._room():
            replicates = self.estimate + self.table()
        deletions, parameters, values = self.exact
        replicates[deletions, parameters] = values
        return replicates

    @cached_property
    def influence(self) -> Array:
        if not self.combination.has_influence:
            raise UnavailableError(
                f"Here {self.combination.no_pseudo_values}, so they give no influence of one "
                "row or cluster. Use replicates, or leave cv out."
            )
        with self._room():
            return -self.factors * self.table()

    def new_pseudo_values(self) -> Array:
        if reason := self.combination.no_pseudo_values:
            raise UnavailableError(
                f"Here {reason}, so they have no pseudo-values. For those, leave cv out, "
                "which deletes each row or group."
            )
        with self._room():
            values = -self.factors * self.table()
        values += self.estimate
        return values

    @cached_property
    def pseudo_values(self) -> Array:
        return self.new_pseudo_values()

    def of_corrected_estimator(self, pairs: "Record") -> Self:
        """Return the nested jackknife: the record of the bias-corrected estimator itself."""
        m = self.count
        shifts, sums = self.table(), np.zeros(self.shifts.shape)
        for member in np.triu_indices(m, 1):
            np.add.at(sums, member, pairs.table())
        # Without part j the corrected estimate is (m−1)θⱼ − (m−2)·meanᵢ θᵢⱼ.
        shifts = (m - 1) * shifts - (m - 2) / (m - 1) * sums + self.bias
        estimate = self.estimate - self.bias
        return replace(self, estimate=estimate, shifts=shifts, exact=NO_CELLS, hansen=None)

    def with_parameters(self, estimate: Array, shifts: Array) -> Self:
        """Return the record of other parameters under the same deletions."""
        unknown: dict[str, Any] = dict.fromkeys(_OF_EACH_PARAMETER)
        return replace(self, estimate=estimate, shifts=shifts, **unknown)

    def shaped(self, flat: Array) -> Any:
        return np.array(flat).reshape(self.shape)[()]

    def labelled(self, deletions: Array) -> Array:
        return deletions.copy() if self.labels is None else np.asarray(self.labels[deletions])

    def position(self, parameter: str | int) -> int:
        names = list(self.names)
        if isinstance(parameter, str) and len(found := matching(parameter, names)) == 1:
            return found[0]
        if isinstance(parameter, int | np.integer) and -len(names) <= parameter < len(names):
            return int(parameter)
        raise ValueError(f"There is no parameter {parameter!r}; there are {listing(names)}.")

    def require_single_deletions(self) -> None:
        if not self.combination.singles_out_rows:
            raise UnavailableError(
                f"Here {self.combination.no_pseudo_values}, so none shows the influence of one "
                "row or group. For that, leave cv out."
            )

    def warn_of_folds(self, consequence: str) -> None:
        if self.mixes_rows:
            warn(f"Each deletion is a whole fold, so {consequence}. For rows, leave cv out.")

    def standardised_moves(self, parameter: str | int | None) -> Array:
        """Return how far each deletion moves the estimate, in standard errors."""
        self.require_single_deletions()
        chosen = slice(None) if parameter is None else [self.position(parameter)]
        error = self.standard_error[chosen]
        moves = self.table(chosen) / np.where(error > 0, error, np.inf)
        return moves[np.arange(self.count), np.nan_to_num(np.abs(moves)).argmax(axis=1)]

    def largest(self, moves: Array, count: int) -> Array:
        """Return the positions of the largest moves, the largest first."""
        return np.argsort(-np.abs(moves), kind="stable")[: min(count, self.n_valid)]

    def furthest_past(self, size: Array, allowed: Array) -> int | None:
        """Return the parameter whose `size` is furthest past what is allowed, if any is."""
        rounding = NEGLIGIBLE * np.abs(np.nan_to_num(self.estimate, posinf=0, neginf=0)).max()
        with np.errstate(over="ignore"):
            excess = np.nan_to_num(size / (allowed + rounding + np.finfo(float).tiny))
        return int(excess.argmax()) if excess.max() > 1 else None
