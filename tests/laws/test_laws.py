"""What must hold of every job: the same numbers and warnings, however the question is put."""

import pickle
from contextlib import suppress
from functools import cache

import numpy as np
import pytest
from sklearn.base import clone, is_regressor
from sklearn.model_selection import GridSearchCV
from sklearn.multioutput import MultiOutputRegressor
from sklearn.pipeline import Pipeline, make_pipeline

import sk_jackknife as sk
from sk_jackknife.statistics import By

from ..loops import quietly
from .answers import answer, assert_close, assert_same, jackknifed, numbers_of
from .forms import N_ROWS, Form
from .jobs import DESIGNS, JOBS, MEETING, PAIRS, REFUSED

PLAIN = Form()
CONTAINERS = ["numpy", "polars", "narrow", "nullable", "categorical", "shuffled index"]
BY_NAME = {job.name: job for job in MEETING}


def run(job, form=PLAIN, **changes):
    inputs, statistic, options = job.arguments(form)
    return jackknifed(inputs, statistic, options | changes)


@cache
def _usual(name):
    return run(BY_NAME[name])


def usual(job):
    return _usual(job.name)


def law(name, jobs=JOBS, applies=lambda job: True):
    chosen = [job for job in jobs if name not in job.excused and applies(job)]
    return pytest.mark.parametrize("job", chosen, ids=lambda job: job.name)


def is_model(job):
    return hasattr(job.estimand.statistic, "fit")


@pytest.mark.parametrize("pair", REFUSED, ids=", ".join)
def test_a_pair_that_cannot_meet_is_refused(pair):
    with pytest.raises(ValueError, match=REFUSED[pair]):
        run(PAIRS[pair])


@law("refit", MEETING)
def test_a_fast_path_gives_what_refitting_does(job):
    """This law runs on every pair."""
    if usual(job).made.method == "fast":
        assert_same(run(job, method="refit"), usual(job))
    else:
        with pytest.raises(ValueError, match="method='fast'"):
            run(job, method="fast")


@law("workers")
def test_workers_change_nothing(job):
    assert_same(run(job, method="refit", n_jobs=2), run(job, method="refit"))


@law("pickle")
def test_a_pickle_says_the_same(job):
    made = usual(job).made
    opened = pickle.loads(pickle.dumps(made))
    with quietly():
        assert_close(numbers_of(opened), usual(job).numbers)
        assert str(opened.summary()) == str(made.summary())


@law("container")
@pytest.mark.parametrize("container", CONTAINERS)
def test_the_container_does_not_matter(job, container):
    assert_same(run(job, Form(container)), usual(job))


@law("order")
def test_the_order_of_rows_does_not_matter(job):
    assert_same(run(job, Form(is_shuffled=True)), usual(job))


@law("names")
def test_names_do_not_matter(job):
    renamed, expected = run(job, Form(is_renamed=True)), usual(job)
    # The new labels sort the other way.
    assert_close(np.sort(renamed.numbers, axis=0), np.sort(expected.numbers, axis=0))
    assert renamed.warned == expected.warned


@law("unit weights", applies=lambda job: job.estimand.takes_weights and not job.design.is_weighted)
def test_weights_of_one_change_nothing(job):
    assert_same(run(job, Form(has_unit_weights=True)), usual(job))


@law("weightless rows", applies=lambda job: job.estimand.takes_weights and job.design.is_clustered)
def test_rows_of_no_weight_in_existing_clusters_change_nothing(job):
    padded = Form(has_weightless_rows=True)
    assert_same(*(run(job, form, sample_weight=form["weight"]) for form in (padded, PLAIN)))


@law("units")
def test_errors_are_in_the_outcomes_units(job):
    rescaled = run(job, Form(unit=1024.0))
    rescaled.numbers /= 1024.0**job.estimand.power
    assert_same(rescaled, usual(job))


def as_function(model):
    def coefficients(X, y, sample_weight=None):
        fitted = clone(model).fit(X, y, sample_weight=sample_weight)
        return np.append(fitted.intercept_, fitted.coef_)

    return coefficients


def wrapped(wrapper, inputs, statistic, options):
    if wrapper == "By":
        return [*inputs, np.zeros(N_ROWS)], By(statistic), options
    if wrapper == "Pipeline":
        return inputs, make_pipeline(statistic), options
    if wrapper == "search":
        halves = [(np.arange(12), np.arange(12))]
        return inputs, GridSearchCV(statistic, {}, cv=halves, scoring=lambda *_: 0), options
    if wrapper == "several outputs":
        return [inputs[0], inputs[1].to_frame()], MultiOutputRegressor(statistic), options
    return inputs, as_function(statistic), options


def suits(wrapper, job):
    statistic, has_options = job.estimand.statistic, bool(job.estimand.options(PLAIN))
    if wrapper == "By":
        return True
    if not is_model(job) or isinstance(statistic, Pipeline | GridSearchCV):
        return False
    return wrapper == "Pipeline" or (is_regressor(statistic) and not has_options)


@pytest.mark.parametrize(
    ("wrapper", "job"),
    [
        pytest.param(wrapper, job, id=f"{wrapper}-{job.name}")
        for job in JOBS
        for wrapper in ("By", "Pipeline", "search", "several outputs", "function")
        if not {"wrapper", wrapper} & job.excused.keys() and suits(wrapper, job)
    ],
)
def test_a_wrapper_changes_nothing(wrapper, job):
    found, expected = jackknifed(*wrapped(wrapper, *job.arguments(PLAIN))), usual(job)
    if job.design is DESIGNS["infinitesimal"] and wrapper in ("search", "several outputs"):
        # These have no analytic influence, so they get the numerical one of a function.
        expected = jackknifed(*wrapped("function", *job.arguments(PLAIN)))
    # Hansen's adjustment needs the design matrix, which a function does not show.
    compared = 2 if job.design is DESIGNS["adjusted"] and wrapper != "By" else 4
    assert_close(found.numbers[:, :compared], expected.numbers[:, :compared])
    assert found.warned or not expected.warned


@law("faces", applies=lambda job: len(job.estimand.inputs) <= 2)
def test_the_estimator_agrees_with_the_function(job):
    inputs, statistic, options = job.arguments(PLAIN)
    settings = options.keys() & sk.JackknifeEstimator().get_params()
    estimator = sk.JackknifeEstimator(statistic, **{name: options.pop(name) for name in settings})
    assert_same(answer(lambda: estimator.fit(*inputs, **options), numbers_of), usual(job))


@law("cure", MEETING, lambda job: job.design is DESIGNS["rows"])
def test_auto_cures_or_repeats_what_the_default_warns_of(job):
    automatic = run(job, cv="auto", random_state=0)
    is_cured = "half-samples" in automatic.made.method_reason and job.estimand.is_curable
    assert is_cured or automatic.warned or not usual(job).warned


@law("methods")
def test_each_method_gives_what_its_name_says_or_is_unavailable(job):
    result = usual(job).made
    assert isinstance(result, sk.JackknifeResult)
    estimate, error, low, high = usual(job).numbers.T
    count, known = len(estimate), np.isfinite(error) & (error > 1e-9)
    with quietly():
        assert_close(np.ravel(result.variance), error**2)
        assert_close(np.reshape(result.covariance, (count, count)).diagonal(), error**2)
        assert np.all((low <= estimate)[known] & (estimate <= high)[known])
        table = result.summary(p_values=True)
        assert isinstance(table, sk.Summary)
        assert_close(
            table.to_frame()[["estimate", "std_error", "ci_low", "ci_high"]], usual(job).numbers
        )
        null = np.where(known, estimate + 1.3 * error, 0)
        p_values = np.ravel(result.p_values(null))
        assert np.array_equal((p_values > 0.05)[known], ((low <= null) & (null <= high))[known])
        for i in np.flatnonzero(known)[:2]:
            test = result.wald_test(result.parameter_names[i], null[i])
            assert isinstance(test, sk.WaldTest)
            assert_close(test.p_value, p_values[i])
        same = numbers_of(sk.combine([result.apply(np.ravel)]))
        assert_close(same[known, :2], usual(job).numbers[known, :2])
        with suppress(sk.UnavailableError):
            assert_close(np.ravel(result.bias_corrected), estimate - np.ravel(result.bias))
        with suppress(sk.UnavailableError):
            assert_close(result.pseudo_values, result.influence + result.estimate)
        with suppress(sk.UnavailableError):
            assert_close(result.to_frame("replicates"), result.replicates.reshape(-1, count))
        with suppress(sk.UnavailableError):
            named = result.most_influential(1)
            assert str(np.ravel(named)[0]) in str(result.influence_table())
