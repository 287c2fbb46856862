"""Metrics of the confusion matrix, which are functions of three sums for each class.

With unweighted rows there is one distinct replicate for each cell of the matrix.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.errors import Declined
from .._base.numerics import Array, blocks
from .._data.labels import question_spelling
from ..schemes._deletions import Rows
from ._base import Weighing
from ._scored import MetricPath, Scored

_MAX_CELLS = 2 * 10**8
# The fraction of a deletion that is taken to either side for a derivative.
_STEP = 1e-3


@dataclass
class Counts:
    """The confusion matrix's weighted diagonal and margins, each of shape (classes, replicates).

    `agreed` counts a class's rows that were predicted rightly; for a weighted kappa, partly so.
    """

    agreed: Array
    true: Array
    predicted: Array


Formula = Callable[[Counts], Array]


def _path(make: Callable[[list[Any], dict[str, Any]], Formula]) -> MetricPath:
    def path(scored: Scored) -> tuple[Array, Array]:
        (ours, true), (theirs, predicted) = map(scored.classes, (scored.truth, scored.predicted))
        gaps = [scored.takes_a_class(true), scored.takes_a_class(predicted)]
        names = sorted({*ours, *theirs})
        if names not in (ours, theirs):
            question_spelling(names, "the true and predicted labels")
        if len(names) > 2000:
            raise Declined("there are over 2,000 classes")
        true, predicted = (
            codes if own == names else np.array([names.index(name) for name in own])[codes]
            for own, codes in ((ours, true), (theirs, predicted))
        )
        agreement = _agreement(len(names), scored.options.get("weights"))
        estimate, shifts = _shifts(make(names, scored.options), true, predicted, agreement, scored)
        shifts[np.concatenate(gaps)] = np.nan
        return estimate, shifts

    return path


def _agreement(count: int, weighting: str | None) -> Array:
    """Return the matrix of kappa's agreement weights between classes (Cohen, 1968)."""
    apart = np.abs(np.subtract.outer(np.arange(count), np.arange(count))) / max(count - 1, 1)
    return np.eye(count) if weighting is None else 1 - apart ** (1 if weighting == "linear" else 2)


def _shifts(
    formula: Formula, true: Array, predicted: Array, agreement: Array, scored: Scored
) -> tuple[Array, Array]:
    deletions, weights, count = scored.deletions, scored.weights, len(agreement)
    cells = true * count + predicted
    matrix = np.bincount(cells, deletions.base_weights(weights), count**2).reshape(count, count)
    agreed = (matrix * agreement).sum(axis=1)
    totals = np.array([agreed, matrix.sum(axis=1), matrix.sum(axis=0)])[..., None]
    estimate = formula(Counts(*totals))

    def terms(cells: Array) -> Array:
        own, given = (np.arange(count)[:, None] == codes for codes in np.divmod(cells, count))
        return np.array([own * agreement.take(cells), own, given])

    def shifts_of(removed: Array) -> Array:
        if not deletions.is_infinitesimal:
            return formula(Counts(*(totals - removed))) - estimate
        step = _STEP / deletions.share
        lower, higher = (formula(Counts(*(totals - side * removed))) for side in (step, -step))
        return (lower - higher) / (2 * step)

    if isinstance(deletions, Rows) and weights is None:
        by_cell, filled = np.zeros((count**2, len(estimate))), np.flatnonzero(matrix)
        for part in blocks(len(filled), count):
            by_cell[filled[part]] = shifts_of(deletions.share * terms(filled[part])).T
        return estimate[:, 0], by_cell.take(cells, axis=0)
    shifts = np.empty((deletions.count, len(estimate)))
    table = terms(np.arange(count**2)) if count <= 16 else None
    indicators = np.broadcast_to(0, (count, len(cells)))
    for part, rows, piece in Weighing(deletions, weights).pieces(indicators):
        if 3 * count * (rows.stop - rows.start) > _MAX_CELLS:
            raise Declined(
                f"{count} classes in so many rows need too much memory under this scheme"
            )
        own = terms(cells[rows]) if table is None else table.take(cells[rows], axis=-1)
        shifts[part] = shifts_of(piece.removed(own)).T
    return estimate[:, 0], shifts


def _ratio(top: Array, bottom: Array, undefined: float = 0.0) -> Array:
    return np.where(bottom > 0, top / bottom, undefined)


@_path
def accuracy(names: list[Any], options: dict[str, Any]) -> Formula:
    return lambda c: (c.agreed.sum(axis=0) / c.true.sum(axis=0))[None]


@_path
def balanced_accuracy(names: list[Any], options: dict[str, Any]) -> Formula:
    def formula(c: Counts) -> Array:
        count = (c.true > 0).sum(axis=0)
        score = _ratio(c.agreed, c.true).sum(axis=0) / count
        return ((score * count - 1) / (count - 1) if options["adjusted"] else score)[None]

    return formula


def f_measure(beta: float | None) -> MetricPath:
    """Return the F-score's fast path. β is 0 for precision, ∞ for recall; None reads the option."""

    def make(names: list[Any], options: dict[str, Any]) -> Formula:
        average, undefined = options["average"], options["zero_division"]
        undefined = 0.0 if isinstance(undefined, str) else undefined
        share = 1 / (1 + (options["beta"] if beta is None else beta) ** 2)
        wanted = [options["pos_label"]] if average == "binary" else options["labels"]
        wanted = names if wanted is None else list(wanted)
        if not set(wanted) <= set(names):
            raise Declined("a label that was asked for is not in the data")
        chosen = [names.index(name) for name in wanted]

        def formula(c: Counts) -> Array:
            agreed, true = c.agreed[chosen], c.true[chosen]
            sizes = share * c.predicted[chosen] + (1 - share) * true
            if average == "micro":
                agreed, sizes = agreed.sum(axis=0)[None], sizes.sum(axis=0)[None]
            scores = _ratio(agreed, sizes, undefined)
            if average not in ("macro", "weighted"):
                return scores
            weights = ~np.isnan(scores) * (true if average == "weighted" else 1)
            return (np.nansum(scores * weights, axis=0) / weights.sum(axis=0))[None]

        return formula

    return _path(make)


@_path
def matthews(names: list[Any], options: dict[str, Any]) -> Formula:
    """Return the formula of Matthews' correlation, for any number of classes (Gorodkin, 2004)."""

    def formula(c: Counts) -> Array:
        total = c.true.sum(axis=0)
        covariance = c.agreed.sum(axis=0) * total - (c.true * c.predicted).sum(axis=0)
        first, second = ((n * (n.sum(axis=0) - n)).sum(axis=0) for n in (c.true, c.predicted))
        return _ratio(covariance, np.sqrt(first * second))[None]

    return formula


@_path
def kappa(names: list[Any], options: dict[str, Any]) -> Formula:
    disagreement = 1 - _agreement(len(names), options["weights"])

    def formula(c: Counts) -> Array:
        total = c.true.sum(axis=0)
        by_chance = (c.true * (disagreement @ c.predicted)).sum(axis=0) / total
        return 1 - ((total - c.agreed.sum(axis=0)) / by_chance)[None]

    return formula
