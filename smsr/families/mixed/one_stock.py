"""One of many stocks as a stock-recruitment fit of its own, for projections and yield profiles.

Its curve is the stock's, as the whole fit has it. Its errors have two parts: the stock's own, which
may be AR(1), and the years' effects, which are independent from year to year.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from smsr.families.mixed.by_stock import may_be_flat
from smsr.families.mixed.draws import DRAWS, stock_draws
from smsr.families.mixed.fit import MixedFit
from smsr.families.mixed.quantities import total_sd
from smsr.families.mixed.rows import STRIDE
from smsr.families.mixed.specification import MixedSpec
from smsr.families.recruitment.predictors import Predictors
from smsr.families.recruitment.specification import RecruitmentSpec
from smsr.inference.draws import Draws, Part
from smsr.inference.options import fit_options
from smsr.inference.request import Request
from smsr.noise.structure import Noise
from smsr.numerics.parameters import Parameter, columns, joined
from smsr.numerics.types import Array, Indices, Numbers
from smsr.solve import Likelihood, Solution

_MOST_STRAIGHT = 0.025
"""A stock's K has no upper limit in `by_group` if a straight line has more of the weight."""


class NoiseWithYears(Noise):
    """The stock's own errors, plus the years' effects. Its working values start with sd_year."""

    def __init__(self, own: Noise, past_effects: Array):
        """`past_effects` are the estimated effects of the years of the observations."""
        super().__init__(own.law, own.weights, own.gaps)
        self.parameters.insert(0, Parameter("sd_year"))
        self._past_effects = past_effects

    def _sd_year(self, working: Sequence[Array]) -> Array:
        return working[-len(self.parameters)]

    def carried_spread(self, working: Sequence[Array]) -> Array:
        return super().typical_spread(working)

    def typical_spread(self, working: Sequence[Array]) -> Array:
        return total_sd(self.carried_spread(working), self._sd_year(working))

    def passing_error(self, rng: np.random.Generator, working: Sequence[Array]) -> Numbers:
        sd_year = self._sd_year(working)
        return sd_year * rng.standard_normal(sd_year.shape)

    def forecast(
        self, working: Sequence[Array], errors: Array, years: Indices, coming: Indices
    ) -> tuple[Array, Array]:
        """Only the stock's own part of its last error carries on."""
        return super().forecast(working, errors - self._past_effects, years, coming)


@dataclass(frozen=True, eq=False, kw_only=True)
class StockFit(Part[RecruitmentSpec]):
    """Its working values are log a, b, the slopes, any sd_year and rho, and log sigma."""

    whole: MixedFit
    stock: int

    @classmethod
    def of(cls, whole: MixedFit, group: object) -> StockFit:
        stock = whole.spec.number_of(group)
        spec = RecruitmentSpec(
            whole.spec.formula,
            whole.spec.settings,
            whole.spec.panel.curve,
            _rows_of(whole.spec, stock),
        )
        if (position := whole.spec.layout.sd_year) is not None:
            plain, effect_years = spec.likelihood, whole.spec.panel.effect_years
            effects = whole.parameters.values[position] * whole.peak.evaluation.year_effects
            noise = NoiseWithYears(plain.noise, effects[np.searchsorted(effect_years, spec.years)])
            spec = spec.on(Likelihood(plain.mean, noise, plain.response))

        solution = Solution.empty(1, len(spec.likelihood.parameters), information=False)
        fit = cls(spec, fit_options(), Request(), solution, whole=whole, stock=stock)
        solution.working[:] = solution.toward_limit[:] = fit.own_values(whole.solution.working)
        return fit

    def own_values(self, of_whole: Array) -> Array:
        mean, layout = self.whole.spec.likelihood.mean, self.whole.spec.layout
        working = columns(mean.with_states(of_whole))
        coefficients = mean.coefficients_of(self.stock, working)
        return self._joined(coefficients, working[layout.bs[self.stock]], working)

    def _joined(self, coefficients: Sequence[Array], b: Array, of_whole: Sequence[Array]) -> Array:
        layout = self.whole.spec.layout
        of_errors = layout.sd_year, layout.rho, layout.sigma_of(self.stock)
        log_a, *slopes = coefficients
        return joined([log_a, b, *slopes, *(of_whole[j] for j in of_errors if j is not None)])

    def usual_draws(self, count: int, rng: np.random.Generator) -> Draws[RecruitmentSpec]:
        """Those behind `by_group`. Any unbroken run of them is evenly spread, as they all are."""
        drawn, chosen = stock_draws(self.whole), (rng.integers(DRAWS) + np.arange(count)) % DRAWS
        coefficients = list(drawn.coefficients[:, self.stock, chosen, None])
        values = self._joined(coefficients, drawn.b[self.stock, chosen, None], self.whole.working)
        note = "The curve is drawn as in by_group(). The errors' sds are held at their estimates."
        if drawn.share_below_zero[self.stock] > _MOST_STRAIGHT:
            note += " A straight line fits it about as well, so its K and Smsy have no upper limit."
        if may_be_flat(self.whole, 0.05):
            note += " Flat lines fit about as well, which these draws understate."
        return Draws(self, values, note)


def _rows_of(spec: MixedSpec, stock: int) -> Predictors:
    """The stock's own pairs and columns, in its real years."""
    pairs, source, is_own = spec.pooled.pairs, spec.source, spec.codes == stock
    # The stocks were laid end to end, each moved by a multiple of the stride.
    moved_by = (pairs.years - spec.row_years)[is_own][0]
    in_source = np.abs(source.years - pairs.years[is_own][0]) < STRIDE / 2
    own_pairs = replace(
        pairs,
        response=pairs.response[is_own],
        stock=pairs.stock[is_own],
        covariates=pairs.covariates[:, is_own],
        weights=pairs.weights[is_own],
        years=spec.row_years[is_own],
        labels=pairs.labels[is_own],
        kept=pairs.kept[in_source],
    )
    own_columns = {name: values[in_source] for name, values in source.columns.items()}
    own_source = replace(source, columns=own_columns, years=source.years[in_source] - moved_by)
    return spec.pooled.predictors.on(own_pairs, own_source)
