"""The likelihood of a production model with both errors, by a plain forward filter on fine grids.

It shares no code with the package.
"""

import numpy as np
from scipy import signal, stats


def grid_filter(catch, indices, params, term="schaefer", start=1.0, weights=1.0, cells=400):
    """The log density of the log indices (series, years); the last year's grid, and its weights."""
    r, capacity, sd = params["r"], params["K"], max(params["process_sd"], 1e-9)
    q, sigma = (
        np.array([x for name, x in params.items() if name.split(".")[0] == kind])[:, None]
        for kind in ("q", "sigma")
    )
    seen = np.log(np.atleast_2d(indices) / q)
    sigma = np.maximum(sigma, 1e-7) / np.sqrt(weights) + 0 * seen
    power = {"schaefer": 1.0, "fox": 1e-7}.get(term) or max(params["p"], 1e-7)
    centres, mass, llf = np.log([params.get("Binit", start * capacity)]), np.ones(1), 0.0
    floor = np.nanmin([*seen.ravel(), centres[0]]) - 5
    for t, taken in enumerate(catch):
        lower, upper = max(centres.min() - 7 * sd, floor), centres.max() + 7 * sd
        own = [(y, s) for y, s in zip(seen[:, t], sigma[:, t], strict=True) if not np.isnan(y)]
        for y, s in own:
            lower, upper = max(lower, y - 9 * s), min(upper, y + 9 * s)
        x, width = np.linspace(lower, upper, cells, retstep=True)
        density = np.exp(-0.5 * np.minimum(((x[:, None] - centres) / sd) ** 2, 600)) @ mass
        mass = density * width / sd / np.sqrt(2 * np.pi)
        for y, s in own:
            mass = mass * stats.norm.pdf(y, x, s)
        biomass = np.exp(x)
        left = biomass - r * biomass * np.expm1(power * np.log(biomass / capacity)) / power - taken
        # A cell that the edge of the possible runs through counts in part.
        share = (
            np.clip(0.5 + left / np.abs(np.gradient(left)), 0, 1)
            if t == len(catch) - 1
            else left > 0
        )
        mass = mass * np.nan_to_num(share, nan=1.0)
        llf += np.log(mass.sum())
        kept = mass > 1e-18 * mass.max()
        x, mass, centres = x[kept], mass[kept] / mass.sum(), np.log(np.fmax(left[kept], 1e-300))
    return llf, x, mass


def fixed_path(catch, index, params):
    """The same log density for a Schaefer stock with no process error."""
    path = [params["K"]]
    for taken in catch[:-1]:
        path.append(path[-1] + params["r"] * path[-1] * (1 - path[-1] / params["K"]) - taken)
    errors = np.log(index / params["q"] / np.array(path))
    return stats.norm.logpdf(errors[~np.isnan(errors)], 0, params["sigma"]).sum()


def exact_llf(data, params):
    """Of a Schaefer fit to one index."""
    catch, index = data["catch"].to_numpy(), data["cpue"].to_numpy()
    if params["process_sd"] < 1e-9:
        return fixed_path(catch, index, params)
    return grid_filter(catch, index, params)[0]


def general_filter(catch, seen, sds, timing, r, capacity, start, process_sd, df=np.inf, cells=500):
    """The same for a Schaefer stock with r and K by year, and surveys at any time of the year.

    `seen` (series, years) is each log index less its log q. One even grid serves every year.
    """
    x, width = np.linspace(
        np.nanmin(seen) - 1.5, max(np.nanmax(seen), start) + 1.5, cells, retstep=True
    )
    mass, llf = stats.norm.pdf(x, start, process_sd) * width, 0.0
    law = stats.norm() if np.isinf(df) else stats.t(df)
    for t, taken in enumerate(catch):
        left = np.exp(x) * (1 + r[t] * (1 - np.exp(x) / capacity[t])) - taken
        z = (x - np.log(np.maximum(left, 1e-300))[:, None]) / process_sd
        joint = (
            mass[:, None]
            * np.exp(-np.minimum(z * z / 2, 600))
            * width
            / process_sd
            / np.sqrt(2 * np.pi)
        )
        for y, sd, gone in zip(seen[:, t], sds[:, t], timing, strict=True):
            if not np.isnan(y):
                at = (1 - gone) * x[:, None] + gone * x if gone else x[:, None]
                joint = joint * law.pdf((y - at) / sd) / sd
        llf += np.log(joint.sum())
        mass = joint.sum(0) / joint.sum()
    return llf


def fine_filter(catch, index, params, term="schaefer", cells=2**15):
    """`grid_filter` for one index, on so fine a grid that it follows a stock that all but crashes.

    Each year's mass is moved to where it grows, shared between two cells, and then blurred.
    """
    r, capacity, sd = params["r"], params["K"], params["process_sd"]
    start, seen = np.log(params.get("Binit", capacity)), np.log(index / params["q"])
    x, width = np.linspace(
        min(np.nanmin(seen), start) - 12, max(np.nanmax(seen), start) + 6, cells, retstep=True
    )
    share = np.exp(x) / capacity
    grown = np.exp(x) * (1 + r * (1 - share if term == "schaefer" else -np.log(share)))
    blur = stats.norm.pdf(width * np.arange(-int(8 * sd / width), int(8 * sd / width) + 1), 0, sd)
    mass, llf = stats.norm.pdf(x, start, sd) * width, 0.0
    for taken, observed in zip(catch, seen, strict=True):
        if not np.isnan(observed):
            mass = mass * stats.norm.pdf(observed, x, params["sigma"])
        if np.isnan(taken):
            break
        mass = mass * (grown > taken)
        llf, mass = llf + np.log(mass.sum()), mass / mass.sum()
        place = (np.log(np.maximum(grown - taken, 1e-300)) - x[0]) / width
        below, above = np.divmod(np.clip(place, 0, cells - 2), 1)
        moved = np.bincount(below.astype(int), mass * (1 - above), cells)
        moved += np.bincount(below.astype(int) + 1, mass * above, cells)
        mass = np.maximum(signal.fftconvolve(moved, blur * width, "same"), 0)
    return llf + np.log(mass.sum())
