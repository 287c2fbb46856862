"""Pseudo-observations for censored outcomes, and regression on them."""

from .._base.storage import publish
from ._base import SurvivalCurve
from ._concordance import concordance
from ._curves import CumulativeIncidence, KaplanMeier, RestrictedMean, TimeLost
from ._glm import PseudoValueGLM
from ._regressor import PseudoValueRegressor

__all__ = [
    "CumulativeIncidence",
    "KaplanMeier",
    "PseudoValueGLM",
    "PseudoValueRegressor",
    "RestrictedMean",
    "SurvivalCurve",
    "TimeLost",
    "concordance",
]
publish(__name__, __all__)
