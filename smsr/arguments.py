"""Checks of arguments that many calls share.

An argument that would give a wrong answer is refused. One that only has no effect gets a warning,
so that a program which passed it to an earlier release still runs.
"""

import numpy as np

from smsr.exceptions import check_choice, listing, warn

_QUICK = ("wald", "delta")


def interval_method(method: object, quick: str) -> str:
    """A user's kind of interval. "wald" and "delta" are one kind, which is returned as `quick`."""
    if isinstance(method, str) and method == "posterior":
        raise ValueError(
            "For the posterior's parameters, use posterior().summary() or its conf_int()."
        )
    check_choice("method", method, (*_QUICK, "profile", "calibrated"))
    return quick if method in _QUICK else str(method)


def warn_unused(given: dict[str, bool], reason: str) -> None:
    """Warn of the arguments that are marked as given. `reason` says what they would need."""
    if names := [name for name, is_given in given.items() if is_given]:
        verb = "has" if len(names) == 1 else "have"
        warn(f"{listing(names)} {verb} no effect {reason}.")


def checked_flag(name: str, value: object) -> bool:
    """True or false. Any text would count as true, "False" too."""
    if isinstance(value, str):
        raise TypeError(f"{name} must be True or False, not the text {value!r}.")
    return bool(value)


def warn_if_share(name: str, value: float | None, stock: np.ndarray, way_out: str = "") -> None:
    """Warn of a stock size that is so far below the real ones that it must be a share of one."""
    sizes = stock[np.isfinite(stock) & (stock > 0)]
    if value is not None and 0 < value <= 2 and len(sizes) and 30 * value < np.median(sizes):
        warn(
            f"{name}={value:g} looks like a share, but is taken in the stock's own units, in which "
            f"the stock is about {np.median(sizes):.3g}. {way_out}".strip()
        )
