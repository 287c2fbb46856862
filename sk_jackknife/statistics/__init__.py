"""Statistics with settings. Each is callable on the data, and has an exact fast path."""

from .._base.storage import publish
from ._autocorrelation import Autocorrelation
from ._means import FunctionOfMeans
from ._quantiles import Quantile
from ._subgroups import By

__all__ = ["Autocorrelation", "By", "FunctionOfMeans", "Quantile"]
publish(__name__, __all__)
