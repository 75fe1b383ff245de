"""How much of what a posterior knows came from each prior."""

from typing import NamedTuple

import numpy as np

from smsr._typing import Distribution
from smsr.inference.posterior.sample import Posterior
from smsr.numerics.types import Array

_QUARTILES = [0.25, 0.75]


class Belief(NamedTuple):
    """A prior, with the posterior's draws of what it is on."""

    name: str
    prior: Distribution
    draws: Array

    @property
    @np.errstate(all="ignore")
    def share(self) -> float:
        """The prior's precision over the posterior's: 1 if the data add nothing.

        For normal laws, precisions add up, so this is the prior's part of the total. They are taken
        from the quartiles, and of the log of whatever is positive.
        """
        before, after = self.prior.ppf(_QUARTILES), np.quantile(self.draws, _QUARTILES)
        if min(before[0], after[0]) > 0 and self.prior.support()[0] >= 0:
            before, after = np.log(before), np.log(after)
        return float(min((np.ptp(after) / np.ptp(before)) ** 2, 1.0))


@np.errstate(all="ignore")
def beliefs_in(posterior: Posterior) -> list[Belief]:
    mean = posterior.fit.likelihood.mean
    return [
        Belief(x.quantity.name, x.density.distribution, x.quantity.values(mean, posterior.values))
        for x in posterior.fit.request.priors
    ]
