"""The log determinant that effects common to all stocks add to the likelihood.

Those effects are the years, and under REML the fixed coefficients too. With D their columns and P
each stock's precision, their information is

    H = prior + S K S,    K = the sum over stocks of D' P D

`prior` is diagonal: 1 for a year, and for a coefficient 0 unless the user gave it a prior. S is
diagonal too, with sd_year for a year and 1 for a coefficient.

The likelihood needs f = log det H / 2. With M the inverse of H, and
subscripts for derivatives in the parameters j and k (Jacobi's formula):

    f_j  = tr(M H_j) / 2
    f_jk = tr(M H_jk) / 2 - tr(M H_j M H_k) / 2

The first terms are the derivatives of tr(M H) / 2 with M held still, which `trace` gives as a jet.
The last term is the inner product of two vectors, which `slopes` gives.
"""

from functools import partial

import numpy as np

from smsr.families.mixed.precision import Precision, Term
from smsr.noise.ar1 import shifted
from smsr.numerics.jet import Jet, linear_map, total, value_of
from smsr.numerics.types import Array, Mask


class SharedEffects:
    """`value` is f. The `columns` are (effects, stocks, rows), and `is_year` tells them apart."""

    def __init__(
        self, precision: Precision, columns: Array, prior: Array, is_year: Mask, sd_year: Term
    ):
        self._precision, self._plain = precision, precision.mapped(value_of)
        self._columns, self._is_year, self._sd_year = columns, is_year, sd_year
        self._gram = self._plain.gram(columns).sum(0)  # K
        self._scale = np.where(is_year, np.ravel(value_of(sd_year))[0], 1.0)  # S
        information = np.diag(prior) + self._gram * np.outer(self._scale, self._scale)
        cholesky = np.linalg.cholesky(information)
        self.value = float(np.log(cholesky.diagonal()).sum())
        self._root = np.linalg.inv(cholesky).T  # R, such that M = R R'

    def trace(self) -> Term:
        """Each stock's part of tr(M S K S) / 2, as a jet in which M is a constant."""
        inverse = self._root @ self._root.T
        # An entry of S K S has one factor of sd_year for each of its two effects that is a year.
        years = self._is_year.astype(int)
        powers = np.add.outer(years, years)
        columns = np.moveaxis(self._columns, 0, -1)
        projections = [
            linear_map(lambda x: (x[:, None] @ columns)[:, 0], downdate)
            for downdate in self._precision.downdates
        ]
        half_trace: Term = 0.0
        for power in np.unique(powers).tolist():
            part = self._trace_with(inverse * (powers == power), projections)
            half_trace = half_trace + part * self._sd_year**power * 0.5
        return half_trace

    def _trace_with(self, matrix: Array, projections: list[Term]) -> Term:
        """tr(matrix D' P D) for each stock. `projections` are D' d for each downdate d of P."""
        precision, columns = self._precision, np.moveaxis(self._columns, 0, -1)
        weighted = columns @ matrix
        trace = total(precision.diagonal * np.vecdot(weighted, columns))
        if precision.below_diagonal is not None:
            row_before = np.moveaxis(shifted(self._columns), 0, -1)
            trace = trace + total(precision.below_diagonal * (2 * np.vecdot(weighted, row_before)))
        for projection in projections:
            trace = trace - total(projection * linear_map(partial(np.dot, b=matrix), projection))
        return trace

    def slopes(self) -> dict[int, Array]:
        """For each parameter j, each stock's part of R' H_j R / sqrt(2), as (stocks, entries).

        The inner product of those of j and k is tr(M H_j M H_k) / 2.
        """
        precision = self._precision
        scaled_root = self._scale[:, None] * self._root
        columns = np.tensordot(scaled_root, self._columns, (0, 0))  # D S R
        projections = [np.vecdot(columns, x).T for x in self._plain.downdates]

        slopes = {}
        for j in precision.downdates[-1].grad.keys() | precision.diagonal.grad.keys():
            change = precision.mapped(partial(_derivative, j))
            slope = np.zeros(1)
            if j in precision.diagonal.grad:
                slope = change._replace(downdates=()).gram(columns)
            for projection, downdate in zip(projections, change.downdates, strict=True):
                # The product rule: d d' changes by d d_j' + d_j d'.
                outer = projection[:, :, None] * np.vecdot(columns, downdate).T[:, None]
                slope = slope - outer - outer.swapaxes(1, 2)
            slopes[j] = slope

        # sd_year acts through S alone: H changes by S_j K S + S K S_j.
        for j in self._sd_year.grad if self._is_year.any() else ():
            half = self._root.T @ (self._is_year[:, None] * self._gram) @ scaled_root
            slopes[j] = (half + half.T)[None]
        return {j: x.reshape(len(x), -1) / np.sqrt(2) for j, x in slopes.items()}


def _derivative(j: int, x: Jet) -> Array:
    return np.broadcast_to(x.grad.get(j, 0.0), x.value.shape)
