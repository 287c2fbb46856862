"""Ways to delete rows. Each scheme is also a scikit-learn splitter."""

from ._base import Blocks, DeleteD, Groups, MovingBlocks

__all__ = ["Blocks", "DeleteD", "Groups", "MovingBlocks"]
