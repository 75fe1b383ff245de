"""Quantities computed from a fit's parameters, with their uncertainty."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from smsr._typing import At, Centre, OfParams, Seed, State
from smsr.arguments import interval_method
from smsr.exceptions import FormulaError, check_choice, listing
from smsr.inference import delta
from smsr.inference.fit import Fit
from smsr.inference.fitting import fit_state, restored_fit
from smsr.inference.intervals import from_draws
from smsr.inference.intervals.functions import ParameterFunction
from smsr.inference.intervals.profiles.curve import moderate_values
from smsr.inference.intervals.profiles.disagreement import disagreement
from smsr.inference.intervals.profiles.intervals import Interval, Target
from smsr.inference.intervals.profiles.limits import Limits, correction_for
from smsr.inference.intervals.several_values import Along, plain_at, quantities_at
from smsr.inference.posterior import sample
from smsr.limits import check_draws
from smsr.numerics.seeds import generator
from smsr.numerics.types import Array
from smsr.report.display import Displayed
from smsr.report.tables import Summary, Table, estimate_frame, interval_heads

Method: TypeAlias = str | sample.HoldsPosterior
"""How intervals are made: by name, or from a user's own posterior."""
_METHODS = ("wald", "delta", "profile", "calibrated", "posterior")
_WILD_SD = 3.0
"""An sd that is this many times the width of the 95% interval is set by a few draws."""
_DRAWS_AT_ONCE = 2000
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
    likelihood_limits: Sequence[Limits] = ()
    """The likelihood's intervals: of the one fit, or of each in an average."""
    unknown: Sequence[str] = ()
    """Rows whose estimates are not to be shown."""
    notes_on_estimates: Sequence[str] = ()
    """Those of the `notes` that are true only of the fit's own estimates."""

    def state(self) -> State:
        return {
            "estimates": self.values,
            **{name: getattr(self, name) for name in _SAVED},
            "notes": [*self.notes, *self.delta_notes],
            "fit": fit_state(self.profiles[0].fit) if self.profiles else None,
            "profiles": self.profiles and [each.state() for each in self.profiles],
            "likelihood": [each.state() for each in self.likelihood_limits],
            "unknown": list(self.unknown),
        }

    @classmethod
    def restored(cls, state: State) -> Estimates:
        fit, saved = state["fit"] and restored_fit(state["fit"]), {x: state[x] for x in _SAVED}
        profiles = state["profiles"] and [Interval.restored(fit, x) for x in state["profiles"]]
        try:
            saved["likelihood_limits"] = [Limits.restored(x) for x in state.get("likelihood", ())]
        except FormulaError:
            # Delta intervals need the fit only for a note, so they open without its own curve.
            if state["method"] != "delta":
                raise
        saved |= {"notes": state["notes"], "unknown": state.get("unknown", ())}
        return cls(state["estimates"], profiles=profiles, **saved)

    @np.errstate(all="ignore")
    def covariance(self) -> pd.DataFrame:
        root = self.covariance_root
        found = (
            from_draws.draw_covariance(np.asarray(self.draws)) if root is None else root @ root.T
        )
        return pd.DataFrame(found, self.values.index, self.values.index)

    def limits(self, alpha: float) -> pd.DataFrame:
        critical, values = delta.critical_value(alpha, self.df), self.values.to_numpy()
        if self.profiles is not None:
            ends = np.array([each.hull(alpha)[:2] for each in self.profiles])
        elif self.draws is not None:
            ends = from_draws.draw_interval(self.draws.to_numpy(), alpha, values, self.acceleration)
        elif self.method in ("profile", "calibrated"):
            ends = self.likelihood_limits[0].ends(alpha)
        else:
            lower, upper = self.ranges
            ends = delta.link_interval(values, self.errors.to_numpy(), lower, upper, critical).T
        if self.method == "averaged" and self.likelihood_limits:
            allowed = np.array([each.ends(alpha, False) for each in self.likelihood_limits])
            least, most = np.fmin.reduce(allowed), np.fmax.reduce(allowed)
            ends = np.where(np.isnan(ends), np.c_[least[:, 0], most[:, 1]], ends)
            ends = np.fmax(np.fmin(ends, most), least)
            ends[np.isnan(values)] = np.nan
        return pd.DataFrame(ends, self.values.index)

    def frame(self, alpha: float) -> pd.DataFrame:
        return estimate_frame(self.values, self.errors, self.limits(alpha))

    def headed_frame(self, alpha: float) -> pd.DataFrame:
        """`frame` under the headings of a printed table."""
        heads = ["estimate", "std err", *interval_heads(alpha)]
        frame = self.frame(alpha).set_axis(heads, axis=1)
        frame = frame.rename_axis([None, *frame.index.names[1:]])
        if len(self.unknown):
            frame["estimate"] = (
                frame["estimate"].astype(object).mask(frame.index.isin(self.unknown), "unknown")
            )
        return frame

    def interval_notes(self, alpha: float) -> list[str]:
        """The correction that was used, or where the delta method is far from the likelihood."""
        if not self.likelihood_limits or self.method not in ("delta", "profile", "calibrated"):
            return []
        names, (limits,) = (
            [
                " at ".join(map(str, x)) if isinstance(x, tuple) else str(x)
                for x in self.values.index
            ],
            self.likelihood_limits,
        )
        if self.method != "delta":
            return limits.notes(alpha, names)
        rough, exact = self.limits(alpha).to_numpy(), limits.ends(alpha, False)
        return disagreement(
            names,
            self.values.to_numpy(),
            rough,
            exact,
            limits.fit.options.cov_type != "nonrobust",
            "method='calibrated'",
        )


def by_delta(
    fit: Fit,
    names: Sequence[object],
    measure: delta.Measure,
    notes: Sequence[str] = (),
    reasons: Mapping[str, str] | None = None,
    found: delta.Estimate | None = None,
    subject: State | None = None,
) -> Estimates:
    """`reasons` say why a quantity may not exist. `subject` is as for `Limits`."""
    found, index = (
        _without_false_certainty(fit, measure, found or fit.estimate(measure)),
        pd.Index(names),
    )
    likelihood_limits = [] if subject is None else [Limits(fit, subject)]
    for each in likelihood_limits:
        each.measure = measure
    values, errors = pd.Series(found.values[0], index), pd.Series(found.errors[0], index)
    unsettled = index[np.isfinite(values) & errors.isna()]
    caveat = (
        f"No standard error for {listing(unsettled, 30)}: at the end of its range, or not "
        "settled by the data. A profile shows which values the data allow."
    )
    ranges = np.array([np.broadcast_to(x, len(index)) for x in measure[1:3]], float)
    on_estimates, caveats = _reasons(values, reasons or {}), [caveat] * bool(len(unsettled))
    notes = [*notes, *on_estimates]
    root = found.root[0]
    return Estimates(
        values,
        errors,
        ranges,
        notes,
        "delta",
        fit.t_df,
        root,
        None,
        None,
        None,
        measure,
        caveats,
        likelihood_limits,
        notes_on_estimates=on_estimates,
    )


@np.errstate(all="ignore")
def _without_false_certainty(
    fit: Fit, measure: delta.Measure, found: delta.Estimate
) -> delta.Estimate:
    """A boundary can pin a quantity that the model leaves free. That is no standard error of 0."""
    pinned = found.errors <= delta.PINNED * np.abs(found.values)
    if not ((fit.solution.ends.any() or fit.priors_at_edge) and pinned.any()):
        return found
    if not fit.priors_at_edge:
        pinned &= ~np.isclose(measure.function(moderate_values(fit)), found.values, 1e-9, 0)
    return found._replace(root=np.where(pinned[..., None], np.nan, found.root))


def without_errors(found: Estimates, rows: np.ndarray) -> Estimates:
    assert found.covariance_root is not None
    root = np.where(rows[:, None], np.nan, found.covariance_root)
    return replace(found, errors=found.errors.mask(rows), covariance_root=root)


def _reasons(values: pd.Series, reasons: Mapping[str, str]) -> list[str]:
    by_reason: dict[tuple[str, str], list[str]] = {}
    for name, value in values[~np.isfinite(values)].items():
        key = "Does not exist", reasons.get(name) or "it is not defined at the fitted parameters"
        if np.isinf(value):
            key = "Infinite", "the fitted model sets no finite limit to it"
        by_reason.setdefault(key, []).append(name)
    return [f"{what} ({listing(names, 30)}): {why}." for (what, why), names in by_reason.items()]


def of_parameters(fit: Fit) -> Estimates:
    found = delta.Estimate(fit.parameters.limits[None], fit.covariance_root[None])
    return by_delta(fit, fit.names, delta.parameters_of(fit.likelihood), found=found)


def of_quantities(
    fit: Fit,
    spr0: float | None,
    at: At = None,
    rows: Sequence[str] | None = None,
    curve: Centre | None = None,
) -> Estimates:
    """All the derived rows, or those of `rows` that the model has."""
    quantities, notes = quantities_at(fit.spec, spr0, at, curve)
    quantities = {name: x for name, x in quantities.items() if rows is None or name in rows}
    measure = delta.measure_of(fit.likelihood.mean, list(quantities.values()))
    subject: State = {"kind": "derived", "spr0": spr0, "at": plain_at(at)}
    subject |= {"rows": list(quantities), "curve": curve}
    reasons = {name: x.reason for name, x in quantities.items()}
    found = by_delta(fit, list(quantities), measure, notes, reasons, subject=subject)
    if not (unknown := [x for x in fit.unknown if x in quantities]):
        return found
    note = f"The stock's status is unknown ({listing(unknown)}), because {fit.why_unknown}."
    found = without_errors(found, found.values.index.isin(unknown))
    on_estimates = [*found.notes_on_estimates, note]
    return replace(
        found, notes=[*found.notes, note], unknown=unknown, notes_on_estimates=on_estimates
    )


def of_function(fit: Fit, func: OfParams, bounds: Sequence[float] = ()) -> Estimates:
    function = ParameterFunction(func, fit.likelihood, fit.solution.working)
    return by_delta(fit, function.names, function.measure(*bounds))


def by_likelihood(base: Estimates, method: Method, correction: str | None) -> Estimates:
    """The same estimates, with intervals by a user's `method` and `correction`."""
    if not isinstance(method, str) or method == "posterior":
        if correction is not None:
            raise ValueError("A posterior takes no correction. Leave that out.")
        if not sample.is_asked_for(method):
            raise ValueError(f"The method must be a name, such as 'profile'; not {method!r}.")
        return by_posterior(base, sample.posterior_for(method, base.likelihood_limits[0].fit))
    check_choice("method", method, _METHODS)
    method = interval_method(method, "delta")
    correction = correction_for(method, correction)
    if correction == "bootstrap":
        raise ValueError("correction='bootstrap' is too slow for this. Use method='calibrated'.")
    if method == "delta":
        return base
    (plain,) = base.likelihood_limits
    limits = Limits(plain.fit, plain.subject, correction)
    limits.measure = plain.measure
    method = "calibrated" if correction == "calibrated" else method
    return replace(base, method=method, likelihood_limits=[limits], delta_notes=())


def of_quantities_by(
    fit: Fit,
    spr0: float | None,
    at: At,
    method: Method,
    correction: str | None,
    nrep: int = 0,
    rng: Seed = None,
    curve: Centre | None = None,
) -> Estimates:
    base = of_quantities(fit, spr0, at, curve=curve)
    is_of_the_likelihood = isinstance(method, str) and method in _METHODS[:-1]
    if not is_of_the_likelihood or correction_for(str(method), correction) != "bootstrap":
        return by_likelihood(base, method, correction)
    if Along.of(at):
        raise ValueError("correction='bootstrap' is too slow for several values. Use 'calibrated'.")
    targets, rng = (
        [Target(name, spr0, at, True, curve=curve) for name in base.values.index],
        generator(rng),
    )
    profiles = [Interval.of(fit, each, correction, nrep, rng) for each in targets]
    return replace(base, method="profile", profiles=profiles, likelihood_limits=())


def by_draws(
    base: Estimates, drawn: Array, note: str, acceleration: Array | None, kind: str = "replicates"
) -> Estimates:
    frame, notes = pd.DataFrame(drawn, columns=base.values.index), [*base.notes, note]
    for what, flags in (("Infinite", np.isinf(frame)), ("Undefined, and left out,", frame.isna())):
        if counts := [f"{name} in {count}" for name, count in flags.sum().items() if count]:
            notes.append(f"{what} in some {kind}: {listing(counts, 30)}.")
    errors = pd.Series(from_draws.draw_errors(drawn), frame.columns)
    method = "percentile" if acceleration is None else "bca"
    found = Estimates(
        base.values, errors, base.ranges, notes, method, None, None, frame, acceleration
    )
    return replace(found, unknown=base.unknown)


@np.errstate(all="ignore")
def by_posterior(base: Estimates, posterior: sample.Posterior) -> Estimates:
    """The same outputs, with the medians and intervals of their draws."""
    assert base.measure is not None
    values = posterior.values
    check_draws(len(values), len(base.values), copies=6)
    parts = np.array_split(values, 1 + len(values) // _DRAWS_AT_ONCE)
    drawn = np.concatenate([base.measure.function(part) for part in parts])

    own = posterior.diagnose(pd.DataFrame(drawn, columns=base.values.index))
    own.index = own.index.to_flat_index()
    checked = pd.concat([posterior.checked, own.drop(posterior.checked.index, errors="ignore")])
    notes = [x for x in base.notes if x not in base.notes_on_estimates]
    verdict = sample.verdict(checked, len(values))
    return _with_medians(replace(base, notes=notes), drawn, verdict, posterior.notes[1:])


def pooled_posteriors(parts: Mapping[str, Estimates], weights: Array, criterion: str) -> Estimates:
    """The posteriors of several models as one. Each gives a share of its draws, by its weight."""
    _check_same_outputs(parts)
    drawn, notes = [], []
    for (name, each), weight in zip(parts.items(), weights, strict=True):
        own = np.asarray(each.draws)
        drawn.append(own[np.linspace(0, len(own) - 1, round(weight * sample.DRAWS)).astype(int)])
        notes += [f"{name}: {x}" for x in each.notes[:-1]]
    note = f"The posteriors of {len(parts)} models are pooled by {criterion} weight."
    base = replace(next(iter(parts.values())), notes=[])
    return _with_medians(base, np.concatenate(drawn), note, notes)


def _with_medians(base: Estimates, drawn: Array, source: str, more: Sequence[str]) -> Estimates:
    found = by_draws(replace(base, unknown=()), drawn, source, None, "draws")
    assert found.draws is not None
    notes, widths = [*found.notes, *more], found.limits(0.05).diff(axis=1)[1]
    if len(wild := widths.index[np.isfinite(widths) & (found.errors > _WILD_SD * widths)]):
        notes.append(f"A few extreme draws set the sd of {listing(wild)}. Use the interval.")
    notes.append("Each estimate is a median.")
    return replace(found, values=found.draws.median(), method="posterior", notes=notes)


def _check_same_outputs(parts: Mapping[str, Estimates]) -> None:
    index = next(iter(parts.values())).values.index
    if any(not each.values.index.equals(index) for each in parts.values()):
        raise ValueError(
            "The models do not give the same quantities. Pass spr0, or new data, so that they do."
        )


@np.errstate(all="ignore")
def averaged(parts: Mapping[str, Estimates], weights: Array, criterion: str) -> Estimates:
    """A weighted average over models, with the spread between them in its covariance."""
    _check_same_outputs(parts)
    index = next(iter(parts.values())).values.index
    values = np.array([each.values for each in parts.values()])
    mean = weights @ values
    each_model = zip(np.sqrt(weights), parts.values(), values - mean, strict=True)
    root = np.hstack([share * np.c_[x.covariance_root, away] for share, x, away in each_model])
    errors = np.where(np.isnan(root).any(1), np.nan, np.hypot.reduce(root, axis=1))
    own = {name: [*x.notes, *x.delta_notes] for name, x in parts.items()}
    notes = [
        f"Averaged over {len(parts)} models by {criterion} weight. Each limit is kept between "
        "the models' own likelihood limits."
    ]
    for name, each in own.items():
        notes += [x if all(x in other for other in own.values()) else f"{name}: {x}" for x in each]
    ends = np.array([each.ranges for each in parts.values()])
    ranges, notes = np.array([ends[:, 0].min(0), ends[:, 1].max(0)]), list(dict.fromkeys(notes))
    found = Estimates(
        pd.Series(mean, index), pd.Series(errors, index), ranges, notes, "averaged", None, root
    )
    each_limits = [x for each in parts.values() for x in each.likelihood_limits]
    each_limits *= len(each_limits) == len(parts)
    unknown = list(dict.fromkeys(x for each in parts.values() for x in each.unknown))
    return replace(found, likelihood_limits=each_limits, unknown=unknown)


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
        How `conf_int` works: "delta", "profile", "calibrated", "percentile", "bca" or
        "posterior".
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
        self.method, self.draws = found.method.replace("averaged", "delta"), found.draws
        self.notes = [*found.notes, *found.delta_notes]

    def _state(self) -> State:
        return self._found.state() | {"notes": self.notes}

    @classmethod
    def _restored(cls, state: State) -> DerivedResults:
        return cls(Estimates.restored(state))

    def cov_params(self) -> pd.DataFrame:
        """The covariance between the quantities.

        Returns
        -------
        DataFrame
            A row and a column for each quantity.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> derived = res.derived(spr0=1.5)
        >>> derived.cov_params().shape
        (10, 10)
        """
        return self._found.covariance()

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Confidence limits for the quantities.

        Parameters
        ----------
        alpha : float
            The significance level: 0.05 gives 95% intervals.

        Returns
        -------
        DataFrame
            A row for each quantity, with the lower limit in column 0 and the upper in column 1.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> derived = res.derived(spr0=1.5)
        >>> derived.conf_int().loc["h"].round(2).tolist()
        [0.58, 0.79]
        """
        return self._found.limits(alpha)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The quantities with their uncertainty, as a DataFrame.

        Parameters
        ----------
        alpha : float
            The significance level: 0.05 gives 95% intervals.

        Returns
        -------
        DataFrame
            A row for each quantity, with columns estimate, se, ci_lower and ci_upper.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> derived = res.derived(spr0=1.5)
        >>> derived.summary_frame().loc["h"].round(2).tolist()
        [0.67, 0.05, 0.58, 0.79]
        """
        return self._found.frame(alpha)

    def summary(self, alpha: float = 0.05) -> Summary:
        """The quantities as a table, with notes.

        Parameters
        ----------
        alpha : float
            The significance level: 0.05 gives 95% intervals.

        Returns
        -------
        Summary
            The table, to print or to write as HTML, LaTeX, Markdown, CSV or Word.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> derived = res.derived(spr0=1.5)
        >>> derived.summary().title
        'Derived quantities, with delta-method intervals'
        """
        name = {"delta": "delta-method", "bca": "BCa"}.get(self.method, self.method)
        table = Table.of(self._found.headed_frame(alpha))
        notes = [*self.notes, *self._found.interval_notes(alpha)]
        return Summary(f"Derived quantities, with {name} intervals", [table], notes)
