"""Arrays, pandas objects and results as plain JSON values, and back.

Anything that JSON lacks becomes ``{"type": ..., ...}``. Decoding runs no code from the file.
"""

import datetime
import importlib
import types
from collections.abc import Callable, Mapping
from contextvars import ContextVar
from decimal import Decimal
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from smsr._typing import Distribution, State
from smsr.exceptions import FormulaError

RESTORERS: dict[str, Callable[[State], object]] = {}
"""How to rebuild each kind of saved object from its state."""

CODE: ContextVar[list[object] | None] = ContextVar("code", default=None)
"""The user's own functions, which travel beside the text in a pickle."""


class Reference:
    """A function or module that a saved formula uses, looked up by name when it is first needed."""

    def __init__(self, module: str, name: str):
        self.module, self.name = module, name

    def resolved(self) -> object:
        try:
            return reduce(
                getattr, filter(None, self.name.split(".")), importlib.import_module(self.module)
            )
        except (ImportError, AttributeError, ValueError) as error:
            raise FormulaError(
                f"The formula uses {self.name or self.module!r}, which is code and so was not "
                "saved. Pass it when loading: smsr.load(path, names={'its_name': it})."
            ) from error


def encode(x: object) -> object:
    """A value that `json.dumps` takes."""
    if isinstance(x, np.generic) and x.dtype.kind in "fiubU":
        x = x.item()
    if isinstance(x, float | Decimal):
        return float(x) if np.isfinite(float(x)) else {"type": "float", "value": str(float(x))}
    if x is None or isinstance(x, bool | int | str):
        return x
    if x is pd.NA or x is pd.NaT:
        return None
    if isinstance(x, list):
        return [encode(each) for each in x]
    if isinstance(x, Mapping) and all(isinstance(key, str) and key != "type" for key in x):
        return {key: encode(value) for key, value in x.items()}
    kind, fields = _fields(x)
    return {"type": kind, **{name: encode(value) for name, value in fields.items()}}


def kind_and_state(x: Any) -> tuple[str, State]:
    """What a saveable object is saved as."""
    return x._saved_kind, x._state()  # noqa: SLF001 (users should not see this protocol)


def _fields(x: Any) -> tuple[str, State]:
    if hasattr(type(x), "_saved_kind"):
        return kind_and_state(x)
    if isinstance(x, Mapping):
        return "dict", {"items": [list(item) for item in x.items()]}
    if isinstance(x, tuple | range | set | frozenset):
        return "tuple", {"items": list(x)}
    if isinstance(x, pd.DataFrame):
        return "frame", {
            "index": x.index,
            "columns": x.columns,
            "values": [x.iloc[:, j].array for j in range(x.shape[1])],
        }
    if isinstance(x, pd.Series):
        return "series", {"index": x.index, "name": x.name, "values": x.array}
    if isinstance(x, pd.Index):
        return "index", {
            "names": list(x.names),
            "levels": [x.get_level_values(k).array for k in range(x.nlevels)],
        }
    if isinstance(x, pd.Categorical):
        return "categories", {"levels": x.categories.array, "codes": x.codes, "ordered": x.ordered}
    if isinstance(x, np.ndarray | pd.api.extensions.ExtensionArray):
        return _array_fields(x)
    if isinstance(x, pd.Period):
        return "period", {"start": x.start_time, "frequency": x.freqstr}
    if isinstance(x, datetime.date | np.datetime64):
        return "date", {"value": pd.Timestamp(x).isoformat()}
    if isinstance(x, pd.Interval):
        return "interval", {"left": x.left, "right": x.right, "closed": x.closed}
    if hasattr(x, "dist") and hasattr(x, "kwds"):
        from scipy import stats

        if not isinstance(getattr(stats, x.dist.name, object), type(x.dist)):
            raise ValueError("Only priors that are named scipy.stats distributions can be saved.")
        return "distribution", {"name": x.dist.name, "args": list(x.args), "kwds": x.kwds}
    if isinstance(x, Reference):
        return "reference", {"module": x.module, "name": x.name}
    if isinstance(x, types.ModuleType):
        return "reference", {"module": x.__name__, "name": ""}
    module = getattr(x, "__module__", None) or ("numpy" if isinstance(x, np.ufunc) else "")
    fields = {"module": module, "name": getattr(x, "__qualname__", getattr(x, "__name__", repr(x)))}
    code = CODE.get()
    if code is None:
        return "reference", fields
    code.append(x)
    return "reference", {**fields, "number": len(code) - 1}


def _reference(module: str, name: str, number: int | None = None) -> object:
    code = CODE.get()
    carried = None if number is None or code is None else code[number]
    return Reference(module, name) if carried is None else carried


def _array_fields(x: np.ndarray | pd.api.extensions.ExtensionArray) -> tuple[str, State]:
    kind = x.dtype.kind
    if kind in "iub" and not isinstance(x, np.ndarray) and x.isna().any():
        kind = "O"
    if kind == "f" and not isinstance(x, np.ndarray):
        x = x.to_numpy(float, na_value=np.nan)
    name = {"f": "float", "i": "int", "u": "int", "b": "bool"}.get(kind, "object")
    values = np.asarray(x, dtype=name)
    return "array", {"of": name, "shape": list(values.shape), "values": values.ravel().tolist()}


def decode(x: Any, others: Callable[[str, State], object]) -> Any:
    """The inverse of `encode`. `others` rebuilds the types that are not plain values."""
    if isinstance(x, list):
        return [decode(each, others) for each in x]
    if not isinstance(x, dict):
        return x
    fields = {name: decode(value, others) for name, value in x.items() if name != "type"}
    if "type" not in x:
        return fields
    return _DECODERS[x["type"]](**fields) if x["type"] in _DECODERS else others(x["type"], fields)


def _array(of: str, shape: list[int], values: list) -> np.ndarray:
    if of == "object":
        return np.fromiter(values, object, len(values)).reshape(shape)
    return np.array(values, {"float": float, "int": np.int64, "bool": bool}[of]).reshape(shape)


def _inferred(values: np.ndarray) -> np.ndarray | list:
    """Objects as a list, so that pandas picks its own type for text and dates."""
    return list(values) if values.dtype == object and len(values) else values


def _index(names: list, levels: list) -> pd.Index:
    if len(levels) > 1:
        return pd.MultiIndex.from_arrays(list(map(_inferred, levels)), names=names)
    return pd.Index(_inferred(levels[0]), name=names[0], tupleize_cols=False)


def _frame(index: pd.Index, columns: pd.Index, values: list) -> pd.DataFrame:
    frame = pd.DataFrame(dict(enumerate(map(_inferred, values))), range(len(index)))
    return frame.set_axis(index).set_axis(columns, axis=1)


def _distribution(name: str, args: list, kwds: dict) -> Distribution:
    from scipy import stats

    family = getattr(stats, name)
    if not isinstance(family, stats.rv_continuous):
        raise TypeError(f"{name} is not a distribution")
    return family(*args, **kwds)


_DECODERS: dict[str, Callable[..., object]] = {
    "float": lambda value: float(value),
    "dict": lambda items: dict(items),
    "tuple": lambda items: tuple(items),
    "frame": _frame,
    "series": lambda index, name, values: pd.Series(_inferred(values), index, name=name),
    "index": _index,
    "categories": lambda levels, codes, ordered: pd.Categorical.from_codes(
        codes, _inferred(levels), ordered
    ),
    "array": _array,
    "period": lambda start, frequency: start.to_period(frequency),
    "date": lambda value: pd.Timestamp(value),
    "interval": pd.Interval,
    "distribution": _distribution,
    "reference": _reference,
}
