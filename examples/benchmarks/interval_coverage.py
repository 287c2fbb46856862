"""How often 95% intervals cover the truth: the default, the adjusted and the textbook's.

    pip install ".[survival]"
    python examples/benchmarks/interval_coverage.py [simulations]

To tell a weakness of the method from a fault in the code, the first simulations of every row
are checked against the jackknife written as a plain loop.
"""

import sys
import warnings
from dataclasses import dataclass
from functools import partial

import numpy as np
from joblib import Parallel, delayed
from scipy import integrate, signal, special, stats
from sklearn.linear_model import LinearRegression, LogisticRegression
from sksurv.linear_model import CoxPHSurvivalAnalysis

from sk_jackknife import PseudoValueGLM, jackknife
from sk_jackknife.schemes import Blocks, DeleteD, Groups, MovingBlocks, Survey, TwoWay
from sk_jackknife.statistics import Quantile
from sk_jackknife.survival import KaplanMeier, MeanCount, RestrictedMean, StateProbability

N_CHECKED = 5


@dataclass
class Trial:
    truth: float
    estimate: float
    error: float
    default: tuple
    adjusted: tuple | None
    textbook: tuple | None
    plain_error: object  # a function, because it is slow


def around(estimate, error, df=np.inf):
    return estimate + np.array([-1, 1]) * stats.t.ppf(0.975, df) * error


# The default interval follows from the same standard error, so one run gives both.
adjusted = partial(jackknife, inference="adjusted")


def last_parameter(truth, result, df, textbook, plain_error):
    estimate, error, low, high = (
        np.ravel(v)[-1]
        for v in (result.estimate, result.standard_error, *result.confidence_interval())
    )
    return Trial(
        truth, estimate, error, around(estimate, error, df), (low, high), textbook, plain_error
    )


def plain_variance(function, cv, n, groups=None):
    """`function` computes the parameter from the rows that are kept."""
    splits = list(cv.split(np.zeros(n), groups=groups))
    values, d = np.array([function(kept) for kept, _ in splits]), len(splits[0][1])
    if isinstance(cv, DeleteD | MovingBlocks):
        taper = (n - d) / n if isinstance(cv, MovingBlocks) else 1
        return taper * (n - d) / d * values.var()
    return (len(values) - 1) * values.var()


def trial(truth, result, textbook, *loop):
    df = len(result.replicates) - 1
    return last_parameter(truth, result, df, textbook, lambda: plain_variance(*loop) ** 0.5)


def slope(D, y, rows):
    return np.linalg.lstsq(D[rows], y[rows], rcond=None)[0][-1]


def heteroskedastic(rng, n, skewed):
    """Textbook: the classical t interval."""
    x = rng.lognormal(size=n) if skewed else rng.normal(size=n)
    y, D = 1 + x + (0.5 + np.abs(x)) * rng.normal(size=n), np.column_stack([np.ones(n), x])
    classical = stats.linregress(x, y)
    result = adjusted((x[:, None], y), LinearRegression())
    textbook = around(classical.slope, classical.stderr, n - 2)
    return trial(1, result, textbook, partial(slope, D, y), Blocks(n), n)


def clustered(rng, count, spread):
    """Textbook: the CRV1 sandwich with t on G − 1. Cluster sizes run from 5 to 5 × spread."""
    groups = np.repeat(np.arange(count), np.geomspace(5, 5 * spread, count).round().astype(int))
    n = len(groups)
    x, noise = (rng.normal(size=count)[groups] + rng.normal(size=n) for _ in range(2))
    return by_cluster(x, x + noise, groups)


def sandwich(x, y, groups):
    """The slope and its CRV1 variance."""
    n, count = len(x), len(np.unique(groups))
    weights = (x - x.mean()) / (n * x.var())
    scores = np.bincount(groups, weights * (y - y.mean() - weights @ y * (x - x.mean())))
    return weights @ y, count / (count - 1) * (n - 1) / (n - 2) * scores @ scores


def by_cluster(x, y, groups):
    (estimate, variance), D = sandwich(x, y, groups), np.column_stack([np.ones(len(x)), x])
    result = adjusted((x[:, None], y), LinearRegression(), groups=groups)
    textbook = around(estimate, variance**0.5, groups.max())
    return trial(1, result, textbook, partial(slope, D, y), Groups(), len(x), groups)


def few_treated(rng, count):
    """Of 30 clusters of 10. Textbook: CRV1."""
    groups = np.arange(300) // 10
    x = 1.0 * (groups < count)
    return by_cluster(x, x + rng.normal(size=30)[groups] + rng.normal(size=300), groups)


def two_way(rng, n_firms, n_years):
    """Textbook: the two-way sandwich of Cameron, Gelbach and Miller."""
    n = n_firms * n_years
    firm, year = np.divmod(np.arange(n), n_years)
    x, noise = (
        rng.normal(size=n_firms)[firm] + rng.normal(size=n_years)[year] + rng.normal(size=n)
        for _ in range(2)
    )
    y, D, df = x + noise, np.column_stack([np.ones(n), x]), min(n_firms, n_years) - 1

    def error(variance):
        first, second, both = map(variance, (firm, year, np.arange(n)))
        return np.sqrt(first + second - both if first + second > both else max(first, second))

    result = adjusted((x[:, None], y), LinearRegression(), groups=(firm, year), cv=TwoWay())
    textbook = around(result.estimate[-1], error(lambda labels: sandwich(x, y, labels)[1]), df)
    loop = partial(plain_variance, partial(slope, D, y), Groups(), n)
    return last_parameter(1, result, df, textbook, lambda: error(loop))


def stratified(rng, count):
    """A mean from 10 strata of unequal weight and spread. Textbook: ignoring the design."""
    strata, clusters = np.repeat(np.arange(10), 5 * count), np.arange(50 * count) // 5
    w, levels = 1.0 + strata, np.linspace(-1, 1, 10)
    y = levels[strata] + (1 + strata / 5) * (
        rng.normal(size=10 * count)[clusters] + rng.normal(size=len(w))
    )

    def plain_error():
        factors = [
            (clusters != c) * np.where(strata == c // count, count / (count - 1), 1)
            for c in range(10 * count)
        ]
        return np.sqrt((count - 1) * 10 * np.var([np.average(y, weights=w * f) for f in factors]))

    result = adjusted(y, cv=Survey(strata, clusters), sample_weight=w)
    textbook = around(result.estimate, np.linalg.norm(w * (y - result.estimate)) / w.sum())
    return last_parameter(
        np.average(levels[strata], weights=w), result, 10 * (count - 1), textbook, plain_error
    )


def logistic(rng, n):
    """Textbook: Wald's interval."""
    X = rng.normal(size=(n, 4))
    y, D = X @ [0, 0.5, -0.5, 1] + rng.logistic(size=n) > 0, np.column_stack([np.ones(n), X])

    def newton(rows):
        b = np.zeros(5)
        for _ in range(25):
            p = special.expit(D[rows] @ b)
            inverse = np.linalg.inv((D[rows].T * p * (1 - p)) @ D[rows])
            b += inverse @ D[rows].T @ (y[rows] - p)
        return b[-1], inverse[-1, -1] ** 0.5

    result = adjusted((X, y), LogisticRegression(C=np.inf))
    return trial(1, result, around(*newton(np.arange(n))), lambda k: newton(k)[0], Blocks(n), n)


def autoregressive(rng, n, phi, cv):
    """Textbook: the t interval, which assumes independence."""
    x = signal.lfilter([1], [1, -phi], rng.normal(size=n + 300))[300:]
    textbook = around(x.mean(), stats.sem(x), n - 1)
    return trial(0, adjusted(x, cv=cv), textbook, lambda k: x[k].mean(), cv, n)


def median(rng, n, d):
    """Textbook: the interval between two order statistics, from the binomial distribution."""
    x, rank = rng.normal(size=n), int(stats.binom.ppf(0.025, n, 0.5))
    cv = DeleteD(d, n_subsets=max(n, 300), random_state=int(rng.integers(2**31)))
    textbook = np.sort(x)[[rank - 1, n - rank]]
    return trial(0, adjusted(x, "median", cv=cv), textbook, lambda k: np.median(x[k]), cv, n)


def kaplan_meier_area(time, event, tau):
    """The restricted mean and its Greenwood variance, for times without ties."""
    order = np.argsort(time)
    at_risk, deaths = len(time) - np.arange(len(time)), event[order]
    widths = np.diff(np.minimum(np.append(time[order], tau), tau))
    beyond = np.cumsum((np.cumprod(1 - deaths / at_risk) * widths)[::-1])[::-1]
    variance = np.sum(beyond**2 * deaths / (at_risk * np.maximum(at_risk - deaths, 1)))
    return min(time.min(), tau) + beyond[0], variance


def restricted_mean(rng, n):
    """Textbook: the difference of two Kaplan–Meier areas, with Greenwood's variances."""
    treated, tau = np.arange(n) % 2, 1.5
    death, censoring = rng.exponential(1 + 0.5 * treated), rng.exponential(3, n)
    time, event = np.minimum(death, censoring), death < censoring
    model = PseudoValueGLM(RestrictedMean(tau, extrapolate=True))
    model.fit(treated[:, None], np.column_stack([time, event]))
    arms = np.array(
        [kaplan_meier_area(time[treated == a], event[treated == a], tau) for a in (0, 1)]
    )

    def plain_error():
        left_out = [
            kaplan_meier_area(np.delete(time, i), np.delete(event, i), tau)[0] for i in range(n)
        ]
        values = n * kaplan_meier_area(time, event, tau)[0] - (n - 1) * np.array(left_out)
        return np.sqrt(sum(values[treated == a].var(ddof=1) / (n / 2 - 1) for a in (0, 1)))

    return Trial(
        truth=1.5 * (1 - np.exp(-tau / 1.5)) - (1 - np.exp(-tau)),
        estimate=model.coef_[0],
        error=model.standard_error_[1],
        default=tuple(bound[1] for bound in model.confidence_interval()),
        adjusted=None,
        textbook=around(arms[1, 0] - arms[0, 0], arms[:, 1].sum() ** 0.5),
        plain_error=plain_error,
    )


def dependent_censoring(rng, n, modelled, augmented=False):
    """Survival to time 1 is linear in x, and the rate of censoring rises 12-fold along x."""
    x = rng.uniform(-1, 1, n)
    death, censoring = (
        rng.exponential(-1 / np.log(0.5 + 0.4 * x)),
        rng.exponential(2 * np.exp(-1.25 * x)),
    )
    model = PseudoValueGLM(KaplanMeier(1), censoring=CoxPHSurvivalAnalysis() if modelled else None)
    model.set_params(augmented=augmented)
    model.fit(x[:, None], (np.minimum(death, censoring), death < censoring))
    return regression(0.4, model, x)


def regression(truth, model, x, weights=lambda: 1):
    """Its error is checked against deleting each subject from a regression of the targets on x."""

    def plain_error():
        root, n = np.sqrt(weights() * np.ones(len(x))), len(x)
        D, values = np.column_stack([root, root * x]), root * model.pseudo_values_[:, 0]
        return np.linalg.norm(
            [slope(D, values, np.arange(n) != i) - model.coef_[0] for i in range(n)]
        )

    interval = tuple(bound[1] for bound in model.confidence_interval())
    return Trial(truth, model.coef_[0], model.standard_error_[1], interval, None, None, plain_error)


def delayed_entry(rng, n):
    """A third are treated, and live longer. Three in ten are there from the start."""
    treated = 1.0 * (rng.random(n) < 1 / 3)
    entry, death = rng.uniform(0, 1.5, n) * (rng.random(n) < 0.7), rng.exponential(1 + treated)
    treated, entry, death = (values[entry < death] for values in (treated, entry, death))
    time = np.minimum(death, entry + rng.exponential(8, len(entry)))
    model = PseudoValueGLM(KaplanMeier(1)).fit(treated[:, None], (time, time == death), entry=entry)

    def weights():
        at_risk = np.array([np.sum((entry < t) & (t <= time)) for t in time])
        return np.array([np.prod(1 - 1 / at_risk[time < t]) for t in time]) / at_risk

    return regression(np.exp(-0.5) - np.exp(-1), model, treated, weights)


def histories(times, codes, end, last_code):
    """Rows of (start, stop, event), and whose they are, from a line of times for each subject."""
    is_event = times < end[:, None]
    stops = np.column_stack([np.minimum(times, end[:, None]), end])
    starts = np.column_stack([np.zeros(len(end)), stops[:, :-1]])
    events = np.column_stack([np.where(is_event, codes, last_code[:, None]), last_code])
    kept = starts < stops
    return np.column_stack([starts[kept], stops[kept], events[kept]]), np.nonzero(kept)[0]


def recurrent_events(rng, n):
    """Events come at rate 1, or 0.6 if treated, times a gamma frailty. Death comes at rate 0.3."""
    treated = np.arange(n) % 2
    rate = (1 - 0.4 * treated) * rng.gamma(2, 1 / 2, n)
    times = rng.exponential(1 / rate[:, None], (n, 40)).cumsum(axis=1)
    death, censoring = rng.exponential(1 / 0.3, n), rng.uniform(0.5, 4, n)
    y, subjects = histories(times, 1, np.minimum(death, censoring), 2 * (death < censoring))
    model = PseudoValueGLM(MeanCount(2, terminal=2))
    model.fit(treated[subjects, None], y, subjects=subjects)
    return regression(-0.4 * (1 - np.exp(-0.6)) / 0.3, model, treated)


def illness_death(rng, n):
    """The ill die after a Weibull time since they fell ill, so the process is not Markov."""
    treated = np.arange(n) % 2
    illness, death = rng.exponential(1 / (0.8 - 0.4 * treated)), rng.exponential(1 / 0.2, n)
    death = np.where(illness < death, illness + rng.weibull(3, n), death)
    censoring = rng.uniform(0.5, 4, n)
    y, subjects = histories(
        illness[:, None], 1, np.minimum(death, censoring), 2 * (death < censoring)
    )
    model = PseudoValueGLM(StateProbability(1.5, state=1))
    model.fit(treated[subjects, None], y, subjects=subjects)

    def ill(rate):
        return integrate.quad(lambda u: rate * np.exp(-(rate + 0.2) * u - (1.5 - u) ** 3), 0, 1.5)[
            0
        ]

    return regression(ill(0.4) - ill(0.8), model, treated)


def woodruff(rng, count):
    """A median from clusters of 10, with weights from 1 to 4."""
    clusters = np.arange(10 * count) // 10
    x, w = (
        rng.normal(size=count)[clusters] + rng.normal(size=10 * count),
        rng.uniform(1, 4, 10 * count),
    )
    result = jackknife(x, Quantile(0.5, woodruff=True), cv=Survey(None, clusters), sample_weight=w)

    def plain_error():
        below, t, order = x <= result.estimate, stats.t.ppf(0.975, count - 1), np.argsort(x)
        variance = plain_variance(
            lambda k: np.average(below[k], weights=w[k]), Groups(), len(x), clusters
        )
        shares = np.average(below, weights=w) + np.array([-t, t]) * variance**0.5
        return np.ptp(x[order][np.searchsorted(w[order].cumsum() / w.sum(), shares)]) / (2 * t)

    return Trial(
        0,
        result.estimate,
        result.standard_error,
        result.confidence_interval(),
        None,
        None,
        plain_error,
    )


SETTINGS = {
    "heteroskedastic slope, n = 50": (heteroskedastic, 50, False),
    "the same, log-normal x, n = 50": (heteroskedastic, 50, True),
    "the same, log-normal x, n = 2,000": (heteroskedastic, 2000, True),
    "slope, 8 clusters of 5 to 20": (clustered, 8, 4),
    "slope, 8 clusters of 5 to 200": (clustered, 8, 40),
    "slope, 40 clusters of 5 to 200": (clustered, 40, 40),
    "2 of 30 clusters treated": (few_treated, 2),
    "3 of 30 clusters treated": (few_treated, 3),
    "slope, 30 firms by 15 years, `TwoWay`": (two_way, 30, 15),
    "mean, 10 strata of 3 clusters, `Survey`": (stratified, 3),
    "logistic, 4 columns, n = 80": (logistic, 80),
    "logistic, 4 columns, n = 500": (logistic, 500),
    "AR(1) mean, φ = 0.6, n = 1,000, `Blocks(20)`": (autoregressive, 1000, 0.6, Blocks(20)),
    "the same, `MovingBlocks(50)`": (autoregressive, 1000, 0.6, MovingBlocks(50)),
    "the same, delete-one": (autoregressive, 1000, 0.6, Blocks(1000)),
    "AR(1) mean, φ = 0.95, n = 200, `Blocks(10)`": (autoregressive, 200, 0.95, Blocks(10)),
    "median, n = 101, `DeleteD(50)`": (median, 101, 50),
    "median, n = 101, `DeleteD(80)`": (median, 101, 80),
    "median, n = 1,001, `DeleteD(500)`": (median, 1001, 500),
    "median, n = 101, delete-one": (median, 101, 1),
    "restricted-mean effect, n = 40": (restricted_mean, 40),
    "restricted-mean effect, n = 300": (restricted_mean, 300),
    "survival slope, censoring depends on x, n = 1,000": (dependent_censoring, 1000, False),
    "the same, with `censoring=` a Cox model": (dependent_censoring, 1000, True),
    "the same, with `augmented=True`": (dependent_censoring, 1000, True, True),
    "survival effect, delayed entry, unequal arms, 600 drawn": (delayed_entry, 600),
    "effect on recurrent events with death, n = 300": (recurrent_events, 300),
    "effect on being ill, not Markov, n = 300": (illness_death, 300),
    "Woodruff's median, 40 clusters, unequal weights": (woodruff, 40),
}


def coverage(trials, side):
    if getattr(trials[0], side) is None:
        return ""
    share = np.mean([getattr(t, side)[0] <= t.truth <= getattr(t, side)[1] for t in trials])
    return f"**{100 * share:.1f}**" if side != "textbook" and share < 0.93 else f"{100 * share:.1f}"


def width(trials, side, ideal):
    if getattr(trials[0], side) is None:
        return ""
    return f"{np.median([np.ptp(getattr(t, side)) for t in trials]) / ideal:.2f}"


def row(name, simulations):
    (simulate, *arguments), rng = SETTINGS[name], np.random.default_rng(list(SETTINGS).index(name))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # some settings are meant to go wrong
        trials = [simulate(rng, *arguments) for _ in range(simulations)]
    for checked in trials[:N_CHECKED]:
        np.testing.assert_allclose(checked.error, checked.plain_error(), rtol=1e-6, err_msg=name)
    misses = np.array([t.estimate - t.truth for t in trials])
    cells = [coverage(trials, side) for side in ("default", "adjusted", "textbook")]
    cells += [width(trials, side, 3.92 * misses.std()) for side in ("default", "adjusted")]
    return f"| {name} | {' | '.join(cells)} | {round(misses.mean() / misses.std(), 1) + 0.0} |"


def main(simulations, n_jobs=None):
    print("| setting | default, % | adjusted, % | textbook, % | width | adjusted width | bias |")
    print("|---" * 7 + "|")
    for line in Parallel(n_jobs, return_as="generator")(
        delayed(row)(name, simulations) for name in SETTINGS
    ):
        print(line, flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 2000, n_jobs=-1)
