"""Opening the pickles of earlier formats.

Format 1 named classes by the private modules that held them. Those modules are made up on
demand, with a public class for each old public one, and for each private one a holder of its
fields, which `upgraded` turns into a tagged dict.
"""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

import numpy as np

TAG = "__record__"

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
    tag: str


class _Format1Modules(MetaPathFinder, Loader):
    """Comes last among the finders, so it is asked only for modules that no longer exist."""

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


def install() -> None:
    sys.meta_path.append(_Format1Modules())


def upgraded(classes: set[str], state: dict[str, Any], version: int) -> dict[str, Any]:
    """The state of an instance of these public classes, in the current format."""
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
    """Format 2 told rows from groups only by the word for them."""
    return old | {"single_rows": old["noun"] == "row", "by_group": old["noun"] == "group"}


def _tagged(value: Any) -> Any:
    if not isinstance(value, _Holder):
        return value
    fields = {name: _tagged(field) for name, field in vars(value).items()}
    if value.tag == "pseudo_targets":
        pairs = fields["jackknives"].items()
        fields["jackknives"] = {key: (_tagged(own), result) for key, (own, result) in pairs}
    return fields | {TAG: value.tag}


def _result_from_1(old: dict[str, Any]) -> dict[str, Any]:
    """Format 1 kept the numbers on the result itself, and named the formula by a word."""
    n, m, sizes, kind = old["_n_rows"], len(old["_shifts"]), old["_sizes"], old["_weighting"]
    factors = {"infinitesimal": float(m), "equal": m - 1.0}.get(kind, (n - sizes) / sizes)
    scale = 1 - sizes / n if kind == "moving" else 1.0
    term = {"count": m, "factors": factors, "scale": scale, "by_size": bool(np.ndim(factors))}
    combination = {"terms": (term | {TAG: "term"},), "deletes": kind != "infinitesimal"}
    if kind in ("moving", "subsets"):
        combination["no_pseudo_values"] = "the deletions of DeleteD and MovingBlocks overlap"
        combination["max_df"] = min(n - 1, 1.5 * n / sizes) if kind == "moving" else n - 1
    kept = "estimate shape shifts center noun labels failed exact unbiased"
    record = {name: old[f"_{name}"] for name in kept.split()} | {
        "fingerprint": "rows" if old["_noun"] == "row" else None,
        "names": old["parameter_names"],
        "combination": combination | {TAG: "combination"},
        "pairs": old["_pairs"] and old["_pairs"].__getstate__()["_record"],
    }
    public = {name: value for name, value in old.items() if not name.startswith("_")}
    return public | {"_record": record | {TAG: "record"}}
