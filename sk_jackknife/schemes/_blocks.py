"""Consecutive blocks that cover the rows."""

from typing import Any

import numpy as np

from .._base.errors import check_count
from ._base import Scheme, checked_size
from ._deletions import Deletions, Partition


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
            size = checked_size("size", self.size, n_rows)
            sizes = np.diff(np.append(np.arange(0, n_rows, size), n_rows))
        else:
            count = check_count("The number of blocks", self.n_blocks, 2)
            if count > n_rows:
                raise ValueError(f"Cannot cut {n_rows} rows into {count} blocks; ask for fewer.")
            sizes = n_rows // count + (np.arange(count) < n_rows % count)
        return Partition(sizes, "block", True)

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """The number of replicates."""
        if X is None and self.n_blocks is not None:
            return self.n_blocks
        return super().get_n_splits(X, y, groups)
