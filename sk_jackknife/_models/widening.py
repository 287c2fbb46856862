"""Whether to fit a model in 64 bits on data that came in fewer.

The jackknife multiplies rounding error by n − 1, so float32 arithmetic can swamp the bias. But a
model may select columns by dtype, or compare values with a constant that float32
rounds. Data is therefore widened only where that changes nothing but the rounding.
"""

from typing import Any

import numpy as np
from sklearn import compose, impute, pipeline, preprocessing

from .._data.dtypes import widened
from .._data.sample import Sample
from . import anatomy

_ARITHMETIC_MODULES = tuple(
    f"sklearn.{name}"
    for name in (
        *("linear_model", "svm", "kernel_ridge", "gaussian_process", "discriminant_analysis"),
        *("decomposition._pca", "decomposition._truncated_svd", "decomposition._factor_analysis"),
        *("decomposition._incremental_pca", "cross_decomposition", "covariance", "multioutput"),
    )
)
_ARITHMETIC_CLASSES = (
    *(pipeline.Pipeline, pipeline.FeatureUnion),
    *(preprocessing.StandardScaler, preprocessing.MinMaxScaler, preprocessing.MaxAbsScaler),
    *(preprocessing.RobustScaler, preprocessing.Normalizer, preprocessing.PowerTransformer),
    *(preprocessing.PolynomialFeatures, preprocessing.SplineTransformer),
)


def _is_arithmetic(part: Any) -> bool:
    kind = type(part)
    if kind is impute.SimpleImputer:
        return isinstance(part.missing_values, float) and np.isnan(part.missing_values)
    if kind is compose.ColumnTransformer:
        return not any(callable(columns) for _, _, columns in part.transformers)
    if kind is compose.TransformedTargetRegressor:
        return part.func is None or isinstance(part.func, np.ufunc)
    if anatomy.is_search(part):
        # A grid can put any step in the place of another.
        grids: Any = getattr(part, "param_grid", None) or getattr(part, "param_distributions", {})
        values = [v for grid in np.ravel(grids) for v in grid.values() if hasattr(v, "__iter__")]
        return all(np.isscalar(v) or v is None for choices in values for v in choices)
    return kind in _ARITHMETIC_CLASSES or kind.__module__.startswith(_ARITHMETIC_MODULES)


def for_model(model: Any, sample: Sample) -> Sample:
    """The sample in 64 bits if every part of the model is plain arithmetic; else as it came."""
    wide = sample.mapped(widened)
    if wide.is_same_as(sample) or not all(_is_arithmetic(p) for _, p in anatomy.parts(model)):
        return sample
    return wide
