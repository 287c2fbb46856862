"""The schemes: from their settings and the number of rows to `Deletions`."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np
from sklearn.model_selection import BaseCrossValidator
from sklearn.utils import check_random_state

from .._base.errors import check_choice, check_count, quote
from .._base.numerics import Array
from .._data.containers import standardise
from .._data.labels import encode
from ._deletions import Deletions, Partition, Subsets, Windows


class Scheme(BaseCrossValidator):
    @abstractmethod
    def _plan(self, n_rows: int, groups: Any, labels: Any, seed: Any) -> Deletions:
        """The deletions for `n_rows` rows; `seed` stands in for a missing random_state."""

    def _plan_for(self, X: Any, groups: Any) -> Deletions:
        sized = groups if X is None else X
        if sized is None:
            raise ValueError(f"{self!r} needs the data to count its splits.")
        return self._plan(standardise(sized).shape[0], groups, None, None)

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Iterator[tuple[Array, Array]]:
        """Yield the kept and the deleted rows of each replicate."""
        deletions = self._plan_for(X, groups)
        for j in range(deletions.count):
            yield deletions.kept(j), np.sort(deletions.rows(j))

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """The number of replicates."""
        return self._plan_for(X, groups).count


class Groups(Scheme):
    """Delete each group in turn.

    Parameters
    ----------
    weighted : bool, default=False
        False counts every group the same (the CRV3J of econometrics). True weighs groups
        by size (Busing, Meijer and van der Leeden, 1999).

    Examples
    --------
    >>> from sk_jackknife import jackknife
    >>> result = jackknife([0, 1, 2, 9], groups=[0, 0, 0, 1], cv=Groups(weighted=True))
    >>> print(result.bias_corrected)
    3.0
    """

    __metadata_request__split: ClassVar = {"groups": True}

    def __init__(self, weighted: bool = False) -> None:
        self.weighted = weighted

    def _plan(self, n_rows: int, groups: Any, labels: Any, seed: Any) -> Deletions:
        check_choice("weighted", self.weighted, (False, True))
        if groups is None:
            raise ValueError("Groups needs a label for each row; pass groups=.")
        names, codes = encode(groups, n_rows)
        if len(names) < 2:
            raise ValueError(
                f"groups has only one group, {quote(names[0])}, and deleting it leaves "
                "nothing. Give at least 2 groups, or leave groups out to delete single rows."
            )
        weighting = "sized" if self.weighted else "equal"
        return Partition(np.bincount(codes), "group", weighting, codes, names)


class Blocks(Scheme):
    """Delete each of some consecutive blocks that cover all the rows.

    Parameters
    ----------
    n_blocks : int, optional
        The number of blocks. Their sizes differ by at most one, the larger first.
    size : int, optional
        Instead, the rows in a block. The last block holds what is left over.

    Examples
    --------
    >>> [len(deleted) for _, deleted in Blocks(3).split(range(11))]
    [4, 4, 3]
    """

    def __init__(self, n_blocks: int | None = None, *, size: int | None = None) -> None:
        self.n_blocks = n_blocks
        self.size = size

    def _plan(self, n_rows: int, groups: Any, labels: Any, seed: Any) -> Deletions:
        if (self.n_blocks is None) == (self.size is None):
            raise ValueError("Blocks takes exactly one of n_blocks and size.")
        if self.size is not None:
            size = _checked_size("size", self.size, n_rows)
            sizes = np.diff(np.append(np.arange(0, n_rows, size), n_rows))
        else:
            count = check_count("The number of blocks", self.n_blocks, 2)
            if count > n_rows:
                raise ValueError(f"Cannot cut {n_rows} rows into {count} blocks; ask for fewer.")
            sizes = n_rows // count + (np.arange(count) < n_rows % count)
        return Partition(sizes, "block", "sized")

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """The number of replicates."""
        if X is None and self.n_blocks is not None:
            return self.n_blocks
        return super().get_n_splits(X, y, groups)


class MovingBlocks(Scheme):
    """Delete every run of `size` rows of a stationary series (Künsch, 1989).

    Parameters
    ----------
    size : int
        The rows in a run. `block_size_profile` helps to choose it.

    Examples
    --------
    >>> [deleted.tolist() for _, deleted in MovingBlocks(2).split(range(4))]
    [[0, 1], [1, 2], [2, 3]]
    """

    def __init__(self, size: int) -> None:
        self.size = size

    def _plan(self, n_rows: int, groups: Any, labels: Any, seed: Any) -> Deletions:
        return Windows(n_rows, _checked_size("size", self.size, n_rows), labels)


class DeleteD(Scheme):
    """Delete subsets of `d` rows: the remedy for medians and other quantiles.

    Parameters
    ----------
    d : int
        The rows in a subset. For a quantile it should be well above the square root of n.
    n_subsets : int, default=1000
        All subsets are used if there are no more than this; otherwise this many are drawn.
    random_state : int, RandomState or None, default=None
        Seeds the draw. None falls back on the jackknife's own `random_state`.

    Examples
    --------
    >>> DeleteD(2).get_n_splits(range(5))
    10
    """

    def __init__(self, d: int, n_subsets: int = 1000, random_state: Any = None) -> None:
        self.d = d
        self.n_subsets = n_subsets
        self.random_state = random_state

    def _plan(self, n_rows: int, groups: Any, labels: Any, seed: Any) -> Deletions:
        size = _checked_size("d", self.d, n_rows)
        limit = check_count("n_subsets", self.n_subsets, 2)
        source = check_random_state(seed if self.random_state is None else self.random_state)
        return Subsets(n_rows, size, limit, int(source.randint(2**31 - 1)), labels)


def _checked_size(name: str, size: Any, n_rows: int) -> int:
    if check_count(name, size) >= n_rows:
        raise ValueError(f"{name}={size} would delete all {n_rows} rows; choose a smaller {name}.")
    return int(size)
