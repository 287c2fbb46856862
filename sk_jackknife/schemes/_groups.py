"""The cluster jackknife."""

from typing import Any, ClassVar

import numpy as np

from .._base.errors import check_choice, quote
from .._data.labels import encode
from ._base import Scheme
from ._deletions import Deletions, Partition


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
    _takes_groups = True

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
        return Partition(np.bincount(codes), "group", bool(self.weighted), codes, names).of_groups(
            True
        )
