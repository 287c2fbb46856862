"""The data of one jackknife: paired containers, and the arguments that go with their rows."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from scipy import sparse

from .._base.errors import row_name, silenced, warn
from .._base.numerics import Array
from .._base.storage import stored_as
from . import containers
from .dtypes import has_narrow_numbers, widened, widened_as_written

_DROP_OR_IMPUTE = "Drop or impute such rows, or use a statistic or Pipeline that handles them."
_KEEP_THE_DESIGN = (
    "Give such rows a sample_weight of zero, in any replicate weights too, as in sample_weight="
    "w * y.notna(); dropping them would change the design."
)


@stored_as("sample")
@dataclass(frozen=True)
class Sample:
    """The input arrays, with the keyword arguments that have a value per row and the rest."""

    arrays: tuple[Any, ...]
    row_params: dict[str, Any] = field(default_factory=dict)
    fixed_params: dict[str, Any] = field(default_factory=dict)
    # If not, the arrays are separate samples, and rows are numbered through them all.
    paired: bool = True
    # Of a part of the user's data, such as a subgroup: the user's labels for its rows.
    labels: Any = None
    # Whether the rows belong to a survey's design, which reweights them, so none may be dropped.
    is_survey: bool = False

    @classmethod
    def build(
        cls, arrays: tuple[Any, ...], params: dict[str, Any] | None = None, paired: bool = True
    ) -> Self:
        arrays, params = tuple(containers.standardise(array) for array in arrays), params or {}
        if not paired:
            if any(is_weight(name) and value is not None for name, value in params.items()):
                raise ValueError(
                    "Independent samples cannot share one sample_weight. Stack them, and use "
                    "cv=Survey(strata=...)."
                )
            return cls(arrays, {}, {n: v for n, v in params.items() if not is_weight(n)}, False)
        lengths = [array.shape[0] for array in arrays]
        if len(set(lengths)) > 1:
            raise ValueError(
                f"Paired inputs must have the same number of rows; got inconsistent numbers "
                f"of samples: {lengths}. If these are independent samples, pass "
                "cv=Independent(), from sk_jackknife.schemes."
            )
        for position, array in enumerate(arrays[1:], 2):
            check_pairing(arrays[0], array, "y" if len(arrays) == 2 else f"input {position}")
        row_params, fixed_params = {}, {}
        for name, value in params.items():
            check_pairing(arrays[0], value, name)
            if is_weight(name):
                if value is not None:
                    row_params[name] = _checked_weights(value, lengths[0])
            elif _length(value) == lengths[0]:
                row_params[name] = containers.standardise(value, name)
            else:
                fixed_params[name] = value
        return cls(arrays, row_params, fixed_params)

    @property
    def lengths(self) -> list[int]:
        return [array.shape[0] for array in self.arrays]

    @property
    def n_rows(self) -> int:
        return self.arrays[0].shape[0] if self.paired else sum(self.lengths)

    @property
    def params(self) -> dict[str, Any]:
        return self.fixed_params | self.row_params

    @property
    def weights(self) -> Array | None:
        return self.row_params.get("sample_weight")

    @property
    def any_weights(self) -> Array | None:
        """The sample's weights, or else those that are named for the last of a Pipeline's steps."""
        named = [value for name, value in self.row_params.items() if is_weight(name)]
        return named[-1] if named and self.weights is None else self.weights

    @property
    def row_labels(self) -> Any:
        return containers.row_labels(self.arrays[0]) if self.labels is None else self.labels

    def split(self, rows: Array) -> list[Array]:
        """Split sorted positions in the samples laid end to end into positions within each."""
        starts = np.cumsum([0, *self.lengths[:-1]])
        parts = np.split(rows, np.searchsorted(rows, starts[1:]))
        return [part - start for part, start in zip(parts, starts, strict=True)]

    def take(self, rows: Array) -> Self:
        if not self.paired:
            return replace(self, arrays=tuple(map(containers.take, self.arrays, self.split(rows))))
        taken = self.mapped(lambda data: containers.take(data, rows))
        return taken if self.labels is None else replace(taken, labels=self.labels[rows])

    def part(self, rows: Array) -> Self:
        """Return some rows, which messages will name as the user knows them."""
        return replace(self.take(rows), labels=rows) if self.row_labels is None else self.take(rows)

    def head(self, count: int) -> Self:
        return self if count == self.n_rows else self.take(np.arange(count))

    def copy(self) -> Self:
        return self.mapped(containers.duplicate)

    @property
    def is_narrow(self) -> bool:
        """Whether any of its numbers are held in other than 64 bits."""
        return any(map(has_narrow_numbers, (*self.arrays, *self.row_params.values())))

    def mapped(self, function: Any) -> Self:
        row_params = {name: function(value) for name, value in self.row_params.items()}
        return replace(self, arrays=tuple(map(function, self.arrays)), row_params=row_params)

    def followed_by(self, other: "Sample") -> Self:
        pairs = zip(self.arrays, other.arrays, strict=True)
        both = {n: containers.stack(self.row_params[n], v) for n, v in other.row_params.items()}
        arrays = tuple(containers.stack(*pair) for pair in pairs)
        return replace(self, arrays=arrays, row_params=self.row_params | both, labels=None)

    def reweighted(self, factors: Array | None, names: Iterable[str] = ("sample_weight",)) -> Self:
        """Return the sample with the named weights multiplied by `factors`; absent ones are 1."""
        if factors is None:
            return self
        own = {name: np.asarray(self.row_params.get(name, 1.0), dtype=float) for name in names}
        return replace(self, row_params=self.row_params | {n: w * factors for n, w in own.items()})

    def without_idle_gaps(self) -> Self:
        """Return the sample with a complete row for each of weight 0, if values are missing."""
        weights = self.weights
        if weights is None or weights.all() or not self._has_gaps():
            return self
        for row in np.flatnonzero(weights):
            if not self.take(np.array([row]))._has_gaps():
                rows = np.where(weights > 0, np.arange(self.n_rows), row)
                filled = replace(self.take(rows), labels=self.row_labels)
                return replace(filled, row_params=filled.row_params | {"sample_weight": weights})
        return self

    def _has_gaps(self) -> bool:
        return any(map(containers.describe_missing, (*self.arrays, *self.row_params.values())))

    def missing_error(self, consumer: str) -> ValueError | None:
        """Return an error that `consumer` cannot handle a missing value; None if there is none."""
        for position, array in enumerate(self.arrays):
            if where := containers.describe_missing(array, self.labels):
                subject = ("The data", "The second input (y)", f"Input {position + 1}")
                return ValueError(
                    f"{subject[min(position, 2)]} has {where}, which {consumer} does not handle. "
                    + (_KEEP_THE_DESIGN if self.is_survey else _DROP_OR_IMPUTE)
                )
        return None

    def require_complete(self, consumer: str) -> None:
        if missing := self.missing_error(consumer):
            raise missing


def in_other_order(data: Any, other: Any) -> bool:
    """Whether pandas would pair the rows differently than their positions do."""
    ours, theirs = containers.row_labels(data), containers.row_labels(other)
    if ours is None or theirs is None or len(ours) != len(theirs) or ours.equals(theirs):
        return False
    return ours.nlevels == theirs.nlevels and ours.isin(theirs).all() and theirs.isin(ours).all()


def check_pairing(data: Any, other: Any, name: str) -> None:
    if in_other_order(data, other):
        warn(
            f"The data and {name} have the same pandas labels in different orders, and rows are "
            f"paired by position. To pair them by label, pass {name}.loc[X.index]. If the "
            "positions are right, pass it with .to_numpy()."
        )


def is_weight(name: str) -> bool:
    return name.rpartition("__")[2] == "sample_weight"


def _length(value: Any) -> int | None:
    if sparse.issparse(value) or isinstance(value, list | tuple | range):
        return value.shape[0] if sparse.issparse(value) else len(value)
    shape: Any = getattr(value, "shape", ())
    return shape[0] if len(shape) else None


def _checked_weights(value: Any, n_rows: int) -> Array:
    value = containers.one_for_each_row(value, "sample_weight", n_rows)
    weights = containers.as_matrix(value)[:, 0]
    if len(bad := np.flatnonzero(~(np.isfinite(weights) & (weights >= 0)))):
        row = row_name(bad[0], containers.row_labels(value))
        raise ValueError(
            f"sample_weight must be finite and not negative; row {row} has {weights[bad[0]]}."
        )
    if not weights.any():
        raise ValueError("Every sample_weight is zero; at least two rows need a positive weight.")
    return weights


def for_function(evaluate: Callable[[Sample], Array], sample: Sample) -> Sample:
    """Return the sample in 64 bits, unless the function shows that it depends on narrow dtypes.

    Integers that overflow do not count as such a dependence.
    """
    if not sample.is_narrow:
        return sample
    wide = sample.mapped(widened)

    def attempt(variant: Sample) -> Array | None:
        with silenced():
            return evaluate(variant.copy())
        return None

    own, after = attempt(sample), attempt(wide)
    if own is None or not np.isfinite(own).any():
        return wide
    if after is None or after.shape != own.shape:
        return sample
    selects_nothing = (np.isnan(after) | (after == 0)) & (np.abs(own) > 1e-3)
    if selects_nothing.any():
        return sample
    gap = np.abs(after - own)
    moved = gap > 1e-6 * np.abs(own)
    if not moved.any():
        return wide
    # Rounding moves the value anywhere. A comparison with a constant puts it back where it was.
    written = attempt(sample.mapped(widened_as_written))
    if written is not None and written.shape == own.shape:
        restored = np.abs(written - own) < 1e-2 * gap
        if (restored & (gap > 1e-5 * np.abs(own))).any():
            return sample.mapped(lambda data: widened(data, "iu"))
    return wide
