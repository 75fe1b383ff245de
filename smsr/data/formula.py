"""Splitting a formula into its response, its model term and its covariates."""

import ast
import re
from collections.abc import Collection, Iterator
from typing import NamedTuple

from smsr import limits
from smsr.data.slips import RANDOM_EFFECTS
from smsr.exceptions import FormulaError, suggest

TOKEN = re.compile(
    r"""`(?:[^`]|``)*`|"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'"""
    r"""|(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|\w+|\s+|[=!<>]=|.""",
    re.DOTALL,
)
_CLOSERS = {"(": ")", "[": "]", "{": "}"}
_CALL = re.compile(r"(\w+)\s*\(")
_RANDOM_TERM = re.compile(r"\(\s*(-?[01]\s*(\+[^()|]*)?\||[^()|]*\|\|).*\)", re.DOTALL)
_EXAMPLE = "as in 'rec ~ ricker(ssb) + covar(nao)'"


class Call(NamedTuple):
    """A term such as ``bevholt(ssb, form="asymptote")``, with its arguments still as code."""

    name: str
    arguments: list[str]
    options: dict[str, str]


class Formula(NamedTuple):
    text: str
    responses: list[str]
    term: Call
    covariates: list[Call]
    offsets: tuple[str, ...] = ()
    """The code of each ``offset()``, which is added to the log of the curve as it is."""


def parse(text: str, terms: Collection[str]) -> Formula:
    """Parse a formula whose right side holds exactly one of `terms`."""
    if not isinstance(text, str):
        raise FormulaError(
            f"The formula must be a string, {_EXAMPLE}; got {type(text).__name__}. The formula "
            "comes first, and then the data."
        )
    if len(text) > limits.FORMULA_LENGTH:
        raise FormulaError(
            f"The formula is over the limit of {limits.FORMULA_LENGTH:,} characters."
        )
    sides = split(text, "~")
    if len(sides) != 2 or not all(sides):
        raise FormulaError(f"A formula needs one '~' with something on each side, {_EXAMPLE}.")
    responses, parts = split(sides[0], "+"), split(sides[1], "+")
    if not all(responses + parts):
        raise FormulaError(f"The formula {text!r} has a '+' with nothing on one side.")
    models, covariates, offsets, unknown = [], [], [], []
    for part in parts:
        call = as_call(part)
        if call is not None and call.name in terms:
            models.append(call)
        elif call is not None and call.name == "covar":
            covariates.append(call)
        elif call is not None and call.name == "offset":
            offsets.append(call)
        elif part != "1":
            _check_bare_term(part, terms)
            covariates.append(Call("covar", [part], {}))
            unknown += [call.name] if call else []
    if len(models) > 1:
        raise FormulaError(
            f"The formula has {len(models)} model terms. Fit each alone, then use smsr.compare."
        )
    if not models:
        raise FormulaError(_why_no_model(sides, unknown, terms))
    for call in models + covariates + offsets:
        if len(call.arguments) != 1:
            raise FormulaError(
                f"{call.name}() takes one column or expression, and then options by name; it was "
                f"given {len(call.arguments)}. Covariates are added with '+', {_EXAMPLE}."
            )
    if any(call.options for call in offsets):
        raise FormulaError("offset() takes one column or expression, and no options.")
    return Formula(text, responses, models[0], covariates, tuple(x.arguments[0] for x in offsets))


def _why_no_model(sides: list[str], unknown: list[str], terms: Collection[str]) -> str:
    if unknown:
        return f"{unknown[0]!r} is not a model term. {suggest(unknown[0], terms)}"
    start = f"The formula names no model, {_EXAMPLE}."
    if "log" in sides[0] and "/" in sides[0]:
        return f"{start} The regression of log(R / S) on S is 'rec ~ ricker(ssb)'."
    if "exp(" in sides[1] or "/" in sides[1]:
        start += " A curve is given by its name, and one of your own by smsr.register_curve."
    return f"{start} {suggest('', terms)}"


def _check_bare_term(part: str, terms: Collection[str]) -> None:
    if _RANDOM_TERM.fullmatch(part):
        raise FormulaError(f"A formula takes no term such as {part!r}. {RANDOM_EFFECTS}")
    if part == "0" or (len(split(part, "-")) > 1 and split(part, "-")[-1] == "1"):
        raise FormulaError(
            "There is no intercept to remove: 'a' is part of the curve. "
            "Use fit(fixed={'a': ...}) to hold it."
        )
    if part == ".":
        raise FormulaError("'.' does not stand for the other columns. Name each covariate.")
    tokens = [token for token in TOKEN.findall(part) if not token.isspace()]
    for name, after in zip(tokens, tokens[1:], strict=False):
        if after == "(" and (name in terms or name in ("covar", "offset")):
            raise FormulaError(
                f"{name}() must stand alone between '+' signs, not inside {part!r}. "
                "An added covariate multiplies the curve, and covar(x, on='b') acts on its b."
            )


def top_level(text: str) -> Iterator[tuple[int, str]]:
    """The position and text of each token that is outside all brackets."""
    expected: list[str] = []
    position = 0
    for token in TOKEN.findall(text):
        if token in ")]}" and (not expected or expected.pop() != token):
            raise FormulaError(f"Unmatched {token!r} in {text!r}.")
        if token in "`'\"":
            raise FormulaError(f"Unclosed quote in {text!r}.")
        if not expected:
            yield position, token
        if token in _CLOSERS:
            expected.append(_CLOSERS[token])
            if len(expected) > limits.FORMULA_DEPTH:
                raise FormulaError(
                    f"Brackets are nested over the limit of {limits.FORMULA_DEPTH} deep."
                )
        position += len(token)
    if expected:
        raise FormulaError(f"Missing {expected[-1]!r} in {text!r}.")


def split(text: str, separator: str) -> list[str]:
    """Split at a separator that is outside all brackets and quotes."""
    if text.isidentifier():
        return [text]
    cuts = [-1, *(at for at, token in top_level(text) if token == separator), len(text)]
    return [text[a + 1 : b].strip() for a, b in zip(cuts, cuts[1:], strict=False)]


def as_call(text: str) -> Call | None:
    """The call that `text` is as a whole, if it is one."""
    opening = _CALL.match(text)
    if opening is None or next(at for at, x in top_level(text) if x == ")") != len(text) - 1:
        return None
    arguments, options = [], {}
    for argument in filter(None, split(text[opening.end() : -1], ",")):
        name, *value = split(argument, "=")
        if not value:
            arguments.append(argument)
        elif name in options or len(value) > 1 or not value[0]:
            raise FormulaError(f"Cannot read the option {argument!r} in {text!r}.")
        else:
            options[name] = value[0]
    return Call(opening[1], arguments, options)


def plain_name(code: str) -> str | None:
    """The column that the code names, if it does no more than that."""
    if code.isidentifier():
        return code
    if code[:1] == "`" and TOKEN.findall(code) == [code]:
        return code[1:-1].replace("``", "`")
    call = as_call(code) if code[:1] == "Q" else None
    if call and call.name == "Q" and len(call.arguments) == 1 and call.arguments[0][0] in "'\"":
        try:
            return str(ast.literal_eval(call.arguments[0]))
        except (SyntaxError, ValueError):
            return None
    return None


def quoted(name: str) -> str:
    """A column name as it can be written in a formula."""
    return name if name.isidentifier() else "`" + name.replace("`", "``") + "`"
