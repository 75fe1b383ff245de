"""Figures of a guess at the parameters, over the data."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from smsr._typing import Axes, Figure, Params, Seed
from smsr.arguments import warn_unused
from smsr.exceptions import listing
from smsr.families import simulation
from smsr.families.production.specification import PopulationSpec
from smsr.families.recruitment.specification import RecruitmentSpec
from smsr.inference.fitting import working_of
from smsr.inference.options import bounds_by_position, fit_options, parameter_vector
from smsr.limits import checked_count
from smsr.numerics.parameters import joined
from smsr.numerics.types import Array
from smsr.report.plots import fits, style
from smsr.report.text import number
from smsr.solve import Likelihood

NO_ERROR = 1e-150
_FOLLOWING_THE_CATCH = {"fishing_sd": 0.5, "catch_sigma": 0.02}
"""In continuous time, F and the start are fitted to the data, which needs some sds."""


def checked_working(
    likelihood: Likelihood, params: Params, defaults: Mapping[str, float]
) -> list[Array]:
    """A user's parameters, checked as fixed values are."""
    if isinstance(params, Mapping) or (
        isinstance(params, pd.Series) and params.index.dtype.kind == "O"
    ):
        given = dict(params)
    else:
        given = dict(zip(likelihood.names, parameter_vector(likelihood, params), strict=True))
    try:
        bounds_by_position(likelihood, fit_options(given))
    except ValueError as error:
        raise ValueError(str(error).replace("be fixed at", "be")) from None
    return working_of(likelihood, parameter_vector(likelihood, {**defaults, **given}))


def _guess(likelihood: Likelihood, params: Params, nrep: int, rng: Seed) -> tuple[list[Array], str]:
    """The working values, and the line's name. A line alone needs no parameters of the errors."""
    sizes = [x for x in likelihood.names if x.startswith("sigma") or x == "process_sd"]
    unneeded = dict.fromkeys(sizes, NO_ERROR) | ({"rho": 0.0} if "rho" in likelihood.names else {})
    if "fishing_sd" in likelihood.names:
        unneeded |= _FOLLOWING_THE_CATCH | {x: 0.2 for x in sizes if x != "process_sd"}
    is_simulated = checked_count("nrep", nrep, 0, 1000) > 0
    warn_unused({"rng": rng is not None and not is_simulated}, "without nrep")
    working = checked_working(likelihood, params, {} if is_simulated else unneeded)
    values = likelihood.natural_array(joined(working))[0]
    shown = (
        f"{k} = {number(x, 3)}"
        for k, x in zip(likelihood.names, values, strict=True)
        if k not in unneeded
    )
    return working, listing(shown, 5)


@np.errstate(all="ignore")
def of_curve(
    spec: RecruitmentSpec, params: Params, ax: Axes | None, nrep: int, rng: Seed
) -> Figure:
    working, name = _guess(spec.likelihood, params, nrep, rng)
    rows = spec.along_stock().T
    line = rows[0], spec.predicted(working, rows[0], rows[1:])[0], name
    runs = np.asarray(simulation.recruits(spec, working, nrep, rng, None)) if nrep else None
    stock, recruits, labels, _ = spec.points()
    return fits.trials(ax, (stock, recruits), line, labels, False, runs)


@np.errstate(all="ignore")
def of_population(
    spec: PopulationSpec,
    params: Params,
    ax: Axes | Sequence[Axes] | None,
    nrep: int,
    rng: Seed,
) -> Figure:
    """A stock that cannot supply a catch is drawn up to that year."""
    working, name = _guess(spec.likelihood, params, nrep, rng)
    expected, stock = simulation.population(
        spec, working, None, 0, noise="none", return_biomass=True
    )
    last_alive = stock.index[stock > 0].max()
    has_crashed = last_alive < stock.index.max()
    name += f": crashes in {last_alive}" * bool(has_crashed)
    line = np.asarray(expected)[spec.order]
    runs = np.asarray(simulation.population(spec, working, nrep, rng))[spec.order] if nrep else None

    observed = spec.by_series(spec.endog[spec.order]).items()
    axes = style.axes_of_series(ax, None, len(observed))
    for each, (series, points), part in zip(
        axes, observed, spec.likelihood.noise.slices, strict=True
    ):
        if has_crashed:
            fits.crash(each, last_alive)
        labels, own_runs = (spec.time_name, series), None if runs is None else runs[part]
        drawn = fits.trials(each, points, (points[0], line[part], name), labels, True, own_runs)
    return drawn
