"""Numbers that stay readable, and text that stays text."""

import re
from numbers import Integral, Real
from typing import Any

import numpy as np

_LATEX = {
    **{sign: "\\" + sign for sign in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    # After a row's line break, LaTeX would read these as its options.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
}
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
)
# pdflatex stops at these, though it knows accented Latin letters.
_MATH = {
    **dict(zip("αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ", _GREEK.split(), strict=True)),
    **{"≥": "geq", "≤": "leq", "≈": "approx", "≠": "neq", "∞": "infty", "√": "surd"},
}
_LATEX |= {sign: rf"\ensuremath{{\{name}}}" for sign, name in _MATH.items()} | {"\u2212": "-"}
_LATEX |= {sign: rf"\textsubscript{{{k}}}" for k, sign in enumerate("₀₁₂₃₄₅₆₇₈₉")}
_LATEX |= {x: rf"\textsuperscript{{{k}}}" for x, k in zip("⁰⁴⁵⁶⁷⁸⁹⁻", "0456789-", strict=True)}
_NUMBER = re.compile(r"-?(inf|[\d.]+(e[-+]\d+)?)\**")


def number(x: Any, digits: int = 5) -> str:
    """A value to `digits` significant digits, in scientific form when very small or large."""
    if isinstance(x, bool | np.bool_ | Integral) or not isinstance(x, Real):
        return str(x)
    x = float(x)
    if x == 0 or not np.isfinite(x):
        return f"{x + 0.0:g}"
    if not 1e-3 <= abs(x) < 999_999.5:
        return f"{x:.{digits - 1}e}"
    text = f"{x:.{max(digits - 1 - int(np.floor(np.log10(abs(x)))), 0)}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def fixed(x: float, decimals: int = 3) -> str:
    """A log-likelihood or criterion, whose differences matter more than its digits."""
    return f"{round(x, decimals) + 0.0:.{decimals}f}" if abs(x) < 1e9 else number(x)


def p_value(p: float) -> str:
    return "<1e-300" if p < 1e-300 else f"{p:.1e}" if p < 1e-3 else f"{p:.3f}"


def one_line(text: str) -> str:
    return re.sub(r"[\x00-\x1f\x7f]+", " ", text)


def for_latex(text: str) -> str:
    return "".join(_LATEX.get(sign, sign) for sign in one_line(text))


def for_markdown(text: str) -> str:
    text = re.sub(r"([\\`*_\[\]|$~#])", r"\\\1", one_line(text))
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def for_spreadsheet(text: str) -> str:
    """With an apostrophe before anything that a spreadsheet would run as a formula."""
    is_formula = text.lstrip()[:1] in ("=", "+", "-", "@") or text[:1] in ("\t", "\r")
    return "'" + text if is_formula and not _NUMBER.fullmatch(text) else text


def as_factor(name: str) -> str:
    """A name or expression, in brackets if it would otherwise fall apart in an equation."""
    depth = 0
    for character in name:
        depth += (character in "([") - (character in ")]")
        if depth == 0 and character in "+-*/<>":
            return f"({name})"
    return name


def chance(x: float, digits: int) -> str:
    """A probability. With few digits, one that they would round to 0 is shown as small."""
    if np.isnan(x):
        return "unknown"
    written = f"{x:.{digits}f}"
    is_rounded_away = x > 0 and float(written) == 0
    if is_rounded_away and digits < 3:
        return f"<{10.0**-digits:.{digits}f}"
    return written
