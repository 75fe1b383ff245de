"""Code that runs, but does not mean what its writer meant.

Users come from R, and a formula mixes two languages: patsy's, whose operators combine terms, and
Python's inside a call. These checks are made when a model is built. A saved model is left as it is.
"""

import ast
import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import patsy
from patsy.parse_formula import parse_formula

from smsr.exceptions import FormulaError

RANDOM_EFFECTS = (
    "For random effects, use smsr.mixed_srr with groups=, re_formula= and year_effect=. For "
    "productivity that wanders from year to year, use drift=True."
)
_BY_POSITION = re.compile(r"\.\s*(shift|diff|pct_change|rolling|ewm|expanding|cum[a-z]+)\s*\(")
_FILLING = re.compile(r"\.\s*(fillna|ffill|bfill|interpolate|isna|isnull|notna|nan_to_num)\s*\(")
_R_SYNTAX = {
    r"\bas\.(factor|character)\(": "Write C(x).",
    r"\bas\.(numeric|integer)\(": "Write x.astype(float).",
    r"\w\$\w": "Name the column alone, without its table.",
    r"%in%": "Write x.isin([1, 2]).",
}

Show = Callable[[str], str]
"""From code as patsy gets it to the code that the user wrote."""


def check_for_r(tokens: list[str]) -> None:
    """Refuse R's own syntax, with how it is written here."""
    outside_quotes = "".join(x for x in tokens if x[0] not in "`'\"")
    for pattern, way_out in _R_SYNTAX.items():
        if re.search(pattern, outside_quotes):
            raise FormulaError(f"{''.join(tokens)!r} is written as in R. {way_out}")


def check_terms(python: str, show: Show) -> None:
    """Refuse patsy's operators where they do nothing, as in ``x**2``, which patsy reads as x."""
    for node in _nodes(parse_formula(python)):
        if node.type not in ("**", "*", ":", "-") or len(node.args) != 2:
            continue
        whole, (left, right) = show(_code(node)), node.args
        if node.type == "-":
            removed = _terms(right)
            is_idle = bool(removed) and not removed & _terms(left)
        else:
            is_idle = _terms(node) == _terms(left) and len(_terms(left)) == 1
        if is_idle:
            raise FormulaError(
                f"In a formula {node.type} combines terms, so {whole!r} is only "
                f"{show(_code(left))!r}. For arithmetic, write I({whole.replace(':', '*')})."
            )


def nestings(python: str) -> Iterator[tuple[str, str]]:
    """The code of each ``x / z``, which patsy reads as x + x:z, and that of its x."""
    for node in _nodes(parse_formula(python)):
        if node.type == "/":
            yield _code(node), _code(node.args[0])


def _nodes(node: Any) -> Iterator[Any]:
    yield node
    for each in node.args:
        yield from _nodes(each)


def _code(node: Any) -> str:
    """A node's code, with the brackets that patsy leaves out of its span."""
    code = node.origin.relevant_code()
    depth = np.cumsum([0, *((x == "(") - (x == ")") for x in code)])
    return "(" * -depth.min() + code + ")" * (depth[-1] - depth.min())


def _terms(node: Any) -> set[patsy.Term]:
    return set(patsy.ModelDesc.from_formula(_code(node)).rhs_termlist) - {patsy.INTERCEPT}


def check_operators(python: str, evaluate: Callable[[str], object], show: Show) -> list[str]:
    """Refuse bitwise operators on numbers, and whole numbers that overflow. Returns doubts."""
    doubts = []

    def value(node: ast.AST) -> Any:
        try:
            return evaluate(ast.unparse(node))
        except Exception:  # The whole expression will report it, if it matters.
            return None

    for node in ast.walk(ast.parse(python.strip(), mode="eval")):
        if not isinstance(node, ast.BinOp | ast.UnaryOp | ast.Compare):
            continue
        text = show(ast.unparse(node))
        if isinstance(node, ast.Compare):
            orders = any(isinstance(x, ast.Lt | ast.LtE | ast.Gt | ast.GtE) for x in node.ops)
            if orders and any(_is_words(value(x)) for x in (node.left, *node.comparators)):
                doubts.append(
                    f"{text!r} compares words in alphabetical order. For another order, make the "
                    "column a pandas.Categorical with ordered=True."
                )
        elif isinstance(node, ast.UnaryOp):
            if isinstance(node.op, ast.Invert) and _kind(value(node.operand)) in "iuf":
                raise FormulaError(f"{text!r} flips the bits of a number. For 'not', write x == 0.")
        elif isinstance(node.op, ast.BitXor | ast.BitOr | ast.BitAnd):
            if not all(_is_flag(value(x)) for x in (node.left, node.right)):
                raise FormulaError(_bitwise_message(node.op, text))
        elif isinstance(node.op, ast.Add):
            if all(_kind(value(x)) == "b" for x in (node.left, node.right)):
                doubts.append(
                    f"{text!r} adds conditions, which in Python means 'or' and never gives 2. To "
                    "count them, multiply each by 1. For 'or', write |."
                )
        elif isinstance(node.op, ast.Pow | ast.Mult):
            _check_size(node.op, value(node.left), value(node.right), text)
    return doubts


def _kind(values: Any) -> str:
    return np.asarray(values).dtype.kind


def _is_words(values: object) -> bool:
    """Whether it is a column of text other than dates and numbers, which sort as they should."""
    if not isinstance(values, pd.Series) or values.dtype != object:
        return False
    return any(isinstance(x, str) and x[:1].isalpha() for x in values.dropna().unique())


def _is_flag(values: Any) -> bool:
    """Whether it is true or false in each row. What could not be evaluated passes."""
    if values is None or _kind(values) == "b":
        return True
    return np.ndim(values) > 0 and bool(pd.Series(values).dropna().isin([0, 1]).all())


def _bitwise_message(operator: ast.operator, text: str) -> str:
    if isinstance(operator, ast.BitXor):
        return f"In Python ^ is no power, as {text!r} needs. Write ** inside I(), as in I(x**2)."
    message = (
        f"{text!r} would combine the bits of numbers. To join conditions, put each in brackets, as "
        "in I((x > 0) & (z > 0))."
    )
    return f"{message} {RANDOM_EFFECTS}" if isinstance(operator, ast.BitOr) else message


def _check_size(operator: ast.operator, left: Any, right: Any, text: str) -> None:
    if _kind(left) not in "iu" or _kind(right) not in "iu" or not np.ndim(left) + np.ndim(right):
        return
    combine = np.power if isinstance(operator, ast.Pow) else np.multiply
    with np.errstate(all="ignore"):
        size = np.abs(combine(np.asarray(left, float), np.asarray(right, float)))
    if (size >= 2.0**63).any():
        raise FormulaError(
            f"{text!r} is too large for whole numbers, which would wrap round. Convert the column "
            "with .astype(float), or rescale it."
        )


def row_doubts(code: str, in_year_order: bool, has_gaps: list[str]) -> Iterator[str]:
    """Doubts about methods that work across rows. `has_gaps` are the columns that lack values."""
    if not in_year_order and (found := _BY_POSITION.search(code)):
        yield (
            f".{found[1]}() in {code!r} goes by row, but the rows are not consecutive years. Use "
            "lag(x, k), which goes by year."
        )
    if has_gaps and (found := _FILLING.search(code)):
        yield (
            f".{found[1]}() in {code!r} has no effect: a row in which {has_gaps[0]!r} is missing "
            "is missing, whatever the expression. Fill the column in the data instead."
        )
