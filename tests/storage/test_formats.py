"""Pickles keep opening. `python -m tests.test_storage` stores those of a new format version."""

import pickle
from pathlib import Path

import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose
from sklearn.linear_model import BayesianRidge, Ridge

from sk_jackknife import (
    JackknifeEstimator,
    JackknifePlusRegressor,
    PseudoValueGLM,
    PseudoValueRegressor,
    _storage,
    bias_tradeoff,
    block_size_profile,
    jackknife,
)
from sk_jackknife.schemes import Blocks
from sk_jackknife.statistics import Quantile
from sk_jackknife.survival import KaplanMeier, RestrictedMean

STORED = Path(__file__).parent / "stored"
X = np.column_stack([np.sin(np.arange(12.0)), np.arange(12.0) % 5])
Y = X @ [2, 1] + np.cos(np.arange(12.0) ** 2)
OUTCOME = np.column_stack([np.arange(1.0, 13), np.arange(12) % 3 > 0])

# name: (how to make it, what to ask of it)
WITHOUT_MODELS = {
    "result": (
        lambda: jackknife(Y, "std", groups=list("abcd") * 3, order=2),
        lambda r: [r.bias, *r.confidence_interval(), *r.apply(np.log).replicates],
    ),
    "quantile": (
        lambda: JackknifeEstimator(Quantile(0.3), cv=Blocks(4)).fit(X),
        lambda e: e.transform(X),
    ),
    "survival": (
        lambda: JackknifeEstimator(KaplanMeier([4, 8])).fit(OUTCOME),
        lambda e: e.transform([[4.5, 1]]),
    ),
    "glm": (
        lambda: PseudoValueGLM(RestrictedMean(9)).fit(X, OUTCOME),
        lambda g: [*g.confidence_interval()[0], g.score(X, OUTCOME + [0.5, 0])],
    ),
    "tradeoff": (lambda: bias_tradeoff(Y, "var"), lambda t: [t.plain.mse, t.corrected.mse]),
    "profile": (
        lambda: block_size_profile(np.sin(np.arange(64.0) ** 2)),
        lambda p: p.uncertainties,
    ),
}
WITH_MODELS = {
    "ridge": (lambda: JackknifeEstimator(Ridge()).fit(X, Y), lambda e: e.transform(X + 1, Y)),
    "plus": (lambda: JackknifePlusRegressor().fit(X, Y), lambda p: p.predict_interval(X)),
    "plus_refit": (
        lambda: JackknifePlusRegressor(BayesianRidge(), cv=3).fit(X, Y),
        lambda p: p.predict_interval(X),
    ),
    "regressor": (
        lambda: PseudoValueRegressor(RestrictedMean(9)).fit(X, OUTCOME),
        lambda r: r.score(X, OUTCOME + [0.5, 0]),
    ),
}
CASES = WITHOUT_MODELS | WITH_MODELS


@pytest.mark.parametrize("name", CASES)
def test_round_trip(name):
    make, ask = CASES[name]
    assert_allclose(ask(pickle.loads(pickle.dumps(make()))), ask(make()))


@pytest.mark.parametrize("version", range(1, _storage.FORMAT_VERSION + 1))
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_every_stored_format_opens(version):
    release, stored = pickle.loads((STORED / f"format_{version}.pickle").read_bytes())
    # Pickles of scikit-learn's own models are only promised to work under the same release.
    same = release.split(".")[:2] == sklearn.__version__.split(".")[:2]
    for name in stored.keys() & (CASES if same else WITHOUT_MODELS):
        make, ask = CASES[name]
        assert_allclose(ask(pickle.loads(stored[name])), ask(make()), err_msg=name)


def test_newer_format_is_refused(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(_storage, "FORMAT_VERSION", 99)
        future = pickle.dumps(jackknife([1, 2]))
    with pytest.raises(ValueError, match="Upgrade sk_jackknife"):
        pickle.loads(future)


if __name__ == "__main__":
    pickles = {name: pickle.dumps(make()) for name, (make, _) in CASES.items()}
    with open(STORED / f"format_{_storage.FORMAT_VERSION}.pickle", "xb") as file:
        pickle.dump((sklearn.__version__, pickles), file)
