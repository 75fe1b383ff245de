"""The numbers behind the figures of many stocks."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from smsr._typing import At, Axes, Figure
from smsr.exceptions import listing, suggest
from smsr.families.mixed import by_stock
from smsr.families.mixed.fit import MixedFit
from smsr.families.mixed.new_rows import NewRows
from smsr.inference.intervals.derived import Method
from smsr.report.plots import groups

_MOST_PANELS, _POINTS = 48, 40


def shrinkage(fit: MixedFit, separate: pd.DataFrame, ax: Axes | None, alpha: float) -> Figure:
    """All at the stock's own mean covariates."""
    if fit.peak.is_flat:
        raise ValueError("Every a is infinite, as the curves are flat lines. See plot_fit().")
    layout, held = fit.spec.layout, fit.spec.held_design(None)[..., 0]
    table = by_stock.by_group(fit, alpha, 1.0, None, "median")[["a", "a_lower", "a_upper"]]
    slopes = separate.reindex(columns=["a", *layout.coefficients[1:]]).to_numpy(float).T
    with np.errstate(all="ignore"):
        alone = slopes[0] * np.exp((slopes[1:] * held[1:]).sum(0))
    mean = np.exp(fit.parameters.values[layout.betas] @ held.mean(-1))
    return groups.shrinkage(ax, table.assign(alone=alone), mean, alpha)


def curves(
    fit: MixedFit,
    names: Sequence[object] | None,
    fig: Figure | None,
    alpha: float,
    at: At,
    method: Method,
) -> Figure:
    spec, pairs = fit.spec, fit.spec.pooled.pairs
    wanted = list(spec.groups if names is None else [names] if isinstance(names, str) else names)
    if unknown := [x for x in wanted if x not in spec.groups]:
        raise ValueError(f"Not fitted: {listing(unknown)}. {suggest(unknown[0], spec.groups)}")
    if not 0 < len(wanted) <= _MOST_PANELS:
        raise ValueError(f"A figure holds 1 to {_MOST_PANELS} stocks. Choose some with groups=.")
    held, panels = spec.held_design(at), {}
    for k in spec.groups.get_indexer(wanted):
        sizes = np.linspace(0, 1.05 * spec.panel.curves.span.most[k, 0], _POINTS)
        rows = NewRows(spec.panel, pd.Index(sizes), np.full(_POINTS, k), sizes, held[:, k])
        points = np.array([pairs.stock, pairs.response])[:, spec.codes == k]
        band = by_stock.predictions(fit, rows, "curve", method).frame(alpha)
        panels[str(spec.groups[k])] = points, band
    return groups.small_multiples(fig, panels, (pairs.stock_name, pairs.response_name), alpha)
