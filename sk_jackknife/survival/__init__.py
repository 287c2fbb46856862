"""Pseudo-observations for censored outcomes, and regression on them."""

from .._base.storage import publish
from ._base import SurvivalCurve
from ._concordance import concordance
from ._curves import CumulativeIncidence, KaplanMeier, RestrictedMean, TimeLost
from ._glm import PseudoValueGLM
from ._histories import MeanCount, StateProbability, TimeInState
from ._regressor import PseudoValueRegressor

__all__ = [
    "CumulativeIncidence",
    "KaplanMeier",
    "MeanCount",
    "PseudoValueGLM",
    "PseudoValueRegressor",
    "RestrictedMean",
    "StateProbability",
    "SurvivalCurve",
    "TimeInState",
    "TimeLost",
    "concordance",
]
publish(__name__, __all__)
