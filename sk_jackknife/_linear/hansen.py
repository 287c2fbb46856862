"""The degrees of freedom and scale of Hansen's adjusted interval.

From Hansen (2025), "Jackknife standard errors for clustered regression". For coefficient c of the
weighted design X, with A = (XᵀX)⁻¹, let u_g = X_g(XᵀX − X_gᵀX_g)⁺e_c, and let W have the rows
u_gᵀX_g. Under independent normal errors Σδ² is a quadratic form with the matrix

    L = diag(‖u_g‖²) − W A Wᵀ,

so it is near a scaled χ² with K = tr(L)²/tr(L²) degrees of freedom, and a² = tr(L)/A_cc times the
true variance. In whitened coordinates A is I, and tr(L²) needs only WᵀW, which is p × p. An L2
penalty counts as rows that are never deleted.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from .._base.errors import Declined
from .._base.linalg import Spectrum, is_well_conditioned, times, whitener
from .._base.numerics import Array, blocks
from .._models.composites import unwrap
from .._models.model import BoundModel
from ..schemes._deletions import Deletions
from .glm.families import Normal, Response
from .glm.objective import Objective
from .glm.taylor import pair_products
from .pipeline.problem import PipelineProblem, problem_of
from .solvers.entries import fast_entry
from .solvers.fixed_effects import absorb
from .solvers.likelihood import Likelihood
from .solvers.problem import Problem

# The most numbers in the matrices WᵀW that are held at once.
_MAX_CELLS = 2**24


def hansen_adjustment(bound: BoundModel, deletions: Deletions, retuned: bool) -> Array:
    """Return Hansen's (K, a) for each parameter; NaN but for least squares and GLM coefficients.

    The scale holds only where a replicate does nothing but delete rows. It is NaN for a coefficient
    whose column moves, and for all of them if a search has `retuned` some replicate.
    """
    with suppress(Declined), np.errstate(all="ignore"):
        fast_entry(unwrap(bound.model)[1])
        positions = bound.parameters.linear_positions()
        if deletions.is_partition and positions is not None:
            pipeline = problem_of(bound, deletions, as_tuned=True)
            outputs, columns = np.divmod(positions, pipeline.problem.fitted.shape[1])
            adjustment = _adjustment(pipeline.problem, outputs, columns)
            adjustment[1, _moving(pipeline)[columns] | retuned] = np.nan
            return adjustment
    return np.full((2, len(bound.estimate)), np.nan)


def _moving(pipeline: PipelineProblem) -> Array:
    """Mark the parameters, intercept first, whose meaning a Pipeline changes in some replicate."""
    moves_all = pipeline.problem.drift is not None or bool(pipeline.target_moves)
    moving = np.full(pipeline.problem.fitted.shape[1], moves_all)
    for column, move in pipeline.moves.items():
        moving[0] |= np.any(move.origin)
        moving[1 + column] |= np.any(move.stretch)
    return moving


def _adjustment(problem: Problem, outputs: Array, columns: Array) -> Array:
    penalty, is_quadratic = problem.penalty, problem.response.family.is_quadratic
    if penalty.l1 or penalty.positive or np.ptp(penalty.l2):
        raise Declined("the coefficients are not linear in y")
    if is_quadratic and penalty.is_absent and (absorbed := absorb(problem)):
        problem, columns = absorbed[0], 1 + np.searchsorted(absorbed[1], columns)
    if is_quadratic:  # its outputs share one design
        problem = replace(problem, response=Response(Normal(), problem.response.y[:1]))
    likelihood = Likelihood(problem)
    objective = likelihood.objective
    eta = np.zeros_like(objective.y)
    if not is_quadratic:
        eta = objective.predictor(likelihood.parameters(problem.fitted))
    weights = objective.family.information(eta, objective.y) * objective.weights[:, None]
    directions = objective.family.directions(eta)
    whiten = _whitener(objective, weights, directions)
    report = likelihood.report(whiten)
    wanted = report[:, np.minimum(outputs, report.shape[1] - 1), columns].T
    design = _Design(objective.X, weights, directions, whiten, problem.deletions)
    parts = blocks(len(wanted), whiten.shape[1] ** 2, _MAX_CELLS)
    return np.hstack([design.adjustment(wanted[part]) for part in parts])


def _whitener(objective: Objective, weights: Array, directions: Array | None) -> Array:
    """Return T with TᵀHT = I for the penalised Fisher information H, within H's numerical rank."""
    information = objective.curvature(weights, directions)
    information[np.diag_indices_from(information)] += np.tile(objective.penalty, len(objective.y))
    if is_well_conditioned(information):
        return whitener(information)
    if directions is None:  # the design itself keeps the digits that its square has lost
        rows = np.vstack([objective.X * np.sqrt(weights), np.diag(np.sqrt(objective.penalty))])
        return Spectrum.of_design(rows, None, None).whitener
    scale = np.sqrt(np.where(information.diagonal() > 0, information.diagonal(), 1))
    values, vectors = np.linalg.eigh(information / np.outer(scale, scale))
    return (vectors / np.sqrt(values) / scale[:, None])[:, values > 1e-12 * values[-1]]


@dataclass
class _Design:
    X: Array
    weights: Array
    directions: Array | None
    whiten: Array
    deletions: Deletions

    def _whitened(self, rows: Array) -> Array:
        """Return each deletion's weighted, whitened rows: (deletions, rows × directions, size)."""
        size, width = self.whiten.shape[1], self.X.shape[1]
        by_column = self.whiten.reshape(-1, width, size).swapaxes(0, 1).reshape(width, -1)
        V = times(self.X.take(rows, axis=0), by_column).reshape(*rows.shape, -1, size)
        V = V if self.directions is None else self.directions[rows] @ V
        V *= np.sqrt(self.weights[rows])[..., None]
        return V.reshape(len(rows), -1, size)

    def adjustment(self, wanted: Array) -> Array:
        """Return K and a for each coefficient c, whose whitened e_c is a row of `wanted`."""
        (k, size), dims = wanted.shape, self.weights.shape[1]
        trace, squares, products = np.zeros(k), np.zeros(k), np.zeros((k, size, size))
        upper = np.triu_indices(size)
        packed = np.zeros((k, len(upper[0])))
        single = np.max(self.deletions.sizes) * dims == 1
        for _, rows in self.deletions.batches(size * dims, extra=0 if single else k * size):
            V = self._whitened(rows)
            if single:
                # Then each row of W is the whitened row times a number.
                leverages = np.einsum("bp,bp->b", V[:, 0], V[:, 0])[:, None]
                diagonal = (V[:, 0] @ wanted.T * _gains(leverages)) ** 2
                lengths = diagonal * leverages
                packed += (pair_products(np.ascontiguousarray(V[:, 0].T)) @ diagonal).T
            else:
                leverages, axes = _leverages(V)
                along = wanted @ axes.swapaxes(1, 2) * _gains(leverages)[:, None]
                diagonal = np.einsum("bks,bks,bs->bk", along, along, leverages)
                W = (along * leverages[:, None] @ axes).swapaxes(0, 1)
                lengths = np.einsum("kbp,kbp->bk", W, W)
                products += W.swapaxes(1, 2) @ W
            trace += (diagonal - lengths).sum(axis=0)
            squares += np.einsum("bk,bk->k", diagonal, diagonal - 2 * lengths)
        squares += (products**2).sum(axis=(1, 2)) + packed**2 @ np.where(np.equal(*upper), 1, 2)
        return np.array([trace**2 / squares, np.sqrt(trace / (wanted**2).sum(axis=1))])


def _gains(leverages: Array) -> Array:
    """Return 1/(1 − leverage), or 0 along a direction that the deletion leaves unidentified."""
    return np.where(leverages < 1 - 1e-10, 1 / (1 - leverages), 0)


def _leverages(V: Array) -> tuple[Array, Array]:
    """Return the eigenvalues of VᵀV for each deletion, and its eigenvectors as rows."""
    if V.shape[1] < V.shape[2]:
        _, values, axes = np.linalg.svd(V, full_matrices=False)
        return values**2, axes
    values, axes = np.linalg.eigh(V.swapaxes(1, 2) @ V)
    return values, axes.swapaxes(1, 2)
