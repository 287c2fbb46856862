"""The columns that flow between steps, and how each differs in a replicate."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from functools import cache, cached_property, reduce
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.impute import MissingIndicator, SimpleImputer

from ..._base.errors import Declined
from ..._base.numerics import Array
from ..._data import containers
from ...schemes._deletions import Deletions
from ...statistics._quantiles import Ranks
from ..solvers.problem import dense

# A vector over the rows, as a product of factors. A factor is (a step's number, a column of its
# input): that column, or for an imputer where it is missing. So new rows have it too.
Basis = tuple[tuple[int, int], ...]
NO_LOSSES = np.empty((2, 0), dtype=int)


@dataclass(frozen=True)
class Move:
    """In replicate j, the column x is (x + Σ terms[b][j]·b − origin[j]) / (1 + stretch[j])."""

    stretch: Any = 0.0
    origin: Any = 0.0
    terms: dict[Basis, Array] = field(default_factory=dict)
    # If the one term marks imputed cells, their value in the full sample.
    fill: float | None = None

    @property
    def keeps_units(self) -> bool:
        return not (np.any(self.stretch) or np.any(self.origin))

    def affects(self) -> Any:
        """Mark the deletions in which the column differs from the full fit's."""
        return reduce(np.logical_or, [self.stretch, self.origin, *self.terms.values()])

    def times(self, factor: float) -> "Move":
        terms = {basis: sizes * factor for basis, sizes in self.terms.items()}
        fill = None if self.fill is None else self.fill * factor
        return Move(self.stretch, self.origin * factor, terms, fill)


@dataclass
class Columns:
    """A fitted step's output for all rows, computed lazily, and what each deletion does to it."""

    compute: Callable[[], Any]
    moves: dict[int, Move] = field(default_factory=dict)
    # (deletions, columns): that replicate lacks that column, whose rows it has deleted. −1 is a
    # reference category, which has no column and passes its place to another.
    losses: Array = field(default_factory=NO_LOSSES.copy)
    # If these are others side by side: each of those, and its multiplier.
    parts: list[tuple["Columns", float]] | None = None

    @cached_property
    def data(self) -> Any:
        return self.compute()

    @property
    def width(self) -> int:
        if self.parts is not None:
            return sum(part.width for part, _ in self.parts)
        return containers.column_count(containers.standardise(self.data))

    @cached_property
    def matrix(self) -> Any:
        """The data as a dense or sparse matrix of floats."""
        if self.parts:
            blocks = [part.matrix if w == 1 else part.matrix * w for part, w in self.parts]
            is_sparse = any(map(sparse.issparse, blocks))
            return sparse.hstack(blocks, format="csr") if is_sparse else np.hstack(blocks)
        data = containers.standardise(self.data)
        if sparse.issparse(data):
            return data.astype(float, copy=False)
        try:
            return containers.as_matrix(data)
        except ValueError as error:
            raise Declined("X holds numbers as text") from error

    @cached_property
    def table(self) -> Array:
        """The data as a dense array with a row for each column."""
        return np.ascontiguousarray(dense(self.matrix).T)


class Asked(Enum):
    """The rows at which the replicates will be asked to predict."""

    NO_ROWS = auto()
    DELETED_ROWS = auto()
    NEW_ROWS = auto()


@dataclass
class Context:
    """What the steps of one Pipeline share."""

    deletions: Deletions
    weights_of: Callable[[Any], Array | None]
    asked: Asked
    # The deletions as a step that is given weights sees them.
    with_weights: Deletions
    # Each step so far, with its input.
    visited: list[tuple[Any, Columns]] = field(default_factory=list)

    @cached_property
    def to_refit(self) -> Array:
        return np.zeros(self.deletions.count, dtype=bool)

    @property
    def step_number(self) -> int:
        return len(self.visited) - 1

    @property
    def n_base(self) -> int:
        """The number of rows that the full fit saw."""
        return self.deletions.n_base

    def refit(self, which: Any) -> None:
        self.to_refit[which] = True

    def refit_losses(self, given: Columns) -> None:
        """Refit the deletions that lose a column of `given`, for a step that cannot follow that."""
        self.refit(given.losses[0])

    def refit_moves(self, step: Any, moves: Iterable[Move]) -> None:
        """Refit the deletions that these moves affect, or decline if they are most of them."""
        moved = np.zeros_like(self.to_refit)
        for move in moves:
            moved |= move.affects()
        self.refit_few(step, moved, "follows a step whose output changes with most deletions")

    def refit_few(self, step: Any, marked: Array, reason: str) -> None:
        """Refit the marked deletions, or decline if they are most of them."""
        if marked.mean() > 0.5:
            raise Declined(f"{type(step).__name__} {reason}")
        self.refit(marked)


def vectors(bases: list[Basis], visited: list[tuple[Any, Columns]], n_rows: int) -> Array:
    """Evaluate the bases, as (bases, rows), from `visited`, which has each step with its input."""

    @cache
    def factors(number: int) -> Array:
        step, given = visited[number]
        return missing_cells(step, given) if type(step) is SimpleImputer else given.table

    found = np.ones((len(bases), n_rows))
    for vector, basis in zip(found, bases, strict=True):
        for number, column in basis:
            vector *= factors(number)[column]
    return found


def marks_nan(step: Any) -> bool:
    marker = step.missing_values
    return marker is not None and bool(containers.missing_mask(np.array([marker], dtype=object))[0])


def missing_cells(step: Any, given: Columns) -> Array:
    """Mark the cells that an imputer treats as missing: shape (columns, rows)."""
    if marks_nan(step) and step.strategy in ("mean", "median"):
        return np.isnan(given.table)
    if marks_nan(step) and not isinstance(step.missing_values, float):  # pandas' NA
        return np.array([containers.missing_mask(c) for c in containers.columns(given.data)])
    finder = MissingIndicator(missing_values=step.missing_values, features="all", sparse=False)
    cells = finder.set_output(transform="default").fit_transform(given.data)
    return np.ascontiguousarray(cells.T)


def ranks_of(step: Any, given: Columns, position: int, context: Context) -> tuple[Ranks, Move]:
    """Return a column's `Ranks` in the full fit's units, and the part of its move that is kept.

    The ranks follow an imputed value. Deletions that any other term affects are left to refitting.
    """
    column, move = given.table[position], given.moves.get(position, Move())
    if move.terms and move.fill is None:
        context.refit_moves(step, [Move(terms=move.terms)])
        move = replace(move, terms={})
    if not move.terms:
        return Ranks(column, context.deletions), move
    ((basis, sizes),) = move.terms.items()
    imputed = vectors([basis], context.visited, len(column))[0] != 0
    return Ranks(np.where(imputed, np.nan, column), context.deletions, move.fill + sizes), move
