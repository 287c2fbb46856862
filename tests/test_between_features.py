"""Cases in which two features meet, which need data of their own and so are no job of the laws."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from sklearn import linear_model as lm
from sklearn.feature_selection import SelectFdr, SelectKBest, f_regression
from sklearn.metrics import accuracy_score
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

import sk_jackknife as sk
from sk_jackknife import JackknifeWarning, jackknife, schemes, survival
from sk_jackknife.statistics import By, Quantile

from .loops import quietly


@pytest.fixture
def data(rng):
    X = rng.normal(size=(60, 2))
    return X, X[:, 0] + rng.normal(size=60)


def test_a_subgroup_has_its_own_freedom_under_two_ways(rng):
    firm, year = np.divmod(np.arange(120), 10)
    with quietly():
        result = jackknife(
            (rng.normal(size=120), firm < 3), By(), groups=(firm, year), cv=schemes.TwoWay()
        )
    assert list(result.degrees_of_freedom) == [8, 2]


def test_a_domain_in_one_cluster_under_fays_weights(rng):
    cluster, y = np.arange(40) // 5, rng.normal(size=40)
    table = rng.choice([0.5, 1.5], (8, 12))[cluster]
    design = {"cv": schemes.ReplicateWeights(table, 4 / 12), "sample_weight": np.ones(40)}
    with pytest.warns(JackknifeWarning, match="undefined"):
        nested = jackknife((y, cluster % 4 == 0, cluster < 4), By(By()), **design)
    assert np.isnan(nested.standard_error).tolist() == [[False, True], [False, True]]

    def of_domain(inside):
        design = schemes.ReplicateWeights(table * inside[:, None], 4 / 12)
        return jackknife(y, cv=design, sample_weight=inside * 1.0)

    assert of_domain(cluster < 3).standard_error > 0
    with pytest.warns(JackknifeWarning, match="all lie in one cluster"):
        of_domain(cluster == 0)


def test_subgroups_with_other_references_or_classes_are_questioned(data):
    (X, y), side = data, np.arange(60) % 2
    level = np.arange(60) // 2 % 2 * 2 + side * (np.arange(60) // 2 % 2 == 0)  # 0 or 2; 1 or 2
    encoded = make_pipeline(OneHotEncoder(drop="first"), lm.LinearRegression())
    for inputs, model in [((level[:, None], y), encoded), ((X, level), lm.LogisticRegression())]:
        with pytest.warns(JackknifeWarning, match="different classes or reference"):
            jackknife((*inputs, side), By(model))
        jackknife((*inputs, np.arange(60) < 30), By(model))


def test_one_heaped_quantile_of_several_is_named(rng):
    values = np.append(rng.normal(size=50), np.full(50, 9.0))
    with pytest.warns(JackknifeWarning) as caught:
        jackknife(np.append(values, 10 + rng.random(20)), Quantile([0.2, 0.65], woodruff=True))
    assert ["'q0.65' is 0 although" in str(each.message) for each in caught] == [True]


def test_small_subsets_of_a_median_and_any_scheme_for_a_maximum(rng):
    y = rng.normal(size=200)
    with pytest.warns(JackknifeWarning, match="inconsistent for quantiles"):
        jackknife(y, "median", cv=schemes.DeleteD(2, random_state=0))
    with pytest.warns(JackknifeWarning, match="No scheme gives"):
        jackknife(y, "max", cv="auto", random_state=0)
    with pytest.warns(JackknifeWarning, match=r"Stack the samples, and use By\("):
        jackknife((y[:90], y[90:]), "median", cv=schemes.Independent())


def test_the_infinitesimal_jackknife_is_not_adjusted(data):
    with pytest.warns(JackknifeWarning, match="no adjustment for leverage"):
        jackknife(data, lm.Ridge(), method="infinitesimal", inference="adjusted")


def test_a_searchs_own_score_is_not_read_from_plain_models(data):
    search = GridSearchCV(lm.Ridge(), {"alpha": [1.0]}, scoring="neg_mean_squared_error", cv=2)
    settings = {"n_repeats": 1, "random_state": 0}
    with pytest.raises(ValueError, match="does not use the tuned model's scoring"):
        jackknife(
            data, search, parameters=sk.PermutationImportance(*data, **settings), retune=False
        )
    named = sk.PermutationImportance(*data, search.scoring, **settings)
    held, tuned = (jackknife(data, search, parameters=named, cv=5, retune=r) for r in (False, True))
    assert_allclose(held.standard_error, tuned.standard_error)


@pytest.mark.parametrize(
    ("selector", "model", "is_doubled"),
    [
        (SelectKBest(f_regression, k=1), lm.Ridge(), True),
        (SelectKBest(f_regression, k=1), lm.BayesianRidge(), False),
        (SelectFdr(f_regression, alpha=0.5), lm.Ridge(), False),
    ],
)
def test_copies_are_not_given_to_what_weighs_evidence(selector, model, is_doubled, data):
    pipeline, wanted = make_pipeline(selector, model), sk.Predictions(data[0][:2])
    chosen, expected = (
        jackknife(data, pipeline, parameters=wanted, cv=cv, random_state=0).standard_error
        for cv in ("auto", schemes.Halves(doubled=is_doubled))
    )
    assert_allclose(chosen, expected)


def test_raw_rows_for_a_model_behind_a_scaler(data):
    X, y = 100 + data[0], data[1]
    wanted = sk.Predictions(X[:3])
    last = make_pipeline(StandardScaler(), sk.JackknifeEstimator(lm.Ridge(), parameters=wanted))
    with pytest.warns(JackknifeWarning, match="Wrap the whole Pipeline"):
        last.fit(X, y)
    whole = jackknife((X, y), make_pipeline(StandardScaler(), lm.Ridge()), parameters=wanted)
    assert_allclose(whole.estimate, last.predict(X[:3]))


def test_several_states_or_causes_are_refused():
    history = [[0, 1, 1], [1, 3, 2], [0, 4, 0], [0, 2, 3]]
    for state in ([1, 2], (1,), {1}):
        with pytest.raises(ValueError, match="state is one state"):
            survival.StateProbability(2, state)(history, subjects=list("aabc"))
    with pytest.raises(ValueError, match="cause must be one code"):
        survival.CumulativeIncidence(2, ["a", "b"], censored="c")([[1, "a"], [2, "b"], [3, "c"]])
    assert survival.MeanCount(3, terminal={2, 3})(history, subjects=list("aabc")) == 1 / 3


def test_a_subgroup_may_lack_a_cause():
    outcome = np.column_stack([np.tile([1, 2, 3, 4, 5], 2), [1, 2, 0, 0, 0, 2, 2, 0, 0, 0]])
    with quietly():
        result = jackknife((outcome, np.arange(10) // 5), By(survival.CumulativeIncidence(3)))
    assert_allclose(result.estimate, [0.2, 0])
    with pytest.raises(ValueError, match="Cause 3 never occurs"):
        jackknife((outcome, np.arange(10) // 5), By(survival.CumulativeIncidence(3, 3)))


def test_a_level_without_events_has_no_ratio(rng):
    arm = np.arange(200) % 2
    ends = rng.uniform(0.1, 4 - 2 * arm)
    time = rng.exponential(size=200) + arm * 1.0
    X, y = (
        pd.DataFrame({"arm": np.array(["a", "b"])[arm]}),
        np.c_[np.minimum(time, ends), time < ends],
    )
    with pytest.warns(JackknifeWarning, match="'arm' has no event"):
        sk.PseudoValueGLM(survival.CumulativeIncidence(0.9), link="logit").fit(X, y)
    sk.PseudoValueGLM(survival.CumulativeIncidence(0.9)).fit(X, y)
    sk.PseudoValueGLM(survival.CumulativeIncidence(1.5), link="logit").fit(X, y)


def test_follow_up_that_begins_at_entry_does_not_predict_it(rng):
    arm, entry = rng.integers(0, 2, 8000), rng.uniform(0, 2, 8000) * (rng.random(8000) < 0.7)
    time, ends = rng.exponential(1 / (0.3 + 0.9 * arm)), entry + rng.uniform(0.2, 3, 8000)
    seen, y = time > entry, np.c_[np.minimum(time, ends), time < ends]
    fit = sk.PseudoValueGLM(survival.KaplanMeier(1.5)).fit(
        arm[seen, None], y[seen], entry=entry[seen]
    )
    assert fit.coef_[0] == pytest.approx(np.exp(-1.8) - np.exp(-0.45), abs=0.04)


def test_a_time_before_the_first_entry():
    with pytest.warns(JackknifeWarning, match="Nobody has entered by time 1"):
        jackknife([[4, 1], [5, 0], [6, 1]], survival.KaplanMeier([1, 4]), entry=[2, 2, 3])


def test_a_censoring_model_that_fails_is_named(data):
    class Failing:
        predict_survival_function = None

        def fit(self, X, y):
            raise ValueError("singular")

    outcome = np.c_[np.exp(data[1]), np.arange(60) % 3 > 0]
    with pytest.raises(ValueError, match="censoring model could not be fitted to 20.*singular"):
        sk.PseudoValueGLM(survival.KaplanMeier(1), censoring=Failing()).fit(data[0], outcome)


@pytest.mark.parametrize("dtype", [object, "category"])
@pytest.mark.parametrize("coding", ["Treatment", "Sum", "Poly", "Helmert"])
def test_a_formula_that_loses_its_first_level(coding, dtype, data):
    firm = np.arange(60) // 6
    level = np.array(["a", "b", "c"])[(firm > 0) * (1 + firm % 2)]
    table = pd.DataFrame({"x": data[0][:, 0], "y": data[1], "k": pd.Series(level, dtype=dtype)})

    def fit(rows):
        return smf.ols(f"y ~ C(k, {coding}) + x", rows).fit()

    with pytest.warns(JackknifeWarning) as caught:
        result = jackknife(table, fit, groups=firm, on_error="warn")
    assert any("undefined" in str(each.message) for each in caught)
    assert np.isnan(result.standard_error[:3]).all()
    assert_allclose(result.replicates[:, 3], [fit(table[firm != j]).params.x for j in range(10)])
    with quietly(), pytest.raises(ValueError, match="its reference is left out"):
        jackknife(table, fit, groups=firm, parameters="Intercept")


def test_groups_weighed_by_rows_that_do_not_count(rng):
    groups, y = np.repeat(np.arange(8), [3, 12] * 4), rng.normal(size=60)
    options = {"groups": groups, "cv": schemes.Groups(weighted=True)}
    with pytest.warns(JackknifeWarning, match="rows that this estimate does not use"):
        jackknife(y, sample_weight=groups > 1, **options)
    with pytest.warns(JackknifeWarning, match="rows that this estimate does not use"):
        jackknife((y, np.arange(60) % 2), By(), **options)
    kept = np.arange(60) % 4 > 0
    expected = jackknife(y[kept], **options | {"groups": groups[kept]}).standard_error
    assert_allclose(jackknife(y, sample_weight=kept, **options).standard_error, expected)


def test_combined_results_keep_their_own_freedom(rng):
    table, y = rng.choice([0.5, 1.5], (40, 24)), rng.normal(size=40)
    results = [
        jackknife(y, cv=schemes.ReplicateWeights(table, 1 / 6, df=df), sample_weight=np.ones(40))
        for df in (20, 3)
    ]
    assert list(sk.combine(results).degrees_of_freedom) == [20, 3]


def test_a_subgroup_with_a_perfect_score():
    truth, is_small = np.arange(110) % 2, np.arange(110) < 10
    guess = np.where(~is_small & (np.arange(110) % 7 == 0), 1 - truth, truth)
    with pytest.warns(JackknifeWarning, match="of 'True' is 0 although"):
        result = jackknife((truth, guess, is_small), By(accuracy_score))
    assert result.apply(np.diff).degrees_of_freedom == 9


def test_a_surveys_subgroup_whose_variance_is_nearly_all_one_outlier(rng):
    y, rows = np.append(1e6, rng.normal(size=47)), np.arange(48)
    stratum, cluster, inside = rows // 24, rows // 8, rows % 2 == 0
    design = schemes.Survey(stratum, cluster)
    with quietly():
        result = jackknife((y, inside), By("var", labels=[True]), cv=design, method="fast")
    weights = inside * (cluster != 0) * np.where(stratum == 0, 1.5, 1)
    assert_allclose(result.replicates[0], np.cov(y, aweights=weights, ddof=0), rtol=1e-4)


def test_a_gap_in_one_subgroups_risk_set():
    history = [[0, 1, 0], [0, 1, 0], [3, 5, 0], [3, 5, 0], [0, 2, 1], [2, 5, 0], [0, 5, 0]]
    with pytest.warns(JackknifeWarning, match="Nobody is at risk from time 1 to 3"):
        jackknife((history, list("aaaabbb")), By(survival.MeanCount(4)), subjects=list("mnopqqr"))


def test_a_row_of_no_weight_does_not_fill_a_gap_in_the_risk_set():
    history = [[0, 1, 0], [0, 1, 1], [3, 5, 0], [3, 4, 1], [4, 5, 0], [0, 5, 0]]
    options = {"statistic": survival.MeanCount(4.5), "subjects": list("abcdde")}
    jackknife(history, **options)
    with pytest.warns(JackknifeWarning, match="Nobody is at risk from time 1 to 3"):
        jackknife(history, **options, sample_weight=[1, 1, 1, 1, 1, 0])


def test_a_row_of_no_weight_does_not_count_as_having_entered():
    y, entry = [[5, 1], [6, 0], [7, 1], [8, 0]], [3, 3, 3, 0]
    jackknife(y, survival.KaplanMeier(2), entry=entry)
    with pytest.warns(JackknifeWarning, match="Nobody has entered by time 2"):
        jackknife(y, survival.KaplanMeier(2), entry=entry, sample_weight=[1, 1, 1, 0])


def test_an_event_of_no_weight_does_not_give_its_level_a_ratio():
    rng, level = np.random.default_rng(0), np.arange(81) % 2 == 0
    times, is_event = rng.uniform(0.1, 9, 81), ~level & (rng.random(81) < 0.7)
    times[-1], is_event[-1] = 1, True
    model = survival.PseudoValueGLM(survival.CumulativeIncidence(4), link="log")
    model.fit(level[:, None], (times, is_event))
    with pytest.warns(JackknifeWarning, match="A level of 'x0' has no event"):
        model.fit(level[:, None], (times, is_event), sample_weight=np.arange(81) < 80)
