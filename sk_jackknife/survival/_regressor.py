"""PseudoValueRegressor: any regressor, trained on pseudo-values."""

from typing import Any, Self

from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.linear_model import LinearRegression
from sklearn.multioutput import MultiOutputRegressor
from sklearn.utils.validation import check_is_fitted

from .._base.storage import Versioned
from .._data import containers
from .._data.sample import Sample
from .._models.anatomy import tags_of, unwrap
from .._models.widening import for_model
from .._run import contract
from ._follow_up import check_follow_up
from ._pseudo_targets import PseudoTargets, checked_outcome, squeezed


class PseudoValueRegressor(Versioned, RegressorMixin, BaseEstimator):
    """Train a regressor on the pseudo-values of a statistic of `y`.

    The pseudo-values are computed in `fit`, from the training rows alone, so cross-validation
    with the censored `y` leaks nothing.

    Parameters
    ----------
    statistic : statistic
        Such as ``RestrictedMean(tau)``; or any other that `JackknifeEstimator` takes.
    regressor : regressor, default=LinearRegression()
        It is cloned. One that handles a single output is fitted once for each time.

    Attributes
    ----------
    regressor_ : regressor
    pseudo_values_ : ndarray of shape (n, k)
        The training targets.

    Examples
    --------
    >>> from sk_jackknife.survival import RestrictedMean
    >>> X, y = [[0], [0], [1], [1]], [[1, 1], [2.5, 1], [3, 1], [4, 0]]
    >>> print(PseudoValueRegressor(RestrictedMean(4)).fit(X, y).predict([[0], [1]]))
    [1.75 3.5 ]
    """

    def __init__(self, statistic: Any, regressor: Any = None) -> None:
        self.statistic = statistic
        self.regressor = regressor

    def _regressor(self) -> Any:
        return LinearRegression() if self.regressor is None else self.regressor

    def fit(self, X: Any, y: Any) -> Self:
        """Compute the pseudo-values of the outcome `y`, and fit the regressor to them."""
        outcome = checked_outcome(self, X, y)
        targets, values = PseudoTargets.fit(self.statistic, outcome)
        regressor = clone(self._regressor())
        tags = tags_of(unwrap(regressor)[1])
        if values.shape[1] > 1 and not (tags and tags.target_tags.multi_output):
            regressor = MultiOutputRegressor(regressor)
        X = for_model(regressor, Sample.build((X,))).arrays[0]
        check_follow_up(self.statistic, X, outcome)
        columns = contract.column_attributes(X)
        regressor.fit(containers.duplicate(X), squeezed(values).copy())
        contract.set_fitted(
            self, **columns, regressor_=regressor, pseudo_values_=values, _targets=targets
        )
        return self

    def predict(self, X: Any) -> Any:
        """The statistic given X: shape (n,) at one time, or (n, k). It is never clipped."""
        check_is_fitted(self)
        contract.check_columns_for(self, self.regressor_, X)
        return self.regressor_.predict(X)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """R² against the pseudo-value that each row of `y` would have had in the training sample.

        Several times count equally. Pseudo-values are noisy, so good models score far below 1.
        """
        predictions = self.predict(X)
        return self._targets.score(predictions, checked_outcome(self, X, y), weights=sample_weight)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        contract.inherit_input_tags(tags, self._regressor())
        tags.target_tags.required = tags.target_tags.multi_output = True
        return tags
