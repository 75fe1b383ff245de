"""The model class of each formula term."""

from __future__ import annotations

from typing import Any

from smsr.data.formula import Formula, parse
from smsr.exceptions import FormulaError

CURVES: dict[str, Any] = {}
DYNAMICS: dict[str, Any] = {}


def parse_for(family: dict[str, Any], text: str, drop_cols: None = None) -> Formula:
    """Parse a formula for one family, and point out a term of the other."""
    if drop_cols is not None:
        raise ValueError("drop_cols is not supported. Leave the columns out of the formula.")
    formula = parse(text, {**family, **CURVES, **DYNAMICS})
    if formula.term.name not in family:
        function = "production" if family is CURVES else "srr"
        raise FormulaError(
            f"{formula.term.name}() belongs to the other family. Use smsr.{function}."
        )
    return formula
