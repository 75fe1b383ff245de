"""A production model as plain arrays, which is how the compiled loops take it."""

from __future__ import annotations

from typing import NamedTuple

from smsr.numerics.types import Array, Indices

R, K, SHAPE = 0, 1, 2
"""The positions of these parameters."""
FOX_FAR = 325.0
"""The far edge of K where p may be 0 and the start is free. That limit comes only as 1 / log K."""
AMPLE = 10.0
"""A size, over the greatest catch on the log scale, that supplies any catch history."""


class Dynamics(NamedTuple):
    """For parameters theta: log r[t] = of_r[t] @ theta, and so for log K[t] and log B[0]."""

    of_r: Array
    of_capacity: Array
    """Both are (years, parameters)."""
    of_start: Array
    log_share: float
    """It is added to log B[0]: the log of ``b_init``, if that is a number."""
    varies: bool
    """Whether r or K differs from year to year."""
    shape: int
    """The position of p in theta, or -1 if it is the given `p`."""
    p: float


class Surveys(NamedTuple):
    """The observations of all indices. Each is log q + of_q @ theta + the log biomass it sees."""

    year: Indices
    timing: Array
    series: Indices
    of_q: Array
    """(observations, parameters), for the covariates on q."""
    is_logged: bool
    """Whether the errors are on the log scale."""


class Beliefs(NamedTuple):
    """Priors and held quantities, each on a value v that adds z(v)^2 / 2 to the objective:

        v = of_theta @ theta + power log B[year] + of_shape @ (log(1 + p), log(1 + p) / p, p)

    z is tabulated at rising `values`, and goes on as a straight line beyond them.
    """

    of_theta: Array
    year: Indices
    power: Array
    of_shape: Array
    values: Array
    z: Array
    """Both are (priors, nodes)."""


class Problem(NamedTuple):
    """What the search of a model with observation error needs, apart from the indices' values.

    Its theta are the solver's coordinates. So sizes are in units of the greatest catch, and the
    shape is log(1 + p).
    """

    dynamics: Dynamics
    catch: Array
    surveys: Surveys
    beliefs: Beliefs
    box: Array
    """The lower and the upper edges, as two rows."""
    lever: Array
    """The direction in which a stock is surest to supply its catches: a larger size, or else r."""


class Data(NamedTuple):
    """A batch of data sets, with a row for each."""

    response: Array
    """On the scale of the errors."""
    weight: Array
    carry: Array
    """The share of the error before that each observation's is expected to keep."""
    shift: Array
    """By belief, what is taken from its z."""
    log_sigma_box: Array
    """The bounds of each log sigma, (data sets, 2, indices)."""
    given_level: Array
    """By index, the level of a q that is fixed, and otherwise NaN."""

    def take(self, rows: Indices) -> Data:
        return Data(*(x[rows] for x in self))
