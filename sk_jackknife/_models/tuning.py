"""What a model chooses for itself as it fits: tuned settings, and selected columns."""

import copy
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
from sklearn import get_config
from sklearn import linear_model as lm
from sklearn.base import clone
from sklearn.decomposition import PCA
from sklearn.utils.metadata_routing import get_routing_for_object

from .._data.sample import Sample
from .composites import chain, fitted_members, fitted_parts, is_model, is_search, parts, unwrap
from .traits import traits_of

# Settings of the same name that a plain model has no use for, or means otherwise.
_NOT_PASSED_ON = ("precompute", "n_jobs", "verbose", "eps")
# A grid that is scaled to the data moves a little with each row, which is no other choice.
_SAME_WITHIN = 0.03


def choices(model: Any) -> dict[str, Any]:
    """Return a fitted model's choices, keyed by what to say of a replicate that makes another."""
    found: dict[str, Any] = {}
    steps = [part for step in unwrap(model)[0] for part in fitted_parts(step)]
    for part in [*chain(model), *steps]:
        name = type(part).__name__
        settings = dict(getattr(part, "best_params_", {})) if is_search(part) else {}
        if tuned := traits_of(part).tuned_settings:
            settings = {f"{setting}_": getattr(part, f"{setting}_", None) for setting in tuned}
        elif isinstance(part, PCA):
            settings = {"n_components_": part.n_components_}
        found |= {f"{name} tunes {setting} to another value": v for setting, v in settings.items()}
        if hasattr(part, "get_support"):
            found[f"{name} selects other columns"] = part.get_support()
    return found


def other_choice(full: dict[str, Any], replicate: dict[str, Any]) -> str | None:
    """Return the words for the first of the full fit's choices that a replicate did not make."""
    return next((k for k, value in full.items() if not _is_same(value, replicate.get(k))), None)


def _is_same(first: Any, second: Any) -> bool:
    if not isinstance(first, Real | np.ndarray):
        return repr(first) == repr(second)
    ours, theirs = np.ravel(np.asarray(first)), np.ravel(second)
    if ours.shape == theirs.shape and ours.dtype.kind == theirs.dtype.kind == "f":
        return bool(np.allclose(ours, theirs, rtol=_SAME_WITHIN, atol=0))
    return bool(np.array_equal(ours, theirs))


def tunes(model: Any) -> bool:
    members = parts(model) if is_model(model) else ()
    return any(is_search(part) or traits_of(part).plain_model for _, part in members)


def reads_own_score(read: Callable[[Any], Any], fitted: Any) -> bool:
    """Return whether `read` calls the `score` of a model that has a `scoring` of its own."""
    if all(getattr(part, "scoring", None) is None for part in chain(fitted)):
        return False
    watched = copy.copy(fitted)
    calls: list[None] = []

    def score(*data: Any, **params: Any) -> Any:
        calls.append(None)
        return fitted.score(*data, **params)

    watched.score = score
    with suppress(AttributeError, LookupError, TypeError, ValueError):
        read(watched)
    return bool(calls)


def as_tuned(fitted: Any, sample: Sample) -> tuple[Any, Sample]:
    """Return an unfitted model with the settings that this one chose, and the sample for it."""
    # Only the tuning splits the rows.
    names = {n for n in sample.params if n.rpartition("__")[2] not in ("groups", "test_fold")}
    held = _held(fitted, names)
    if get_config()["enable_metadata_routing"]:
        names = get_routing_for_object(held).consumes("fit", names)
    row_params = {name: value for name, value in sample.row_params.items() if name in names}
    fixed_params = {name: value for name, value in sample.fixed_params.items() if name in names}
    return held, replace(sample, row_params=row_params, fixed_params=fixed_params)


def _held(fitted: Any, arguments: set[str]) -> Any:
    if not tunes(fitted):
        return clone(fitted)
    if traits_of(fitted).plain_model:
        return _plain_model(fitted, arguments)
    if is_search(fitted) and hasattr(fitted, "best_estimator_"):
        return _held(fitted.best_estimator_, arguments)
    members = {name: part for name, part in fitted_members(fitted).items() if tunes(part)}
    held = clone(fitted).set_params(**{n: _held(part, arguments) for n, part in members.items()})
    if tunes(held):
        raise ValueError(
            f"{type(fitted).__name__} keeps no one tuned model, so retune=False has no settings to "
            "hold. Set them yourself, or leave retune out."
        )
    return held


def _plain_model(fitted: Any, arguments: set[str]) -> Any:
    kind, tuned = getattr(lm, traits_of(fitted).plain_model), traits_of(fitted).tuned_settings
    model, own = kind(), fitted.get_params(deep=False)
    shared = (own.keys() & model.get_params().keys()) - set(_NOT_PASSED_ON)
    settings = {name: own[name] for name in shared}
    for name in tuned:
        values = np.array(getattr(fitted, f"{name}_", None)).ravel().tolist()
        if not own.get("refit", True) or (len(set(values)) > 1 and kind is not lm.Ridge):
            raise ValueError(
                f"This {type(fitted).__name__} is no one fit with one {name}, so retune=False has "
                "no setting to hold. Use refit=True and a multinomial model, or leave retune out."
            )
        if values[0] is not None:
            settings[name] = values[0] if len(set(values)) == 1 else np.array(values)
    model.set_params(**settings)
    if get_config()["enable_metadata_routing"] and hasattr(model, "set_fit_request"):
        for name in get_routing_for_object(fitted).consumes("fit", arguments):
            model.set_fit_request(sample_weight=name == "sample_weight" or name)
    return model
