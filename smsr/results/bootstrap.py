"""Bootstrap and jackknife results."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from smsr.exceptions import check_choice, listing, suggest
from smsr.inference.delta import Measure, limiting
from smsr.inference.resampling import acceleration, leave_out, year_units
from smsr.numerics.jet import Array
from smsr.numerics.parameters import POSITIVE
from smsr.plots import uncertainty
from smsr.report.tables import Summary, Table
from smsr.results.base import Displayed
from smsr.results.derived import DerivedResults
from smsr.results.prediction import PredictionResults
from smsr.solve import Solution

_CHUNK = 2000


@dataclass(eq=False, repr=False)
class Refits(Displayed):
    """A fit's estimates on many versions of its data."""

    _results: Any
    _working: Array
    _beyond: Array
    at_boundary: Array

    @classmethod
    def _of(cls, results: Any, solution: Solution, *more: Any) -> Any:
        on_edge = solution.at_edge.any(-1) & solution.found
        return cls(results, solution.working, solution.beyond, on_edge, *more)

    def _labels(self) -> pd.Index:
        return pd.RangeIndex(len(self._working), name="replicate")

    @property
    def params(self) -> pd.DataFrame:
        """One row for each refit: NaN if it failed, and large stand-ins for infinite values."""
        with np.errstate(all="ignore"):
            natural = self._results._fit.problem.natural_array(self._working)
        return pd.DataFrame(natural, self._labels(), self._results.params.index)

    @property
    def n_failed(self) -> int:
        """How many refits found no maximum."""
        return int(np.isnan(self._working[:, 0]).sum())

    @property
    def n_boundary(self) -> int:
        """How many refits ended on a boundary. They are kept."""
        return int(self.at_boundary.sum())

    def _measured(self, measure: Measure) -> Array:
        runs = [slice(k, k + _CHUNK) for k in range(0, len(self._working), _CHUNK)]
        found = np.concatenate([limiting(measure, self._working[x], self._beyond[x]) for x in runs])
        return np.where(np.isnan(self._working[:, :1]), np.nan, found)

    def _counts(self) -> str:
        return (
            f"{len(self._working)} refits: {self.n_boundary} on a boundary (kept), "
            f"{self.n_failed} failed (left out)."
        )


@dataclass(eq=False, repr=False)
class BootstrapResults(Refits, kind="bootstrap"):
    """Global refits to replicate data sets.

    Attributes
    ----------
    method : str
    at_boundary : ndarray of bool
        For each replicate.

    Examples
    --------
    >>> import smsr
    >>> res = smsr.srr("rec ~ ricker(ssb)", smsr.datasets.plaice.load_pandas().data).fit()
    >>> boot = res.bootstrap(200, rng=1)
    >>> boot.params.shape, boot.n_failed
    ((200, 3), 0)
    """

    method: str

    @property
    def nrep(self) -> int:
        """The number of replicates."""
        return len(self._working)

    @cached_property
    def _left_out(self) -> Solution:
        fit = self._results._fit
        return leave_out(fit, year_units(fit)[1])

    def _summarised(self, measured: tuple[Measure, DerivedResults], method: str) -> DerivedResults:
        measure, base = measured
        check_choice("method", method, ("percentile", "bca"))
        skew = None
        if method == "bca":
            skew = acceleration(limiting(measure, self._left_out.working, self._left_out.beyond))
        note = f"From a {self.method} bootstrap of {self._counts()}"
        return DerivedResults._from_draws(base, self._measured(measure), [note], skew)

    def _of_params(self, method: str = "percentile") -> DerivedResults:
        return self._summarised(self._results._measured_params(), method)

    @property
    def bse(self) -> pd.Series:
        """Standard deviations of the replicates: inf if any of them ran to infinity."""
        return self._of_params().bse.mask(self._results._fit.fixed)

    def cov_params(self) -> pd.DataFrame:
        """The covariance of the replicates."""
        return self._of_params().cov_params()

    def conf_int(self, alpha: float = 0.05, method: str = "percentile") -> pd.DataFrame:
        """Limits by the "percentile" or the "bca" (bias-corrected and accelerated) method."""
        return self._of_params(method).conf_int(alpha)

    @property
    def bias(self) -> pd.Series:
        """The estimates less `bias_corrected`, which works on the log scale for positive ones."""
        return self._of_params().params - self.bias_corrected

    @property
    def _logged(self) -> Array:
        """Which parameters can be any positive number and no other."""
        problem = self._results._fit.problem
        reported = map(problem.reported, range(len(problem.parameters)))
        return np.array([x.logged or (x.name, x.domain) == ("K", POSITIVE) for x in reported])

    @property
    def bias_corrected(self) -> pd.Series:
        """The estimates less the replicates' mean error.

        That is taken on the log scale for every parameter that cannot reach zero: a, sigma, K, the
        b of segreg, shepherd and pellatomlinson, those of a population model other than p and rho,
        and an own curve's positive ones. `summary` names them. The result is kept within each
        parameter's bounds. It is NaN for one that runs to a limit in the fit or in a replicate.
        """
        found, logged = self._of_params(), self._logged
        assert found.draws is not None
        values = np.vstack([found.params, found.draws[~np.isnan(self._working[:, 0])]])
        with np.errstate(all="ignore"):
            values = np.where(logged, np.log(values), values)
            corrected = 2 * values[0] - values[1:].sum(0) / (len(values) - 1)
            natural = np.where(logged, np.exp(corrected), corrected)
        natural = np.clip(natural, *self._results._fit.ranges)
        return pd.Series(natural, found.params.index).where(np.isfinite(corrected))

    def derived(
        self, spr0: float | None = None, method: str = "percentile", *, at: Any = None
    ) -> DerivedResults:
        """The fit's derived quantities, with uncertainty from the replicates."""
        return self._summarised(self._results._measured_derived(spr0, at), method)

    def apply(self, func: Callable[[pd.Series], Any], method: str = "percentile") -> DerivedResults:
        """Any function of the parameter Series, with uncertainty from the replicates."""
        return self._summarised(self._results._measured_function(func), method)

    def get_prediction(
        self, exog: Any = None, which: str = "curve", method: str = "percentile"
    ) -> PredictionResults:
        """Predictions whose band for the curve comes from the replicates."""
        measure, base = self._results._measured_prediction(exog, which)
        return replace(base, _curve=self._summarised((measure, base._curve), method))

    def summary_frame(self, alpha: float = 0.05, method: str = "percentile") -> pd.DataFrame:
        """Columns estimate, se, ci_lower and ci_upper."""
        return self._of_params(method).summary_frame(alpha)

    def summary(self, alpha: float = 0.05, method: str = "percentile") -> Summary:
        """The estimates with their bootstrap errors, intervals and bias correction."""
        found = self._of_params(method)
        frame = found._headed_frame(alpha)
        frame["bias-corrected"] = self.bias_corrected
        logged = listing(frame.index[self._logged], 30)
        notes = [*found.notes, f"The bias is corrected on the log scale for {logged}."]
        return Summary(f"Bootstrap, with {method} intervals", [Table.of(frame)], notes)

    def plot(
        self, names: str | Sequence[str] | None = None, ax: Any = None, *, spr0: float | None = None
    ) -> Any:
        """A histogram of one parameter or derived row, or a cloud of two. Returns the figure."""
        sources = [self._of_params()]
        free = sources[0].params.index[~self._results._fit.fixed]
        chosen = (
            list(free[:2]) if names is None else [names] if isinstance(names, str) else list(names)
        )
        if not set(chosen) <= set(sources[0].params.index):
            sources.append(self.derived(spr0))
        known = {name: each for each in reversed(sources) for name in each.params.index}
        for name in chosen:
            if name not in known:
                raise ValueError(f"Unknown quantity {name!r}. {suggest(name, known)}")
        if len(set(chosen)) not in (1, 2) or len(chosen) > 2:
            raise ValueError("Give one name for a histogram, or two for a cloud.")
        draws = pd.DataFrame({name: known[name].draws[name] for name in chosen})  # type: ignore[index]
        return uncertainty.cloud(
            ax, draws, pd.Series({name: known[name].params[name] for name in chosen})
        )


@dataclass(eq=False, repr=False)
class JackknifeResults(Refits, kind="jackknife"):
    r"""Global refits with each year left out in turn.

    With :math:`\bar\theta` the mean of the :math:`n` refits, the standard error is
    :math:`\sqrt{(n-1)/n \sum (\theta_i - \bar\theta)^2}` and the bias is
    :math:`(n-1)(\bar\theta - \hat\theta)`.

    Examples
    --------
    >>> import smsr
    >>> data = smsr.datasets.plaice.load_pandas().data
    >>> jack = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit().jackknife()
    >>> int(jack.influence["sigma"].abs().idxmax())
    1985
    """

    years: pd.Index

    def _labels(self) -> pd.Index:
        return self.years

    @property
    def influence(self) -> pd.DataFrame:
        """How much each year raises each estimate: the estimate less the one without that year."""
        measure, base = self._results._measured_params()
        with np.errstate(invalid="ignore"):
            return pd.DataFrame(
                base.params.to_numpy() - self._measured(measure), self.years, base.params.index
            )

    def _moments(self) -> tuple[pd.Series, pd.Series]:
        influence = self.influence[~np.isnan(self._working[:, 0])]
        values, count = influence.to_numpy(), len(influence)
        with np.errstate(all="ignore"):
            errors = np.where(np.isinf(values).any(0), np.inf, np.sqrt(count - 1) * values.std(0))
            return pd.Series(errors, influence.columns), pd.Series(
                (1 - count) * values.mean(0), influence.columns
            )

    @property
    def bse(self) -> pd.Series:
        """Jackknife standard errors."""
        return self._moments()[0].mask(self._results._fit.fixed)

    @property
    def bias(self) -> pd.Series:
        """Jackknife estimates of bias."""
        return self._moments()[1]

    def summary_frame(self) -> pd.DataFrame:
        """Columns estimate, se, bias and the most influential year."""
        strongest = self.years[np.nan_to_num(self.influence.abs().to_numpy()).argmax(0)]
        table = {
            "estimate": self._results._measured_params()[1].params,
            "se": self.bse,
            "bias": self.bias,
        }
        return pd.DataFrame(table).assign(most_influential=strongest).rename_axis("term")

    def summary(self) -> Summary:
        """`summary_frame` as a table."""
        return Summary(
            "Jackknife", [Table.of(self.summary_frame().rename_axis(None))], [self._counts()]
        )

    def plot(self, name: str | None = None, ax: Any = None) -> Any:
        """Each year's influence on one parameter, by default the first. Returns the figure."""
        influence = self.influence
        name = influence.columns[0] if name is None else name
        check_choice("parameter", name, influence.columns)
        return uncertainty.by_year(
            ax, influence[name], (str(self.years.name), f"influence on {name}")
        )
