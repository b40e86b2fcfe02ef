"""The one door for users' containers: frames, sparse and masked arrays, tensors and lists.

They mean what they mean to scikit-learn: rows are samples, and named columns go by name.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from nmem.core import limits, units
from nmem.errors import InvalidTypeError, InvalidValueError


def is_sparse(values: Any) -> bool:
    return hasattr(type(values), "tocsr")


def is_frame(values: Any) -> bool:
    """A table of pandas, polars or Arrow."""
    return hasattr(type(values), "columns")


def is_array(values: Any) -> bool:
    return hasattr(type(values), "__array__") or is_sparse(values) or is_frame(values)


def plain(name: str, values: Any) -> np.ndarray:
    """`values` as a plain array of any type. It may be read-only, and share their memory."""
    if type(values) is np.ndarray:
        return values
    if units.has_units(values):
        raise InvalidTypeError(f"{name} must be plain numbers: convert the units, then drop them")
    if is_sparse(values):
        limits.require_memory(f"{name}, made dense,", 8 * np.prod(values.shape, dtype=float))
        return values.toarray()
    if is_masked(values):
        raise InvalidValueError(f"{name} has masked entries; fill them or leave them out")
    if hasattr(type(values), "detach"):  # a tensor may be on a device, or carry gradients
        values = values.detach().cpu()
        values = values.float() if "bfloat" in str(values.dtype) else values
    if isinstance(values, list) and values and isinstance(values[0], np.ndarray):
        limits.require_memory(name, len(values) * values[0].nbytes)
    try:
        if type(values).__name__ == "LazyFrame":
            values = values.collect()
        return np.asarray(values)
    except (TypeError, ValueError, RuntimeError) as error:
        raise InvalidTypeError(f"{name} must be an array of one shape ({error})") from None


def is_masked(values: Any) -> bool:
    if isinstance(values, list | tuple):
        kinds = set(map(type, values))
        nested = any(issubclass(kind, list | tuple | np.ma.MaskedArray) for kind in kinds)
        return nested and any(map(is_masked, values))
    return hasattr(type(values), "mask") and isinstance(values, np.ndarray) and _hidden(values)


def _hidden(values: Any) -> bool:
    return bool(np.frombuffer(np.ascontiguousarray(values.mask).tobytes(), bool).any())


def numbers(name: str, values: Any) -> np.ndarray:
    """`values` as an array of booleans, integers or floats, with no copy where none is needed."""
    if is_frame(values) or getattr(getattr(values, "dtype", None), "names", None):
        return np.column_stack(
            [numbers(f"column {key!r} of {name}", each) for key, each in columns(values).items()]
            or [np.zeros((len(values), 0))]
        )
    array = plain(name, values)
    if array.dtype.kind in "biuf":
        return array
    if array.dtype.kind == "O":
        if any(each is None or type(each).__name__ == "NAType" for each in array.flat):
            raise InvalidValueError(f"{name} has missing values; fill them or leave them out")
        try:
            return array.astype(np.float64)
        except (TypeError, ValueError) as error:
            raise InvalidTypeError(f"{name} must be an array of real numbers ({error})") from None
    raise InvalidTypeError(f"{name} must be an array of real numbers (got {array.dtype.name})")


def as_floats(name: str, array: np.ndarray) -> np.ndarray:
    """A float64 copy, if there is room. A view or a mapped file may stand for any size."""
    limits.require_memory(name, 9 * array.size)
    return array.astype(np.float64, order="C")


def columns(table: Any) -> dict[Any, Any]:
    """The columns of a frame, structured array or dict, or the entries of a pandas row."""
    if isinstance(table, Mapping):
        return dict(table)
    if type(table).__name__ == "LazyFrame":
        table = table.collect()
    keys = _keys(table)
    for key, times in Counter(keys).items():
        if times > 1:
            raise InvalidValueError(f"two columns are called {key!r}")
    return {key: table[key] for key in keys}


def _keys(table: Any) -> list[Any]:
    if is_frame(table):
        return list(table.column_names if hasattr(type(table), "column_names") else table.columns)
    if hasattr(type(table), "keys"):
        return list(table.keys())
    return list(getattr(getattr(table, "dtype", None), "names", None) or ())


def column_names(table: Any) -> list[str] | None:
    """The names of a table's columns or a row's entries, if they all have one."""
    keys = _keys(table)
    return keys if keys and all(isinstance(key, str) for key in keys) else None


def by_name(name: str, table: Any, wanted: Sequence[str] | None) -> np.ndarray:
    """:func:`numbers`, with named columns put in the `wanted` order."""
    names = column_names(table)
    if names is None:
        return numbers(name, table)
    found, wanted = columns(table), matched(name, names, wanted)
    return np.stack([numbers(f"column {key!r} of {name}", found[key]) for key in wanted], axis=-1)


def matched(name: str, names: list[str], wanted: Sequence[str] | None) -> list[str]:
    """The `wanted` order of columns, if `names` are those columns."""
    if wanted and set(names) != set(wanted):
        missing, extra = sorted(set(wanted) - set(names)), sorted(set(names) - set(wanted))
        raise InvalidValueError(
            f"the columns of {name} are not those that were fitted: "
            f"missing {missing or 'none'}, unknown {extra or 'none'}"
        )
    return list(wanted or names)


def require_width(width: int, wanted: int | None) -> None:
    if not width:
        raise InvalidValueError("a row must have at least one column")
    if wanted not in (None, width):
        raise InvalidValueError(
            f"rows must have size {wanted}, as the first had, got {width} features. For series of "
            'unequal length, pass kind="series"'
        )


def batch(values: Any) -> Any:
    """Samples in a form that can be read twice, cut and counted: an array, a frame or a list."""
    if type(values).__name__ == "LazyFrame":
        return values.collect()
    if is_sparse(values):
        return values.tocsr()
    if is_frame(values) or (isinstance(values, np.ndarray) and values.ndim):
        return np.asarray(values) if isinstance(values, np.matrix) else values
    values = samples(values)
    return values if isinstance(values, np.ndarray | list) else list(values)


def count(values: Any) -> int:
    """The number of samples in a :func:`batch`."""
    return values.shape[0] if is_sparse(values) else len(values)


def parts(values: Any, size: int) -> Iterator[Any]:
    """A batch of samples, in pieces of the same kind."""
    values = batch(values)
    if 0 < count(values) <= size:
        return iter([values])
    rows = getattr(values, "iloc", values)
    return (rows[first : first + size] for first in range(0, count(values), size))


def head(values: Any, size: int) -> Any:
    """The first of :func:`parts`."""
    return next(parts(values, size), [])


def samples(values: Any) -> Iterable[Any]:
    """Each sample of a batch. A frame's rows come as dicts if its columns have names."""
    if is_sparse(values):
        matrix = values.tocsr()
        return (matrix[[row]].toarray()[0] for row in range(matrix.shape[0]))
    if is_frame(values):
        found = {key: plain(f"column {key!r}", each) for key, each in columns(values).items()}
        rows = zip(*found.values())
        return (dict(zip(found, row)) for row in rows) if column_names(values) else map(list, rows)
    if is_array(values) and not isinstance(values, np.ndarray) and not units.has_units(values):
        values = plain("the samples", values)
    if isinstance(values, np.matrix):
        return np.asarray(values)
    if isinstance(values, Mapping):
        raise InvalidTypeError("expected several samples, got one dict; put it in a list")
    if not isinstance(values, Iterable) or getattr(values, "ndim", 1) == 0:
        raise InvalidTypeError(f"expected several samples, got {values!r}; put it in a list")
    return values


def in_order(row: Any) -> Any:
    """A frame's row as a list, where only the order of its columns matters."""
    return list(row.values()) if isinstance(row, Mapping) else row


def only_entry(value: Any) -> Any:
    """What a row of a table with one column holds. Any other value is returned as it is."""
    if isinstance(value, Mapping) and len(value) == 1:
        return next(iter(value.values()))
    if isinstance(value, list) and len(value) == 1:
        return value[0]
    if is_array(value) and not isinstance(value, np.generic) and np.shape(value) in ((), (1,)):
        return plain("a value", value).reshape(())[()]
    return value


def owned(array: np.ndarray, dtype: Any = None) -> np.ndarray:
    """`array`, or a copy if compiled code could not safely write to it.

    joblib and memory mapping hand out arrays that are read-only, or shared between processes.
    """
    root: Any = array
    while isinstance(root, np.ndarray) and not isinstance(root, np.memmap):
        if root.base is None and array.flags.carray and dtype in (None, array.dtype):
            return array
        root = root.base
    return np.array(array, dtype, order="C")
