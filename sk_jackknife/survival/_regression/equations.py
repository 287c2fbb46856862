"""Estimating equations with working independence, in memory proportional to n·(k + p).

Subject i has the mean μ = g⁻¹(αₜ + xᵢβₜ) at time t, where βₜ is the same at all times but for the
columns that vary. The equations are Σ wᵢ (∂μ/∂β)(value − μ) = 0 (Liang and Zeger, 1986; Andersen,
Klein and Rosthøj, 2003). The long design of n·k rows is never built whole.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from ..._base.errors import listing
from ..._base.linalg import Downdate, column_means, downdate, times, whitener, with_intercept
from ..._base.numerics import Array, blocks
from ...schemes._deletions import Deletions

_MAX_STEPS = 200
_MIN_EIGENVALUE = 1e-9
_MAX_LOST_INFORMATION = 1e13


@dataclass(frozen=True)
class Link:
    forward: Callable[[Array], Array]
    mean: Callable[[Array], Array]
    # The derivative of the mean, given the predictor and the mean.
    slope: Callable[[Array, Array], Array]
    lowest: float = 0.0
    highest: float = 1.0


LINKS = {
    "identity": Link(lambda m: m, lambda e: e, lambda e, m: np.ones_like(e), -np.inf, np.inf),
    "log": Link(np.log, np.exp, lambda e, m: m, highest=np.inf),
    "logit": Link(special.logit, special.expit, lambda e, m: m * (1 - m)),
    "cloglog": Link(
        lambda m: np.log(-np.log1p(-m)),
        lambda e: -np.expm1(-np.exp(e)),
        lambda e, m: np.exp(e - np.exp(e)),
    ),
}


class Equations:
    """The estimating equations for k intercepts and each centred column's 1 or k coefficients.

    `places[column, t]` is the position of the parameter that applies at time t; column 0 is the
    intercept.
    """

    def __init__(
        self,
        X: Array,
        values: Array,
        weights: Array | None,
        link: str,
        names: list[str],
        varies: Array,
    ) -> None:
        self._X, self._values, self._names = X, values, np.array(names, dtype=object)
        self._link_name, self._link, self._weights = link, LINKS[link], weights
        self._k, self._centre = values.shape[1], column_means(X, weights)
        self._varies = np.append(True, varies)
        # Slices, where they will do, spare a copy of the design.
        self._own: Array | slice = self._varies if varies.any() else slice(1)
        self._shared: Array | slice = ~self._varies if varies.any() else slice(1, None)
        counts = np.where(self._varies, self._k, 1)
        self.places = (np.cumsum(counts) - counts)[:, None] + np.outer(self._varies, range(self._k))

    def _at(self, parameters: Array, rows: Any) -> tuple[Array, Array, Array]:
        """Return the design of `rows`, and their slopes dμ/dη and residuals, both times √weight."""
        X = with_intercept(self._X[rows], self._centre)
        eta = times(X, parameters[self.places])
        mean = self._link.mean(eta)
        slopes, residuals = self._link.slope(eta, mean), self._values[rows] - mean
        if self._weights is None:
            return X, slopes, residuals
        roots = np.sqrt(self._weights[rows])[..., None]
        return X, slopes * roots, residuals * roots

    def _score(self, X: Array, slopes: Array, residuals: Array) -> Array:
        """Return the estimating function, summed over the rows (the second-last axis)."""
        terms, own, shared = slopes * residuals, self._own, self._shared
        score = np.empty((*X.shape[:-2], len(self._names)))
        score[..., self.places[own]] = np.einsum("...sp,...sk->...pk", X[..., own], terms)
        by_subject, places = np.einsum("...k->...", terms), self.places[shared, 0]
        score[..., places] = np.einsum("...s,...sp->...p", by_subject, X[..., shared])
        return score

    def _information(self, X: Array, slopes: Array) -> Array:
        squares, size = slopes**2, len(self._names)
        matrix = np.zeros((*X.shape[:-2], size, size))
        constant, shared = X[..., self._shared], self.places[self._shared, 0]
        for column in np.flatnonzero(self._varies):
            scaled = squares * X[..., column, None] if column else squares
            block, own = scaled.swapaxes(-1, -2) @ X, self.places[column, :, None]
            matrix[..., own, self.places.T] = matrix[..., self.places.T, own] = block
        by_subject = np.einsum("...k->...", squares)[..., None]
        matrix[..., shared[:, None], shared] = (constant * by_subject).swapaxes(-1, -2) @ constant
        return matrix

    def _totals(self, parameters: Array) -> tuple[float, Array, Array]:
        """Return the residual sum of squares, the score and the information, over all rows."""
        loss: Any = 0.0
        score: Any = 0.0
        information: Any = 0.0
        for rows in blocks(len(self._X), len(parameters)):
            X, slopes, residuals = self._at(parameters, rows)
            loss += np.einsum("sk,sk->", residuals, residuals)
            score += self._score(X, slopes, residuals)
            information += self._information(X, slopes)
        return loss, score, information

    def _start(self) -> Array:
        means, link = np.average(self._values, axis=0, weights=self._weights), self._link
        # Rounding can leave a constant 0 or 1 just inside the range.
        margin = 1e-12 * np.abs(self._values).max(axis=0) if link.lowest == 0 else 0
        outside = ~((means > link.lowest + margin) & (means < link.highest - margin))
        if outside.any():
            raise ValueError(
                f"The {self._link_name} link needs a mean strictly between {link.lowest:g} and "
                f"{link.highest:g}, and that of {listing(self._names[: self._k][outside])} is "
                f"{means[outside][0]:.6g}. Choose other times, or another link."
            )
        return np.concatenate([link.forward(means), np.zeros(len(self._names) - self._k)])

    def solve(self) -> tuple[Array, Array, int]:
        """Solve by Gauss–Newton; return (parameters, the information's whitener, steps taken)."""
        parameters = self._start()
        # How far a unit step in each parameter can move a linear predictor.
        ranges = np.empty(len(parameters))
        ranges[self.places] = np.append(1, np.ptp(self._X, axis=0))[:, None]
        loss, score, information = self._totals(parameters)
        step, at_start = np.ones_like(parameters), information
        for count in range(1, _MAX_STEPS + 1):
            try:
                whiten = whitener(information)
            except np.linalg.LinAlgError:
                break
            # A subgroup whose mean has run to the edge of the link's range carries no information,
            # and there rounding error could pass for a solution.
            if np.trace(whiten.T @ at_start @ whiten) > _MAX_LOST_INFORMATION:
                break
            step = whiten @ (score @ whiten)
            is_linear = self._link_name == "identity"
            if (is_linear and count == 2) or (not is_linear and ranges @ np.abs(step) < 1e-9):
                return parameters + step, whiten, count
            for _ in range(40):
                trial = self._totals(parameters + step)
                if trial[0] <= loss * (1 + 1e-13):
                    break
                step /= 2
            parameters, (loss, score, information) = parameters + step, trial
        drift = ranges * np.abs(parameters - self._start())
        raise ValueError(
            f"The estimating equations failed to converge: "
            f"{listing(self._names[drift >= 0.2 * drift.max()])} did not settle. Usually some "
            f"subgroup's mean pseudo-value is outside the range of the {self._link_name} link. "
            "Merge that subgroup, choose other times, or use the identity link."
        )

    def covariance(
        self, parameters: Array, whiten: Array, clusters: Deletions, corrected: bool
    ) -> Array:
        """Return the sandwich covariance; if `corrected`, adjusted for leverage (HC3)."""
        k, size = self._k, len(parameters)
        meat = np.zeros((size, size))
        small = int(np.min(clusters.sizes)) * k <= size
        for which, rows in clusters.batches(size, extra=size * (k if small else size)):
            X, slopes, residuals = self._at(parameters, rows)
            scores = self._score(X, slopes, residuals) @ whiten
            if corrected:
                systems = self._without(X, slopes, whiten)
                if not systems.safe.all():
                    raise ValueError(
                        f"HC3 is undefined: {clusters.describe(which[systems.safe.argmin()])} "
                        "alone determines a coefficient (leverage 1). Drop or merge that "
                        "covariate, or use cov_type='HC0'."
                    )
                scores = systems.solve(scores[:, None])[:, 0]
            meat += scores.T @ scores
        return whiten @ meat @ whiten.T

    def _without(self, X: Array, slopes: Array, whiten: Array) -> Downdate:
        """Return the whitened information matrix with each cluster left out in turn."""
        if X.shape[1] * self._k > len(whiten):
            return Downdate(whiten.T @ self._information(X, slopes) @ whiten, _MIN_EIGENVALUE)
        V = times(X, whiten[self.places].reshape(len(self.places), -1))
        weights = slopes.reshape(len(X), -1) ** 2
        return downdate(V.reshape(len(X), -1, len(whiten)), weights, _MIN_EIGENVALUE)

    def uncentring(self) -> Array:
        """Return the matrix that maps parameters of centred columns to those of the user's."""
        matrix = np.eye(len(self._names))
        matrix[np.arange(self._k), self.places[1:]] = -self._centre[:, None]
        return matrix
