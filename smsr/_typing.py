"""The types of users' arguments."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, Protocol, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure
else:
    # matplotlib is slow to import, so it waits until needed.
    Artist = Axes = Axis = Figure = object


class HasColumns(Protocol):
    """A polars or Arrow table."""

    @property
    def columns(self) -> Sequence[object]: ...


class Distribution(Protocol):
    """A frozen, continuous distribution of scipy.stats."""

    args: tuple[float, ...]
    kwds: dict[str, float]
    dist: Any

    def logpdf(self, x: ArrayLike, /) -> np.ndarray: ...
    def cdf(self, x: ArrayLike, /) -> np.ndarray: ...
    def sf(self, x: ArrayLike, /) -> np.ndarray: ...
    def ppf(self, q: ArrayLike, /) -> np.ndarray: ...
    def support(self) -> tuple[float, float]: ...


TableLike: TypeAlias = pd.DataFrame | Mapping[str, ArrayLike] | np.ndarray | HasColumns
Values: TypeAlias = ArrayLike | pd.Series
Column: TypeAlias = str | Values
"""A column's name, or its values."""
Exog: TypeAlias = TableLike | Values | None
Params: TypeAlias = Values | Mapping[str, float]
At: TypeAlias = Mapping[str, object] | pd.Series | None
"""A value for each of some covariates."""
Generation: TypeAlias = int | Mapping[int, float] | None
"""The age at return, or the share of a brood that returns at each age."""
Points: TypeAlias = int | ArrayLike | Sequence[ArrayLike]
"""How many values to try, or the values themselves."""
Seed: TypeAlias = int | np.ndarray | np.random.Generator | np.random.RandomState | None
Names: TypeAlias = Mapping[str, Any]
"""The caller's variables that a formula may use."""
EvalEnv: TypeAlias = int | Names
OfParams: TypeAlias = Callable[[pd.Series], object]
State: TypeAlias = dict[str, Any]
"""The plain values that an object is saved as: see docs/file-format.md."""

Errors: TypeAlias = Literal["lognormal", "normal", "gamma", "t"]
Missing: TypeAlias = Literal["drop", "raise", "none"]
Form: TypeAlias = Literal["standard", "asymptote", "steepness"]
NoiseKind: TypeAlias = Literal["observation", "process", "both"]
Start: TypeAlias = Literal["K", "free"] | float | None
CovType: TypeAlias = Literal["nonrobust", "HC0", "HC1", "HC2", "HC3", "HAC", "cluster"]
Which: TypeAlias = Literal["curve", "mean", "per_spawner", "smoothed"]
Centre: TypeAlias = Literal["median", "mean"]
PriorScale: TypeAlias = Literal["log", "natural"]
Correction: TypeAlias = Literal["f", "bootstrap", "calibrated"] | None
Interval: TypeAlias = Literal["wald", "delta", "profile", "calibrated", "posterior"]
ParameterInterval: TypeAlias = Interval
Resampling: TypeAlias = Literal["residual", "pairs", "parametric", "block", "closed-loop"]
DrawInterval: TypeAlias = Literal["percentile", "bca"]
NullLaw: TypeAlias = Literal["chi2", "f", "mixture", "bootstrap"]
Validation: TypeAlias = Literal["loo", "lfo"]
