"""The influence function of a smooth model or statistic, by perturbing `sample_weight`."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from .._base.numerics import Array
from .._data.bound import Bound, Replicates
from ..schemes._deletions import Deletions
from .loop import Batch

# Large enough to stand above solver error. What it leaves out goes as (step × leverage)².
_STEP = 1e-2


def require_differentiable(bound: Bound) -> None:
    if bound.facts.is_stepwise or not bound.facts.is_smooth:
        raise ValueError(
            f"method='infinitesimal' needs a smooth statistic, and {bound.name} is not smooth "
            "in its weights. Use method='auto' with cv='auto'."
        )
    if name := bound.facts.part_without_weights:
        raise ValueError(
            f"method='infinitesimal' perturbs sample_weight, which {name} does not take. "
            "Use method='auto'."
        )


@dataclass
class Perturbation:
    bound: Bound
    deletions: Deletions

    def __call__(self, j: int) -> Array:
        """Return the parameters with deletion j's weight a little lower, and a little higher."""
        sides = []
        for factor in (1 - _STEP, 1 + _STEP):
            factors = np.ones(self.deletions.n_rows)
            factors[self.deletions.rows(j)] = factor
            sides.append(self.bound.reweighted(factors))
        if not np.isfinite(sides).all():
            raise ValueError("the perturbed estimate is not finite")
        return np.array(sides)


def central_differences(job: Perturbation, batches: Iterable[Batch], estimate: Array) -> Replicates:
    """Return minus the derivative in each deletion's weight, from the batches of that job."""
    base = job.bound.reweighted(np.ones(job.deletions.n_rows))
    shifts = np.full((job.deletions.count, len(base)), np.nan)
    replicates = Replicates(estimate, shifts, "influence by perturbing sample_weight")
    replicates.second_differences = np.zeros(len(base))
    for batch in batches:
        replicates.failures |= batch.failures
        for j, (lower, higher) in zip(batch.which, batch.values, strict=True):
            shifts[j] = (lower - higher) / (2 * _STEP)
            replicates.second_differences += ((lower + higher - 2 * base) / (2 * _STEP)) ** 2
    return replicates
