"""Data frames from R's .rds and .RData files. The file is only parsed: nothing in it is run."""

import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from smsr import limits
from smsr.exceptions import DataError, listing, suggest
from smsr.files.tables.packing import from_extra, unreadable_as
from smsr.files.tables.quiet import quiet

Node = Any
"""One of rdata's parsed objects."""
_START = re.compile(
    rb"(RD[XAB][23]\r?\n)?(X\n\0\0\0[\2\3]|B\n[\2\3]\0\0\0|A\r?\n[23]\r?\n\d{6}\r?\n)"
)
_LATIN1, _DEEPEST = 4, 3


def is_r_file(raw: bytes) -> bool:
    return bool(_START.match(raw))


def _parsed(raw: bytes) -> Node:
    parser, made = from_extra("rdata.parser", "r", "R's files"), [0]

    def counted(expand: Callable[[Node], object]) -> Callable[[Node], object]:
        """R stores a sequence such as 1:1e9 in a few bytes."""

        def expanded(state: Node) -> object:
            made[0] += int(state.value[0])
            limits.check_table(int(state.value[0]), 1, made[0])
            return expand(state)

        return expanded

    known = {
        name: counted(x) if name.startswith(b"compact") else x
        for name, x in parser.DEFAULT_ALTREP_MAP.items()
    }
    return parser.parse_data(raw, altrep_constructor_dict=known).object


def _text(node: Node) -> str | None:
    node = node.referenced_object or node
    if node.info.type.name == "SYM":
        return _text(node.value)
    if node.value is None:
        return None
    try:
        return node.value.decode("cp1252" if node.info.gp & _LATIN1 else "utf-8")
    except UnicodeError:
        return node.value.decode("cp1252", "replace")


def _pairs(node: Node) -> dict[str | None, Node]:
    """A list of tagged objects, as attributes and the objects of an .RData file are kept."""
    found = {}
    while node is not None and node.info.type.name == "LIST":
        found[node.tag and _text(node.tag)], node = node.value
    return found


def _texts(node: Node | None) -> list[Any]:
    return [] if node is None or node.info.type.name != "STR" else list(map(_text, node.value))


def _tables(name: str, node: Node, depth: int = 0) -> Iterator[tuple[str, Node]]:
    """Data frames and matrices with column names, also inside lists."""
    about, is_list = _pairs(node.attributes), node.info.type.name == "VEC"
    if "data.frame" in _texts(about.get("class")):
        yield name, node
    elif "dimnames" in about and len(about["dim"].value) == 2 and not is_list:
        yield from [(name, node)] * bool(_texts(about["dimnames"].value[1]))
    elif is_list and depth < _DEEPEST:
        names = _texts(about.get("names")) or [None] * len(node.value)
        for k, (own, each) in enumerate(zip(names, node.value, strict=True), 1):
            yield from _tables(f"{name}${own or k}".lstrip("$"), each, depth + 1)


def _column(name: str, node: Node) -> pd.Series:
    about, kind = _pairs(node.attributes), node.info.type.name
    if kind == "STR":
        return pd.Series(_texts(node))
    if kind not in ("INT", "REAL", "LGL"):
        raise DataError(f"Column {name!r} holds lists or other R objects. Drop it in R.")
    values, classes = (
        np.ma.filled(node.value.astype(float), np.nan) + 0.0,
        _texts(about.get("class")),
    )
    if "factor" in classes:
        codes, levels = np.nan_to_num(values).astype(int) - 1, _texts(about["levels"])
        named = pd.Series(levels).reindex(codes).reset_index(drop=True)
        return named.astype(
            pd.CategoricalDtype(pd.Index(levels).dropna().unique(), "ordered" in classes)
        )
    if "Date" in classes or "POSIXct" in classes:
        return pd.Series(pd.to_datetime(values, unit="D" if "Date" in classes else "s"))
    if "integer64" in classes:
        whole = node.value.view(np.int64)
        values = np.where(whole == np.iinfo(np.int64).min, np.nan, whole)
    return pd.Series(
        values.astype(bool) if kind == "LGL" and not np.isnan(values).any() else values
    )


def _columns(node: Node, nrows: int | None) -> list[tuple[str | None, pd.Series]]:
    about = _pairs(node.attributes)
    if "dimnames" in about and node.info.type.name != "VEC":
        labels, heads = about["dimnames"].value
        count, width = map(int, about["dim"].value)
        limits.check_table(count, width)
        parts = np.split(_column("", node).to_numpy(), width)
        found = [(name, pd.Series(x)) for name, x in zip(_texts(heads), parts, strict=True)]
    else:
        labels, heads = about.get("row.names"), _texts(about.get("names"))
        limits.check_table(max((len(x.value) for x in node.value), default=0), len(heads))
        found = [(name, _column(name, x)) for name, x in zip(heads, node.value, strict=True)]
    if len({len(x) for _, x in found}) != 1 or not len(found[0][1]):
        raise DataError("The R table is empty, or has a matrix for a column. Flatten it in R.")
    names = pd.Series(
        _texts(labels) if labels is None or labels.info.type.name != "INT" else labels.value
    )
    numbered = pd.to_numeric(names, errors="coerce")
    if "tsp" in about:
        start, end = about["tsp"].value[:2]
        found.insert(0, ("time", pd.Series(np.linspace(start, end, len(found[0][1])))))
    elif (
        len(names) == len(found[0][1])
        and not numbered.between(-np.inf, 1499).all()
        and names.notna().all()
    ):
        # Row names count unless they only number the rows, or what is left of them.
        is_years = numbered.between(1500, 2200).all()
        found[:0] = [(None, numbered if is_years else names)] * bool(
            is_years or numbered.isna().any()
        )
    return [(name, x[:nrows]) for name, x in found]


def r_table(
    raw: bytes, sheet: str | int | None, nrows: int | None
) -> tuple[str, list[tuple[str | None, pd.Series]]]:
    """The name of the chosen table, and its columns."""
    with quiet(), unreadable_as("R file", "Save the data frame again with saveRDS or write.csv."):
        top = _parsed(raw)
        objects = _pairs(top) if raw.startswith(b"RD") else {"": top}
        tables = dict(x for name, node in objects.items() for x in _tables(name or "", node))
        if not tables:
            raise DataError("The R file holds no data frame. Convert it with as.data.frame in R.")
        if sheet is None and len(tables) > 1:
            raise DataError(
                f"The R file holds several tables: {listing(map(repr, tables), 25)}. Choose one "
                "with sheet=."
            )
        name = dict(enumerate(tables)).get(sheet or 0, sheet)  # type: ignore[arg-type]
        if name not in tables:
            raise DataError(f"The R file has no table {sheet!r}. {suggest(sheet, tables)}")
        return str(name), _columns(tables[str(name)], nrows)
