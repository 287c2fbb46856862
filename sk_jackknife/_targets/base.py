"""The one interface through which engines see a statistic or a model."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from .._errors import listing
from .._numerics import Array
from .._sample import Sample
from .._values import Layout


class Target(ABC):
    sample: Sample
    layout: Layout
    name: str
    # False for quantiles and the like, whose delete-one variance is inconsistent.
    is_smooth = True
    # The full-sample fit, where the target is a model.
    model: Any = None

    @property
    @abstractmethod
    def estimate(self) -> Array:
        """The parameters on the full sample."""

    @abstractmethod
    def evaluate(self, rows: Array) -> Array:
        """The parameters on some of the rows, in the order of the full sample's."""

    @abstractmethod
    def part_without_weights(self) -> str | None:
        """The name of a part that learns from the rows and takes no weights, if there is one."""

    @abstractmethod
    def reweighted(self, factors: Array) -> Array:
        """The parameters on all the rows, with each row's weight multiplied by its factor."""

    def converged(self) -> "Target":
        """The same target with its solver run to convergence; itself if it has none."""
        return self

    def reseeded(self) -> "Target":
        """The same target under another random seed; itself if it takes none."""
        return self

    def check_before_refits(self) -> None:  # noqa: B027
        """Raise for a fault in the full fit that a fast path would have found on its way."""

    def check_shifts(self, shifts: Array) -> None:  # noqa: B027
        """Raise if the finished shifts show that nothing was really refitted."""


def require_finite(target: Target, estimate: Array) -> None:
    if bad := [target.layout.names[i] for i in np.flatnonzero(~np.isfinite(estimate))]:
        raise target.sample.missing_error(target.name) or ValueError(
            f"The full-sample estimate of {listing(bad)} is undefined (NaN or inf), so there is "
            "nothing to jackknife. Check the statistic on the whole data."
        )
