"""Random draws in a model of many stocks, at given parameters. The symbols are `evaluation`'s."""

import numpy as np

from smsr.families.mixed.evaluation import Evaluation
from smsr.families.mixed.panel import Panel
from smsr.limits import check_draws
from smsr.numerics.jet import value_of
from smsr.numerics.matrices import symmetric_roots
from smsr.numerics.types import Array


@np.errstate(all="ignore")
def log_recruits(panel: Panel, point: Array, count: int, rng: np.random.Generator) -> Array:
    """y = g + X beta + Z u + sd_year C v + e, as (runs, observations).

    Each run has new effects of the stocks, u, and of the years, v.
    """
    check_draws(count, panel.response.size, copies=4.5)
    layout, model = panel.layout, Evaluation(panel, point)
    natural = layout.natural_at(point)

    errors = rng.standard_normal((count, *panel.response.shape)) * natural[layout.sigmas, None]
    if panel.ar is not None:
        errors = panel.ar.colour(errors, np.full((1, 1), natural[layout.rho]))
    errors /= np.sqrt(np.where(panel.present, panel.weights, 1.0))

    y = errors + panel.log_shape(model.b) + np.tensordot(natural[layout.betas], panel.design, 1)
    normals = rng.standard_normal((len(layout.random), count, len(panel.codes), 1))
    for row_of_root, column in zip(model.root, panel.design[layout.random], strict=True):
        departure = sum(x * normal for x, normal in zip(row_of_root, normals, strict=False))
        y += departure * column
    year_effects = rng.standard_normal((count, len(panel.effect_years))) * model.sd_year
    return panel.in_line(y + np.tensordot(year_effects, panel.year_indicators, (1, 2)))


def departures(model: Evaluation, rng: np.random.Generator) -> Array:
    """One draw of every u given the data, as (stocks, coefficients that vary).

    The years come first, since all stocks share them:

        v     ~ Normal(the best v, inverse of H)
        u | v ~ Normal(K (r - sd_year C v), G - K Z G)
    """
    panel, errors = model.panel, value_of(model.errors)
    if len(panel.effect_years):
        cholesky = np.linalg.cholesky(model.year_information)
        from_best = np.linalg.solve(cholesky.T, rng.standard_normal(len(cholesky)))
        errors = errors - value_of(model.sd_year) * (panel.year_indicators @ from_best)
    _, gains, unexplained = model.departure_law
    normals = rng.standard_normal((*unexplained.shape[:2], 1))
    return (gains @ errors[..., None] + symmetric_roots(unexplained) @ normals)[..., 0]
