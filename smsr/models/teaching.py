"""Curves and simulations from parameters alone, with no data to fit first."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Literal

import numpy as np
import pandas as pd

from smsr._typing import Axes, Errors, Figure, Seed, TableLike, Values
from smsr.data.frames import as_floats
from smsr.data.scope import caller_names
from smsr.exceptions import check_choice
from smsr.families import unfitted
from smsr.limits import checked_positive
from smsr.report.plots import fits


def simulate_recruits(
    curve: str,
    params: Mapping[str, float],
    stock: Values | TableLike,
    nrep: int | None = None,
    rng: Seed = None,
    *,
    errors: Errors = "lognormal",
    df: float | None = None,
) -> pd.Series | pd.DataFrame:
    """Simulated recruits at given stock sizes.

    Parameters
    ----------
    curve : str
        A curve's name, with any options, as in ``"bevholt(form='asymptote')"``. Or a whole formula,
        which may have covariates.
    params : dict
        The parameters, by name. Without sigma, the result is the curve itself. With rho, errors are
        AR(1) along the rows. With sigma_a, log a drifts along them. With d, a Ricker or
        Beverton-Holt curve is depensatory.
    stock : array or table
        The stock sizes. For a formula, a table with the columns that it uses.
    nrep : int, optional
        The number of runs. It gives a DataFrame with one column for each run, in place of a Series.
    rng : int or Generator, optional
        The seed or generator of the random draws.
    errors : {"lognormal", "normal", "gamma", "t"}
        The error law.
    df : float, optional
        The degrees of freedom of ``errors="t"``: 4 by default.

    Returns
    -------
    Series or DataFrame
        The simulated recruits: a Series, or with `nrep` a DataFrame with one column for each run.

    Examples
    --------
    >>> import smsr
    >>> smsr.simulate_recruits("bevholt", {"a": 4, "b": 0.01}, [0, 100, 300]).round(6).tolist()
    [0.0, 200.0, 300.0]
    """
    params = dict(params)
    spec, rows = unfitted.recruitment(curve, params, stock, caller_names(str(curve), 0), errors, df)
    working = unfitted.working_of(spec, params)
    return unfitted.recruits(spec, working, nrep, rng, rows, "sigma" in params)


def simulate_population(
    dynamics: Literal["schaefer", "fox", "pellatomlinson", "bevholt"],
    params: Mapping[str, float],
    years: int,
    start: float | None = None,
    *,
    catch: Values | None = None,
    effort: Values | None = None,
    sampling: Literal["binomial"] | None = None,
    births: Literal["poisson"] | None = None,
    nrep: int | None = None,
    rng: Seed = None,
) -> pd.DataFrame:
    r"""A simulated population, from a starting size.

    The dynamics are those of `production`. "bevholt" is :math:`n' = \lambda s / (1 + \alpha s)`,
    where s is what fishing leaves of n.

    Parameters
    ----------
    dynamics : {"schaefer", "fox", "pellatomlinson", "bevholt"}
        How the population grows.
    params : dict
        r, K and for Pella-Tomlinson p; or lambda and alpha. Optional are q (1 by default), the sds
        sigma of the observations and process_sd of the stock, both lognormal, and rho.
    years : int
        The number of years to simulate.
    start : float, optional
        The first size. The default is K.
    catch, effort : float or one for each year, optional
        Effort is for "bevholt", and takes the share 1 - exp(-q effort). The default is no fishing.
    sampling : {None, "binomial"}
        Each animal is counted with chance q, and none is removed. With `effort`, it is the catch
        that is binomial.
    births : {None, "poisson"}
        Each year's size is a Poisson count about its expected value.
    nrep : int, optional
        The number of runs, which are stacked, with a column "run".
    rng : int or Generator, optional
        The seed or generator of the random draws.

    Returns
    -------
    DataFrame
        year (from 1), abundance, catch, and the index that is seen; or with `effort`, that in place
        of the index. NaN after a catch that the stock could not supply.

    Examples
    --------
    >>> import smsr
    >>> params = {"lambda": 1.5, "alpha": 0.001, "q": 0.3}
    >>> run = smsr.simulate_population("bevholt", params, 30, 20, sampling="binomial", rng=1)
    >>> list(run.columns), round(run["abundance"].iloc[-1])
    (['year', 'abundance', 'catch', 'index'], 500)
    """
    history = unfitted.Fishing.of(dynamics, years, catch, effort)
    return unfitted.population(
        dynamics, dict(params), start, history, (sampling, births), nrep, rng
    )


def plot_curves(
    curves: Mapping[str, tuple[str, Mapping[str, float]]]
    | Iterable[tuple[str, Mapping[str, float]]],
    stock: float | Values,
    fig: Figure | None = None,
    *,
    spr0: float | None = None,
) -> Figure:
    """Plot recruits, and recruits per spawner, of curves with given parameters.

    Parameters
    ----------
    curves : list or dict of (curve, params)
        As for `simulate_recruits`. A dict's keys label the lines.
    stock : float or array
        The greatest stock size, or all of those to draw.
    fig : Figure, optional
        The figure to draw on. The default is a new one.
    spr0 : float, optional
        Unfished spawners per recruit (1 for salmon). It draws the replacement line R = S / spr0.

    Returns
    -------
    Figure
        The figure that was drawn on.

    Examples
    --------
    >>> import smsr
    >>> plain, low = {"a": 4, "b": 0.01}, {"a": 0.1, "b": 2.5e-4, "d": 2}
    >>> len(smsr.plot_curves([("bevholt", plain), ("bevholt", low)], 500).axes)
    2
    """
    curves = curves if isinstance(curves, Mapping) else list(curves)
    for each in curves.values() if isinstance(curves, Mapping) else curves:
        if not (isinstance(each, tuple | list) and len(each) == 2):
            raise ValueError(
                "curves must be a list of pairs, as in [('ricker', {'a': 4, 'b': 0.01})]."
            )
    if not isinstance(curves, Mapping):
        shown = [
            (f"{x}: " + ", ".join(f"{k} = {v:g}" for k, v in p.items()), (x, p)) for x, p in curves
        ]
        curves = dict(shown)
    given = as_floats(stock)
    sizes = np.sort(given) if given.ndim else np.linspace(0.001, 1, 300) * given
    lines = {}
    for label, (curve, params) in curves.items():
        exact = {name: x for name, x in params.items() if name not in ("sigma", "rho", "sigma_a")}
        lines[str(label)] = np.asarray(simulate_recruits(curve, exact, sizes))
    if not lines:
        raise ValueError("Give at least one (curve, params).")
    return fits.curves_and_rates(
        fig, sizes, lines, None if spr0 is None else 1 / checked_positive("spr0", spr0)
    )


def to_steepness(curve: str, params: Mapping[str, float], spr0: float) -> dict[str, float]:
    """The steepness h and the unfished stock K of a curve with given a and b.

    K solves K = spr0 R(K), and h = R(0.2 K) / R(K).

    Parameters
    ----------
    curve : str
        The curve's name, such as "bevholt" or "ricker".
    params : dict or Series
        a and b, and any other parameter of the curve.
    spr0 : float
        Unfished spawners per recruit (1 for salmon).

    Returns
    -------
    dict
        h and K, and any other parameter as it was.

    Examples
    --------
    >>> import smsr
    >>> found = smsr.to_steepness("bevholt", {"a": 4, "b": 0.01}, spr0=1)
    >>> round(found["h"], 6), round(found["K"], 6)
    (0.5, 300.0)
    """
    return unfitted.in_other_form(curve, dict(params), spr0, to_steepness=True)


def from_steepness(curve: str, params: Mapping[str, float], spr0: float) -> dict[str, float]:
    """The a and b of a curve with given steepness h and unfished stock K.

    Parameters
    ----------
    curve : str
        The curve's name, such as "bevholt" or "ricker".
    params : dict or Series
        h and K, and any other parameter of the curve.
    spr0 : float
        Unfished spawners per recruit (1 for salmon).

    Returns
    -------
    dict
        a and b, and any other parameter as it was.

    Examples
    --------
    >>> import smsr
    >>> found = smsr.from_steepness("bevholt", {"h": 0.5, "K": 300}, spr0=1)
    >>> round(found["a"], 6), round(found["b"], 6)
    (4.0, 0.01)
    """
    return unfitted.in_other_form(curve, dict(params), spr0, to_steepness=False)


def plot_runs(
    runs: pd.DataFrame | pd.Series, ax: Axes | None = None, *, column: str | None = None
) -> Figure:
    """Plot simulated runs as faint lines, with their median.

    Parameters
    ----------
    runs : DataFrame or Series
        From `simulate_population`, or a table with a column for each run, as ``simulate`` gives.
    ax : Axes, optional
        The axes to draw on. The default is a new figure.
    column : str, optional
        Which of `simulate_population`'s columns to draw. The default is "abundance".

    Returns
    -------
    Figure
        The figure that was drawn on.

    Examples
    --------
    >>> import smsr
    >>> params = {"r": 0.4, "K": 1000, "process_sd": 0.1}
    >>> runs = smsr.simulate_population("schaefer", params, 30, 50, nrep=20, rng=1)
    >>> figure = smsr.plot_runs(runs)
    """
    table, name = pd.DataFrame(runs), "simulated value"
    if {"year", "abundance"} <= set(table.columns):
        name = column or "abundance"
        check_choice("column", name, table.columns.drop(["year", "run"], errors="ignore"))
        table = table.assign(run=table.get("run", 0)).pivot(
            index="year", columns="run", values=name
        )
    elif column is not None:
        raise ValueError("column is for a table from simulate_population. Leave it out.")
    if table.empty or table.index.dtype.kind not in "fiu":
        raise ValueError(
            "runs must have years, or row numbers, as its index. Pass one series at a time."
        )
    return fits.runs(ax, table.sort_index(), name)
