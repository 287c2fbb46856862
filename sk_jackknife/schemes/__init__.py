"""Ways to delete rows. Each scheme is also a scikit-learn splitter."""

from .._base.storage import publish
from ._blocks import Blocks
from ._delete_d import DeleteD
from ._groups import Groups
from ._halves import Halves
from ._independent import Independent
from ._moving_blocks import MovingBlocks
from ._replicate_weights import ReplicateWeights
from ._survey import Survey
from ._two_way import TwoWay

__all__ = [
    "Blocks",
    "DeleteD",
    "Groups",
    "Halves",
    "Independent",
    "MovingBlocks",
    "ReplicateWeights",
    "Survey",
    "TwoWay",
]
publish(__name__, __all__)
