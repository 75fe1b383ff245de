"""The results of ``get_margeff``."""

from __future__ import annotations

import pandas as pd

from smsr._typing import State
from smsr.inference.delta import two_sided_p
from smsr.inference.intervals.derived import DerivedResults
from smsr.inference.intervals.estimates import Estimates
from smsr.numerics.types import Array
from smsr.report.tables import Summary, Table
from smsr.report.text import fixed, p_value


class MarginalEffects(DerivedResults, kind="marginal effects"):
    """How the recruits change with the stock, and with each variable of the formula.

    Attributes
    ----------
    margeff, margeff_se : ndarray
        The effects and their standard errors, the stock's first. With ``at="all"`` they have a row
        for each observation.
    params, bse : Series
        The same, by name.

    Examples
    --------
    >>> import smsr
    >>> data = smsr.datasets.simulated_stock.load_pandas().data
    >>> res = smsr.srr("rec ~ ricker(ssb) + nao", data, time="year").fit()
    >>> res.get_margeff(method="eydx").margeff[1].round(6) == res.params["nao"].round(6)
    np.True_
    """

    def __init__(self, found: Estimates, kind: str, shape: tuple[int, ...]):
        super().__init__(found)
        self._kind, self._shape = kind, tuple(shape)
        self.margeff: Array = self.params.to_numpy(copy=True).reshape(shape)
        self.margeff_se: Array = self.bse.to_numpy(copy=True).reshape(shape)

    def _state(self) -> State:
        return super()._state() | {"kind": self._kind, "shape": list(self._shape)}

    @classmethod
    def _restored(cls, state: State) -> MarginalEffects:
        return cls(Estimates.restored(state), state["kind"], state["shape"])

    @property
    def margeff_cov(self) -> Array:
        """The covariance of the effects."""
        return self.cov_params().to_numpy()

    @property
    def tvalues(self) -> pd.Series:
        """The effects over their standard errors."""
        return self.params / self.bse.where(self.bse > 0)

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values against zero."""
        return pd.Series(two_sided_p(self.tvalues.to_numpy(), self._found.df), self.params.index)

    def summary(self, alpha: float = 0.05) -> Summary:
        """The effects with their tests and intervals.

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
        >>> res = smsr.srr("rec ~ ricker(ssb) + nao", data, time="year").fit()
        >>> res.get_margeff().summary().title
        'Marginal effects, with delta-method intervals'
        """
        plain, letter = super().summary(alpha), "z" if self._found.df is None else "t"
        frame = self._found.headed_frame(alpha).rename(columns={"estimate": self._kind})
        frame.insert(2, letter, self.tvalues)
        frame.insert(3, f"P>|{letter}|", self.pvalues)
        table = Table.of(frame, {letter: fixed, f"P>|{letter}|": p_value})
        return Summary(
            plain.title.replace("Derived quantities", "Marginal effects"), [table], plain.notes
        )
