"""How the benchmarks time and report, and the synthetic data that they share."""

import time
import tracemalloc

import numpy as np
from sklearn.base import clone

from sk_jackknife import JackknifeEstimator


def seconds(*works, repeats=9):
    """The median time of each; they take turns, so that a busy spell falls on all alike.

    On a shared machine the best time would reward whichever happened on a quiet spell.
    """
    times = np.empty((repeats, len(works)))
    for turn in range(repeats):
        for i, work in enumerate(works):
            started = time.perf_counter()
            work()
            times[turn, i] = time.perf_counter() - started
    return np.median(times, axis=0)


def apart(*works):
    """As `seconds`, but one after another: our idling BLAS threads would slow a small plain fit."""
    return [seconds(work, repeats=5)[0] for work in works]


def megabytes(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def report(work, top, bottom, *, at_most=None, at_least=None, unit="s"):
    ratio, target, verdict = top / bottom, "", ""
    if at_most or at_least:
        target = f"≤ {at_most}" if at_most else f"≥ {at_least}"
        verdict = "" if (ratio <= at_most if at_most else ratio >= at_least) else " **missed**"
    shown = f"{ratio:,.0f}" if ratio >= 100 else f"{ratio:.3g}"
    print(f"| {work} | {top:.3g} / {bottom:.3g} {unit} | {shown}{verdict} | {target} |", flush=True)


def draw(kind, n, p):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, p))
    signal = X @ rng.normal(size=p) / p**0.5
    if kind == "binary":
        return X, signal + rng.logistic(size=n) > 0
    return X, rng.poisson(np.exp(signal / 2)) if kind == "counts" else signal + rng.normal(size=n)


def censored(n):
    rng = np.random.default_rng(0)
    event, censoring = rng.exponential(size=n), rng.exponential(2, size=n)
    return np.column_stack(
        [np.minimum(event, censoring), (event < censoring) * rng.integers(1, 3, n)]
    )


def ours(wrapped, *data, cv=None, parameters="auto", **params):
    """A run of the fast path, to be timed."""
    options = {"method": "fast", "cv": cv, "parameters": parameters}
    return lambda: JackknifeEstimator(wrapped, **options).fit(*data, **params)


def one_fit(model, X, y):
    return lambda: clone(model).fit(X, y)


def loop(model, X, y, rows):
    return lambda: [clone(model).fit(np.delete(X, i, 0), np.delete(y, i)) for i in rows]
