"""Speed and memory against the targets, each as a ratio measured in one run.

    pip install ".[benchmark]"
    python examples/benchmarks/speed.py [section ...]

Times are the median of several runs, and ours include the standard errors. Memory is the peak
that tracemalloc sees, on top of the data. Where refitting would take hours, 20 refits are
timed and scaled up.
"""

import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd
import real_jobs
import speed_of_any_model
import speed_of_cohorts
from scipy import special
from sklearn import metrics
from sklearn.compose import make_column_transformer
from sklearn.impute import SimpleImputer
from sklearn.linear_model import (
    BayesianRidge,
    Lasso,
    LinearRegression,
    LogisticRegression,
    PoissonRegressor,
    Ridge,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from timing import apart, censored, draw, loop, megabytes, one_fit, ours, report, seconds

from sk_jackknife import (
    JackknifeEstimator,
    JackknifePlusRegressor,
    Predictions,
    PseudoValueGLM,
    jackknife,
)
from sk_jackknife.schemes import Survey
from sk_jackknife.statistics import Autocorrelation, FunctionOfMeans
from sk_jackknife.survival import CumulativeIncidence, KaplanMeier, RestrictedMean, TimeLost

TIMES = [0.2, 0.5, 1.0, 1.5, 2.0]
RATIO = FunctionOfMeans(lambda a, b: a / b)


def pipelines():
    costs = []
    for name, model, X, y, own in real_jobs.jobs():
        times = apart(ours(model, X, y, **own), one_fit(model, X, y))
        report(f"{name}, {len(X):,} rows, over one fit", *times, at_most=20)
        costs.append(times[0] / times[1])
    report(f"the median of those {len(costs)}", np.median(costs), 1, at_most=5, unit="fits")


def effects():
    import pyfixest

    _, model, X, y, own = list(real_jobs.jobs())[-1]
    formula, men = "lwage ~ union + married + expersq | nr + year", X.assign(lwage=y)
    times = seconds(
        lambda: pyfixest.feols(formula, men, vcov={"CRV3": "nr"}).se(),
        ours(model, X, y, **own),
        repeats=3,
    )
    report("pyfixest's CRV3 over ours: wagepan, person and year effects", *times, at_least=1)
    X, y = draw("linear", 200_000, 5)
    X = pd.DataFrame(X, columns=list("abcde")).assign(unit=np.arange(len(y)) % 20_000)
    model = real_jobs.encoded(["unit"], sparse=True)
    run = ours(model, X, y, parameters=list("abcde"), groups=X.unit)
    times = apart(run, one_fit(model, X, y))
    report("200,000 rows, 20,000 sparse fixed effects, over one fit", *times, at_most=10)
    report(
        "its memory, over that of the non-zeros", megabytes(run), 6 * len(y) * 12 / 1e6, unit="MB"
    )


def untidy(n):
    """A table with gaps and a text column, and a binary outcome."""
    (X, y), rng = draw("binary", n, 4), np.random.default_rng(1)
    X[rng.random(X.shape) < 0.05] = np.nan
    return pd.DataFrame(X, columns=list("abcd")).assign(kind=rng.choice(list("pqrst"), n)), y


def statistics():
    import resample.jackknife

    x = draw("linear", 10**7, 1)[1]
    report("var, n = 10⁷, over `np.var`", *seconds(ours("var", x), x.var), at_most=10)
    small = x[:20_000]
    times = seconds(lambda: resample.jackknife.variance(np.var, small), ours(np.var, small))
    report("`resample` over ours: `np.var`, n = 20,000", *times, at_least=300)
    times = seconds(ours("median", x), lambda: np.median(x))
    report("median, n = 10⁷, over `np.median`", *times, at_most=5)
    table = np.column_stack([x, x[::-1] + 5])
    times = seconds(lambda: jackknife(table, RATIO, cv=1000).standard_error, lambda: table.mean(0))
    report("ratio of means, 10⁷ × 2 in 1,000 blocks, over the column means", *times, at_most=5)
    a, b = table.T.copy()
    times = seconds(
        lambda: jackknife((a, b), RATIO, cv=1000).standard_error, lambda: (a.mean(), b.mean())
    )
    report("the same, as two arrays", *times, at_most=5)


def linear():
    import pyfixest
    import statsmodels.api as sm

    def compare(name, X, y, groups, target, peer_name, peer):
        def plain():
            return LinearRegression().fit(X, y)

        run = ours(LinearRegression(), X, y, groups=groups)
        times = seconds(run, plain, peer)
        report(f"LinearRegression, {name}, over one fit", times[0], times[1], at_most=target)
        report(f"{peer_name} over ours", times[2], times[0], at_least=1)
        allowed = megabytes(plain) + 3 * run().replicates_.nbytes / 1e6
        report(
            "its memory, over one fit's plus three tables",
            megabytes(run),
            allowed,
            at_most=1,
            unit="MB",
        )

    X, y = draw("linear", 200_000, 50)
    design = sm.add_constant(X)
    compare(
        "200,000 × 50",
        X,
        y,
        None,
        2,
        "statsmodels' HC3",
        lambda: sm.OLS(y, design).fit(cov_type="HC3").bse,
    )
    X, y = draw("linear", 200_000, 20)
    groups = np.random.default_rng(1).integers(0, 2000, len(y))
    frame = pd.DataFrame(X).add_prefix("x")
    formula, frame = "y ~ " + " + ".join(frame), frame.assign(y=y, g=groups)
    compare(
        "200,000 × 20 in 2,000 groups",
        X,
        y,
        groups,
        2.5,
        "pyfixest's CRV3",
        lambda: pyfixest.feols(formula, frame, vcov={"CRV3": "g"}).se(),
    )


def designs():
    X, y = draw("linear", 200_000, 20)
    for name, groups in [("by rows", None), ("in 2,000 groups", np.arange(len(y)) % 2000)]:
        runs = (
            lambda groups=groups, kind=kind: jackknife(
                (X, y), LinearRegression(), groups=groups, inference=kind
            ).confidence_interval()
            for kind in ("adjusted", "t")
        )
        report(f"adjusted over default intervals, 200,000 × 20 {name}", *seconds(*runs), at_most=3)
    rng = np.random.default_rng(0)
    x, w, strata = rng.normal(size=10**6), rng.uniform(1, 3, 10**6), rng.integers(0, 50, 10**6)
    times = seconds(*(ours("mean", x, cv=cv, sample_weight=w) for cv in (Survey(strata), None)))
    report("weighted mean, 10⁶ rows in 50 strata, over no strata", *times, at_most=3)


def scores():
    X, y = draw("binary", 10**6, 2)
    chance, y = special.expit(X[:, 0]), y.astype(int)
    noisy, guess = X[:, 0] + X[:, 1], (chance > 0.5).astype(int)
    for names, data, target in [
        ("roc_auc_score average_precision_score log_loss brier_score_loss", (y, chance), 2),
        (
            "accuracy_score balanced_accuracy_score f1_score matthews_corrcoef cohen_kappa_score",
            (y, guess),
            2,
        ),
        (
            "mean_squared_error root_mean_squared_error mean_absolute_error r2_score",
            (noisy, chance),
            8,
        ),
    ]:
        for metric in (getattr(metrics, name) for name in names.split()):
            times = seconds(
                lambda f=metric, data=data: jackknife(data, f).standard_error,
                partial(metric, *data),
            )
            report(f"`{metric.__name__}`, n = 10⁶, over one call", *times, at_most=target)
    X, y = draw("binary", 20_000, 20)
    for method in ("predict_proba", "decision_function"):
        choices = Predictions(X[:1000] / 2, method), "auto"
        times = seconds(*(ours(LogisticRegression(), X, y, parameters=p) for p in choices))
        report(f"`{method}` at 1,000 rows, over the coefficients: 20,000 × 20", *times, at_most=5)


def survival():
    import survival as peer

    y = censored(10**6)
    times = np.ascontiguousarray(y[:, 0])
    for statistic, target in [
        (KaplanMeier(TIMES), 5),
        (RestrictedMean(2), 10),
        (CumulativeIncidence(TIMES), 10),
        (TimeLost(2), 10),
    ]:
        run = ours(statistic, y)
        measured = seconds(lambda run=run: run().pseudo_values_, times.argsort)
        report(f"{type(statistic).__name__}, n = 10⁶, over `np.argsort`", *measured, at_most=target)
    weights = np.random.default_rng(1).uniform(0.5, 3, len(y))
    runs = (ours(KaplanMeier(TIMES), y, sample_weight=w) for w in (weights, None))
    measured = seconds(*(lambda run=run: run().pseudo_values_ for run in runs))
    report("weighted KaplanMeier over unweighted, n = 10⁶", *measured, at_most=1.5)
    events = (y[:, 1] > 0).astype(np.int32)
    measured = seconds(
        lambda: peer.pseudo(peer.survfit(peer.Surv(times, events), se_fit=False), times=TIMES),
        lambda: ours(KaplanMeier(TIMES), y)().pseudo_values_,
    )
    report("the approximate `survival.pseudo` over KaplanMeier", *measured, at_least=1)
    X = draw("linear", len(y), 10)[0]
    peak = megabytes(lambda: PseudoValueGLM(KaplanMeier(TIMES), link="logit").fit(X, y))
    report(
        "PseudoValueGLM memory, p = 10, over n·(k + p) numbers",
        peak,
        len(y) * 15 * 8 / 1e6,
        unit="MB",
    )


def models():
    X, y = draw("binary", 100_000, 20)
    runs = ours(LogisticRegression(), X, y), lambda: LogisticRegression().fit(X, y)
    times = seconds(*runs, ours(LogisticRegression(), *draw("binary", 10**6, 20)), repeats=3)
    report("logistic, 100,000 × 20, over one fit", times[0], times[1], at_most=15)
    report("logistic, 10⁶ × 20, over that", times[2], times[0], at_most=12)
    for name, model, kind, n, p, target in [
        ("logistic", LogisticRegression(), "binary", 10_000, 10, 200),
        (
            "scaler and logistic",
            make_pipeline(StandardScaler(), LogisticRegression()),
            "binary",
            10_000,
            10,
            200,
        ),
        ("Poisson", PoissonRegressor(), "counts", 10_000, 10, 200),
        (
            "scaler and Poisson",
            make_pipeline(StandardScaler(), PoissonRegressor()),
            "counts",
            10_000,
            10,
            200,
        ),
        ("logistic", LogisticRegression(), "binary", 5000, 200, 10),
        ("Lasso", Lasso(0.02), "linear", 10_000, 50, 100),
    ]:
        X, y = draw(kind, n, p)
        sample, fast = seconds(loop(model, X, y, range(20)), ours(model, X, y), repeats=3)
        report(f"refitting over ours: {name}, {n:,} × {p}", sample * n / 20, fast, at_least=target)
    X, y = draw("binary", 5000, 200)
    peak = megabytes(ours(LogisticRegression(), X, y))
    report("memory of logistic, 5,000 × 200, over that of X", peak, X.nbytes / 1e6, unit="MB")


def intervals():
    from mapie.regression import CrossConformalRegressor
    from sklearn.model_selection import LeaveOneOut

    def plus(X, y, n):
        return JackknifePlusRegressor(Ridge()).fit(X[:n], y[:n]).predict_interval(X[n:])

    def mapie():
        model = CrossConformalRegressor(Ridge(), 0.9, method="plus", cv=LeaveOneOut())
        return model.fit_conformalize(X[:2000], y[:2000]).predict_interval(X[2000:])[1][..., 0]

    X, y = draw("linear", 3000, 20)
    np.testing.assert_allclose(plus(X, y, 2000), mapie(), rtol=0, atol=1e-10)
    times = seconds(mapie, lambda: plus(X, y, 2000), repeats=3)
    report(
        "MAPIE over ours, equal to 1e-10: Ridge, 2,000 × 20, 1,000 new rows", *times, at_least=50
    )
    large = draw("linear", 40_000, 20)
    peak = megabytes(lambda: plus(*large, 20_000))
    report("jackknife+ memory, 20,000 by 20,000 new rows", peak, 500, at_most=1, unit="MB")


def refits():
    def run(X, y, n_jobs=None):
        return lambda: JackknifeEstimator(BayesianRidge(), n_jobs=n_jobs).fit(X, y)

    # Workers free one large block, which makes glibc quicker. The serial runs get the same.
    np.empty(30 * 10**6, dtype=np.uint8)
    X, y = draw("linear", 1000, 10)
    times = seconds(
        run(X, y),
        lambda: [
            BayesianRidge().fit(np.delete(X, i, 0), np.delete(y, i)).coef_ for i in range(1000)
        ],
    )
    report("refitting BayesianRidge, 1,000 × 10, over a plain loop", *times, at_most=1.15)
    # Find the number of rows that makes about 30 s of work on this machine.
    n = 1000
    while n * seconds(loop(BayesianRidge(), *draw("linear", n, 10), range(20)))[0] / 20 < 30:
        n = int(n * 1.1)
    X, y = draw("linear", n, 10)
    serial, cold, warm = seconds(run(X, y), run(X, y, 2), run(X, y, 2), repeats=1)
    report(
        f"one job over `n_jobs=2`, {n:,} refits, starting the workers", serial, cold, at_least=1.6
    )
    report("the same, with the workers already running", serial, warm, at_least=1.6)


def scaling():
    def column(n):
        return (draw("linear", n, 1)[1],)

    def table(kind, p):
        return lambda n: draw(kind, n, p)

    numbers = make_pipeline(SimpleImputer(), StandardScaler())
    tidying = make_column_transformer((numbers, list("abcd")), (OneHotEncoder(), ["kind"]))
    for name, wrapped, make, n, cv in [
        (
            "imputer, scaler, one-hot, logistic",
            make_pipeline(tidying, LogisticRegression()),
            untidy,
            20_000,
            None,
        ),
        ("mean", "mean", column, 10**6, None),
        ("var", "var", column, 10**6, None),
        ("kurtosis", "kurtosis", column, 10**6, None),
        ("corr", "corr", table("linear", 4), 10**5, None),
        ("median", "median", column, 10**6, None),
        ("FunctionOfMeans", RATIO, table("linear", 2), 10**6, None),
        ("Autocorrelation", Autocorrelation([1, 2, 3]), column, 10**6, 1000),
        ("KaplanMeier", KaplanMeier(TIMES), lambda n: (censored(n),), 10**5, None),
        ("LinearRegression", LinearRegression(), table("linear", 10), 10**5, None),
        (
            "scaler and Ridge",
            make_pipeline(StandardScaler(), Ridge()),
            table("linear", 10),
            10**5,
            None,
        ),
        ("logistic", LogisticRegression(), table("binary", 10), 10**5, None),
        ("Poisson", PoissonRegressor(), table("counts", 10), 10**5, None),
        ("Lasso", Lasso(0.02), table("linear", 10), 10**5, None),
    ]:
        large, small = (ours(wrapped, *make(rows), cv=cv) for rows in (10 * n, n))
        report(f"{name}, ten times {n:,} rows: time", *seconds(large, small), at_most=13)
        report("and memory", megabytes(large), megabytes(small), at_most=11, unit="MB")


SECTIONS = {
    f.__name__: f
    for f in (
        pipelines,
        effects,
        statistics,
        linear,
        designs,
        scores,
        survival,
        models,
        intervals,
        refits,
        scaling,
        *speed_of_any_model.SECTIONS,
        *speed_of_cohorts.SECTIONS,
    )
}

if __name__ == "__main__":
    warnings.filterwarnings("ignore", "The delete-one jackknife variance is inconsistent")
    warnings.filterwarnings("ignore", "The fitted model is far from its optimum")
    for section in sys.argv[1:] or SECTIONS:
        print(f"\n### {section.capitalize()}\n")
        print("| work | measured | ratio | target |\n|---|---|---|---|")
        SECTIONS[section]()
