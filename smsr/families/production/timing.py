"""What a survey sees of a stock that changes through the year."""

from typing import Any


def at_survey(at_start: Any, at_end: Any, timing: Any) -> Any:
    """The log biomass once the share `timing` of the year has gone.

    It takes numbers, arrays or jets, and is compiled into the loops too.
    """
    return (1.0 - timing) * at_start + timing * at_end
