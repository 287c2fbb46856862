"""Leverage and Cook's distance, from what a solver has at hand.

A row's leverage is w·xᵀH⁻¹x, for the Hessian H and the row's weight w in it, and a group's is the
sum of its rows'. Cook's (1977) distance is δᵀHδ/(p·φ), for the exact shift δ, p parameters and the
dispersion φ (Pregibon, 1981). Under a penalty p is the sum of the leverages.
"""

import numpy as np

from .._base.numerics import Array
from .problem import Problem


def diagnostics(
    problem: Problem, leverages: Array, squares: Array, pearson: Array | None
) -> dict[str, Array] | None:
    """`squares` has δᵀHδ for each deletion and output.

    `pearson` is each output's sum of squared Pearson residuals; None if the dispersion is 1.
    """
    if not problem.deletions.is_partition or problem.deletions.share != 1:
        return None
    n_parameters, weights = leverages.sum(), problem.weights
    n_rows = len(problem.Y) if weights is None else np.count_nonzero(weights)
    dispersion = np.ones(1) if pearson is None else pearson / (n_rows - n_parameters)
    distances = squares @ (1 / (n_parameters * dispersion * len(dispersion)))
    return {"leverage": leverages, "cooks_distance": distances}
