"""Ways to delete rows. Each scheme is also a scikit-learn splitter."""

from .._base.storage import publish
from ._blocks import Blocks
from ._delete_d import DeleteD
from ._groups import Groups
from ._moving_blocks import MovingBlocks

__all__ = ["Blocks", "DeleteD", "Groups", "MovingBlocks"]
publish(__name__, __all__)
