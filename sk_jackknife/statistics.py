"""Statistics with settings. Each is callable on the data, and has an exact fast path."""

from ._statistics.autocorrelation import Autocorrelation
from ._statistics.means import FunctionOfMeans
from ._statistics.order import Quantile

__all__ = ["Autocorrelation", "FunctionOfMeans", "Quantile"]
