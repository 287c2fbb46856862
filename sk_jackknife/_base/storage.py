"""Pickles that name public classes only, and the opening of those in earlier formats.

A public object's state is stamped with the format's version. The private records inside it are
stored as plain dicts, each under a tag that never changes.
"""

import inspect
import sys
from collections import UserDict
from collections.abc import Callable
from dataclasses import fields, is_dataclass
from functools import cached_property
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, TypeVar

import numpy as np

# Raise this, and add a step to `_upgraded`, when a stored field changes its name or meaning.
# A new field with a default needs neither.
FORMAT_VERSION = 4
_TAG = "__record__"

_Class = TypeVar("_Class", bound=type)
_CLASSES: dict[str, type] = {}
_TAGS: dict[type, str] = {}


def stored_as(tag: str) -> Callable[[_Class], _Class]:
    """Let public objects hold instances of a private dataclass."""

    def register(cls: _Class) -> _Class:
        _CLASSES[tag], _TAGS[cls] = cls, tag
        return cls

    return register


def publish(module: str, names: list[str]) -> None:
    """Make a module's classes and functions name it, in `help()` and in pickles."""
    for name in names:
        member = getattr(sys.modules[module], name)
        if "._" in getattr(member, "__module__", ""):
            member.__module__ = module


class Deferred(UserDict[str, Any]):
    """A dict that is computed when it is first read or stored."""

    def __init__(self, compute: Callable[[], dict[str, Any]]) -> None:
        self._compute = compute

    @cached_property
    def data(self) -> dict[str, Any]:  # type: ignore[override]
        return self._compute()

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (self.data,)


def _fields(record: Any) -> dict[str, Any]:
    """Return a dataclass's fields by name, without the values that it has cached."""
    return {field.name: getattr(record, field.name) for field in fields(record)}


def _inside(convert: Callable[[Any], Any], value: Any) -> Any:
    if type(value) is dict:
        return {key: convert(entry) for key, entry in value.items()}
    return type(value)(map(convert, value)) if type(value) in (tuple, list) else value


def _encoded(value: Any) -> Any:
    if type(value) in _TAGS:
        value = _fields(value) | {_TAG: _TAGS[type(value)]}
    return _inside(_encoded, value)


def _decoded(value: Any) -> Any:
    value = _inside(_decoded, value)
    return _CLASSES[value.pop(_TAG)](**value) if type(value) is dict and _TAG in value else value


def _in_private_fields(convert: Callable[[Any], Any], state: dict[str, Any]) -> dict[str, Any]:
    return {name: convert(v) if name.startswith("_") else v for name, v in state.items()}


class Versioned:
    """A public class that is stored. In an estimator it goes before BaseEstimator."""

    def __getstate__(self) -> dict[str, Any]:
        state = _fields(self) if is_dataclass(self) else vars(self)
        return _in_private_fields(_encoded, state) | {"_format_version": FORMAT_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        version = state.pop("_format_version", 1)
        if version > FORMAT_VERSION:
            raise ValueError(
                f"This pickle has format {version}, and this sk_jackknife reads formats up to "
                f"{FORMAT_VERSION}. Upgrade sk_jackknife to open it."
            )
        state = _upgraded({cls.__name__ for cls in type(self).__mro__}, state, version)
        # A setting that is newer than the pickle has its default.
        for name, setting in inspect.signature(type(self)).parameters.items():
            if setting.default is not setting.empty:
                state.setdefault(name, setting.default)
        vars(self).update(_in_private_fields(_decoded, state))


# Format 1's module: the public module, and the names that it took from there.
_PUBLIC = {
    "_block_sizes": ("", "BlockSizeProfile block_size_profile"),
    "_estimator": ("", "JackknifeEstimator"),
    "_function": ("", "jackknife"),
    "_plus": ("", "JackknifePlusRegressor"),
    "_result": ("", "JackknifeResult"),
    "_summary": ("", "Summary"),
    "_tradeoff": ("", "Accuracy BiasTradeoff bias_tradeoff"),
    "_plotting": (".plotting", "plot_block_sizes plot_influence plot_intervals"),
    "_schemes": (".schemes", "Blocks DeleteD Groups MovingBlocks"),
    "_statistics.autocorrelation": (".statistics", "Autocorrelation"),
    "_statistics.means": (".statistics", "FunctionOfMeans"),
    "_statistics.order": (".statistics", "Quantile"),
    "_statistics.curves": (".survival", "CumulativeIncidence KaplanMeier RestrictedMean TimeLost"),
    "survival._glm": ("", "PseudoValueGLM"),
    "survival._regressor": ("", "PseudoValueRegressor"),
}
# Format 1's module: the tag of each private class in it.
_PRIVATE = {
    "_statistics": {},
    "_engines": {},
    "_engines.predictions": {
        "LinearPredictors": "linear_predictors",
        "ModelPredictors": "model_predictors",
    },
    "_sample": {"Sample": "sample"},
    "_training": {"Training": "training"},
    "survival._targets": {"PseudoTargets": "pseudo_targets"},
}


class _Holder:
    """The fields of a private object of format 1, which `_tagged` turns into a record."""

    tag: str


class _Format1Modules(MetaPathFinder, Loader):
    """Makes up, on demand, the private modules by which format 1 named its classes.

    Each has a public class for an old public one, and for a private one a holder of its fields.
    This finder comes last, so it is asked only for modules that no longer exist.
    """

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _, old = name.partition(".")
        known = package == "sk_jackknife" and (old in _PUBLIC or old in _PRIVATE)
        return ModuleSpec(name, self, is_package=True) if known else None

    def exec_module(self, module: ModuleType) -> None:
        old = module.__name__.partition(".")[2]
        home, names = _PUBLIC.get(old, ("", ""))
        for name in names.split():
            setattr(module, name, getattr(import_module(f"sk_jackknife{home}"), name))
        for name, tag in _PRIVATE.get(old, {}).items():
            setattr(module, name, type(name, (_Holder,), {"tag": tag}))


def install_format_1_modules() -> None:
    sys.meta_path.append(_Format1Modules())


def _upgraded(classes: set[str], state: dict[str, Any], version: int) -> dict[str, Any]:
    """Return the state of an instance of these public classes, in the current format."""
    if version == 1:
        state = _result_from_1(state) if "JackknifeResult" in classes else state
        state = {name: _tagged(value) for name, value in state.items()}
        if "PseudoValueGLM" in classes and "coef_" in state:
            places = np.outer(range(len(state["coef_"])), np.ones(len(state["intercept_"]), int))
            state |= {"_levels": {}, "_note": "", "_terms": {}, "_places": places}
        if "PseudoValueModel" in classes and "_targets" in state:
            state["censoring_"] = None
    if version <= 2 and "JackknifeResult" in classes:
        state["_record"] = _record_from_2(state["_record"])
    return state


def _record_from_2(old: dict[str, Any]) -> dict[str, Any]:
    """Add the facts that format 2 kept only as its word for a deletion, such as "row"."""
    return old | {"single_rows": old["noun"] == "row", "by_group": old["noun"] == "group"}


def _tagged(value: Any) -> Any:
    if not isinstance(value, _Holder):
        return value
    fields = {name: _tagged(field) for name, field in vars(value).items()}
    if value.tag == "pseudo_targets":
        pairs = fields["jackknives"].items()
        fields["jackknives"] = {key: (_tagged(own), result) for key, (own, result) in pairs}
    return fields | {_TAG: value.tag}


def _result_from_1(old: dict[str, Any]) -> dict[str, Any]:
    """Move a result's numbers into a record, and turn format 1's name of a formula into terms."""
    n, m, sizes, kind = old["_n_rows"], len(old["_shifts"]), old["_sizes"], old["_weighting"]
    factors = {"infinitesimal": float(m), "equal": m - 1.0}.get(kind, (n - sizes) / sizes)
    scale = 1 - sizes / n if kind == "moving" else 1.0
    term = {"count": m, "factors": factors, "scale": scale, "by_size": bool(np.ndim(factors))}
    combination = {"terms": (term | {_TAG: "term"},), "deletes": kind != "infinitesimal"}
    if kind in ("moving", "subsets"):
        combination["no_pseudo_values"] = "the deletions of DeleteD and MovingBlocks overlap"
        combination["max_df"] = min(n - 1, 1.5 * n / sizes) if kind == "moving" else n - 1
    kept = "estimate shape shifts center noun labels failed exact unbiased"
    record = {name: old[f"_{name}"] for name in kept.split()} | {
        "fingerprint": "rows" if old["_noun"] == "row" else None,
        "names": old["parameter_names"],
        "combination": combination | {_TAG: "combination"},
        "pairs": old["_pairs"] and old["_pairs"].__getstate__()["_record"],
    }
    public = {name: value for name, value in old.items() if not name.startswith("_")}
    return public | {"_record": record | {_TAG: "record"}}
