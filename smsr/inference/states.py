"""Outputs that depend on sampled states, such as a biomass, which are themselves uncertain."""

import numpy as np

from smsr.exceptions import listing
from smsr.inference.delta import Measure
from smsr.inference.fit import Fit
from smsr.inference.intervals.profiles.curve import moderate_values
from smsr.inference.normal import normal_draws
from smsr.inference.posterior import improper, sample
from smsr.numerics.types import Array, Mask

_DRAWS = 2000
"""As many as `status` takes by default."""


@np.errstate(all="ignore")
def split(fit: Fit, measure: Measure) -> tuple[Mask, Measure]:
    """Which outputs depend on the states, and a quick measure that is right for the others."""
    size = len(fit.fixed)
    if "state count" not in fit.memo:
        centre = fit.likelihood.states.shifted(fit.solution.working, 0.0)
        fit.memo["state count"] = 0 if centre is None else centre.shape[-1] - size
    states = np.zeros(fit.memo["state count"])

    def with_states(working: Array, level: float = 0.0) -> Array:
        rest = np.broadcast_to(states + level, (*working.shape[:-1], len(states)))
        return np.concatenate([working[..., :size], rest], -1)

    first, second = (measure.function(with_states(moderate_values(fit), x))[0] for x in (0, 1))
    quick = measure._replace(function=lambda x: measure.function(with_states(x)), paired=None)
    return ~np.isclose(first, second, 1e-9, 0, True), quick


def _draws(fit: Fit) -> tuple[Array, str]:
    """Those that `status` uses if there are any, and where they came from."""
    if sample.keeps_to_its_peak(fit):
        if "normal draws" not in fit.memo:
            rng = np.random.default_rng(0)
            values = fit.likelihood.states.draw(normal_draws(fit, rng, _DRAWS), rng)
            fit.memo["normal draws"] = values[np.isfinite(values).all(-1)]
        source = "draws of the normal approximation, as there is no posterior"
        return fit.memo["normal draws"], source
    try:
        drawn = sample.usual_posterior(fit)
        source = "draws of the posterior"
    except sample.ImproperPosteriorError:
        drawn = sample.near_the_fit(fit)
        source = (
            f"draws by likelihood, with {listing(drawn.left_out)} within a factor of "
            f"{improper.NEAR:g} of the estimates, since there is no posterior"
        )
    doubt = "" if drawn.converged else " (their chains did NOT converge)"
    return drawn.some(_DRAWS, np.random.default_rng(0)), source + doubt


def source_of_limits(fit: Fit) -> str:
    return _draws(fit)[1]


@np.errstate(all="ignore")
def drawn_limits(fit: Fit, measure: Measure, alpha: float) -> Array:
    """Central intervals, (2, outputs)."""
    return np.quantile(measure.function(_draws(fit)[0]), [alpha / 2, 1 - alpha / 2], 0)
