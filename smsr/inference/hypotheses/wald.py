"""Wald tests of linear hypotheses about the parameters."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special
from statsmodels.stats.contrast import ContrastResults, WaldTestResults

from smsr.data.frames import aligned
from smsr.exceptions import listing
from smsr.inference.constraints import linear_system
from smsr.inference.fit import Fit
from smsr.numerics.matrices import covariance_root
from smsr.numerics.types import Array
from smsr.report.tables import Summary, Table, interval_heads
from smsr.report.text import p_value

Matrix: TypeAlias = ArrayLike | pd.DataFrame | pd.Series | None
Hypothesis: TypeAlias = str | Matrix | tuple[Matrix, Matrix]


class Contrasts(ContrastResults):
    """statsmodels' result of `t_test`, with a table that keeps small values readable."""

    def summary(
        self, xname: Sequence[str] | None = None, alpha: float = 0.05, title: str | None = None
    ) -> Summary:
        letter = "z" if self.distribution == "norm" else "t"
        heads = ["coef", "std err", letter, f"P>|{letter}|", *interval_heads(alpha)]
        test = self.effect, self.sd, self.statistic, np.ravel(self.pvalue), self.conf_int(alpha)
        frame = pd.DataFrame(np.column_stack(test), self.c_names if xname is None else xname, heads)
        return Summary(title or "Test for constraints", [Table.of(frame, {heads[3]: p_value})])


def by_parameter(given: Hypothesis, names: pd.Index, square: bool = False) -> Hypothesis:
    """A Series, or a DataFrame's columns (and rows, if `square`), in the parameters' order."""
    if isinstance(given, tuple) and given:
        return (by_parameter(given[0], names), *given[1:])
    if not isinstance(given, pd.Series | pd.DataFrame):
        return given
    ordered = aligned(given.T, names, "the matrix").T
    return (aligned(ordered, names, "the matrix") if square else ordered).to_numpy()


def combined(given: Hypothesis, root: Array) -> Array:
    """``given @ root``, where a NaN spoils only the rows that use it."""
    matrix = np.atleast_2d(np.asarray(given))
    spoilt = (matrix[:, np.isnan(root).any(-1)] != 0).any(-1)
    return np.where(spoilt[:, None], np.nan, matrix @ np.nan_to_num(root))


def _contrast(fit: Fit, r_matrix: Hypothesis, cov_p: Matrix = None) -> tuple[Array, Array, Array]:
    """For R params = q: R params, its distance from q, and the root of its covariance."""
    ordered = by_parameter(r_matrix, fit.names)
    way_on = "; for other functions use delta_method()"
    matrix, values = linear_system(ordered, fit.names, "hypothesis", way_on)
    root = np.where(fit.fixed[:, None], 0.0, fit.covariance_root)
    if cov_p is not None:
        root = covariance_root(np.asarray(by_parameter(cov_p, fit.names, square=True)))
    effect = combined(matrix, fit.parameters.values[:, None])[:, 0]
    return effect, effect - values, combined(matrix, root)


def _statistic(distance: Array, root: Array) -> tuple[float, int]:
    """The statistic and its degrees of freedom, with each constraint scaled to be free of units."""
    errors = np.hypot.reduce(root, axis=-1)
    if not (errors > 0).all():
        return np.nan, len(distance)
    solution, _, rank, _ = np.linalg.lstsq(root / errors[:, None], distance / errors, rcond=1e-10)
    return float(solution @ solution), int(rank)


def each_alone(fit: Fit, r_matrix: Hypothesis, cov_p: Matrix, use_t: bool) -> Contrasts:
    effect, distance, root = _contrast(fit, r_matrix, cov_p)
    errors = np.hypot.reduce(root, axis=-1)
    errors = np.where(errors > 0, errors, np.nan)
    z = distance / errors
    law = {"t": z} if use_t else {"statistic": z, "distribution": "norm"}
    return Contrasts(effect=effect, sd=errors, df_denom=fit.df_inference, **law)


def jointly(
    fit: Fit,
    r_matrix: Hypothesis,
    cov_p: Matrix,
    invcov: Matrix,
    use_f: bool,
    given_df: int | None,
    scalar: bool,
) -> ContrastResults:
    _, distance, root = _contrast(fit, r_matrix, cov_p)
    statistic, df = _statistic(distance, root)
    if invcov is not None:
        statistic = float(distance @ np.asarray(invcov) @ distance)
    if np.isnan(statistic):
        raise ValueError(
            "A Wald test needs standard errors, and there are none for "
            f"{listing([*fit.at_bound, *fit.names[fit.fixed]])} (fixed, or on a boundary). Use "
            "compare_lr_test."
        )
    x, df = statistic if scalar else np.array([[statistic]]), given_df or df
    if use_f:
        return ContrastResults(F=x / df, df_denom=fit.df_inference, df_num=df)
    return ContrastResults(chi2=x, df_denom=df, statistic=x, distribution="chi2", distargs=(df,))


def by_term(
    fit: Fit, skip_single: bool, extra: Sequence[tuple[str, Hypothesis]], combine: Sequence[str]
) -> WaldTestResults:
    terms, unit, spare = np.array(fit.spec.terms()), np.eye(len(fit.names)), fit.df_inference
    distinct, use_f = list(dict.fromkeys(terms.tolist())), fit.options.use_t
    tests = [(x, unit[terms == x]) for x in distinct if not skip_single or (terms == x).sum() > 1]
    for part in combine:
        if not any(part in x for x in terms):
            raise ValueError(f"No term contains {part!r}. The terms are {listing(distinct, 30)}.")
        tests.append((part, unit[[part in x for x in terms]]))
    rows = {}
    for name, matrix in [*tests, *extra]:
        x, df = _statistic(*_contrast(fit, matrix)[1:])
        by_f = [x / df, special.fdtrc(df, spare, x / df), df, spare]
        rows[name] = by_f if use_f else [x, special.chdtrc(df, x), df]
    heads = ["statistic", "pvalue", "df_constraint", "df_denom"][: 3 + use_f]
    table = pd.DataFrame.from_dict(rows, "index", columns=heads)
    return WaldTestResults(None, "F" if use_f else "chi2", None, table=table)
