"""Priors on the stock in one year, which a model with unseen states takes as observations."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from smsr.inference.specification import Specification
from smsr.numerics.densities import Density
from smsr.report.text import number


class Belief(NamedTuple):
    """A lognormal prior on a row of status in one year, which is one more observation of it."""

    row: str
    year: int
    log_median: float
    sd: float
    is_of_log: bool
    """Whether the prior's density is that of the log, and not of the value itself."""

    @property
    def centre(self) -> float:
        """The log of the value that the density favours most."""
        return self.log_median if self.is_of_log else self.log_median - self.sd**2

    @property
    def log_scale(self) -> float:
        """Minus the log density at that value."""
        of_log = np.log(self.sd * np.sqrt(2 * np.pi))
        return of_log if self.is_of_log else of_log + self.log_median - self.sd**2 / 2

    def note(self, first_year: int) -> str:
        return (
            f"The prior on {self.row} in {first_year + self.year} is taken as lognormal, with "
            f"median {number(np.exp(self.log_median), 3)} and log sd {number(self.sd, 3)}, so it "
            "sets no hard limits."
        )


def beliefs_in(spec: Specification, priors: Mapping[str, Density]) -> list[Belief]:
    """Those of the priors that are on the states."""
    beliefs = []
    for name, prior in priors.items():
        quantity = spec.target(name, None, None, False)
        if isinstance(quantity, int) or quantity.state is None:
            continue
        if prior.distribution.ppf(0.1) <= 0:
            raise ValueError(f"The prior on {name!r} must be on positive values.")
        if quantity.state[0] in ("depletion", "Binit/K") and prior.median > 2:
            raise ValueError(f"{name!r} is a share of K, such as 0.3. Divide a percentage by 100.")
        log_median, sd = prior.log_moments()
        if not sd < 10:
            raise ValueError(f"The prior on {name!r} is too vague to say anything. Leave it out.")
        beliefs.append(Belief(*quantity.state, log_median, sd, prior.is_of_log))
    return beliefs
