"""How often 95% intervals cover the truth: ours beside the textbook's.

    python examples/benchmarks/interval_coverage.py [simulations]

To tell a weakness of the method from a fault in the code, the first simulations of every row
are checked against the jackknife written as a plain loop. The last two columns diagnose the
rest: the root mean square of our standard error over the true standard deviation, and how much
that standard error varies from sample to sample (its coefficient of variation).
"""

import sys
import warnings
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import signal, special, stats
from sklearn.linear_model import LinearRegression, LogisticRegression

from sk_jackknife import PseudoValueGLM, jackknife
from sk_jackknife.schemes import Blocks, DeleteD, Groups, MovingBlocks
from sk_jackknife.survival import RestrictedMean

N_CHECKED = 5


@dataclass
class Trial:
    truth: float
    estimate: float
    error: float
    ours: tuple
    textbook: tuple
    plain_error: object  # a function, because it is slow


def around(estimate, error, df=np.inf):
    return estimate + np.array([-1, 1]) * stats.t.ppf(0.975, df) * error


def trial(truth, result, textbook, function, cv, n, groups=None):
    """A trial of the last parameter; `function` computes it from the rows that are kept."""

    def plain_error():
        splits = list(cv.split(np.zeros(n), groups=groups))
        values, d = np.array([function(kept) for kept, _ in splits]), len(splits[0][1])
        if isinstance(cv, DeleteD | MovingBlocks):
            taper = (n - d) / n if isinstance(cv, MovingBlocks) else 1
            return np.sqrt(taper * (n - d) / d * values.var())
        return np.sqrt((len(values) - 1) * values.var())

    estimate, error, low, high = (
        np.ravel(v)[-1]
        for v in (result.estimate, result.standard_error, *result.confidence_interval())
    )
    return Trial(truth, estimate, error, (low, high), textbook, plain_error)


def slope(D, y, rows):
    return np.linalg.lstsq(D[rows], y[rows], rcond=None)[0][-1]


def heteroskedastic(rng, n, skewed):
    """Textbook: the classical t interval."""
    x = rng.lognormal(size=n) if skewed else rng.normal(size=n)
    y, D = 1 + x + (0.5 + np.abs(x)) * rng.normal(size=n), np.column_stack([np.ones(n), x])
    classical = stats.linregress(x, y)
    result = jackknife((x[:, None], y), LinearRegression())
    textbook = around(classical.slope, classical.stderr, n - 2)
    return trial(1, result, textbook, partial(slope, D, y), Blocks(n), n)


def clustered(rng, count, spread):
    """Textbook: the CRV1 sandwich with t on G − 1. Cluster sizes run from 5 to 5 × spread."""
    groups = np.repeat(np.arange(count), np.geomspace(5, 5 * spread, count).round().astype(int))
    n = len(groups)
    x, noise = (rng.normal(size=count)[groups] + rng.normal(size=n) for _ in range(2))
    y, D = x + noise, np.column_stack([np.ones(n), x])
    pull = np.linalg.pinv(D)
    scores = np.bincount(groups, pull[1] * (y - D @ (pull @ y)))
    error = np.sqrt(count / (count - 1) * (n - 1) / (n - 2) * scores @ scores)
    result = jackknife((x[:, None], y), LinearRegression(), groups=groups)
    textbook = around(pull[1] @ y, error, count - 1)
    return trial(1, result, textbook, partial(slope, D, y), Groups(), n, groups)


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

    result = jackknife((X, y), LogisticRegression(C=np.inf))
    return trial(1, result, around(*newton(np.arange(n))), lambda k: newton(k)[0], Blocks(n), n)


def autoregressive(rng, n, phi, cv):
    """Textbook: the t interval, which assumes independence."""
    x = signal.lfilter([1], [1, -phi], rng.normal(size=n + 300))[300:]
    textbook = around(x.mean(), stats.sem(x), n - 1)
    return trial(0, jackknife(x, cv=cv), textbook, lambda k: x[k].mean(), cv, n)


def median(rng, n, d):
    """Textbook: the interval between two order statistics, from the binomial distribution."""
    x, rank = rng.normal(size=n), int(stats.binom.ppf(0.025, n, 0.5))
    cv = DeleteD(d, n_subsets=max(n, 300), random_state=int(rng.integers(2**31)))
    textbook = np.sort(x)[[rank - 1, n - rank]]
    return trial(0, jackknife(x, "median", cv=cv), textbook, lambda k: np.median(x[k]), cv, n)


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
        ours=tuple(bound[1] for bound in model.confidence_interval()),
        textbook=around(arms[1, 0] - arms[0, 0], arms[:, 1].sum() ** 0.5),
        plain_error=plain_error,
    )


SETTINGS = {
    "heteroskedastic slope, n = 50": (heteroskedastic, 50, False),
    "the same, log-normal x, n = 50": (heteroskedastic, 50, True),
    "the same, log-normal x, n = 2,000": (heteroskedastic, 2000, True),
    "slope, 8 clusters of 5 to 20": (clustered, 8, 4),
    "slope, 8 clusters of 5 to 200": (clustered, 8, 40),
    "slope, 40 clusters of 5 to 200": (clustered, 40, 40),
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
}


def coverage(trials, side):
    share = np.mean([getattr(t, side)[0] <= t.truth <= getattr(t, side)[1] for t in trials])
    text = f"{100 * share:.1f} ± {100 * np.sqrt(share * (1 - share) / len(trials)):.1f}"
    return f"**{text}**" if side == "ours" and not 0.93 <= share <= 0.97 else text


def main(simulations):
    warnings.filterwarnings("ignore", "The delete-one jackknife variance is inconsistent")
    print("| setting | ours, % | textbook, % | SE / true SD | CV of SE |\n|---|---|---|---|---|")
    for seed, (name, (simulate, *arguments)) in enumerate(SETTINGS.items()):
        rng = np.random.default_rng(seed)
        trials = [simulate(rng, *arguments) for _ in range(simulations)]
        for checked in trials[:N_CHECKED]:
            np.testing.assert_allclose(
                checked.error, checked.plain_error(), rtol=1e-6, err_msg=name
            )
        errors, spread = np.array([t.error for t in trials]), np.std([t.estimate for t in trials])
        print(
            f"| {name} | {coverage(trials, 'ours')} | {coverage(trials, 'textbook')} "
            f"| {np.sqrt(np.mean(errors**2)) / spread:.2f} | {errors.std() / errors.mean():.2f} |",
            flush=True,
        )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 4000)
