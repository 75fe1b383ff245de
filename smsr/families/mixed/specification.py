"""A model of many stocks with its data, in the form that the tools take."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from typing_extensions import Self

from smsr._typing import At, Centre, Exog, State
from smsr.exceptions import DataError, listing, suggest
from smsr.families.mixed.layout import MixedSettings
from smsr.families.mixed.likelihood import FEWEST_YEARS, MixedLikelihood, Reml
from smsr.families.mixed.mean import StocksMean
from smsr.families.mixed.new_rows import NewRows
from smsr.families.mixed.panel import Form, Observations, Panel
from smsr.families.mixed.quantities import Smax, scatter_of_each, stock_quantities
from smsr.families.recruitment.specification import (
    SPAWN_ONCE,
    RecruitmentSettings,
    RecruitmentSpec,
    checked_spr0,
)
from smsr.inference.request import Request
from smsr.inference.specification import Counts, Observed, Prediction, Specification
from smsr.numerics.densities import Density
from smsr.numerics.parameters import Quantity, columns, joined
from smsr.numerics.types import Array, Indices, Mask
from smsr.report.text import number


class MixedSpec(Specification):
    """`pooled` holds the formula, and the rows as if they were of one stock.

    `codes` and `row_years` give each of those rows' stock and year, in the caller's order.
    """

    family = "many stocks"
    is_one_stock = False
    priors_are_separate = True
    takes_spr0 = True
    states_option = "many stocks"
    if_random = "Use by_group()."
    jackknife_notes = (
        "Years are left out, not stocks, so the errors omit the luck of which stocks were fitted.",
    )
    likelihood: MixedLikelihood
    settings: RecruitmentSettings

    def __init__(
        self,
        pooled: RecruitmentSpec,
        options: MixedSettings,
        groups: Sequence[object],
        codes: Indices,
        row_years: Indices,
    ):
        self.pooled, self.options, self.codes, self.row_years = pooled, options, codes, row_years
        self.groups = pd.Index(groups, name=options.group_name, tupleize_cols=False)
        self.title, pairs = f"{pooled.curve.title} model of many stocks", pooled.pairs

        form = Form(options, pooled.curve, self.groups, [x["name"] for x in pairs.effects])
        observed = Observations(
            codes, row_years, pairs.stock, np.log(pairs.response), pairs.weights, pairs.covariates
        )
        order = np.lexsort((pairs.stock, row_years, codes))
        self.panel = Panel(form, observed.take(order))
        self.layout = self.panel.layout
        super().__init__(
            pooled.formula,
            replace(pooled.settings, ar=options.ar),
            pooled.source,
            pooled.response_names,
            MixedLikelihood(StocksMean(self.panel, [self.panel])),
            row_years[order],
            order,
            Observed(pooled.labels, pooled.endog, pooled.exog, pooled.positions),
        )

    def state(self) -> State:
        reml = self.likelihood.reml
        return {
            "family": self.family,
            "pooled": self.pooled.state(),
            "options": dict(vars(self.options)),
            "groups": self.groups.tolist(),
            "codes": self.codes,
            "years": self.row_years,
            "reml": reml and {"integrated": list(reml.integrated), "linear_at": reml.linear_at},
        }

    @classmethod
    def restored(cls, state: State) -> Iterator[MixedSpec]:
        pooled = next(RecruitmentSpec.restored(state["pooled"]))
        options = MixedSettings(**state["options"])
        spec = cls(pooled, options, state["groups"], state["codes"], state["years"])
        reml = state.get("reml")
        yield spec.with_reml(reml and Reml(tuple(reml["integrated"]), reml["linear_at"]))

    # Names

    @property
    def label(self) -> str:
        options = self.options
        parts = [f"{self.formula.split('~', 1)[-1].strip()} by {options.group_name}"]
        extras = {
            f"varying {', '.join(self.layout.varying[1:])}": options.slopes,
            "own sigmas": self.layout.has_own_sigmas,
            "AR(1)": options.ar,
            "years": options.year_effect,
            "REML": self.likelihood.reml,
        }
        return ", ".join(parts + [text for text, applies in extras.items() if applies])

    def description(self) -> list[str]:
        own = " and ".join(x.name for x in reversed(self.layout.of_each))
        return [
            *self.pooled.description(),
            f"Normal over {self.options.group_name}: {listing(self.layout.varying)}. Each has its "
            f"own {own}: see by_group().",
        ]

    def number_of(self, group: object) -> int:
        """A stock's place in `groups`, from its name."""
        if not isinstance(group, Hashable) or group not in self.groups:
            raise ValueError(f"Not fitted: {group!r}. {suggest(group, self.groups)}")
        return int(self.groups.get_loc(group))

    def names_meant_by(self, name: str) -> list[str]:
        """The names b and Smax stand for every stock's, and so does sigma if each has its own."""
        if name in ("Smax", *(x.name for x in self.layout.of_each)):
            return [f"{name}[{group}]" for group in self.groups]
        return [name]

    # Rows

    @property
    def response_years(self) -> Indices:
        return self.pooled.response_years

    def only(self, rows: Mask) -> Self:
        pooled = self.pooled.only(rows)
        has_every_stock = len(np.unique(self.codes[rows])) == len(self.groups)
        covariate_names = [x["name"] for x in pooled.pairs.effects]
        if not has_every_stock or covariate_names != self.panel.form.covariate_names:
            raise DataError(
                "A stock, or a level of a covariate, has none of those rows. Leave it out of the "
                "data."
            )
        groups, codes, years = self.groups.tolist(), self.codes[rows], self.row_years[rows]
        return type(self)(pooled, self.options, groups, codes, years)

    def usable(self, chosen: Mask) -> Mask:
        """A stock with a sigma of its own needs several years, or is left out."""
        return chosen & self.predictable_from(chosen) if self.layout.has_own_sigmas else chosen

    def needs_years(self) -> None:
        if self.source.time is None:
            raise ValueError("Pass time= to mixed_srr, so that the stocks' years can be matched.")

    def series_numbers(self) -> Indices:
        return self.panel.observed.codes

    def predictable_from(self, training: Mask) -> Mask:
        """A stock's b is not borrowed from the others, so it needs some rows of its own."""
        codes = self.panel.observed.codes
        return np.bincount(codes[training], minlength=len(self.groups))[codes] >= FEWEST_YEARS

    # The restricted likelihood

    def with_reml(self, reml: Reml | None) -> Self:
        return self.on(MixedLikelihood(self.likelihood.mean, reml))

    def restricted(self, reml: bool, fixed: Collection[str]) -> Self:
        """What is to be integrated out is known only once the model is `prepared`."""
        if reml == (self.likelihood.reml is not None):
            return self
        return self.with_reml(Reml((), None) if reml else None)

    def prepared(self, request: Request, hints: Array | None) -> Self:
        """REML is made linear about the ML fit."""
        if self.likelihood.reml is None:
            return self
        plain = MixedLikelihood(self.likelihood.mean)
        by_ml = request.solve(plain, hints)[0]
        if not by_ml.found[0] or plain.is_perfect(by_ml.working, request.bounds)[0]:
            return self.on(plain)  # The fit will fail in the same way, and say why.
        search = plain.search(request.limits(plain), request.priors)
        if plain.peak_at(by_ml.working[0], search).is_flat:
            raise DataError(
                "The curves are flat lines, which leaves REML no mean_log_a to integrate out. Use "
                "reml=False, or ricker()."
            )
        return self.linear_about(by_ml.working[0], request)

    def linear_about(self, by_ml: Array, request: Request) -> Self:
        """With every beta and b that the request leaves free integrated out."""
        linear = np.append(self.layout.betas, self.layout.bs)
        is_fixed = request.fixed(len(self.layout.names))
        return self.with_reml(Reml(tuple(linear[~is_fixed[linear]].tolist()), by_ml))

    def counts_behind(self, target: int | Quantity) -> Counts:
        """The rule of Pinheiro and Bates (2000, section 2.4.2): count at the level that varies.

        What describes the stocks rests on the number of stocks, and sd_year on the number of years.
        A stock's own sigma rests on its own rows, and all else on every row.
        """
        layout, panel = self.layout, self.panel
        position = target.position_of_b if isinstance(target, Smax) else target
        of_stocks = [*layout.betas[layout.random], *layout.sds, *layout.correlations.values()]
        if position in of_stocks:
            units, used = len(self.groups), 1
        elif position == layout.sd_year:
            units, used = len(panel.effect_years), 1
        elif layout.has_own_sigmas and position in layout.own:
            stock = np.flatnonzero((layout.own == position).any(-1))[0]
            units, used = panel.counts[stock], 2  # For its a and its b.
        else:
            units, used = self.nobs, len(layout.betas) + len(layout.bs)
        df_resid = max(units - used, 1)
        is_sd = position in (*layout.all_sds, *layout.sigmas)
        # The restricted likelihood is of the residuals alone.
        return Counts(df_resid if self.likelihood.reml else units, df_resid, is_sd)

    # Priors and derived quantities

    def prior_target(self, name: str, spr0: float | None, curve: Centre | None) -> int | Quantity:
        if name in self.layout.names:
            return self.likelihood.position(name)
        of_b = name.replace("Smax[", "b[", 1)
        if of_b in self.layout.names and self.panel.curve.log_linear:
            return Smax.of(self.panel, self.likelihood.position(of_b) - self.layout.bs[0])
        if name.startswith("Smax") and self.panel.curve.log_linear:
            raise ValueError(f"There is no {name!r}. {suggest(name, self.names_meant_by('Smax'))}")
        if name.startswith("Smax"):
            raise ValueError(
                "Beverton-Holt's curve has no Smax. Its b is 1 / (the spawners at half of Rmax)."
            )
        hint = self.likelihood.mean.hint_for(name) or suggest(name, self.layout.names)
        raise ValueError(
            f"{name!r} takes no prior. With many stocks a prior is on a parameter, or on Ricker's "
            f"Smax. {hint}"
        )

    def target(
        self, name: str, spr0: float | None, at: At, derived: bool, curve: Centre | None = None
    ) -> int | Quantity:
        if len(each := self.names_meant_by(name)) > 1:
            raise ValueError(f"Each stock has its own {name}. Name one, as in {each[0]!r}.")
        if name.startswith("Smax["):
            return self.prior_target(name, spr0, curve)
        return super().target(name, spr0, at, derived, curve)

    def check_prior(self, name: str, density: Density) -> None:
        if density.spikes:
            raise ValueError(
                f"The prior on {name!r} has an infinite density at "
                f"{listing(map(number, density.spikes))}, so there is no best fit. For a vague "
                "prior on a positive value, use smsr.priors.uniform(lower, upper, log=True)."
            )

    def spr0_doubts(self, spr0: float | None) -> list[str]:
        return self.pooled.spr0_doubts(spr0)

    def held_design(self, at: At) -> Array:
        """(coefficients, stocks, 1), with what `at` leaves at each stock's own mean."""
        design = np.vstack([np.ones(self.nobs), self.pooled.inputs.set_to(at)])
        return self.panel.average(self.panel.spread_out(design[:, self.order]))

    def quantities(
        self, spr0: float | None, at: At, curve: Centre | None = None
    ) -> tuple[dict[str, Quantity], list[str]]:
        spr0, held, centre = checked_spr0(spr0), self.held_design(at), self.centre(curve)
        each = [
            stock_quantities(self.panel, stock, held[:, stock, 0], spr0, centre == "mean")
            for stock in range(len(self.groups))
        ]
        rows = {of_stock[name].name: of_stock[name] for name in each[0] for of_stock in each}
        notes = [f"From the {centre} curve" + (f", with spr0 = {number(spr0)}." if spr0 else ".")]
        if self.panel.form.covariate_names:
            given = "" if at is None else f"{listing(dict(at))} as given, and otherwise "
            notes.append(f"Covariates are held at {given}each stock's own means.")
        return rows, notes + ([SPAWN_ONCE] if spr0 else [])

    # Predictions

    def new_rows(self, exog: Exog, b: float | None = None) -> NewRows:
        """The rows of a table, or else the fitted ones. `b` is that of any stock that is new."""
        return NewRows.of(self.pooled, self.panel, self.codes, exog, b)

    def prediction(self, exog: Exog, which: str) -> Prediction:
        return self.prediction_of(self.new_rows(exog), which)

    def prediction_of(self, rows: NewRows, which: str) -> Prediction:
        """For rows of the fitted stocks."""
        mean = self.likelihood.mean

        def function(working: Array, which: str = which) -> Array:
            parts = columns(mean.with_states(working))
            each = [mean.coefficients_of(stock, parts) for stock in range(len(self.groups))]
            coefficients = np.array([joined(of_stocks) for of_stocks in zip(*each, strict=True)])
            spreads = scatter_of_each(self.panel, parts)
            return rows.curves(coefficients, working[..., self.layout.bs], spreads, which)

        def scatter(working: Array) -> tuple[Array, Array]:
            spreads = rows.for_each_row(scatter_of_each(self.panel, columns(working)))
            return function(working, which.replace("mean", "curve")), spreads

        return Prediction(rows.labels, function, scatter)
