"""A fit's priors in words, so that a slip in stating one shows."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from smsr._typing import Distribution
from smsr.exceptions import listing
from smsr.inference.delta import measure_of
from smsr.inference.fit import Fit
from smsr.numerics.densities import Density, arguments_of, scipy_name
from smsr.numerics.types import Array
from smsr.report.text import fixed, number
from smsr.solve import Prior

_FAR_TAIL = 3.5
"""How many sds from its centre a normal prior is contradicted: a chance of 1 in 2,000."""
_NEAR = 2.5
"""How many standard errors from the estimate a value is not yet ruled out."""


def prior_notes(fit: Fit) -> list[str]:
    options = fit.options
    if not options.priors:
        return []
    notes = [_statement(name, prior) for name, prior in options.priors.items()]
    if not fit.on_boundary:
        notes += spike_notes(fit.request.priors, has_own_peak=True)
    notes += _slips(fit)
    if options.spr0 is not None:
        notes.append(f"Priors on derived quantities use spr0 = {number(options.spr0)}.")
    if options.curve:
        notes.append(f"Priors on derived quantities are of the {options.curve} curve.")
    if of_logs := [x.quantity.name for x in fit.request.priors if x.density.is_of_log]:
        notes.append(f"The prior's density is that of the log for {listing(of_logs, 30)}.")
    elif options.prior_scale == "natural":
        notes.append("Each prior's density is that of the value itself (prior_scale='natural').")
    notes.append(
        f"The fit is penalised, with maximum {fixed(fit.solution.maximum[0])}. The "
        "log-likelihood leaves the priors out and is not at its maximum, so there is no AIC "
        "or BIC. Standard errors include the priors."
    )
    return notes


def prior_warnings(fit: Fit) -> list[str]:
    """What a user must hear of the priors even without printing the summary."""
    return [*conflict_notes(fit), *_slips(fit)] if fit.request.priors else []


@np.errstate(all="ignore")
def conflict_notes(fit: Fit) -> list[str]:
    """Of each prior that the data pull far into its tail, as they do one in the wrong units."""
    notes = []
    for prior in fit.request.priors:
        value = prior.quantity.values(fit.likelihood.mean, fit.solution.working)
        if _is_far_out(prior.density, value):
            notes.append(
                f"The estimate of {prior.quantity.name}, {number(value.item(), 3)}, is far outside "
                f"its prior, whose median is {number(prior.density.median, 3)}. Check that the "
                "prior is in the units of the data, and on the value and not its log."
            )
    return notes


def _is_far_out(density: Density, value: Array) -> bool:
    """Whether the density at a value is low, and little of the prior's weight lies beyond it.

    The first alone would question a vague prior, and the second a uniform one near its edge.
    """
    if not np.abs(density.signed_root(value)).item() > _FAR_TAIL:
        return False
    beyond = min(density.distribution.cdf(value).item(), density.distribution.sf(value).item())
    return beyond < special.ndtr(-_FAR_TAIL)


@np.errstate(all="ignore")
def _slips(fit: Fit) -> list[str]:
    """Of priors that do nothing, that count twice, or whose spike competes with the fit."""
    priors = fit.request.priors
    names = [x.quantity.name for x in priors]
    notes = fit.spec.prior_doubts(names, fit.options.spr0)
    for name, covariate in fit.spec.far_from_the_data().items():
        if name in names:
            notes.append(
                f"The prior on {name} is for {covariate} = 0, far from the data, so it holds back "
                f"that covariate's effect. Use center({covariate})."
            )
    are_plain = all(isinstance(x.target, int) and not x.density.spikes for x in priors)
    if are_plain or (fit.on_boundary and not fit.spec.priors_are_separate):
        return notes

    estimate = fit.estimate(measure_of(fit.likelihood.mean, [x.quantity for x in priors]))
    values, errors = estimate.values[0], estimate.errors[0]
    for prior, name, value, error in zip(priors, names, values, errors, strict=True):
        if error == 0 and name not in fit.on_boundary:
            notes.append(f"The prior on {name} has no effect, as the fixed values settle {name}.")
        elif any(abs(value - x) < _NEAR * error for x in prior.density.spikes):
            notes.append(
                f"The data do not rule out the value of {name} at which its prior's density is "
                "infinite, so the estimate and its intervals are not reliable. Use "
                "smsr.priors.uniform(lower, upper, log=True)."
            )

    directions = estimate.root[0] / errors[:, None]
    if fit.likelihood.states.are_sampled:
        # The delta method moves all the states together, which would make any two of them look one.
        states = [fit.likelihood.states.which(x.quantity) for x in priors]
        own_state = np.array(
            [[state == other for other in dict.fromkeys(states)] for state in states]
        )
        directions = np.c_[directions[:, :-1], directions[:, -1:] * own_state]
    return notes + _counted_twice(names, directions)


def _counted_twice(names: list[str], directions: Array) -> list[str]:
    """Of each pair of quantities that are really one, as their estimates are perfectly correlated.

    `directions` are the rows of a root of their correlation matrix.
    """
    are_one = np.abs(directions @ directions.T) > 1 - 1e-10
    return [
        f"{names[first]} and {names[second]} follow from each other, and both priors count. If "
        "they state one belief, keep one."
        for first, second in np.argwhere(np.triu(are_one, 1))
    ]


def spike_notes(priors: Sequence[Prior], has_own_peak: bool) -> list[str]:
    """Of each prior whose density has no maximum."""
    outcome = (
        "The fit is the peak away from there" if has_own_peak else "That can pull the fit there"
    )
    return [
        f"The prior on {x.quantity.name} has an infinite density at "
        f"{listing(map(number, x.density.spikes))}. {outcome}. For a vague prior on a positive "
        "value, use smsr.priors.uniform(lower, upper, log=True)."
        for x in priors
        if x.density.spikes
    ]


@np.errstate(all="ignore")
def _statement(name: str, prior: Distribution) -> str:
    points = prior.ppf([0.025, 0.5, 0.975])
    if not (np.abs(points) < 1e30).all():
        return f"Prior: {_law(name, prior)}, which is too wide to have a useful median or range."
    lower, median, upper = (number(x, 3) for x in points)
    return f"Prior: {_law(name, prior)}; {name} has median {median}, 95% in {lower} to {upper}."


def _law(name: str, prior: Distribution) -> str:
    given = arguments_of(prior)
    if scipy_name(prior) == "gengamma" and (given["c"], given["loc"]) == (-2, 0):
        return f"{name}^2 ~ inverse gamma({number(given['a'])}, {number(given['scale'] ** 2)})"
    if scipy_name(prior) == "uniform":
        # scipy's second argument is the width, which reads as an upper limit.
        lower, upper = map(number, prior.support())
        return f"{name} ~ uniform from {lower} to {upper}"
    arguments = [*map(number, prior.args), *(f"{k}={number(x)}" for k, x in prior.kwds.items())]
    return f"{name} ~ {prior.dist.name}({', '.join(arguments)})"
