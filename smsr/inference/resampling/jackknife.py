"""The jackknife."""

from __future__ import annotations

import numpy as np
import pandas as pd

from smsr._typing import Axes, Figure, State
from smsr.exceptions import check_choice
from smsr.inference.delta import parameters_of
from smsr.inference.fit import Fit
from smsr.inference.resampling import schemes
from smsr.inference.resampling.replicates import Refits, Replicates
from smsr.report.plots import uncertainty
from smsr.report.tables import Summary, Table


def jackknife(fit: Fit, show: bool) -> JackknifeResults:
    units = fit.spec.units_to_leave_out()[1]
    if not schemes.has_enough(fit, units != 0):
        raise ValueError("There are too few observations to leave one out.")
    return JackknifeResults(Replicates.of(fit, "jackknife", schemes.leave_out(fit, units, show)))


class JackknifeResults(Refits, kind="jackknife"):
    r"""Global refits with each year left out in turn.

    With :math:`\bar\theta` the mean of the :math:`n` refits, the standard error is
    :math:`\sqrt{(n-1)/n \sum (\theta_i - \bar\theta)^2}` and the bias is
    :math:`(n-1)(\bar\theta - \hat\theta)`.

    Attributes
    ----------
    years : Index
        The years that were left out.
    params, influence : DataFrame
        By year, the estimates without that year, and how much that year raises each estimate.
    bse, bias : Series
        The jackknife's standard errors and estimates of bias.

    Examples
    --------
    >>> import smsr
    >>> data = smsr.datasets.plaice.load_pandas().data
    >>> jack = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit().jackknife()
    >>> int(jack.influence["sigma"].abs().idxmax())
    1985
    """

    def __init__(self, replicates: Replicates):
        self.years = replicates.fit.spec.year_index(replicates.fit.spec.units_to_leave_out()[0])
        super().__init__(replicates, self.years)

    def _state(self) -> State:
        return self._replicates.state()

    @classmethod
    def _restored(cls, state: State) -> JackknifeResults:
        return cls(Replicates.restored(state))

    @property
    def influence(self) -> pd.DataFrame:
        """How much each year raises each estimate: the estimate less the one without that year."""
        without = self._replicates.measured(parameters_of(self._fit.likelihood))
        with np.errstate(invalid="ignore"):
            return pd.DataFrame(self._fit.parameters.limits - without, self.years, self._fit.names)

    @np.errstate(all="ignore")
    def _moments(self) -> pd.DataFrame:
        values = self.influence.to_numpy()[self._replicates.found]
        errors = np.where(np.isinf(values).any(0), np.inf, np.sqrt(len(values) - 1) * values.std(0))
        return pd.DataFrame(np.c_[errors, (1 - len(values)) * values.mean(0)], self._fit.names)

    @property
    def bse(self) -> pd.Series:
        """Jackknife standard errors."""
        return self._moments()[0].mask(self._fit.fixed).rename(None)

    @property
    def bias(self) -> pd.Series:
        """Jackknife estimates of bias."""
        return self._moments()[1].rename(None)

    def summary_frame(self) -> pd.DataFrame:
        """The estimates with their jackknife errors and bias, as a DataFrame.

        Returns
        -------
        DataFrame
            A row for each parameter, with columns estimate, se, bias and most_influential, which is
            the year that moves it most.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> int(res.jackknife().summary_frame().loc["a", "most_influential"])
        1960
        """
        strongest = self.years[np.nan_to_num(self.influence.abs().to_numpy()).argmax(0)]
        table = {"estimate": self._fit.parameters.limits, "se": self.bse, "bias": self.bias}
        return pd.DataFrame(table).assign(most_influential=strongest).rename_axis("term")

    def summary(self) -> Summary:
        """`summary_frame` as a table.

        Returns
        -------
        Summary
            The table, to print or to write as HTML, LaTeX, Markdown, CSV or Word.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> res.jackknife().summary().title
        'Jackknife'
        """
        table = Table.of(self.summary_frame().rename_axis(None))
        notes = [self._replicates.counts, *self._fit.spec.jackknife_notes]
        return Summary("Jackknife", [table], notes)

    def plot(self, name: str | None = None, ax: Axes | None = None) -> Figure:
        """Plot each year's influence on one parameter.

        Parameters
        ----------
        name : str, optional
            The parameter. The default is the first.
        ax : Axes, optional
            The axes to draw on. The default is a new figure.

        Returns
        -------
        Figure
            The figure that was drawn on.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> figure = res.jackknife().plot("b")
        """
        name = self._fit.names[0] if name is None else name
        check_choice("parameter", name, self._fit.names)
        labels = str(self.years.name), f"influence on {name}"
        return uncertainty.by_year(ax, self.influence[name], labels)
