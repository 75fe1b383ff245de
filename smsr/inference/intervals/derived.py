"""Quantities computed from a fit's parameters, with their uncertainty."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from smsr._typing import At, Centre, OfParams, Seed, State
from smsr.arguments import interval_method
from smsr.exceptions import check_choice, listing
from smsr.inference import delta
from smsr.inference.fit import Fit
from smsr.inference.intervals.drawn import by_posterior
from smsr.inference.intervals.estimates import Estimates, check_same_outputs
from smsr.inference.intervals.functions import ParameterFunction
from smsr.inference.intervals.profiles.curve import moderate_values
from smsr.inference.intervals.profiles.intervals import Interval, Target
from smsr.inference.intervals.profiles.limits import Limits, correction_for
from smsr.inference.intervals.several_values import Along, plain_at, quantities_at
from smsr.inference.posterior import sample
from smsr.numerics.seeds import generator
from smsr.numerics.types import Array
from smsr.report.display import Displayed
from smsr.report.tables import Summary, Table

Method: TypeAlias = str | sample.HoldsPosterior
"""How intervals are made: by name, or from a user's own posterior."""
_OF_THE_LIKELIHOOD = ("wald", "delta", "profile", "calibrated")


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
    notes = [*notes, fit.caveat] if fit.caveat else notes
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
    check_choice("method", method, (*_OF_THE_LIKELIHOOD, "posterior"))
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
    is_of_the_likelihood = isinstance(method, str) and method in _OF_THE_LIKELIHOOD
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


@np.errstate(all="ignore")
def averaged(parts: Mapping[str, Estimates], weights: Array, criterion: str) -> Estimates:
    """A weighted average over models, with the spread between them in its covariance."""
    check_same_outputs(parts)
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
