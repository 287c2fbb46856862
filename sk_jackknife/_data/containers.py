"""One interface to arrays, sparse matrices, pandas and polars."""

import copy
import sys
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse

from .._base.errors import quote, row_name
from .._base.numerics import Array, all_finite


def _is_from(library: str, data: Any, *kinds: str) -> bool:
    module = sys.modules.get(library)
    return module is not None and isinstance(data, tuple(getattr(module, k) for k in kinds))


def is_pandas(data: Any) -> bool:
    return _is_from("pandas", data, "DataFrame", "Series")


def is_polars(data: Any) -> bool:
    return _is_from("polars", data, "DataFrame", "Series")


def is_table(data: Any) -> bool:
    return _is_from("pandas", data, "DataFrame") or _is_from("polars", data, "DataFrame")


def is_record_array(data: Any) -> bool:
    return isinstance(data, np.ndarray) and data.dtype.names is not None


def standardise(data: Any, name: str = "data") -> Any:
    """Return `data` as an array, CSR matrix, Series or DataFrame, keeping its dtypes."""
    if sparse.issparse(data):
        return data.tocsr()
    if is_pandas(data) or is_polars(data):
        return data
    if _is_from("polars", data, "LazyFrame"):
        raise TypeError(f"{name} is a LazyFrame; call .collect() on it first.")
    if type(data).__name__.endswith("GroupBy"):
        raise TypeError(
            f"{name} is a GroupBy. To delete whole groups, pass the rows and their labels: "
            'jackknife(table["x"], groups=table["g"]). For a statistic of each group, use '
            'jackknife((table["x"], table["g"]), statistics.By("mean")).'
        )
    if np.ma.isMaskedArray(data) and np.ma.is_masked(data):
        # NaN under the mask exposes any code that ignores the mask.
        floats = data if data.dtype.kind == "f" else data.astype(float)
        return np.ma.masked_array(np.ma.filled(floats, np.nan), mask=data.mask.copy())
    try:
        array = np.asarray(data)
    except ValueError as error:
        raise ValueError(
            f"The rows of {name} must all have the same length. If these are separate inputs, "
            "such as X and y, pass them as a tuple, (X, y), and not as a list."
        ) from error
    if array.ndim == 0:
        raise ValueError(
            f"{name} must be an array, list, Series or DataFrame with one entry per row; "
            f"got {type(data).__name__}."
        )
    is_listed_text = array.dtype.kind == "U" and isinstance(data, list | tuple)
    if is_listed_text and (array.ndim > 1 or not all(isinstance(entry, str) for entry in data)):
        return np.array(data, dtype=object)  # or NumPy would turn 1 and NaN into text
    return array


def refuse_column_name(value: Any, name: str, what: str) -> None:
    if isinstance(value, str):
        raise ValueError(
            f"{name} takes {what} for each row, and not a column's name. Pass the column, as in "
            f"{name.split()[0]}=table[{value!r}]."
        )


def one_for_each_row(value: Any, name: str, n_rows: int, what: str = "number") -> Any:
    """Return an argument such as `sample_weight` as one column. A scalar serves for every row."""
    refuse_column_name(value, name, f"a {what}")
    column = standardise(np.full(n_rows, value) if np.isscalar(value) else value, name)
    if column.shape[0] != n_rows or column_count(column) != 1:
        raise ValueError(
            f"{name} must hold one {what} for each of the {n_rows} rows; got shape {column.shape}."
        )
    return column


def take(data: Any, rows: Array) -> Any:
    """Return a copy of the given rows of `data`, by position."""
    if is_pandas(data):
        return data.take(rows)
    return data.take(rows, axis=0) if type(data) is np.ndarray else data[rows]


def take_columns(data: Any, positions: int | list[int]) -> Any:
    return data.iloc[:, positions] if is_pandas(data) else data[:, positions]


def like(template: Any, matrix: Array) -> Any:
    """Return `matrix` in the same kind of container as `template`, with its column names."""
    if not is_table(template):
        return matrix
    if is_pandas(template):
        return type(template)(matrix, columns=template.columns)
    return type(template)(matrix, schema=template.columns, orient="row")


def with_column(data: Any, position: int, values: Array) -> Any:
    """Return a copy of `data` with `values` in one column, widening its dtype if need be."""
    if is_polars(data):
        old, pl = series_of(data)[position], sys.modules["polars"]
        new = pl.Series(old.name, values.tolist() if values.dtype == object else values)
        outgrows_flags = old.dtype == pl.Boolean and not np.isin(values, (0, 1)).all()
        widens = old.dtype.is_numeric() or outgrows_flags
        return data.with_columns(new if widens else new.cast(old.dtype))
    if is_pandas(data):
        data, dtype = data.copy(), data.dtypes.iloc[position]
        column = sys.modules["pandas"].Series(values, index=data.index)
        data.isetitem(position, _without_change(column, dtype))
        return data
    if sparse.issparse(data):
        pieces = data[:, :position], sparse.csr_matrix(values[:, None]), data[:, position + 1 :]
        return sparse.hstack(pieces, format="csr")
    fits = data.dtype.kind == "f" and _without_change(values, data.dtype).dtype == data.dtype
    data = data.astype(data.dtype if fits else np.result_type(data, values))
    data[:, position] = values
    return data


def _without_change(values: Any, dtype: Any) -> Any:
    """Return the values in a column's dtype, unless that would do more than round a float."""
    if dtype.kind not in "fiub":
        return values.astype(dtype)
    with suppress(TypeError, ValueError, OverflowError), np.errstate(all="ignore"):
        cast = values.astype(dtype)
        if np.allclose(cast.astype(float), values.astype(float), 1e-7 * (dtype.kind == "f"), 0):
            return cast
    return values


def duplicate(data: Any) -> Any:
    return data.clone() if is_polars(data) else copy.deepcopy(data)


def stack(first: Any, second: Any) -> Any:
    """Return the rows of `first` and then of `second`, in the kind of container of `first`."""
    if sparse.issparse(first):
        return sparse.vstack([first, sparse.csr_matrix(second)], format="csr")
    is_frame = _is_from("pandas", first, "DataFrame")
    if is_frame and first.columns.equals(getattr(second, "columns", [])):
        return sys.modules["pandas"].concat([first, second], ignore_index=True)  # keeps categories
    if is_polars(first) and is_table(first) and first.schema == getattr(second, "schema", None):
        return first.vstack(second)
    theirs, names = columns(second), column_names(first)
    if len(theirs) != len(columns(first)):
        raise ValueError(f"The new rows have {len(theirs)} columns, not {len(columns(first))}.")
    if names and sorted(names) == sorted(their_names := column_names(second) or []):
        theirs = theirs if names == their_names else [theirs[their_names.index(n)] for n in names]
    if is_pandas(first):
        pd = sys.modules["pandas"]
        if first.ndim == 1:
            return pd.concat([first, pd.Series(theirs[0], name=first.name)], ignore_index=True)
        second = pd.DataFrame(dict(enumerate(theirs))).set_axis(first.columns, axis=1)
        return pd.concat([first, second], ignore_index=True)
    if is_polars(first):
        pl = sys.modules["polars"]
        frame = first if is_table(first) else first.to_frame()
        lists = [c.tolist() if c.dtype == object else c for c in theirs]
        second = pl.DataFrame(dict(zip(frame.columns, lists, strict=True)))
        both = pl.concat([frame, second], how="vertical_relaxed")
        return both if is_table(first) else both.to_series()
    if is_record_array(first):
        joined = [np.concatenate(pair) for pair in zip(columns(first), theirs, strict=True)]
        return record_array(dict(zip(first.dtype.names, joined, strict=True)))
    theirs = [column.astype(object) for column in theirs] if first.dtype == object else theirs
    second = np.column_stack(theirs).reshape(-1, *first.shape[1:])
    if np.ma.isMaskedArray(first):
        return np.ma.concatenate([first, np.ma.masked_invalid(second)])
    return np.concatenate([first, second])


def record_array(fields: dict[str, Array]) -> Array:
    return np.rec.fromarrays(fields.values(), dtype=[(n, c.dtype) for n, c in fields.items()])


def column_names(data: Any) -> list[str] | None:
    if is_table(data):
        return [str(name) for name in data.columns]
    if is_record_array(data):
        return list(data.dtype.names)
    name = getattr(data, "name", None)
    return None if name is None or name == "" else [str(name)]


def column_count(data: Any) -> int:
    return len(data.dtype.names) if is_record_array(data) else int(np.prod(data.shape[1:]))


def feature_names(data: Any) -> list[str]:
    return column_names(data) or [f"x{i}" for i in range(column_count(data))]


def row_labels(data: Any) -> Any:
    """Return the pandas index of `data`; None for other containers."""
    return data.index if is_pandas(data) else None


def series_of(table: Any) -> list[Any]:
    return table.get_columns() if is_polars(table) else [series for _, series in table.items()]


def declared_levels(column: Any) -> list[Any] | None:
    """Return the categories of a categorical Series, or table of one column, in their order."""
    series = series_of(column)[0] if is_table(column) else column
    if is_polars(series) and type(series.dtype).__name__ != "Enum":
        return None
    categories = getattr(getattr(series, "dtype", None), "categories", None)
    return None if categories is None else list(categories)


def columns(data: Any) -> list[Array]:
    """Return each column as a 1-D array; numeric ones have NaN for missing values."""
    if is_table(data):
        return [columns(series)[0] for series in series_of(data)]
    if is_pandas(data) and data.dtype.kind in "fiub" and data.hasnans:
        return [data.to_numpy(dtype=float, na_value=np.nan)]
    if is_polars(data) and getattr(data.dtype, "time_zone", None):
        return [np.array(data.to_list(), dtype=object)]  # NumPy's own dates have no zone
    if is_pandas(data) or is_polars(data):
        return [data.to_numpy()]
    if is_record_array(data):
        return [data[name] for name in data.dtype.names]
    array = data.toarray() if sparse.issparse(data) else np.asarray(data)
    return list(array.reshape(len(array), column_count(array)).T)


def named_columns(data: Any) -> list[tuple[str, Array]]:
    return list(zip(feature_names(data), columns(data), strict=True))


def missing_mask(column: Array) -> Array:
    if column.dtype.kind in "fc":
        return np.isnan(column)
    if column.dtype.kind in "mM":
        return np.isnat(column)
    if column.dtype != object:
        return np.zeros(len(column), dtype=bool)
    if "pandas" in sys.modules:
        return np.asarray(sys.modules["pandas"].isna(column))
    return np.array([value is None or value != value for value in column], dtype=bool)


def holds_text(column: Array) -> bool:
    if column.dtype == object:
        return any(isinstance(value, str) for value in column)
    return column.dtype.kind in "UT"


def column_as_float(column: Array, name: str) -> Array:
    if column.dtype.kind == "c":
        raise ValueError("Complex data not supported; pass real and imaginary parts as columns.")
    if column.dtype == object:
        column = np.where(missing_mask(column), np.nan, column)
    if holds_text(column) or column.dtype.kind not in "fiubO":
        example = next((v for v in column if isinstance(v, str)), column[0])
        raise ValueError(
            f"Column {quote(name)} is not numeric (it holds {quote(example)}). "
            "Convert it to numbers or leave it out."
        )
    try:
        return column.astype(float, copy=False)
    except TypeError as error:
        raise TypeError(f"Column {quote(name)} is not numeric: {error}") from error


def float_columns(data: Any) -> list[Array]:
    return [column_as_float(column, name) for name, column in named_columns(data)]


def as_matrix(data: Any) -> Array:
    """Return `data` as a 2-D float64 array, which may share memory with it."""
    if sparse.issparse(data):
        data = data.toarray()
    if is_table(data) and is_pandas(data) and all(map(_is_plain_number, data.dtypes)):
        data = data.to_numpy(dtype=float)
    if isinstance(data, np.ndarray) and data.dtype.kind in "fiub":
        return np.asarray(data, dtype=float).reshape(len(data), column_count(data))
    return np.array(float_columns(data)).T


def _is_plain_number(dtype: Any) -> bool:
    return isinstance(dtype, np.dtype) and dtype.kind in "fiub"


def describe_missing(data: Any, labels: Any = None) -> str | None:
    """Return a phrase that locates the first missing or infinite value; None if there is none."""
    found = []
    if sparse.issparse(data):
        cells = data.tocoo()
        first = np.flatnonzero(~np.isfinite(cells.data))[:1]
        found = [(cells.row[i], cells.col[i], cells.data[i]) for i in first]
    else:
        for position, column in enumerate(columns(data)):
            if column.dtype.kind == "f" and all_finite(column):
                continue
            bad = ~np.isfinite(column) if column.dtype.kind == "f" else missing_mask(column)
            found += [(row, position, column[row]) for row in np.flatnonzero(bad)[:1]]
    if not found:
        return None
    row, position, value = min(found, key=lambda cell: cell[:2])
    labels = row_labels(data) if labels is None else labels
    infinite = isinstance(value, float | np.floating) and np.isinf(value)
    return (
        f"{'an infinite value (inf)' if infinite else 'a missing value (NaN or masked)'} in column "
        f"{quote(feature_names(data)[position])}, first at row {row_name(row, labels)}"
    )
