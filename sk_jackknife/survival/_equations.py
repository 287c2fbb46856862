"""Estimating equations with working independence, in memory proportional to n·(k + p).

Subject i has mean g⁻¹(αₜ + xᵢβ) at time t. The long design of n·k rows is never built whole.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from .._base.errors import listing
from .._base.numerics import Array, blocks
from .._linalg.design import whitener
from .._linalg.downdate import Downdate, downdate, times
from ..schemes._deletions import Deletions

_MAX_STEPS = 200
_MIN_EIGENVALUE = 1e-9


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
    """Parameters are the k intercepts and then the p coefficients, on centred columns."""

    def __init__(self, X: Array, values: Array, link: str, names: list[str]) -> None:
        self._X, self._values, self._names = X, values, np.array(names, dtype=object)
        self._link_name, self._link = link, LINKS[link]
        self._k, self._centre = values.shape[1], X.mean(axis=0)

    def _at(self, parameters: Array, rows: Any) -> tuple[Array, Array, Array]:
        """The centred columns, the slopes of the means, and the residuals, for some rows."""
        X = self._X[rows] - self._centre
        eta = times(X, parameters[self._k :, None]) + parameters[: self._k]
        mean = self._link.mean(eta)
        return X, self._link.slope(eta, mean), self._values[rows] - mean

    @staticmethod
    def _score(X: Array, slopes: Array, residuals: Array) -> Array:
        """Summed over the rows, which are the last axis but one."""
        terms = slopes * residuals
        by_subject = np.einsum("...k->...", terms)
        return np.concatenate(
            [np.einsum("...sk->...k", terms), np.einsum("...s,...sp->...p", by_subject, X)], axis=-1
        )

    def _information(self, X: Array, slopes: Array) -> Array:
        k, squares = self._k, slopes**2
        matrix = np.zeros((*X.shape[:-2], len(self._names), len(self._names)))
        matrix[..., range(k), range(k)] = np.einsum("...sk->...k", squares)
        matrix[..., :k, k:] = squares.swapaxes(-1, -2) @ X
        matrix[..., k:, :k] = matrix[..., :k, k:].swapaxes(-1, -2)
        matrix[..., k:, k:] = (X * np.einsum("...k->...", squares)[..., None]).swapaxes(-1, -2) @ X
        return matrix

    def _totals(self, parameters: Array) -> tuple[float, Array, Array]:
        """The residual sum of squares, the score and the information."""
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
        means, link = self._values.mean(axis=0), self._link
        # Rounding can leave a constant 0 or 1 just inside the range.
        margin = 1e-12 * np.abs(self._values).max(axis=0) if link.lowest == 0 else 0
        outside = ~((means > link.lowest + margin) & (means < link.highest - margin))
        if outside.any():
            raise ValueError(
                f"The {self._link_name} link needs a mean strictly between {link.lowest:g} and "
                f"{link.highest:g}, and that of {listing(self._names[: self._k][outside])} is "
                f"{means[outside][0]:.6g}. Choose other times, or another link."
            )
        return np.concatenate([link.forward(means), np.zeros(len(self._centre))])

    def solve(self) -> tuple[Array, Array, int]:
        """The solution, the whitener of the information there, and the number of steps."""
        parameters = self._start()
        # How far a unit step in each parameter can move a linear predictor.
        ranges = np.concatenate([np.ones(self._k), np.ptp(self._X, axis=0)])
        loss, score, information = self._totals(parameters)
        step = np.ones_like(parameters)
        for count in range(1, _MAX_STEPS + 1):
            try:
                whiten = whitener(information)
            except np.linalg.LinAlgError:
                break
            step = whiten @ (score @ whiten)
            if count == 2 if self._link_name == "identity" else ranges @ np.abs(step) < 1e-9:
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
        """The sandwich; if `corrected`, with each cluster's leverage taken out (HC3)."""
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
        """The whitened information without each cluster."""
        if X.shape[1] * self._k > len(whiten):
            return Downdate(whiten.T @ self._information(X, slopes) @ whiten, _MIN_EIGENVALUE)
        V = times(X, whiten[self._k :])[:, :, None] + whiten[: self._k]
        weights = slopes.reshape(len(X), -1) ** 2
        return downdate(V.reshape(len(X), -1, len(whiten)), weights, _MIN_EIGENVALUE)

    def uncentring(self) -> Array:
        """The linear map from these parameters to those on the user's own columns."""
        matrix = np.eye(len(self._names))
        matrix[: self._k, self._k :] = -self._centre
        return matrix
