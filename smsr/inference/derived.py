"""Quantities computed from a fit's parameters, with their uncertainty."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from smsr._typing import At, Correction, OfParams, Seed, State
from smsr.exceptions import listing
from smsr.inference import delta, draws
from smsr.inference.fit import Fit
from smsr.inference.fitting import fit_state, restored_fit
from smsr.inference.functions import ParameterFunction
from smsr.inference.profiles.intervals import Interval, Target
from smsr.numerics.seeds import generator
from smsr.numerics.types import Array
from smsr.report.display import Displayed
from smsr.report.tables import Summary, Table, estimate_frame, interval_heads

_SAVED = ("errors", "ranges", "method", "df", "covariance_root", "draws", "acceleration")


@dataclass(frozen=True, eq=False)
class Estimates:
    """Named functions of the parameters. Intervals come from profiles, draws or the errors."""

    values: pd.Series
    errors: pd.Series
    ranges: Array
    notes: list[str]
    method: str = "delta"
    df: float | None = None
    covariance_root: Array | None = None
    """The covariance itself would grow with the square of the rows."""
    draws: pd.DataFrame | None = None
    acceleration: Array | None = None
    profiles: Sequence[Interval] | None = None
    measure: delta.Measure | None = None
    """The functions themselves, until they are saved."""
    delta_notes: Sequence[str] = ()
    """Notes that are about the delta method's errors alone."""

    def state(self) -> State:
        return {
            "estimates": self.values,
            **{name: getattr(self, name) for name in _SAVED},
            "notes": [*self.notes, *self.delta_notes],
            "fit": fit_state(self.profiles[0].fit) if self.profiles else None,
            "profiles": self.profiles and [each.state() for each in self.profiles],
        }

    @classmethod
    def restored(cls, state: State) -> Estimates:
        fit, saved = state["fit"] and restored_fit(state["fit"]), {x: state[x] for x in _SAVED}
        profiles = state["profiles"] and [Interval.restored(fit, x) for x in state["profiles"]]
        return cls(state["estimates"], notes=state["notes"], profiles=profiles, **saved)

    @np.errstate(all="ignore")
    def covariance(self) -> pd.DataFrame:
        root = self.covariance_root
        found = draws.draw_covariance(np.asarray(self.draws)) if root is None else root @ root.T
        return pd.DataFrame(found, self.values.index, self.values.index)

    def limits(self, alpha: float) -> pd.DataFrame:
        critical, values = delta.critical_value(alpha, self.df), self.values.to_numpy()
        if self.profiles is not None:
            ends = np.array([each.hull(alpha)[:2] for each in self.profiles])
        elif self.draws is not None:
            ends = draws.draw_interval(self.draws.to_numpy(), alpha, values, self.acceleration)
        else:
            lower, upper = self.ranges
            ends = delta.link_interval(values, self.errors.to_numpy(), lower, upper, critical).T
        return pd.DataFrame(ends, self.values.index)

    def frame(self, alpha: float) -> pd.DataFrame:
        return estimate_frame(self.values, self.errors, self.limits(alpha))

    def headed_frame(self, alpha: float) -> pd.DataFrame:
        """`frame` under the headings of a printed table."""
        heads = ["estimate", "std err", *interval_heads(alpha)]
        return self.frame(alpha).rename_axis(None).set_axis(heads, axis=1)


def by_delta(
    fit: Fit,
    names: Sequence[object],
    measure: delta.Measure,
    notes: Sequence[str] = (),
    reasons: Mapping[str, str] | None = None,
    found: delta.Estimate | None = None,
) -> Estimates:
    """`reasons` say why a quantity may not exist."""
    found, index = found or fit.estimate(measure), pd.Index(names)
    values, errors = pd.Series(found.values[0], index), pd.Series(found.errors[0], index)
    unsettled = index[np.isfinite(values) & errors.isna()]
    caveat = (
        f"No standard error for {listing(unsettled, 30)}: at the end of its range, or not "
        "settled by the data. A profile shows which values the data allow."
    )
    ranges = np.array([np.broadcast_to(x, len(index)) for x in measure[1:]], float)
    notes, caveats = [*notes, *_reasons(values, reasons or {})], [caveat] * bool(len(unsettled))
    root = found.root[0]
    return Estimates(
        values, errors, ranges, notes, "delta", fit.t_df, root, measure=measure, delta_notes=caveats
    )


def _reasons(values: pd.Series, reasons: Mapping[str, str]) -> list[str]:
    by_reason: dict[tuple[str, str], list[str]] = {}
    for name, value in values[~np.isfinite(values)].items():
        key = "Does not exist", reasons.get(name) or "it is not defined at the fitted parameters"
        if np.isinf(value):
            key = "Infinite", "the fitted model sets no finite limit to it"
        by_reason.setdefault(key, []).append(name)
    return [f"{what} ({listing(names, 30)}): {why}." for (what, why), names in by_reason.items()]


def of_parameters(fit: Fit) -> Estimates:
    found = delta.Estimate(fit.parameters.limits[None], fit.parameters.covariance_root[None])
    return by_delta(fit, fit.names, delta.parameters_of(fit.problem), found=found)


def of_quantities(fit: Fit, spr0: float | None, at: At = None) -> Estimates:
    quantities, notes = fit.spec.quantities(spr0, at)
    measure = delta.measure_of(fit.problem.mean, list(quantities.values()))
    return by_delta(
        fit, list(quantities), measure, notes, {k: x.reason for k, x in quantities.items()}
    )


def of_function(fit: Fit, func: OfParams, bounds: Sequence[float] = ()) -> Estimates:
    function = ParameterFunction(func, fit.problem, fit.solution.working)
    return by_delta(fit, function.names, function.measure(*bounds))


def by_profile(
    fit: Fit,
    base: Estimates,
    targets: Sequence[Target],
    correction: Correction,
    nrep: int = 0,
    rng: Seed = None,
) -> Estimates:
    rng = generator(rng)
    profiles = [Interval.of(fit, each, correction, nrep, rng) for each in targets]
    return replace(base, method="profile", profiles=profiles)


def by_draws(base: Estimates, drawn: Array, note: str, acceleration: Array | None) -> Estimates:
    frame, notes = pd.DataFrame(drawn, columns=base.values.index), [*base.notes, note]
    for what, flags in (("Infinite", np.isinf(frame)), ("Undefined, and left out,", frame.isna())):
        if counts := [f"{name} in {count}" for name, count in flags.sum().items() if count]:
            notes.append(f"{what} in some replicates: {listing(counts, 30)}.")
    errors = pd.Series(draws.draw_errors(drawn), frame.columns)
    method = "percentile" if acceleration is None else "bca"
    return Estimates(
        base.values, errors, base.ranges, notes, method, None, None, frame, acceleration
    )


@np.errstate(all="ignore")
def averaged(parts: Mapping[str, Estimates], weights: Array, criterion: str) -> Estimates:
    """A weighted average over models, with the spread between them in its covariance."""
    index = next(iter(parts.values())).values.index
    if any(not each.values.index.equals(index) for each in parts.values()):
        raise ValueError(
            "The models do not give the same quantities. Pass spr0, or new data, so that they do."
        )
    values = np.array([each.values for each in parts.values()])
    mean = weights @ values
    each_model = zip(np.sqrt(weights), parts.values(), values - mean, strict=True)
    root = np.hstack([share * np.c_[x.covariance_root, away] for share, x, away in each_model])
    errors = np.where(np.isnan(root).any(1), np.nan, np.hypot.reduce(root, axis=1))
    own = {name: [*x.notes, *x.delta_notes] for name, x in parts.items()}
    notes = [f"Averaged over {len(parts)} models by {criterion} weight."]
    for name, each in own.items():
        notes += [x if all(x in other for other in own.values()) else f"{name}: {x}" for x in each]
    ends = np.array([each.ranges for each in parts.values()])
    ranges, notes = np.array([ends[:, 0].min(0), ends[:, 1].max(0)]), list(dict.fromkeys(notes))
    return Estimates(
        pd.Series(mean, index), pd.Series(errors, index), ranges, notes, "delta", None, root
    )


class DerivedResults(Displayed, kind="derived"):
    r"""Functions of the parameters, such as K and MSY, with their uncertainty.

    The delta method gives :math:`\operatorname{cov}(g) = G \Sigma G^\top`, with :math:`G` the
    Jacobian. Its intervals are made on the log or logit scale, so they stay inside a quantity's
    range.

    Attributes
    ----------
    params, bse : Series
        Estimates and standard errors. A quantity that does not exist is NaN or inf, and one that
        the data do not settle has a NaN standard error.
    method : str
        How `conf_int` works: "delta", "profile", "percentile" or "bca".
    notes : list of str
        The covariate values used, and the reason for each NaN or inf.
    draws : DataFrame or None
        The replicates, for results that come from a bootstrap.

    Examples
    --------
    >>> import smsr
    >>> res = smsr.srr("rec ~ ricker(ssb)", smsr.datasets.plaice.load_pandas().data).fit()
    >>> list(res.derived(spr0=3.4).params.index)
    ['slope', 'Rmax', 'Smax', 'h', 'K', 'R0', 'MSY', 'Smsy', 'Umsy', 'Sgen']
    """

    def __init__(self, found: Estimates):
        self._found, self.params, self.bse = found, found.values, found.errors
        self.method, self.draws = found.method, found.draws
        self.notes = [*found.notes, *found.delta_notes]

    def _state(self) -> State:
        return self._found.state() | {"notes": self.notes}

    @classmethod
    def _restored(cls, state: State) -> DerivedResults:
        return cls(Estimates.restored(state))

    def cov_params(self) -> pd.DataFrame:
        """The covariance between the quantities."""
        return self._found.covariance()

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Lower (column 0) and upper (column 1) confidence limits."""
        return self._found.limits(alpha)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Columns estimate, se, ci_lower and ci_upper."""
        return self._found.frame(alpha)

    def summary(self, alpha: float = 0.05) -> Summary:
        """The table with its notes."""
        name = {"delta": "delta-method", "bca": "BCa"}.get(self.method, self.method)
        table = Table.of(self._found.headed_frame(alpha))
        return Summary(f"Derived quantities, with {name} intervals", [table], self.notes)
