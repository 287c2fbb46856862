"""Pickles keep opening, and give the answers that were stored with them."""

import copy
import io
import pickle
import subprocess
import sys

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose

from sk_jackknife import jackknife
from sk_jackknife._base import storage

from .cases import CASES, STORED, WITHOUT_MODELS, release

pytestmark = pytest.mark.filterwarnings("ignore")
FILES = sorted(STORED.glob("format_*_sklearn_*.pickle"))


class Spy(pickle.Unpickler):
    def find_class(self, module, name):
        assert not (module.startswith("sk_jackknife") and "._" in f"{module}.{name}"), module
        return super().find_class(module, name)


@pytest.mark.parametrize("name", CASES)
def test_round_trip_names_nothing_private(name):
    make, ask = CASES[name]
    made = make()
    for other in (Spy(io.BytesIO(pickle.dumps(made))).load(), copy.deepcopy(made)):
        assert_allclose(ask(other), ask(made))


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_every_stored_format_opens(path):
    stored = pickle.loads(path.read_bytes())
    # Pickles of scikit-learn's own models are only promised to work under the same release.
    for name in stored.keys() & (CASES if path.stem.endswith(release()) else WITHOUT_MODELS):
        opened = pickle.loads(stored[name]["pickle"])
        again = Spy(io.BytesIO(pickle.dumps(opened))).load()
        for loaded in (opened, again, joblib.load(io.BytesIO(stored[name]["joblib"]))):
            answer = np.ravel(CASES[name][1](loaded))
            assert_allclose(answer, stored[name]["answer"], rtol=1e-6, atol=1e-12, err_msg=name)


def test_every_format_is_stored():
    versions = {int(path.stem.split("_")[1]) for path in FILES}
    assert versions == set(range(1, storage.FORMAT_VERSION + 1))


def test_format_1_opens_before_the_package_is_imported():
    script = (
        f"import pickle; stored = pickle.load(open({str(FILES[0])!r}, 'rb'))\n"
        "print(pickle.loads(stored['survival']['pickle']).transform([[4.5, 1]]).shape)"
    )
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "(1, 2)" in run.stdout, run.stderr


def test_newer_format_is_refused(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(storage, "FORMAT_VERSION", 99)
        future = pickle.dumps(jackknife([1, 2]))
    with pytest.raises(ValueError, match="Upgrade sk_jackknife"):
        pickle.loads(future)
