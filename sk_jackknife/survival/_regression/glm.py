"""PseudoValueGLM: covariate effects on a statistic, with sandwich standard errors."""

from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from ..._base.errors import check_choice, listing, quote, warn
from ..._base.linalg import unidentified
from ..._base.numerics import Array, weighted
from ..._data.sample import Sample
from ..._results.inference import flat_null, t_interval, t_test
from ..._results.tables import Shown, Summary
from ..._results.wald import WaldTest, contrasts_of, names_in, null_of, wald
from ..._run import contract
from ...schemes._planning import plan
from .._curves.statistics import KaplanMeier, OutcomeStatistic, read_again, reading_of
from .._outcomes.censored import HIT, just_after
from . import covariates
from .base import PseudoValueModel, squeezed
from .cohort import Cohort
from .equations import LINKS, Equations

_NO_HAZARD_RATIO = (
    "This is the cloglog of survival, so exp(estimate) is no hazard ratio. For hazard ratios use "
    "CumulativeIncidence in place of KaplanMeier."
)


class PseudoValueGLM(PseudoValueModel):
    """Regress pseudo-values on covariates: link(statistic at time t | x) = interceptₜ + x·coef.

    Parameters
    ----------
    statistic : statistic
        Such as ``KaplanMeier(times)``; or any other that `JackknifeEstimator` takes.
    link : {"identity", "log", "logit", "cloglog"}, default="identity"
        "cloglog" is log(−log(1 − μ)), which gives hazard ratios for a cumulative incidence.
    cov_type : {"HC3", "HC0"}, default="HC3"
        The sandwich covariance, with or without a correction for leverage.
    censoring : survival model, optional
        For censoring that depends on X: a model with scikit-survival's `fit` and
        `predict_survival_function`. A clone is fitted to the censoring times, and each known
        outcome is divided by its probability of being uncensored.
    time_varying : bool or list of str or int, default=False
        The columns that get a coefficient for each time, named as in "age:survival(365)". True
        is all of them.
    augmented : bool, default=False
        With `censoring`, also use what is known of the censored subjects. That is recommended: the
        estimates are more precise, and their errors no longer far too large.

    Attributes
    ----------
    intercept_ : ndarray of shape (k,)
    coef_ : ndarray of shape (p,)
        In the columns' order. One that varies with time has k in a row.
    parameter_names_, estimate_, standard_error_ : ndarray of shape (k + p,)
        Intercepts first.
    covariance_ : ndarray of shape (k + p, k + p)
    pseudo_values_ : ndarray of shape (n, k)
        The targets of the regression.
    pseudo_weights_ : ndarray of shape (n,) or None
        Their weights, from `sample_weight` and `entry`. Any average of them needs these.
    censoring_ : survival model or None
        With `strata`, a dict of one for each.
    n_iter_ : int

    See Also
    --------
    PseudoValueRegressor, concordance

    References
    ----------
    Andersen, Klein and Rosthøj (2003) and Binder et al. (2014), in the :doc:`/bibliography`.

    Examples
    --------
    >>> from sk_jackknife.survival import RestrictedMean
    >>> X, y = [[0], [0], [1], [1]], [[1, 1], [2.5, 1], [3, 1], [4, 0]]
    >>> fit = PseudoValueGLM(RestrictedMean(4)).fit(X, y)
    >>> print(fit.intercept_, fit.coef_)
    [1.75] [1.75]
    """

    def __init__(
        self,
        statistic: Any,
        *,
        link: str = "identity",
        cov_type: str = "HC3",
        censoring: Any = None,
        time_varying: Any = False,
        augmented: bool = False,
    ) -> None:
        self.statistic = statistic
        self.link = link
        self.cov_type = cov_type
        self.censoring = censoring
        self.time_varying = time_varying
        self.augmented = augmented

    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        *,
        groups: Any = None,
        strata: Any = None,
        entry: Any = None,
        subjects: Any = None,
    ) -> Self:
        """Solve the estimating equations for the outcome `y`.

        Text and categorical columns of `X` become contrasts against their first level, named
        as in "arm_treated". `groups` labels clusters for the covariance, which is otherwise by
        subject. `strata` labels the sets within which pseudo-values are computed, for
        censoring that depends on them. `sample_weight`, such as an inverse probability of
        treatment, weighs both the statistic and the regression.

        `entry` has the time at which each subject came under observation. For an event history,
        `subjects` says whose each row of X and `y` is.
        """
        check_choice("link", self.link, tuple(LINKS))
        check_choice("cov_type", self.cov_type, ("HC0", "HC3"))
        cohort = Cohort.of(self, X, y, strata, sample_weight, entry, subjects)
        X, weights = cohort.X, cohort.weights
        clusters = plan(None, Sample((X,)), cohort.labels_by_subject(groups, "groups"))
        count = clusters.count if weights is None else np.count_nonzero(clusters.sums(weights))
        levels = covariates.levels_of(X)
        matrix, (features, terms) = covariates.design(X, levels), covariates.terms_of(X, levels)
        if len(collinear := np.flatnonzero(unidentified(matrix, weights, True)[1:])):
            raise ValueError(
                f"Columns {listing([features[i] for i in collinear], 20)} are collinear, with "
                "each other or with the intercept. Drop the redundant ones, such as a constant "
                "or one dummy of each set (drop='first')."
            )
        varies = covariates.chosen_columns(self.time_varying, features, terms)
        fitted, weights = self._fitted_targets(cohort)
        values, times = fitted["pseudo_values_"], fitted["_targets"].names
        k, varies = len(times), np.append(True, varies) & (len(times) > 1)
        names = [
            name
            for column, own in zip(["intercept", *features], varies, strict=True)
            for name in ([f"{column}:{time}" for time in times] if own else [column])
        ]
        equations = Equations(matrix, values, weights, self.link, names, varies[1:])
        with np.errstate(all="ignore"):
            parameters, whiten, n_iter = equations.solve()
            covariance = equations.covariance(parameters, whiten, clusters, self.cov_type == "HC3")
        if self.link != "identity":
            _warn_of_level_without_events(self, cohort, matrix, terms)
        uncentring = equations.uncentring()
        parameters, covariance = uncentring @ parameters, uncentring @ covariance @ uncentring.T
        notes = []
        if isinstance(self.statistic, OutcomeStatistic):
            notes.append(read_again(self.statistic, cohort.outcome)[1].note)
        if self.link == "cloglog" and isinstance(self.statistic, KaplanMeier):
            notes.append(_NO_HAZARD_RATIO)
        contract.set_fitted(
            self,
            **contract.column_attributes(X),
            intercept_=parameters[:k],
            coef_=parameters[k:],
            covariance_=covariance,
            standard_error_=np.sqrt(np.diag(covariance)),
            parameter_names_=np.array(names, dtype=object),
            n_iter_=n_iter,
            **fitted,
            _places=equations.places[1:] - k,
            _terms={name: [features[c] for c in own] for name, own in terms.items()},
            _levels=levels,
            _note=" ".join(notes),
            _link=self.link,
            _df=count - 1,
            _title=(
                f"Pseudo-value regression, {self.link} link, {self.cov_type} errors over "
                f"{count:,} {'subjects' if groups is None else 'groups'}"
            ),
        )
        return self

    @property
    def estimate_(self) -> Array:
        """The intercepts, and then the coefficients."""
        check_is_fitted(self)
        return np.concatenate([self.intercept_, self.coef_])

    def predict(self, X: Any) -> Array:
        """The statistic given X: shape (n,) at one time, or (n, k)."""
        check_is_fitted(self)
        matrix = covariates.design(contract.check_columns(self, X), self._levels)
        return squeezed(LINKS[self._link].mean(self.intercept_ + matrix @ self.coef_[self._places]))

    def confidence_interval(
        self, confidence_level: float = 0.95, *, scale: str | None = None
    ) -> tuple[Array, Array]:
        """(low, high), intercepts first, from Student's t on the subjects or groups less one."""
        given = self.estimate_, self.standard_error_, self._df
        return t_interval(*given, confidence_level, scale, self.parameter_names_)

    def _tests(self, null: Any, scale: str | None) -> tuple[Array, Array]:
        estimate, null = self.estimate_, flat_null(null, self.parameter_names_)
        return t_test(estimate, null, self.standard_error_, self._df, scale, self.parameter_names_)

    def p_values(self, null: Any = 0, *, scale: str | None = None) -> Array:
        """Two-sided p-values for each parameter being `null`. They agree with the intervals."""
        return self._tests(null, scale)[1]

    def wald_test(self, parameters: Any, null: Any = 0) -> WaldTest:
        """Test that some named parameters, or a matrix of contrasts, all equal `null`.

        A column's name stands for all its contrasts, at all times.
        """
        check_is_fitted(self)
        if listed := names_in(parameters):
            parameters = [own for name in listed for own in self._terms.get(name, [name])]
        contrasts = contrasts_of(parameters, self.parameter_names_)
        null = null_of(null, parameters, contrasts, self.parameter_names_)
        distance = contrasts @ self.estimate_ - null
        return wald(distance, contrasts @ self.covariance_ @ contrasts.T, self._df)

    def summary(
        self,
        confidence_level: float = 0.95,
        *,
        exponentiate: bool = False,
        p_values: bool = True,
        null: Any = 0,
        scale: str | None = None,
    ) -> Summary:
        """A table of estimates, standard errors and intervals; t and p unless `p_values` is False.

        With `exponentiate` it also has the exponentials of the estimates and bounds: ratios of
        means, odds or hazards under the log, logit or cloglog link. `null` and `scale` are as in
        `JackknifeResult.summary`.
        """
        low, high = self.confidence_interval(confidence_level, scale=scale)
        if exponentiate:
            require_ratios(self)
        shown = Shown(confidence_level, scale, exponentiate, p_values, null)
        columns = {"estimate": self.estimate_, "std_error": self.standard_error_}
        if p_values:
            columns["t"], columns["p_value"] = self._tests(null, scale)
        columns |= shown.intervals(self.estimate_, low, high)
        title, notes = f"{self._title}, {shown.title()}", [self._note]
        notes += [shown.null_note] if p_values else []
        return Summary(title, list(self.parameter_names_), columns, " ".join(filter(None, notes)))


def _warn_of_level_without_events(
    model: PseudoValueGLM, cohort: Cohort, matrix: Array, terms: dict[str, list[int]]
) -> None:
    """Warn of a level whose true ratio is 0 or infinite, although its pseudo-values give one."""
    reading = reading_of(model.statistic)
    if reading is None or (reading.is_survival and (model.link == "log" or reading.is_area)):
        return
    times, codes, *_ = read_again(model.statistic, cohort.outcome)[0]
    has_event = (codes == HIT) & (times <= just_after(reading.horizons.max()))
    has_event = weighted(has_event, cohort.weights)
    for name, columns in terms.items():
        dummies = matrix[:, columns]
        if np.isin(dummies, [0, 1]).all():
            levels = np.column_stack([dummies, 1 - dummies.sum(axis=1)])
            if not (has_event @ levels).all():
                return warn(
                    f"A level of {quote(name)} has no event by the horizon, so its ratio is 0 or "
                    "infinite, and the estimate and interval mean nothing. Merge that level, or "
                    "use the identity link."
                )


def require_ratios(model: PseudoValueGLM) -> None:
    if model._link == "identity":
        raise ValueError(
            "Under the identity link effects are differences, and their exponentials mean "
            "nothing. Use link='log', 'logit' or 'cloglog' for ratios."
        )
