"""What a model chooses for itself as it fits: tuned settings, and selected columns."""

from numbers import Real
from typing import Any

import numpy as np
from sklearn import linear_model as lm
from sklearn.decomposition import PCA

from .anatomy import chain, fitted_parts, is_search, unwrap

# The attributes that hold each model's choices.
_TUNED = {
    (lm.RidgeCV, lm.RidgeClassifierCV, lm.LassoCV, lm.MultiTaskLassoCV): ["alpha_"],
    (lm.LassoLarsCV, lm.LarsCV, lm.LassoLarsIC): ["alpha_"],
    (lm.ElasticNetCV, lm.MultiTaskElasticNetCV): ["alpha_", "l1_ratio_"],
    (lm.LogisticRegressionCV,): ["C_", "l1_ratio_"],
    (lm.OrthogonalMatchingPursuitCV,): ["n_nonzero_coefs_"],
    (PCA,): ["n_components_"],
}
# A grid that is scaled to the data moves a little with each row, which is no other choice.
_SAME_WITHIN = 0.03


class ChoiceWarning(UserWarning):
    """Its argument says what a replicate chose differently from the full fit."""


def choices(model: Any) -> dict[str, Any]:
    """A fitted model's choices, each under the words for a replicate that makes another."""
    found: dict[str, Any] = {}
    steps = [part for step in unwrap(model)[0] for part in fitted_parts(step)]
    for part in [*chain(model), *steps]:
        name = type(part).__name__
        settings = dict(getattr(part, "best_params_", {})) if is_search(part) else {}
        for kinds, attributes in _TUNED.items():
            if isinstance(part, kinds):
                settings |= {attribute: getattr(part, attribute, None) for attribute in attributes}
        found |= {f"{name} tunes {setting} to another value": v for setting, v in settings.items()}
        if hasattr(part, "get_support"):
            found[f"{name} selects other columns"] = part.get_support()
    return found


def other_choice(full: dict[str, Any], replicate: dict[str, Any]) -> str | None:
    """The first of the full fit's choices that the replicate did not make."""
    return next((k for k, value in full.items() if not _is_same(value, replicate.get(k))), None)


def _is_same(first: Any, second: Any) -> bool:
    if not isinstance(first, Real | np.ndarray):
        return repr(first) == repr(second)
    ours, theirs = np.ravel(np.asarray(first)), np.ravel(second)
    if ours.shape == theirs.shape and ours.dtype.kind == theirs.dtype.kind == "f":
        return bool(np.allclose(ours, theirs, rtol=_SAME_WITHIN, atol=0))
    return bool(np.array_equal(ours, theirs))
