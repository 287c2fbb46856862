"""Pseudo-observations for censored outcomes, and regression on them."""

from .._base.storage import publish
from ._curves.histories import MeanCount, StateProbability, TimeInState
from ._curves.statistics import CumulativeIncidence, KaplanMeier, RestrictedMean, TimeLost
from ._regression.base import SurvivalCurve, concordance
from ._regression.glm import PseudoValueGLM
from ._regression.regressor import PseudoValueRegressor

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
