"""The jackknife as a scikit-learn meta-estimator, with exact fast paths."""

from . import plotting, schemes, statistics, survival
from ._base import storage as _storage
from ._base.errors import JackknifeWarning, UnavailableError
from ._block_sizes import BlockSizeProfile, block_size_profile
from ._estimator import JackknifeEstimator
from ._function import jackknife
from ._leave_out import leave_out_predict
from ._models.outputs import PartialDependence, PermutationImportance, Predictions
from ._plus import JackknifePlusRegressor
from ._results.result import JackknifeResult, combine
from ._results.tables import Summary
from ._results.wald import WaldTest
from ._tradeoff import Accuracy, BiasTradeoff, bias_tradeoff
from .survival import PseudoValueGLM, PseudoValueRegressor, SurvivalCurve

__version__ = "0.1.0"

__all__ = [
    "Accuracy",
    "BiasTradeoff",
    "BlockSizeProfile",
    "JackknifeEstimator",
    "JackknifePlusRegressor",
    "JackknifeResult",
    "JackknifeWarning",
    "PartialDependence",
    "PermutationImportance",
    "Predictions",
    "PseudoValueGLM",
    "PseudoValueRegressor",
    "Summary",
    "SurvivalCurve",
    "UnavailableError",
    "WaldTest",
    "bias_tradeoff",
    "block_size_profile",
    "combine",
    "jackknife",
    "leave_out_predict",
    "plotting",
    "schemes",
    "statistics",
    "survival",
]
_storage.publish(__name__, __all__)
_storage.install_format_1_modules()
