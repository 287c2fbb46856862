"""The gradient of a GLM near its optimum: its derivatives there, and its exact value nearby.

Everything is in whitened coordinates, where the Hessian is the identity. The gradient at a shift
δ is then δ plus a remainder, Σ wᵢvᵢ[ℓ'(ηᵢ + vᵢᵀδ) − ℓ'(ηᵢ) − ℓ''(ηᵢ)vᵢᵀδ], which `Sweep` computes
exactly. Here ℓ is the loss, ηᵢ the linear predictor and vᵢ the whitened row; ℓ'(ηᵢ) is the row's
score. Its sensitivity, ‖vᵢ‖, is the most that a shift of length 1 can move ηᵢ. The bounds rest on
the loss being generalised self-concordant, |ℓ‴| ≤ rate·ℓ'' (Bach, 2010).
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._base.linalg import times
from ..._base.numerics import Array, blocks
from .objective import Objective

# The time of one exponential and its surrounding arithmetic, in multiply-adds of a matrix product.
_EXP_COST = 120
_RUN_LENGTH = 4096


class Optimum:
    """The objective's derivatives at its optimum.

    The first `n_free` coordinates are the whitened parameters. The rest are not solved for: the
    coefficients of the `extra` columns, then the `inactive` parameters. They are scaled by their
    `norms`, so that the Hessian has ones on its diagonal there too.
    """

    def __init__(
        self,
        objective: Objective,
        parameters: Array,
        whiten: Array,
        row_weights: Array,
        extra: Array | None = None,
        inactive: Array | None = None,
    ) -> None:
        self.family, self.n_free, self.inactive = objective.family, whiten.shape[1], inactive
        # These stay those of the objective's own columns.
        self.own, self.own_parameters, self.own_whiten = objective, parameters, whiten
        self.eta = objective.predictor(parameters)
        if extra is not None or inactive is not None:
            objective, parameters, whiten = self._extended(extra, inactive)
        self.objective, self.parameters, self.whiten = objective, parameters, whiten
        self.size = whiten.shape[1]
        self.directions = self.family.directions(self.eta)
        self.scores = self.family.gradient(self.eta.copy(), objective.y)
        self.second = self.family.derivative(2, self.eta, objective.y)
        # The weight of each row in whichever replicate has it.
        self.row_weights = row_weights
        dims, width = parameters.shape
        self._by_column = whiten.reshape(dims, width, -1).swapaxes(0, 1).reshape(width, -1)
        # Kept whole only where that is no larger than X, and its rows are read many times.
        is_kept = dims == 1 and not self.family.is_quadratic
        self._whitened = objective.X @ whiten if is_kept else None

    def _extended(
        self, extra: Array | None, inactive: Array | None
    ) -> tuple[Objective, Array, Array]:
        own, (dims, width) = self.own, self.own_parameters.shape
        X = own.X if extra is None else np.hstack([own.X, extra])
        padding = (0, X.shape[1] - width)
        objective = Objective(own.family, X, own.y, own.weights, np.pad(own.penalty, padding))
        parameters = np.pad(self.own_parameters, [(0, 0), padding])
        places = np.arange(parameters.size).reshape(dims, -1)
        fixed = places[:, width:].ravel()
        if inactive is not None:
            fixed = np.append(fixed, places[:, :width][inactive])
        hessian = objective.hessian(self.eta)
        self.norms = np.sqrt(np.abs(hessian.diagonal()[fixed]))
        self.norms[self.norms == 0] = 1
        whiten = np.zeros((parameters.size, self.n_free + len(fixed)))
        whiten[places[:, :width].ravel(), : self.n_free] = self.own_whiten
        whiten[fixed, self.n_free + np.arange(len(fixed))] = 1 / self.norms
        self.hessian = whiten.T @ hessian @ whiten
        self.hessian[: self.n_free, : self.n_free] = np.eye(self.n_free)
        self.fixed_gradient = objective.gradient(parameters, self.eta).ravel()[fixed]
        return objective, parameters, whiten

    def design(self, rows: Array | slice) -> Array:
        """Return the map from a whitened shift to these rows' predictors: (..., dims, size)."""
        if self._whitened is None:
            moved = times(self.objective.X[rows], self._by_column)
        elif isinstance(rows, slice):
            moved = self._whitened[rows]
        else:
            moved = self._whitened.take(rows, axis=0)
        return moved.reshape(*moved.shape[:-1], -1, self.size)

    def along_directions(self, rows: Array | slice, design: Array) -> Array:
        return design if self.directions is None else self.directions[rows] @ design

    @cached_property
    def _row_sizes(self) -> Array:
        """Each row's sensitivity, and its leverage per unit weight, from one pass over X."""
        sizes = np.empty((2, len(self.row_weights)))
        for rows in blocks(sizes.shape[1], self.size * self.second.shape[1]):
            V = self.along_directions(rows, self.design(rows))
            free, fixed = V[..., : self.n_free], V[..., self.n_free :]
            squares = np.einsum("ncp,ncp->nc", free, free)
            sizes[1, rows] = np.einsum("nc,nc->n", squares, self.second[rows])
            if fixed.size:
                squares += np.einsum("ncp,ncp->nc", fixed, fixed)
            sizes[0, rows] = np.sqrt(squares.max(axis=1))
        sizes[:, ~(self.row_weights > 0)] = 0
        return sizes

    @property
    def sensitivity(self) -> Array:
        """For each row, the most that a whitened shift of length 1 can move its predictor."""
        return self._row_sizes[0]

    def leverages(self) -> Array:
        """Return each row's leverage: its share of the Hessian of the free parameters."""
        return self.row_weights * self._row_sizes[1]

    def derivative_bound(self, order: int, sensitivity: Array) -> float:
        """Bound the norm of the derivative tensor of `order`, over rows with `sensitivity` > 0."""
        envelope = self.family.envelope(order, self.eta, self.objective.y)
        scale = (self.row_weights * sensitivity ** (order - 2))[:, None]
        bound = self.objective.curvature(np.where(scale > 0, envelope * scale, 0), self.directions)
        bound = self.whiten.T @ bound @ self.whiten
        return float(np.linalg.eigvalsh(bound)[-1]) if np.isfinite(bound).all() else np.inf

    @cached_property
    def third_derivative_bound(self) -> float:
        return self.derivative_bound(3, self.sensitivity)

    def hessian_drift(self, lengths: Array) -> Array:
        """Return a bound on the change in the Hessian within these distances of the optimum."""
        if self.family.is_quadratic:
            return np.zeros_like(lengths)
        growth = np.exp(self.family.rate * self._top_sensitivity * lengths)
        return self.third_derivative_bound * lengths * growth

    @cached_property
    def _top_sensitivity(self) -> float:
        return float(self.sensitivity.max())

    @cached_property
    def penalty_share(self) -> float:
        """The L2 penalty's largest share of the Hessian in any direction."""
        penalty, whiten = np.tile(self.own.penalty, len(self.parameters)), self.own_whiten
        return float(np.linalg.eigvalsh((whiten.T * penalty) @ whiten)[-1])

    @cached_property
    def variances(self) -> Array:
        """The diagonal of the inverse Hessian, in the shape of the parameters."""
        return (self.own_whiten**2).sum(axis=1).reshape(self.own_parameters.shape)

    def sweep_cost(self, n_rows: int) -> float:
        return n_rows * (2 * self.size + _EXP_COST * self.second.shape[1])


class Sweep:
    """The gradient's exact remainder, summed over some rows, as a function of many shifts."""

    def __init__(self, optimum: Optimum, rows: Array) -> None:
        objective, whiten = optimum.objective, optimum.whiten
        self._optimum, self._rows = optimum, rows[objective.weights[rows] > 0]
        gradient, curvature = np.zeros(optimum.parameters.shape), np.zeros((len(whiten),) * 2)
        for some in self._runs():
            X, weights = objective.X[some], objective.weights[some]
            gradient += (optimum.scores[:, some] * weights) @ X
            directions = None if optimum.directions is None else optimum.directions[some]
            second = optimum.second[some] * weights[:, None]
            curvature += replace(objective, X=X).curvature(second, directions)
        # These rows' share of the gradient and the Hessian at the optimum.
        self.gradient, self.hessian = gradient.ravel() @ whiten, whiten.T @ curvature @ whiten

    def _runs(self) -> Iterator[Array]:
        """Yield the rows a few thousand at a time, so that the design is never copied whole."""
        return (self._rows[part] for part in blocks(len(self._rows), 1, _RUN_LENGTH))

    def __call__(self, shifts: Array) -> Array:
        remainders = -shifts @ self.hessian
        remainders -= self.gradient
        for rows in self._runs():
            self._add_gradients(rows, shifts, remainders)
        return remainders

    def _add_gradients(self, rows: Array, shifts: Array, totals: Array) -> None:
        optimum, objective = self._optimum, self._optimum.objective
        dims, width = optimum.parameters.shape
        X, y = objective.X[rows], objective.y[:, rows, None]
        # With η as further columns, one product gives the shifted predictor.
        with_eta = np.hstack([X, optimum.eta[:, rows].T])
        X *= objective.weights[rows, None]
        for part in blocks(len(shifts), dims, 512):
            moves = np.empty((dims, width + dims, part.stop - part.start))
            moves[:, :width] = (optimum.whiten @ shifts[part].T).reshape(dims, width, -1)
            moves[:, width:] = np.eye(dims)[..., None]
            gradients = np.zeros((dims, width, moves.shape[2]))
            # Narrow blocks stay in cache, and are too small for BLAS to wake its threads.
            for few in blocks(len(rows), moves[:, 0].size, max(2**15, 1024 * width)):
                gradients += X[few].T @ optimum.family.gradient(with_eta[few] @ moves, y[:, few])
            totals[part] += gradients.reshape(dims * width, -1).T @ optimum.whiten
