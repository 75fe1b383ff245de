"""The reference points of the model in continuous time.

Without process error, a stock fished at Fmsy = r / (1 + p) settles at Bmsy, and gives MSY. With it,
the stock wanders, and gives less on average. Bordet and Rivest (2014) correct each point for that,
to first order in s = process_sd^2. With f the plain Fmsy, the *stochastic* points are

    Bmsy (1 - s (1 + f (p - 1) / 2) / (f (2 - f)^2))
    f - p (1 - f) s / (2 - f)^2
    MSY (1 - s (p + 1) / 2 / (1 - (1 - f)^2))

They hold for p > 0, and while s is small beside f. For other p the plain points stand, as in spict.

References
----------
Bordet, C. and Rivest, L.-P. (2014). A stochastic Pella Tomlinson model and its maximum sustainable
yield. Journal of Theoretical Biology 360, 46-53.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from smsr.exceptions import listing
from smsr.families.production.compiled_rows import Term
from smsr.numerics.jet import at_least, value_of
from smsr.numerics.types import Mask

WHY_ABSENT = "the stochastic points need a process error that is small beside Fmsy"
STOCHASTIC = "The reference points are stochastic: they allow for process error."
PLAIN = "The reference points are the plain ones, with no allowance for process error."
ONLY_PLAIN = "The reference points are the plain ones, since the stochastic ones need p > 0."
_TRUSTED_CORRECTION = 0.25
"""A first-order correction of more than this share is not to be relied on."""


class Points(NamedTuple):
    K: Term
    MSY: Term
    Bmsy: Term
    Fmsy: Term

    @property
    def Umsy(self) -> Term:
        return self.MSY / self.Bmsy

    def corrected(self, p: Term, s: Term) -> Points:
        """The stochastic points, from these plain ones. None goes below 0."""
        f, s = self.Fmsy, s * (value_of(p) > 0)
        return Points(
            K=self.K,
            MSY=self.MSY * at_least(1 - s * (p + 1) / 2 / (f * (2 - f)), 0.0),
            Bmsy=self.Bmsy * at_least(1 - s * (1 + f * (p - 1) / 2) / (f * (2 - f) ** 2), 0.0),
            Fmsy=at_least(f - p * (1 - f) * s / (2 - f) ** 2, 0.0),
        )

    def are_positive(self) -> Mask:
        return (value_of(self.MSY) > 0) & (value_of(self.Bmsy) > 0) & (value_of(self.Fmsy) > 0)


@np.errstate(all="ignore")
def why_too_far(stochastic: Points, plain: Points) -> str:
    """Of single points. Empty if the correction is small."""
    changes = {
        name: (getattr(stochastic, name) / getattr(plain, name)).item() - 1
        for name in ("MSY", "Bmsy", "Fmsy")
    }
    if not any(abs(x) > _TRUSTED_CORRECTION for x in changes.values()):
        return ""
    moved = listing(f"{name} by {x:+.0%}" for name, x in changes.items())
    return (
        "The stochastic reference points are not reliable: the process error is so large that it "
        f"moves {moved}. Give stochastic=False for the plain ones, or put a prior on process_sd."
    )
