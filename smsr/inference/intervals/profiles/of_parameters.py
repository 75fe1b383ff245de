"""The likelihood intervals of a fit's parameters, each by the way that suits it."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from smsr._typing import Seed
from smsr.exceptions import check_choice
from smsr.inference.fit import Fit
from smsr.inference.intervals.profiles.intervals import Interval, Target
from smsr.inference.intervals.profiles.limits import Limits
from smsr.numerics.seeds import generator
from smsr.numerics.types import Array
from smsr.waiting import waiting


def chosen_names(fit: Fit, cols: Sequence[int | str]) -> pd.Index:
    """The parameters that a user has asked for, by name or by position."""
    wanted = np.atleast_1d(np.array(cols, object))
    names = pd.Index([x if isinstance(x, str) else fit.names[x] for x in wanted])
    for name in names:
        check_choice("cols", name, fit.names)
    return names


def parameter_limits(fit: Fit, alpha: float, correction: str | None) -> Array:
    """Those of every parameter, (parameters, 2), with NaN for those that are fixed."""
    # With `overflow`, b at covariates of zero can lie outside what the region's floats can hold.
    if fit.likelihood.tactics.overflow or not fit.likelihood.has_region:
        return _one_by_one(fit, fit.names, alpha, correction)
    return Limits.of_parameters(fit, correction).ends(alpha)


def limits_of(
    fit: Fit, names: pd.Index, alpha: float, correction: str | None, nrep: int = 0, rng: Seed = None
) -> Array:
    """Those of some parameters, (names, 2). `nrep` and `rng` are for the bootstrap correction."""
    likelihood = fit.likelihood
    is_slow_alone = correction == "calibrated" or likelihood.tactics.has_walls
    if likelihood.has_region and is_slow_alone and correction != "bootstrap":
        return parameter_limits(fit, alpha, correction)[fit.names.get_indexer(names)]
    return _one_by_one(fit, names, alpha, correction, nrep, rng)


def _one_by_one(
    fit: Fit, names: pd.Index, alpha: float, correction: str | None, nrep: int = 0, rng: Seed = None
) -> Array:
    """The fit keeps those that are not random, so a summary and `conf_int` share the work."""
    known = {} if correction == "bootstrap" else fit.memo.setdefault((alpha, correction), {})
    rng = None if rng is None else generator(rng)
    fixed = set(fit.names[fit.fixed])
    with waiting("profiles", len(names)) as progress:
        for name in names:
            if name not in known and name not in fixed:
                known[name] = Interval.of(fit, Target(name), correction, nrep, rng).hull(alpha)[:2]
            progress.advance()
    return np.reshape([known.get(name, (np.nan, np.nan)) for name in names], (-1, 2))
