import os

# Test workers already fill the processors, and the matrices here are small.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import numpy as np  # noqa: E402
import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def seeded_global_generator():
    """`random_state=None` draws from it, and a test must not pass or fail by that luck."""
    np.random.seed(0)


@pytest.fixture
def rng():
    return np.random.default_rng(0)
