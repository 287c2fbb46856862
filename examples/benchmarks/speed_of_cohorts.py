"""Sections of `speed.py`: registries of patients, and survey files."""

from functools import partial

import numpy as np
from timing import censored, megabytes, ours, report, seconds

from sk_jackknife.schemes import ReplicateWeights
from sk_jackknife.statistics import By
from sk_jackknife.survival import KaplanMeier, MeanCount, StateProbability

TIMES = [0.25, 0.5, 1, 1.5, 2]


def histories(n):
    """Subjects move among states 1 and 2 until they die (3) or are censored (0)."""
    rng = np.random.default_rng(0)
    stops, events = rng.exponential(0.7, (n, 8)).cumsum(axis=1), rng.integers(0, 4, (n, 8))
    starts, ends = np.column_stack([np.zeros(n), stops[:, :-1]]), np.isin(events, [0, 3])
    kept = ends.cumsum(axis=1) - ends == 0
    return np.column_stack([starts[kept], stops[kept], events[kept]]), np.nonzero(kept)[0]


def registries():
    y, curve = censored(10**6), KaplanMeier(TIMES)
    entry = y[:, 0] * np.random.default_rng(1).uniform(-1, 1, len(y)).clip(0)
    measured = seconds(ours(curve, y, entry=entry), ours(curve, y))
    report("KaplanMeier with entry over without, n = 10⁶", *measured, at_most=2)

    (large, many), (small, few) = histories(10**5), histories(10**4)
    for statistic in (MeanCount(TIMES, terminal=3), StateProbability(TIMES, 1)):
        run, once, tenth = seconds(
            ours(statistic, large, subjects=many),
            partial(statistic, large, subjects=many),
            ours(statistic, small, subjects=few),
            repeats=5,
        )
        report(f"{type(statistic).__name__}, 10⁵ subjects, over one call", run, once, at_most=20)
        report("over 10⁴ subjects", run, tenth, at_most=15)

    y, clusters = censored(10**5), np.arange(10**5) % 2000
    sample, fast = seconds(
        lambda: [curve(y[clusters != cluster]) for cluster in range(20)],
        ours(curve, y, groups=clusters),
    )
    report("refitting over ours: 2,000 clusters in 10⁵ subjects", 100 * sample, fast, at_least=20)


def survey_files():
    rng, n = np.random.default_rng(0), 10**6
    x, labels, columns = rng.normal(size=n), rng.integers(0, 50, n), rng.uniform(1, 2, (n, 80))
    design = {"cv": ReplicateWeights(columns, 4 / 80), "sample_weight": columns.mean(axis=1)}
    run = ours(By("mean"), x, labels, **design)
    measured = seconds(run, columns.sum, repeats=5)
    report("50 means, 80 replicates, 10⁶ rows, over summing the weights", *measured, at_most=10)
    report("its memory, over the weights", megabytes(run), columns.nbytes / 1e6, unit="MB")


SECTIONS = [registries, survey_files]
