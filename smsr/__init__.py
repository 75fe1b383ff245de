"""Stock-recruitment and population-dynamics models for statsmodels.

The public names are those of this module, `smsr.datasets` and `smsr.priors`. Every other module
is private.
"""

from functools import partial
from typing import TYPE_CHECKING

from smsr import datasets, priors
from smsr._version import __version__
from smsr.advice.brood import brood_table
from smsr.advice.catch_advice import CatchAdvice
from smsr.advice.catch_options import CatchOptions
from smsr.advice.escapement import YieldProfile
from smsr.advice.ices import ICESPoints
from smsr.advice.projection import ProjectionResults
from smsr.advice.reference_points import ReferencePoints
from smsr.advice.risk import StatusResults
from smsr.advice.rules import AdviceRule
from smsr.advice.schedule import AgeSchedule
from smsr.advice.stochastic_msy import StochasticMSY
from smsr.exceptions import BoundaryWarning, DataError, FormulaError, ImplausibleWarning
from smsr.exceptions import suggest as _suggest
from smsr.families.recruitment.breaks import BreakTest
from smsr.families.recruitment.screening import ScreenResults
from smsr.files.codec import RESTORERS as _RESTORERS
from smsr.files.format1 import keep_addresses as _keep_addresses
from smsr.files.saving import _unpickled, load, loads  # noqa: F401 (pickles name it)
from smsr.files.tables.reader import read_data
from smsr.inference.diagnostics.checks import CheckResults
from smsr.inference.hypotheses.likelihood_ratio import LikelihoodRatioTest
from smsr.inference.hypotheses.wald import Contrasts as _Contrasts
from smsr.inference.intervals.along import DerivedAlong
from smsr.inference.intervals.derived import DerivedResults
from smsr.inference.intervals.effects import MarginalEffects
from smsr.inference.intervals.prediction import PredictionResults
from smsr.inference.intervals.profiles.intervals import ProfileResults
from smsr.inference.intervals.profiles.surface import SurfaceResults
from smsr.inference.posterior.results import PosteriorResults
from smsr.inference.resampling.bootstrap import BootstrapResults
from smsr.inference.resampling.hindcast import HindcastResults
from smsr.inference.resampling.jackknife import JackknifeResults
from smsr.inference.resampling.retrospective import RetrospectiveResults
from smsr.inference.resampling.validation import CrossValidationResults
from smsr.models.base import FisheryModel
from smsr.models.comparison import Comparison, compare
from smsr.models.continuous_results import ContinuousResults
from smsr.models.curves import (
    BevertonHolt,
    Cushing,
    DensityIndependent,
    DerisoSchnute,
    MeanRecruitment,
    PellaTomlinsonRecruitment,
    Ricker,
    Segmented,
    Shepherd,
    register_curve,
    srr,
)
from smsr.models.drift_results import DriftResults
from smsr.models.dynamics import CatchEffort, Fox, PellaTomlinson, Schaefer, production
from smsr.models.many import fit_many
from smsr.models.mixed import MixedModel, mixed_srr
from smsr.models.mixed_results import MixedResults
from smsr.models.pooled import PooledResults, pool
from smsr.models.population import PopulationModel
from smsr.models.population_results import PopulationResults
from smsr.models.recruitment import StockRecruitModel
from smsr.models.recruitment_results import StockRecruitResults
from smsr.models.results import AR1Results, ModelResults
from smsr.models.screening import screen
from smsr.models.side_by_side import summary_col
from smsr.models.state_space_results import StateSpaceResults
from smsr.models.teaching import (
    from_steepness,
    plot_curves,
    plot_runs,
    simulate_population,
    simulate_recruits,
    to_steepness,
)
from smsr.models.time_varying_results import TimeVaryingResults
from smsr.report.tables import Summary

if TYPE_CHECKING:
    from smsr.models.time_varying import TimeVaryingRicker

__all__ = [
    "AR1Results",
    "AdviceRule",
    "AgeSchedule",
    "BevertonHolt",
    "BootstrapResults",
    "BoundaryWarning",
    "BreakTest",
    "CatchAdvice",
    "CatchEffort",
    "CatchOptions",
    "CheckResults",
    "Comparison",
    "ContinuousResults",
    "CrossValidationResults",
    "Cushing",
    "DataError",
    "DensityIndependent",
    "DerisoSchnute",
    "DerivedAlong",
    "DerivedResults",
    "DriftResults",
    "FisheryModel",
    "FormulaError",
    "Fox",
    "HindcastResults",
    "ICESPoints",
    "ImplausibleWarning",
    "JackknifeResults",
    "LikelihoodRatioTest",
    "MarginalEffects",
    "MeanRecruitment",
    "MixedModel",
    "MixedResults",
    "ModelResults",
    "PellaTomlinson",
    "PellaTomlinsonRecruitment",
    "PooledResults",
    "PopulationModel",
    "PopulationResults",
    "PosteriorResults",
    "PredictionResults",
    "ProfileResults",
    "ProjectionResults",
    "ReferencePoints",
    "RetrospectiveResults",
    "Ricker",
    "Schaefer",
    "ScreenResults",
    "Segmented",
    "Shepherd",
    "StateSpaceResults",
    "StatusResults",
    "StochasticMSY",
    "StockRecruitModel",
    "StockRecruitResults",
    "Summary",
    "SurfaceResults",
    "TimeVaryingResults",
    "TimeVaryingRicker",
    "YieldProfile",
    "__version__",
    "brood_table",
    "compare",
    "datasets",
    "fit_many",
    "from_steepness",
    "load",
    "loads",
    "mixed_srr",
    "plot_curves",
    "plot_runs",
    "pool",
    "priors",
    "production",
    "read_data",
    "register_curve",
    "screen",
    "simulate_population",
    "simulate_recruits",
    "srr",
    "summary_col",
    "to_steepness",
]


def __getattr__(name: str) -> object:
    # statsmodels' state-space code is slow to import, so it waits until it is wanted.
    if name == "TimeVaryingRicker":
        from smsr.models.time_varying import TimeVaryingRicker

        return TimeVaryingRicker
    hint = "" if name.startswith("_") else f" {_suggest(name, __all__)}"
    raise AttributeError(f"module 'smsr' has no attribute {name!r}.{hint}")


def __dir__() -> list[str]:
    return __all__


def _time_varying(kind: str, state: dict) -> object:
    __getattr__("TimeVaryingRicker")  # Its module puts the real restorers in place.
    return _RESTORERS[kind](state)


_RESTORERS.update(
    {x: partial(_time_varying, x) for x in ("time-varying model", "time-varying fit")}
)
_keep_addresses(LikelihoodRatioTest=LikelihoodRatioTest, Contrasts=_Contrasts)
