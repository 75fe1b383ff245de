"""The errors and warnings that smsr raises."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Iterable
from difflib import get_close_matches


class DataError(ValueError):
    """The data cannot be used as they are. The message names the rows and the way out.

    Examples
    --------
    >>> import smsr
    >>> try:
    ...     smsr.srr("rec ~ ricker(ssb)", {"rec": [5, 7, -1, 6, 9], "ssb": [1, 2, 3, 4, 5]})
    ... except smsr.DataError:
    ...     print("Recruits cannot be negative.")
    Recruits cannot be negative.
    """


class FormulaError(ValueError):
    """The formula cannot be read, or asks for a model that has no meaning.

    Examples
    --------
    >>> import smsr
    >>> data = smsr.datasets.plaice.load_pandas().data
    >>> try:
    ...     smsr.srr("rec ~ rikker(ssb)", data)
    ... except smsr.FormulaError as error:
    ...     print("ricker" in str(error))
    True
    """


class BoundaryWarning(UserWarning):
    """The best fit lies on the edge of the model, so the data do not settle some parameters.

    Examples
    --------
    >>> import warnings
    >>> import smsr
    >>> model = smsr.Ricker([2, 5, 7, 13, 16, 25], [1, 2, 3, 4, 5, 6])  # No density dependence.
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", smsr.BoundaryWarning)
    ...     res = model.fit()
    >>> res.at_bound
    ['b']
    """


class ImplausibleWarning(BoundaryWarning):
    """The best fit has dynamics that no real stock has, such as a catch above the biomass.

    A filter on `BoundaryWarning` applies to it too.

    Examples
    --------
    >>> import smsr
    >>> issubclass(smsr.ImplausibleWarning, smsr.BoundaryWarning)
    True
    """


_OTHER_NAMES = {
    **dict.fromkeys(("bh", "beverton", "bevertonholt"), "bevholt"),
    **dict.fromkeys(("hockey", "hockeystick", "hockey_stick", "segmented"), "segreg"),
    **{"gaussian": "normal", "student": "t", "robust": "hc3", "alpha": "a", "beta": "b"},
}
"""What textbooks and R call things that have another name here."""


def suggest(name: object, known: Iterable[object]) -> str:
    """The end of a message about an unknown name: the nearest known one, or all of them."""
    by_lower_case = {str(each).lower(): str(each) for each in known}
    meant = _OTHER_NAMES.get(str(name).lower())
    near = (
        [meant]
        if meant in by_lower_case
        else get_close_matches(str(name).lower(), by_lower_case, n=1, cutoff=0.6)
    )
    if near:
        return f"Did you mean {by_lower_case[near[0]]!r}?"
    return f"Choose from {listing(by_lower_case.values(), 25)}."


def listing(items: Iterable[object], most: int = 8) -> str:
    """Items for a message, cut short when there are many."""
    words = [str(item) for item in items]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def check_choice(argument: str, value: object, choices: Iterable[str]) -> None:
    """Refuse a value that is not one of the choices."""
    choices = list(choices)
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"Unknown {argument} {value!r}. {suggest(value, choices)}")


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the first line outside this package, which is the user's own."""
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith("smsr."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def warn_each(notes: list[str]) -> list[str]:
    """Warn of each note, and hand them on for the table."""
    for note in notes:
        warn(note)
    return notes
