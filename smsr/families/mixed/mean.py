"""Each stock's curve, as the tools see it.

A vector of working values holds every parameter. It may go on with the stocks' departures: those of
log a for every stock, and then those of each slope that varies. Without them, a curve has the
departures that are expected given the data, and so depends on every parameter.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np

from smsr.families.mixed.evaluation import Evaluation
from smsr.families.mixed.layout import Layout
from smsr.families.mixed.panel import Panel
from smsr.numerics.jet import V, value_of
from smsr.numerics.mean import Mean
from smsr.numerics.parameters import Parameter, columns, joined
from smsr.numerics.types import Array, Indices, Mask


class StocksMean(Mean):
    """A batch of `panels`, whose parameters are some or all of those of the `whole` data."""

    def __init__(self, whole: Panel, panels: Sequence[Panel]):
        self.whole, self.panels, self.sets = whole, panels, len(panels)
        self.layout: Layout = whole.layout

    @cached_property
    def parameters(self) -> list[Parameter]:  # type: ignore[override]
        return self.layout.parameters

    @property
    def names(self) -> list[str]:
        return self.layout.names.tolist()

    def take(self, rows: Indices) -> StocksMean:
        return StocksMean(self.whole, [self.panels[k] for k in rows])

    def subsets(self, picks: Indices, present: Mask, last_year: int | None = None) -> StocksMean:
        each = zip(picks, present, strict=True)
        return StocksMean(self.whole, [self.panels[0].only(rows[real]) for rows, real in each])

    def positions_of(self, panel: Panel) -> Indices:
        """Where a panel's parameters are among those of the whole."""
        if panel.layout is self.layout:
            return np.arange(len(self.layout.names))
        return self.layout.names.get_indexer(panel.layout.names)

    def point_in(self, panel: Panel, working: Array) -> Array:
        """A panel's point, from one vector of the whole's working values."""
        return panel.layout.point_of(self.layout.to_natural(working)[self.positions_of(panel)])

    @np.errstate(all="ignore")
    def evaluated(self, working: Array, of: Callable[[Evaluation], Array], size: int) -> Array:
        """`size` values of the model at each vector of `working`, which is (..., sets, values).

        They are NaN where the parameters are impossible.
        """
        shape = np.broadcast_shapes(working.shape[:-1], (self.sets,))
        vectors = np.broadcast_to(working, (*shape, working.shape[-1]))
        found = np.full((*shape, size), np.nan)
        model: Evaluation | None = None
        for index in np.ndindex(shape):
            panel = self.panels[index[-1] if self.sets > 1 else 0]
            point = self.point_in(panel, vectors[index])
            if not np.isfinite(point).all():
                continue
            with suppress(np.linalg.LinAlgError):
                if model is None or model.panel is not panel or (model.point != point).any():
                    model = Evaluation(panel, point)
                values = np.ravel(of(model))
                found[index][: len(values)] = values
        return found

    def log_mean(self, working: Sequence[V]) -> V:
        """Each stock's expected curve, with the year's expected effect."""

        def fitted(model: Evaluation) -> Array:
            return model.panel.in_line(model.panel.response - model.residuals)

        longest = max(panel.nobs for panel in self.panels)
        return self.evaluated(joined([value_of(x) for x in working]), fitted, longest)

    # The states

    def followed_by(self, working: Array, departures_in: Callable[[Evaluation], Array]) -> Array:
        """The parameters, and then departures, which come as (stocks, coefficients that vary)."""
        shape = len(self.layout.random), len(self.layout.groups)

        def of_every_stock(model: Evaluation) -> Array:
            departures = np.full(shape, np.nan)
            departures[:, model.panel.codes] = departures_in(model).T
            return departures

        states = self.evaluated(working, of_every_stock, shape[0] * shape[1])
        return np.concatenate([working[..., : len(self.layout.names)], states], -1)

    def with_states(self, working: Array) -> Array:
        if working.shape[-1] > len(self.layout.names):
            return working
        return self.followed_by(working, Evaluation.expected_departures)

    def coefficients_of(self, stock: int, working: Sequence[Array]) -> list[Array]:
        """One stock's log a and slopes: beta, plus its departure in those that vary."""
        layout = self.layout
        if len(working) == len(layout.names):
            working = columns(self.with_states(joined(working)))
        coefficients = [working[j] for j in layout.betas.tolist()]
        for number, k in enumerate(layout.random):
            state = len(layout.names) + number * len(layout.groups) + stock
            coefficients[k] = coefficients[k] + working[state]
        return coefficients

    def hint_for(self, name: str) -> str:
        if name.partition("[")[0] in ("a", "log_a"):
            return (
                "Each stock's a is a draw from a law, whose parameters are mean_log_a and sd_log_a."
            )
        if name.partition("[")[0] == "Smax":
            return "Ricker's Smax is 1 / b, so a value of it must be inverted."
        return ""
