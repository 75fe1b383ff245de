"""The shapes of surplus production. How each steps through the years is in loops/process.py."""

from typing import NamedTuple

import numpy as np

from smsr.numerics.functions import log1p_ratio
from smsr.numerics.jet import V
from smsr.numerics.parameters import Parameter, log1p_scale


class Surplus(NamedTuple):
    """One case of Pella and Tomlinson's function: with a given p, or with p as its `shape`."""

    term: str
    title: str
    equation: str
    p: float
    shape: tuple[Parameter, ...] = ()


_P = Parameter("p", log1p_scale(1.0), False, (0.0, 10.0), (-1.0, np.inf), (-7.0, 7.0))
SURPLUSES = {
    "schaefer": Surplus("schaefer", "Schaefer", "r B (1 - B/K)", 1.0),
    "fox": Surplus("fox", "Fox", "r B ln(K/B)", 0.0),
    "pellatomlinson": Surplus(
        "pellatomlinson", "Pella-Tomlinson", "(r/p) B (1 - (B/K)^p)", np.nan, (_P,)
    ),
}


def best_depletion(p: V) -> V:
    """Bmsy / K = (1 + p)^(-1 / p)."""
    return np.exp(-log1p_ratio(p))


@np.errstate(all="ignore")
def shape_for(depletion: float) -> float:
    """The p at which Bmsy / K has some value between 0 and 1."""
    from scipy.optimize import brentq

    def miss(log_of_one_plus_p: float) -> float:
        return float(best_depletion(np.expm1(np.array(log_of_one_plus_p))) - depletion)

    return float(np.expm1(brentq(miss, -30.0, 30.0, xtol=1e-14)))
